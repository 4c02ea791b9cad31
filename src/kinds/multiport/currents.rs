//! The current of each input and supply pin: a few terms, chosen by orthogonal least squares.
//!
//! Sweeps give the terms that hold at DC. What they leave of each transient's charge gives the capacitances.

use super::amplifier::Scales;
use super::ports::{EXCESS, Ports};
use super::record::Record;
use crate::common::trace::{median, swing};
use crate::common::units::round_to;
use crate::solve::ONE;
use crate::solve::experiment::Gather;
use crate::solve::graph::{Graph, Unit};
use crate::solve::least_squares::{Gram, NormalEquations};
use crate::solve::program::Program;

/// For a term that costs a simulator little, and for one that costs more: the share of the squared error that it must
/// leave at most, and the share of the whole within which none is added.
const CHEAP: (f64, f64) = (0.8, 1e-5);
const DEAR: (f64, f64) = (0.8, 1.5e-4);
const MOST_TERMS: usize = 14;
/// A row counts half when it is off by this many times the rms.
const OUTLYING: f64 = 4.0;
/// A current that changes by less than these is not worth a term, and not worth a product.
const SLIGHT_AMPERES: f64 = 3e-9;
const NOTABLE_AMPERES: f64 = 3e-8;
/// Nor is one that only the source of a held pin sees, if it is under this share of the supply's.
const NOTABLE_SHARE: f64 = 0.01;
/// A pin with less current than this is taken to have none.
pub const LEAST_AMPERES: f64 = 2e-11;
/// An amplifier's supply current may bend where its output gives these multiples of the idle current, and where its inputs
/// are at these shares of the way to each end of their range.
const LOAD_KNOTS: [f64; 7] = [0.0, -4.0, -1.0, -0.25, 0.25, 1.0, 4.0];
const LEVEL_KNOTS: [f64; 3] = [1e-3, 0.3, 0.6];
/// Clipping starves or floods an amplifier's inner stages, which its pins cannot tell. Such a row counts this much.
const CLIPPED: f64 = 0.02;
/// A current to ground is modelled if it reaches this share of the idle current.
const GROUND_SHARE: f64 = 0.05;

/// What a pin's current may follow.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Term {
    /// A constant, once the supply is up.
    Steady,
    /// The voltage of the port in this place, over the reference.
    Volts(usize),
    /// The current of an output, and the part of it that lies [`beyond`] a knot.
    Current(usize),
    Load(usize, f64),
    /// The part of an amplifier's common mode that lies beyond a knot.
    Level(f64),
    /// A signal of the graph, once the supply is up.
    Inner(&'static str),
    /// A capacitor to the port in this place, or to the reference.
    Capacitor(Option<usize>),
    /// A state's rate of change.
    Rate(&'static str),
}

impl Term {
    /// Whether it takes a product or a table.
    fn is_dear(self) -> bool {
        matches!(self, Self::Inner(_) | Self::Load(..) | Self::Level(_))
    }

    /// Whether another term costs nothing more once this one is there, since both become one table.
    fn brings(self, other: Self) -> bool {
        match (self, other) {
            (Self::Load(own, _), Self::Load(output, _) | Self::Current(output)) => own == output,
            (own, other) => matches!((own, other), (Self::Level(_), Self::Level(_))),
        }
    }
}

/// A pin's terms, each in amperes or farads.
pub type Terms = Vec<(Term, f64)>;

/// How far a value is beyond a knot, away from zero.
pub fn beyond(knot: f64, value: f64) -> f64 {
    if knot >= 0.0 { (value - knot).max(0.0) } else { (value - knot).min(0.0) }
}

/// A record, and the graph's values in it.
pub struct Replayed<'a> {
    pub record: &'a Record,
    pub values: Vec<Vec<f64>>,
}

pub struct Currents<'a> {
    ports: &'a Ports,
    graph: &'a Graph,
    amplifier: Option<&'a Scales>,
    pub runs: Vec<Replayed<'a>>,
}

/// A row's terms, its target and its weight.
type Row = (Vec<f64>, f64, f64);

fn gram(rows: &[Row], columns: usize) -> Gram {
    let mut equations = NormalEquations::new(columns);
    rows.iter().for_each(|(terms, target, weight)| equations.add(*weight, terms, *target));
    equations.gram()
}

