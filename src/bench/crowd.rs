//! A bench many times over in one deck, as a large design would hold its block.

use std::fmt::Write;

use super::Bench;
use crate::common::units::{literal, round_to};

impl Bench {
    /// `count` copies on one set of voltage sources, for at most `steps` time steps. None unless it is a transient.
    pub fn crowded(&self, count: usize, steps: usize) -> Option<Self> {
        let joined = self.cards.replace("\n+", "\0");
        let (mut shared, mut top) = (vec!["0"], Vec::new());
        let mut own: Vec<&str> = joined.lines().filter(|card| !card.starts_with(".save")).collect();
        let times = own.extract_if(.., |card| card.starts_with(".tran ")).next()?.split(' ').skip(1);
        let [step, stop] = times.take(2).map(|word| word.parse().ok()).collect::<Option<Vec<f64>>>()?[..]
        else {
            return None;
        };
        // A source that stands on a shared node makes its other node shared too.
        while let Some((at, node)) = own.iter().enumerate().find_map(|(at, card)| {
            let mut nodes = card.strip_prefix('v')?.split(' ').skip(1);
            let (node, base) = (nodes.next()?, nodes.next()?);
            shared.contains(&base).then_some((at, node))
        }) {
            top.push(own.remove(at));
            shared.push(node);
        }
        top.extend(own.extract_if(.., |card| card.starts_with('.') && !card.starts_with(".ic")));
        let mut cards = format!(
            ".global {}\n{}\n.subckt mm_copy mm_unused\n{}\n.ends\n.save v({})\n",
            shared[1..].join(" "),
            top.join("\n"),
            own.join("\n"),
            shared.get(1)?
        );
        for copy in 0..count {
            let _ = writeln!(cards, "xmm_{copy} 0 mm_copy");
        }
        let _ = writeln!(
            cards,
            ".tran {} {}",
            literal(step),
            literal(round_to(stop.min(steps as f64 * step), 6))
        );
        Some(Self { steps: Some(steps), ..Self::new(&self.name, cards.replace('\0', "\n+")) }.accounted())
    }

    /// The same, with the simulator's account of its work among its readings.
    pub fn accounted(&self) -> Self {
        Self { cards: format!("{}\n.options acct\n", self.cards), ..self.clone() }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn copies_share_their_sources_and_keep_their_own_loops() {
        let cards = "vin a c pwl(\n+ 0 1)\nvc c 0 1\nvf o n 0\nx a n o amp\n.save v(o)\n.tran 1e-9 1e-3";
        let crowd = Bench::new("", cards.to_owned()).crowded(2, 500).unwrap().cards;
        assert_eq!(
            crowd,
            ".global c a\nvc c 0 1\nvin a c pwl(\n+ 0 1)\n.subckt mm_copy mm_unused\nvf o n 0\nx a n o amp\n.ends\n\
             .save v(c)\nxmm_0 0 mm_copy\nxmm_1 0 mm_copy\n.tran 1e-9 5e-7\n\n.options acct\n"
        );
        assert!(Bench::new("", "vc c 0 1\n.op".to_owned()).crowded(2, 500).is_none());
    }
}
