//! Which changes a deck gets: all that it can have, less those to blame for an error at the probes.

use std::cell::OnceCell;
use std::collections::{BTreeMap, BTreeSet};

use super::Site;
use super::plan::{Plan, SolverOption};
use super::runs::Runs;
use super::transistors::{self, Module};
use super::triage::{LEAST_GAIN, Triage, offers};
use super::trial::Trial;
use crate::common::error::Result;
use crate::reduce::{Assumption, Change, Pass, Selection};
use crate::simulator::Ngspice;

/// Changes that would save less than this share of the time are not split further in the search for blame.
const LEAST_SHARE: f64 = 0.02;
/// The most trials that are spent on the changes of one pass.
const MOST_TRIALS: usize = 8;
/// A solver's option, or a pass that takes transistors away, must make a deck this many times as fast.
const CLEAR_GAIN: f64 = 1.2;
/// Such a pass must gain this much more if it uses up the whole error limit, and in proportion for less. The user's next
/// stimulus needs some of that limit.
const GAIN_FOR_THE_LIMIT: f64 = 0.4;
/// Logic that could gain this much is tried before the other passes, and kept if it does gain this much beside them.
const MOSTLY_LOGIC: f64 = 2.0;

/// Events that gain this much get a careful run of the original to be judged by, even beyond the budget.
const WORTH_A_CAREFUL_RUN: f64 = 5.0;

/// Why a step is not taken, or not searched further, once the budget is spent.
pub const OUT_OF_TIME: &str = "the time for checking ran out; --seconds gives more";

/// What became of an option of the solver.
pub enum Fate {
    /// With its gain, unless it was set for accuracy.
    Kept(Option<f64>),
    HardlyFaster,
    /// With how the deck was off.
    Refused(String),
}

/// A plan that was tried.
pub struct Tried {
    pub plan: Plan,
    pub trial: Trial,
    pub holds: bool,
    has_events: bool,
}

pub struct Choice<'a> {
    pub site: &'a Site<'a>,
    pub runs: &'a Runs<'a>,
    /// A more careful run of the original as it is, and of the original after the exact passes.
    careful: [OnceCell<Trial>; 2],
    /// Once transistors have been fitted.
    pub module: Option<Module>,
    /// Why changes of a pass were taken back, and what each option of the solver did.
    pub blamed: BTreeMap<Pass, String>,
    pub options: BTreeMap<SolverOption, Fate>,
}

/// Why a pass that takes transistors away is not worth its `gain`, where it has `used` this share of the error limit.
fn objection(gain: f64, used: f64) -> Option<&'static str> {
    match gain {
        ..CLEAR_GAIN => Some("with it, the deck is no faster"),
        _ if gain < CLEAR_GAIN + GAIN_FOR_THE_LIMIT * used.min(1.0) => {
            Some("it gains too little for the error that it adds")
        }
        _ => None,
    }
}

impl<'a> Choice<'a> {
    pub fn new(site: &'a Site, runs: &'a Runs) -> Self {
        Self {
            site,
            runs,
            careful: Default::default(),
            module: None,
            blamed: BTreeMap::new(),
            options: BTreeMap::new(),
        }
    }

    pub fn attempt(&self, label: &str, plan: Plan) -> Result<Tried> {
        self.attempt_in(self.site.ngspice(), label, plan)
    }

    /// Writes a plan's deck, and runs that very text.
    pub fn attempt_in(&self, ngspice: &Ngspice, label: &str, plan: Plan) -> Result<Tried> {
        let (limit, is_exact) = (self.site.request.max_error, plan.is_exact());
        let reduction = plan.reduction(self.site)?;
        let has_events = reduction.costs.contains_key(&Pass::Logic);
        let module = self.module.iter().filter(|_| reduction.costs.contains_key(&Pass::Transistors));
        let ngspice = &ngspice.clone().with_osdi(&module.map(|own| own.path.clone()).collect::<Vec<_>>())?;
        let mut trial = self.runs.trial(label, &plan.text(reduction, self.site.original), ngspice)?;
        if has_events {
            trial = trial.after_the_race(limit);
            let pays = self.runs.seconds() >= WORTH_A_CAREFUL_RUN * trial.seconds;
            if pays && !trial.holds(limit, false) && trial.is_near(limit) {
                trial = trial.doubted(self.careful_with_exact_passes(&plan)?);
                return Ok(Tried { holds: trial.holds(limit, false), has_events, plan, trial });
            }
        }
        let could_hold =
            trial.failure.is_none() && (is_exact || trial.is_near(limit) && self.runs.affords_doubt());
        if !trial.holds(limit, is_exact) && could_hold && self.careful[0].get().is_none() {
            let _ = self.careful[0].set(self.runs.doubt(&self.site.original.whole())?);
        }
        if let Some(careful) = self.careful[0].get() {
            trial = trial.doubted(careful);
        }
        Ok(Tried { holds: trial.holds(limit, is_exact), has_events, plan, trial })
    }

