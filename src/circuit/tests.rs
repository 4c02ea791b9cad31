//! Netlists in, and their expanded cards out.

use super::{Demands, Flat, Rules};
use crate::common::testing::folder_with;
use crate::netlist::{Netlist, Options};

/// `cards` after a title.
pub fn netlist(cards: &str) -> Netlist {
    let folder = folder_with(&[("deck.cir", &format!("test\n{cards}\n.end\n"))]);
    Netlist::read(&folder.path().join("deck.cir"), &Options::default()).unwrap()
}

fn expanded_by(cards: &str, rules: &Rules, demands: &Demands) -> String {
    let flat = Flat::of_deck(&netlist(cards), rules, demands).unwrap();
    let frozen: String =
        flat.frozen.iter().map(|(name, value)| format!("frozen: {name}={value}\n")).collect();
    flat.text_of(&flat.devices) + &frozen
}

fn expanded(cards: &str) -> String {
    expanded_by(cards, &Rules { version: 39, ..Rules::default() }, &Demands::default())
}

#[test]
fn parameters_functions_and_conditions_are_evaluated() {
    insta::assert_snapshot!(expanded(
        ".func twice(x) {2*x}\n.subckt leg a b r=1k n=1\n.param half={r/2}\n.if (n>1)\nr1 a m {half}\nr2 m b half\n\
         .elseif (n==1)\nr1 a b 'twice(r)'\n.else\nc1 a b 1p\n.endif\n.ends\n\
         .subckt pair a r=3k\nx1 a gnd leg r={r+1k} n=2\nx2 a 0 leg\nx3 a 0 leg n=0\n.ends\nx1 top pair"
    ));
}

#[test]
fn the_decks_own_parameters_stay_live_except_in_a_transistor() {
    insta::assert_snapshot!(expanded(
        ".param load=2k width=3u idle=1\n.model n nmos\n.subckt stage i o\nr1 o 0 {load*2}\nm1 o i 0 0 n w={width} l=1u\n.ends\nx1 a b stage"
    ));
}

#[test]
fn sources_and_formulas_get_whole_names() {
    insta::assert_snapshot!(expanded(
        ".global vdd\n.subckt part a k=2\nv1 a m sin(0 {k} 1k)\nb1 o 0 v=k*v(m,vdd)**2+i(v1)\nf1 o 0 v1 k\n\
         e1 p 0 poly(1) m 0 0 {k+1}\nl1 a 0 1u\nl2 p 0 1u\nk1 l1 l2 0.9\nr1 o 0 r={k*1k*(1+v(o))}\n.ic v(m)={k}\n\
         a1 [m] [d] bridge\n.model bridge adc_bridge(in_low={k/4})\n.ends\nx1 top part k=3"
    ));
}

#[test]
fn a_behavioural_card_takes_ngspices_own_names_before_a_parameters() {
    let text = expanded(
        ".param time=2\n.param twice={2*time}\n.subckt part a hertz=1k e=5\n.param farads={1/hertz}\n\
         c1 a 0 {1/hertz}\nc2 a 0 {farads}\nr1 a 0 {e}\nr2 a 0 {twice}\nb1 b 0 v=e*time\nv1 c 0 {time}\n.ends\nx1 top part",
    );
    for card in ["c1 top 0 {(1/hertz)}", "c2 top 0 0.001", "r1 top 0 5", "v={(e*time)}", "x1.c 0 2"] {
        assert!(text.contains(card), "{card} is not in:\n{text}");
    }
}

#[test]
fn what_is_random_swept_or_unknown_keeps_its_instance() {
    let cards = ".param off=0 swept=1\n.subckt drawn a k=1\nr1 a 0 {k*agauss(1,0.1,1)}\n.ends\n\
                 .subckt quiet a\nr1 a 0 {1+off*agauss(0,1,1)/2}\n.ends\n.subckt follows a\nr1 a 0 {swept}\n.ends\n\
                 .subckt odd a\ne1 a 0 laplace {v(a)} {1/s}\n.ends\n\
                 .subckt all a\nx1 a drawn k={1+1}\nx2 a quiet\nx3 a follows\nx4 a odd\n.ends\nx1 top all";
    let demands = Demands { altered: ["swept".to_owned()].into(), ..Demands::default() };
    insta::assert_snapshot!(expanded_by(cards, &Rules::default(), &demands));
}

#[test]
fn a_bin_is_chosen_as_each_version_and_mode_does() {
    let cards = ".option scale=1u\n.subckt fet d w=1 l=1 nf=1\nm0 d d 0 0 n w={w} l={l} nf={nf}\n\
                 .model n.1 nmos level=54 lmin=0.1u lmax=9u wmin=0.1u wmax=2u vth0=1\n\
                 .model n.2 nmos level=54 lmin=0.1u lmax=9u wmin=2u wmax=9u vth0=2\n.ends\n\
                 x1 a fet w=2 l=1\nx2 a fet w=4 l=1 nf=4";
    let thresholds = |version: u32, mode: &str| {
        let rules = Rules { version, mode: mode.to_owned(), ..Rules::default() };
        let flat = Flat::of_deck(&netlist(cards), &rules, &Demands::default()).unwrap();
        flat.devices
            .iter()
            .map(|device| flat.model(device.model().unwrap()).get("vth0").unwrap())
            .collect::<Vec<_>>()
    };
    assert_eq!(
        [thresholds(39, ""), thresholds(46, ""), thresholds(39, "hsa")],
        [[1.0, 2.0], [2.0, 2.0], [2.0, 1.0]]
    );
}

#[test]
fn a_suffix_means_what_it_does_in_that_version() {
    let value = |word: &str, version: u32| super::number(word, &Rules { version, ..Rules::default() });
    assert_eq!(
        [value("2a", 39), value("2A", 40), value("2MEG", 39), value("2MHz", 39)],
        [2.0, 2e-18, 2e6, 2e-3].map(Some)
    );
    assert_eq!([value("inf", 39), value("2*3", 39), value("x", 39)], [None; 3]);
}

#[test]
fn a_dozen_elements_may_be_nested_deep() {
    let levels: String = (0..200).map(|k| format!(".subckt s{} a\nx1 a s{k}\n.ends\n", k + 1)).collect();
    let cards = format!(".subckt s0 a\nr1 a 0 1\n.ends\n{levels}x1 top s200");
    assert_eq!(expanded(&cards), format!("r.{}r1 top 0 1\n", "x1.".repeat(201)));
    assert_eq!(netlist(&cards).deck().unwrap().instances.len(), 201);
}
