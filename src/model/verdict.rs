//! One word for how good a model is, and the reason for it.

use super::{CheckResult, Evidence, Score};
use crate::block::Kind;
use crate::common::units::round_to;

/// For a good and for a fair model: the worst rms error in per cent, and a response's in decibels and degrees.
const LIMITS: [[f64; 3]; 2] = [[2.0, 1.0, 10.0], [5.0, 3.0, 30.0]];
const GRADES: [&str; 3] = ["good", "fair", "poor"];
/// A black box is allowed this share of the rms: its records are like noise, whose swing is large beside its rms.
const BLACK_BOX_SHARE: f64 = 0.5;

impl Evidence {
    /// Good, fair, poor or unknown, by the worst check.
    pub fn verdict(&self, kind: Kind) -> (&'static str, String) {
        let share = if kind == Kind::System { BLACK_BOX_SHARE } else { 1.0 };
        let rank = |errors: [f64; 3]| {
            LIMITS
                .iter()
                .filter(|limits| errors.iter().zip(*limits).any(|(error, limit)| error > limit))
                .count()
        };
        let response = |check: &CheckResult| match check.score {
            Score::Response { decibels, degrees } => {
                let reason = format!("the response is off by {}, on \"{}\"", check.score.text(), check.name);
                Some((rank([0.0, decibels, degrees]), reason))
            }
            _ => None,
        };
        let waveform = self.worst().map(|(name, error)| {
            let reason = match error.is_infinite() {
                true => format!("the model did not converge on \"{name}\""),
                false => format!("the worst error is {} % rms, on \"{name}\"", round_to(error.max(0.001), 2)),
            };
            (rank([error / share, 0.0, 0.0]), reason)
        });
        let unchecked = match self.checks.iter().filter(|check| check.score == Score::CircuitFailed).count() {
            0 => String::new(),
            count => format!("; the circuit did not converge on {count} bench(es)"),
        };
        // Of equal grades the last is taken, which is the waveforms'.
        match self.checks.iter().filter_map(response).chain(waveform).max_by_key(|found| found.0) {
            Some((rank, reason)) => (GRADES[rank], reason + &unchecked),
            None => ("unknown", format!("it was not verified{unchecked}")),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn verdict(scores: &[Score]) -> String {
        let check =
            |(k, &score)| CheckResult { name: format!("bench {k}"), description: String::new(), score };
        let evidence =
            Evidence { checks: scores.iter().enumerate().map(check).collect(), ..Evidence::default() };
        let (grade, reason) = evidence.verdict(Kind::Opamp);
        format!("{grade}; {reason}")
    }

    #[test]
    fn the_worst_check_of_any_kind_decides() {
        let (wave, response) = (
            |rms| Score::Waveform { rms, peak: 9.0 },
            |decibels, degrees| Score::Response { decibels, degrees },
        );
        assert_eq!(
            verdict(&[wave(2.0), response(1.0, 10.0)]),
            "good; the worst error is 2 % rms, on \"bench 0\""
        );
        assert_eq!(
            verdict(&[wave(0.1), response(6.0, 1.0)]),
            "poor; the response is off by 6 dB, 1 deg, on \"bench 1\""
        );
        assert!(verdict(&[response(0.1, 20.0)]).starts_with("fair"));
        assert!(verdict(&[wave(0.1), Score::ModelFailed]).starts_with("poor; the model did not converge"));
        assert!(verdict(&[wave(0.1), Score::CircuitFailed]).ends_with("did not converge on 1 bench(es)"));
        assert_eq!(verdict(&[]), "unknown; it was not verified");
    }
}
