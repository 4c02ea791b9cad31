use proptest::prelude::*;

use super::*;
use crate::common::testing::{folder_with, mutated, seeded};

const EXAMPLE: &str = "grammar/examples/netlist.cir";

fn example(options: &Options) -> Netlist {
    Netlist::read(Path::new(EXAMPLE), options).unwrap()
}

fn lift(files: &[(&str, &str)], name: &str) -> Result<Circuit> {
    let folder = folder_with(files);
    Netlist::read(&folder.path().join(files[0].0), &Options::default())?.circuit(name)
}

#[test]
fn a_subcircuit_is_lifted_with_what_it_needs_and_nothing_else() {
    let netlist = example(&Options::default());
    let circuit = netlist.circuit("TOP").unwrap();
    insta::assert_snapshot!(circuit.lifted.text);
    assert_eq!(circuit.pins, ["a", "b", "vdd"]);
    assert_eq!(circuit.deck_bias, [Bias::Amperes(5e-6), Bias::Volts(1.5), Bias::Volts(3.0)].map(Some));
    assert_eq!(netlist.circuit("stage").unwrap().pins, ["in+", "net-_q1-pad2_", "?", r"bus\[0\]", "vdd"]);
}

#[test]
fn the_command_line_sets_parameters_and_temperature() {
    let parameters =
        [("supply", "1"), ("size", "3")].map(|(name, value)| (name.to_owned(), value.to_owned()));
    let netlist =
        example(&Options { parameters: parameters.to_vec(), temperature: Some(-40.0), ..Options::default() });
    let circuit = netlist.circuit("stage").unwrap();
    assert!(circuit.lifted.text.contains("params: size={3} gain"));
    assert!(circuit.lifted.text.contains(".temp -40\n") && circuit.lifted.text.contains("is=1e-9"));
    assert_eq!(circuit.deck_bias[4], Some(Bias::Volts(1.0)));
}

#[test]
fn the_example_expressions_have_their_values() {
    let netlist = example(&Options::default());
    for line in include_str!("../../grammar/examples/expressions.txt").lines() {
        let (text, value) = line.split_once(" => ").unwrap();
        assert_eq!(netlist.tree.evaluate(text), Ok(value.parse().unwrap()), "{text}");
    }
}

#[test]
fn runaway_expressions_are_refused() {
    let doubling: String = (0..60).map(|k| format!(".param p{k}={{p{0}+p{0}}}\n", k + 1)).collect();
    let folder = folder_with(&[("a.cir", &format!(".param a={{b}} b={{a}} p60=1\n{doubling}"))]);
    let netlist = Netlist::read(&folder.path().join("a.cir"), &Options::default()).unwrap();
    for text in ["a", "p0", &"-".repeat(100_000)] {
        assert_eq!(netlist.tree.evaluate(text), Err(expression::Fault::TooDeep));
    }
}

#[test]
fn no_spelling_of_a_command_reaches_the_lifted_text() {
    let body = "  .CONTROLS\nshell x\n .EndC\n\t*# shell x\n+\n.TRANS 1 2\n.Meas tran a\n\u{c}.control\rshell x\r.endc\n";
    let circuit =
        lift(&[("a.cir", &format!(".subckt a p\nr1 p 0 1\n{body}.inc b\n.ends")), ("b", body)], "a");
    assert_eq!(circuit.unwrap().lifted.text, ".subckt a p\nr1 p 0 1\n.ends\n");
}

#[test]
fn a_transistor_with_a_bin_by_either_rule_follows_the_users_or_is_named() {
    let lifted = |option: &str, fingers: u32, bins_by_finger: bool| {
        let text = format!(
            "*\n{option}\n.model n.1 nmos wmin=1u wmax=9u lmin=0 lmax=1\n.model n.2 nmos wmin=9u wmax=99u lmin=0 lmax=1\n\
             .subckt a p\nm1 p p 0 0 n w=20u l=1u nf={fingers}\n.ends"
        );
        let (folder, options) =
            (folder_with(&[("a.cir", &text)]), Options { bins_by_finger, ..Options::default() });
        let lifted =
            Netlist::read(&folder.path().join("a.cir"), &options).unwrap().circuit("a").unwrap().lifted;
        (lifted.text.contains("wnflag=1"), lifted.remarks.notes.contains(super::TWO_BINS))
    };
    assert_eq!(lifted("", 10, false), (false, true));
    assert_eq!(lifted("", 2, false), (false, false));
    assert_eq!(lifted("", 10, true), (true, false));
    assert_eq!(lifted(".option wnflag=1", 10, false), (true, false));
    assert_eq!(lifted(".option wnflag=0", 10, true), (false, false));
}

