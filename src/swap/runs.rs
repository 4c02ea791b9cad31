//! Runs the original within a budget, and other decks over the same part, and compares them.

use std::collections::BTreeMap;
use std::sync::Mutex;

use serde::{Deserialize, Serialize};

use super::Site;
use super::measures;
use super::requests::Analysis;
use super::trial::{Finding, Results, Trial};
use super::watch::PATIENCE;
use crate::bench::{Bench, Lab, Readings};
use crate::common::error::{Error, Result};
use crate::common::output::Destination;
use crate::common::store::digest;
use crate::common::units::{engineering, literal};
use crate::netlist::tree::Namespace;
use crate::netlist::without_requests;
use crate::pipeline::verify::readings_of;
use crate::reduce::Activity;
use crate::simulator::{DeckJob, Failure, Ngspice, Until};

/// The original's run gets this share of the budget.
const REFERENCE_SHARE: f64 = 0.45;
/// A fast deck is given up after this many times the original's seconds, and a careful run after this many; each gets
/// `GRACE` seconds more.
const SLOWEST: [f64; 2] = [1.5, 3.0];
const GRACE: f64 = 10.0;
/// A careful run has this `trtol`.
const CAREFUL_TRTOL: f64 = 2.0;
/// At most this many nets are saved to learn their activity.
const MOST_WATCHED: usize = 30_000;

/// What is kept of a run besides its raw file.
#[derive(Clone, Serialize, Deserialize)]
struct Account {
    seconds: f64,
    loading_seconds: f64,
    is_partial: bool,
    measured: BTreeMap<usize, f64>,
}

/// One analysis of the original.
pub struct Reference {
    pub analysis: Analysis,
    results: Results,
    account: Account,
    /// The time that a transient was stopped at.
    pub until: Option<f64>,
}

pub struct Runs<'a> {
    site: &'a Site<'a>,
    pub references: Vec<Reference>,
    /// The CPU seconds of all runs so far, kept ones too, and their names in the store.
    spent: Mutex<(f64, Vec<String>)>,
}

/// Time that is left, in round figures.
pub fn time_text(seconds: f64) -> String {
    match seconds {
        ..100.0 => format!("{} s", (seconds / 5.0).ceil().max(1.0) * 5.0),
        ..6000.0 => format!("{:.0} min", seconds / 60.0),
        _ => format!("{:.1} h", seconds / 3600.0),
    }
}

impl Reference {
    /// The CPU time that a whole run would take, going by one that reached `results`' end.
    fn whole_seconds(&self, account: &Account, results: &Results) -> f64 {
        let share = self
            .analysis
            .times
            .get(1)
            .zip(results.end())
            .filter(|_| account.is_partial)
            .map_or(1.0, |(stop, reached)| reached / stop);
        account.loading_seconds + (account.seconds - account.loading_seconds) / share
    }

    /// The share of the run that is compared.
    fn checked_share(&self) -> f64 {
        self.until.zip(self.analysis.times.get(1)).map_or(1.0, |(until, stop)| until / stop)
    }

    /// The analysis, and the part of it that is compared.
    pub fn description(&self) -> String {
        self.analysis.card.clone()
            + &self.until.map_or(String::new(), |time| format!(", up to {}", engineering(time, "s")))
    }
}

impl<'a> Runs<'a> {
    /// Runs the original, and saves the `watched` nets too.
    pub fn new(site: &'a Site, watched: &[&str]) -> std::result::Result<Self, Failure> {
        let (mut runs, analyses) = (
            Self { site, references: Vec::new(), spent: Mutex::default() },
            &site.original.requests.analyses,
        );
        let budget = REFERENCE_SHARE * site.request.seconds / analyses.len() as f64;
        let saves: String =
            watched.iter().take(MOST_WATCHED).map(|net| format!(".save v({net})\n")).collect();
        let text = runs.runnable(&site.original.whole());
        for analysis in analyses {
            let until = if analysis.times.is_empty() { Until::End } else { Until::Seconds(budget) };
            let most = site.ngspice().time_limit.as_secs_f64() * f64::from(PATIENCE);
            let cards = if analysis.kind() == "ac" { "" } else { &saves };
            let (mut results, account) =
                runs.run(("running the original", site.ngspice()), (&text, cards), analysis, until, most)?;
            let until = results.end().filter(|_| account.is_partial);
            let measures = &site.original.requests.measures;
            results.measured.retain(|&index, _| until.is_none_or(|time| measures[index].start() < time));
            runs.references.push(Reference { analysis: analysis.clone(), results, account, until });
        }
        Ok(runs)
    }

