//! Compiles the groups' models, or takes them from the store.

use std::sync::Mutex;
use std::time::Instant;

use serde::{Deserialize, Serialize};

use super::Site;
use super::survey::Group;
use crate::common::error::{Error, Result};
use crate::common::progress::Progress;
use crate::common::store::digest;
use crate::common::{interrupt, parallel};
use crate::kinds;
use crate::model::{GOOD, Model, Origin, TOOL};
use crate::pipeline::Job;
use crate::pipeline::verify::{Speed, Tools};

/// What a compile is taken to need, until one has ended.
const USUAL_SECONDS: f64 = 40.0;

#[derive(Clone, Serialize, Deserialize)]
pub struct Made {
    /// With the evidence of the form that the deck will run.
    pub model: Model,
    pub page: String,
    pub speed_up: Option<f64>,
}

impl Made {
    /// Why a deck should not have it.
    fn objection(&self) -> Option<String> {
        let broken = self.model.evidence.search.as_ref().filter(|search| search.broken > 0);
        let broken = broken.map(|search| {
            format!("its model is broken in {} of {} random circuits", search.broken, search.tried)
        });
        let slow = self.speed_up.filter(|&ratio| ratio < Speed::LEAST_GAIN);
        broken.or(slow.map(|ratio| format!("its model is no faster: {ratio:.2} times the speed")))
    }
}

/// Tells the time that is left of some compiles.
struct Pace<'a> {
    progress: &'a dyn Progress,
    at_once: usize,
    /// When each began, and the seconds that it took.
    compiles: Mutex<Vec<(Option<Instant>, Option<f64>)>>,
}

impl Pace<'_> {
    fn left(&self) -> String {
        let compiles = self.compiles.lock().map(|all| all.clone()).unwrap_or_default();
        let usual = compiles
            .iter()
            .filter_map(|compile| compile.1)
            .reduce(f64::max)
            .filter(|&most| most > 1.0)
            .unwrap_or(USUAL_SECONDS);
        let open = compiles.iter().filter(|compile| compile.1.is_none());
        let each: Vec<f64> = open
            .map(|compile| (usual - compile.0.map_or(0.0, |start| start.elapsed().as_secs_f64())).max(5.0))
            .collect();
        match each.iter().copied().fold(each.iter().sum::<f64>() / self.at_once as f64, f64::max) {
            seconds @ ..100.0 => format!("about {} s left", (seconds / 5.0).ceil() * 5.0),
            seconds => format!("about {:.0} min left", seconds / 60.0),
        }
    }

    fn mark(&self, at: usize) {
        if let Ok(mut compiles) = self.compiles.lock() {
            let start = compiles[at].0;
            compiles[at] = (start.or(Some(Instant::now())), start.map(|start| start.elapsed().as_secs_f64()));
        }
    }
}

/// One compile's messages, under its name. What it decides for itself is in its report.
struct Named<'a>(&'a str, &'a Pace<'a>);

impl Progress for Named<'_> {
    fn status(&self, text: &str) {
        self.1.progress.status(&format!("{}: {text}; {}", self.0, self.1.left()));
    }

    fn note(&self, _: &str) {}

    fn warn(&self, text: &str) {
        self.1.progress.warn_once(&Error::new(format!("{}: {text}", self.0)));
    }
}

fn compile(group: &Group, is_whole: bool, site: &Site, progress: &Named) -> Result<Made> {
    let request = site.request;
    let origin = Origin { file: request.file(), ..Origin::default() };
    let lean = (!is_whole).then_some(GOOD.min(2.0 * request.max_error));
    let job = Job { lean, seen: &group.seen, ..group.conditions.job(&group.circuit, origin)? };
    let tools = Tools { progress, waives_guards: true, ..*site.tools };
    let form = tools.compiled().map_or(String::new(), |compiled| compiled.ngspice.identity());
    // What the pins saw is no part of this: a changed stimulus needs no new model, as long as the deck's check holds.
    let key = digest([TOOL, &tools.ngspice.identity(), &form, &group.circuit.lifted.text, &job.settings()]);
    site.store.or_make(&format!("swap-{key}"), || {
        tools.progress.status("starting");
        progress.1.progress.note(&format!(
            "compiling {} {}; {}",
            job.name,
            group.conditions.flags(),
            progress.1.left()
        ));
        let (model, verification) = kinds::compile(&job, &tools)?;
        let page = (request.page)(&model, &verification)?;
        let own = verification.compiled.clone().transpose()?.map_or(verification, |compiled| *compiled);
        let speed_up = own.speed.map(|speed| speed.speed_up);
        Ok(Made { model: Model { evidence: own.evidence(), ..model }, page, speed_up })
    })
}

/// Each group's model, whole or lean; or why it has none.
pub fn make(groups: &[(&Group, bool)], site: &Site) -> Result<Vec<std::result::Result<Made, String>>> {
    let at_once = rayon::current_num_threads();
    let pace = Pace {
        progress: site.tools.progress,
        at_once,
        compiles: Mutex::new(vec![(None, None); groups.len()]),
    };
    parallel::each(groups.len(), |at| {
        let (group, is_whole) = groups[at];
        pace.mark(at);
        let made = compile(group, is_whole, site, &Named(&group.circuit.name, &pace));
        pace.mark(at);
        match made {
            Err(error) if interrupt::requested() => Err(error),
            Err(error) => Ok(Err(format!("it could not be compiled: {}", error.message()))),
            Ok(made) => Ok(made.objection().map_or(Ok(made), Err)),
        }
    })
}
