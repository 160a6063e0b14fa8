//! Choosing among limits that explain the prices equally well, and naming the others.

use std::collections::HashMap;

use super::patterns::Patterns;
use super::search::{Swap, cheap_swaps};
use super::tableau::Tableau;
use super::{Found, SIGNIFICANT};
use crate::network::topology::Partition;
use crate::recovery::Nodes;

/// The bound assumed for a limit without one, so that any rated limit is preferred.
const UNRATED_MW: f64 = 1e7;
/// The share of the penalty by which the fit may worsen for a likelier set of limits.
const NEAR_TIE: f64 = 0.25;

/// Settles ties, and lists the chosen limits with their groups. `noise` is the variance of a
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

/// Among sets that fit equally well, moves off the open sides of one-sided limits, then to the
/// limits that other hours have proved to bind, and failing that to the set with the least rent.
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
    let (nodes, record) = (patterns.nodes, patterns.record);
    // Where every bus has a price, the least rent is known to be the right choice.
    let rank = i32::from(!patterns.coverage.is_complete);
    let mut allowance = NEAR_TIE * penalty;
    for _ in 0..4 * tableau.chosen.len() {
        let (impossible, rent) = appraise(nodes, tableau.values());
        let changes = swaps.iter().filter(|swap| swap.loss <= allowance).map(|swap| {
            let after = appraise(nodes, values_after(tableau, swap));
            let doubt =
                record[tableau.limit(swap.position)] - record[tableau.limits[swap.candidate]];
            (swap, (after.0 - impossible, rank * doubt), after.1)
        });
        let best = changes
            .filter(|&(_, order, after)| {
                order < (0, 0) || (order == (0, 0) && after < rent - 1e-7 * rent.abs())
            })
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

/// How many shadow prices lie on the open side of a one-sided limit, and the rent of them all.
fn appraise(nodes: &Nodes, values: impl Iterator<Item = (usize, f64)>) -> (i32, f64) {
    values.fold((0, 0.0), |(impossible, rent), (limit, shadow_price)| {
        let (bounds, side) = (nodes.bounds[limit], usize::from(shadow_price > 0.0));
        let is_open = bounds[side].is_infinite() && bounds[1 - side].is_finite();
        let mw = bounds[side].clamp(-UNRATED_MW, UNRATED_MW) - nodes.network.idle_flow()[limit];
        (impossible + i32::from(is_open), rent + shadow_price * mw)
    })
}

fn values_after(tableau: &Tableau, swap: &Swap) -> impl Iterator<Item = (usize, f64)> {
    let leaving = &tableau.chosen[swap.position];
    let entering = leaving.value / leaving.weights[swap.candidate];
    let kept = tableau.chosen.iter().filter(move |chosen| chosen.candidate != leaving.candidate);
    kept.map(move |chosen| {
        (tableau.limits[chosen.candidate], chosen.value - entering * chosen.weights[swap.candidate])
    })
    .chain([(tableau.limits[swap.candidate], entering)])
}

/// The chosen limits, each with the group of limits that could stand in for one another.
fn report(tableau: &Tableau, swaps: &[Swap], standard_error: impl Fn(usize) -> f64) -> Vec<Found> {
    let mut found: Vec<Found> = (tableau.values().enumerate())
        .map(|(position, (limit, shadow_price))| Found {
            limit,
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
                entry.group.extend([tableau.limit(swap.position), tableau.limits[swap.candidate]]);
            }
        }
        entry.group.sort_unstable();
        entry.group.dedup();
    }
    found
}
