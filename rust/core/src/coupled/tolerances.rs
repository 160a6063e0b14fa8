//! The tolerances of coupled periods. Those of the solver lie far inside those of the check.

/// Stands in for a bound that is infinite. A solution that nears it is unbounded.
pub const UNLIMITED: f64 = 1e8;

/// MW by which the check lets a balance, a limit or a coupling be missed.
pub const POWER_TOLERANCE: f64 = 1e-6;
/// A coupling may also be missed by this share of the size of its terms.
pub const ROUNDING: f64 = 1e-12;
/// The share of the money paid by which the check lets the cost exceed its dual bound, in all and
/// in each period.
pub const GAP_TOLERANCE: f64 = 1e-8;
/// A margin below this share of the typical price counts over no more than [`FAR`] units.
pub const MARGIN_NOISE: f64 = 1e-9;
pub const FAR: f64 = 1e3;

/// A value this near to a bound is put on it.
pub const AT_BOUND: f64 = 3e-8;
/// A dual below this share of the typical price is zero, and a column with such a margin is tied.
pub const NO_PRICE: f64 = 1e-8;
/// MW within which a row can only just be met, so that it fixes its columns.
pub const FORCING: f64 = 1e-8;

/// The slope that every variable has in a step, and the give of every row, both in typical prices
/// per typical range or its inverse. They keep the normal equations regular, and slow a step
/// without moving the optimum.
pub const STIFFNESS: f64 = 1e-9;
pub const RIDGE: f64 = 1e-13;