    /// At its usual tolerances, ngspice can take a whole chain of gates in one step, so that the original's own edges come
    /// too early. The exact passes make the run that shows this affordable.
    fn careful_with_exact_passes(&self, plan: &Plan) -> Result<&Trial> {
        if let Some(known) = self.careful[1].get() {
            return Ok(known);
        }
        let mut exact = Plan {
            conditions: plan.conditions.clone(),
            selection: plan.selection.clone(),
            ..Plan::default()
        };
        exact.selection.retain(|pass, _| pass.assumption() == Assumption::Nothing);
        let found = self.runs.doubt(&exact.text(exact.reduction(self.site)?, self.site.original))?;
        Ok(self.careful[1].get_or_init(|| found))
    }

    /// The best plan without models of blocks. It does not hold only if the exact passes alone do not.
    pub fn search(&mut self, triage: &Triage) -> Result<Tried> {
        let mut cheap = triage.plan.clone();
        let fits = cheap.selection.remove(&Pass::Transistors).is_some();
        let with_events = cheap.clone();
        let logic = cheap.selection.remove(&Pass::Logic).map(|_| triage.offers[&Pass::Logic].1);
        // A deck that is mostly logic is slow to try without events, so those come first.
        let others: f64 = cheap.selection.keys().map(|pass| triage.offers[pass].1).product();
        let first = logic
            .filter(|&gain| gain >= MOSTLY_LOGIC)
            .map(|_| self.attempt("checking the deck with its logic as events", with_events));
        let first = first.transpose()?.filter(|own| {
            own.holds && own.has_events && self.runs.seconds() >= MOSTLY_LOGIC * others * own.trial.seconds
        });
        let tries_logic = logic.is_some() && first.is_none();
        let mut best = first.map_or_else(|| self.reduce(cheap), Ok)?;
        if !best.holds {
            return Ok(best);
        }
        for &option in &triage.options {
            best = self.try_option(best, option)?;
        }
        if tries_logic {
            let refusal = "its signals are slow or between the rails, or it is in too small pieces";
            best = self.try_pass(best, Pass::Logic, refusal)?;
        }
        if fits { self.try_fits(best) } else { Ok(best) }
    }

    /// Fits the transistors that the other passes have left. A failure here loses only those fits.
    fn try_fits(&mut self, mut best: Tried) -> Result<Tried> {
        let (site, Some(openvaf)) = (self.site, self.site.request.openvaf) else { return Ok(best) };
        let mut with_fits = best.plan.clone();
        with_fits.selection.insert(Pass::Transistors, None);
        if offers(&with_fits.reduction(site)?)
            .get(&Pass::Transistors)
            .is_none_or(|offer| offer.1 < LEAST_GAIN)
        {
            self.blamed.insert(Pass::Transistors, "too few transistors are left".to_owned());
            return Ok(best);
        }
        let made = Module::new(site, openvaf)
            .and_then(|module| Ok((transistors::fit(&best.plan, &module, site, self.runs)?, module)));
        match made {
            Ok((fits, module)) => (best.plan.conditions.fits, self.module) = (Some(fits), Some(module)),
            Err(error) if crate::common::interrupt::requested() => return Err(error),
            Err(error) => {
                self.blamed.insert(Pass::Transistors, error.message().to_owned());
                return Ok(best);
            }
        }
        best = self.try_pass(best, Pass::Transistors, "none of them could be fitted")?;
        if best.plan.selection.contains_key(&Pass::Transistors) {
            // The matrix is a larger share of what is left, so an option that gained too little gets another turn.
            let slight = self.options.iter().filter(|own| matches!(own.1, Fate::HardlyFaster));
            for option in slight.map(|own| *own.0).collect::<Vec<_>>() {
                best = self.try_option(best, option)?;
            }
        }
        Ok(best)
    }

