//! `macromod simulate`.

use std::path::{Path, PathBuf};

use super::args;
use super::data::{DataFlags, ticks};
use super::terminal::Terminal;
use super::{Finished, convert};
use crate::error::{Error, Result};
use crate::flow::Flow;
use crate::units::engineering;
use crate::waveform::{Selection, Signal};

const POINTS_A_DECADE: f64 = 20.0;
/// Slower sines would take too many samples.
const LOWEST_SHARE: f64 = 1e-6;

/// Run a signal flow of fitted cells, gains and sums, sample by sample
#[derive(clap::Args)]
#[command(
    after_help = "Examples:\n  macromod simulate filter.flow input.csv -o output.csv\n  macromod simulate filter.flow --response 1k:80k --amplitude 10u -o gain.csv"
)]
pub struct Args {
    /// A signal-flow description
    flow: PathBuf,
    /// A record of the input, which is read at each tick of the flow's clock
    #[arg(required_unless_present = "response")]
    data: Option<PathBuf>,
    /// The input, by name or column number [default: the only signal]
    #[arg(long, value_name = "SIGNAL")]
    input: Option<String>,
    /// Give gain and phase over these frequencies instead
    #[arg(long, value_name = "LO:HI", value_parser = args::range, conflicts_with_all = ["data", "input"], requires = "amplitude")]
    response: Option<(f64, f64)>,
    /// The size of the sines of --response
    #[arg(long, value_parser = args::positive, requires = "response", conflicts_with = "data")]
    amplitude: Option<f64>,
    /// The CSV file to write
    #[arg(short, long = "out", value_name = "FILE", help_heading = "Output")]
    out: PathBuf,
    #[command(flatten)]
    reading: DataFlags,
}

fn signal(name: &str, real: Vec<f64>) -> Signal {
    Signal { name: name.to_owned(), real, ..Signal::default() }
}

fn unstable(what: String) -> Error {
    Error::new(what).hint("the flow is unstable; check the gains and signs around its loops")
}

fn in_time(flow: &Flow, data: &Path, args: &Args, terminal: &Terminal) -> Result<Vec<Signal>> {
    let selection = Selection { in_time: true, ..args.reading.selection(args.input.as_slice()) };
    let record = args.reading.record(data, &selection, "--input", terminal)?;
    let times = ticks(&record, flow.clock)?;
    let inputs: Vec<f64> = times.iter().map(|&time| record.at(time)).collect();
    let outputs: Vec<f64> = inputs.iter().copied().map(flow.runner()).collect();
    if let Some(at) = outputs.iter().position(|value| !value.is_finite()) {
        return Err(unstable(format!("the output overflows at {}", engineering(times[at], "s"))));
    }
    Ok(vec![signal("time", times), signal(&flow.names[0], inputs), signal(&flow.names[flow.output], outputs)])
}

fn in_frequency(flow: &Flow, (low, high): (f64, f64), amplitude: f64) -> Result<Vec<Signal>> {
    let (least, most) = (LOWEST_SHARE * flow.clock, 0.49 * flow.clock);
    if low < least || high > most {
        return Err(Error::new("--response must lie between a millionth of the clock and 49 % of it")
            .hint(format!("stay between {} and {}", engineering(least, "Hz"), engineering(most, "Hz"))));
    }
    let steps = (POINTS_A_DECADE * (high / low).log10()).ceil();
    let frequencies: Vec<f64> =
        (0..=steps as usize).map(|k| low * (high / low).powf(k as f64 / steps)).collect();
    let gain = |&hertz: &f64| {
        flow.response(hertz, amplitude)
            .ok_or_else(|| unstable(format!("the output never settles at {}", engineering(hertz, "Hz"))))
    };
    let gains = frequencies.iter().map(gain).collect::<Result<Vec<_>>>()?;
    Ok(vec![
        signal("frequency", frequencies),
        signal("gain (dB)", gains.iter().map(|gain| 20.0 * gain.norm().max(1e-30).log10()).collect()),
        signal("phase (deg)", gains.iter().map(|gain| gain.arg().to_degrees()).collect()),
    ])
}

pub fn run(args: &Args, terminal: &Terminal) -> Result<Finished> {
    let flow = Flow::read(&args.flow)?;
    convert::to_csv(&args.out, flow.files.iter().chain(&args.data), || {
        match (&args.data, args.response.zip(args.amplitude)) {
            (Some(data), _) => in_time(&flow, data, args, terminal),
            (None, Some((range, amplitude))) => in_frequency(&flow, range, amplitude),
            (None, None) => unreachable!("clap asks for one of them"),
        }
    })
}
