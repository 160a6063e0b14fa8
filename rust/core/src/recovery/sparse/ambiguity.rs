//! Choosing among limits that explain the prices equally well, and naming the others.

use std::collections::HashMap;

use super::patterns::Patterns;
use super::search::{Swap, cheap_swaps, keep_closest};
use super::tableau::{Gram, Tableau};
use super::{Fit, Found, SIGNIFICANT};
use crate::network::topology::Partition;
use crate::recovery::observations::{Coverage, Nodes};

/// The bound assumed for a limit without one, so that any rated limit is preferred.
pub(super) const UNRATED_MW: f64 = 1e7;
/// The share of the penalty by which the fit may worsen for a likelier set of limits.
const NEAR_TIE: f64 = 0.25;
/// The most swaps that settle an hour.
const MOST_MOVES: usize = 64;
/// The odds of a set that fits as well with more rent, if the limits' ends are priced and if not.
const MORE_RENT_ODDS: [f64; 2] = [0.01, 0.5];
/// Buses share their rounding errors, so a worse fit tells as little as with this much more noise.
const SHARED_NOISE: f64 = 2.0;
/// The terms per price from which an exact fit with prices missing is crowded.
const CROWDED: f64 = 0.35;
/// The most confidence in a value of a few steps.
const FAINT_CONFIDENCE: f64 = 0.7;
/// An exact fit may still come from a limit that is not among the candidates.
pub(super) const SUREST: f64 = 0.995;

/// A limit outside a fit that the fit's own can imitate exactly.
#[derive(Clone, Debug)]
pub(super) struct StandIn {
    pub limit: usize,
    /// The `(limit, weight)` of those that imitate it.
    pub weights: Vec<(usize, f64)>,
}

/// Settles ties, and lists the chosen limits with their groups. `noise` is the variance of a price.
pub(super) fn conclude(
    tableau: &mut Tableau,
    patterns: &mut Patterns,
    mut swaps: Vec<Swap>,
    noise: f64,
) -> Fit {
    swaps.retain(|swap| swap.loss < SIGNIFICANT * noise);
    keep_closest(&mut swaps, Patterns::MOST_SWAPS);
    let swaps = settle(tableau, patterns, swaps, SIGNIFICANT * noise);
    let mut found = report(tableau, &swaps, noise);
    for swap in &swaps {
        let own = &mut found[swap.position].confidence;
        *own = 1.0 / (1.0 / *own + odds(tableau, patterns, swap, noise));
    }
    doubt_faint(&mut found);
    let (is_partial, stand_ins) = (!patterns.coverage.is_complete, stand_ins(tableau, &swaps));
    if is_partial {
        let share = uncrowded(found.len(), &patterns.coverage, CROWDED);
        found.iter_mut().for_each(|found| found.confidence *= share);
    }
    Fit { found, noise: noise.sqrt(), is_exact: true, is_partial, stand_ins, ..Fit::default() }
}

pub(super) fn doubt_faint(rows: &mut [Found]) {
    for faint in rows.iter_mut().filter(|found| !found.tells()) {
        faint.confidence = faint.confidence.min(FAINT_CONFIDENCE);
    }
}

/// The share of its confidence that a fit keeps. Past some terms per price, quite other sets of
/// limits may fit as well, which no single swap shows.
pub(super) fn uncrowded(terms: usize, coverage: &Coverage, terms_per_price: f64) -> f64 {
    let crowding = terms as f64 / coverage.freedom.max(1) as f64 - terms_per_price;
    (1.0 - 2.0 * crowding).clamp(0.5, 1.0)
}

/// The odds that a swap names the right corridor in place of the chosen one.
fn odds(tableau: &Tableau, patterns: &Patterns, swap: &Swap, noise: f64) -> f64 {
    let (nodes, own, rival) =
        (patterns.nodes, tableau.limit(swap.position), tableau.limits[swap.candidate]);
    if nodes.are_parallel(own, rival) {
        return 0.0;
    }
    let (now, after) =
        (appraise(nodes, tableau.values()), appraise(nodes, values_after(tableau, swap)));
    let is_priced = [own, rival].iter().all(|&limit| patterns.coverage.prices_ends(nodes, limit));
    let by_rent = match after.1 > now.1 + 1e-7 * now.1.abs() {
        _ if after.0 > now.0 => 0.0,
        true => MORE_RENT_ODDS[usize::from(!is_priced)],
        false => 1.0,
    };
    let by_record = if is_priced { 0 } else { patterns.record[rival] - patterns.record[own] };
    by_rent * 2f64.powi(by_record) * (-0.5 * swap.loss.max(0.0) / (SHARED_NOISE * noise)).exp()
}

fn stand_ins(tableau: &Tableau, swaps: &[Swap]) -> Vec<StandIn> {
    let mut candidates: Vec<usize> = swaps.iter().map(|swap| swap.candidate).collect();
    // One that is only nearly in the span could stand in for a small value, but not for any.
    candidates.retain(|&candidate| !tableau.is_novel(candidate));
    candidates.sort_unstable();
    candidates.dedup();
    let stand_in = |candidate: usize| StandIn {
        limit: tableau.limits[candidate],
        weights: (tableau.chosen.iter())
            .map(|chosen| (tableau.limits[chosen.candidate], chosen.weights[candidate]))
            .filter(|term| term.1.abs() > 1e-7)
            .collect(),
    };
    candidates.into_iter().map(stand_in).collect()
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
    for _ in 0..(4 * tableau.chosen.len()).min(MOST_MOVES) {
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
        keep_closest(&mut swaps, Patterns::MOST_SWAPS);
    }
    swaps
}

/// How many shadow prices lie on the open side of a one-sided limit, and the rent of them all.
fn appraise(nodes: &Nodes, values: impl Iterator<Item = (usize, f64)>) -> (i32, f64) {
    values.fold((0, 0.0), |(impossible, total), (limit, shadow_price)| {
        let is_open = is_open_side(nodes.bounds[limit], shadow_price);
        (impossible + i32::from(is_open), total + rent(nodes, limit, shadow_price))
    })
}

/// Whether a shadow price lies on the side of a one-sided limit that has no bound.
pub(super) fn is_open_side(bounds: [f64; 2], shadow_price: f64) -> bool {
    let side = usize::from(shadow_price > 0.0);
    bounds[side].is_infinite() && bounds[1 - side].is_finite()
}

/// The rent of a limit's shadow price, were a limit without a bound given a very wide one.
pub(super) fn rent(nodes: &Nodes, limit: usize, shadow_price: f64) -> f64 {
    let bound = nodes.bounds[limit][usize::from(shadow_price > 0.0)];
    shadow_price * (bound.clamp(-UNRATED_MW, UNRATED_MW) - nodes.network.idle_flow()[limit])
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
fn report(tableau: &Tableau, swaps: &[Swap], noise: f64) -> Vec<Found> {
    let mut found: Vec<Found> = (tableau.values().enumerate())
        .map(|(position, (limit, shadow_price))| Found {
            limit,
            shadow_price,
            outage: None,
            standard_error: (noise * tableau.variance(position)).sqrt(),
            confidence: SUREST,
            group: Vec::new(),
            difference: f64::NAN,
            ..Found::default()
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
