//! A subcircuit with its logic as events, timed on one random sequence at its inputs and checked on another.

use super::library::Library;
use super::{Bench, Digital, DropIn, INSTANCE, size, verilog};
use crate::bench::Role;
use crate::circuit::{Device, Flat, Net, Part, Source};
use crate::common::error::{Error, Result};
use crate::common::trace::{bounds, crossings, largest, mean};
use crate::common::units::{literal, round_to};
use crate::emit::Guards;
use crate::netlist::Circuit;
use crate::pipeline::verify::{Curves, Tools};
use crate::reduce::{self, Conditions, Pass, Reduction};
use crate::simulator::Failure;
use crate::swap::runs::Runs;
use crate::swap::trial::Trial;
use crate::swap::{Request, Site};

/// One input changes in each slot of these seconds, with an edge of these.
const SLOT: f64 = 8e-9;
const EDGE: f64 = 1e-10;
/// The least and the most slots for each input: in the sequence that delays are taken from, and in the one that checks them.
const SLOTS_AN_INPUT: [(usize, usize); 2] = [(4, 40), (8, 20)];
/// The farads on each output.
const LOAD: f64 = 5e-15;
/// Opens the names of the devices that stand for the bench within the subcircuit while its logic is found.
const STAND_IN: &str = "mm_bench";

fn is_input(role: Role) -> bool {
    [Role::In, Role::Phi1, Role::Phi2].contains(&role)
}

/// `steps` has the input that changes in each slot, by its place among the inputs.
fn bench(circuit: &Circuit, roles: &[Role], steps: &[usize]) -> Result<Bench> {
    let mut bench = Bench::new(circuit, Some(roles))?;
    let (low, high) = bounds(
        roles
            .iter()
            .filter_map(|role| role.volts())
            .chain(circuit.lifted.conducts_to_ground().then_some(0.0)),
    );
    let inputs: Vec<_> = (0..roles.len()).filter(|&at| is_input(roles[at])).collect();
    let is_known = |(at, role): (usize, &Role)| {
        inputs.contains(&at) || matches!(role, Role::Out | Role::Volts(_) | Role::Open)
    };
    if low >= high || !roles.contains(&Role::Out) || !roles.iter().enumerate().all(is_known) {
        return Err(Error::new("logic has inputs, outputs and two supply rails")
            .hint("give --pins one word for each pin: in, out, nc, or a supply's voltage"));
    }
    let slots = steps.len() + 2;
    let changes: Vec<_> =
        steps.iter().zip(1..).map(|(&input, slot)| (f64::from(slot) * SLOT, inputs[input])).collect();
    for (at, node) in bench.nodes.iter().enumerate() {
        let own = changes
            .iter()
            .filter(|change| change.1 == at)
            .zip([[low, high], [high, low]].into_iter().cycle());
        let corners: String = own
            .map(|(change, [from, to])| format!(" {:.4e} {from} {:.4e} {to}", change.0, change.0 + EDGE))
            .collect();
        bench.cards += &match roles[at] {
            Role::Volts(volts) => format!("v{at} {node} 0 {}\n", literal(volts)),
            Role::Out | Role::Open => format!("c{at} {node} 0 {LOAD:e}\n"),
            _ => format!("v{at} {node} 0 pwl(0 {low}{corners})\n"),
        };
        bench.probes.extend((roles[at] == Role::Out).then(|| format!("v({node})")));
    }
    // A latch's operating point may be between its levels. The usual tolerance of charge is more than a gate holds.
    bench.analyses = format!(
        ".option chgtol=1e-18 trtol=4 method=gear\n.tran {:e} {:.4e} uic\n",
        SLOT / 20.0,
        slots as f64 * SLOT
    );
    Ok(bench)
}

/// The error of each edge's delay from the input's change before it, in per cent; none if an edge is lost or added.
fn delay_errors(trial: &Trial, (low, high): (f64, f64)) -> Option<Vec<f64>> {
    let mut errors = Vec::new();
    for finding in &trial.findings {
        let Curves::Waveforms(pair) = &finding.outcome.curves else { return None };
        let [wanted, found] = pair.each_ref().map(|trace| trace.between(SLOT / 2.0, f64::MAX));
        let is_high = [&wanted, &found].map(|trace| trace.y[0] > (low + high) / 2.0);
        // A hazard's glitch is not an edge; what counts is the level that each slot ends at, and when that was reached.
        let [wanted, found] = [wanted, found].map(|trace| {
            let all = crossings(&trace, (low + high) / 2.0, (high - low) / 4.0);
            let slots = all.chunk_by(|a, b| (a.0 / SLOT).floor() == (b.0 / SLOT).floor());
            slots
                .filter(|edges| edges.len() % 2 == 1)
                .map(|edges| edges[edges.len() - 1].0)
                .collect::<Vec<_>>()
        });
        let is_same = wanted.len() == found.len()
            && wanted.iter().zip(&found).all(|(a, b)| (a / SLOT).floor() == (b / SLOT).floor());
        (is_same && is_high[0] == is_high[1]).then_some(())?;
        errors.extend(
            wanted.iter().zip(&found).map(|(a, b)| 100.0 * ((b - a) / (a % SLOT - EDGE / 2.0)).abs()),
        );
    }
    trial.failure.is_none().then_some(errors)
}

