//! Touchstone files, and tables against frequency.

use super::*;

fn named(name: &str, text: &str) -> Result<Waveforms> {
    Input::new(Path::new(name), Cursor::new(text.as_bytes().to_vec()))?.read(&Options::default())
}

/// The first frequency's entries, row by row, to six decimals.
fn first(text: &str) -> String {
    let short = |value: f64| (value * 1e6).round() / 1e6 + 0.0;
    let entry = |signal: &Signal| {
        format!("{}{:+}j", short(signal.real[0]), short(signal.imaginary[0])).replace("+0j", "")
    };
    read(text).plots[0].signals[1..].iter().map(entry).collect::<Vec<_>>().join(" ")
}

#[test]
fn touchstone_gives_its_matrix_row_by_row_in_base_units() {
    let two = "[Version] 2.0\n# Hz S RI\n[Number of Ports] 2\n";
    let three = "[Version] 2.0\n# Hz S RI\n[Number of Ports] 3\n";
    for (text, wanted) in [
        ("# MHz S RI R 50\n1 11 0 21 0 12 0 22 1\n".to_owned(), "11 12 21 22+1j"),
        ("! the defaults\n#\n1 2 90\n".to_owned(), "0+2j"),
        ("# r 75 db khz s\n1,5 -20,0 180\n".to_owned(), "-0.1"),
        ("# Hz S DB\n1 -inf 0\n".to_owned(), "0"),
        ("# Hz Z RI R 75\n1 2 0\n".to_owned(), "150"),
        ("# Hz Y RI R 50\n1 2 0\n".to_owned(), "0.04"),
        ("# Hz H RI R 10\n1 1 0 2 0 3 0 4 0\n".to_owned(), "10 3 2 0.4"),
        (
            "[Version] 2.0\n# Hz Z RI R 75\n[Number of Ports] 1\n[Network Data]\n1 2 0\n[End]\n9".to_owned(),
            "2",
        ),
        ("# Hz S RI\n1 1 0 2 0 3 0 ! row\n4 0 5 0 6 0\n\n7 0 8 0 9 0\n".to_owned(), "1 2 3 4 5 6 7 8 9"),
        (format!("{two}[Two-Port Data Order] 12_21\n1 1 0 2\n0 3 0 4 0\n"), "1 2 3 4"),
        (format!("{three}[Matrix Format] Lower\n1 1 0\n2 0 3 0\n4 0 5 0 6 0\n"), "1 2 4 2 3 5 4 5 6"),
        (format!("{three}[Matrix Format] Upper\n1 1 0 2 0 3 0\n4 0 5 0\n6 0\n"), "1 2 3 2 4 5 3 5 6"),
        // A common mode that is open and a differential mode that is shorted are a wire.
        (format!("{two}[Mixed-Mode Order] D1,2 C1,2\n1 -1 0 0 0 0 0 1 0\n"), "0 1 1 0"),
        (format!("{two}[Begin Information]\n7 words\n[End Information]\n1 1 0 0 0 0 0 1 0\n"), "1 0 0 1"),
        // A load that matches a port of 150 ohms reflects half against 50.
        ("# Hz S RI\n1 0 0\n! Port Impedance150 0\n".to_owned(), "0.5"),
    ] {
        assert_eq!(first(&text), wanted, "{text}");
    }
}

#[test]
fn references_are_kept_and_noise_is_passed_over() {
    let rows = "1.1 1 0 2 0 3 0 4 0\n2 1 0 2 0 3 0 4 0\n";
    let old = read(format!("# GHz S RI R 75\n{rows}1 0.7 0.6 69 0.4\n3 2.7 0.4 -33 0.4\n")).plots.remove(0);
    let keywords = "[Version] 2.0\n# RI\n[Number of Ports] 2\n[Reference] 50\n25\n[Network Data]";
    let new = read(format!("{keywords}\n{rows}[Noise Data]\n4 0.7 0.6 69 19\n[End]\n")).plots.remove(0);
    assert_eq!((old.references, new.references), (vec![75.0, 75.0], vec![50.0, 25.0]));
    assert_eq!((&old.signals, &old.signals[0].real), (&new.signals, &vec![1.1e9, 2e9]));
}

#[test]
fn a_flawed_touchstone_file_is_refused_at_its_line() {
    let (row, matrix) = ("1 0 2 0 3 0 4 0", "1 0 2 0 3 0\n4 0 5 0 6 0\n7 0 8 0 9 0");
    for (name, rows, line, cause) in [
        ("a.s2p", format!("1 {row}\n2 1 0 2 0\n"), 3, "cut short after row 1"),
        ("a.s2p", format!("1 {row}\n2 {row}\n3 1 0 2"), 4, "cut short after row 2"),
        ("a.s2p", format!("1 {row}\n2 {row}\n3{} 0.12", " 0.12345".repeat(7)), 4, "cut short after row 2"),
        ("a.s3p", format!("1 {matrix}\n2 1 0 2 0 3 0\n4 0 5"), 6, "cut short after row 1"),
        ("a.s2p", "1 1 0\n2 1 0\n3 1 0\n".to_owned(), 2, "numbers of 1 port(s), but the file's name says 2"),
        ("a.s2p", format!("1 {matrix}\n2 {matrix}\n"), 2, "numbers of 3 port(s), but the file's name says 2"),
        ("a.s2p", format!("1 {row}\n2 1 0 2 0 3 0 4\n3 {row}\n"), 3, "8 number(s), but 2 port(s) need 9"),
        ("a.s2p", format!("1 {row}\n3 {row}\n2 {row}\n"), 4, "out of order: 2.00 Hz follows 3.00 Hz"),
        ("a.s1p", "1 1 O\n".to_owned(), 2, "`O` is not a number"),
        ("a.s1p", "[Number of Frequencies] 3\n1 1 0\n2 1 0\n".to_owned(), 4, "cut short after row 2"),
        ("a.s1p", "[Reference] 0\n[Network Data]\n1 1 0\n".to_owned(), 4, "positive reference"),
    ] {
        let error = named(name, &format!("# Hz S RI\n{rows}")).unwrap_err();
        assert!(error.message().contains(cause) && error.place().unwrap().line == line, "{rows}: {error}");
    }
}

