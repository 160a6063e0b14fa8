//! The optimality conditions of an hour.
//!
//! Flows and prices come from fresh solves with the network, not from the solver's own rows,
//! so a candidate that passes is optimal whoever found it and however.

use super::problem::{Hour, Problem, Source, UNLIMITED_MW};
use super::{Outcome, Status};

/// MW by which a balance or a limit may be missed.
pub(super) const POWER_TOLERANCE: f64 = 1e-6;
/// By how much a price may be missed, as a share of 1 plus its size.
const PRICE_TOLERANCE: f64 = 1e-7;

/// A proposed solution of one hour.
#[derive(Clone, Debug, Default)]
pub struct Candidate {
    /// MW by offer.
    pub output: Vec<f64>,
    /// The price at the slack of each island.
    pub energy_price: Vec<f64>,
    /// `(branch, shadow price)` for those that are not zero.
    pub shadow_price: Vec<(usize, f64)>,
}

/// Checks a candidate whose flows are within their limits, given its prices and the flows of
/// the branches with a shadow price, and adds up its results.
pub(super) fn judge(
    problem: &Problem,
    hour: &Hour,
    candidate: &Candidate,
    flows: &[f64],
    lmp: &[f64],
    generation: &mut [f64],
) -> Outcome {
    let network = problem.network;
    let mut outcome = Outcome::without_solution(Status::Optimal);
    (outcome.cost, outcome.rent) = (0.0, 0.0);
    let mut surplus: Vec<f64> = hour.island_demand.iter().map(|demand| -demand).collect();
    let mut optimal = true;
    let mut bounded = true;

    generation.fill(0.0);
    for (index, (offer, &mw)) in problem.offers.iter().zip(&candidate.output).enumerate() {
        let (above_lower, below_upper) = (mw - hour.lower[index], hour.upper[index] - mw);
        let price = lmp[offer.bus];
        let margin = (price - offer.price - offer.slope * mw) / (1.0 + price.abs());
        optimal &= (above_lower >= -POWER_TOLERANCE) & (below_upper >= -POWER_TOLERANCE);
        optimal &= (margin <= PRICE_TOLERANCE) | (below_upper <= POWER_TOLERANCE);
        optimal &= (margin >= -PRICE_TOLERANCE) | (above_lower <= POWER_TOLERANCE);
        bounded &= mw.abs() < 0.5 * UNLIMITED_MW;
        surplus[network.island()[offer.bus]] += mw;
        outcome.cost += mw * (offer.price + 0.5 * offer.slope * mw);
        match offer.source {
            Source::Generator { index, .. } => generation[index] += mw,
            Source::Demand(_) if mw != 0.0 => outcome.shed.push((index, mw)),
            Source::Demand(_) => {}
        }
    }
    optimal &= surplus.iter().all(|surplus| surplus.abs() <= POWER_TOLERANCE);
    for (&(branch, shadow_price), flow) in candidate.shadow_price.iter().zip(flows) {
        let limits = &network.branches()[branch];
        let limit = if shadow_price > 0.0 { limits.max_flow } else { limits.min_flow };
        if (flow - limit).abs() <= POWER_TOLERANCE {
            outcome.rent += shadow_price * limit;
            outcome.binding.push((branch, shadow_price));
        } else {
            optimal &= shadow_price.abs() <= PRICE_TOLERANCE;
        }
    }
    outcome.binding.sort_by_key(|entry| entry.0);
    match (
        bounded,
        optimal
            && outcome.cost.is_finite()
            && candidate.energy_price.iter().all(|price| price.is_finite()),
    ) {
        (false, _) => Outcome::without_solution(Status::Unbounded),
        (true, false) => Outcome::without_solution(Status::Unverified),
        (true, true) => outcome,
    }
}