/// The insides with the bench's supplies, loads and drivers, so that the pass sees them as it would in a deck.
fn placed(mut flat: Flat, pins: &[Option<Net>], roles: &[Role]) -> Flat {
    for (at, (net, role)) in pins.iter().zip(roles).enumerate() {
        let (letter, part) = match role {
            Role::Volts(volts) => ('v', Part::Source(Box::new(Source::steady(*volts)))),
            Role::Out => ('c', Part::Capacitor(LOAD)),
            &role if is_input(role) => ('r', Part::Resistor(1.0)),
            _ => continue,
        };
        flat.devices.extend(
            net.map(|net| Device::new(format!("{letter}{STAND_IN}{at}"), vec![net, Net::GROUND], part)),
        );
    }
    flat
}

/// Runs the site's `bench`, and turns the logic of the insides into events with the delays that it shows.
fn converted(site: &Site, bench: &Bench, insides: Flat, pins: &[Option<Net>]) -> Result<Reduction> {
    let mut conditions =
        Conditions { is_subcircuit: true, ..site.original.conditions(site.request.max_error) };
    let selection = [(Pass::Logic, None)].into();
    let watched = reduce::reduce(insides.clone(), &conditions, &selection, site)?.watched;
    let on_bench = |&net: &Net| {
        let pin = pins.iter().position(|pin| *pin == Some(net));
        pin.map_or_else(|| format!("{INSTANCE}.{}", insides.name(net)), |at| bench.nodes[at].clone())
    };
    let saved: Vec<_> = watched.keys().map(on_bench).collect();
    let runs = Runs::new(site, &saved.iter().map(String::as_str).collect::<Vec<_>>())
        .map_err(Failure::into_error)?;
    let activity = watched.iter().zip(&saved).filter_map(|((&net, &rails), name)| {
        Some((insides.name(net).to_owned(), runs.activity(name, rails, saved.len())?))
    });
    conditions.activity = Some(activity.collect());
    reduce::reduce(insides, &conditions, &selection, site)
}

/// The request gives the budget; its probes are not used.
pub fn logic(circuit: &Circuit, roles: Option<&[Role]>, request: &Request, tools: &Tools) -> Result<DropIn> {
    let roles = roles.ok_or_else(|| {
        Error::new("logic needs its pins' roles").hint(format!(
            "give --pins one word for each of {}: in, out, or a supply's voltage",
            circuit.pins.join(" ")
        ))
    })?;
    let names: Vec<_> =
        Library::pins(circuit).into_iter().chain(circuit.lifted.globals.iter().cloned()).collect();
    let flat = bench(circuit, roles, &[])?.on_site(circuit, request, tools, |_, flat| Ok(flat))?;
    let net_of = |pin: &String| flat.nets.iter().position(|name| **name == **pin).map(|at| Net(at as u32));
    let pins: Vec<_> = names.iter().map(net_of).collect();
    let whole = placed(flat.clone(), &pins, roles);
    let inputs: Vec<_> = pins.iter().zip(roles).filter(|pin| is_input(*pin.1)).map(|pin| *pin.0).collect();
    let [training, check] = [0, 1].map(|at| {
        let (least, most) = SLOTS_AN_INPUT[at];
        bench(
            circuit,
            roles,
            &reduce::exercise(&whole, &inputs, (least * inputs.len(), most * inputs.len()), at as u64),
        )
    });
    let (training, check) = (training?, check?);
    let Reduction { flat: mut own, gates, changes, .. } =
        training.on_site(circuit, request, tools, |site, _| converted(site, &training, whole, &pins))?;
    if changes.is_empty() {
        return Err(Error::new(format!("`{}` has no static CMOS logic", circuit.name))
            .hint("check --pins; `--as reduced` takes any circuit"));
    }
    own.devices.retain(|device| !device.name[1..].starts_with(STAND_IN));
    let (sizes, transistors) =
        ([size(&flat), size(&own)], own.devices.iter().filter(|device| device.is_transistor()).count());
    let ports: Vec<_> = circuit
        .pins
        .iter()
        .zip(roles)
        .zip(&pins)
        .map(|((name, &role), &net)| (name.as_str(), role, net))
        .collect();
    let verilog = match transistors {
        0 => verilog::module(&circuit.name, &own, &gates, &ports),
        _ => Err(format!("{transistors} of its transistors are not logic")),
    };
    check.on_site(circuit, request, tools, |site, _| {
        let conditions = site.original.conditions(request.max_error);
        own.additions.push(tools.templates.guard_cards(&Guards::around(roles, conditions.celsius), &names)?);
        let library = Library::new(circuit, own, site.original.netlist.tree.option("tnom"));
        let runs = Runs::new(site, &[]).map_err(Failure::into_error)?;
        let trial =
            runs.trial("checking the events", &check.deck(circuit, &library.ngspice()), tools.ngspice)?;
        let errors = delay_errors(&trial, conditions.rails).ok_or_else(|| {
            Error::new(format!(
                "as events, `{}` does not do what its transistors do: {}",
                circuit.name,
                trial.complaint()
            ))
            .hint("use `--as reduced`, which keeps its transistors")
        })?;
        let delay_errors = match errors.is_empty() {
            true => [0.0; 2],
            false => [mean(&errors), largest(&errors)].map(|error| round_to(error, 2)),
        };
        let digital = Some(Digital { transistors, edges: errors.len(), delay_errors, verilog });
        Ok(DropIn { fitted: None, library, trial, seconds: runs.seconds(), sizes, digital })
    })
}
