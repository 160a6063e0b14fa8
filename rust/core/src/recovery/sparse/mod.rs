//! The fewest branches that explain the prices, then least squares on those.

mod ambiguity;
mod exact;
mod patterns;
mod rounding;
mod search;
mod shortlist;
mod tableau;

use rayon::prelude::*;

use super::observations::{Coverage, Nodes};
use crate::error::require;
use crate::{BLOCK_HOURS, Progress, Result};
use patterns::{Patterns, Squares};

/// A branch has to lower the misfit by this many noise variances: four standard errors.
const SIGNIFICANT: f64 = 16.0;

/// A branch that binds in an hour.
#[derive(Clone, Debug)]
pub struct Found {
    /// The branch.
    pub branch: usize,
    /// Positive when it binds from its from bus to its to bus.
    pub shadow_price: f64,
    /// The standard error of the shadow price, given that these are the branches that bind.
    pub standard_error: f64,
    /// The branches, this one among them, that the prices cannot tell apart. Empty if it is
    /// the only one that fits.
    pub group: Vec<usize>,
}

/// The explanation of one hour.
#[derive(Clone, Debug, Default)]
pub struct Fit {
    /// The branches that bind.
    pub found: Vec<Found>,
    /// The share of the prices' spread that they explain; NaN in an hour without prices.
    pub explained: f64,
    /// The standard deviation of the noise in one price.
    pub noise: f64,
}

/// Explains each row of `prices`, hours by nodes, in which NaN is a missing price.
pub fn sparse(
    nodes: &Nodes,
    prices: &[f64],
    excluded: &[bool],
    progress: &Progress,
) -> Result<Vec<Fit>> {
    nodes.hours(prices)?;
    require(excluded.len() == nodes.network.branches().len(), "the shape of the exclusions")?;
    let step = rounding::decimal_step(prices);
    let squares = Squares::new(nodes, vec![true; nodes.count()], progress)?;
    let blocks: Result<Vec<Vec<Fit>>> = (prices
        .par_chunks(BLOCK_HOURS * nodes.count())
        .with_max_len(1))
    .map(|prices| {
        let mut patterns = Patterns::new(nodes, &squares, Coverage::of(nodes, prices), excluded);
        let mut batch = exact::Batch::new(nodes);
        let mut fits = Vec::new();
        for prices in nodes.batches(prices) {
            if !patterns.coverage.matches(prices) {
                patterns = Patterns::new(nodes, &squares, Coverage::of(nodes, prices), excluded);
            }
            batch.read(&patterns, prices, step);
            let most = patterns.coverage.freedom;
            fits.extend(
                batch
                    .solve(&mut patterns, most, progress)?
                    .into_iter()
                    .map(Option::unwrap_or_default),
            );
            progress.advance(prices.len() / nodes.count())?;
        }
        Ok(fits)
    })
    .collect();
    Ok(blocks?.into_iter().flatten().collect())
}
