//! The course of a swap, from reading the deck to its files.

use std::collections::BTreeMap;
use std::path::PathBuf;

use serde::{Deserialize, Serialize};

use super::blocks::{self, Blocks};
use super::choice::{Choice, OUT_OF_TIME, Tried};
use super::original::{self, Original};
use super::plan::{self, Plan};
use super::runs::{Runs, time_text};
use super::startup::{self, Startup};
use super::stimuli::Stimuli;
use super::summary::{self, Row, Step};
use super::triage::Triage;
use super::trial::{Finding, Trial};
use super::{Request, Site, guards, simulator, transistors};
use crate::common::error::{Error, Result};
use crate::common::output::File;
use crate::common::store::Store;
use crate::common::units::{engineering, round_to};
use crate::netlist::{InputDialect, Netlist, Options};
use crate::pipeline::verify::Tools;
use crate::reduce::{Assumption, Pass};
use crate::simulator::Failure;

/// A fast deck must be at least this many times as fast.
const LEAST_GAIN: f64 = 1.1;
/// Once the budget is spent, blocks are still watched and compiled only for a deck that has gained less than this.
const AMPLE_GAIN: f64 = 2.0;
/// A check serves a later run that is at least this share as long. In a shorter one, an early error weighs more.
const SHORTEST_RUN: f64 = 0.5;

/// The deck to run in the original's folder.
pub struct Ready {
    /// None if that is the original itself.
    pub text: Option<String>,
    pub verdict: Verdict,
    /// None if an earlier swap served.
    pub swap: Option<Swap>,
}

/// How much faster a fast deck is, and how close.
#[derive(Clone, Serialize, Deserialize)]
pub struct Verdict {
    /// In one line.
    pub text: String,
    /// None if it is the same circuit. The error is in per cent.
    pub speed_up: Option<f64>,
    pub rms_error: Option<f64>,
}

pub struct Swap {
    /// The fast deck, for the output folder; the files that it needs beside it; and those of its models' folder.
    pub text: String,
    pub beside: Vec<File>,
    pub files: Vec<File>,
    /// Every file that was read.
    pub inputs: Vec<PathBuf>,
    /// Each class of work, and its share of the original's time in per cent.
    pub shares: Vec<(String, f64)>,
    pub steps: Vec<Step>,
    pub rows: Vec<Row>,
    /// None if the fast deck is the same circuit.
    pub proof: Option<Proof>,
    /// What the deck asks for that was not compared.
    pub unchecked: Vec<String>,
    /// The original's top-level nets that the fast deck does not have.
    pub lost_nets: Vec<String>,
}

/// The fast deck beside the original.
pub struct Proof {
    pub trial: Trial,
    /// The original's CPU time for a whole run.
    pub seconds: f64,
    /// Whether both times are estimates from a part of the run.
    pub is_partial: bool,
    /// The time that the longest transient was compared up to.
    pub latest_time: f64,
    pub simulator: String,
}

impl Proof {
    pub fn speed_up(&self) -> f64 {
        self.seconds / self.trial.seconds
    }

    fn verdict(&self) -> String {
        let [before, after] = [self.seconds, self.trial.seconds].map(|seconds| {
            if self.is_partial {
                format!("about {}", time_text(seconds))
            } else {
                format!("{} s", round_to(seconds, 3))
            }
        });
        let (ratio, error) =
            (round_to(self.speed_up(), 2), round_to(self.trial.stated_error().max(0.001), 2));
        let part = if self.is_partial { ", over the part that was checked" } else { "" };
        let start = |finding: &Finding| {
            let (start, name) = (finding.start?, &finding.outcome.result.name);
            let (error, end) = (round_to(start.error, 2), engineering(start.end, "s"));
            Some(format!("; but with `uic`, {name} is up to {error} % off in the first {end}"))
        };
        let starts: String = self.trial.findings.iter().filter_map(start).collect();
        format!(
            "{ratio} times as fast ({after} for {before} in {}), and within {error} % at the probes{part}{starts}",
            self.simulator
        )
    }
}

/// What a later `run` needs of a swap.
#[derive(Serialize, Deserialize)]
struct Memory {
    key: String,
    plan: Option<Plan>,
    /// The names of the data files' copies, which stand for their contents.
    data: Vec<String>,
    stimuli: Stimuli,
    extent: Extent,
    verdict: Verdict,
}

