//! `macromod compile --as reduced` and `--as logic`; and the reduced circuit beside a model that it outdoes.

use std::path::{Path, PathBuf};

use serde_json::json;

use super::args::SimulatorFlags;
use super::compiled::offered_openvaf;
use super::terminal::Terminal;
use super::{Finished, results};
use crate::bench::Role;
use crate::common::error::Result;
use crate::common::output::Destination;
use crate::common::progress::Progress;
use crate::common::text::{counted, plain};
use crate::common::units::round_to;
use crate::emit::{Dialect, Templates};
use crate::model::{Grade, TOOL, file_stem};
use crate::netlist::Circuit;
use crate::pipeline::verify::Tools;
use crate::report;
use crate::swap::{self, DropIn, Fitted, Request, SCALE};

/// The error that is allowed without `--max-error`, in per cent, and the CPU time for the checks.
const USUAL_LIMIT: f64 = 0.5;
const SECONDS: f64 = 120.0;
const HDLS: [Dialect; 2] = [Dialect::VerilogA, Dialect::VhdlAms];

#[derive(Clone, Copy, PartialEq)]
pub enum Form {
    Logic,
    /// The reduced circuit alone, and the same with its form in fitted transistors.
    Reduced,
    Fitted,
}

pub struct Order<'a> {
    pub form: Form,
    /// The OpenVAF that the user named.
    pub openvaf: Option<&'a Path>,
    pub templates: &'a Templates,
    pub circuit: &'a Circuit,
    pub roles: Option<&'a [Role]>,
    /// The netlist, and then the files that it includes.
    pub inputs: &'a [PathBuf],
    pub out: &'a Path,
    pub max_error: Option<f64>,
    /// What its files are called after.
    pub file: &'a str,
}

impl Order<'_> {
    fn request(&self) -> Request<'_> {
        Request {
            deck: &self.inputs[0],
            dialect: None,
            arguments: &[],
            out: self.out,
            probes: &[],
            max_error: self.max_error.unwrap_or(USUAL_LIMIT),
            seconds: SECONDS,
            runs: 0.0,
            keep: &[],
            reuses: false,
            openvaf: None,
            page: report::render,
        }
    }
}

/// How close it is.
fn summary(found: &DropIn) -> String {
    let [before, after] = found.sizes;
    match &found.digital {
        Some(own) => format!(
            "events and {} transistors, in place of {} devices; on random inputs its {} edges all agree, with delays {} % off on average and {} % at worst",
            own.transistors, before.0, own.edges, own.delay_errors[0], own.delay_errors[1]
        ),
        None => format!(
            "{} devices on {} nets, in place of {} on {}; within {} % on a bench of steps and an AC sweep",
            after.0,
            after.1,
            before.0,
            before.1,
            round_to(found.trial.error().max(0.001), 2)
        ),
    }
}

/// How close the form with fitted transistors is. `seconds` is the original's time on the bench.
fn fitted_summary(own: &Fitted, seconds: f64, dialect: Dialect) -> String {
    let [current, capacitance] = own.errors.map(|share| round_to(100.0 * share, 2));
    let run = match &own.trial {
        _ if dialect != Dialect::VerilogA => "this file was NOT run".to_owned(),
        None => "it was NOT run, which needs OpenVAF and an ngspice with OSDI".to_owned(),
        Some(trial) => format!(
            "compiled, it is within {} % on a bench that they were not fitted on, and {} times as fast",
            round_to(trial.error().max(0.001), 2),
            round_to(seconds / trial.seconds, 2)
        ),
    };
    format!(
        "{}, whose currents and capacitances are at worst {current} % and {capacitance} % rms off over all biases; {run}",
        counted(own.fits, "fitted transistor")
    )
}

/// What it holds for.
fn scope(found: &DropIn) -> &'static str {
    match found.digital {
        Some(_) => {
            "Its delays are for 100 ps input edges, and for the supply, temperature and corner that it was made at. Its gates draw no supply current but their outputs'."
        }
        None => {
            "It keeps its transistors, so it follows any load, supply and temperature. It holds the process corner that it was made from, and parts of that kit's model cards."
        }
    }
}

