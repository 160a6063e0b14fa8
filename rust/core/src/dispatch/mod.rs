//! The DC optimal power flow (DC-OPF) of each hour, with nodal prices.
//!
//! ```text
//! minimise    sum_j c_j x_j + q_j x_j^2 / 2
//! subject to  1_k' (G x - d) = 0                     for each island k    [lambda_k]
//!             lower_l <= w_l' (H (G x - d) + f0) <= upper_l   for each limit l  [mu_l]
//!             least_j <= x_j <= most_j
//! ```
//!
//! | Symbol | Meaning |
//! |---|---|
//! | `x`, `c`, `q` | MW, price and slope of each [`Offer`]: a block, rationing, or one way of a link |
//! | `G` | MW at each bus per MW of an offer: 1 at one bus, or -1 and its efficiency at a link's ends |
//! | `d`, `1_k` | Demand by bus, and the indicator of the buses of island `k` |
//! | `H`, `f0`, `w_l` | Shift factors, the flows of phase shifters, and the weights of limit `l` |
//! | `mu_l` | The shadow price, positive at the upper bound |
//!
//! The price at the buses of island `k` is `lambda_k - sum_l mu_l H' w_l`.
//!
//! Few limits bind in any hour, and mostly those of the hour before. So only limits that have
//! been overloaded get a row of shift factors, and each hour starts from the last one's basis.
//! Where several dispatches are optimal, tied offers then share pro rata.

mod basis;
mod batch;
mod block;
mod check;
mod constraint;
mod kinks;
mod line_search;
mod load;
pub mod lossy;
mod offer;
mod problem;
mod security;
mod shedding;
mod simplex;
mod supply;
mod system;
#[cfg(test)]
mod tests;
mod ties;
mod tolerances;
mod unit;

use rayon::prelude::*;

pub use check::Candidate;
pub use offer::{Offer, Price, Site, Source};
pub(crate) use problem::by_island;
pub use problem::{Demand, Hour, Problem, Series};
pub use security::{Dispatched, screen};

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
    /// The congestion rent of the limits on flows, without that of links; NaN without an optimum.
    pub rent: f64,
    /// `(limit, shadow price)` of the limits on flows that bind, in order.
    pub binding: Vec<(usize, f64)>,
    /// `(offer, MW)` of the offers that were taken, other than generators'.
    pub taken: Vec<(usize, f64)>,
    /// Whether tied offers at different buses could not be made to share. It is optimal even so.
    pub has_open_ties: bool,
}

impl Outcome {
    fn without_solution(status: Status) -> Self {
        Self {
            status,
            cost: f64::NAN,
            rent: f64::NAN,
            binding: Vec::new(),
            taken: Vec::new(),
            has_open_ties: false,
        }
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
    let (network, generators) = (problem.network, problem.generators());
    require(lmp.len() == problem.hours * network.buses(), "the shape of the prices")?;
    require(generation.len() == problem.hours * generators, "the shape of the generation")?;

    let systems = system::Systems::new(problem);
    let mut generation = generation.chunks_mut((BLOCK_HOURS * generators).max(1));
    let blocks: Vec<_> = lmp
        .chunks_mut(BLOCK_HOURS * network.buses())
        .map(|lmp| (lmp, generation.next().unwrap_or_default()))
        .collect();
    let outcomes: Result<Vec<_>> = (blocks.into_par_iter().with_max_len(1).enumerate())
        .map(|(index, (lmp, generation))| {
            block::Block::new(problem, &systems, index * BLOCK_HOURS, steps_per_limit)
                .run(lmp, generation, progress)
        })
        .collect();
    Ok(outcomes?.into_iter().flatten().collect())
}

/// Puts another solver's answer for one hour to the same check, shares its ties in the same way,
/// and fills that hour's rows.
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
            && generation.len() == problem.generators(),
        "the shape of the hour",
    )?;
    require(
        candidate.output.len() == problem.offers.len()
            && candidate.energy_price.len() == network.slacks().len()
            && candidate.shadow_price.iter().all(|entry| entry.0 < network.limits()),
        "the shape of the candidate",
    )?;
    let mut batch = batch::Batch::<1>::new(problem);
    batch.read(hour, 1);
    batch.lanes[0].candidate = candidate.clone();
    batch.find_overloads();
    let outcome = batch.finish(lmp, generation).swap_remove(0);
    if outcome.status != Status::Optimal || !problem.shares_ties {
        return Ok(outcome);
    }
    let systems = system::Systems::new(problem);
    let shared = block::Block::new(problem, &systems, hour, 0).adopt(&candidate, lmp, generation);
    if shared.status == Status::Optimal {
        return Ok(shared);
    }
    Ok(Outcome { has_open_ties: true, ..batch.finish(lmp, generation).swap_remove(0) })
}
