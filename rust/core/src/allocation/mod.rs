//! The loops of cost allocation that run over hours, branches and agents at once.

#[cfg(test)]
mod charge_tests;
mod charged;
mod currents;
mod exchanges;
mod influence;
mod margins;
mod profiles;
mod profits;
mod proportions;
mod ranking;
mod tracer;
mod tracing;
mod vertices;

pub use charged::{Charged, Costs};
pub use currents::{Circuit, Split, current_charges};
pub use exchanges::exchange_charges;
pub use influence::influence_charges;
pub use profits::{OfferBlock, Sales, profits};
pub use tracing::{Flows, Traced, trace};
pub use vertices::{Outage, Vertices};

/// MW below which a branch is idle: sharing by use would then share out rounding error.
const IDLE_MW: f64 = 1e-3;
