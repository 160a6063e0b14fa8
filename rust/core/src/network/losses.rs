//! Quadratic losses, and the flows that limits meter in their presence.
//!
//! A branch whose mean flow is `f` loses `k f^2` at each end, so `f + k f^2` enters at its from end
//! and `-f + k f^2` at its to end. A limit meters each member where the transfer enters it:
//!
//! ```text
//! w' f + |w|' k f^2 <= upper,    w' f - |w|' k f^2 >= lower
//! ```
//!
//! A bound that forces a transfer is metered in the direction of that transfer, like the other one.

use super::Network;
use crate::Result;
use crate::error::require;

/// By branch, the MW lost at each end per MW squared of its mean flow.
#[derive(Clone, Copy, Debug)]
pub struct Losses<'a>(pub &'a [f64]);

impl Losses<'_> {
    pub(crate) fn validate(&self, network: &Network) -> Result<()> {
        require(
            self.0.len() == network.branches().len() && self.0.iter().all(|k| k.is_finite()),
            "the loss of a branch",
        )
    }

    /// For the lower and the upper of a limit's bounds, the sign with which its members' losses add
    /// to the flow that is metered.
    #[inline(always)]
    pub(crate) fn signs([lower, upper]: [f64; 2]) -> [f64; 2] {
        if lower > 0.0 || (lower == 0.0 && upper == 0.0) {
            [1.0, 1.0]
        } else if upper < 0.0 {
            [-1.0, -1.0]
        } else {
            [-1.0, 1.0]
        }
    }
}
