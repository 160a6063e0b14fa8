//! Shadow prices from nodal prices.
//!
//! A DC-OPF's prices are a level for each island, less the shadow prices times their shift
//! factors. Taking out the levels leaves, for each hour,
//!
//! ```text
//! y = X mu + e,    y = -C p,    X = C W H'
//! ```
//!
//! | Symbol | Meaning |
//! |---|---|
//! | `p` | The prices of the nodes that have one |
//! | `W` | Each node's weights on the buses |
//! | `C` | Subtracts the mean of each island's nodes |
//! | `H` | The shift factors, a row for each limit. A column of `X` is that limit's *pattern* |
//! | `mu` | The shadow prices, positive at an upper bound |
//! | `e` | Rounding, and whatever the network fails to model |
//!
//! There are more limits than prices, so many `mu` fit. [`least_squares`] takes the one of least
//! norm, and [`sparse`] the one with the fewest limits.

mod direct;
mod fit;
mod fitter;
mod least_squares;
mod observations;
mod operator;
mod projector;
mod responses;
mod sparse;

pub use least_squares::{Screen, least_squares};
pub use observations::Nodes;
pub use sparse::{Findings, Fit, Found, Loads, Losses, Market, Memo, Outage, decimal_step, sparse};
