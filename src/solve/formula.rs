//! A smooth map of any number of inputs, as a tree; and the recording of a law as such maps.

use std::cell::RefCell;
use std::ops::{Add, Div, Mul, Neg, Sub};

use serde::{Deserialize, Serialize};

use super::real::Real;

/// `Input` is what names an input: a signal's name in a network, and a probe in equations.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Formula<Input = String> {
    Number(f64),
    Input(Input),
    Add(Box<[Self; 2]>),
    Subtract(Box<[Self; 2]>),
    Multiply(Box<[Self; 2]>),
    Divide(Box<[Self; 2]>),
    Sqrt(Box<Self>),
    Exp(Box<Self>),
    Ln(Box<Self>),
    /// The second of the three where the first is under the number, and the third elsewhere.
    IfBelow(f64, Box<[Self; 3]>),
}

impl<Input> Formula<Input> {
    fn operands(&self) -> &[Self] {
        match self {
            Self::Number(_) | Self::Input(_) => &[],
            Self::Add(pair) | Self::Subtract(pair) | Self::Multiply(pair) | Self::Divide(pair) => &pair[..],
            Self::Sqrt(only) | Self::Exp(only) | Self::Ln(only) => std::slice::from_ref(only),
            Self::IfBelow(_, parts) => &parts[..],
        }
    }

    /// Each input, as often as it is read.
    pub fn inputs(&self) -> Vec<&Input> {
        match self {
            Self::Input(input) => vec![input],
            _ => self.operands().iter().flat_map(Self::inputs).collect(),
        }
    }

    pub fn inputs_mut(&mut self) -> Vec<&mut Input> {
        let operands = match self {
            Self::Input(input) => return vec![input],
            Self::Number(_) => &mut [],
            Self::Add(pair) | Self::Subtract(pair) | Self::Multiply(pair) | Self::Divide(pair) => {
                &mut pair[..]
            }
            Self::Sqrt(only) | Self::Exp(only) | Self::Ln(only) => std::slice::from_mut(&mut **only),
            Self::IfBelow(_, parts) => &mut parts[..],
        };
        operands.iter_mut().flat_map(Self::inputs_mut).collect()
    }

    /// How many numbers, inputs and operations it has.
    pub fn size(&self) -> usize {
        1 + self.operands().iter().map(Self::size).sum::<usize>()
    }

    pub fn with_inputs<Other>(&self, other: &impl Fn(&Input) -> Other) -> Formula<Other> {
        let one = |own: &Self| Box::new(own.with_inputs(other));
        let two = |pair: &[Self; 2]| Box::new(pair.each_ref().map(|own| own.with_inputs(other)));
        match self {
            Self::Number(number) => Formula::Number(*number),
            Self::Input(input) => Formula::Input(other(input)),
            Self::Add(pair) => Formula::Add(two(pair)),
            Self::Subtract(pair) => Formula::Subtract(two(pair)),
            Self::Multiply(pair) => Formula::Multiply(two(pair)),
            Self::Divide(pair) => Formula::Divide(two(pair)),
            Self::Sqrt(only) => Formula::Sqrt(one(only)),
            Self::Exp(only) => Formula::Exp(one(only)),
            Self::Ln(only) => Formula::Ln(one(only)),
            Self::IfBelow(limit, parts) => {
                Formula::IfBelow(*limit, Box::new(parts.each_ref().map(|own| own.with_inputs(other))))
            }
        }
    }

    pub fn at<T: Real>(&self, input: &impl Fn(&Input) -> T) -> T {
        let operand = |at: usize| self.operands()[at].at(input);
        match self {
            Self::Number(number) => (*number).into(),
            Self::Input(own) => input(own),
            Self::Add(_) => operand(0) + operand(1),
            Self::Subtract(_) => operand(0) - operand(1),
            Self::Multiply(_) => operand(0) * operand(1),
            Self::Divide(_) => operand(0) / operand(1),
            Self::Sqrt(_) => operand(0).sqrt(),
            Self::Exp(_) => operand(0).exp(),
            Self::Ln(_) => operand(0).ln(),
            Self::IfBelow(limit, _) => operand(0).if_below(*limit, || operand(1), || operand(2)),
        }
    }
}

/// Which values of a law get definitions of their own.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Definitions {
    /// All that have a name, for a language with variables.
    Variables,
    /// Only the law's nodes, for a network.
    Nodes,
}

/// Records what a law does with its [`Symbol`]s.
pub struct Recorder {
    kept: Definitions,
    steps: RefCell<Vec<Formula>>,
    definitions: RefCell<Vec<(String, Formula)>>,
}

/// A number, or a step that a [`Recorder`] keeps.
#[derive(Clone, Copy)]
pub enum Symbol<'a> {
    Number(f64),
    Step(&'a Recorder, usize),
}

impl Recorder {
    pub fn new(kept: Definitions) -> Self {
        Self { kept, steps: RefCell::default(), definitions: RefCell::default() }
    }

    pub fn input(&self, name: &str) -> Symbol<'_> {
        self.step(Formula::Input(name.to_owned()))
    }

    /// Gives a value a definition. A name that is taken gets a number.
    pub fn define(&self, name: &str, value: Symbol) -> Symbol<'_> {
        let mut definitions = self.definitions.borrow_mut();
        let mut names = [name.to_owned()].into_iter().chain((2..).map(|count| format!("{name}{count}")));
        let name =
            names.find(|name| definitions.iter().all(|taken| taken.0 != *name)).expect("names never run out");
        definitions.push((name.clone(), value.formula()));
        self.input(&name)
    }

    /// The definitions so far. Each reads only inputs and earlier definitions.
    pub fn definitions(&self) -> Vec<(String, Formula)> {
        self.definitions.borrow().clone()
    }

    fn step(&self, formula: Formula) -> Symbol<'_> {
        let mut steps = self.steps.borrow_mut();
        steps.push(formula);
        Symbol::Step(self, steps.len() - 1)
    }
}