#[test]
fn any_parameters_become_scattering_parameters() {
    // 100 ohms in series between ports of 50.
    for (parameter, entries) in [
        (Parameter::Y, [0.01, -0.01, -0.01, 0.01]),
        (Parameter::H, [100.0, 1.0, -1.0, 0.0]),
        (Parameter::G, [0.0, -1.0, 1.0, 100.0]),
    ] {
        let found =
            parameter.as_scattering(Matrix::from_row_iterator(2, 2, entries.map(Into::into)), &[50.0; 2]);
        assert!(found.iter().all(|value| (value - 0.5).norm() < 1e-12), "{parameter:?}: {found}");
    }
}

fn phasor(table: &str, columns: Columns) -> Result<String> {
    let plot = read(table).select(&Selection { in_frequency: true, ..Selection::default() })?;
    let hertz = plot.signals[0].real[0];
    let signal = Phasors::of(plot, columns)?.signals.remove(0);
    Ok(format!("{hertz} {}/{}: {:.3}{:+.3}j", signal.name, signal.unit, signal.real[0], signal.imaginary[0]))
}

#[test]
fn a_tables_columns_pair_up_by_their_names() {
    for (heading, row, wanted) in [
        ("Frequency (kHz),CH3 Amplitude(dB),CH3 Phase(Deg)", "20,90", "1000 CH3/: 0.000+10.000j"),
        ("f/MHz,|Z| (Ohm),Phase (rad)", "2,1.5708", "1000000 Z/ohm: -0.000+2.000j"),
        ("frequency,re(v(r)),im(v(r))", "1,2", "1 v(r)/: 1.000+2.000j"),
        ("freq/Hz,Re(Z),-Im(Z)", "1,2", "1 Z/ohm: 1.000-2.000j"),
        ("Freq(Hz),R,X", "1,2", "1 Z/ohm: 1.000+2.000j"),
        ("Freq(Hz),S11(REAL),S11(IMAG)", "1,2", "1 S11/: 1.000+2.000j"),
        (
            "Frequency (Hz),Channel 1 Magnitude (dB),Channel 2 Magnitude (dB),Channel 2 Phase (deg)",
            "0,20,0",
            "1 Channel 2/: 10.000+0.000j",
        ),
    ] {
        assert_eq!(
            phasor(&format!("{heading}\n1,{row}\n2,{row}\n3,{row}\n"), Columns::default()).unwrap(),
            wanted
        );
    }
}

#[test]
fn what_a_table_leaves_open_is_asked_for() {
    let table = |heading: &str| format!("frequency,{heading}\n1,20,1\n2,20,1\n3,20,1\n");
    for (heading, flag) in
        [("a,b", "--columns"), ("gain,phase (deg)", "--columns db"), ("mag,phase", "--phase")]
    {
        assert!(phasor(&table(heading), Columns::default()).unwrap_err().advice().unwrap().contains(flag));
    }
    let columns = Columns { pair: Some(Pair::Db), angle: Some(Angle::Rad) };
    assert_eq!(phasor(&table("a,b"), columns).unwrap(), "1 a/: 5.403+8.415j");
}

#[test]
fn a_sweep_may_fall_but_not_turn_back() {
    let sweep = |axis: [u8; 5]| {
        phasor(
            &axis.iter().fold("frequency,re,im\n".to_owned(), |text, hertz| format!("{text}{hertz},1,2\n")),
            Columns::default(),
        )
    };
    assert!(sweep([9, 7, 5, 3, 1]).is_ok());
    assert!(sweep([1, 3, 7, 5, 9]).unwrap_err().message().contains("out of order at line 5"));
}

proptest! {
    #![proptest_config(seeded(256))]

    #[test]
    fn a_damaged_touchstone_file_never_panics(bytes in mutated(
        b"[Version] 2.0\n# Hz S RI R 50\n[Number of Ports] 2\n[Reference] 50 75\n[Mixed-Mode Order] D1,2 C1,2\n[Network Data]\n\
          1 1 0 2 0 3 0 4 0\n! Port Impedance 1 2 3 4\n2 1 0 2 0 3 0 4 0\n[End]\n".to_vec()
    )) {
        if let Ok(found) = read_with(bytes, &Options::default()) {
            prop_assert!(found.plots.iter().all(|plot| plot.signals.iter().all(|signal| signal.real.len() == plot.points)));
        }
    }
}
