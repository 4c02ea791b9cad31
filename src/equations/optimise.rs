//! Rewrites equations to cheaper ones that give the same result.
//!
//! A signal is written into its readers wherever that lowers the [cost](Equations::cost), and goes once it has none.
//!
//! Constants stay sources of their own, though a table could absorb them. Then every node is
//! zero at the model's resting point: a simulator's first guess lands on the right segments, and
//! its source stepping scales the whole model up from there.

use super::{Equations, Law, Probe, Signal, Sum, Term};

impl Equations {
    pub(super) fn optimised(mut self) -> Self {
        self.sums().for_each(|sum| *sum = sum.gathered());
        self.drop_unread();
        // One fold can stand in the way of another, so several starts and orders are tried.
        let starts = [self.clone().with_lines_folded(), self];
        let ends = starts.iter().flat_map(|start| [true, false].map(|forward| start.clone().folded(forward)));
        ends.min_by(|a, b| a.cost().total_cmp(&b.cost())).expect("there are four")
    }

    /// With no search, for large equations in which only the signals that sense pins can be folded.
    pub(super) fn tidied(mut self) -> Self {
        self.sums().for_each(|sum| *sum = sum.gathered());
        self.with_lines_folded()
    }

    fn names(&self) -> Vec<String> {
        let algebraic = self.signals.iter().filter(|signal| signal.time_constant.is_none());
        algebraic.map(|signal| signal.name.clone()).collect()
    }

    /// Each signal that is a single line written into its readers, whatever that costs.
    fn with_lines_folded(mut self) -> Self {
        for index in 0..self.signals.len() {
            let Signal { time_constant, sum: value, .. } = self.signals[index].clone();
            if time_constant.is_none() && value.as_line().is_some() {
                self.sums().for_each(|sum| *sum = substituted(sum, Probe::Signal(index), &value, false));
            }
        }
        self.drop_unread();
        self
    }

    /// Fold until nothing more pays, going through the signals in their order or against it.
    fn folded(mut self, forward: bool) -> Self {
        loop {
            let (before, mut names) = (self.cost(), self.names());
            if !forward {
                names.reverse();
            }
            for name in names {
                if let Some(index) = self.signals.iter().position(|signal| signal.name == name) {
                    self.fold(index);
                }
            }
            if self.cost() >= before {
                return self;
            }
        }
    }

    fn sums(&mut self) -> impl Iterator<Item = &mut Sum> {
        let currents = self.branches.iter_mut().filter_map(|branch| match &mut branch.law {
            Law::Current(sum) => Some(sum),
            _ => None,
        });
        self.signals.iter_mut().map(|signal| &mut signal.sum).chain(currents)
    }

    /// Write a signal into all its readers if that pays, or else into each for which it does.
    fn fold(&mut self, index: usize) {
        let own = Probe::Signal(index);
        let values = [Some(self.signals[index].sum.clone()), self.through_another(index)];
        for value in values.iter().flatten() {
            let mut folded = self.clone();
            folded.sums().for_each(|sum| *sum = substituted(sum, own, value, true));
            folded.drop_unread();
            if folded.cost() < self.cost() {
                return *self = folded;
            }
        }
        let value = self.signals[index].sum.clone();
        for sum in self.sums() {
            let inlined = substituted(sum, own, &value, true);
            if inlined.cost() < sum.cost() {
                *sum = inlined;
            }
        }
    }

    /// A signal that senses the same voltage as an earlier one, in terms of that one.
    fn through_another(&self, index: usize) -> Option<Sum> {
        let own = &self.signals[index].sum;
        let (gain, Probe::Across(plus, minus)) = own.as_line()? else { return None };
        self.signals[..index].iter().enumerate().find_map(|(other, signal)| {
            let ratio = match signal.sum.as_line().filter(|_| signal.time_constant.is_none())? {
                (theirs, probe) if probe == Probe::Across(plus, minus) => gain / theirs,
                (theirs, probe) if probe == Probe::Across(minus?, Some(plus)) => -gain / theirs,
                _ => return None,
            };
            let constant = own.constant - ratio * signal.sum.constant;
            Some(Sum { constant, ..Term::Linear(ratio, Probe::Signal(other)).into() })
        })
    }