impl Memory {
    /// The change that keeps the earlier check from serving the deck, which now has this key and these data files.
    fn outdated_by(&self, site: &Site, key: &str, data: &[String]) -> Option<&'static str> {
        if self.key != key {
            return Some("the circuit, its conditions, the probes or the tools have changed");
        }
        let (plan, flat) = (self.plan.as_ref()?, &site.original.flat);
        let takes = |pass| plan.selection.contains_key(&pass);
        let logic = plan.conditions.activity.as_ref().filter(|_| takes(Pass::Logic));
        if !guards::holds(&plan.ranges, flat) {
            Some("a source goes beyond the range of the blocks' models")
        } else if plan.assumption() >= Assumption::Behaviour && !self.extent.covers(site) {
            Some("the last check did not get as far into the run")
        } else if plan.assumption() >= Assumption::Behaviour && self.extent.dwarfs(site) {
            Some("the run is now much shorter, so that an early error weighs more")
        } else if takes(Pass::Transistors) && !site.request.models_folder().join(transistors::FILE).exists() {
            Some("the compiled transistors are gone")
        } else if logic.is_some_and(|activity| !self.stimuli.cover(flat, activity)) {
            Some("a source is faster than the logic was checked for, or has other levels or slower edges")
        } else if (logic.is_some() || !plan.stand_ins.is_empty()) && self.data != data {
            Some("a data file has changed")
        } else {
            None
        }
    }
}

/// How much of a deck's run was checked.
#[derive(Clone, Copy, Serialize, Deserialize)]
struct Extent {
    /// The time that the longest transient was compared up to.
    latest_time: f64,
    /// The CPU seconds that were allowed, if they covered only a first part.
    budget: Option<f64>,
}

impl Extent {
    fn of(site: &Site, proof: Option<&Proof>) -> Self {
        Self {
            latest_time: proof.map_or(Self::latest_stop(site), |own| own.latest_time),
            budget: proof.filter(|own| own.is_partial).map(|_| site.request.seconds),
        }
    }

    fn latest_stop(site: &Site) -> f64 {
        let analyses = site.original.requests.analyses.iter();
        analyses.filter_map(|analysis| analysis.times.get(1).copied()).fold(0.0, f64::max)
    }

    /// Whether a new check of the deck would get no further.
    fn covers(self, site: &Site) -> bool {
        self.budget
            .map_or(Self::latest_stop(site) <= self.latest_time, |seconds| site.request.seconds <= seconds)
    }

    /// Whether the deck's run is now much shorter than what was checked.
    fn dwarfs(self, site: &Site) -> bool {
        Self::latest_stop(site) < SHORTEST_RUN * self.latest_time
    }
}

pub fn swap(request: &Request, tools: &Tools) -> Result<Ready> {
    let netlist = Netlist::read(request.deck, &Options { dialect: request.dialect, ..Options::default() })?;
    let startup = Startup::find(request.folder(), simulator(tools).version, request.arguments);
    let inputs = netlist.files.clone();
    // In these modes ngspice translates only the included files, which a fast deck no longer has.
    let mode = &startup.rules.mode;
    let implied = [("ps", InputDialect::Pspice), ("lt", InputDialect::Ltspice)]
        .into_iter()
        .find(|own| mode.contains(own.0) && !mode.contains('a') && inputs.len() > 1);
    let is_translated = request
        .dialect
        .map_or(implied.is_some() || netlist.is_spectre(), |dialect| dialect != InputDialect::Ngspice);
    let read = |netlist: Netlist| Original::read(netlist, request.folder(), startup.clone(), request);
    let translate = |netlist: &Netlist| {
        let remarks = netlist.elements()?.remarks;
        remarks.notes.iter().for_each(|note| tools.progress.note(note));
        remarks.warnings.iter().for_each(|warning| tools.progress.warn_once(warning));
        read(original::translated(netlist)?)
    };
    tools.progress.status("reading the deck");
    let original = if is_translated { translate(&netlist)? } else { read(netlist)? };
    let store = Store::open(request.out, tools.progress)?;
    let attempt = |original: &Original, is_translated: bool| {
        decide(&Site { original, request, tools, store: &store }, is_translated)
    };
    let mut ready = match attempt(&original, is_translated) {
        Err(Failure::Aborted(_))
            if !is_translated && request.dialect.is_none() && original.netlist.is_foreign() =>
        {
            attempt(&translate(&original.netlist)?, true)
        }
        other => other,
    }
    .map_err(|failure| {
        store.discard();
        match failure {
            Failure::Diverged(error) | Failure::Stalled(error) | Failure::Aborted(error) => {
                original.netlist.elements().err().unwrap_or_else(|| {
                    error
                        .within("the deck fails by itself")
                        .hint("mend it until ngspice runs it; name compiled device models with --osdi FILE")
                })
            }
            other => other.into_error(),
        }
    })?;
    ready.swap.iter_mut().for_each(|swap| swap.inputs.extend(inputs.iter().cloned()));
    Ok(ready)
}

