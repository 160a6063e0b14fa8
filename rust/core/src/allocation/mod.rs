//! The loops of cost allocation that run over hours, branches and agents at once.

mod exchanges;
mod mixing;
mod proportions;
mod tracer;
mod tracing;

pub use exchanges::exchange_shares;
pub use tracing::{Flows, Traced, trace};

/// MW below which a branch is idle: sharing by use would then share out rounding error.
const IDLE_MW: f64 = 1e-3;
