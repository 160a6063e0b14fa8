//! A row of the dispatch, over the sites at which a system's offers inject.

use super::offer::Site;
use super::supply::Supply;
use super::tolerances::FEASIBLE_MW;
use crate::linalg::dot;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Row {
    /// The power balance of an island.
    Balance(usize),
    Limit(usize),
}

/// `lower <= factors . injections <= upper`.
#[derive(Debug)]
pub(super) struct Constraint {
    pub row: Row,
    pub factors: Vec<f64>,
    /// The same at the sites whose offers to shed are left out.
    pub shedding_factors: Vec<f64>,
    pub lower: f64,
    pub upper: f64,
    pub at_upper: bool,
    /// `factors . injections`, while it is in play.
    pub activity: f64,
    /// Minus the shadow price of a limit, or the energy price.
    pub multiplier: f64,
    /// The last hour that ended with this constraint in play, or in which it was first seen.
    pub last_used: usize,
}

impl Constraint {
    /// Takes its coefficient at each bus. The bounds are set hour by hour.
    pub fn new(row: Row, supply: &Supply, by_bus: impl Fn(usize) -> f64, now: usize) -> Self {
        let at = |sites: &[Site]| sites.iter().map(|site| site.weigh(&by_bus)).collect();
        Self {
            row,
            factors: at(&supply.sites),
            shedding_factors: at(&supply.shedding.sites),
            lower: 0.0,
            upper: 0.0,
            at_upper: false,
            activity: 0.0,
            multiplier: 0.0,
            last_used: now,
        }
    }

    /// The bound that it is held at.
    #[inline(always)]
    pub fn target(&self) -> f64 {
        if self.at_upper { self.upper } else { self.lower }
    }

    /// The sign of a move away from the bound that it is at, which its multiplier shares.
    #[inline(always)]
    pub fn inward(&self) -> f64 {
        if self.at_upper { -1.0 } else { 1.0 }
    }

    /// How far it is above its upper bound, or minus how far below its lower one.
    #[inline(always)]
    pub fn excess(&self, injection: &[f64]) -> f64 {
        let activity = dot(&self.factors, injection);
        let excess = activity - activity.max(self.lower).min(self.upper);
        if excess.abs() > 10.0 * FEASIBLE_MW { excess } else { 0.0 }
    }
}
