//! Mehrotra's predictor-corrector method, with Gondzio's centrality correctors, on a working problem
//! that gains rows as the iterates come near to them.
//!
//! S. Mehrotra, "On the implementation of a primal-dual interior point method", SIAM Journal on
//! Optimization 2 (1992). J. Gondzio, "Multiple centrality corrections in a primal-dual method for
//! linear programming", Computational Optimization and Applications 6 (1996).

use rayon::prelude::*;

use super::screen::{Nearness, screen};
use super::tolerances::POWER_TOLERANCE;
use super::variables::{Aim, Effect};
use super::working::Working;
use crate::{Progress, Result};

pub(super) fn knob(name: &str, default: f64) -> f64 {
    std::env::var(name).ok().and_then(|v| v.parse().ok()).unwrap_or(default)
} //DEBUG

const MOST_ITERATIONS: usize = 400;
/// Iterations in which the mean product may fail to halve.
const PATIENCE: usize = 25;

pub(super) enum End<T> {
    Accepted(T),
    /// The duals prove that no point meets the rows.
    Infeasible,
    Stalled,
}

/// Products are told as shares of a typical price times a typical range.
pub(super) struct Method<'a, 'b> {
    pub working: &'a mut Working<'b>,
    pub is_quadratic: bool,
    pub progress: &'a Progress,
    /// The periods of progress that the whole run stands for.
    pub worth: usize,
}

impl Method<'_, '_> {
    fn unit(&self) -> f64 {
        self.working.scales.price * self.working.scales.power
    }

    fn mean_product(&self) -> f64 {
        let sums: Vec<f64> =
            self.working.periods.par_iter().map(|own| own.variables.complementarity()).collect();
        sums.iter().sum::<f64>() / (2 * self.working.variables().max(1)) as f64
    }

    /// Iterates until `accept` takes a point that has converged.
    pub fn run<T>(&mut self, mut accept: impl FnMut(&mut Working) -> Option<T>) -> Result<End<T>> {
        let (unit, scales) = (self.unit(), self.working.scales);
        let (mut best, mut waited, mut reported) = (f64::INFINITY, 0, 0);
        let (mut product, mut fallback) = (self.mean_product(), None);
        let mut infeasibility = 1.0;
        let log = std::env::var("GT_LOG").is_ok(); //DEBUG
        let t0 = std::time::Instant::now(); //DEBUG
        for _iteration in 0..MOST_ITERATIONS {
            let lengths = self.iterate(product);
            product = self.mean_product();
            infeasibility *= 1.0 - lengths[0];
            if log {
                let w = &self.working;
                let n = w.periods.len() as f64;
                eprintln!(
                    "{_iteration:3} {:8.2}ms mu {:.1e} a {:.3} {:.3} inf {infeasibility:.0e} net {:.1} cpl {:.1} var {:.0}",
                    t0.elapsed().as_secs_f64() * 1e3,
                    product / unit,
                    lengths[0],
                    lengths[1],
                    w.periods.iter().map(|p| p.network.len()).sum::<usize>() as f64 / n,
                    w.periods.iter().map(|p| p.couplings.len()).sum::<usize>() as f64 / n,
                    w.variables() as f64 / n
                );
            } //DEBUG
            if !product.is_finite() {
                break;
            }
            if lengths[0] < 0.5 && self.proves_infeasibility() {
                return Ok(End::Infeasible);
            }
            let share = (-(product / unit).log10() / 14.0).clamp(0.0, 1.0);
            let reached = ((share * self.worth as f64) as usize).max(reported);
            self.progress.advance(reached - reported)?;
            reported = reached;

            if product < knob("SCREEN", 1e-1) * unit || infeasibility < 1e-2 {
                self.working.publish();
                let nearness = Nearness {
                    limits: knob("NL", 0.03),
                    couplings: knob("NC", 0.15),
                    most_limits: knob("ML", 8.0) as usize,
                };
                let found = screen(self.working, &self.working.values, nearness);
                if !found.rows.is_empty() {
                    let needed = (knob("INFL", 0.01) * found.excess * scales.price)
                        .min(knob("CAP", 1e-2) * unit);
                    if log {
                        eprintln!("      +{} excess {:.1e}", found.rows.len(), found.excess);
                    } //DEBUG
                    if needed > knob("TRIG", 10.0) * product {
                        let ratio = scales.power / scales.price;
                        self.working
                            .periods
                            .par_iter_mut()
                            .for_each(|own| own.variables.inflate(needed, ratio));
                        (product, best) = (needed, f64::INFINITY);
                    }
                    self.working.add(found.rows, product);
                    product = self.mean_product();
                    if found.excess > POWER_TOLERANCE / 10.0 {
                        waited = 0;
                        continue;
                    }
                }
            }
            if product < knob("GOOD", 1e-10) * unit {
                let is_last = product < knob("FINE", 1e-14) * unit;
                if is_last || lengths[0].min(lengths[1]) < 0.9 || fallback.is_some() {
                    fallback = accept(self.working).or(fallback);
                }
                if (is_last || waited > 2) && fallback.is_some() || product < 1e-22 * unit {
                    break;
                }
            }
            (best, waited) = if product < best / 2.0 { (product, 0) } else { (best, waited + 1) };
            if waited > PATIENCE {
                break;
            }
        }
        self.progress.advance(self.worth - reported)?;
        Ok(match fallback {
            Some(found) => End::Accepted(found),
            None if self.proves_infeasibility() => End::Infeasible,
            None => End::Stalled,
        })
    }

