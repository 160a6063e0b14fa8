//! The optimality (Karush-Kuhn-Tucker) conditions of an hour.
//!
//! 1. Each island balances, and each offer and each flow is within its bounds.
//! 2. An offer that earns more than its marginal cost is at its upper bound, and one that earns
//!    less at its lower.
//! 3. A limit with a shadow price is at the bound of that price's sign.
//!
//! The problem is convex, so they suffice. Flows and prices come from fresh solves with the
//! network, not from the solver's own rows, so a candidate that passes is optimal whoever found it.

use super::offer::{Offer, Source};
use super::problem::{Hour, Problem};
use super::tolerances::{POWER_TOLERANCE, PRICE_TOLERANCE, UNLIMITED_MW};
use super::{Outcome, Status};

/// A proposed solution of one hour.
#[derive(Clone, Debug, Default)]
pub struct Candidate {
    /// MW by offer.
    pub output: Vec<f64>,
    /// The price at the slack of each island.
    pub energy_price: Vec<f64>,
    /// `(limit, shadow price)` for those that are not zero.
    pub shadow_price: Vec<(usize, f64)>,
    /// Whether tied offers at different buses could not be made to share.
    pub has_open_ties: bool,
}

/// Whether the offer at `index` is within its range, and can earn no more at these prices.
#[inline(always)]
pub(super) fn is_best_response(
    offer: &Offer,
    hour: &Hour,
    index: usize,
    mw: f64,
    lmp: &[f64],
) -> bool {
    let (above_lower, below_upper) = (mw - hour.lower[index], hour.upper[index] - mw);
    let (mut earned, mut size) = (0.0, 1.0);
    offer.site.for_each(|bus, share| {
        earned += share * lmp[bus];
        size += lmp[bus].abs();
    });
    let (margin, noise) = (earned - hour.price[index] - offer.slope * mw, PRICE_TOLERANCE * size);
    (above_lower >= -POWER_TOLERANCE)
        & (below_upper >= -POWER_TOLERANCE)
        & ((margin <= noise) | (below_upper <= POWER_TOLERANCE))
        & ((margin >= -noise) | (above_lower <= POWER_TOLERANCE))
}

/// Checks a candidate whose flows are within their limits, given its prices and the flows of
/// the limits with a shadow price, and adds up its results.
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
    (outcome.rent, outcome.has_open_ties) = (0.0, candidate.has_open_ties);
    let mut surplus: Vec<f64> = hour.island_demand.iter().map(|demand| -demand).collect();
    let mut optimal = true;
    let mut bounded = true;

    // Sums that stay in registers: most offers are in the island of the one before.
    let (mut cost, mut island, mut supplied) = (0.0, 0, 0.0);
    let (island_of, has_islands) = (network.island(), surplus.len() > 1);

    generation.fill(0.0);
    for (index, (offer, &mw)) in problem.offers.iter().zip(&candidate.output).enumerate() {
        offer.site.for_each(|bus, share| {
            if has_islands && island_of[bus] != island {
                surplus[island] += supplied;
                (island, supplied) = (island_of[bus], 0.0);
            }
            supplied += share * mw;
        });
        optimal &= is_best_response(offer, hour, index, mw, lmp);
        bounded &= mw.abs() < 0.5 * UNLIMITED_MW;
        cost += mw * (hour.price[index] + 0.5 * offer.slope * mw);
        match offer.source {
            Source::Generator { index, .. } => generation[index] += mw,
            _ if mw != 0.0 => outcome.taken.push((index, mw)),
            _ => {}
        }
    }
    surplus[island] += supplied;
    outcome.cost = cost;
    optimal &= surplus.iter().all(|surplus| surplus.abs() <= POWER_TOLERANCE);
    for (&(limit, shadow_price), flow) in candidate.shadow_price.iter().zip(flows) {
        let bound = problem.bounds.at(limit, hour.index)[usize::from(shadow_price > 0.0)];
        if (flow - bound).abs() <= POWER_TOLERANCE {
            outcome.rent += shadow_price * bound;
            outcome.binding.push((limit, shadow_price));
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
