//! The numerics of gridtoll: shift factors, power flow, dispatch, recovery, allocation and payouts.
//!
//! Buses, branches and hours are indices, and matrices are row-major slices with a row per
//! hour. Work is spread over the current rayon pool in fixed blocks, so no result depends on
//! the number of threads. Bad input is an [`Error`]; an hour with no solution is a status.

pub mod ac;
pub mod allocation;
pub mod coupled;
pub mod dispatch;
mod error;
mod linalg;
pub mod network;
pub mod payouts;
mod progress;
pub mod recovery;
#[cfg(test)]
mod testing;

pub use error::{Error, Result};
pub use progress::Progress;

/// Hours that one thread works through in order, each starting from the one before.
pub const BLOCK_HOURS: usize = 240;
