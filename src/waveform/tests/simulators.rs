use super::*;

fn plot() -> Plot {
    let signal = |name, real: [f64; 3]| Signal { real: real.to_vec(), ..Signal::new(name, "") };
    Plot {
        points: 3,
        signals: vec![signal("time", [0.0, 0.5, 2.0]), signal("v(a)", [1.0, -2.5, 3.0])],
        ..Plot::default()
    }
}

const PLAIN: &str = "time/s: 0 0.5 2; v(a)/V: 1 -2.5 3";

fn values(plot: &Plot) -> impl Iterator<Item = (usize, f64)> {
    (0..plot.points).flat_map(|row| {
        plot.signals.iter().enumerate().map(move |(column, signal)| (column, signal.real[row]))
    })
}

pub fn ascii(plot: &Plot) -> Vec<u8> {
    let cells =
        values(plot).map(|(column, value)| format!("{}\t{value:e}\n", if column == 0 { "0" } else { "" }));
    format!("Values:\n{}", cells.collect::<String>()).into_bytes()
}

fn binary(bytes: impl Iterator<Item = u8>) -> Vec<u8> {
    b"Binary:\n".iter().copied().chain(bytes).collect()
}

pub fn doubles(plot: &Plot) -> Vec<u8> {
    binary(values(plot).flat_map(|(_, value)| value.to_le_bytes()))
}

/// `flags` may go on to further header lines.
pub fn raw(plot: &Plot, flags: &str, body: fn(&Plot) -> Vec<u8>) -> Vec<u8> {
    let variables: String = plot
        .signals
        .iter()
        .enumerate()
        .map(|(at, signal)| format!("\t{at}\t{}\tnotype\n", signal.name))
        .collect();
    let counts = format!("No. Variables: {}\nNo. Points: {}", plot.signals.len(), plot.points);
    [
        format!("Title: t\nPlotname: Transient\nFlags: {flags}\n{counts}\nVariables:\n{variables}")
            .into_bytes(),
        body(plot),
    ]
    .concat()
}

/// The header, or all of an ASCII file, in UTF-16 with no mark.
fn widened(file: &[u8]) -> Vec<u8> {
    let end = memchr::memmem::find(file, b"Binary:\n").map_or(file.len(), |at| at + 8);
    file[..end].iter().flat_map(|&byte| [byte, 0]).chain(file[end..].iter().copied()).collect()
}

fn ltspice_value((column, value): (usize, f64)) -> Vec<u8> {
    if column == 0 { (-value).to_le_bytes().to_vec() } else { (value as f32).to_le_bytes().to_vec() }
}

fn hspice(counts: &str, version: &str, names: &str) -> String {
    format!("{counts}{version:<12}{:<232}{names} $&%#    ", "* a title")
}

fn blocks(pieces: &[Vec<u8>], word: fn(u32) -> [u8; 4]) -> Vec<u8> {
    pieces
        .iter()
        .flat_map(|piece| {
            [
                [4, 0, 4, piece.len() as u32].map(word).concat(),
                piece.clone(),
                word(piece.len() as u32).to_vec(),
            ]
            .concat()
        })
        .collect()
}

const PSF: &str = "HEADER\n\"PSFversion\" \"1.00\"\nTYPE\n\"sweep\" FLOAT DOUBLE PROP(\n\"key\" \"sweep\"\n)\n\"V\" FLOAT DOUBLE PROP(\n\"units\" \"V\"\n)\n\"Z\" COMPLEX DOUBLE\n";

