//! Exact fits that only imitate losses or wrong reactances.
//!
//! Either acts as a small shadow price on every branch, so enough limits fit it exactly too.

use super::patterns::Patterns;
use super::rounding::{UNROUNDED, rounding_variance};
use super::tableau::Gram;
use super::target::Target;
use super::{Fit, Found, Published, SIGNIFICANT};
use crate::linalg::max_abs;

/// A value within this share of its branch's stress may come from a wrong reactance.
const WORST_REACTANCE_ERROR: f64 = 0.2;
/// An hour with this many such values has to convince, whatever the vote.
const SEVERAL: usize = 3;
/// The share of that, or of a branch's losses when full, that would show if it were there.
const SHOWING: f64 = 0.1;
/// The buses that may be at the end of a limit, if they are more than half of all.
const MOST_UNBALANCED: usize = 80;
/// The MW whose losses a branch without a rating may have.
const UNRATED_FLOW_MW: f64 = 1000.0;

/// Whether an exact fit has no value that small, or over twice as many branches that would have shown
/// one and do not.
pub(super) fn convinces(
    published: &Published,
    patterns: &mut Patterns,
    target: &Target,
    fit: &Fit,
    prices: &[f64],
) -> bool {
    let limits: Vec<usize> =
        fit.found.iter().filter(|found| found.tells()).map(|found| found.limit).collect();
    let tableau = target.tableau(patterns, patterns.visible(), &limits);
    let Published { nodes, market, .. } = published;
    let sizes = prices.iter().filter(|price| price.is_finite()).map(|price| price.abs());
    let level = sizes.sum::<f64>() / (patterns.coverage.freedom + 1) as f64;
    target.residual(patterns, &tableau);
    // The most that a wrong reactance, and that losses, could make of a branch's value.
    let imitable = |limit: usize, value: f64| {
        let Some(branch) = nodes.network.branches().get(limit) else { return [0.0; 2] };
        let [to, from] = [branch.to, branch.from].map(|bus| patterns.projector.relief(bus)[0]);
        let rating = nodes.bounds[limit][1].max(-nodes.bounds[limit][0]).min(UNRATED_FLOW_MW);
        let loss = 3.0 * market.resistance[limit].abs() * rating * level;
        let loss = if market.has_losses == Some(false) { 0.0 } else { loss };
        [WORST_REACTANCE_ERROR * (to - from + value).abs(), loss]
    };
    let noise = 4.0 * SIGNIFICANT * rounding_variance(target.step);
    (0..2).all(|cause| {
        let doubtful =
            tableau.values().filter(|&(limit, value)| value.abs() < imitable(limit, value)[cause]);
        let cleared = (tableau.limits.iter().zip(&tableau.novelty))
            .filter(|own| (SHOWING * imitable(*own.0, 0.0)[cause]).powi(2) * own.1 > noise);
        let doubtful = doubtful.count();
        doubtful == 0 || cleared.count() > 2 * doubtful
    })
}

/// Whether too many buses have a price that is not the mean of their neighbours', by susceptance.
/// Only the ends of limits have one. That spares a search for hundreds of them, which is slow.
pub(super) fn is_unbalanced_throughout(published: &Published, prices: &[f64]) -> bool {
    let (nodes, network) = (published.nodes, published.nodes.network);
    let price = |bus: usize| nodes.at_bus[bus].map_or(f64::NAN, |node| prices[node]);
    let step = published.step.max(UNROUNDED * max_abs(prices));
    let (mut known, mut unbalanced) = (0, 0);
    for bus in 0..network.buses() {
        let [excess, stiffness] =
            network.neighbours(bus).iter().fold([0.0; 2], |sums, &(other, branch)| {
                let susceptance = network.branches()[branch].susceptance;
                [sums[0] + susceptance * (price(other) - price(bus)), sums[1] + susceptance.abs()]
            });
        known += usize::from(excess.is_finite() && stiffness > 0.0);
        unbalanced += usize::from(excess.abs() > step * stiffness);
    }
    unbalanced > MOST_UNBALANCED.max(known / 2)
}

/// Whether wrong reactances could have made several of a fit's values, and a third of them.
pub(super) fn is_mostly_small(fit: &Fit) -> bool {
    let is_small = |found: &&Found| {
        let stress = found.shadow_price - found.difference;
        found.shadow_price.abs() < WORST_REACTANCE_ERROR * stress.abs()
    };
    fit.found.iter().filter(is_small).count() >= SEVERAL.max(fit.found.len() / 3)
}