    /// The most of `wanted` that holds. It does not hold only if the exact passes alone do not.
    fn reduce(&mut self, wanted: Plan) -> Result<Tried> {
        let whole = self.attempt("checking the reduced deck", wanted)?;
        if whole.holds || whole.plan.is_exact() {
            return Ok(whole);
        }
        self.site
            .tools
            .progress
            .note(&format!("in the reduced deck, {}; finding the changes to blame", whole.trial.complaint()));
        let (exact, others): (Selection, Selection) = whole
            .plan
            .selection
            .clone()
            .into_iter()
            .partition(|entry| entry.0.assumption() == Assumption::Nothing);
        let mut best =
            self.attempt("checking the exact changes", Plan { selection: exact, ..whole.plan.clone() })?;
        if !best.holds && best.trial.is_near(self.site.request.max_error) && whole.plan.options.is_empty() {
            // The equations are the original's, so the solver's own tolerance is to blame.
            let tighter = self.reduce(Plan { options: [SolverOption::Tolerance].into(), ..whole.plan })?;
            self.options.extend(tighter.holds.then_some((SolverOption::Tolerance, Fate::Kept(None))));
            return Ok(if tighter.holds { tighter } else { best });
        }
        if best.holds {
            for pass in others.into_keys() {
                best = self.add(best, pass)?;
            }
        }
        Ok(best)
    }

    /// Adds as many of a pass's changes as hold, by bisection with the least risky first.
    fn add(&mut self, mut best: Tried, pass: Pass) -> Result<Tried> {
        let with = |plan: &Plan, subjects: Option<BTreeSet<String>>| {
            let mut plan = plan.clone();
            plan.selection.insert(pass, subjects);
            plan
        };
        let offer = with(&best.plan, None).reduction(self.site)?;
        let mut changes: Vec<&Change> = offer.changes.iter().filter(|change| change.pass == pass).collect();
        changes.sort_by(|a, b| a.risk.total_cmp(&b.risk));
        let saving = offer.costs.get(&pass).map_or(0.0, |[before, after]| 1.0 - after / before);
        let (mut open, mut kept) = (std::collections::VecDeque::from([&changes[..]]), BTreeSet::new());
        for _ in 0..MOST_TRIALS {
            let Some(group) = open.pop_front().filter(|group| !group.is_empty()) else { break };
            // Each pass gets one trial, however little time is left.
            if self.runs.is_spent() && group.len() < changes.len() {
                self.blamed.entry(pass).or_insert_with(|| OUT_OF_TIME.to_owned());
                break;
            }
            let subjects: BTreeSet<_> =
                group.iter().map(|change| change.subject.clone()).chain(kept.iter().cloned()).collect();
            let plan = with(&best.plan, (group.len() < changes.len()).then(|| subjects.clone()));
            let tried = self.attempt(&format!("checking {} of the changes to {pass}", group.len()), plan)?;
            if tried.holds {
                (best, kept) = (tried, subjects);
                continue;
            }
            self.blamed.insert(
                pass,
                format!(
                    "with {}, {}",
                    if let [only] = group { &only.subject } else { "them" },
                    tried.trial.complaint()
                ),
            );
            if group.len() > 1 && saving * group.len() as f64 / changes.len() as f64 >= 2.0 * LEAST_SHARE {
                let (safer, riskier) = group.split_at(group.len() / 2);
                open.extend([safer, riskier]);
            }
        }
        Ok(best)
    }

    /// Keeps the changes of a pass that hold, if they make the deck clearly faster. `refusal` says why it may offer none.
    fn try_pass(&mut self, best: Tried, pass: Pass, refusal: &str) -> Result<Tried> {
        let (plan, seconds, error) = (best.plan.clone(), best.trial.seconds, best.trial.error());
        let tried = self.add(best, pass)?;
        let used = (tried.trial.error() - error) / self.site.request.max_error;
        if tried.plan == plan {
            self.blamed.entry(pass).or_insert_with(|| refusal.to_owned());
        } else if let Some(objection) = objection(seconds / tried.trial.seconds, used) {
            self.blamed.insert(pass, objection.to_owned());
            return self.attempt("checking the reduced deck", plan);
        }
        Ok(tried)
    }

    /// Keeps an option of the solver if the deck holds with it, and is faster.
    fn try_option(&mut self, best: Tried, option: SolverOption) -> Result<Tried> {
        let mut plan = best.plan.clone();
        plan.options.insert(option);
        let tried = self.attempt(&format!("checking the deck with {option}"), plan)?;
        let gain = best.trial.seconds / tried.trial.seconds;
        let fate = match tried.holds {
            false => Fate::Refused(tried.trial.complaint()),
            true if gain < CLEAR_GAIN => Fate::HardlyFaster,
            true => Fate::Kept(Some(gain)),
        };
        let is_kept = matches!(fate, Fate::Kept(_));
        self.options.insert(option, fate);
        Ok(if is_kept { tried } else { best })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_small_gain_may_not_use_up_the_error_limit() {
        let is_taken = |(gain, used)| objection(gain, used).is_none();
        assert_eq!(
            [(1.1, 0.0), (1.3, 0.01), (1.3, 0.8), (1.7, 3.0)].map(is_taken),
            [false, true, false, true]
        );
    }
}