pub fn run(order: &Order, simulator: &SimulatorFlags, terminal: &Terminal) -> Result<Finished> {
    let (circuit, name, out) = (order.circuit, order.circuit.name.as_str(), order.out);
    let (dialects, destination) =
        ([Dialect::Ngspice, Dialect::Ltspice, Dialect::Pspice], Destination::new(out, order.inputs));
    destination.check(&dialects.map(|dialect| dialect.file_name(order.file)))?;
    let (mut ngspice, templates) = (simulator.start()?, order.templates);
    let mut openvaf = None;
    if order.form == Form::Fitted {
        destination.check(&HDLS.map(|dialect| dialect.file_name(order.file)))?;
        if let Some(found) =
            offered_openvaf(order.openvaf)?.and_then(|own| Some((own, ngspice.with_osdi_support()?)))
        {
            (openvaf, ngspice) = (Some(found.0), found.1);
        }
    }
    let request = Request { openvaf: openvaf.as_ref(), ..order.request() };
    let make = match order.form {
        Form::Logic => swap::logic,
        Form::Reduced => swap::reduced,
        Form::Fitted => swap::reduced_and_fitted,
    };
    let found = make(circuit, order.roles, &request, &Tools::new(&ngspice, templates, None, terminal))?;

    let (summary, speed_up) = (summary(&found), round_to(found.seconds / found.trial.seconds, 2));
    let commented = |dialect: Dialect, lines: &[String]| {
        let opening = [
            format!("{name}: from {}. Written by {TOOL}.", plain(&request.file())),
            format!("Pins: {}", plain(&circuit.pins.join(" "))),
        ];
        dialect.fold(
            &opening
                .iter()
                .chain(lines)
                .map(|line| format!("{} {line}\n", dialect.comment()))
                .collect::<String>(),
        )
    };
    let fitted = found.fitted.as_ref().map(|own| {
        let own = own.as_ref().map_err(String::clone)?;
        let failed = own.trial.as_ref().filter(|trial| !trial.error().is_finite());
        failed.map_or(Ok(own), |trial| {
            Err(format!("its fitted transistors failed on the bench: {}", trial.complaint()))
        })
    });
    // Verilog has the comments of Verilog-A.
    let header = |dialect: Dialect| {
        let mut lines = vec![
            format!(
                "It has {summary}. It ran {speed_up} times as fast there, in ngspice {}.",
                ngspice.version
            ),
            scope(&found).to_owned(),
        ];
        lines.extend(
            circuit.lifted.remarks.randomness.map(|random| format!("Random parameters: {}.", random.text())),
        );
        lines.extend(
            (dialect != Dialect::Ngspice)
                .then(|| "Those figures are of the ngspice file. This one was NOT run.".to_owned()),
        );
        lines
            .extend((dialect == Dialect::VerilogA).then(|| {
                "It has no supply pins, and its outputs' delays are for a load of 5 fF.".to_owned()
            }));
        let is_scaled = dialect == Dialect::Ngspice && found.library.is_scaled();
        lines.extend(is_scaled.then(|| {
            format!(
                "Its sizes are in metres. In a deck with `.option scale=1u`, give each instance {SCALE}=1u."
            )
        }));
        commented(dialect, &lines)
    };
    let spice = dialects.map(|dialect| {
        let text = if dialect == Dialect::Ngspice {
            Ok(found.library.ngspice())
        } else {
            found.library.other(dialect)
        };
        (dialect.word(), dialect.file_name(order.file), text.map(|text| header(dialect) + &text))
    });
    let verilog = found.digital.iter().map(|own| {
        (
            "verilog",
            format!("{}.v", file_stem(order.file)),
            own.verilog.clone().map(|text| header(Dialect::VerilogA) + &text),
        )
    });
    let hdls = fitted.iter().flat_map(|own| HDLS.into_iter().enumerate().map(move |pair| (own, pair)));
    let hdls = hdls.map(|(own, (at, dialect))| {
        let text = own.as_ref().map_err(String::clone).map(|own| {
            let lines = [
                format!("It has {}.", fitted_summary(own, found.seconds, dialect)),
                format!("It holds no model card. It is for {} C, for the process corner that it was made from, and for supplies up to a fifth above those of --pins.", own.celsius),
            ];
            commented(dialect, &lines) + "\n" + &own.texts[at]
        });
        (dialect.word(), dialect.file_name(order.file), text)
    });
    let (mut files, mut declined) = (Vec::new(), Vec::new());
    for (language, file, text) in spice.into_iter().chain(verilog).chain(hdls) {
        match text {
            Ok(text) => files.push((file, text)),
            Err(reason) => declined.push(format!("no file for {language}: {reason}")),
        }
    }
    let files = destination.write_sparing(&files, terminal)?;
    let fitted = fitted.and_then(std::result::Result::ok);
    let of_hdl = fitted
        .map(|own| format!("the Verilog-A has {}", fitted_summary(own, found.seconds, Dialect::VerilogA)));
    let refusals: String = declined.iter().chain(&of_hdl).map(|line| format!("{line}\n")).collect();
    let text = format!("{}{refusals}{name}: {summary}; {speed_up} times as fast\n", results::written(&files));
    let ([before, after], digital) = (found.sizes, found.digital.as_ref());
    let json = json!({
        "name": name, "devices": [before.0, after.0], "nets": [before.1, after.1], "rms_error": found.trial.error(),
        "speed_up": speed_up, "declined": declined, "files": results::paths(&files),
        "fitted": fitted.map(|own| json!({
            "fits": own.fits, "current_error": 100.0 * own.errors[0], "capacitance_error": 100.0 * own.errors[1],
            "rms_error": own.trial.as_ref().map(|trial| trial.error()), "speed_up": own.trial.as_ref().map(|trial| found.seconds / trial.seconds),
        })),
        "logic": digital.map(|own| json!({"transistors": own.transistors, "edges": own.edges, "mean_delay_error": own.delay_errors[0], "worst_delay_error": own.delay_errors[1]})),
    });
    Ok(Finished { inputs: order.inputs.to_vec(), ..Finished::new(text, json) })
}

