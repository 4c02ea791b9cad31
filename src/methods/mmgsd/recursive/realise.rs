//! The published models as a network, with `δ` read as `d/dt` (eq. 21 and 22).

use super::{LocalModel, Models, rescaled};
use crate::solve::table::Table;
use crate::solve::{Mix, Network, Node, ONE};

/// A simulator cannot step a coefficient: it changes over this share of the input's range.
const BLEND: f64 = 0.005;
/// How hard a state is pushed back, for each unit that the output is beyond its bounds.
const RESTRAINT: f64 = 20.0;

impl Models {
    /// Add the states of the observer form, scheduled on the first of the signals `inputs`, and
    /// return the output's name. Local models need not be stable, so the output is held near
    /// `bounds`.
    pub fn realise(&self, network: &mut Network, inputs: &[&str], bounds: (f64, f64)) -> String {
        let order = self.models[0].denominator.len();
        let state = |k: usize| format!("state{}", k + 1);
        let reach = bounds.1 - bounds.0;
        let table = Table::new([
            (bounds.0 - reach, -reach),
            (bounds.0, 0.0),
            (bounds.1, 0.0),
            (bounds.1 + reach, reach),
        ]);
        network.add("beyond", Node::Map { of: state(0), table });
        for k in 0..order {
            let mut rate = Mix::from([("beyond".to_owned(), -RESTRAINT)]);
            rate.extend((k + 1 < order).then(|| (state(k + 1), 1.0)));
            let mut schedule = |name: String, source: &str, coefficient: &dyn Fn(&LocalModel) -> f64| {
                network
                    .add(&name, Node::Map { of: inputs[0].to_owned(), table: self.staircase(coefficient) });
                let term = if source == ONE { name.clone() } else { format!("{name}_term") };
                if source != ONE {
                    network.add(&term, Node::Product(name, source.to_owned()));
                }
                rate.insert(term, 1.0);
            };
            schedule(format!("a{}", k + 1), &state(0), &|model| {
                -rescaled(&model.denominator, self.period)[k]
            });
            for (index, input) in inputs.iter().enumerate() {
                schedule(format!("b{}_{}", index + 1, k + 1), input, &|model| {
                    rescaled(&model.numerators[index], self.period)[k]
                });
            }
            if k + 1 == order {
                schedule("offset".to_owned(), ONE, &|model| model.offset * self.period.powi(order as i32));
            }
            network.add(&state(k), Node::State { time_constant: self.period, rate });
        }
        state(0)
    }

    fn staircase(&self, coefficient: &dyn Fn(&LocalModel) -> f64) -> Table {
        let blend = BLEND * (self.range.1 - self.range.0);
        let edges: Vec<f64> =
            [self.range.0].into_iter().chain(self.thresholds.iter().copied()).chain([self.range.1]).collect();
        let treads = edges.windows(2).zip(&self.models);
        Table::new(treads.flat_map(|(edge, model)| {
            [(edge[0] + blend, coefficient(model)), (edge[1] - blend, coefficient(model))]
        }))
    }
}
