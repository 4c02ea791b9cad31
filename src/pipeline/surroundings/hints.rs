//! The roles of an amplifier's pins, where their names or the deck's own feedback show them.
//!
//! These need no sweep of the block in open loop, which a vendor's macromodel can take minutes over.

use super::influence::{SAME_LEVEL, Supply};
use super::usage::Usage;
use crate::bench::Role;

/// An input takes at most this share of the output's current.
const INPUT_CURRENT: f64 = 0.1;
const SIGNALS: [Role; 3] = [Role::InPlus, Role::InMinus, Role::Out];

/// Two pins that feedback holds together and that take little current, and the output.
fn closed_loop(pins: &[Usage], signals: [usize; 3], supply: &Supply) -> Option<[usize; 3]> {
    let mut by_current = signals;
    by_current.sort_by(|&a, &b| pins[a].peak_amperes.total_cmp(&pins[b].peak_amperes));
    let [one, other, out] = by_current.map(|pin| &pins[pin]);
    let is_near = |a: f64, b: f64| (a - b).abs() <= SAME_LEVEL * supply.span();
    let are_held = is_near(one.level, other.level) && is_near(one.swing, other.swing);
    (are_held && other.peak_amperes < INPUT_CURRENT * out.peak_amperes).then_some(by_current)
}

/// Each likely set of roles, for a block whose pins are its rails and three more. `named` has the roles that the pins' names
/// stand for.
pub fn hints(pins: &[Usage], named: &[Option<Role>], is_grounded: bool) -> Vec<Vec<Role>> {
    let supply = Supply::of(pins, is_grounded);
    let others: Vec<_> = (0..pins.len()).filter(|&pin| !supply.carries(pin)).collect();
    let (&[a, b, c], true) = (&others[..], supply.span() > 0.0) else { return Vec::new() };
    let by_name = SIGNALS.map(|role| others.iter().copied().find(|&pin| named[pin] == Some(role)));
    let orders = match (by_name, closed_loop(pins, [a, b, c], &supply)) {
        ([Some(plus), Some(minus), Some(out)], _) => vec![[plus, minus, out]],
        (_, Some([one, other, out])) => vec![[one, other, out], [other, one, out]],
        _ => Vec::new(),
    };
    let roles = |order: [usize; 3]| {
        let role = |pin: usize| order.iter().position(|&own| own == pin).map(|at| SIGNALS[at]);
        (0..pins.len()).map(|pin| role(pin).unwrap_or(Role::Volts(supply.rounded(pins[pin].level)))).collect()
    };
    orders.into_iter().map(roles).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The words of each hint, for an output, two rails, and two pins at these levels.
    fn words(levels: [f64; 2], named: [Option<Role>; 5]) -> Vec<String> {
        let pin = |level: f64, swing: f64, amperes: f64| Usage {
            level,
            swing,
            range: (level - swing / 2.0, level + swing / 2.0),
            has_two_levels: false,
            amperes: Some(amperes),
            current_swing: 0.0,
            peak_amperes: amperes.abs(),
        };
        let pins = [
            pin(2.0, 1.0, 1e-4),
            pin(5.0, 0.0, 1e-3),
            pin(0.0, 0.0, -1e-3),
            pin(levels[0], 0.1, 0.0),
            pin(levels[1], 0.1, 1e-9),
        ];
        let listed = |roles: Vec<Role>| roles.iter().map(Role::to_string).collect::<Vec<_>>().join(",");
        hints(&pins, &named, false).into_iter().map(listed).collect()
    }

    #[test]
    fn feedback_shows_the_inputs_and_names_show_which_is_which() {
        assert_eq!(words([1.0, 1.001], [None; 5]), ["out,5,0,in+,in-", "out,5,0,in-,in+"]);
        assert_eq!(words([1.0, 3.0], [None; 5]), [""; 0]);
        let named = [Some(Role::Out), None, None, Some(Role::InMinus), Some(Role::InPlus)];
        assert_eq!(words([1.0, 3.0], named), ["out,5,0,in-,in+"]);
    }
}
