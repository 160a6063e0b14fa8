//! Local search for the set of limits that minimises `misfit + penalty * limits`.

use super::tableau::{Gram, Tableau};

/// A swap has to lower the objective by this share of the penalty, so that ties do not cycle.
const LEAST_PROGRESS: f64 = 0.02;

/// Putting a candidate in the place of a chosen limit.
#[derive(Clone, Copy, Debug)]
pub(super) struct Swap {
    pub position: usize,
    pub candidate: usize,
    /// By how much the misfit rises.
    pub loss: f64,
}

/// Adds, drops and swaps until no move helps, choosing at most `most` limits. Returns the
/// swaps that lose less than the penalty.
pub(super) fn descend<G: Gram>(
    tableau: &mut Tableau,
    patterns: &mut G,
    penalty: f64,
    most: usize,
) -> Vec<Swap> {
    let mut gains = Vec::new();
    // Every move lowers the objective; the count only guards against rounding error.
    for _ in 0..100 + 10 * most {
        prune(tableau, penalty);
        tableau.gains(&mut gains);
        let best = (0..gains.len())
            .filter(|&candidate| gains[candidate] > (1.0 + LEAST_PROGRESS) * penalty)
            .max_by(|&left, &right| gains[left].total_cmp(&gains[right]));
        if let Some(candidate) = best.filter(|_| tableau.chosen.len() < most) {
            tableau.add(patterns, candidate);
            continue;
        }
        let mut swaps = cheap_swaps(tableau, penalty);
        keep_closest(&mut swaps, G::MOST_SWAPS);
        if !best_swap(tableau, &swaps, penalty)
            .is_some_and(|swap| tableau.swap(patterns, swap.position, swap.candidate))
        {
            return swaps;
        }
    }
    cheap_swaps(tableau, penalty)
}

/// The swaps that lose less than `most_loss`.
pub(super) fn cheap_swaps(tableau: &Tableau, most_loss: f64) -> Vec<Swap> {
    let mut swaps = Vec::new();
    for position in 0..tableau.chosen.len() {
        let cost = tableau.cost_of_dropping(position);
        // The difference of two large sums is only known to a share of their size.
        let noise = 1e-13 * cost;
        tableau.for_each_substitute(
            position,
            (cost - most_loss - noise).max(0.0),
            |candidate, gain| {
                let loss = if (cost - gain).abs() > noise { cost - gain } else { 0.0 };
                swaps.push(Swap { position, candidate, loss });
            },
        );
    }
    swaps
}

/// Bounds the work on a set that follows noise, in which almost anything can be swapped.
pub(super) fn keep_closest(swaps: &mut Vec<Swap>, most: usize) {
    if swaps.len() > most {
        swaps.select_nth_unstable_by(most, |left, right| left.loss.total_cmp(&right.loss));
        swaps.truncate(most);
    }
}

fn prune(tableau: &mut Tableau, penalty: f64) {
    while let Some((position, _)) = (0..tableau.chosen.len())
        .map(|position| (position, tableau.cost_of_dropping(position)))
        .filter(|&(_, cost)| cost.is_nan() || cost < penalty)
        .min_by(|left, right| left.1.total_cmp(&right.1))
    {
        tableau.remove(position);
    }
}

/// A swap that fits better, or that lets one limit do the work of two. The second is how a set
/// that went the long way round a loop finds the short way.
fn best_swap(tableau: &Tableau, swaps: &[Swap], penalty: f64) -> Option<Swap> {
    let change = |swap: &Swap| {
        swap.loss + (tableau.weakest_after_swap(swap.position, swap.candidate) - penalty).min(0.0)
    };
    (swaps.iter().map(|swap| (*swap, change(swap))))
        .filter(|entry| entry.1 < -LEAST_PROGRESS * penalty)
        .min_by(|left, right| left.1.total_cmp(&right.1))
        .map(|entry| entry.0)
}
