//! Shadow prices from nodal prices: `price = constant - H' shadow_price`, solved for the latter.

mod direct;
mod fit;
mod least_squares;
mod observations;
mod operator;
mod projector;
mod sparse;

pub use least_squares::{Screen, least_squares};
pub use observations::Nodes;
pub use sparse::{Fit, Found, Memo, sparse};
