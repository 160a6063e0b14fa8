//! The settings of the interior-point method. It converges far inside the check's tolerances.

pub const MOST_STEPS: usize = 80;
/// MW by which a balance may be missed at the end, and within which a bound is reached.
pub const CONVERGED_MW: f64 = 2e-8;
/// The same for prices, as a share of their level.
pub const CONVERGED_PRICE: f64 = 1e-9;
/// A step goes at least this share of the way to the nearest bound.
pub const TO_BOUNDARY: f64 = 0.995;
/// Prices this many times the dearest offer's mean that no dispatch is in reach.
pub const RUNAWAY: f64 = 1e7;
/// A limit joins once its flow comes within this share of its bound.
pub const NEAR: f64 = 0.15;

/// Proximal terms, which keep Newton's matrix well conditioned and vanish at the solution: price
/// levels per MW for an offer, and MW per price level for a limit.
#[derive(Clone, Copy, Debug)]
pub struct Damping {
    pub offer: f64,
    pub limit: f64,
}

/// The second is for the hours in which the first fails.
pub const DAMPINGS: [Damping; 2] =
    [Damping { offer: 1e-10, limit: 1e-5 }, Damping { offer: 1e-8, limit: 1e-3 }];

/// As shares of the price level: the margin within which an offer is tied, what the rule for ties
/// adds to its price, and by how much the cost of a MW may differ between the two solves.
pub const TIED: f64 = 1e-6;
pub const TILT: f64 = 1e-4;
pub const SAME_COST: f64 = 1e-6;
/// Tied offers that use less than this have nothing to share.
pub const NOTHING_MW: f64 = 1e-4;
