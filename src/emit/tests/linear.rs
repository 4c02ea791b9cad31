//! A network of linear elements.

use super::*;
use crate::methods::rational::Form;
use crate::model::Body;

/// With ports of unlike resistance, a reference pin that is not ground, and a mismatched load.
#[test]
fn the_simulated_dialects_of_a_network_agree_with_its_s_parameters() {
    let mut model = fixture("lowpass");
    let Body::Linear(linear) = &mut model.body else { panic!("it is a network") };
    linear.form = Form::Network { ohms: vec![50.0, 200.0] };
    let [_, _, through, back] = linear.response.at(std::f64::consts::TAU * 9e7)[..] else {
        panic!("it has two ports")
    };
    // A source of 2 V sends a wave of 1 V, and 600 ohms reflect half of what comes out.
    let wanted = 2.0 * through * 1.5 / (1.0 - 0.5 * back);
    let cards = "vr ref 0 dc 3 ac 5\nvs s ref ac 2\nrs s in 50\nx1 in o ref lowpass\nrl o ref 600\neo out 0 o ref 1\n.ac lin 1 9e7 9e7";
    for dialect in SIMULATED {
        assert!((simulate(&model, dialect, cards).y[0] - wanted.re).abs() < 1e-6, "{dialect}");
    }
    analyse_vhdl(&model);
    let is_linear = |line: &str| {
        line.is_empty() || line.starts_with(['*', '.', 'R', 'C', 'G']) && !line.contains("VALUE")
    };
    assert!(
        [Dialect::Ngspice, Dialect::Ltspice, Dialect::Pspice]
            .iter()
            .all(|&own| text(&model, own).lines().all(is_linear))
    );
}