    /// The original's CPU time for a whole run; an estimate if it was stopped.
    pub fn seconds(&self) -> f64 {
        self.references
            .iter()
            .map(|reference| reference.whole_seconds(&reference.account, &reference.results))
            .sum()
    }

    /// The time that the longest transient is compared up to.
    pub fn latest_time(&self) -> f64 {
        let end = |own: &Reference| own.until.or(own.analysis.times.get(1).copied());
        self.references.iter().filter_map(end).fold(0.0, f64::max)
    }

    pub fn is_spent(&self) -> bool {
        self.spent.lock().is_ok_and(|spent| spent.0 >= self.site.request.seconds)
    }

    /// Whether what is left of the budget is sure to cover a careful run.
    pub fn affords_doubt(&self) -> bool {
        let own: f64 = self.references.iter().map(|reference| reference.account.seconds).sum();
        self.spent.lock().is_ok_and(|spent| spent.0 + SLOWEST[1] * own <= self.site.request.seconds)
    }

    /// The deck's measures that gave no value in the part that was run.
    pub fn unmeasured(&self) -> Vec<&str> {
        let all = self
            .site
            .original
            .requests
            .measures
            .iter()
            .enumerate()
            .filter(|found| found.1.analysis.is_some());
        let has_value = |index: &usize| {
            self.references.iter().any(|reference| reference.results.measured.contains_key(index))
        };
        all.filter(|found| !has_value(&found.0)).map(|found| found.1.name.as_str()).collect()
    }

    /// What a net did in the original's transients and sweeps. It is one of so many `watched` ones.
    pub fn activity(&self, net: &str, rails: Option<(f64, f64)>, watched: usize) -> Option<Activity> {
        self.references.iter().find_map(|reference| {
            let trace = reference.results.readings.trace(&format!("v({net})")).ok()?;
            Some(Activity::of(trace, rails, reference.analysis.has_uic(), watched))
        })
    }

    /// A deck without what the user asks of it. Two decks would draw differently, so random values are nominal.
    fn runnable(&self, deck: &str) -> String {
        let original = self.site.original;
        let is_built_in = |name: &str| {
            original.flat.is_random && original.netlist.tree.resolve(0, Namespace::Parameter, name).is_empty()
        };
        let functions = ["agauss(a,b,c)", "gauss(a,b,c)", "aunif(a,b)", "unif(a,b)"].into_iter();
        let nominal: String = functions
            .filter(|own| own.split('(').next().is_some_and(is_built_in))
            .map(|own| format!(".func {own} {{a}}\n"))
            .collect();
        nominal + &without_requests(&original.data.with_copies(deck)) + ".option seed=1\n"
    }

