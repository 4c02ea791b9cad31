//! The equations as templates see them (docs/templates.md): names resolved, numbers as text.

mod guards;
mod hold;
mod inputs;
mod tables;

use std::cell::{Cell, RefCell};
use std::collections::BTreeSet;

use serde::Serialize;

use super::formula::Writer;
use super::guards::Guards;
use super::{Dialect, glossary, header, names, paths};
use crate::common::error::{Error, Result};
use crate::common::units::{literal, round_to};
use crate::equations;
use crate::equations::{Equations, Law, Shape, lower};
use crate::model::{Body, Model};
use inputs::{Fixed, Input, Noise};
use tables::TableForms;

/// ngspice keeps 11 digits of a literal in an expression.
const DIGITS: usize = 11;
/// A linear model's numbers are elements' plain values, and its passivity rests on them all.
const LINEAR_DIGITS: usize = 15;

#[derive(Serialize)]
pub struct View {
    name: String,
    /// Whether ngspice passes parameters to a subcircuit of that name.
    takes_parameters: bool,
    header: Vec<String>,
    ports: Vec<Port>,
    signals: Vec<Signal>,
    sources: Vec<Source>,
    branches: Vec<Branch>,
    /// Every voltage between pins that a term reads.
    voltages: BTreeSet<Probe>,
    /// Every term that is a table.
    tables: Vec<Term>,
    has_gaussians: bool,
    has_formulas: bool,
    inputs: Vec<Input>,
    fixed_parameters: Vec<Fixed>,
    guards: Option<guards::Guards>,
    hold: Option<hold::Hold>,
}

#[derive(Serialize)]
struct Port {
    name: String,
    global: bool,
}

#[derive(Serialize)]
struct Signal {
    name: String,
    meaning: Option<&'static str>,
    time_constant: Option<String>,
    sum: Sum,
}

#[derive(Serialize)]
struct Source {
    name: String,
    period: String,
    /// Each as SPICE orders them: initial, pulsed, delay, rise, fall, width.
    pulses: Vec<[String; 6]>,
    table: Option<TableForms>,
    limits: Option<[String; 2]>,
}

#[derive(Serialize)]
struct Branch {
    name: String,
    meaning: Option<&'static str>,
    from: Option<String>,
    to: Option<String>,
    kind: &'static str,
    value: Option<String>,
    sum: Option<Sum>,
}

#[derive(Serialize)]
struct Sum {
    constant: Option<String>,
    terms: Vec<Term>,
}

#[derive(Serialize, Clone)]
struct Term {
    /// Unique in the model.
    name: String,
    kind: &'static str,
    gain: Option<String>,
    of: Probe,
    times: Option<Probe>,
    /// A Gaussian's arguments; the first is also `of`.
    axes: Vec<Probe>,
    table: Option<TableForms>,
    /// A formula, in the dialect; its first input is also `of`.
    expression: Option<String>,
    /// What it adds to its sum, where it is the one reader of a noise.
    noise: Option<Noise>,
}

#[derive(Serialize, Clone, PartialEq, Eq, PartialOrd, Ord)]
struct Probe {
    /// A signal's own name, or one made up for a voltage between pins.
    name: String,
    kind: &'static str,
    plus: String,
    minus: Option<String>,
    /// Of a parameter or a temperature that needs no node: which it is, and its own name.
    direct: Option<&'static str>,
    word: Option<String>,
}

struct Builder<'a> {
    equations: &'a Equations,
    ports: &'a [String],
    dialect: Dialect,
    digits: usize,
    /// Its place in a bundle, where states are numbered and tables bear that place.
    member: Option<usize>,
    voltages: RefCell<BTreeSet<Probe>>,
    overflowed: Cell<bool>,
}

/// Guards alone, for a subcircuit that is no fitted model.
pub fn of_guards(guards: &Guards, ports: &[String]) -> impl Serialize {
    let (equations, voltages, overflowed) = Default::default();
    let (dialect, digits) = (Dialect::Ngspice, DIGITS);
    Builder { equations: &equations, ports, dialect, digits, member: None, voltages, overflowed }
        .guards(guards)
}

/// A number with a decimal point, which VHDL needs and which keeps Verilog from integers.
pub fn real_text(value: f64, digits: usize) -> String {
    let text = literal(round_to(value, digits));
    let (mantissa, exponent) = text.split_at(text.find('e').unwrap_or(text.len()));
    format!("{mantissa}{}{exponent}", if mantissa.contains('.') { "" } else { ".0" })
}

/// A pin's name in a bundle.
pub fn member_port(pin: usize) -> String {
    format!("mm_p{}", pin + 1)
}

impl View {
    pub fn new(model: &Model, dialect: Dialect, guards: Option<&Guards>) -> Result<Self> {
        Self::build(model, dialect, guards, None)
    }

    /// For the model at this place in a bundle.
    pub fn of_member(model: &Model, index: usize, guards: Option<&Guards>) -> Result<Self> {
        Self::build(model, Dialect::VerilogA, guards, Some(index))
    }