fn decide(site: &Site, is_translated: bool) -> std::result::Result<Ready, Failure> {
    let Site { original, request, store, .. } = site;
    let (name, key) =
        (format!("plan-{}", &crate::common::store::digest([request.stem().as_str()])[..16]), plan::key(site));
    let data: Vec<_> = original.data.copies.iter().map(|file| file.0.clone()).collect();
    let serves = |memory: &Memory| {
        let change = memory.outdated_by(site, &key, &data);
        change
            .inspect(|change| site.tools.progress.note(&format!("checking again, since {change}")))
            .is_none()
    };
    let same = || is_translated.then(|| original.whole());
    if let Some(Memory { plan, verdict, .. }) = store.get(&name).filter(|_| request.reuses).filter(serves) {
        let text = plan
            .map(|plan| plan.reduction(site).map(|reduction| plan.text(reduction, original)))
            .transpose()?;
        let verdict = Verdict { text: format!("by an earlier check, {}", verdict.text), ..verdict };
        return Ok(Ready { text: text.or_else(same), verdict, swap: None });
    }
    let (plan, mut swap, verdict) = check(site, is_translated)?;
    let proof = swap.proof.as_ref();
    let verdict = Verdict {
        text: verdict,
        speed_up: proof.map(Proof::speed_up),
        rms_error: proof.map(|own| own.trial.stated_error()),
    };
    let (stimuli, extent) = (Stimuli::of(&original.flat), Extent::of(site, proof));
    store.put(&name, &Memory { key, plan: plan.clone(), data, stimuli, extent, verdict: verdict.clone() })?;
    let text = plan.map(|_| swap.text.clone()).or_else(same);
    (swap.text, swap.beside) = original.data.for_folder(&swap.text, request.out);
    if !original.startup.lines.is_empty()
        && request.out.canonicalize().ok() != request.folder().canonicalize().ok()
    {
        let settings = format!(
            "* Written by {}: the settings that its decks were checked with.\n{}",
            crate::model::TOOL,
            original.startup.lines
        );
        swap.beside.push((startup::FILE.to_owned(), settings.into_bytes()));
    }
    Ok(Ready { text, verdict, swap: Some(swap) })
}