#[test]
fn hspices_mode_is_only_for_a_transistor_that_has_no_bin_without_it() {
    for (size, is_needed) in [("w=16u l=1u nf=2", true), ("w=8u l=1u nf=50", false)] {
        let text =
            format!(".subckt a p\n.model n.1 nmos wmin=1u wmax=9u lmin=0 lmax=1\nm1 p p 0 0 n {size}\n.ends");
        assert_eq!(lift(&[("a.cir", &text)], "a").unwrap().lifted.needs_finger_bins, is_needed);
    }
}

#[test]
fn a_flaw_elsewhere_does_not_block_a_subcircuit() {
    let wanted = ".subckt a p\nd1 p 0 d\n.ends\n";
    let deep = format!(".param deep={}1{}\n", "(".repeat(300), ")".repeat(300));
    for (before, after) in [
        ("", ".subckt open p\nr1 p 0 1\n"),
        (".subckt open p\nr1 p 0 1\n", ""),
        (".subckt b p\n.model m\n.param k=\n.ends*b\n.subckt\n.ends\n", &*deep),
        (".subckt b p\n.ends\n.end\n.tran 1 2\n.temp 5\n", ".control\n"),
    ] {
        let model = if after.starts_with(".control") { [".model d d\n", ""] } else { ["", ".model d d\n"] };
        let text = format!("*\n{before}{wanted}{}{after}{}", model[0], model[1]);
        assert_eq!(
            lift(&[("a.cir", &text)], "a").unwrap().lifted.text,
            format!("{wanted}.model d d\n"),
            "{text}"
        );
    }
    let error = lift(&[("a.cir", &format!("{wanted}.model d"))], "a").unwrap_err();
    assert!(error.message().contains("no type") && error.place().unwrap().line == 4, "{error}");
}

#[test]
fn what_programs_write_is_taken_for_what_it_means() {
    let top = |text: &str| {
        let folder = folder_with(&[("a", text)]);
        let netlist = Netlist::read(&folder.path().join("a"), &Options::default()).unwrap();
        netlist.circuit(netlist.top_subckt().unwrap()).unwrap().lifted.text
    };
    let cell = ".subckt leg_r=3k a\nr1 a 0 3k\n.ends\n";
    let block = format!(
        "**.subckt block in\n*+ out\n*.ipin in\nx1 in leg_r=3k\n.option temp=100°C\n**.ends\n{cell}.end"
    );
    assert_eq!(
        top(&block),
        ".temp 100\n.subckt leg_r_3k a\nr1 a 0 3000\n.ends\n.subckt block in out\nx1 in leg_r_3k\n.ends\n"
    );
    // With a supply it is a bench; and what follows `.end` is old text.
    let bench = block.replace("*.ipin in", "v1 in 0 5") + "\n.subckt old a\n.ends";
    assert_eq!(top(&bench), ".temp 100\n.subckt leg_r_3k a\nr1 a 0 3000\n.ends\n");
}

#[test]
fn a_subcircuit_without_end_or_beyond_reason_is_refused() {
    let doubling: String =
        (0..40).map(|k| format!(".subckt s{k} a\nx1 a s{0}\nx2 a s{0}\n.ends\n", k + 1)).collect();
    for (text, message) in [
        (doubling + ".subckt s40 a\nr1 a 0 1\n.ends", "passes the limit of 5 million elements"),
        (".subckt s a\nx1 a s\n.ends".to_owned(), "`s` contains itself"),
        (".subckt s a\nx1 a t\n.ends\n.subckt t a\nx1 a s\n.ends".to_owned(), "`s` contains itself"),
    ] {
        let folder = folder_with(&[("a", &text)]);
        let netlist = Netlist::read(&folder.path().join("a"), &Options::default()).unwrap();
        let error = netlist.top_subckt().and_then(|name| netlist.circuit(name)).unwrap_err();
        assert!(error.message().contains(message) && error.place().is_some(), "{error}");
    }
}

#[test]
fn only_the_bins_in_use_are_simulated() {
    let bins = (1..=5).map(|k| format!(".model n.{k} nmos wmin={k}u wmax={}u lmin=0 lmax=1\n", k + 1));
    let kit =
        format!(".subckt fet d w=1 l=1\nm1 d d 0 0 n w={{w}} l={{l}}\n{}.ends", bins.collect::<String>());
    let kept = |instances: &str| {
        let text = format!("*\n.option scale=1u\n.param k=2\n{kit}\n.subckt a p u=1.25\n{instances}\n.ends");
        let circuit = lift(&[("a.cir", &text)], "a").unwrap();
        assert_eq!(circuit.lifted.text.matches(".model").count(), 5);
        let lean = circuit.lifted.lean().text;
        (1..=5).filter(|k| lean.contains(&format!("n.{k}"))).collect::<Vec<_>>()
    };
    assert_eq!(kept("x1 p fet w={k*u}\nx2 p fet w=5.5"), [2, 5]);
    assert_eq!(kept("x1 p fet w=3"), [2, 3]);
    assert_eq!(kept("x1 p fet w={agauss(2.5,0.1,1)}"), [1, 2, 3, 4, 5]);
}