/// The coefficients of the `first` few columns, and of the others that pay. Rows that are far off count less, since a graph
/// that switches a sample late says nothing of a pin.
fn chosen(
    mut rows: Vec<Row>,
    terms: &[Term],
    first: usize,
    is_sound: impl Fn(Term, f64) -> bool,
) -> Vec<(Term, f64)> {
    let mut found = Vec::new();
    for _ in 0..if rows.is_empty() { 0 } else { 2 } {
        let (gram, mut columns) = (gram(&rows, terms.len()), (0..first).collect::<Vec<_>>());
        let unsound = |columns: &[usize]| {
            let all = gram.solve(columns);
            columns.iter().rposition(|&k| !is_sound(terms[k], all[k]))
        };
        while let Some(at) = unsound(&columns) {
            columns.remove(at);
        }
        let misfit = |columns: &[usize]| gram.misfit(&gram.solve(columns));
        // What takes a product or a table comes last.
        for (may_be_dear, (worthwhile, enough)) in [(false, CHEAP), (true, DEAR)] {
            while columns.len() < MOST_TERMS && misfit(&columns) > enough * gram.squares {
                let open = (0..terms.len()).filter(|&k| may_be_dear || !terms[k].is_dear());
                let with = |k: usize| {
                    let added = (0..terms.len()).filter(|&other| other == k || terms[k].brings(terms[other]));
                    columns
                        .iter()
                        .copied()
                        .chain(added.filter(|other| !columns.contains(other)))
                        .collect::<Vec<_>>()
                };
                let sound = gram
                    .ranked(&columns, open)
                    .into_iter()
                    .map(with)
                    .filter(|wider| unsound(wider).is_none());
                match sound.min_by(|a, b| misfit(a).total_cmp(&misfit(b))) {
                    Some(wider) if misfit(&wider) < worthwhile * misfit(&columns) => columns = wider,
                    _ => break,
                }
            }
        }
        let all = gram.solve(&columns);
        found = columns.iter().map(|&k| (terms[k], all[k])).collect();
        let usual = OUTLYING * (misfit(&columns) / rows.len() as f64).sqrt() + 1e-30;
        for (row, target, weight) in &mut rows {
            let miss = *weight * (row.iter().zip(&all).map(|(a, b)| a * b).sum::<f64>() - *target);
            *weight /= 1.0 + (miss / usual).powi(2);
        }
    }
    found
}

/// A pin that gave energy as its voltage rose would run away behind a capacitor.
fn is_sound(own: usize, term: Term, gain: f64) -> bool {
    !(term == Term::Volts(own) || matches!(term, Term::Capacitor(_))) || gain > 0.0
}

impl<'a> Currents<'a> {
    /// `graph` has no twins.
    pub fn new(
        ports: &'a Ports,
        graph: &'a Graph,
        amplifier: Option<&'a Scales>,
        records: &'a [Record],
    ) -> Self {
        let program = Program::new(graph);
        let replayed = |record| {
            let mut gather = Gather { values: Some(Vec::new()), ..Gather::default() };
            Record::experiment(record, ports).cost(&program, &mut gather);
            Replayed { record, values: gather.values.unwrap_or_default() }
        };
        Self { ports, graph, amplifier, runs: records.iter().map(replayed).collect() }
    }

    /// The value of each of the graph's units where the first sweep starts.
    pub fn first_values(&self) -> Option<Vec<f64>> {
        self.runs.iter().find(|run| run.record.time.is_empty())?.values.first().cloned()
    }

    /// A term at a sample; of one that holds a charge, that charge.
    fn value(&self, Replayed { record, values }: &Replayed, own: usize, term: Term, k: usize) -> f64 {
        let unit = |name: &str| values[k][self.graph.position(name)];
        let awake = || if self.graph.has("power_good") { unit("power_good") } else { 1.0 };
        let output = |output: usize| record.amperes[self.ports.inputs.len() + output][k] / self.ports.amperes;
        match term {
            Term::Steady => awake(),
            Term::Volts(port) => {
                record.volts[port][k] + self.ports.all().nth(port).map_or(0.0, |port| port.rest)
            }
            Term::Current(index) => output(index),
            Term::Load(index, knot) => beyond(knot, output(index)),
            Term::Level(knot) => beyond(knot, unit("common")),
            Term::Inner(name) => awake() * unit(name),
            Term::Capacitor(other) => record.volts[own][k] - other.map_or(0.0, |port| record.volts[port][k]),
            Term::Rate(state) => unit(state),
        }
    }

