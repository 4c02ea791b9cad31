//! A subcircuit with only the passes that follow any supply and temperature, so that it has no range to stay within.

use strum::VariantArray;

use super::library::Library;
use super::{Bench, DropIn, Fitted, size};
use crate::bench::Role;
use crate::circuit::Flat;
use crate::common::error::{Error, Result};
use crate::common::trace::bounds;
use crate::common::units::literal;
use crate::netlist::Circuit;
use crate::pipeline::verify::Tools;
use crate::reduce::cost::Breakdown;
use crate::reduce::{self, Assumption, Pass};
use crate::simulator::Failure;
use crate::swap::runs::Runs;
use crate::swap::{Request, Site};

/// An input steps at this time, then at twice it, and so on, so that every speed is tried.
const FIRST_STEP: f64 = 4e-9;
const STEPS: i32 = 12;
const STOP: f64 = 12e-6;
const ANALYSES: &str = ".tran 10n 12u\n.ac dec 10 10 100meg\n";
/// An amplifier's inputs step by this share of the supply; or, in wide steps, to each of these shares of it in turn.
const SMALL_STEP: f64 = 0.1;
const WIDE_STEPS: [f64; 7] = [0.45, 0.75, 0.2, 0.6, 0.3, 0.85, 0.12];

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Steps {
    /// Ever slower ones, to check a circuit by.
    Checking,
    /// Evenly spaced ones, over most of an amplifier's range and at other times, for fits to learn from.
    Wide,
}

/// A source that rests at each of these levels in turn, equally long.
fn visiting(levels: &[f64], turn: usize) -> String {
    let (rest, late) = (STOP / (2 * levels.len()) as f64, 1.0 + turn as f64 * 0.29 % 1.0);
    let corner = |step: usize| {
        let ([from, to], time) =
            ([step, step + 1].map(|at| literal(levels[at % levels.len()])), rest * (step as f64 + late));
        format!(" {time:.4e} {from} {:.4e} {to}", time + FIRST_STEP)
    };
    format!("ac 1 pwl(0 {}{})", literal(levels[0]), (0..2 * levels.len()).map(corner).collect::<String>())
}

/// A source that goes back and forth between two levels; `turn` sets its steps apart from other sources'.
fn stepping(low: f64, high: f64, turn: usize) -> String {
    let corner = |step: i32| {
        let time = FIRST_STEP * 2f64.powf(f64::from(step) + turn as f64 * 0.37 % 1.0);
        let [from, to] = if step % 2 == 0 { [low, high] } else { [high, low] };
        format!(" {:.3e} {} {:.3e} {}", time, literal(from), 1.05 * time, literal(to))
    };
    format!("ac 1 pwl(0 {}{})", literal(low), (0..STEPS).map(corner).collect::<String>())
}

/// Without `roles`, each pin is driven through a resistor.
pub(super) fn bench(circuit: &Circuit, roles: Option<&[Role]>, steps: Steps) -> Result<Bench> {
    let stepping = |low, high, turn| match steps {
        Steps::Checking => stepping(low, high, turn),
        Steps::Wide => visiting(&[low, high].repeat(3), turn),
    };
    let mut bench = Bench { analyses: ANALYSES.to_owned(), ..Bench::new(circuit, roles)? };
    let (low, high) = bounds(
        roles
            .into_iter()
            .flatten()
            .filter_map(|role| role.volts())
            .chain(circuit.lifted.conducts_to_ground().then_some(0.0)),
    );
    let (low, high) = if low < high { (low, high) } else { (0.0, high.max(1.0)) };
    let (middle, step) = ((low + high) / 2.0, SMALL_STEP * (high - low));
    let place = |role: Role| roles.and_then(|roles| roles.iter().position(|own| *own == role));
    // An amplifier is tried as a follower.
    let fed_back = place(Role::InMinus).zip(place(Role::Out)).filter(|_| place(Role::InPlus).is_some());
    for (at, node) in
        bench.nodes.iter().enumerate().filter(|found| fed_back.is_none_or(|pins| pins.0 != found.0))
    {
        let role = roles.map(|roles| roles[at]);
        let source = |value: String| format!("v{at} {node} 0 {value}\n");
        bench.cards += &match (role, role.and_then(Role::volts)) {
            (None, _) => format!(
                "v{at} mm_far{at} 0 {}\nr{at} mm_far{at} {node} 10k\n",
                stepping(0.2 * (at % 3) as f64, 0.6 + 0.15 * (at % 4) as f64, at)
            ),
            (_, Some(volts)) => source(literal(volts)),
            (Some(Role::Amperes(amperes)), _) => format!("i{at} 0 {node} {}\n", literal(amperes)),
            (Some(Role::Ranged(from, to)), _) => source(stepping(from, to, at)),
            (Some(Role::InPlus | Role::InMinus | Role::Feedback), _) if steps == Steps::Wide => {
                source(visiting(&WIDE_STEPS.map(|share| low + share * (high - low)), at))
            }
            (Some(Role::InPlus | Role::InMinus | Role::Feedback), _) => {
                source(stepping(middle - step, middle, at))
            }
            (Some(Role::In | Role::Phi1 | Role::Phi2), _) => source(stepping(low, high, at)),
            _ => format!("c{at} {node} 0 100f\nr{at} {node} mm_middle 100meg\n"),
        };
        bench.probes.extend(role.is_none_or(Role::is_output).then(|| format!("v({node})")));
    }
    bench.cards += &format!("vmm_middle mm_middle 0 {}\n", literal(middle));
    if let Some((input, output)) = fed_back {
        bench.nodes[input] = bench.nodes[output].clone();
    }
    Ok(bench)
}

