//! The tolerances of the dispatch. Those of the solver lie far inside those of the check.

/// MW by which the check lets a balance or a limit be missed.
pub const POWER_TOLERANCE: f64 = 1e-6;
/// By how much the check lets a price be missed, as a share of 1 plus its size.
pub const PRICE_TOLERANCE: f64 = 1e-7;
/// Stands in for a bound that is infinite. A solution that reaches it is unbounded.
pub const UNLIMITED_MW: f64 = 1e8;

/// MW by which a limit may be passed while solving.
pub const FEASIBLE_MW: f64 = 1e-8;
/// A price moving this slowly beside the multipliers is standing still, but for rounding.
pub const NEGLIGIBLE_RATE: f64 = 1e-10;
/// A pivot that may be chosen freely is at least this share of the largest on offer.
pub const STABLE_PIVOT: f64 = 1e-3;

/// Flat offers are raised by up to this share of the typical price while solving, so that no
/// two tie and the method cannot cycle. The reported prices are free of it.
pub const TIE_BREAK: f64 = 1e-9;
/// A shadow price below this share of the typical price only served to break a tie.
pub const NO_SHADOW_PRICE: f64 = 1e-11;
/// The share of the typical price that is taken for rounding error.
pub const PRICE_NOISE: f64 = 1e-12;

/// An offer whose margin is within this share of its price, or of the typical one, is tied.
pub const TIED: f64 = 2.0 * TIE_BREAK;
/// Shift factors that differ by less than this do not tell tied offers apart.
pub const NEGLIGIBLE_FACTOR: f64 = 1e-10;
/// A shift factor below this is rounding error.
pub const FACTOR_NOISE: f64 = 1e-14;