    /// The inner nodes, the variables and the instance parameters that its Verilog-A needs.
    pub fn declarations(&self) -> [Vec<String>; 3] {
        let [mut nodes, mut variables, mut parameters] = [const { Vec::new() }; 3];
        for signal in &self.signals {
            if signal.time_constant.is_some() { &mut nodes } else { &mut variables }
                .push(signal.name.clone());
        }
        for input in &self.inputs {
            match input.kind {
                "noise" => nodes.extend((!input.is_direct).then(|| input.name.clone())),
                _ => variables.push(input.name.clone()),
            }
            parameters.extend((input.kind == "parameter").then(|| input.word.clone()));
        }
        let supplies = self.guards.as_ref().map_or(0, |guards| guards.supplies.len());
        nodes.extend((1..=supplies).map(|count| format!("mm_held{count}")));
        [nodes, variables, parameters]
    }

    fn build(
        model: &Model,
        dialect: Dialect,
        guards: Option<&Guards>,
        member: Option<usize>,
    ) -> Result<Self> {
        let mut equations = lower(model, dialect.repetition());
        if dialect.is_spice() {
            paths::add_leaks(&mut equations, model.pins.len());
        }
        let ports = match member {
            Some(_) => (0..model.pins.len()).map(member_port).collect(),
            None => names::ports(&model.pins, &model.name, dialect),
        };
        let builder = Builder {
            equations: &equations,
            ports: &ports,
            dialect,
            digits: if matches!(model.body, Body::Linear(_)) { LINEAR_DIGITS } else { DIGITS },
            member,
            voltages: RefCell::default(),
            overflowed: Cell::new(false),
        };
        let meaning = |name: &str| glossary::meaning(model.kind.parts, name);
        let signal = |(index, signal): (usize, &equations::Signal)| Signal {
            name: builder.signal_name(index),
            meaning: meaning(&signal.name),
            time_constant: signal.time_constant.map(|seconds| builder.number(seconds)),
            sum: builder.sum(&signal.name, &signal.sum),
        };
        let signals: Vec<_> = equations.signals.iter().enumerate().map(signal).collect();
        let branches: Vec<_> =
            equations.branches.iter().map(|branch| builder.branch(branch, meaning(&branch.name))).collect();
        let inputs = builder.inputs(model.origin.celsius);
        let fixed_parameters = builder.fixed(model);
        let sources = equations.sources.iter().map(|source| builder.source(source)).collect();
        let limits = guards.map(|guards| builder.guards(guards));
        let hold = builder.hold(model);
        if builder.overflowed.get() {
            return Err(Error::new(format!("the numbers in model `{}` overflow", model.name))
                .hint("the model file is damaged: make it again"));
        }
        let sums =
            signals.iter().map(|signal| &signal.sum).chain(branches.iter().flat_map(|branch| &branch.sum));
        Ok(Self {
            name: names::model(&model.name, dialect),
            takes_parameters: names::takes_parameters(&model.name),
            header: header::with_cost(model, &ports, guards, equations.cost()),
            ports: ports
                .iter()
                .zip(&model.pins)
                .map(|(name, pin)| Port { name: name.clone(), global: pin.global })
                .collect(),
            has_gaussians: sums.clone().flat_map(|sum| &sum.terms).any(|term| !term.axes.is_empty()),
            has_formulas: sums.clone().flat_map(|sum| &sum.terms).any(|term| term.expression.is_some()),
            tables: sums.flat_map(|sum| &sum.terms).filter(|term| term.table.is_some()).cloned().collect(),
            voltages: builder.voltages.take(),
            signals,
            sources,
            branches,
            inputs,
            fixed_parameters,
            guards: limits,
            hold,
        })
    }
}