/// With the passes that take no more than `most` for granted.
pub(super) fn reduced_by(most: Assumption, flat: &Flat, site: &Site) -> Result<Flat> {
    let passes = Pass::VARIANTS.iter().filter(|pass| pass.assumption() <= most);
    let (selection, conditions) =
        (passes.map(|&pass| (pass, None)).collect(), site.original.conditions(site.request.max_error));
    Ok(reduce::reduce(flat.clone(), &conditions, &selection, site)?.flat)
}

/// How many times as fast the reduced circuit would be, estimated from its devices without a run.
pub fn reduction_gain(
    circuit: &Circuit,
    roles: Option<&[Role]>,
    request: &Request,
    tools: &Tools,
) -> Result<f64> {
    bench(circuit, roles, Steps::Checking)?.on_site(circuit, request, tools, |site, flat| {
        Ok(Breakdown::of(&flat).total() / Breakdown::of(&reduced_by(Assumption::Speed, &flat, site)?).total())
    })
}

/// The request gives the limit and the budget; its probes are not used. `more` may make its fitted form too.
pub(super) fn reduced_with(
    (circuit, roles): (&Circuit, Option<&[Role]>),
    (request, tools): (&Request, &Tools),
    more: impl Fn(&Site, &Flat, &Runs, &Bench) -> Result<Option<std::result::Result<Fitted, String>>>,
) -> Result<DropIn> {
    let (bench, limit) = (bench(circuit, roles, Steps::Checking)?, request.max_error);
    bench.on_site(circuit, request, tools, |site, flat| {
        let (runs, mut complaint) = (Runs::new(site, &[]).map_err(Failure::into_error)?, String::new());
        for most in [Assumption::Speed, Assumption::Nothing].into_iter().skip(usize::from(roles.is_none())) {
            let own = reduced_by(most, &flat, site)?;
            let (sizes, is_exact) = ([size(&flat), size(&own)], most == Assumption::Nothing);
            let library = Library::new(circuit, own, site.original.netlist.tree.option("tnom"));
            let mut trial = runs.trial(
                "checking the reduced circuit",
                &bench.deck(circuit, &library.ngspice()),
                tools.ngspice,
            )?;
            if is_exact && !trial.holds(limit, true) {
                trial = trial.doubted(&runs.doubt(&site.original.whole())?);
            }
            if trial.holds(limit, is_exact) {
                return Ok(DropIn {
                    library,
                    trial,
                    seconds: runs.seconds(),
                    sizes,
                    digital: None,
                    fitted: more(site, &flat, &runs, &bench)?,
                });
            }
            complaint = trial.complaint();
        }
        Err(Error::new(format!("with the instances of `{}` expanded, {complaint}", circuit.name))
            .hint("check that its bench has one operating point, by the words of --pins"))
    })
}

pub fn reduced(
    circuit: &Circuit,
    roles: Option<&[Role]>,
    request: &Request,
    tools: &Tools,
) -> Result<DropIn> {
    reduced_with((circuit, roles), (request, tools), |_, _, _, _| Ok(None))
}
