//! Each card against the value that its own simulator's manual gives it, in plain ngspice.

mod spellings;

use std::time::Duration;

use super::*;
use crate::common::testing::folder_with;
use crate::netlist::{Circuit, Netlist};
use crate::simulator::{Cluster, Expectation, Job, Ngspice};

fn lift(text: &str, options: &Options) -> Result<Circuit> {
    let folder = folder_with(&[("part.lib", text)]);
    Netlist::read(&folder.path().join("part.lib"), options)?.circuit("block")
}

fn block(title: &str, cards: &str) -> String {
    format!("* {title}\n.subckt block in out\n{cards}\n.ends\n")
}

/// The volts at `out` and at `twin`, the outputs of two instances with `input` at their inputs.
fn outputs(circuit: &Circuit, input: f64) -> [f64; 2] {
    let ngspice = Ngspice::find(None, Duration::from_secs(60), Cluster::default()).unwrap();
    let cards = format!("vi in 0 {input}\nx1 in out block\nx2 in twin block\n.op\n.save v(out) v(twin)");
    let job = Job {
        label: "testing".to_owned(),
        definitions: &circuit.lifted,
        cards,
        expectation: Expectation::default(),
    };
    let run = ngspice
        .run(&job)
        .unwrap_or_else(|failure| panic!("{}\n{}", failure.into_error(), circuit.lifted.text));
    assert!(run.warnings.is_empty(), "{:?}\n{}", run.warnings, circuit.lifted.text);
    let plot = crate::waveform::from_simulator(run.raw).unwrap().remove(0);
    ["v(out)", "v(twin)"].map(|name| plot.signals.iter().find(|signal| signal.name == name).unwrap().real[0])
}

fn warnings(circuit: &Circuit) -> String {
    circuit.lifted.remarks.warnings.iter().map(|warning| warning.message()).collect::<Vec<_>>().join("; ")
}