    fn job<'j>(&'j self, label: &'j str, text: &'j str, most_seconds: f64) -> DeckJob<'j> {
        let original = self.site.original;
        DeckJob {
            label,
            text,
            settings: &original.startup.lines,
            files: &original.data.copies,
            until: Until::End,
            most_seconds,
            on_progress: &|_, _| {},
        }
    }

    fn run(
        &self,
        (label, ngspice): (&str, &Ngspice),
        (deck, cards): (&str, &str),
        analysis: &Analysis,
        until: Until,
        most_seconds: f64,
    ) -> std::result::Result<(Results, Account), Failure> {
        let Site { original, store, tools, request, .. } = self.site;
        let text = format!("{deck}{}{cards}{}", original.probes.cards, analysis.card_until(None));
        let commands = measures::commands(&original.requests.measures, analysis.kind());
        let key = self.prefix()
            + &digest(
                [&ngspice.identity(), &text, &original.startup.lines, &commands, &format!("{until:?}")]
                    .map(String::as_str),
            );
        let file = format!("{key}.raw");
        let on_progress = |seconds: f64, reached: f64| {
            let Some(&stop) = analysis.times.get(1).filter(|_| reached > 0.0) else { return };
            let left = match until {
                Until::Seconds(most) => (seconds * (stop / reached - 1.0)).min(most - seconds),
                Until::Time(time) => seconds * (time / reached - 1.0),
                Until::End => seconds * (stop / reached - 1.0),
            };
            tools.progress.status(&format!(
                "{label}: at {}; about {} left of this run",
                engineering(reached, "s"),
                time_text(left)
            ));
        };
        tools.progress.status(label);
        let (raw, account): (_, Account) =
            match std::fs::read(store.folder.join(&file)).ok().zip(store.get(&key)) {
                Some(kept) => kept,
                None => {
                    let ran = ngspice.run_deck(&DeckJob {
                        until,
                        on_progress: &on_progress,
                        ..self.job(label, &text, most_seconds)
                    });
                    let run = ran.inspect_err(|failure| {
                        self.spend(
                            if matches!(failure, Failure::OutOfTime(_)) {
                                most_seconds
                            } else {
                                request.seconds / 20.0
                            },
                            None,
                        )
                    })?;
                    let log = if commands.is_empty() {
                        String::new()
                    } else {
                        ngspice.post_process(&cut(&run.raw, until), &commands)?
                    };
                    let account = Account {
                        seconds: run.seconds,
                        loading_seconds: run.loading_seconds,
                        is_partial: run.is_partial,
                        measured: measures::values(&original.requests.measures, &log),
                    };
                    Destination::new(&store.folder, []).write(&[(file, &run.raw)])?;
                    store.put(&key, &account)?;
                    (run.raw, account)
                }
            };
        self.spend(account.seconds, Some(key));
        let mut readings = readings_of(raw)?;
        let names = original.probes.complete(&mut readings);
        Ok((Results { readings, names, measured: account.measured.clone() }, account))
    }

    pub fn spend(&self, seconds: f64, key: Option<String>) {
        if let Ok(mut spent) = self.spent.lock() {
            spent.0 += seconds;
            spent.1.extend(key);
        }
    }

    /// Opens the names of this deck's results in the store.
    fn prefix(&self) -> String {
        format!("run-{}-", &digest([self.site.request.stem().as_str()])[..16])
    }

    /// Runs a deck as it is written, with `cards` added. A run that fails is scored so, and is no error.
    fn compare(
        &self,
        (label, ngspice): (&str, &Ngspice),
        deck: &str,
        cards: &str,
        slowest: f64,
    ) -> Result<Trial> {
        let (text, mut trial) = (self.runnable(deck), Trial::default());
        for reference in &self.references {
            let (until, most) = (
                reference.until.map_or(Until::End, Until::Time),
                slowest * reference.account.seconds + GRACE,
            );
            match self.run((label, ngspice), (&text, cards), &reference.analysis, until, most) {
                Err(Failure::Fatal(error)) => return Err(error),
                Err(failure) => {
                    return Ok(Trial { failure: Some(failure.into_error().message().to_owned()), ..trial });
                }
                Ok((results, account)) => {
                    trial.seconds += reference.whole_seconds(&account, &results);
                    trial.findings.extend(Finding::all(
                        &reference.results,
                        &results,
                        (&reference.analysis, &reference.description(), reference.checked_share()),
                        &self.site.original.requests.measures,
                    )?);
                }
            }
        }
        Ok(trial)
    }

    pub fn trial(&self, label: &str, deck: &str, ngspice: &Ngspice) -> Result<Trial> {
        self.compare((label, ngspice), deck, "", SLOWEST[0])
    }

    /// What these nets do in one analysis of a deck; none if that fails.
    fn saving(
        &self,
        (label, deck): (&str, &str),
        nets: &[&str],
        analysis: &Analysis,
        until: Until,
    ) -> Result<Option<Readings>> {
        let saves: String = nets.iter().map(|net| format!(".save v({net})\n")).collect();
        let most = SLOWEST[0] * self.references.iter().map(|own| own.account.seconds).sum::<f64>() + GRACE;
        match self.run((label, self.site.ngspice()), (&self.runnable(deck), &saves), analysis, until, most) {
            Err(Failure::Fatal(error)) => Err(error),
            other => Ok(other.ok().map(|run| run.0.readings)),
        }
    }

    /// What these nets do in each of a deck's analyses, over the part that is compared; for an AC analysis, at its
    /// operating point. A run that fails is left out.
    pub fn watch(&self, label: &str, deck: &str, nets: &[&str]) -> Result<Vec<Readings>> {
        let watch = |Reference { analysis, until, .. }: &Reference| {
            let analysis = if analysis.kind() == "ac" { &Analysis::without_times(".op") } else { analysis };
            self.saving((label, deck), nets, analysis, until.map_or(Until::End, Until::Time)).transpose()
        };
        self.references.iter().filter_map(watch).collect()
    }

    /// The volts of these nets where a deck's analyses start; none of them if any analysis has no operating point.
    pub fn operating_point(&self, deck: &str, nets: &[&str]) -> Result<BTreeMap<String, f64>> {
        let analyses = || self.references.iter().map(|reference| &reference.analysis);
        if analyses().any(Analysis::has_uic) {
            return Ok(BTreeMap::new());
        }
        // Events and a transient's own sources would refuse or differ in a plain `.op`.
        let card = if analyses().any(|own| own.kind() == "tran") { ".tran 1e-15 1e-14" } else { ".op" };
        let run = self
            .saving(("finding the operating point", deck), nets, &Analysis::without_times(card), Until::End)?
            .unwrap_or_default();
        let volts = |&net: &&str| {
            let name = format!("v({net})");
            Some((
                net.to_owned(),
                run.trace(&name).map(|trace| trace.y[0]).or_else(|_| run.value(&name)).ok()?,
            ))
        };
        Ok(nets.iter().filter_map(volts).collect())
    }

    /// The original beside a more careful run of `deck`, which has the same equations.
    pub fn doubt(&self, deck: &str) -> Result<Trial> {
        let cards =
            format!(".option reltol={} trtol={CAREFUL_TRTOL}\n", self.site.original.careful_tolerance());
        self.compare(("running the original more carefully", self.site.ngspice()), deck, &cards, SLOWEST[1])
    }

    /// Remove the results of the deck's earlier forms.
    pub fn tidy(&self) {
        let Ok(spent) = self.spent.lock() else { return };
        for entry in self.site.store.folder.read_dir().into_iter().flatten().flatten() {
            let name = entry.file_name().to_string_lossy().into_owned();
            if name.starts_with(&self.prefix()) && !spent.1.iter().any(|key| name.starts_with(key)) {
                // One that stays only takes room.
                let _ = std::fs::remove_file(entry.path());
            }
        }
    }
}

