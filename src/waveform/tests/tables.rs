use super::*;

/// Who writes it, a file, and what it holds.
#[rustfmt::skip]
pub const MAKERS: [(&str, &str, &str); 33] = [
    ("wrdata, nested sweep", " 0 1 0 5\n 1 2 1 6\n 2 2 2 6\n 0 3 0 7\n 1 4 1 8\n 2 4 2 8\n",
     "column 1/: 0 1 2; column 2/: 1 2 2; column 4/: 5 6 6 | column 1/: 0 1 2; column 2/: 3 4 4; column 4/: 7 8 8"),
    ("wrdata, appended", "time a time b\n0 1 0 5\n1 2 1 6\ntime a time b\n0 3 0 7\n1 4 1 8\n",
     "time/s: 0 1; a/: 1 2; b/: 5 6 | time/s: 0 1; a/: 3 4; b/: 7 8"),
    ("wrdata, complex", "frequency v(out) v(out)\n1 2 3\n10 4 5\n", "frequency/Hz: 1 10; v(out)/V: 2+3j 4+5j"),
    ("a sweep of times", "Vdd (V),Rise time (s),Freq (Hz)\n2,5,10\n3,4,20\n", "Vdd/V: 2 3; Rise time/s: 5 4; Freq/Hz: 10 20"),
    ("Keysight, values only", "Points:,2\nXInc:,0.5\nXOrg:,-1\nYUnits:,Volt\nData:,\n0.1\n0.2\n", "time/s: -1 -0.5; Data/V: 0.1 0.2"),
    ("LeCroy, segments", "Segments,2,SegmentSize,2\nTime,Ampl\n-1.5,1\n0.5,2\n-1.25,3\n0.75,4\n",
     "Time/s: -1.5 0.5; Ampl/: 1 2 | Time/s: -1.25 0.75; Ampl/: 3 4"),
    ("Siglent, two channels", "Source,CH1,CH2\nVertical Units,CH1:V,CH2:A\nSecond,Value,Value\n0,1,2\n1,3,4\n", "Second/s: 0 1; CH1/V: 1 3; CH2/A: 2 4"),
    ("Tektronix spectrum", "Horizontal Units,Hz\nTIME,MATH\n0,1\n100,2\n", "TIME/Hz: 0 100; MATH/: 1 2"),
    ("remarks only", "#size=2\n0,1\n1e-3,2\n", "column 1/: 0 0.001; column 2/: 1 2"),
    ("Rigol, counted", "X,CH1,Start,Increment,\nSequence,Volt,-1e0,5e-1\n0,1.5,\n1,2.5,\n2,3.5,\n", "time/s: -1 -0.5 0; CH1/V: 1.5 2.5 3.5"),
    ("Rigol, timed", ",CH1\nSecond,Volt\n-1.0,1.5, \n0.0,2.5, \n", "time/s: -1 0; CH1/V: 1.5 2.5"),
    ("Rigol DHO", "CH1V,CH2V,t0 =-1.0e+00,tInc = 5.0e-01,\n1.5,9,,\n0.5,8,,\n", "time/s: -1 -0.5; CH1V/: 1.5 0.5; CH2V/: 9 8"),
    ("Tektronix TDS", "Record Length,3,,  -0.5,  1.5,\nSample Interval,0.5,,  0.0,  2.5,\nSource,CH2,,0.5,3.5,\nVertical Units,V,,1.0,4.5,\n,,,01.5,5.5,\n,,,2,6,\n,,,2.5,7,\n",
     "time/s: -0.5 0 0.5 1 1.5 2 2.5; CH2/V: 1.5 2.5 3.5 4.5 5.5 6 7"),
    ("Tektronix MSO", "Model,MSO\n\nVertical Units,V,A\nVertical Offset,0,0\nTIME,CH1,CH2\n0,1,2\n1,3,4\n", "TIME/s: 0 1; CH1/V: 1 3; CH2/A: 2 4"),
    ("Keysight", "x-axis,1,2\nsecond,Volt,Volt\n-1.0E-03,+1.5E+00,+2E+00\n+0.0E+00,+3E+00,+4E+00\n", "x-axis/s: -0.001 0; 1/V: 1.5 3; 2/V: 2 4"),
    ("LeCroy", "LECROY,1,Waveform\nSegments,1,SegmentSize,2\n#1,1-Jan-2020 1:00:00,0\nTime,Ampl\n5,1.5\n6,2.5\n", "Time/s: 5 6; Ampl/: 1.5 2.5"),
    ("R&S", "in s,C1 in V\n0,1.5\n1E-3,2.5\n", "time/s: 0 0.001; C1/V: 1.5 2.5"),
    ("Siglent", "Record Length,Analog:2\nSample Interval,CH1:0.5\nSource,CH1\nSecond,Volt\n0,1.5\n0.5,2.5\n", "time/s: 0 0.5; CH1/V: 1.5 2.5"),
    ("Digilent", "#Digilent WaveForms\n#Sample rate: 2Hz\n\nTime (s),Channel 1 (V)\n0,1.5\n0.5,2.5\n", "Time/s: 0 0.5; Channel 1/V: 1.5 2.5"),
    ("Scopy", ";Device,M2K\nSample,Time(S),CH1(V)\n0,-0.5,1.5\n1,0,2.5\n", "Time/s: -0.5 0; CH1/V: 1.5 2.5"),
    ("Yokogawa", "\"Model\",\"DLM\"\n\"TraceName\",\"CH1 \",\"CH2 \"\n\"BlockSize\",3,3\n\"VUnit\",\"V\",\"A\"\n\"HResolution\",5E-01,5E-01\n\"HOffset\",-1E+00,-1E+00\n\"Date\",\"2020/01/01\",\"2020/01/01\"\n\n,1.5,7\n,2.5,8\n,3.5,9\n",
     "time/s: -1 -0.5 0; CH1/V: 1.5 2.5 3.5; CH2/A: 7 8 9"),
    ("PicoScope", "Time;Channel A\n(ms);(mV)\n\n0,0;1,5\n0,3;-2,25\n", "Time/s: 0 0.0003; Channel A/V: 0.0015 -0.00225"),
    ("one channel", "dt = 0.5\n3.5\n1.5\n", "time/s: 0 0.5; column 1/: 3.5 1.5"),
    ("pandas", ",time,u\n0,0.5,7\n1,0.75,8\n", "time/s: 0.5 0.75; u/: 7 8"),
    ("LTspice, steps", "time\tV(a)\nStep Information: R=1K  (Run: 1/2)\n0\t1\n1\t2\nStep Information: R=2K  (Run: 2/2)\n0\t3\n2\t4\n", "time/s: 0 1; V(a)/V: 1 2 | time/s: 0 2; V(a)/V: 3 4"),
    ("LTspice, complex", "Freq.\tV(a)\tV(b)\n1\t(20dB,0°)\t1.5e0,-2.5e0\n", "Freq./Hz: 1; V(a)/V: 10+0j; V(b)/V: 1.5-2.5j"),
    ("ngspice wrdata", " 0 5 0 7\n 1 6 1 8\n 2 5 2 9\n", "column 1/: 0 1 2; column 2/: 5 6 5; column 4/: 7 8 9"),
    ("ngspice print", "   title\n-----\nIndex   time   a\n-----\n0\t0.0\t1\t\n\u{c}\nIndex   time   a\n-----\n1\t0.5\t2\t\n   title\nIndex   time   b   c\n-----\n0\t0.0\t3\t5\t\n1\t0.5\t4\t6\t\n",
     "time/s: 0 0.5; a/: 1 2; b/: 3 4; c/: 5 6"),
    ("ngspice print, complex", "Index   frequency   v(a)\n0\t1.0e+00\t5.0e-01,\t-2.5e-01\t\n1\t2.0e+00\t1.0e+00,\t2.0e+00\t\n", "frequency/Hz: 1 2; v(a)/V: 0.5-0.25j 1+2j"),
    ("Xyce", "Index  V(1)  {V(2)+1}\n0  0.0  1\n1  0.5  2\n0  0.0  3\n1  0.5  4\nEnd of Xyce(TM) Parameter Sweep\n", "V(1)/V: 0 0.5; {V(2)+1}/: 1 2 | V(1)/V: 0 0.5; {V(2)+1}/: 3 4"),
    ("ViVA", "/a X,/a Y,/b X,/b Y\n0,1,0,4\n1,2,2,5\n2,3,,\n", "X/: 0 1 2; /a/: 1 2 3 | X/: 0 2; /b/: 4 5"),
    ("TINA", "Time\tVF1\n0\t1\n2m\t3\n\nTime\tVG1\n0\t0\n1m\t500m\n2m\t2\n", "Time/s: 0 0.002; VF1/: 1 3 | Time/s: 0 0.001 0.002; VG1/: 0 0.5 2"),
    ("units of all kinds", "t/us,U [kV],I(mA),v(ms),time_ms\n1,2,3,4,5\n", "t/s: 0.000001; U/V: 2000; I/A: 0.003; v(ms)/V: 4; time/s: 0.005"),
];