/// The simulator that the title names, the cards, the input, and the output.
#[rustfmt::skip]
const MEANINGS: &[(&str, &str, f64, f64)] = &[
    ("PSpice", "E1 out 0 VALUE={0.5*PWR(V(in),1.5)}", -2.25, 1.6875),
    ("PSpice", "E1 out 0 VALUE {V(in)**3 + PWRS(V(in),2)}", -2.0, 4.0),
    ("LTspice", "B1 out 0 V=V(in)**3", -1.5, -3.375),
    ("LTspice", "B1 out 0 V = 1+pow(V(in),1.5)+pwr(V(in),3)", -4.0, 65.0),
    ("LTspice", ".param n=3 k={(-2)**n}\n.func cube(x) {x**n}\nB1 out 0 V={k}+cube(V(in))", -1.0, -9.0),
    ("HSPICE", "E1 out 0 VOL='V(in)**3.5+pwr(V(in),2)+sqrt(2*V(in))'", -2.0, -14.0),
    ("ngspice", "B1 out 0 V=V(in)**3+V(in)^2", -2.0, 12.0),
    ("LTspice", "B1 out 0 V=V(in)>1 ^ V(in)>3", 2.0, 1.0),
    ("LTspice", "B1 out 0 V=if(V(in)>1 & V(in)<3 | V(in)<0, 4k7, 0)/1k", 2.0, 4.7),
    ("PSpice", "E1 out 0 VALUE={IF(~(V(in)>1), 0, LIMIT(V(in),1.5,-1)+STP(V(in))+{2*{PI}})}", 2.0, 8.783185),
    ("", "B1 out 0 V=table(V(in),0,0,1,2,2,3)", 3.0, 3.0),
    ("", ".param top=4\nB1 out 0 V=table(V(in),0,0,1,2,{top/2},top)", 1.5, 3.0),
    ("", "B1 out 0 V=int(V(in))+uplim(V(in),9,1)+dnlim(V(in),0,1)", -2.5, -4.469803),
    ("PSpice", "E1 out 0 TABLE {V(in)} = (-1,-2) (1,2)", 1.0, 2.0),
    ("PSpice", "G1 0 out TABLE {V(in)*2} ((0V,0) (1,1mA) (1,3mA))\nR1 out 0 1k", 4.0, 3.0),
    ("PSpice", "R1 in out 1k\nG1 out 0 TABLE {V(out)} = (-9,0) (1,0) (1.001,1) (9,1)", 3.0, 1.0),
    ("PSpice", "G1 0 out TABLE {V(in)} = (-9,0) (1,1m) (1.001,2m) (9,4m)\nR1 out 0 1k", 5.0005, 3.0),
    ("PSpice", "G1 0 out TABLE {V(in)} = (-9,0) (1,1m) (1.001,2m) (9,4m)\nR1 out 0 1k", 20.0, 4.0),
    ("LTspice", "E1 out 0 in 0 table=(0,0, 1,2)", 1.0, 2.0),
    ("", "R1 in out hot 1k\nR2 out 0 1k\n.MODEL hot RES(R=1.5 DEV=5% TC1=0.01 LOT/GAUSS 1% T_ABS=127)", 3.0, 0.75),
    ("", "R1 in out warm 1k\nR2 out 0 1k\n.MODEL warm RES(TC1=0.01 T_MEASURED=-73 T_REL_GLOBAL=100)", 3.0, 0.75),
    ("", "C1 in out cm 1n\nL1 in out lm 1u\nR2 out 0 1k\n.MODEL cm CAP(C=2)\n.MODEL lm IND(L=2)", 3.0, 3.0),
    ("", "Vd d 0 5\nM1 d in out 0 n W=20u L=2u AD=1p AS=1p PD=40u PS=40u\nR1 out 0 10k\n.MODEL n NMOS(LEVEL=7 TOX=1.4E-8 VTH0=0.7 K1=0.6 K2=0 U0=450)", 3.0, 1.315),
    ("", "R1 in out 1k\nD1 out 0 big\n.model small D(IS=1e-14 N=2 Iave=1 mfg=Some Maker type=silicon)\n.model big AKO:small D(N=1)", 3.0, 0.6769),
    ("", "D1 in out ideal\nR1 out 0 1k\n.model ideal D(Ron=250 Roff=1G)", 2.0, 1.6),
    ("", "D1 in out z\nR1 out 0 1k\n.model z D(Vfwd=.5 Vrev=3 Rrev=1k Cjo=1p)", -5.0, -1.0),
    ("", "D1 in out soft\nR1 out 0 1\n.model soft D(Ron=1 Epsilon=2 Vfwd=1)", 2.25, 0.25),
    ("", "V1 a 0 1\nS1 a out in 0 s\nR1 out 0 1k\n.MODEL s VSWITCH(RON=1 ROFF=1MEG VON=3 VOFF=1)", 2.0, 0.5),
    ("", "V1 a 0 1\nS1 a out in 0 s\nR1 out 0 1k\n.MODEL s VSWITCH(RON=1k VT=1 VH=0.1)", 2.0, 0.5),
    ("", "V1 in a 0\nRa a 0 1k\nW1 in out V1 s\nR1 out 0 1k\n.MODEL s ISWITCH(RON=1k)", 2.0, 1.0),
    ("", "R1 in out 3k tol=1 pwr=0.25 noiseless\nR2 out 0 1k", 3.0, 0.75),
    ("", "L1 in out 1u Rser=3k Cpar=1p Ipk=2\nC1 out 0 1u V=6.3 Rser=1 Lser=1n Rpar=1k", 3.0, 0.75),
    ("", "V1 out in 1 Rser=3k\nB1 out 0 R=500*2", 2.0, 0.75),
    ("", "R1 in out 3k\nR2 out gnd! 1k\nV0 gnd! 0 0\n.global gnd!", 3.0, 0.75),
    ("HSPICE", "R1 in a 3k\n.connect a out\nR2 out GROUND 1k", 3.0, 0.75),
    ("PSpice", "Vr r 0 1\nX1 in out r half\n.subckt half a y GND\nR1 a y 1k\nG1 y GND VALUE={V(y,GND)/1k}\n.ends", 3.0, 2.0),
    ("", "R1 in $N_0001 2k\nR2 $N_0001 out 1k\nE1 a 0 VALUE={V($N_0001)}\nR3 out 0 1k", 3.0, 0.75),
    ("", "X1 in out leg\nX2 out a 0 leg\n.ends\n.subckt leg a b OPTIONAL: ref=0 PARAMS: r=1k\nR1 a b {r}\nR2 b ref {r}", 3.0, 1.2),
    ("", "Rin in 0 1meg\nG1 0 out in 0 50Âµ\nR1\u{a0}out 0 10kΩ", 3.0, 1.5),
    ("PSpice", ".param g=20 n=1\nE1 out 0 VALUE={limit(V(in),-5,5)*10^(g/20)*2^n}", 2.0, 40.0),
    ("Author: Tina Meier", "E1 out 0 VALUE={pwr(V(in),2)}", -2.0, -4.0),
    ("ngspice", ".func limit(x,a,b) {min(max(x,a),b)}\nB1 out 0 V=limit(V(in),-1,1)+pwr(V(in),2)", -2.0, -5.0),
    ("LTspice", "B1 out 0 V=!V(in)+2*(V(in)&&V(in))+if(V(in),4,0)", 0.2, 1.0),
    ("PSpice", ".param a={IF(0.3,2,3)}\nE1 out 0 VALUE={a*IF(V(in),2,3)}", 0.2, 4.0),
    ("LTspice", "R1 in out R=limit(1,1k,2k)\nR2 out 0 R=1k+1k*V(in)\nB1 out 0 I=0 Rpar=3k", 2.0, 1.2),
    ("LTspice", "R1 in out 1k\nX1 out leg m=3\n.ends\n.subckt leg a\nB1 a 0 I=V(a)/1k", 2.0, 0.5),
    ("Xyce", "B1 out 0 V={V(in)*log(100)}", 2.0, 4.0),
    ("", "R1 in out 1k\nG1 out 0 VCR in 0 500", 2.0, 1.0),
    ("", "E1 a 0 in 0 2 MAX=1 MIN=-1\nE2 b a VCVS PWL(1) in 0 0,0 4,2\nG1 0 out b 0 1m SCALE=3\nR1 out 0 1k", 2.0, 6.0),
    ("HSPICE", "R1 in out 1k\nR2 out 0 1k 0.1\n.temp 35", 3.0, 2.0),
    ("", ".param r = {1k+500} * '1+1' + AGAUSS(0,1,1)\nR1 in out {r}\nR2 out 0 1k", 3.0, 0.75),
    ("", "R1 in out {agauss(3k,300,3)}\nR2 out 0 {mc(1k,0.1)+flat(5)}", 3.0, 0.75),
];

