//! The DC optimal power flow of periods that stores, ramp limits and budgets couple.
//!
//! ```text
//! minimise    sum_t h_t sum_j (c_tj x_tj + q_j x_tj^2 / 2)
//! subject to  1_k' (G x_t - d_t) = 0                   for each island k   [h_t lambda_tk]
//!             lower_l <= w_l' (H_t (G x_t - d_t) + f0_t) <= upper_l        [h_t mu_tl]
//!             lower_i <= a_i' x <= upper_i             for each coupling i [y_i]
//!             least_tj <= x_tj <= most_tj
//! ```
//!
//! The symbols are those of [`crate::dispatch`], with `h_t` the hours of period `t`. A coupling is
//! any sparse row: a store's level, a ramp or a budget.
//!
//! Few limits and ramps ever bind, so an interior-point method runs on those that a guess or its
//! own iterates come near to. Its normal equations are a band along the periods, and its time grows
//! in proportion to them. Every answer is then certified against the whole problem.

mod beginning;
mod certificate;
mod chain;
mod interior;
mod newton;
mod period;
mod presolve;
mod program;
mod rows;
mod screen;
mod sites;
#[cfg(test)]
mod tests;
mod ties;
mod tolerances;
mod variables;
mod water;
mod working;

pub use program::{Candidate, Columns, Couplings, Program, Topology};

use crate::dispatch::Status;
use crate::error::require;
use crate::{Progress, Result};
use beginning::Beginning;
use certificate::{Prices, certify};
use interior::End;
use presolve::{Presolve, is_permanent};
use program::Scales;
use tolerances::UNLIMITED;

/// A certified optimum.
#[derive(Clone, Debug)]
pub struct Answer {
    /// The values and the duals.
    pub optimum: Candidate,
    /// Periods by buses.
    pub lmp: Vec<f64>,
    /// The cost less its dual bound, as a share of the money paid.
    pub gap: f64,
    /// Whether the rule for ties could not be applied. It is optimal even so.
    pub has_open_ties: bool,
}

/// An optimum, or why there is none.
pub type Outcome = std::result::Result<Answer, Status>;

/// Solves a program. Progress is counted in periods, by how far the method has come.
pub fn solve(program: &Program, progress: &Progress) -> Result<Outcome> {
    program.validate()?;
    let permanent: Vec<_> =
        (0..program.couplings.len()).filter(|&row| is_permanent(program, row)).collect();
    let Some((presolve, freedom)) = Presolve::of(program, &permanent) else {
        return Ok(Err(Status::Infeasible));
    };
    let scales = program.scales();
    for start in [Beginning::AtTheGuess, Beginning::Midway] {
        let mut working = start.working(program, scales, freedom.clone(), &permanent);
        let end = interior::run(&mut working, (progress, program.periods()), |working| {
            let mut candidate = working.candidate();
            let mut prices = Prices::of(program, &candidate);
            if !presolve.is_empty() {
                presolve.restore(program, &mut candidate, &mut prices.margin);
                prices = Prices::of(program, &candidate);
            }
            certify(program, scales, &candidate, &prices).map(|gap| (candidate, prices, gap))
        })?;
        drop(working);
        match end {
            End::Accepted((candidate, prices, gap)) => {
                return finish(program, scales, candidate, prices, gap, progress);
            }
            End::Infeasible => return Ok(Err(Status::Infeasible)),
            End::Stalled => progress.restart(),
        }
    }
    Ok(Err(Status::Unverified))
}

/// Puts another solver's answer to the same check, and shares its ties in the same way.
pub fn verify(program: &Program, candidate: Candidate, progress: &Progress) -> Result<Outcome> {
    program.validate()?;
    let periods = program.periods();
    let is_known = |(period, binding): (usize, &Vec<(usize, f64)>)| {
        binding.iter().all(|entry| entry.0 < program.during(period).network.limits())
    };
    require(
        candidate.values.len() == periods * program.width()
            && candidate.energy_price.len() == periods * program.islands()
            && candidate.duals.len() == program.couplings.len()
            && candidate.binding.len() == periods
            && candidate.binding.iter().enumerate().all(is_known),
        "the shape of the candidate",
    )?;
    let (scales, prices) = (program.scales(), Prices::of(program, &candidate));
    match certify(program, scales, &candidate, &prices) {
        Some(gap) => finish(program, scales, candidate, prices, gap, progress),
        None if is_unbounded(program, &candidate) => Ok(Err(Status::Unbounded)),
        None => Ok(Err(Status::Unverified)),
    }
}

fn finish(
    program: &Program,
    scales: Scales,
    mut optimum: Candidate,
    mut prices: Prices,
    gap: f64,
    progress: &Progress,
) -> Result<Outcome> {
    let shared = ties::share(program, scales, &mut optimum, (&prices, gap), progress)?;
    if is_unbounded(program, &optimum) {
        return Ok(Err(Status::Unbounded));
    }
    let mut gap = shared.unwrap_or(gap);
    if let Some(rises) = water::rises(program, &optimum, &prices.margin) {
        let before = optimum.duals[..rises.len()].to_vec();
        for (row, rise) in rises.into_iter().enumerate() {
            optimum.duals[row] += rise;
            program.couplings.row(row).for_each(|(cell, by)| prices.margin[cell] -= by * rise);
        }
        match certify(program, scales, &optimum, &prices) {
            Some(own) => gap = own,
            None => optimum.duals[..before.len()].copy_from_slice(&before),
        }
    }
    Ok(Ok(Answer { optimum, lmp: prices.lmp, gap, has_open_ties: shared.is_none() }))
}

fn is_unbounded(program: &Program, candidate: &Candidate) -> bool {
    let gains = program.columns.gain.iter().cycle();
    candidate
        .values
        .iter()
        .zip(gains)
        .any(|(value, gain)| gain[0] != 0.0 && value.abs() >= UNLIMITED / 2.0)
}