    /// Whether a signal is a plain sum of the ports' voltages, which a pin can follow with no product.
    fn is_line_of_ports(&self, name: &str) -> bool {
        name == ONE
            || self.ports.all().any(|port| port.name == name)
            || match &self.graph.units[self.graph.position(name)].1 {
                Unit::Mix(terms) => terms.iter().all(|term| self.is_line_of_ports(term.0)),
                Unit::Map { of, shape } => shape.corners().is_empty() && self.is_line_of_ports(of),
                _ => false,
            }
    }

    /// The size of a port's current at each point of the sweeps.
    fn sizes(&self, port: usize) -> Vec<f64> {
        let sweeps = self.runs.iter().filter(|run| run.record.time.is_empty());
        sweeps.flat_map(|run| &run.record.amperes[port]).map(|value| value.abs()).collect()
    }

    /// What of the graph a pin's current may follow: each inner signal, and each inner state's rate.
    fn inner(&self) -> Vec<Term> {
        let term = |(name, unit): &(&'static str, Unit)| match unit {
            Unit::Map { .. } | Unit::Mix(_) if !self.is_line_of_ports(name) => Some(Term::Inner(name)),
            Unit::State { .. } if !self.graph.outputs.contains(name) => Some(Term::Rate(name)),
            _ => None,
        };
        self.graph.units.iter().filter_map(term).collect()
    }

    /// Each point of the sweeps.
    fn points(&self) -> impl Iterator<Item = (&Replayed<'a>, usize)> {
        let sweeps = self.runs.iter().filter(|run| run.record.time.is_empty());
        sweeps.flat_map(|run| (0..run.values.len()).map(move |k| (run, k)))
    }

    /// What a held pin draws with a light load.
    fn idle(&self, port: usize) -> f64 {
        let linear = self.points().filter(|&(run, k)| self.weight(run, k) == 1.0);
        let sizes: Vec<f64> = linear.map(|(run, k)| run.record.amperes[port][k].abs()).collect();
        let middle = median(sizes.iter().copied().chain([0.0]));
        median(sizes.into_iter().filter(|&size| size < middle).chain([middle]))
    }

    /// How much a point of a sweep counts.
    fn weight(&self, run: &Replayed, k: usize) -> f64 {
        let is_linear = self.amplifier.is_none_or(|scales| scales.is_linear(self.ports, run.record, k));
        if is_linear { 1.0 } else { CLIPPED }
    }

    /// The terms that hold at DC for a current of `amperes`, which is about as large as that into the input `own`.
    fn steady(&self, own: usize, amperes: impl Fn(&Record, usize) -> f64) -> Terms {
        let (ports, sizes) = (self.ports, self.sizes(own));
        let is_held = ports.held().any(|port| port.name == ports.inputs[own].name);
        let is_supply = is_held || ports.inputs[own].name == EXCESS;
        let notable = match ports.input(EXCESS).filter(|_| is_held) {
            Some(_) => NOTABLE_SHARE * median(self.sizes(ports.place(EXCESS)).into_iter().chain([0.0])),
            None => 0.0,
        };
        let (idle, is_notable) = (self.idle(own), swing(&sizes) > NOTABLE_AMPERES.max(notable));
        let mut terms = vec![Term::Steady];
        terms.extend((0..ports.all().count()).map(Term::Volts).filter(|_| swing(&sizes) > SLIGHT_AMPERES));
        for output in (0..ports.outputs.len()).filter(|_| is_supply) {
            terms.push(Term::Current(output));
            let knots = if self.amplifier.is_some() { &LOAD_KNOTS[..] } else { &[0.0] };
            terms.extend(
                knots.iter().map(|knot| Term::Load(output, round_to(knot * idle / ports.amperes, 2))),
            );
        }
        match self.amplifier {
            _ if !is_notable => {}
            Some(Scales { common_mode: [below, above], .. }) => terms.extend(
                LEVEL_KNOTS
                    .iter()
                    .flat_map(|share| [-below, *above].map(|end| Term::Level(round_to(share * end, 4)))),
            ),
            None => terms.extend(self.inner().into_iter().filter(|term| matches!(term, Term::Inner(_)))),
        }
        // Errors are shares of the current, down to its usual size; for a supply, down to what it draws with a light load.
        let usual =
            LEAST_AMPERES + if is_supply { idle / 4.0 } else { median(sizes.iter().copied().chain([0.0])) };
        let rows = self.points().map(|(run, k)| {
            let values = terms.iter().map(|&term| self.value(run, own, term, k));
            // What an amplifier sinks passes one supply pin and not the other, and each is judged by the larger.
            let load = self
                .amplifier
                .filter(|_| is_supply)
                .map_or(0.0, |_| run.record.amperes[ports.inputs.len()][k]);
            let size = run.record.amperes[own][k].abs().max(load.abs()) + usual;
            (values.collect(), amperes(run.record, k), self.weight(run, k) / size)
        });
        match sizes.iter().any(|&size| size > LEAST_AMPERES) {
            true => chosen(rows.collect(), &terms, 1, |term, gain| is_sound(own, term, gain)),
            false => Vec::new(),
        }
    }

