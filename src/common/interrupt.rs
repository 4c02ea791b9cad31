//! Stopping on Ctrl-C without leaving a child process or half a file behind.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{PoisonError, RwLock, RwLockReadGuard};

static REQUESTED: AtomicBool = AtomicBool::new(false);
static BUSY: RwLock<()> = RwLock::new(());

pub fn requested() -> bool {
    REQUESTED.load(Ordering::Relaxed)
}

/// Hold this while there is something to clean up; [`stop`] waits for it.
pub fn defer() -> RwLockReadGuard<'static, ()> {
    BUSY.read().unwrap_or_else(PoisonError::into_inner)
}

/// Ask all work to end, wait until it has cleaned up, and leave with `status`.
pub fn stop(status: i32) -> ! {
    REQUESTED.store(true, Ordering::Relaxed);
    let _idle = BUSY.write();
    std::process::exit(status)
}
