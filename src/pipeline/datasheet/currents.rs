//! How the supply current and the inputs' bias drift, which the outputs do not show.

use super::trial::Trial;
use crate::bench::{Harness, Lab, Role};
use crate::common::error::Result;
use crate::pipeline::Block;
use crate::pipeline::ranges::Ranges;
use crate::pipeline::verify::SpiceLab;
use crate::solve::drift::EXCESS;
use crate::solve::table::Table;
use crate::solve::{Element, Network, Node, Part, mix};

/// A current may be off by this share of itself, and by these amperes.
const WITHIN: (f64, f64) = (0.04, 5e-11);
const POWERED: &str = "by_power";

/// `network` has the bases. What is added fades with the supply, so that a model with none gives no current.
pub fn drifting<B: Block>(trial: &Trial, mut network: Network, ranges: &Ranges<B>) -> Result<Network> {
    let (frame, pins, model) = (&trial.sheet.frame, &trial.job.pins, trial.lab(&network)?);
    let mut changes = vec![Vec::new(); pins.len()];
    for point in &ranges.grid {
        let Some(sheet) = point.block.datasheet() else { continue };
        let run = |lab: &SpiceLab| {
            Ok::<_, crate::common::error::Error>(
                lab.run("training", std::slice::from_ref(&sheet.rest))?.remove(0).ok(),
            )
        };
        let Some((circuit, model)) = run(&point.searcher.lab)?.zip(run(&model.at(point.at.1))?) else {
            continue;
        };
        for (pin, all) in changes.iter_mut().enumerate() {
            let [wanted, found] = [&circuit, &model].map(|run| run.value(&Harness::source_current(pin)).ok());
            all.extend(
                wanted
                    .zip(found)
                    .map(|(wanted, found)| (point.at, found - wanted, WITHIN.0 * wanted.abs() + WITHIN.1)),
            );
        }
    }
    let (bases, harness) = (ranges.bases(frame), trial.job.harness());
    for (pin, points) in changes.iter().enumerate() {
        let is_input = pins[pin].role.is_signal() && !pins[pin].role.is_output();
        let amperes = bases.fitted(points);
        let size = amperes.values().fold(0.0, |most: f64, gain| most.max(gain.abs()));
        if size == 0.0 || !is_input && Some(pin) != frame.rails[1] {
            continue;
        }
        let [change, mut drawn] = ["change", "drawn"].map(|part| format!("pin{}_{part}", pin + 1));
        network
            .add(&change, Node::Mix(mix(amperes.iter().map(|(basis, gain)| (basis.as_str(), gain / size)))));
        if harness.span() > 0.0 {
            let ramp = [(-harness.span(), 0.0), ((0.9 * harness.lowest - 1.0) * harness.span(), 1.0)];
            network.add_first(POWERED, Node::Map { of: EXCESS.to_owned(), table: Table::new(ramp).held() });
            network.product(&drawn, POWERED, &change);
        } else {
            drawn = change;
        }
        let is_bias = [Role::InPlus, Role::InMinus].contains(&pins[pin].role);
        let name = format!("pin{}_{}", pin + 1, if is_bias { "drift_bias" } else { "drift" });
        network.connect_as(
            is_bias.then_some(Part::InputBias),
            &name,
            [Some(pin), frame.rails[0]],
            Element::Current(mix([(drawn.as_str(), size)])),
        );
    }
    Ok(network)
}
