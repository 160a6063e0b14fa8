//! The link between a running calculation and whoever watches it.

use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};

use crate::{Error, Result};

/// Counts finished work, and carries a request to stop.
#[derive(Debug, Default)]
pub struct Progress {
    done: AtomicUsize,
    cancelled: AtomicBool,
}

impl Progress {
    /// The hours, or rows, finished so far.
    pub fn done(&self) -> usize {
        self.done.load(Relaxed)
    }

    /// Makes the calculation return [`Error::Cancelled`] at its next step.
    pub fn cancel(&self) {
        self.cancelled.store(true, Relaxed);
    }

    pub(crate) fn restart(&self) {
        self.done.store(0, Relaxed);
    }

    pub(crate) fn advance(&self, finished: usize) -> Result<()> {
        self.done.fetch_add(finished, Relaxed);
        self.proceed()
    }

    pub(crate) fn proceed(&self) -> Result<()> {
        if self.cancelled.load(Relaxed) { Err(Error::Cancelled) } else { Ok(()) }
    }
}