    /// Takes one step, and gives its primal and its dual length.
    fn iterate(&mut self, product: f64) -> [f64; 2] {
        let ratio = self.working.scales.power / self.working.scales.price;
        let Working { periods, chain, .. } = self.working;
        let stiffness = knob("RHO", 1e-9) / ratio;
        periods.par_iter_mut().for_each(|own| own.variables.linearise(stiffness));
        chain.factorise(periods, knob("DELTA", 1e-12) * ratio);
        let pairs = (2 * self.working.variables().max(1)) as f64;

        let effect = self.try_step(Aim::Optimum);
        self.keep_trial();
        let [primal, dual] = self.lengths(effect, 1.0);
        let change = primal * effect.products[0]
            + dual * effect.products[1]
            + primal * dual * effect.products[2];
        let aim = product
            * (1.0 + change / pairs / product)
                .clamp(0.0, 1.0)
                .powi(knob("POW", 3.0) as i32)
                .max(1e-4);
        // A predictor that is blocked at once says little about the curvature of the path.
        let weight = (primal.min(dual) / knob("WT", 0.1)).min(1.0);
        let mut effect = self.try_step(Aim::Centre(aim, weight));
        self.keep_trial();
        for _ in 0..knob("CORR", 2.0) as usize {
            let lengths = self.lengths(effect, 1.0);
            if lengths[0].min(lengths[1]) > knob("ENOUGH", 0.9) {
                break;
            }
            let more = knob("MORE", 0.3);
            let trial = self.try_step(Aim::Outliers(aim, lengths.map(|own| (own + more).min(1.0))));
            let longer = self.lengths(trial, 1.0);
            if longer[0] + longer[1] < 1.01 * (lengths[0] + lengths[1]) {
                break;
            }
            self.keep_trial();
            effect = trial;
        }
        let reach = self.lengths(effect, 1.0);
        let lengths =
            self.lengths(effect, knob("FRAC", 0.9).max(reach[0].min(reach[1]).min(0.9999)));
        self.working.periods.par_iter_mut().for_each(|period| {
            period.variables.advance(lengths);
            let change = std::mem::take(&mut period.variables.step.by_slot);
            period.rows_mut().for_each(|row| row.dual += lengths[1] * change[row.slot]);
            period.variables.step.by_slot = change;
        });
        lengths
    }

    /// The lengths that go this `share` of the way to the nearest bounds, or else 1.
    fn lengths(&self, effect: Effect, share: f64) -> [f64; 2] {
        let [primal, dual] = effect.blocking.map(|blocking| (share / blocking).min(1.0));
        if self.is_quadratic { [primal.min(dual); 2] } else { [primal, dual] }
    }

    fn try_step(&mut self, aim: Aim) -> Effect {
        let Working { periods, chain, .. } = self.working;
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
        effects.collect::<Vec<_>>().into_iter().fold(Effect::default(), |all, own| Effect {
            blocking: std::array::from_fn(|at| all.blocking[at].max(own.blocking[at])),
            products: std::array::from_fn(|at| all.products[at] + own.products[at]),
        })
    }

    fn keep_trial(&mut self) {
        for period in &mut self.working.periods {
            std::mem::swap(&mut period.variables.step, &mut period.variables.trial);
        }
    }

    /// Farkas's lemma: `y'b` is above the most that `y'A x` can be, by more than the rows' tolerance.
    fn proves_infeasibility(&self) -> bool {
        let parts = self.working.periods.par_iter().map(|period| {
            let [most, size] = period.variables.most_earned();
            let wanted = period
                .rows()
                .map(|row| row.dual * row.target - row.dual.abs() * POWER_TOLERANCE / 10.0);
            wanted.sum::<f64>() - most - 1e-11 * size
        });
        parts.collect::<Vec<_>>().iter().sum::<f64>() > 0.0
    }
}
