//! Jobs that mostly wait for a child process. They run on rayon's threads, so `--jobs` bounds them and the fits together.

use std::sync::atomic::{AtomicBool, Ordering};

use rayon::iter::{ParallelBridge, ParallelIterator};

use crate::common::error::Result;

/// `work` for each index below `count`, begun in that order. After an error no more are begun.
pub fn each<T: Send>(count: usize, work: impl Fn(usize) -> Result<T> + Sync) -> Result<Vec<T>> {
    let has_failed = AtomicBool::new(false);
    let indices = (0..count).take_while(|_| !has_failed.load(Ordering::Relaxed));
    let job = |index| (index, work(index).inspect_err(|_| has_failed.store(true, Ordering::Relaxed)));
    let mut results: Vec<_> = indices.par_bridge().map(job).collect();
    results.sort_by_key(|entry| entry.0);
    results.into_iter().map(|entry| entry.1).collect()
}