/// The plan, unless nothing gains; all that there is to tell of it; and its verdict.
fn check(site: &Site, is_translated: bool) -> std::result::Result<(Option<Plan>, Swap, String), Failure> {
    let (Site { original, request, tools, .. }, mut triage) = (site, Triage::of(site)?);
    tools.progress.note(&triage.text());
    if let Some(gain) = triage.missed {
        tools.progress.note(&format!(
            "fitted transistors could make it up to {} times as fast again; `macromod doctor` says how to get OpenVAF and an ngspice with OSDI",
            round_to(gain, 2)
        ));
    }
    let mut swap = Swap {
        text: String::new(),
        beside: Vec::new(),
        files: Vec::new(),
        inputs: original.data.paths().cloned().collect(),
        shares: triage.shares.iter().map(|(class, share)| (class.to_string(), *share)).collect(),
        steps: summary::steps(&triage, &original.flat, None, None),
        rows: summary::rows(&triage.families, None, &BTreeMap::new()),
        proof: None,
        unchecked: original.requests.unchecked.iter().cloned().collect(),
        lost_nets: Vec::new(),
    };
    let unchanged = |swap: Swap, reason: &str| {
        (
            None,
            Swap { text: original.whole(), ..swap },
            format!("{reason}, so the fast deck is the same circuit"),
        )
    };
    // A deck in another dialect is run to learn whether ngspice takes it as it is.
    if !triage.is_hopeful() && (is_translated || !original.netlist.is_foreign()) {
        return Ok(unchanged(swap, "nothing is worth swapping"));
    }
    let watched: Vec<_> = triage.watched.keys().map(|&net| original.flat.name(net)).collect();
    let runs = Runs::new(site, &watched)?;
    let (is_partial, unmeasured) =
        (runs.references.iter().any(|reference| reference.until.is_some()), runs.unmeasured());
    let checked: Vec<_> = runs.references.iter().map(|reference| reference.description()).collect();
    tools.progress.note(&match is_partial {
        true => format!(
            "the deck would take about {}; it is checked in {}",
            time_text(runs.seconds()),
            checked.join("; ")
        ),
        false => format!("the deck takes {:.1} s", runs.seconds()),
    });
    swap.unchecked.extend(unmeasured.iter().map(|name| format!("measure `{name}`")));
    if let Some(name) = unmeasured.first() {
        triage.restrict(Assumption::Bias, &format!("the deck's measure `{name}` could not be checked"));
    }
    let activity = watched
        .iter()
        .zip(triage.watched.values())
        .filter_map(|(&net, &rails)| Some((net.to_owned(), runs.activity(net, rails, watched.len())?)));
    triage.plan.conditions.activity = Some(activity.collect());

    let mut choice = Choice::new(site, &runs);
    let mut best = choice.search(&triage)?;
    let mut blocks = None;
    if best.holds {
        blocks::weigh(&mut triage.families, best.trial.seconds, request.runs);
        if runs.is_spent() && runs.seconds() >= AMPLE_GAIN * best.trial.seconds {
            triage.restrict(Assumption::Behaviour, OUT_OF_TIME);
        }
        (best, blocks) = with_blocks(best, &mut triage, &choice)?;
    }
    runs.tidy();
    let written = blocks
        .as_ref()
        .map(|blocks| blocks.written(&blocks.placed.keys().copied().collect::<Vec<_>>(), site))
        .transpose()?;
    let (names, mut files) = written.map(|written| (written.names, written.files)).unwrap_or_default();
    swap.rows = summary::rows(&triage.families, blocks.as_ref(), &names);
    if !best.holds || runs.seconds() < LEAST_GAIN * best.trial.seconds {
        swap.steps = summary::steps(&triage, &original.flat, None, Some(&choice));
        let reason = if best.holds {
            "nothing is worth swapping".to_owned()
        } else {
            format!("with its instances expanded, {}", best.trial.complaint())
        };
        return Ok(unchanged(swap, &reason));
    }
    let reduction = best.plan.reduction(site)?;
    swap.steps = summary::steps(&triage, &original.flat, Some(&reduction), Some(&choice));
    swap.lost_nets = summary::lost_nets(&original.flat, &reduction.flat);
    let module = choice.module.as_ref().filter(|_| reduction.costs.contains_key(&Pass::Transistors));
    files.extend(module.map(|module| module.file()).transpose()?);
    let proof = Proof {
        trial: best.trial,
        seconds: runs.seconds(),
        is_partial,
        latest_time: runs.latest_time(),
        simulator: format!("ngspice {}", site.ngspice().version),
    };
    let (text, verdict) = (best.plan.text(reduction, original), proof.verdict());
    Ok((Some(best.plan), Swap { text, files, proof: Some(proof), ..swap }, verdict))
}

/// A failure to watch the blocks loses only their models.
fn with_blocks(best: Tried, triage: &mut Triage, choice: &Choice) -> Result<(Tried, Option<Blocks>)> {
    if triage.families.iter().all(|family| family.left.is_some()) {
        return Ok((best, None));
    }
    match Blocks::new(&triage.families, choice) {
        Ok(mut blocks) => Ok((blocks.settle(best, choice)?, Some(blocks))),
        Err(error) if crate::common::interrupt::requested() => Err::<_, Error>(error),
        Err(error) => {
            triage.restrict(Assumption::Bias, error.message());
            Ok((best, None))
        }
    }
}