    fn drop_unread(&mut self) {
        let count = self.signals.len();
        let mut is_read = vec![false; count];
        let read_by = |sum: &Sum| {
            let index =
                |probe: &mut Probe| if let Probe::Signal(index) = *probe { Some(index) } else { None };
            sum.terms.clone().iter_mut().flat_map(Term::probes).filter_map(index).collect()
        };
        let of_branch = |law: &Law| match *law {
            Law::Current(ref sum) => read_by(sum),
            Law::Charge(_, signal) | Law::Generator { of: Probe::Signal(signal), .. } => vec![signal],
            _ => Vec::new(),
        };
        let mut queue: Vec<usize> = self.branches.iter().flat_map(|branch| of_branch(&branch.law)).collect();
        // A deck may set any state's start by its name.
        queue.extend((0..count).filter(|&k| self.signals[k].time_constant.is_some()));
        while let Some(index) = queue.pop() {
            if !std::mem::replace(&mut is_read[index], true) {
                queue.extend(read_by(&self.signals[index].sum));
            }
        }
        let mut kept = is_read.iter();
        self.signals.retain(|_| kept.next() == Some(&true));
        let renumber = |index: &mut usize| *index = is_read[..*index].iter().filter(|&&is| is).count();
        for probe in self.sums().flat_map(|sum| &mut sum.terms).flat_map(Term::probes) {
            if let Probe::Signal(index) = probe {
                renumber(index);
            }
        }
        for branch in &mut self.branches {
            if let Law::Charge(_, index) | Law::Generator { of: Probe::Signal(index), .. } = &mut branch.law {
                renumber(index);
            }
        }
        self.branches.retain(
            |branch| !matches!(&branch.law, Law::Current(sum) if sum.terms.is_empty() && sum.constant == 0.0),
        );
    }
}

/// `sum` with `value` in place of a signal, in each term that can take it. Only with `across` may a table come to read pins.
fn substituted(sum: &Sum, signal: Probe, value: &Sum, across: bool) -> Sum {
    if !sum.terms.iter().any(|term| term.reads(signal)) {
        return sum.clone();
    }
    let (level, mut result) = (value.constant, Sum { constant: sum.constant, terms: Vec::new() });
    let is_signal = |probe| matches!(probe, Probe::Signal(_));
    for term in &sum.terms {
        match (term, value.as_line()) {
            (&Term::Linear(gain, probe), _) if probe == signal => result.add(gain, value),
            (Term::Table(table, probe), None) if *probe == signal && value.terms.is_empty() => {
                result.constant += table.at(level);
            }
            (Term::Table(table, probe), Some((gain, inner)))
                if *probe == signal && (across && level == 0.0 || is_signal(inner)) =>
            {
                result.terms.push(Term::Table(table.transform(|x, y| ((x - level) / gain, y)), inner));
            }
            (Term::Table(table, probe), None) if *probe == signal => {
                result.terms.push(match &value.terms[..] {
                    [Term::Table(inner, of)] => {
                        Term::Table(table.of(&inner.transform(|x, y| (x, y + level))), *of)
                    }
                    _ => term.clone(),
                })
            }
            (&Term::Product(weight, a, b), line) if (a == signal) != (b == signal) => {
                let other = if a == signal { b } else { a };
                // With a parameter, a product is a linear source, which may read pins.
                let is_fixed = |probe| matches!(probe, Probe::Parameter(_));
                match line.filter(|line| is_signal(line.1) || is_fixed(line.1) || is_fixed(other)) {
                    Some((gain, inner)) => result.terms.extend([
                        Term::Product(weight * gain, inner, other),
                        Term::Linear(weight * level, other),
                    ]),
                    None if value.terms.is_empty() => result.terms.push(Term::Linear(weight * level, other)),
                    None => result.terms.push(term.clone()),
                }
            }
            _ => result.terms.push(term.clone()),
        }
    }
    result.gathered()
}
