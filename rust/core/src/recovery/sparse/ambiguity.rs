//! Choosing among branches that explain the prices equally well, and naming the others.

use super::Found;
use super::patterns::Patterns;
use super::search::{Swap, cheap_swaps};
use super::tableau::Tableau;
use crate::network::Network;
use crate::network::topology::Partition;

/// The limit assumed for a branch without one, so that any rated branch is preferred.
const UNRATED_MW: f64 = 1e7;
/// The share of the penalty by which the fit may worsen for a likelier set of branches.
const NEAR_TIE: f64 = 0.25;

/// Among sets that fit equally well, moves to the one with the least congestion rent.
///
/// Shadow prices that give the same nodal prices differ in the dual objective by their rent
/// alone, so the dispatch's own have the least. Of parallel branches, that picks the one that
/// reaches its rating first.
pub(super) fn settle(
    tableau: &mut Tableau,
    patterns: &mut Patterns,
    mut swaps: Vec<Swap>,
    penalty: f64,
) -> Vec<Swap> {
    let network = patterns.nodes.network;
    let mut allowance = NEAR_TIE * penalty;
    for _ in 0..4 * tableau.chosen.len() {
        let now: f64 = tableau.values().map(|(branch, value)| rent(network, branch, value)).sum();
        let best = (swaps.iter().filter(|swap| swap.loss <= allowance))
            .map(|swap| (swap, rent_after(tableau, network, swap)))
            .filter(|(_, rent)| *rent < now - 1e-7 * now.abs())
            .min_by(|left, right| left.1.total_cmp(&right.1));
        let Some((swap, _)) = best else { break };
        let Some(settled) = tableau.swapped(patterns, swap.position, swap.candidate) else { break };
        allowance -= swap.loss;
        *tableau = settled;
        swaps = cheap_swaps(tableau, penalty);
    }
    swaps
}

fn rent(network: &Network, branch: usize, shadow_price: f64) -> f64 {
    let limits = &network.branches()[branch];
    let limit = if shadow_price > 0.0 { limits.max_flow } else { limits.min_flow };
    shadow_price * (limit.clamp(-UNRATED_MW, UNRATED_MW) - network.idle_flow()[branch])
}

fn rent_after(tableau: &Tableau, network: &Network, swap: &Swap) -> f64 {
    let leaving = &tableau.chosen[swap.position];
    let entering = leaving.value / leaving.weights[swap.candidate];
    let others = tableau.chosen.iter().map(|chosen| {
        rent(
            network,
            tableau.branches[chosen.candidate],
            chosen.value - entering * chosen.weights[swap.candidate],
        )
    });
    others.sum::<f64>() + rent(network, tableau.branches[swap.candidate], entering)
}

/// The chosen branches, each with the group of branches that could stand in for one another.
pub(super) fn report(
    tableau: &Tableau,
    swaps: &[Swap],
    standard_error: impl Fn(usize) -> f64,
) -> Vec<Found> {
    let mut found: Vec<Found> = (tableau.values().enumerate())
        .map(|(position, (branch, shadow_price))| Found {
            branch,
            shadow_price,
            standard_error: standard_error(position),
            group: Vec::new(),
        })
        .collect();
    let mut sets = Partition::new(found.len());
    for (index, swap) in swaps.iter().enumerate() {
        if let Some(other) = swaps[..index].iter().find(|other| other.candidate == swap.candidate) {
            sets.join(swap.position, other.position);
        }
    }
    for (position, entry) in found.iter_mut().enumerate() {
        for swap in swaps {
            if sets.root(swap.position) == sets.root(position) {
                entry
                    .group
                    .extend([tableau.branch(swap.position), tableau.branches[swap.candidate]]);
            }
        }
        entry.group.sort_unstable();
        entry.group.dedup();
    }
    found
}
