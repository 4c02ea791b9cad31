//! The few curves of the supply and the temperature that every drift is a sum of.

use crate::common::trace::bounds;
use crate::solve::least_squares::NormalEquations;
use crate::solve::table::Table;
use crate::solve::{Mix, Network, Node, Sense, mix};

/// The supply less the nominal one.
pub const EXCESS: &str = "by_excess";
const CELSIUS: &str = "by_celsius";
const BOTH: &str = "by_both";
/// Each curve goes on for this share of its reach beyond a range, and is flat from there. So no gain changes its sign.
const BEYOND: f64 = 0.15;
/// Where a square has its corners, as shares of its reach. It is flat between the first, and so leaves small signals alone.
const CORNERS: [f64; 4] = [0.1, 0.4, 0.7, 1.0];

/// A quantity that a model follows.
#[derive(Debug, Clone, Copy)]
pub struct Axis {
    pub nominal: f64,
    pub range: (f64, f64),
}

#[derive(Debug, Clone)]
pub struct Bases {
    /// Gives [`EXCESS`].
    pub sense: Sense,
    pub supply: Option<Axis>,
    pub temperature: Option<Axis>,
}

impl Axis {
    /// A line and a square, which are 0 at the nominal value and 1 in size at the farther end. `origin` is their argument's zero.
    fn tables(self, origin: f64) -> [Table; 2] {
        let (low, high) = (self.range.0 - self.nominal, self.range.1 - self.nominal);
        let reach = high.max(-low);
        let (low, high) = (low / reach - BEYOND, high / reach + BEYOND);
        let corners = CORNERS
            .iter()
            .rev()
            .map(|share| -share)
            .chain(CORNERS)
            .filter(|share| (low..high).contains(share));
        let shares = [low].into_iter().chain(corners).chain([high]);
        let placed = |share: f64| self.nominal - origin + share * reach;
        [
            Table::new([low, high].map(|share| (placed(share), share))).held(),
            Table::new(shares.map(|share| (placed(share), share * share - CORNERS[0] * CORNERS[0]))).held(),
        ]
    }
}

impl Bases {
    /// Each curve of one quantity: its name, its argument and its table.
    fn curves(&self) -> Vec<(&'static str, &'static str, Table)> {
        let of_supply =
            self.supply.map(|axis| (["by_supply", "by_supply2"], EXCESS, axis.tables(axis.nominal)));
        let of_heat = self.temperature.map(|axis| (["by_heat", "by_heat2"], CELSIUS, axis.tables(0.0)));
        let both = of_supply.into_iter().chain(of_heat);
        both.flat_map(|(names, of, tables)| {
            names.into_iter().zip(tables).map(move |(own, table)| (own, of, table))
        })
        .collect()
    }

    /// The lines come before their squares, and the product of the two lines last.
    pub fn names(&self) -> Vec<&'static str> {
        let both = self.supply.and(self.temperature).map(|_| BOTH);
        self.curves().into_iter().map(|curve| curve.0).chain(both).collect()
    }

    pub fn add_to(&self, network: &mut Network) {
        network.add_first(EXCESS, Node::Sense(self.sense.clone()));
        self.temperature
            .inspect(|axis| network.add_first(CELSIUS, Node::Temperature { nominal: axis.nominal }));
        for (own, of, table) in self.curves() {
            network.add_first(own, Node::Map { of: of.to_owned(), table });
        }
        if self.names().contains(&BOTH) {
            network.add_first(BOTH, Node::Product("by_supply".to_owned(), "by_heat".to_owned()));
        }
    }

    fn values(&self, (supply, celsius): (f64, f64)) -> Vec<f64> {
        let excess = supply - self.supply.map_or(0.0, |axis| axis.nominal);
        let at = |(_, of, table): (_, &str, Table)| table.at(if of == EXCESS { excess } else { celsius });
        let mut values: Vec<f64> = self.curves().into_iter().map(at).collect();
        values.extend((values.len() == 4).then(|| values[0] * values[2]));
        values
    }

    /// The least and the most that a sum of them gives, on any supply and at any temperature.
    pub fn bounds(&self, sum: &Mix) -> (f64, f64) {
        let along = |axis: Option<Axis>| {
            let (low, high) = axis.map_or((0.0, 0.0), |axis| axis.range);
            (-2..=10).map(move |k| low + f64::from(k) / 8.0 * (high - low))
        };
        let names = self.names();
        let value = |at| {
            self.values(at)
                .iter()
                .zip(&names)
                .map(|(value, name)| value * sum.get(*name).unwrap_or(&0.0))
                .sum::<f64>()
        };
        bounds(
            along(self.supply)
                .flat_map(|supply| along(self.temperature).map(move |celsius| (supply, celsius)))
                .map(value),
        )
    }

    /// The sum of fewest curves that gives each change within its tolerance, or else the nearest. Each point has its
    /// supply and temperature, its change from nominal, and its tolerance.
    pub fn fitted(&self, points: &[((f64, f64), f64, f64)]) -> Mix {
        let names = self.names();
        let mut equations = NormalEquations::new(names.len());
        points.iter().for_each(|&(at, change, within)| equations.add(1.0 / within, &self.values(at), change));
        let (gram, mut chosen) = (equations.gram(), Vec::new());
        let holds = |chosen: &[usize]| {
            let all = gram.solve(chosen);
            let value = |at| self.values(at).iter().zip(&all).map(|(a, b)| a * b).sum::<f64>();
            points.iter().all(|&(at, change, within)| (value(at) - change).abs() <= within)
        };
        while let Some(&next) = gram.ranked(&chosen, 0..names.len()).first().filter(|_| !holds(&chosen)) {
            chosen.push(next);
        }
        mix(names.into_iter().zip(gram.solve(&chosen).iter().copied()))
    }
}