#[test]
fn each_card_means_what_its_simulator_makes_of_it() {
    for &(title, cards, input, wanted) in MEANINGS {
        let circuit =
            lift(&block(title, cards), &Options::default()).unwrap_or_else(|error| panic!("{error}"));
        let [found, _] = outputs(&circuit, input);
        assert!((found / wanted - 1.0).abs() < 2e-3, "{cards}\ngives {found} V as\n{}", circuit.lifted.text);
        // A comment is no proof, so that other readings are still named.
        assert!(warnings(&circuit).is_empty() || !title.is_empty(), "{cards}: {}", warnings(&circuit));
    }
}

#[test]
fn where_the_readings_differ_both_are_named() {
    for (title, cards, warning) in [
        (
            "",
            "B1 out 0 V=V(in)**3",
            "`**` drops the sign of a negative number in ngspice, but keeps the sign of a negative number in LTspice",
        ),
        (
            "",
            "E1 out 0 VALUE={PWR(V(in),1.5)}",
            "pwr() keeps the sign of a negative number in ngspice, but drops the sign of a negative number in PSpice",
        ),
        (
            "",
            "E1 out 0 TABLE {V(in)} = (0,0) (1,1)",
            "rounded corners in ngspice, but has sharp corners in PSpice",
        ),
        ("", "B1 out 0 V=(V(in)>0)^(V(in)>1)", "is a power in ngspice, but is an exclusive or in LTspice"),
        ("from LTspice, for ngspice", "B1 out 0 V=V(in)**3", "in ngspice, but"),
        ("PSpice", "E1 out 0 VALUE={V(in)^2}", "`^` is read as a power"),
        ("PSpice", "R1 out GND 1k", "`GND` is ground in ngspice, but a node like any other in PSpice"),
        ("", "R1 $N_1 GND 1k", "`GND` is a node like any other in PSpice"),
        ("converted from LTspice", "B1 out 0 V=V(in)**3", "in LTspice, but drops"),
        ("HSPICE", ".param g=2\nR1 in out {g}\n.ends\n.param g=3", "the deck sets `g` too"),
        ("", "R1 out ground 1k", "is ground in HSPICE"),
        (
            "",
            "X1 in out half\n.subckt half a gnd\nR1 a gnd 1k\n.ends",
            "the pin `gnd` of `half` is connected to `out`",
        ),
        ("", "D1 in out d\n.model d D(is=10 fA)", "`10 fA` is read as `10fA`"),
        ("", "R1 in out 1k\nX1 in out stub\n.subckt stub a b\n.ends", "`stub` has no elements"),
        ("", "R1 in out 1k\n.temp warm", "`temp` is not set"),
    ] {
        let circuit = lift(&block(title, cards), &Options::default()).unwrap();
        assert!(warnings(&circuit).contains(warning), "{cards}: {}", warnings(&circuit));
        let mut named =
            circuit.lifted.remarks.warnings.iter().filter(|found| found.message().contains(warning));
        assert!(named.all(|found| found.place().is_some_and(|place| place.line > 2)));
    }
    for same in [
        "B1 out 0 V=V(in)**2+abs(V(in))**0.5+2**V(in)",
        "A1 [in] [~out] g\n.model g d_and",
        ".param k={a**3} a=2\nR1 in out {k}",
    ] {
        assert_eq!(warnings(&lift(&block("", same), &Options::default()).unwrap()), "");
    }
}

