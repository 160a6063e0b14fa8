//! The branches that stand out from the noise, when the network is not quite the market's.
//!
//! A reactance that is off by a share `e` acts on prices as a shadow price of `e * stress` on
//! its own branch, where the stress is the price difference across it plus its shadow price. So
//! the error of a fitted value has two parts: one from such false shadow prices, and one from
//! noise in each price. The size of both comes from the residual.

use super::ambiguity::conclude;
use super::patterns::Patterns;
use super::rounding::rounding_variance;
use super::search::{cheap_swaps, descend};
use super::tableau::Tableau;
use super::target::Target;
use super::{Fit, SIGNIFICANT};
use crate::linalg::{dot, squares};

/// The most that reactances are taken to be off, as a standard deviation.
const WORST_REACTANCE_ERROR: f64 = 0.06;
/// How many penalties in a row may bring nothing but noise before the search ends.
const PATIENCE: usize = 2;

/// What a fit's residual says about the noise.
struct Noise {
    /// The variance of one price.
    white: f64,
    /// By candidate, the variance of its false shadow price.
    false_prices: Vec<f64>,
}

impl Noise {
    fn of(patterns: &mut Patterns, target: &Target, tableau: &Tableau, least_error: f64) -> Self {
        let [misfit] = squares(&target.residual(patterns, tableau));
        let (network, projector) = (patterns.nodes.network, &patterns.projector);
        // Only a branch has a reactance to be wrong about.
        let across = |limit: usize| {
            let branch = network.branches().get(limit)?;
            Some(projector.relief(branch.to)[0] - projector.relief(branch.from)[0])
        };
        let mut stress: Vec<f64> =
            tableau.limits.iter().map(|&limit| across(limit).unwrap_or_default()).collect();
        for (limit, value) in tableau.values() {
            for (branch, weight) in network.weights(limit) {
                if let Ok(candidate) = tableau.limits.binary_search(&branch) {
                    stress[candidate] += weight * value;
                }
            }
        }
        stress.iter_mut().for_each(|stress| *stress *= *stress);

        let rounding = rounding_variance(target.step);
        let freedom = patterns.coverage.freedom.saturating_sub(tableau.chosen.len()).max(1) as f64;
        let expected = dot(&stress, &tableau.novelty).max(f64::MIN_POSITIVE);
        let error = ((misfit - freedom * rounding) / expected)
            .clamp(least_error.powi(2), WORST_REACTANCE_ERROR.powi(2));
        stress.iter_mut().for_each(|stress| *stress *= error);
        Self { white: rounding.max(misfit / freedom), false_prices: stress }
    }

    /// The variance of a chosen value.
    fn variance(&self, tableau: &Tableau, position: usize) -> f64 {
        let leaks = tableau.chosen[position].weights.iter().zip(&self.false_prices);
        self.white * tableau.variance(position)
            + leaks.map(|(weight, variance)| weight * weight * variance).sum::<f64>()
    }
}

/// The fit without the limits that this much noise could have produced.
fn significant(mut tableau: Tableau, noise: &Noise) -> Tableau {
    while let Some((position, _)) = (0..tableau.chosen.len())
        .map(|position| {
            (position, tableau.chosen[position].value.powi(2) / noise.variance(&tableau, position))
        })
        .filter(|&(_, strength)| strength < SIGNIFICANT)
        .min_by(|left, right| left.1.total_cmp(&right.1))
    {
        tableau.remove(position);
    }
    tableau
}

/// Limits that only follow the noise hide it, so it is measured without any that might.
pub(super) fn keep_significant(
    patterns: &mut Patterns,
    target: &Target,
    tableau: &Tableau,
) -> Tableau {
    let feared = Noise::of(patterns, target, tableau, WORST_REACTANCE_ERROR);
    let certain = significant(tableau.clone(), &feared);
    if certain.chosen.len() == tableau.chosen.len() {
        return certain;
    }
    significant(tableau.clone(), &Noise::of(patterns, target, &certain, 0.0))
}

/// Lowers the penalty until further limits are mostly noise, and keeps those that are not.
fn search(patterns: &mut Patterns, target: &Target) -> Tableau {
    let mut tableau = target.tableau(patterns, patterns.visible(), &[]);
    let mut best = tableau.clone();
    let (most, floor) = (patterns.most_limits(), SIGNIFICANT * rounding_variance(target.step));
    let (mut penalty, mut idle) = (target.spread / 4.0, 0);
    while penalty > floor / 4.0 && idle < PATIENCE && tableau.chosen.len() < most {
        if target.admits(patterns, &tableau) {
            break;
        }
        let room = most.min(2 * best.chosen.len() + 24);
        descend(&mut tableau, patterns, penalty.max(floor), room);
        let kept = keep_significant(patterns, target, &tableau);
        let noise_limits = tableau.chosen.len() - kept.chosen.len();
        if kept.misfit < 0.98 * best.misfit || kept.chosen.len() > best.chosen.len() {
            (best, idle) = (kept, 0);
        } else if noise_limits > 2 {
            idle += 1;
        }
        penalty /= 4.0;
    }
    best
}

pub(super) fn fit(patterns: &mut Patterns, target: &Target) -> Fit {
    let mut tableau = search(patterns, target);
    let noise = Noise::of(patterns, target, &tableau, 0.0);
    let swaps = cheap_swaps(&tableau, SIGNIFICANT * noise.white);
    let found = conclude(&mut tableau, patterns, swaps, noise.white, |tableau, position| {
        noise.variance(tableau, position)
    });
    let is_flat = found.is_empty() && target.admits(patterns, &tableau);
    let explained = if is_flat { 1.0 } else { target.explained(patterns, &tableau) };
    Fit { found, explained, noise: noise.white.sqrt(), ..Fit::default() }
}