/// Why a user may be better served by the reduced circuit than by a model with this grade and speed-up, if that is so.
fn advantage(
    order: &Order,
    (grade, speed_up): (Grade, Option<f64>),
    tools: &Tools,
) -> Result<Option<String>> {
    if grade != Grade::Good {
        return Ok(Some("the model is not good".to_owned()));
    }
    let Some(speed_up) = speed_up else { return Ok(None) };
    let gain = swap::reduction_gain(order.circuit, order.roles, &order.request(), tools)?;
    Ok((speed_up < gain).then(|| "the model is slower than the reduced circuit is likely to be".to_owned()))
}

/// Writes the reduced circuit too, where it has an advantage over the model, and adds that to the model's result. A
/// failure here loses nothing that was asked for.
pub fn beside(
    model: &mut Finished,
    figures: (Grade, Option<f64>),
    order: &Order,
    (simulator, tools): (&SimulatorFlags, &Tools),
    terminal: &Terminal,
) {
    let Ok(Some(reason)) = advantage(order, figures, tools) else { return };
    match run(order, simulator, terminal) {
        Ok(reduced) => {
            let (name, file) = (&order.circuit.name, order.out.join(Dialect::Ngspice.file_name(order.file)));
            let verdict = model.text.trim_end().rfind('\n').map_or(0, |end| end + 1);
            model.text.insert_str(
                verdict,
                &format!("{name}: {reason}, so the reduced circuit is beside it: {}\n", file.display()),
            );
            model.json["reduced"] = reduced.json;
        }
        Err(error) => {
            terminal.note(&format!("{reason}, but the circuit could not be reduced: {}", error.message()))
        }
    }
}