/// The warnings, but for that of a time without a unit.
fn faults(found: &Waveforms) -> Vec<&str> {
    found
        .warnings
        .iter()
        .map(Error::message)
        .filter(|message| !message.contains("taken to be seconds"))
        .collect()
}

#[test]
fn each_makers_table_reads_right() {
    for (maker, text, wanted) in MAKERS {
        let found = read(text);
        assert_eq!(show(&found.plots), wanted, "{maker}");
        let is_bare = [
            "wrdata, appended",
            "LeCroy, segments",
            "Tektronix MSO",
            "LeCroy",
            "pandas",
            "ngspice print",
            "TINA",
        ]
        .contains(&maker);
        assert_eq!((faults(&found), found.warnings.len()), (vec![], usize::from(is_bare)), "{maker}");
    }
}

#[test]
fn every_way_of_saving_a_table_gives_the_clean_result() {
    let clean = "time,µ\n0,1250.5\n0.0015,-0.25\n0.0015,3\n0.004,2e-7\n";
    let wanted = "time/s: 0 0.0015 0.0015 0.004; µ/: 1250.5 -0.25 3 0.0000002";
    let quoted = |mark: &str| {
        clean
            .lines()
            .map(|line| format!("\"{}\"\n", line.replace(',', "\",\"").replace('.', mark)))
            .collect::<String>()
    };
    let texts = [
        format!("\u{feff}{clean}"),
        clean.replace('\n', "\r\n"),
        clean.replace('\n', "\r"),
        clean.replace('\n', ",,\n,,\n\n"),
        clean.replace(',', " ; ").replace('.', ","),
        clean.replace(',', ";").replace("1250.5", "1.250.5").replace("0.5", "0,5").replace("0.", "0,"),
        clean.replace(',', "\t").replace('.', ","),
        clean.replace(',', "   ").replace('-', "−"),
        clean.replace("1250.5", "\"1,250.5\""),
        clean
            .replace("0.0015", "1.5m")
            .replace("0.004", "4 ms")
            .replace("2e-7", "200n")
            .replace("1250.5", "1.2505k"),
        clean.replace("time", "time (ms)").replace("0.0015", "1.5").replace("0.004", "4"),
        format!("Bench 3, 12 May\nsep=,\n\n{}", clean.replace("\n0.004", "\n# a remark\n0.004").trim_end()),
        quoted("."),
        quoted(","),
    ];
    let utf16 = |order: fn(u16) -> [u8; 2]| {
        format!("\u{feff}{clean}").encode_utf16().flat_map(order).collect::<Vec<_>>()
    };
    let others = [
        utf16(u16::to_le_bytes),
        utf16(u16::to_be_bytes),
        encoding_rs::WINDOWS_1252.encode(clean).0.into_owned(),
    ];
    for bytes in texts.map(String::into_bytes).into_iter().chain(others) {
        let found = read(&bytes);
        assert_eq!(
            (show(&found.plots).as_str(), faults(&found).len()),
            (wanted, 0),
            "{}",
            String::from_utf8_lossy(&bytes)
        );
    }
}

