//! Each format from a small file of our own, in the layout that its maker writes.

mod simulators;
mod spectra;
mod spellings;
mod tables;
mod times;

use proptest::prelude::*;

use super::*;
use crate::common::testing::{mutated, seeded};

fn read_with(bytes: impl AsRef<[u8]>, options: &Options) -> Result<Waveforms> {
    Input::new(Path::new("sample"), Cursor::new(bytes.as_ref().to_vec()))?.read(options)
}

fn read(bytes: impl AsRef<[u8]>) -> Waveforms {
    read_with(bytes, &Options::default()).unwrap_or_else(|error| panic!("{error}"))
}

/// `name/unit: values` for each signal, with ` | ` between plots.
fn show(plots: &[Plot]) -> String {
    let signal = |signal: &Signal| {
        let value = |(row, real): (usize, &f64)| {
            signal.imaginary.get(row).map_or(format!("{real}"), |imaginary| format!("{real}{imaginary:+}j"))
        };
        format!(
            "{}/{}: {}",
            signal.name,
            signal.unit,
            signal.real.iter().enumerate().map(value).collect::<Vec<_>>().join(" ")
        )
    };
    plots
        .iter()
        .map(|plot| plot.signals.iter().map(signal).collect::<Vec<_>>().join("; "))
        .collect::<Vec<_>>()
        .join(" | ")
}

fn select(bytes: impl AsRef<[u8]>, selection: &Selection) -> Result<String> {
    read_with(bytes, &Options::default())?.select(selection).map(|plot| show(&[plot]))
}

fn signals(names: &[&str]) -> Selection {
    Selection { signals: names.iter().map(|&name| name.to_owned()).collect(), ..Selection::default() }
}

#[test]
fn signals_plots_steps_and_ranges_are_chosen() {
    let file = include_bytes!("../../grammar/examples/plots.raw");
    let second_step = "time/s: 0.001 0.002; v1#branch/A: 3 4";
    assert_eq!(select(file, &Selection { step: Some(2), ..signals(&["I(V1)"]) }).unwrap(), second_step);
    assert_eq!(
        select(file, &Selection { step: Some(2), plot: Some("tran".into()), ..signals(&["2"]) }).unwrap(),
        second_step
    );
    let ac = Selection { plot: Some("1".into()), from: Some(50.0), ..signals(&["OUT A"]) };
    assert_eq!(select(file, &ac).unwrap(), "frequency/Hz: 100; v(out a)/V: 0.1-0.75j");
    for (selection, words) in [
        (Selection::default(), "--plot: 1 (AC Analysis), 2 (Transient Analysis)"),
        (signals(&["i(v1)"]), "--step, from 1 to 2"),
        (Selection { step: Some(3), ..signals(&["i(v1)"]) }, "no step 3"),
        (Selection { plot: Some("ac".into()), ..signals(&["v(outa1)"]) }, "the nearest are: v(out a)"),
        (Selection { from: Some(1e3), ..ac.clone() }, "runs from 10 to 100"),
        (Selection { in_time: true, ..ac.clone() }, "not a record against time"),
    ] {
        let message = select(file, &selection).unwrap_err().to_string();
        assert!(message.contains(words), "{message}");
    }
    assert!(select("t,a,A \n0,1,2\n", &signals(&["v(a)"])).unwrap_err().to_string().contains("2 or 3"));
}

fn plots() -> impl Strategy<Value = Plot> {
    let value = prop_oneof![-1e3..1e3, any::<f64>().prop_filter("finite", |value| value.is_finite())];
    let name = "[g-r=+@é][x-z0-9\",;<]{1,5}x";
    (1..4usize, 1..12usize).prop_flat_map(move |(width, points)| {
        let columns =
            proptest::collection::vec((name, proptest::collection::vec(value.clone(), points)), width);
        (proptest::collection::vec(1e-9..1.0, points), columns).prop_map(move |(steps, columns)| {
            let time = steps
                .iter()
                .scan(0.0, |time, step| Some(*time + step).inspect(|next| *time = *next))
                .collect();
            let columns = columns.into_iter().map(|(name, real)| Signal { real, ..Signal::new(name, "") });
            Plot {
                points,
                signals: [Signal { real: time, ..Signal::new("time", "s") }]
                    .into_iter()
                    .chain(columns)
                    .collect(),
                ..Plot::default()
            }
        })
    })
}

proptest! {
    #![proptest_config(seeded(200))]

    #[test]
    fn what_is_written_reads_back_exactly(plot in plots()) {
        let mut csv = Vec::new();
        write_csv(&plot.signals, &mut csv).unwrap();
        prop_assert!(!csv.split(|byte| b",\n".contains(byte)).take(2).any(|name| name.starts_with(b"=")));
        for bytes in [csv, simulators::raw(&plot, "real", simulators::ascii), simulators::raw(&plot, "real", simulators::doubles)] {
            prop_assert_eq!(&read(bytes).plots[0].signals, &plot.signals);
        }
    }
}

proptest! {
    #![proptest_config(seeded(3000))]

    #[test]
    fn no_cut_or_mutated_file_panics(bytes in proptest::sample::select(samples()).prop_flat_map(mutated), lenient: bool) {
        let options = Options { skip_bad_rows: lenient, ..Options::default() };
        if let Ok(mut found) = read_with(bytes, &options) {
            let selection = Selection { plot: Some("1".into()), step: Some(1), skip_bad_rows: lenient, ..Selection::default() };
            if let Ok(plot) = found.clone().select(&selection).or_else(|_| found.select(&Selection::default())) {
                prop_assert!(plot.signals.iter().all(|signal| signal.real.len() == plot.points && signal.real.iter().all(|value| value.is_finite())));
                write_csv(&plot.signals, &mut Vec::new()).unwrap();
            }
        }
    }
}

fn samples() -> Vec<Vec<u8>> {
    let tables = tables::MAKERS
        .iter()
        .chain(times::LOGS)
        .chain(spellings::FILES)
        .map(|case| case.1.as_bytes().to_vec());
    simulators::files().into_iter().map(|case| case.1).chain(tables).collect()
}