impl Builder<'_> {
    fn number(&self, value: f64) -> String {
        self.overflowed.set(self.overflowed.get() || !value.is_finite());
        real_text(value, self.digits)
    }

    fn signal_name(&self, index: usize) -> String {
        let signals = &self.equations.signals[..=index];
        match (self.member, signals[index].time_constant) {
            (Some(_), Some(_)) => {
                format!("mm_x{}", signals.iter().filter(|signal| signal.time_constant.is_some()).count())
            }
            _ => format!("s_{}", signals[index].name),
        }
    }

    fn probe(&self, probe: equations::Probe) -> Probe {
        match probe {
            equations::Probe::Signal(index) => {
                let signal = &self.equations.signals[index];
                let name = self.signal_name(index);
                Probe {
                    kind: if signal.time_constant.is_some() { "state" } else { "signal" },
                    plus: name.clone(),
                    minus: None,
                    name,
                    direct: None,
                    word: None,
                }
            }
            equations::Probe::Source(index) => {
                let name = format!("s_{}", self.equations.sources[index].name);
                Probe { kind: "signal", plus: name.clone(), minus: None, name, direct: None, word: None }
            }
            equations::Probe::Input(index) | equations::Probe::Parameter(index) => self.input_probe(index),
            equations::Probe::Across(plus, minus) => {
                let name = format!("v_{}_{}", plus + 1, minus.map_or(0, |pin| pin + 1));
                let found = Probe {
                    name,
                    kind: "voltage",
                    plus: self.ports[plus].clone(),
                    minus: minus.map(|pin| self.ports[pin].clone()),
                    direct: None,
                    word: None,
                };
                self.voltages.borrow_mut().insert(found.clone());
                found
            }
        }
    }

    fn source(&self, source: &equations::Source) -> Source {
        // Times are differences of times on a grid: put them back on it.
        let quantum = crate::methods::periodic::Periodic::quantum(source.period);
        let time = |seconds: f64| (seconds / quantum).round() * quantum;
        let (pulses, table) = match &source.shape {
            Shape::Pulses(pulses) => (&pulses[..], None),
            Shape::Table(table) => (&[][..], Some(self.table(table))),
        };
        let listed = pulses.iter().map(|p| {
            [p.initial, p.pulsed, time(p.delay), time(p.rise), time(p.fall), time(p.width)]
                .map(|value| self.number(value))
        });
        Source {
            name: format!("s_{}", source.name),
            period: self.number(source.period),
            pulses: listed.collect(),
            table,
            limits: source.limits.map(|(low, high)| [self.number(low), self.number(high)]),
        }
    }

    fn branch(&self, branch: &equations::Branch, meaning: Option<&'static str>) -> Branch {
        let (kind, value, sum) = match &branch.law {
            Law::Current(sum) => ("current", None, Some(self.sum(&branch.name, sum))),
            Law::Farads(farads) => ("capacitor", Some(self.number(*farads)), None),
            Law::Ohms(ohms) => ("resistor", Some(self.number(*ohms)), None),
            &Law::Charge(coulombs, signal) => {
                let terms = vec![equations::Term::Linear(coulombs, equations::Probe::Signal(signal))];
                ("charge", None, Some(self.sum(&branch.name, &equations::Sum { constant: 0.0, terms })))
            }
            &Law::Generator { is_current, gain, of, level } => {
                let sum = equations::Sum { constant: level, terms: vec![equations::Term::Linear(gain, of)] };
                (
                    if is_current { "current_generator" } else { "voltage_generator" },
                    None,
                    Some(self.sum(&branch.name, &sum)),
                )
            }
        };
        let port = |pin: usize| self.ports[pin].clone();
        Branch {
            name: branch.name.clone(),
            meaning,
            from: branch.from.map(port),
            to: branch.to.map(port),
            kind,
            value,
            sum,
        }
    }

    fn expression(&self, term: &equations::Term) -> Option<String> {
        let equations::Term::Formula(_, formula) = term else { return None };
        let input = |&probe: &equations::Probe| match (self.probe(probe), self.dialect) {
            (own, Dialect::VhdlAms) | (own @ Probe { kind: "signal", .. }, Dialect::VerilogA) => own.name,
            (Probe { plus, minus: Some(minus), .. }, _) => format!("V({plus},{minus})"),
            (own, _) => format!("V({})", own.plus),
        };
        Some(
            Writer { dialect: self.dialect, number: &|number| self.number(number), input: &input }
                .text(formula),
        )
    }

    fn sum(&self, owner: &str, sum: &equations::Sum) -> Sum {
        let place = self.member.map_or(String::new(), |index| format!("m{}_", index + 1));
        let term = |(index, term): (usize, &equations::Term)| {
            let (kind, gain, of, times, table) = match term {
                equations::Term::Linear(gain, of) => ("linear", Some(*gain), of, None, None),
                equations::Term::Table(table, of) => ("table", None, of, None, Some(self.table(table))),
                // A parameter is always the second factor.
                equations::Term::Product(gain, times @ equations::Probe::Parameter(_), of)
                | equations::Term::Product(gain, of, times) => {
                    ("product", Some(*gain), of, Some(self.probe(*times)), None)
                }
                equations::Term::Gaussian(gain, axes) => ("gaussian", Some(*gain), &axes[0], None, None),
                equations::Term::Formula(gain, formula) => {
                    ("formula", Some(*gain), formula.inputs()[0], None, None)
                }
            };
            let axes = if let equations::Term::Gaussian(_, axes) = term { &axes[..] } else { &[] };
            Term {
                name: format!("{place}{owner}_t{}", index + 1),
                kind,
                gain: gain.map(|gain| self.number(gain)),
                of: self.probe(*of),
                times,
                axes: axes.iter().map(|&axis| self.probe(axis)).collect(),
                table,
                expression: self.expression(term),
                noise: self.direct_noise(term),
            }
        };
        Sum {
            constant: (sum.constant != 0.0).then(|| self.number(sum.constant)),
            terms: sum.terms.iter().enumerate().map(term).collect(),
        }
    }
}
