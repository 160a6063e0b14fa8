//! Published prices that are no prices: zero at a node that is disconnected, and the penalty that
//! a market's solver puts on one that nothing can reach.
//!
//! A true price can be zero too, where power that costs nothing is held back. So a zero stands at
//! a bus with such an offer, and in an island where zeros are the rule.

use super::{Fit, Published, spaced};
use crate::Result;

/// A penalty is this many times the usual price, and no less than the second.
const PENALTY: [f64; 2] = [1e3, 1e4];
/// Prices fall nearly to zero if one neighbour's is below this share of another's.
const SLOPE: f64 = 0.25;
/// The hours that the usual price is taken from.
const SAMPLED_HOURS: usize = 48;
/// A node at zero in every one of this many hours or more is dead.
const PERSISTENT_HOURS: usize = 24;

/// The size that nine prices in ten stay within.
fn usual_level(published: &Published) -> f64 {
    let rows = spaced(&(0..published.rows()).collect::<Vec<_>>(), SAMPLED_HOURS);
    let prices = rows.into_iter().flat_map(|row| published.row(row));
    let mut sizes: Vec<f64> =
        prices.filter(|price| price.is_finite()).map(|price| price.abs()).collect();
    match sizes.len() {
        0 => 0.0,
        count => *sizes.select_nth_unstable_by(count * 9 / 10, f64::total_cmp).1,
    }
}

/// The nodes that pass a test, in the islands where no more than half of them do.
fn odd_ones(published: &Published, prices: &[f64], test: impl Fn(f64) -> bool) -> Vec<usize> {
    let nodes = published.nodes;
    let mut odd: Vec<usize> = (0..prices.len()).filter(|&node| test(prices[node])).collect();
    if !odd.is_empty() {
        let mut lead = vec![0i64; nodes.network.slacks().len()];
        for (&price, &island) in prices.iter().zip(&nodes.island).filter(|own| own.0.is_finite()) {
            lead[island] += if test(price) { -1 } else { 1 };
        }
        odd.retain(|&node| lead[nodes.island[node]] > 0);
    }
    odd
}

/// The lowest offer at a node's buses.
fn lowest_offer(published: &Published, node: usize) -> f64 {
    let buses = published.nodes.weights.row(node).iter();
    buses.map(|term| published.market.lowest_offer[term.0]).fold(f64::NAN, f64::min)
}

fn zeros(published: &Published, prices: &[f64]) -> Vec<usize> {
    if !published.market.doubts_network() {
        return Vec::new();
    }
    let mut zeros = odd_ones(published, prices, |price| price == 0.0);
    zeros.retain(|&node| {
        let offer = lowest_offer(published, node);
        offer.is_nan() || offer > 0.0
    });
    zeros
}

/// A row with NaN for the zeros that may be dead nodes, and those nodes.
fn without_zeros(published: &Published, row: usize) -> (Vec<f64>, Vec<usize>) {
    let mut prices = published.row(row).to_vec();
    let dead = zeros(published, &prices);
    dead.iter().for_each(|&node| prices[node] = f64::NAN);
    (prices, dead)
}

/// Whether a node is a bus on a loop, along which prices fall nearly to its zero.
fn is_bottom_of_a_slope(published: &Published, prices: &[f64], node: usize) -> bool {
    let nodes = published.nodes;
    let [(bus, _)] = *nodes.weights.row(node) else { return false };
    let looped =
        nodes.network.neighbours(bus).iter().filter(|own| published.rerouting.can_open(own.1));
    let beside = looped.filter_map(|own| Some(prices[nodes.at_bus[own.0]?].abs()));
    let beside: Vec<f64> = beside.filter(|&price| price > 0.0).collect();
    let highest = beside.iter().copied().fold(0.0, f64::max);
    beside.iter().any(|&price| price < SLOPE * highest)
}

/// Likewise, and without the penalties. Where prices have noise, that of a live node could hardly
/// be exactly zero.
pub(super) fn without_odd_prices(published: &Published, row: usize) -> (Vec<f64>, Vec<usize>) {
    let mut prices = published.row(row).to_vec();
    let mut dead = zeros(published, &prices);
    dead.retain(|&node| !is_bottom_of_a_slope(published, &prices, node));
    dead.iter().for_each(|&node| prices[node] = f64::NAN);
    if published.market.doubts_network() && prices.iter().any(|price| price.abs() > PENALTY[1]) {
        let level = published.usual_level.get_or_init(|| usual_level(published));
        let least = (PENALTY[0] * level).max(PENALTY[1]);
        dead.extend(odd_ones(published, &prices, |price| price.abs() > least));
    }
    dead.iter().for_each(|&node| prices[node] = f64::NAN);
    (prices, dead)
}

/// Refits without its zeros each exact hour that they cost limits, if the market marks dead nodes
/// so. It does if a zero stands where no generator could have set it, if one costs several limits,
/// or if it never changes.
pub(super) fn refit(
    published: &Published,
    fits: &mut [Option<Fit>],
    fit_exactly: impl FnOnce(&[f64]) -> Result<Vec<Option<Fit>>>,
) -> Result<()> {
    let is_suspect =
        |row: usize| fits[row].as_ref().is_none_or(|fit| fit.is_partial || fit.touches_zero);
    let (mut suspects, mut prices) = (Vec::new(), Vec::new());
    for row in (0..fits.len()).filter(|&row| is_suspect(row)) {
        let (live, dead) = without_zeros(published, row);
        if !dead.is_empty() {
            prices.extend(live);
            suspects.push((row, dead));
        }
    }
    if suspects.is_empty() {
        return Ok(());
    }
    let refits = fit_exactly(&prices)?;
    let limits = |fit: &Option<Fit>| fit.as_ref().map_or(usize::MAX, |fit| fit.found.len());
    let saved = |row: usize, refit: &Option<Fit>| limits(&fits[row]).saturating_sub(limits(refit));
    let never_changes = |node: usize| {
        fits.len() >= PERSISTENT_HOURS && (0..fits.len()).all(|row| published.row(row)[node] == 0.0)
    };
    let marks_dead = suspects.iter().zip(&refits).any(|((row, dead), refit)| {
        let is_unreal =
            |&node: &usize| lowest_offer(published, node).is_infinite() || never_changes(node);
        let saved = saved(*row, refit);
        saved > dead.len() || (saved > 0 && dead.iter().all(is_unreal))
    });
    let is_better: Vec<bool> = suspects
        .iter()
        .zip(&refits)
        .map(|(own, refit)| marks_dead && saved(own.0, refit) > 0)
        .collect();
    for (((row, dead), refit), _) in
        suspects.into_iter().zip(refits).zip(is_better).filter(|own| own.1)
    {
        fits[row] = refit.map(|fit| Fit { dead, ..fit });
    }
    Ok(())
}