#[test]
fn the_flag_overrides_what_the_text_shows() {
    let text = block("PSpice", "E1 out 0 VALUE={V(in)**3}");
    let circuit =
        lift(&text, &Options { dialect: Some(InputDialect::Ltspice), ..Options::default() }).unwrap();
    assert_eq!((outputs(&circuit, -2.0)[0].round(), circuit.lifted.remarks.notes.len()), (-8.0, 0));
    let notes = lift(&text, &Options::default()).unwrap().lifted.remarks.notes;
    assert!(notes.first().unwrap().contains("as PSpice reads it, going by line 1"), "{notes:?}");
}

#[test]
fn each_file_has_its_own_dialect_or_else_its_includers() {
    let part = |name: &str| format!(".subckt {name} a y\nE1 y 0 VALUE={{V(a)**3}}\n.ends");
    let top = format!(
        "{}.inc plain.lib\n.inc maker.pspice.lib",
        block("LTspice", "X1 in a plain\nX2 in b other\nB1 out 0 V=V(a)+2*V(b)")
    );
    let folder =
        folder_with(&[("top", &top), ("plain.lib", &part("plain")), ("maker.pspice.lib", &part("other"))]);
    let circuit =
        Netlist::read(&folder.path().join("top"), &Options::default()).unwrap().circuit("block").unwrap();
    assert_eq!(outputs(&circuit, -2.0)[0].round(), 8.0);
}

#[test]
fn what_ngspice_cannot_be_given_is_refused_at_its_line() {
    let nested = format!("B1 out 0 V={}V(in){}", "int(".repeat(40), ")".repeat(40));
    for (title, cards, message) in [
        ("", "M1 in in out 0 n\n.model n nmos level=28", "no nmos model like level 28"),
        ("HSPICE", "M1 in in out 0 n\n.model n nmos level=6", "like HSPICE's level 6"),
        ("", "D1 in out a\n.model a ako:b\n.model b ako:a", "is a kind of"),
        ("", "R1 in 0 1\nC1 in out 4.7\u{fffd}F", "garbled a micro sign"),
        ("", &nested, "grows past"),
    ] {
        let error = lift(&block(title, cards), &Options::default()).unwrap_err();
        assert!(error.message().contains(message) && error.place().is_some(), "{error}");
    }
}

#[test]
fn a_draw_is_the_same_in_every_run_and_block_but_differs_between_the_blocks_parts() {
    let text = block("", "X1 in out leg\nX2 out 0 leg") + ".subckt leg a b\nR1 a b {agauss(1k,150,3)}\n.ends";
    let drawn =
        |draw| outputs(&lift(&text, &Options { mismatch: Some(draw), ..Options::default() }).unwrap(), 2.0);
    let all: Vec<_> = (1..=20).map(drawn).collect();
    assert!(all.iter().all(|[one, twin]| (one - twin).abs() < 1e-9) && all[0] == drawn(1));
    // Two independent errors of 5 % each move the middle by 3.5 %.
    let spread = (all.iter().map(|found| (found[0] - 1.0).powi(2)).sum::<f64>() / 20.0).sqrt();
    assert!((0.02..0.055).contains(&spread), "{spread}");
}