pub fn files() -> Vec<(&'static str, Vec<u8>, &'static str)> {
    let plot = &plot();
    let ltspice = "real forward\nOffset: 0\nCommand: LTspice";
    let by_row = |plot: &Plot| binary(values(plot).flat_map(ltspice_value));
    let by_column = |plot: &Plot| {
        binary(
            [0, 1]
                .into_iter()
                .flat_map(|wanted| values(plot).filter(move |cell| cell.0 == wanted))
                .flat_map(ltspice_value),
        )
    };
    let complex = "time/s: 0 0.5 2; v(a)/V: 1+1j -2.5-2.5j 3+3j";
    let table: Vec<f64> = values(plot).map(|cell| cell.1).chain([1e30]).collect();
    let names = "1 1 TIME v(a";
    let singles =
        |numbers: &[f64]| numbers.iter().flat_map(|&value| (value as f32).to_le_bytes()).collect::<Vec<_>>();
    let swept = [&[10.0], &table[..], &[20.0], &table].concat();
    vec![
        ("ngspice, binary", raw(plot, "real", doubles), PLAIN),
        ("ngspice, two plots", [raw(plot, "real", doubles), raw(plot, "real", ascii)].concat(), "time/s: 0 0.5 2; v(a)/V: 1 -2.5 3 | time/s: 0 0.5 2; v(a)/V: 1 -2.5 3"),
        ("ngspice, complex", raw(plot, "complex", |plot| binary(values(plot).flat_map(|cell| [cell.1.to_le_bytes(); 2].concat()))), complex),
        ("QSPICE, complex", raw(plot, "complex\nCommand: QSPICE64", |plot| binary(values(plot).flat_map(|cell| cell.1.to_le_bytes().repeat(1 + cell.0)))), complex),
        ("LTspice IV", raw(plot, ltspice, by_row), PLAIN),
        ("LTspice", widened(&raw(plot, ltspice, by_row)), PLAIN),
        ("LTspice, ASCII", widened(&raw(plot, ltspice, ascii)), PLAIN),
        ("LTspice, double", widened(&raw(plot, "real double\nOffset: 10", doubles)), "time/s: 10 10.5 12; v(a)/V: 1 -2.5 3"),
        ("LTspice, fastaccess", widened(&raw(plot, "real fastaccess\nOffset: 0", by_column)), PLAIN),
        ("Spectre", raw(plot, "real", |plot| binary(values(plot).flat_map(|cell| cell.1.to_be_bytes()))), PLAIN),
        ("every form of the grammar", include_bytes!("../../../grammar/examples/plots.raw").to_vec(),
         "frequency/Hz: 10 100; v(out a)/V: 0.5-0.25j 0.1-0.75j | time/s: 0.001 0.002; v1#branch/A: 1 2 | time/s: 0.001 0.002; v1#branch/A: 3 4"),
        ("HSPICE 9601", blocks(&[hspice("0002000000000000", "9601", names).into_bytes(), singles(&table[..3]), singles(&table[3..])], u32::to_le_bytes), PLAIN),
        ("HSPICE 2001, big-endian",
         blocks(&[hspice("0002000000000000", "00002001", names).into_bytes(), table.iter().flat_map(|value| value.to_be_bytes()).collect()], u32::to_be_bytes), PLAIN),
        ("HSPICE, swept", blocks(&[hspice("0002000000010000", "9601", &format!("{names} r1")).into_bytes(), singles(&swept)], u32::to_le_bytes),
         "time/s: 0 0.5 2; v(a)/V: 1 -2.5 3 | time/s: 0 0.5 2; v(a)/V: 1 -2.5 3"),
        ("HSPICE, ASCII",
         (hspice("0001000100000000", "9601", names) + "\r\n0.00000E+000.10000E+010.50000E+00-.25000E+01\r\n0.20000E+010.30000E+010.10000E+31\r\n").into_bytes(), PLAIN),
        ("PSF", format!("{PSF}SWEEP\n\"time\" \"sweep\" PROP(\n\"units\" \"s\"\n)\nTRACE\n\"g\" GROUP 2\n\"a\" \"V\"\n\"z\" \"Z\"\nVALUE\n\"time\" 0\n\"g\" 1\n(2 3)\n\"time\" 1\n\"g\" 4\n(5 6)\nEND\n").into_bytes(),
         "time/s: 0 1; a/V: 1 4; z/: 2+3j 5+6j"),
        ("PSF, operating point", format!("{PSF}VALUE\n\"a\" \"V\" 1.5\n\"b\\<1\\>\" \"V\" 2 PROP(\n\"units\" \"A\"\n)\nEND\n").into_bytes(), "a/V: 1.5; b<1>/A: 2"),
        ("CSDF", b"#H\nCOMPLEXVALUES='YES' SWEEPVAR='Frequency'\n#N\n'V(a)'\n'I(r)'\n#C 1 2\n1/2:1\n3/4:2\n#C 2 2\n5/6:1 7/8:2\n#;\n".to_vec(),
         "Frequency/Hz: 1 2; V(a)/V: 1+2j 5+6j; I(r)/A: 3+4j 7+8j"),
    ]
}

#[test]
fn each_simulators_file_reads_right() {
    for (maker, bytes, wanted) in files() {
        assert_eq!(show(&read(bytes).plots).replace("TIME", "time"), wanted, "{maker}");
    }
}

#[test]
fn a_file_cut_in_its_values_is_refused_with_the_row() {
    for (maker, bytes, _) in files().into_iter().filter(|case| !case.0.contains("operating")) {
        let message =
            read_with(&bytes[..bytes.len() - 14], &Options::default()).expect_err(maker).to_string();
        assert!(
            message.contains("cut short after row") && message.contains("--skip-bad-rows"),
            "{maker}: {message}"
        );
    }
    let file = raw(&plot(), "real", doubles);
    let found =
        read_with(&file[..file.len() - 1], &Options { skip_bad_rows: true, ..Options::default() }).unwrap();
    assert_eq!((show(&found.plots).as_str(), found.warnings.len()), ("time/s: 0 0.5; v(a)/V: 1 -2.5", 1));
}

#[test]
fn a_header_cannot_claim_what_the_file_lacks() {
    let file = raw(&plot(), "real", doubles);
    let split = memchr::memmem::find(&file, b"Binary").unwrap();
    for (claim, other, words) in [
        ("Points: 3", "Points: 1000000000000000000", "after row 3"),
        ("Points: 3", "Points: 0", "never finished"),
        ("Points: 3", "Points: 2", "more rows than its header says"),
        ("Variables: 2", "Variables: 1000000000", "limit of 1000000 signals"),
        ("Variables: 2", "Variables: 3", "do not match"),
    ] {
        let header = String::from_utf8_lossy(&file[..split]).replace(claim, other);
        let message = read_with([header.as_bytes(), &file[split..]].concat(), &Options::default())
            .unwrap_err()
            .to_string();
        assert!(message.contains(words), "{message}");
    }
}

#[test]
fn only_what_was_asked_for_is_kept() {
    let mut plot = plot();
    plot.signals.push(Signal { real: vec![7.0, f64::NAN, 9.0], ..Signal::new("b", "") });
    let kept =
        |keep| read_with(raw(&plot, "real", doubles), &Options { keep, ..Options::default() }).unwrap().plots;
    assert_eq!(show(&kept(Keep::Named(vec!["A".into()]))), format!("{PLAIN}; b/: "));
    let ends = kept(Keep::Ends);
    assert_eq!((show(&ends).as_str(), ends[0].points), ("time/s: 0 2; v(a)/V: 1 3; b/: 7 9", 3));
    assert!(ends[0].flaws[0].message().contains("row 2"));
}