#[test]
fn ground_is_a_rail_where_current_flows_to_it() {
    let conducts = |cards: &str| {
        let text = format!(".model n nmos\n.subckt a p q\n{cards}\n.ends");
        lift(&[("a.cir", &text)], "a").unwrap().lifted.conducts_to_ground()
    };
    assert!(conducts("m1 p q 0 0 n") && conducts("r1 p gnd 1k"));
    assert!(!conducts("m1 p q q q n\nc1 p 0 1p\nr1 p q 0") && !conducts("g1 0 x p q 1\nr1 x 0 1"));
}

#[test]
fn a_word_processors_marks_are_made_plain_but_not_in_a_path() {
    let text = ".subckt a p\n)\nv1\u{a0}p 0 \u{2212}2\u{200b}\nr1 p 0 \u{2018}1\u{2013}3\u{2019}\n.inc a \u{2013} b\n.ends";
    let circuit = lift(&[("a.cir", text), ("a \u{2013} b", "c1 p 0 1Î¼")], "a").unwrap();
    assert_eq!(circuit.lifted.text, ".subckt a p\nv1 p 0 -2\nr1 p 0 '1-3'\nc1 p 0 1e-6\n.ends\n");
}

#[test]
fn a_temperature_that_is_not_used_is_reported() {
    for (text, line) in
        [("*\n.temp -40 27", Some(2)), (".control\n\noption temp=85\n.endc", Some(3)), (".temp 85", None)]
    {
        let folder = folder_with(&[("a.cir", text)]);
        let netlist = Netlist::read(&folder.path().join("a.cir"), &Options::default()).unwrap();
        assert_eq!(netlist.unused_temperature().map(|warning| warning.place().unwrap().line), line);
    }
}

#[test]
fn a_fault_on_a_continuation_line_is_placed_there() {
    let error = lift(&[("a.cir", ".subckt a p\nq1 p p\n* comment\n+ 0 npm 2\n.ends\n.model npn npn")], "a")
        .unwrap_err();
    let place = error.place().unwrap();
    assert_eq!((place.line, &place.excerpt[place.span.clone()]), (4, "npm"));
}

#[test]
fn a_missing_library_matters_only_if_something_is_undefined() {
    let deck = |card: &str| format!(".lib C:\\parts\\standard.dio\n.subckt a p\n{card}\n.ends");
    assert!(lift(&[("a.cir", &deck("r1 p 0 1"))], "a").is_ok());
    let error = lift(&[("a.cir", &deck("d1 p 0 d4148"))], "a").unwrap_err();
    assert!(error.message().contains("standard.dio") && error.message().contains("d4148"), "{error}");
    assert!(lift(&[("a.cir", &deck("d1 p 0 d4148")), ("Standard.DIO", ".model d4148 d")], "a").is_ok());
}

#[test]
fn the_way_a_file_was_saved_changes_nothing() {
    let text = ".subckt a p q ; 5 °C\nr1 p q 4.7µ\n+ tc1=0\n.ends\n";
    let utf16: Vec<u8> =
        format!("\u{feff}{}", text.replace('\n', "\r\n")).encode_utf16().flat_map(u16::to_le_bytes).collect();
    let latin = encoding_rs::WINDOWS_1252.encode(text).0.into_owned();
    let others = [format!("\u{feff}{text}"), text.replace('\n', "\r"), text.replace(' ', "\t") + "\u{1a}"];
    for bytes in others.map(String::into_bytes).into_iter().chain([utf16, latin]) {
        let folder = folder_with(&[]);
        std::fs::write(folder.path().join("a"), bytes).unwrap();
        let circuit =
            Netlist::read(&folder.path().join("a"), &Options::default()).unwrap().circuit("a").unwrap();
        assert_eq!(circuit.lifted.text.replace('\t', " "), ".subckt a p q\nr1 p q 4.7e-6 tc1=0\n.ends\n");
    }
}

proptest! {
    #![proptest_config(seeded(400))]

    #[test]
    fn no_cut_or_mutated_netlist_panics_or_leaks_a_command(bytes in mutated(std::fs::read(EXAMPLE).unwrap())) {
        let folder = folder_with(&[("models.lib", include_str!("../../grammar/examples/sub folder/models.lib"))]);
        let path = folder.path().join("a.cir");
        std::fs::write(&path, crate::common::text::decode(&bytes).replace("Sub Folder\\", "")).unwrap();
        if let Ok(netlist) = Netlist::read(&path, &Options::default()) {
            let _ = netlist.top_subckt();
            let texts = [netlist.circuit("top").map(|circuit| circuit.lifted), netlist.circuit("stage").and_then(|circuit| netlist.bench(&circuit))];
            for lifted in texts.into_iter().flatten() {
                let is_command = |line: &str| ["*#", ".control", ".inc", ".lib"].iter().any(|start| line.trim().to_lowercase().starts_with(start));
                prop_assert!(!lifted.text.lines().any(is_command));
            }
        }
    }
}
