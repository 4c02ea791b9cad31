//! Static CMOS logic runs as XSPICE events, and logic that never switches is folded away.
//!
//! Logic is found from its transistors alone. A *stage* is a group of transistors joined by their channels between two
//! supply rails. Each becomes a look-up table of the signals on its gates, with delays that are measured in ngspice: on a
//! bench for each kind of stage, and in the original's own run wherever that shows them.
//! A latch or a flip-flop needs no form of its own: it is stages in a loop, some of which hold their last value.

mod bench;
mod delays;
mod events;
mod gates;
mod loops;
mod observed;
mod regions;
mod stages;
mod table;
mod timing;
mod walk;

use super::Work;
use crate::bench::Lab;
use crate::common::error::Result;
pub use delays::Delays;
pub use events::{BETWEEN_LEVELS, TOO_FAST};
pub use gates::{Gates, TimedGate};
use regions::Regions;
use stages::Stages;
pub use walk::exercise;

pub(super) fn run(work: &mut Work, lab: &dyn Lab) -> Result<()> {
    let stages = Stages::find(work.flat);
    work.watched.extend(stages.signals(work.flat));
    let mut regions = Regions::new(work, &stages);
    let Some(activity) = &work.conditions.activity else {
        // Before the original has been run, all that can be told is how much might go.
        regions.drop_small(work);
        regions.log(work);
        work.remove(regions.transistors());
        return Ok(());
    };
    regions.drop_analog(work.flat, activity);
    let edges = |net| super::switching(activity, work.flat.name(net)).map_or(0, |seen| seen.edges);
    regions.drop_stages(&loops::oscillators(&regions, edges));
    regions.drop_small(work);
    let mut timings = timing::measure(work.flat, &regions, lab)?;
    regions.drop_stages(&timings.unconfirmed());
    regions.drop_small(work);
    regions.drop_unchosen(work);
    regions.log(work);
    timings.settle(work.flat, &regions, activity);
    let gates = Gates::of(work.flat, &regions, &timings, activity);
    events::write(work, &regions, &timings, &gates, activity);
    *work.gates = gates;
    Ok(())
}
