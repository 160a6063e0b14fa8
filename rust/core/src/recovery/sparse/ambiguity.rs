//! Choosing among branches that explain the prices equally well, and naming the others.

use std::collections::HashMap;

use super::patterns::Patterns;
use super::search::{Swap, cheap_swaps};
use super::tableau::Tableau;
use super::{Found, SIGNIFICANT};
use crate::network::Network;
use crate::network::topology::Partition;

/// The limit assumed for a branch without one, so that any rated branch is preferred.
const UNRATED_MW: f64 = 1e7;
/// The share of the penalty by which the fit may worsen for a likelier set of branches.
const NEAR_TIE: f64 = 0.25;

/// Settles ties, and lists the chosen branches with their groups. `noise` is the variance of a
/// price, and `variance` gives that of the value at a position.
pub(super) fn conclude(
    tableau: &mut Tableau,
    patterns: &mut Patterns,
    mut swaps: Vec<Swap>,
    noise: f64,
    variance: impl Fn(&Tableau, usize) -> f64,
) -> Vec<Found> {
    swaps.retain(|swap| swap.loss < SIGNIFICANT * noise);
    let swaps = settle(tableau, patterns, swaps, SIGNIFICANT * noise);
    report(tableau, &swaps, |position| variance(tableau, position).sqrt())
}

/// Among sets that fit equally well, moves to the branches that other hours have proved to bind,
/// and failing that to the set with the least congestion rent.
///
/// Shadow prices that give the same nodal prices differ in the dual objective by their rent
/// alone, so the dispatch's own have the least. Of parallel branches, that picks the one that
/// reaches its rating first.
fn settle(
    tableau: &mut Tableau,
    patterns: &mut Patterns,
    mut swaps: Vec<Swap>,
    penalty: f64,
) -> Vec<Swap> {
    let (network, record) = (patterns.nodes.network, patterns.record);
    let mut allowance = NEAR_TIE * penalty;
    for _ in 0..4 * tableau.chosen.len() {
        let now: f64 = tableau.values().map(|(branch, value)| rent(network, branch, value)).sum();
        let doubt = |swap: &Swap| {
            record[tableau.branch(swap.position)] - record[tableau.branches[swap.candidate]]
        };
        let best = (swaps.iter().filter(|swap| swap.loss <= allowance))
            .map(|swap| (swap, doubt(swap), rent_after(tableau, network, swap)))
            .filter(|&(_, doubt, rent)| doubt < 0 || (doubt == 0 && rent < now - 1e-7 * now.abs()))
            .min_by(|left, right| left.1.cmp(&right.1).then(left.2.total_cmp(&right.2)));
        let Some((swap, ..)) = best else { break };
        if !tableau.swap(patterns, swap.position, swap.candidate) {
            break;
        }
        allowance -= swap.loss;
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
fn report(tableau: &Tableau, swaps: &[Swap], standard_error: impl Fn(usize) -> f64) -> Vec<Found> {
    let mut found: Vec<Found> = (tableau.values().enumerate())
        .map(|(position, (branch, shadow_price))| Found {
            branch,
            shadow_price,
            standard_error: standard_error(position),
            group: Vec::new(),
        })
        .collect();
    let mut sets = Partition::new(found.len());
    let mut first_for = HashMap::new();
    for swap in swaps {
        sets.join(swap.position, *first_for.entry(swap.candidate).or_insert(swap.position));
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