/// The raw file of a transient without the points after the time that it was to stop at.
fn cut(raw: &[u8], until: Until) -> std::borrow::Cow<'_, [u8]> {
    match until {
        Until::Time(time) => crate::simulator::cut_at(raw, time).map_or(raw.into(), Into::into),
        _ => raw.into(),
    }
}

/// Small benches of single devices, at the deck's temperature and scale. Each is run once, and kept.
impl Lab for Site<'_> {
    fn run(&self, activity: &str, benches: &[Bench]) -> Result<Vec<Result<Readings>>> {
        let (original, ngspice) = (self.original, self.ngspice());
        let tnom =
            original.netlist.tree.option("tnom").map_or(String::new(), |celsius| format!(" tnom={celsius}"));
        let settings = format!(
            ".option scale={}{tnom}\n.temp {}\n",
            literal(original.flat.scale),
            original.conditions(0.0).celsius
        );
        crate::common::parallel::each(benches.len(), |at| {
            let text = format!("{settings}{}", benches[at].cards);
            let file = format!(
                "bench-{}.raw",
                digest([&ngspice.identity(), &text, &original.startup.lines].map(String::as_str))
            );
            if let Ok(raw) = std::fs::read(self.store.folder.join(&file)) {
                return Ok(readings_of(raw));
            }
            self.tools.progress.status(activity);
            let most_seconds = ngspice.time_limit.as_secs_f64();
            let job = DeckJob {
                label: activity,
                text: &text,
                settings: &original.startup.lines,
                files: &[],
                until: Until::End,
                most_seconds,
                on_progress: &|_, _| {},
            };
            match ngspice.run_deck(&job) {
                Err(Failure::Fatal(error)) => Err(error),
                Err(failure) => Ok(Err::<Readings, Error>(failure.into_error())),
                Ok(run) => Destination::new(&self.store.folder, [])
                    .write(&[(file, &run.raw)])
                    .map(|_| readings_of(run.raw)),
            }
        })
    }
}
