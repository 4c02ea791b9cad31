//! An op amp whose pins do as they did in a user's deck. A loop around it keeps it there.

use super::rig::{Application, Rig};
use crate::bench::{Draw, Role, Seen};
use crate::common::units::literal as n;
use crate::kinds::opamp::{Fixture, Part};

pub fn replay(part: &Part, seen: &Seen) -> Option<Application> {
    let [plus, minus, out] = [Role::InPlus, Role::InMinus, Role::Out].map(|role| part.harness.pin(role));
    let (plus, minus, out) = (&seen.volts[plus?], &seen.volts[minus?], out?);
    let (mut rig, feedback) = (Rig::new(part, &mut Draw::new(0, Seen::NAME)), part.loading.feedback);
    rig.load = Fixture { feedback, capacitance: part.loading.least, ..Fixture::default() };
    rig.ohms = 2.0 * part.heaviest_ohms();
    let rest = seen.wave(|k| minus[k] - feedback * seen.volts[out][k]);
    rig.add(format!("vmm_p mm_plus 0 {}", seen.wave(|k| plus[k]).source()));
    rig.add(format!("emm_f mm_minus mm_in mm_o 0 {}\nvmm_in mm_in 0 {}", n(feedback), rest.source()));
    let far = seen.far_end(out, rig.ohms, 0.0);
    rig.add(format!("rmm_far mm_o mm_far {}\nvmm_far mm_far 0 {}", n(rig.ohms), far.source()));
    Some(rig.finish(Seen::NAME, Seen::WHAT.to_owned(), seen.stop(), Seen::STEPS))
}