#[test]
fn an_ambiguous_table_names_the_flag_that_settles_it() {
    let (point, comma) = (Some(Decimal::Point), Some(Decimal::Comma));
    let with = |decimal, suffixes| Options { decimal, suffixes, ..Options::default() };
    for (text, flag, options, wanted) in [
        ("t\tv\n1\t1,250\n2\t3,500\n", "--decimal", with(comma, None), "t/s: 1 2; v/: 1.25 3.5"),
        ("t\tv\n1\t1,250\n2\t3,500\n", "--decimal", with(point, None), "t/s: 1 2; v/: 1250 3500"),
        ("f;g\n1.000;14\n10.000;11\n", "--decimal", with(comma, None), "f/: 1000 10000; g/: 14 11"),
        ("f,g\n1M,1\n", "--suffixes", with(None, Some(Suffixes::Si)), "f/: 1000000; g/: 1"),
        ("f,g\n1M,1\n", "--suffixes", with(None, Some(Suffixes::Spice)), "f/: 0.001; g/: 1"),
        ("level\n1,5\n2,25\n", "--decimal", with(comma, None), "row/: 0 1; level/: 1.5 2.25"),
    ] {
        let error = read_with(text, &Options::default()).unwrap_err();
        assert!(error.to_string().contains(flag) && error.place().unwrap().line == 2, "{error}");
        assert_eq!(show(&read_with(text, &options).unwrap().plots), wanted);
    }
}

#[test]
fn columns_with_different_decimal_marks_are_refused() {
    for text in ["t\tv\n0.5\t1,25\n0.75\t1,5\n", "t;a;b\n0.5;1,25;3\n1;1;4\n1.5;1,75;5\n"] {
        let error = read_with(text, &Options::default()).unwrap_err();
        assert!(
            error.to_string().contains("`1,25` has a decimal comma") && error.place().unwrap().line == 2,
            "{error}"
        );
    }
}