impl Symbol<'_> {
    fn formula(self) -> Formula {
        match self {
            Self::Number(number) => Formula::Number(number),
            Self::Step(recorder, at) => recorder.steps.borrow()[at].clone(),
        }
    }

    /// An operation on numbers alone is done at once.
    fn of<const N: usize>(operands: [Self; N], operation: impl FnOnce([Formula; N]) -> Formula) -> Self {
        let formula = operation(operands.map(Self::formula));
        match operands.into_iter().find(|operand| matches!(operand, Self::Step(..))) {
            Some(Self::Step(recorder, _)) => recorder.step(formula),
            _ => Self::Number(formula.at(&|_| f64::NAN)),
        }
    }
}

impl From<f64> for Symbol<'_> {
    fn from(number: f64) -> Self {
        Self::Number(number)
    }
}

impl Neg for Symbol<'_> {
    type Output = Self;

    fn neg(self) -> Self {
        Self::of([0.0.into(), self], |pair| Formula::Subtract(pair.into()))
    }
}

impl<T: Into<Self>> Add<T> for Symbol<'_> {
    type Output = Self;

    fn add(self, other: T) -> Self {
        match [self, other.into()] {
            [Self::Number(0.0), only] | [only, Self::Number(0.0)] => only,
            both => Self::of(both, |pair| Formula::Add(pair.into())),
        }
    }
}

impl<T: Into<Self>> Sub<T> for Symbol<'_> {
    type Output = Self;

    fn sub(self, other: T) -> Self {
        match [self, other.into()] {
            [only, Self::Number(0.0)] => only,
            both => Self::of(both, |pair| Formula::Subtract(pair.into())),
        }
    }
}

impl<T: Into<Self>> Mul<T> for Symbol<'_> {
    type Output = Self;

    fn mul(self, other: T) -> Self {
        match [self, other.into()] {
            [Self::Number(0.0), _] | [_, Self::Number(0.0)] => Self::Number(0.0),
            [Self::Number(1.0), only] | [only, Self::Number(1.0)] => only,
            both => Self::of(both, |pair| Formula::Multiply(pair.into())),
        }
    }
}

impl Div for Symbol<'_> {
    type Output = Self;

    fn div(self, other: Self) -> Self {
        Self::of([self, other], |pair| Formula::Divide(pair.into()))
    }
}

impl Real for Symbol<'_> {
    fn sqrt(self) -> Self {
        Self::of([self], |[only]| Formula::Sqrt(only.into()))
    }

    fn exp(self) -> Self {
        Self::of([self], |[only]| Formula::Exp(only.into()))
    }

    fn ln(self) -> Self {
        Self::of([self], |[only]| Formula::Ln(only.into()))
    }

    fn if_below(self, limit: f64, below: impl FnOnce() -> Self, otherwise: impl FnOnce() -> Self) -> Self {
        match self {
            Self::Number(number) if number < limit => below(),
            Self::Number(_) => otherwise(),
            Self::Step(..) => {
                Self::of([self, below(), otherwise()], |parts| Formula::IfBelow(limit, parts.into()))
            }
        }
    }

    fn named(self, name: &str) -> Self {
        match self {
            Self::Step(recorder, _) if recorder.kept == Definitions::Variables => recorder.define(name, self),
            _ => self,
        }
    }

    fn node(self, name: &str, bounds: Option<(f64, f64)>) -> Self {
        let Self::Step(recorder, _) = self else { return self };
        let own = recorder.define(name, self);
        match bounds.filter(|_| recorder.kept == Definitions::Nodes) {
            Some((low, high)) => own.if_below(low, || low.into(), || own.at_most(high)),
            None => own,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::solve::real::Dual;

    fn law<T: Real>(x: T, y: T) -> T {
        let share = (x.softplus() / (y * y + 1.0)).node("share", Some((0.0, 100.0)));
        (share - y.ramp(0.2.into()).named("ramp")) * 3.0 + -x.exp().ln() * T::from(2.0).sqrt()
    }

    #[test]
    fn a_recorded_law_gives_the_laws_values_and_slopes() {
        for (kept, count) in [(Definitions::Variables, 3), (Definitions::Nodes, 2)] {
            let recorder = Recorder::new(kept);
            recorder.define("share", law(recorder.input("x"), recorder.input("y")));
            let definitions = recorder.definitions();
            assert_eq!((definitions.len(), definitions[count - 1].0.as_str()), (count, "share2"));
            for (x, y) in [(-20.0, 1.0), (0.3, -0.4), (35.0, 2.0)] {
                let mut known: Vec<_> = ["x", "y"].into_iter().zip(Dual::along([x, y], 0)).collect();
                for (name, formula) in &definitions {
                    let value = formula.at(&|input| known.iter().find(|own| own.0 == input).unwrap().1);
                    known.push((name, value));
                }
                let (found, slope) = (known[count + 1].1, (law(x + 1e-6, y) - law(x - 1e-6, y)) / 2e-6);
                assert!((found.value - law(x, y)).abs() < 1e-12 && (found.slope - slope).abs() < 1e-6);
            }
        }
    }
}