    /// The terms of the current into the supply pin, and whether the outputs' currents come from that pin besides. They do
    /// where that takes no more terms.
    pub fn of_supply(&self) -> (Terms, bool) {
        let (ports, own) = (self.ports, self.ports.place(EXCESS));
        // A pin that is fed an outward current has its own branch from the supply.
        let fed: f64 = ports.fed_amperes().map(|amperes| amperes.min(0.0)).sum();
        let [whole, rest] = [0.0, 1.0].map(|share| {
            self.steady(own, |record, k| {
                let given: f64 = record.amperes[ports.inputs.len()..].iter().map(|output| output[k]).sum();
                fed - record.amperes[own][k] - share * given
            })
        });
        if rest.len() <= whole.len() { (rest, true) } else { (whole, false) }
    }

    /// The terms of the current that the block returns through ground, as the output of a vendor's macromodel does.
    pub fn to_ground(&self) -> Terms {
        let own = self.ports.place(EXCESS);
        let mut linear = self.points().filter(|&(run, k)| self.weight(run, k) == 1.0);
        let least = (GROUND_SHARE * self.idle(own)).max(NOTABLE_AMPERES);
        match linear.any(|(run, k)| run.record.grounded[k].abs() > least) {
            true => self.steady(own, |record, k| record.grounded[k]),
            false => Vec::new(),
        }
    }

    /// The terms of the current into any other input.
    pub fn of(&self, own: usize) -> Terms {
        let (ports, inner) = (self.ports, self.inner());
        let mut found = self.steady(own, |record, k| -record.amperes[own][k]);
        if ports.held().all(|port| port.name != ports.inputs[own].name) {
            let others = (0..ports.inputs.len() - ports.held().count()).filter(|&port| port != own);
            let others = others.chain(ports.inputs.len()..ports.all().count());
            let charges: Vec<Term> = ([None].into_iter().chain(others.map(Some)).map(Term::Capacitor))
                .chain(inner.iter().copied().filter(|term| matches!(term, Term::Rate(_))))
                .collect();
            let rows =
                self.runs.iter().flat_map(|run| self.charge_rows(run, own, &found, &charges)).collect();
            found.extend(chosen(
                rows,
                &charges,
                (ports.inputs.len() - ports.held().count()).min(2),
                |term, gain| is_sound(own, term, gain),
            ));
        }
        found
    }

    /// For each time step, the charge that `steady` leaves. Each run counts alike, if the pin moves in it.
    fn charge_rows(&self, run: &Replayed, own: usize, steady: &[(Term, f64)], charges: &[Term]) -> Vec<Row> {
        let (time, coulombs) = (&run.record.time, &run.record.coulombs[own]);
        let amperes =
            |k: usize| steady.iter().map(|&(term, gain)| gain * self.value(run, own, term, k)).sum::<f64>();
        let row = |k: usize| {
            let seconds = time[k] - time[k - 1];
            let left = coulombs[k - 1] - coulombs[k] - seconds * (amperes(k) + amperes(k - 1)) / 2.0;
            let changes =
                charges.iter().map(|&term| self.value(run, own, term, k) - self.value(run, own, term, k - 1));
            // The fastest edges would otherwise outweigh all that a source's resistance lets through.
            (changes.collect(), left, seconds.max(time[time.len() - 1] / 150.0).sqrt().recip())
        };
        let mut rows: Vec<Row> = (1..time.len().min(run.values.len())).map(row).collect();
        let size = rows.iter().map(|row| (row.1 * row.2).powi(2)).sum::<f64>().sqrt();
        let moves = swing(&run.record.volts[own]) > 0.0 && size > 0.0;
        rows.retain(|_| moves && run.record.replay.from == 0.0);
        rows.iter_mut().for_each(|row| row.2 /= size);
        rows
    }
}