#[test]
fn a_flaw_is_reported_with_its_line_wherever_it_is() {
    let rows = ["0,1,2.5", "1,1,2.5", "2,1,2.5", "3,1,2.5"];
    for at in 0..rows.len() {
        for (good, bad) in [
            (",1,", ",,"),
            (",1,", ",NaN,"),
            (",1,", ",oops,"),
            (",2.5", ",inf"),
            (",2.5", ",-9.9E+37"),
            (&rows[at][..2], "n/a,"),
            (&rows[at][..2], "ca 1,"),
        ] {
            let mut rows = rows.map(str::to_owned);
            rows[at] = rows[at].replacen(good, bad, 1);
            let text = format!("time,a,b\n\n{}\n", rows.join("\n"));
            let line = format!("line {}", at + 3);
            assert!(read(&text).plots[0].flaws[0].message().contains(&line), "{text}");
            assert!(select(&text, &Selection::default()).unwrap_err().message().contains(&line), "{text}");
            let mut found = read(&text);
            assert_eq!(
                found.select(&Selection { skip_bad_rows: true, ..Selection::default() }).unwrap().points,
                3
            );
            assert!(faults(&found)[0].contains(&line));
        }
    }
}

#[test]
fn what_is_out_of_order_missing_or_cut_is_said() {
    let backwards = "time,a,b\n0,1,1\n2,2,\n1,3,3\n3,4,4\n4,5,5\n";
    assert!(select(backwards, &signals(&["a"])).unwrap_err().message().contains("backwards at line 4"));
    assert_eq!(
        select(backwards, &Selection { from: Some(2.5), ..signals(&["b"]) }).unwrap(),
        "time/s: 3 4; b/: 4 5"
    );
    assert!(
        read_with("time,a,b\n0,1,2\n1,1", &Options::default())
            .unwrap_err()
            .message()
            .contains("cut short in line 3")
    );
    assert!(
        read_with("time,a\n0,1\n1,2\n2,1,5\n", &Options::default()).unwrap_err().message().contains("line 4")
    );
    let holed: String = (0..40).filter(|row| *row != 30).map(|row| format!("{row},1\n")).collect();
    for (text, words) in [
        (format!("time,a\n{holed}"), "rows seem to be missing"),
        ("time,a\n0,1\n1,2\n2,\n".to_owned(), "left out the last 1 row"),
        ("time,a,b\n0,1,\n1,2,\n".to_owned(), "`b` holds no numbers"),
        ("time,a\n0,1\noverload\n1,2\n".to_owned(), "line 3 is not a row"),
        ("Record Length,9\ntime,a\n0,1\n".to_owned(), "promises 9 rows"),
        ("Vds,1.0,1.5\n0,0,0\n0.5,1,2\n".to_owned(), "line 1 is not a row"),
        ("when,a,b\n10h00m01,1,2\n10h00m02,2,3\n".to_owned(), "column 1 holds text"),
    ] {
        assert!(read(&text).warnings.iter().any(|warning| warning.message().contains(words)), "{text}");
    }
}

#[test]
fn curves_with_axes_of_their_own_are_put_on_one() {
    let tina = MAKERS.iter().find(|case| case.0 == "TINA").unwrap().1;
    assert_eq!(
        select(tina, &Selection::default()).unwrap(),
        "Time/s: 0 0.001 0.002; VF1/: 1 2 3; VG1/: 0 0.5 2"
    );
    assert_eq!(select(tina, &signals(&["vf1"])).unwrap(), "Time/s: 0 0.002; VF1/: 1 3");
}

#[test]
fn the_user_can_give_the_axis() {
    let with = |axis: Option<&str>, sample_rate| Options {
        axis: axis.map(str::to_owned),
        sample_rate,
        ..Options::default()
    };
    assert_eq!(
        show(&read_with("a,b\n5,1\n4,2\n", &with(Some("b"), None)).unwrap().plots),
        "b/: 1 2; a/: 5 4"
    );
    assert_eq!(
        show(&read_with("a,b\n5,1\n4,2\n", &with(None, Some(4.0))).unwrap().plots),
        "time/s: 0 0.25; a/: 5 4; b/: 1 2"
    );
}

#[test]
fn a_number_means_a_channel_where_channels_are_numbered() {
    let text = "x-axis,1,3\nsecond,Volt,Volt\n0,10,30\n1,11,31\n";
    assert_eq!(select(text, &signals(&["3"])).unwrap(), "x-axis/s: 0 1; 3/V: 30 31");
    assert!(select(text, &signals(&["2"])).unwrap_err().message().contains("no signal `2`"));
}

#[test]
fn files_of_other_kinds_are_named() {
    for (text, kind) in [
        ("Version 4\nSHEET 1 880 680\nWIRE 1 2 3 4\n", "schematic"),
        ("simulator lang=spectre\nr1 (a b) resistor r=1k\n", "Spectre"),
        ("My filter\n# MHz S DB R 50\n1 -10 5\n2 -11 6\n", "Touchstone"),
    ] {
        assert!(read_with(text, &Options::default()).unwrap_err().message().contains(kind), "{text}");
    }
}
