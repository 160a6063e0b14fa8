//! The DC optimal power flow with quadratic losses, by a primal-dual interior-point method on the
//! network's own pattern.
//!
//! ```text
//! minimise    sum_j c_j x_j + q_j x_j^2 / 2
//! subject to  A' f + |A|' k f^2 + d - G x = 0        at each bus                [lambda]
//!             f = D (A theta - shift)
//!             each limit on what enters branches, and on their angles           [z]
//!             least_j <= x_j <= most_j
//! ```
//!
//! The symbols are those of [`super`] and of [`Losses`]. The balance is an equality, so the problem
//! is not convex. But where `k (lambda_from + lambda_to)` is nowhere negative the Lagrangian is, and
//! an optimum is then the global one. Any other has to pass a second-order test.
//!
//! Hours are solved side by side, each from a cold start. Only the limits that some hour has come
//! near to take part, and every answer is checked against all of them.

mod check;
mod grid;
mod interior;
mod newton;
mod offers;
mod open_prices;
mod rows;
mod sharing;
#[cfg(test)]
mod tests;
mod tolerances;
mod worker;

use rayon::prelude::*;

use super::{Candidate, Outcome, Problem};
use crate::error::require;
use crate::linalg::WIDTH;
use crate::network::{Bounds, Losses};
use crate::{Progress, Result};
use grid::Grid;
use worker::Worker;

/// Hours that share the limits which they find.
const BLOCK_HOURS: usize = 8 * WIDTH;
/// For each so many hours, one batch is solved beforehand.
const HOURS_PER_PILOT: usize = 600;

/// What losses add to a [`Problem`], whose network may have no branch of zero reactance.
#[derive(Clone, Copy, Debug)]
pub struct Model<'a> {
    /// The losses of the branches.
    pub losses: Losses<'a>,
    /// By limit, the bounds on what it meters, without those on angles.
    pub ratings: Bounds<'a>,
    /// By branch, the mean flows at which it reaches its angle limits.
    pub angle_bounds: &'a [[f64; 2]],
    /// For each of the last limits, which hold after an outage, the limit whose losses it meters.
    pub monitored: &'a [usize],
}

/// The matrices that [`solve`] fills, each with a row for every hour.
#[derive(Debug)]
pub struct Tables<'a> {
    /// By bus.
    pub lmp: &'a mut [f64],
    /// By bus, the part of the price that is due to marginal losses.
    pub loss_price: &'a mut [f64],
    /// MW by generator.
    pub generation: &'a mut [f64],
    /// By branch, the MW that enter at its from end.
    pub flow: &'a mut [f64],
    /// By branch, the MW lost.
    pub loss: &'a mut [f64],
}

impl<'a> Tables<'a> {
    /// Takes off the rows of its first hours.
    fn take(&mut self, hours: usize, problem: &Problem) -> Self {
        let (buses, branches) = (problem.network.buses(), problem.network.branches().len());
        let take = |rows: &mut &'a mut [f64], width: usize| {
            rows.split_off_mut(..hours * width).unwrap_or_default()
        };
        Self {
            lmp: take(&mut self.lmp, buses),
            loss_price: take(&mut self.loss_price, buses),
            generation: take(&mut self.generation, problem.generators()),
            flow: take(&mut self.flow, branches),
            loss: take(&mut self.loss, branches),
        }
    }
}

/// Dispatches every hour, and says of each whether its optimum is the global one. An hour without a
/// verified optimum is NaN, and is never called infeasible.
pub fn solve(
    problem: &Problem,
    model: &Model,
    mut tables: Tables,
    progress: &Progress,
) -> Result<Vec<(Outcome, bool)>> {
    problem.validate()?;
    let (network, hours) = (problem.network, problem.hours);
    require(
        [&tables.lmp, &tables.loss_price].iter().all(|own| own.len() == hours * network.buses())
            && tables.generation.len() == hours * problem.generators()
            && [&tables.flow, &tables.loss]
                .iter()
                .all(|own| own.len() == hours * network.branches().len()),
        "the shape of the results",
    )?;
    let grid = Grid::new(problem, model)?;
    let watched = explore(&grid, progress)?;

    let blocks: Vec<_> = (0..hours)
        .step_by(BLOCK_HOURS)
        .map(|first| first..hours.min(first + BLOCK_HOURS))
        .map(|hours| (tables.take(hours.len(), problem), hours.collect::<Vec<_>>()))
        .collect();
    let outcomes: Result<Vec<_>> = (blocks.into_par_iter().with_max_len(1))
        .map(|(mut tables, hours)| {
            let (mut worker, mut outcomes) = (Worker::new(&grid, watched.clone()), Vec::new());
            for hours in hours.chunks(WIDTH) {
                outcomes.extend(worker.run(hours, tables.take(hours.len(), problem), progress)?);
                progress.advance(hours.len())?;
            }
            Ok(outcomes)
        })
        .collect();
    Ok(outcomes?.into_iter().flatten().collect())
}

/// The sides that a few hours from all over the problem come near to. A block that knows them seldom
/// has to solve an hour twice.
fn explore(grid: &Grid, progress: &Progress) -> Result<Vec<usize>> {
    let hours = grid.problem.hours;
    if hours <= BLOCK_HOURS {
        return Ok(Vec::new());
    }
    // Multiples of the golden ratio fall in step with no day or week.
    let spread = |at: usize| ((at as f64 * 0.618_033_988_75).fract() * hours as f64) as usize;
    let pilot: Vec<usize> = (0..WIDTH * hours.div_ceil(HOURS_PER_PILOT)).map(spread).collect();
    let found: Result<Vec<_>> = (pilot.par_chunks(2 * WIDTH))
        .map(|hours| {
            (hours.chunks(WIDTH)).try_fold(Vec::new(), |known, hours| {
                Worker::new(grid, known).explore(hours, progress)
            })
        })
        .collect();
    let mut sides = found?.concat();
    sides.sort_unstable();
    sides.dedup();
    Ok(sides)
}

/// For each of up to [`WIDTH`] hours without losses, a point near the middle of its optima, if one
/// is found. It is not checked.
pub(super) fn estimate(
    problem: &Problem,
    hours: &[usize],
    progress: &Progress,
) -> Result<Vec<Option<Candidate>>> {
    let (network, branches) = (problem.network, problem.network.branches().len());
    let stiff = network.without_ties()?;
    let problem = Problem { network: stiff.as_ref().unwrap_or(network), ..*problem };
    let model = Model {
        losses: Losses(&vec![0.0; branches]),
        ratings: problem.bounds,
        angle_bounds: &vec![[f64::NEG_INFINITY, f64::INFINITY]; branches],
        monitored: &[],
    };
    let grid = Grid::new(&problem, &model)?;
    Worker::new(&grid, (0..grid.sides.len()).collect()).estimate(hours, progress)
}
