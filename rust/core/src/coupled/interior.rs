//! The interior-point method on a working problem that gains rows as it goes.
//!
//! After each step it looks several such steps ahead, and adds the rows that it would come near to
//! there. So a row mostly joins while it still has room, at no cost in steps. If one is already
//! broken by much, the point first backs away from its bounds.
//!
//! The mean product of a bound's room and its dual measures the progress. Here it is told as a share
//! of a typical price times a typical range.

use rayon::prelude::*;

use super::newton;
use super::screen::{Nearness, screen};
use super::tolerances::POWER_TOLERANCE;
use super::working::Working;
use crate::{Progress, Result};

const MOST_STEPS: usize = 600;
/// Steps in which neither the mean product nor the rows' shortfall may halve.
const PATIENCE: usize = 30;

/// Above this product the point says little about the rows that will bind.
const SCREENED: f64 = 1e-1;
/// Below this one it looks ahead, by this many steps.
const FORESEEN: f64 = 1e-2;
const STEPS_AHEAD: f64 = 8.0;
const NEARNESS: Nearness = Nearness { limits: 0.03, couplings: 0.15, most_limits: 8 };
/// The product that a broken row needs, per typical range by which it is broken.
const BACKING: f64 = 1e-2;

/// Among thousands of periods, one always blocks a step early. So above this product, and while
/// all goes well, a span of more than so many periods steps in runs, each by its own length.
const BOLD: f64 = 1e-8;
const LONG: usize = 1000;
const RUN: usize = 24;

/// A point is good enough below the first product if the steps falter, and exact below the second.
const GOOD: f64 = 1e-11;
const EXACT: f64 = 1e-14;
/// A point that is still refused at the first product backs away to the second, a few times.
const SPENT: f64 = 1e-17;
const AFRESH: f64 = 1e-7;
const FRESH_STARTS: usize = 2;

pub(super) enum End<T> {
    Accepted(T),
    /// The duals prove that no point meets the rows.
    Infeasible,
    Stalled,
}

/// Steps until `accept` takes a point that has converged. The run is `worth` so many periods of
/// progress.
pub(super) fn run<T>(
    working: &mut Working,
    (progress, worth): (&Progress, usize),
    mut accept: impl FnMut(&Working) -> Option<T>,
) -> Result<End<T>> {
    let unit = working.scales.price * working.scales.power;
    let (mut product, mut accepted) = (working.mean_product() / unit, None);
    let (mut lowest, mut waited, mut reported, mut fresh_starts) = (product, 0, 0, 0);
    let mut infeasibility = 1.0;
    for _ in 0..MOST_STEPS {
        let is_bold =
            working.is_bold && product > BOLD && fresh_starts == 0 && waited < PATIENCE / 4;
        let run = if is_bold && working.periods.len() > LONG { RUN } else { usize::MAX };
        let [primal, dual] = newton::step(working, product * unit, run);
        product = working.mean_product() / unit;
        infeasibility *= 1.0 - primal;
        let is_nearer = product < lowest / 2.0 || (primal > 0.5 && infeasibility > 1e-9);
        (lowest, waited) = if is_nearer { (product, 0) } else { (lowest, waited + 1) };
        if !product.is_finite()
            || waited > PATIENCE
            || (primal < 0.5 && proves_infeasibility(working))
        {
            break;
        }
        let reached = ((product.ln() / EXACT.ln()).clamp(0.0, 1.0) * worth as f64) as usize;
        progress.advance(reached.saturating_sub(reported))?;
        reported = reported.max(reached);

        if product < SCREENED || infeasibility < 1e-2 {
            let ahead = if product < FORESEEN { STEPS_AHEAD * primal } else { 0.0 };
            if let Some(excess) = add_rows_ahead(working, ahead, product * unit) {
                let needed = (BACKING * excess / working.scales.power).min(FORESEEN);
                if needed > 10.0 * product {
                    working.inflate(needed * unit);
                }
                product = working.mean_product() / unit;
                if excess > POWER_TOLERANCE / 10.0 {
                    (lowest, waited) = (product, 0);
                    continue;
                }
            }
        }
        if product < EXACT || (product < GOOD && primal.min(dual) < 0.7) {
            accepted = accept(working).or(accepted);
            if accepted.is_some() && (product < EXACT || waited > 2) {
                break;
            }
        }
        if accepted.is_none() && (product < SPENT || (product < GOOD && waited > 5)) {
            fresh_starts += 1;
            if fresh_starts > FRESH_STARTS {
                break;
            }
            working.earn_afresh();
            working.inflate(AFRESH * unit);
            product = working.mean_product() / unit;
            (lowest, waited) = (product, 0);
        }
    }
    progress.advance(worth - reported)?;
    if let Some(found) = accepted {
        return Ok(End::Accepted(found));
    }
    Ok(if proves_infeasibility(working) { End::Infeasible } else { End::Stalled })
}

/// If there are rows to add, the most by which the point itself breaks one.
fn add_rows_ahead(working: &mut Working, ahead: f64, product: f64) -> Option<f64> {
    working.publish(ahead);
    let rows = screen(working, &working.values, NEARNESS);
    (!rows.is_empty()).then(|| working.add(rows, product))
}

fn proves_infeasibility(working: &mut Working) -> bool {
    separates(working) && {
        working.earn_afresh();
        separates(working)
    }
}

/// Farkas's lemma: `y'b` is above the most that `y'A x` can be, by more than rounding.
fn separates(working: &Working) -> bool {
    let parts = working.periods.par_iter().map(|period| {
        let [most, size] = period.variables.most_earned();
        let wanted = period
            .rows()
            .map(|row| row.dual * row.target - row.dual.abs() * POWER_TOLERANCE / 10.0);
        wanted.sum::<f64>() - most - 1e-11 * size
    });
    parts.collect::<Vec<_>>().iter().sum::<f64>() > 0.0
}
