//! Fits of real BSIM devices: what they guarantee at any bias, and which devices share one.

use std::sync::LazyLock;

use proptest::prelude::*;

use super::{MODELS, deck, flat, lab, ngspice, simulated};
use crate::common::testing::seeded;
use crate::methods::device::{Instance, Mosfet};
use crate::reduce::transistors::Fitted;
use crate::reduce::{Conditions, Fits, MODULE, Pass, Reliance, Survey, reduce};
use crate::solve::real::Dual;

const SUPPLY: f64 = 1.8;
/// An inverter of two fingers' sizes, and a mirror that rests.
const CIRCUIT: &str = "vdd vdd 0 1.8\nvi i 0 pulse(0 1.8 1n 1n 1n 3n 8n)\ncl o 0 20f\nib vdd b 20u\nrl vdd m 30k\n\
                       m1 o i 0 0 n w=1u l=0.2u ad=0.3p as=0.3p\nm2 o i vdd vdd p w=2u l=0.2u\n\
                       m3 b b 0 0 n w=2u l=0.2u nf=2 ad=0.3p as=0.6p\nm4 m b 0 0 n w=1u l=0.2u m=2\n";

static FITS: LazyLock<Fits> = LazyLock::new(|| {
    let ngspice = ngspice();
    let flat = flat(&format!("{MODELS}{CIRCUIT}"), "", &ngspice);
    let run = simulated(&ngspice, deck(&flat, ".tran 0.05n 16n"));
    let kinds = Survey::of_all(&flat).fit(SUPPLY, &[run], &lab(&ngspice, 1.0)).unwrap();
    Fits { module: MODULE.to_owned(), loading: String::new(), kinds, start: [("b".to_owned(), 0.6)].into() }
});

/// The channel's current, and the charges of gate, drain and source, with slopes against one terminal.
fn response(fitted: &Fitted, bias: [f64; 3], moved: usize) -> [Dual; 4] {
    let numbers: Vec<Dual> = fitted.mosfet.parameters().map(|own| own.1.into()).collect();
    let junction = fitted.instances.values().next().unwrap().junctions[0].of();
    let own = Mosfet::of(&numbers)
        .at(&Instance { fingers: 1.0.into(), junctions: [junction; 2] }, Dual::along(bias, moved));
    [own.channel, own.charges[0], own.charges[1], own.charges[2]]
}

#[test]
fn fingers_and_junctions_share_a_fit_that_is_close_everywhere_and_closer_in_use() {
    let counts: Vec<_> = FITS.kinds.values().map(|own| own.instances.len()).collect();
    assert_eq!(counts, [3, 1], "{:?}", FITS.kinds.keys());
    for own in FITS.kinds.values() {
        assert!(own.in_use[0] < 0.004 && own.elsewhere[0] < 0.04 && own.elsewhere[1] < 0.03, "{own:?}");
    }
}

#[test]
fn the_pass_puts_each_fit_in_place_and_keeps_a_named_device() {
    let ngspice = ngspice();
    let conditions = Conditions { fits: Some(FITS.clone()), ..Conditions::default() };
    let flat = flat(&format!("{MODELS}{CIRCUIT}"), "m2", &ngspice);
    let found = reduce(flat, &conditions, &[(Pass::Transistors, None)].into(), &lab(&ngspice, 1.0)).unwrap();
    let described = |device: &crate::circuit::Device| {
        let own = device.modelled()?;
        Some(format!(
            "{} {:?} {}",
            device.name,
            own.settings.get("fingers").map(|count| count * 2.0),
            own.copies
        ))
    };
    let all: Vec<_> = found.flat.devices.iter().filter_map(described).collect();
    assert_eq!(all, ["nm1 Some(2.0) 1", "m2 None 1", "nm3 Some(4.0) 1", "nm4 Some(2.0) 2"]);
    assert!(found.flat.additions.concat().ends_with(".nodeset v(b)=0.6\n"));
    assert!(
        [Reliance::Temperature, Reliance::OperatingPoint].iter().all(|own| found.reliances.contains(own))
    );
}

proptest! {
    #![proptest_config(seeded(3000))]

    #[test]
    fn a_fit_is_safe_out_to_three_times_the_supply(bias in proptest::array::uniform3(-3.0 * SUPPLY..3.0 * SUPPLY)) {
        let [gate, drain, source] = bias;
        for fitted in FITS.kinds.values() {
            let [by_gate, by_drain, by_source] = [0, 1, 2].map(|moved| response(fitted, bias, moved));
            let (own, turned) = (by_gate.map(|part| part.value), response(fitted, [gate, source, drain], 0));
            let is_near = |a: f64, b: f64| (a - b).abs() <= 1e-9 * a.abs().max(b.abs());
            // Symmetric in source and drain, and no current at no voltage.
            prop_assert!(is_near(own[0], -turned[0].value) && is_near(own[1], turned[1].value) && is_near(own[2], turned[3].value));
            prop_assert_eq!(response(fitted, [gate, drain, drain], 0)[0].value, 0.0);
            // Bounded, passive and monotone.
            let direction = (drain - source).signum();
            prop_assert!(own[0].abs() < 0.2 && own[0] * direction >= 0.0);
            prop_assert!(by_gate[0].slope * direction >= 0.0 && by_drain[0].slope >= 0.0 && by_source[0].slope <= 0.0);
            // Each terminal's own capacitance is positive.
            prop_assert!(by_gate[1].slope > 0.0 && by_drain[2].slope > 0.0 && by_source[3].slope > 0.0);
            // Smooth: no slope jumps, not even where the channel turns round.
            let [below, above] = [-1e-7, 1e-7].map(|step| response(fitted, [gate, source + step, source], 1));
            for (below, above) in below.iter().zip(above) {
                prop_assert!((below.slope - above.slope).abs() <= 1e-3 * below.slope.abs() + 1e-21);
            }
        }
    }
}
