//! One step of Mehrotra's predictor-corrector method, with Gondzio's centrality correctors.
//!
//! S. Mehrotra, "On the implementation of a primal-dual interior point method", SIAM Journal on
//! Optimization 2 (1992). J. Gondzio, "Multiple centrality corrections in a primal-dual method for
//! linear programming", Computational Optimization and Applications 6 (1996).

use rayon::prelude::*;

use super::tolerances::{RIDGE, STIFFNESS};
use super::variables::{Aim, Effect};
use super::working::Working;

const CORRECTORS: usize = 2;
/// A corrector tries for this much more length, unless the step is already this long.
const LONGER: f64 = 0.4;
const LONG_ENOUGH: f64 = 0.9;
/// The share of the way to the nearest bound that a short step goes, and the most that any does:
/// where lengths differ between periods, and where they do not.
const CAUTION: f64 = 0.9;
const LOCAL_CAUTION: f64 = 0.95;
const LEAST_CAUTION: f64 = 0.9999;

/// Takes one step from a point with this mean `product`, and gives its mean primal and dual length.
///
/// Each `run` of periods goes as far as it and its two neighbours allow. Where lengths differ, later
/// steps make up for what the couplings miss.
pub(super) fn step(working: &mut Working, product: f64, run: usize) -> [f64; 2] {
    let ratio = working.scales.power / working.scales.price;
    working.periods.par_iter_mut().for_each(|own| own.variables.linearise(STIFFNESS / ratio));
    working.chain.factorise(&mut working.periods, RIDGE * ratio);

    let predictor = try_step(working, run, |_| Aim::Optimum);
    keep_trial(working);
    let changes = predictor.iter().map(|own| {
        let ([primal, dual], terms) = (own.lengths(1.0), own.products);
        primal * terms[0] + dual * terms[1] + primal * dual * terms[2]
    });
    let left = 1.0 + changes.sum::<f64>() / (product * working.pairs());
    // One period of many blocks the predictor early, so its cube, as usual, would aim too high.
    let aim = product * left.clamp(0.0, 1.0).powi(8).max(1e-4);
    let mut best = try_step(working, run, |period| {
        // A predictor that is blocked at once says little about the curvature of the path.
        let [primal, dual] = predictor[period].lengths(1.0);
        Aim::Centre(aim, (100.0 * primal * dual).min(1.0))
    });
    keep_trial(working);
    for _ in 0..CORRECTORS {
        let reach = mean_lengths(&best);
        if reach[0].min(reach[1]) > LONG_ENOUGH {
            break;
        }
        let trial = try_step(working, run, |period| {
            Aim::Outliers(aim, best[period].lengths(1.0).map(|own| (own + LONGER).min(1.0)))
        });
        if mean_lengths(&trial).iter().sum::<f64>() < 1.01 * (reach[0] + reach[1]) {
            break;
        }
        keep_trial(working);
        best = trial;
    }
    advance(working, &best, run < best.len());
    mean_lengths(&best)
}

fn advance(working: &mut Working, effects: &[Effect], is_local: bool) {
    let most = if is_local { LOCAL_CAUTION } else { LEAST_CAUTION };
    working.periods.par_iter_mut().zip(effects).for_each(|(period, effect)| {
        let reach = effect.lengths(1.0);
        let taken = effect.lengths(reach[0].min(reach[1]).clamp(CAUTION, most));
        period.variables.advance(taken);
        let change = &period.variables.step.by_slot;
        for row in period.network.iter_mut().chain(&mut period.couplings) {
            row.dual += taken[1] * change[row.slot];
        }
    });
    if is_local {
        working.earn_afresh();
    }
}

fn mean_lengths(effects: &[Effect]) -> [f64; 2] {
    let sum = |at: usize| effects.iter().map(|own| own.lengths(1.0)[at]).sum::<f64>();
    [sum(0), sum(1)].map(|sum| sum / effects.len() as f64)
}

/// By period, with the blocking of its own run and of the two beside it.
fn try_step(
    Working { periods, chain, .. }: &mut Working,
    run: usize,
    aim: impl Fn(usize) -> Aim + Sync,
) -> Vec<Effect> {
    periods.par_iter_mut().for_each(|period| {
        period.variables.propose(aim(period.index));
        period.shortfall();
    });
    chain.solve(periods);
    let effects = periods.par_iter_mut().map(|period| {
        period.earnings();
        std::mem::swap(&mut period.by_slot, &mut period.variables.trial.by_slot);
        period.variables.respond()
    });
    let mut effects: Vec<Effect> = effects.collect();
    let worst = |all: [f64; 2], own: &[f64; 2]| [all[0].max(own[0]), all[1].max(own[1])];
    let of_run = |own: &[Effect]| own.iter().map(|own| &own.blocking).fold([0.0; 2], worst);
    let runs: Vec<[f64; 2]> = effects.chunks(run).map(of_run).collect();
    for (at, own) in effects.chunks_mut(run).enumerate() {
        let blocking =
            runs[at.saturating_sub(1)..runs.len().min(at + 2)].iter().fold([0.0; 2], worst);
        own.iter_mut().for_each(|own| own.blocking = blocking);
    }
    effects
}

fn keep_trial(working: &mut Working) {
    for period in &mut working.periods {
        std::mem::swap(&mut period.variables.step, &mut period.variables.trial);
    }
}
