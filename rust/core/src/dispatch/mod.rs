//! Least-cost dispatch of a DC network, hour by hour, with nodal prices.
//!
//! Few limits bind in any hour, and mostly those of the hour before. So only branches that have
//! been overloaded get a row of shift factors, and each hour starts from the last one's basis.

mod ascent;
mod basis;
mod batch;
mod block;
mod check;
mod dormant;
mod island;
mod line_search;
mod problem;
mod supply;

use rayon::prelude::*;

pub use check::Candidate;
pub use problem::{Demand, Hour, Offer, Problem, Series, Source};

use crate::error::require;
use crate::{BLOCK_HOURS, Progress, Result};

/// How an hour ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Status {
    /// The optimality conditions were checked and hold.
    Optimal,
    /// No dispatch meets the demand within the limits.
    Infeasible,
    /// Generators without limits can lower the cost for ever.
    Unbounded,
    /// The method stalled, or its answer failed the check. Another solver should try.
    Unverified,
}

/// The results of an hour, apart from its rows of prices and generation.
#[derive(Clone, Debug)]
pub struct Outcome {
    /// How it ended.
    pub status: Status,
    /// The cost of the offers taken; NaN without an optimum.
    pub cost: f64,
    /// The congestion rent; NaN without an optimum.
    pub rent: f64,
    /// `(branch, shadow price)` of the limits that bind, by branch.
    pub binding: Vec<(usize, f64)>,
    /// `(offer, MW)` of the offers of [`Source::Demand`] that were taken.
    pub shed: Vec<(usize, f64)>,
}

impl Outcome {
    fn without_solution(status: Status) -> Self {
        Self { status, cost: f64::NAN, rent: f64::NAN, binding: Vec::new(), shed: Vec::new() }
    }
}

/// Dispatches every hour, filling `lmp` (hours by buses) and `generation` (hours by generators).
///
/// An hour is given up as [`Status::Unverified`] after `steps_per_limit` steps for each limit
/// under watch.
pub fn solve(
    problem: &Problem,
    steps_per_limit: usize,
    lmp: &mut [f64],
    generation: &mut [f64],
    progress: &Progress,
) -> Result<Vec<Outcome>> {
    problem.validate()?;
    let (network, generators) = (problem.network, problem.min_output.len());
    require(lmp.len() == problem.hours * network.buses(), "the shape of the prices")?;
    require(generation.len() == problem.hours * generators, "the shape of the generation")?;

    let mut offers = vec![Vec::new(); network.slacks().len()];
    for (index, offer) in problem.offers.iter().enumerate() {
        offers[network.island()[offer.bus]].push(index);
    }
    let supplies: Vec<_> =
        offers.iter().map(|indices| supply::Supply::new(problem.offers, indices)).collect();

    let mut generation = generation.chunks_mut((BLOCK_HOURS * generators).max(1));
    let blocks: Vec<_> = lmp
        .chunks_mut(BLOCK_HOURS * network.buses())
        .map(|lmp| (lmp, generation.next().unwrap_or_default()))
        .collect();
    let outcomes: Result<Vec<_>> = (blocks.into_par_iter().with_max_len(1).enumerate())
        .map(|(index, (lmp, generation))| {
            block::Block::new(problem, &supplies, steps_per_limit).run(
                index * BLOCK_HOURS,
                lmp,
                generation,
                progress,
            )
        })
        .collect();
    Ok(outcomes?.into_iter().flatten().collect())
}

/// Puts another solver's answer for one hour to the same check, and fills that hour's rows.
pub fn verify(
    problem: &Problem,
    hour: usize,
    candidate: Candidate,
    lmp: &mut [f64],
    generation: &mut [f64],
) -> Result<Outcome> {
    problem.validate()?;
    let network = problem.network;
    require(
        hour < problem.hours
            && lmp.len() == network.buses()
            && generation.len() == problem.min_output.len(),
        "the shape of the hour",
    )?;
    require(
        candidate.output.len() == problem.offers.len()
            && candidate.energy_price.len() == network.slacks().len()
            && candidate.shadow_price.iter().all(|entry| entry.0 < network.branches().len()),
        "the shape of the candidate",
    )?;
    let mut batch = batch::Batch::<1>::new(problem);
    batch.read(hour, 1);
    batch.lanes[0].candidate = candidate;
    batch.find_overloads();
    Ok(batch.finish(lmp, generation).swap_remove(0))
}
