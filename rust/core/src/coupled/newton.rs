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
/// The share of the way to the nearest bound that a short step goes, and a full one.
const CAUTION: [f64; 2] = [0.9, 0.9999];
/// No period is overruled by more than this factor.
const OVERSHOOT: f64 = 3.0;

/// Takes one step from a point with this mean `product`, and gives its primal and its dual length.
///
/// The step may be longer than the `overruled` periods that block it first allow. Their variables
/// then stop short, and later steps make up for what the rows miss.
pub(super) fn step(working: &mut Working, product: f64, overruled: usize) -> [f64; 2] {
    let ratio = working.scales.power / working.scales.price;
    let stiffness = STIFFNESS / ratio;
    working.periods.par_iter_mut().for_each(|own| own.variables.linearise(stiffness));
    working.chain.factorise(&mut working.periods, RIDGE * ratio);

    let predictor = try_step(working, overruled, Aim::Optimum);
    keep_trial(working);
    let ([primal, dual], terms) = (lengths(predictor, 1.0), predictor.products);
    let change = primal * terms[0] + dual * terms[1] + primal * dual * terms[2];
    let left = 1.0 + change / (product * working.pairs());
    // One period of many blocks the predictor early, so its cube, as usual, would aim too high.
    let aim = product * left.clamp(0.0, 1.0).powi(8).max(1e-4);
    // A predictor that is blocked at once says little about the curvature of the path.
    let mut best = try_step(working, overruled, Aim::Centre(aim, (100.0 * primal * dual).min(1.0)));
    keep_trial(working);
    for _ in 0..CORRECTORS {
        let reach = lengths(best, 1.0);
        if reach[0].min(reach[1]) > LONG_ENOUGH {
            break;
        }
        let trial = try_step(
            working,
            overruled,
            Aim::Outliers(aim, reach.map(|own| (own + LONGER).min(1.0))),
        );
        if lengths(trial, 1.0).iter().sum::<f64>() < 1.01 * (reach[0] + reach[1]) {
            break;
        }
        keep_trial(working);
        best = trial;
    }
    let reach = lengths(best, 1.0);
    let share = reach[0].min(reach[1]).clamp(CAUTION[0], CAUTION[usize::from(overruled == 0)]);
    let taken = lengths(best, share);
    working.periods.par_iter_mut().for_each(|period| {
        period.variables.advance(taken, share);
        let change = &period.variables.step.by_slot;
        for row in period.network.iter_mut().chain(&mut period.couplings) {
            row.dual += taken[1] * change[row.slot];
        }
    });
    taken
}

/// The lengths that go this `share` of the way to the nearest bounds, or else 1.
fn lengths(effect: Effect, share: f64) -> [f64; 2] {
    effect.blocking.map(|blocking| (share / blocking).min(1.0))
}

fn try_step(Working { periods, chain, .. }: &mut Working, overruled: usize, aim: Aim) -> Effect {
    periods.par_iter_mut().for_each(|period| {
        period.variables.propose(aim);
        period.shortfall();
    });
    chain.solve(periods);
    let effects = periods.par_iter_mut().map(|period| {
        period.earnings();
        std::mem::swap(&mut period.by_slot, &mut period.variables.trial.by_slot);
        period.variables.respond()
    });
    let mut effects: Vec<Effect> = effects.collect();
    let products = std::array::from_fn(|at| effects.iter().map(|own| own.products[at]).sum());
    let blocking = std::array::from_fn(|at| {
        let worst = effects.iter().fold(0.0, |worst, own| own.blocking[at].max(worst));
        let order =
            |left: &Effect, right: &Effect| right.blocking[at].total_cmp(&left.blocking[at]);
        effects.select_nth_unstable_by(overruled, order).1.blocking[at].max(worst / OVERSHOOT)
    });
    Effect { blocking, products }
}

fn keep_trial(working: &mut Working) {
    for period in &mut working.periods {
        std::mem::swap(&mut period.variables.step, &mut period.variables.trial);
    }
}
