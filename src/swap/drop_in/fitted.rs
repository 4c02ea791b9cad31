//! A subcircuit in Verilog-A and VHDL-AMS, with fits in place of its transistors.
//!
//! The fits learn their biases on a bench of wide steps. Where the module can be compiled, it is checked on the bench of
//! the reduced circuit, which they never saw.

use super::library::Library;
use super::reduced::{Steps, bench, reduced_by, reduced_with};
use super::{Bench, DropIn, Fitted, INSTANCE};
use crate::bench::{Readings, Role};
use crate::circuit::{Flat, Net};
use crate::common::error::Result;
use crate::common::output::Destination;
use crate::emit::{Dialect, Subcircuit, model_name};
use crate::netlist::Circuit;
use crate::pipeline::verify::Tools;
use crate::reduce::{self, Pass, Portable, Survey};
use crate::swap::guards::KELVINS;
use crate::swap::runs::Runs;
use crate::swap::{Request, Site};

/// OpenVAF's time grows faster than a module does, so a larger circuit gets none.
const MOST_TRANSISTORS: usize = 400;

/// What each of these nets does on a bench, under the name that it has within the subcircuit.
fn watched(
    circuit: &Circuit,
    bench: &Bench,
    (flat, nets): (&Flat, &[Net]),
    library: &Library,
    runs: &Runs,
) -> Result<Vec<Readings>> {
    let pins = [Library::pins(circuit), circuit.lifted.globals.clone()].concat();
    let outer = |&net: &Net| match pins.iter().position(|pin| pin == flat.name(net)) {
        Some(at) => bench.nodes[at].clone(),
        None => format!("{INSTANCE}.{}", flat.name(net)),
    };
    let (names, deck): (Vec<_>, _) =
        (nets.iter().map(outer).collect(), bench.deck(circuit, &library.ngspice()));
    let renamed = |run: Readings| {
        let mut own = Readings::default();
        for (&net, name) in nets.iter().zip(&names) {
            let [inner, outer] = [flat.name(net), name].map(|name| format!("v({name})"));
            own.traces.extend(run.trace(&outer).ok().map(|trace| (inner.clone(), trace.clone())));
            own.operating_point.extend(run.value(&outer).ok().map(|volts| (inner, volts)));
        }
        own
    };
    let found = runs.watch(
        "watching the transistors' biases",
        &deck,
        &names.iter().map(String::as_str).collect::<Vec<_>>(),
    )?;
    Ok(found.into_iter().map(renamed).collect())
}

/// Or why there is none. `flat` is the subcircuit's own insides, and `runs` are of its `check`.
fn fitted(
    (circuit, roles): (&Circuit, &[Role]),
    flat: &Flat,
    (check, site, runs): (&Bench, &Site, &Runs),
) -> Result<std::result::Result<Fitted, String>> {
    let conditions = site.original.conditions(site.request.max_error);
    let flat = reduced_by(reduce::Assumption::Speed, flat, site)?;
    let library = Library::new(circuit, flat.clone(), site.original.netlist.tree.option("tnom"));
    let flat = reduce::reduce(flat, &conditions, &[(Pass::Formulas, None)].into(), site)?.flat;
    if flat.devices.iter().filter(|device| device.is_transistor()).count() > MOST_TRANSISTORS {
        return Ok(Err(format!("it has more than {MOST_TRANSISTORS} transistors")));
    }
    let (survey, supply) = (Survey::of_all(&flat), conditions.rails.1 - conditions.rails.0);
    if let Some(other) = survey.obstacle() {
        return Ok(Err(format!("{other} is no MOSFET, diode, resistor, capacitor or steady source")));
    }
    let nets: Vec<_> = survey.nets().into_iter().collect();
    let seen = watched(circuit, &bench(circuit, Some(roles), Steps::Wide)?, (&flat, &nets), &library, runs)?;
    let kinds = survey.fit(supply, &seen, site)?;
    let portable = match Portable::of(&flat, &kinds, supply, site)? {
        Ok(portable) => portable,
        Err(device) => return Ok(Err(format!("{device} could not be fitted"))),
    };
    let nets = [Library::pins(circuit), circuit.lifted.globals.clone()].concat();
    let subcircuit = Subcircuit {
        name: &circuit.name,
        pins: circuit.pins.iter().map(String::as_str).zip(nets.iter().cloned()).collect(),
        flat: &flat,
        portable: &portable,
        celsius: (conditions.celsius - KELVINS, conditions.celsius + KELVINS),
    };
    let text = |subcircuit: &Subcircuit, dialect| site.tools.templates.subcircuit(subcircuit, dialect);
    let texts = [text(&subcircuit, Dialect::VerilogA)?, text(&subcircuit, Dialect::VhdlAms)?];
    let trial = site.request.openvaf.map(|openvaf| {
        site.tools.progress.status("compiling the Verilog-A");
        let files = Destination::new(&site.store.folder, [])
            .write(&[("fitted.osdi".to_owned(), openvaf.compile(&texts[0])?)])?;
        let globals: String = circuit.lifted.globals.iter().map(|net| format!(".global {net}\n")).collect();
        let definition = format!(
            "{globals}.model mm_fitted {}\n.subckt {} {}\nnfitted {} mm_fitted\n.ends\n",
            model_name(&circuit.name, Dialect::VerilogA),
            circuit.name,
            Library::pins(circuit).join(" "),
            nets.join(" ")
        );
        runs.trial(
            "checking the Verilog-A",
            &check.deck(circuit, &definition),
            &site.ngspice().clone().with_osdi(&files)?,
        )
    });
    let errors = [0, 1].map(|part| kinds.values().map(|own| own.elsewhere[part]).fold(0.0, f64::max));
    Ok(Ok(Fitted {
        texts,
        fits: kinds.len(),
        errors,
        celsius: conditions.celsius,
        trial: trial.transpose()?,
    }))
}

/// The reduced circuit, and its form with fitted transistors.
pub fn reduced_and_fitted(
    circuit: &Circuit,
    roles: Option<&[Role]>,
    request: &Request,
    tools: &Tools,
) -> Result<DropIn> {
    reduced_with((circuit, roles), (request, tools), |site, flat, runs, check| match roles {
        Some(roles) => fitted((circuit, roles), flat, (check, site, runs)).map(Some),
        None => {
            Ok(Some(Err("its transistors are fitted at its own supplies, which --pins gives".to_owned())))
        }
    })
}
