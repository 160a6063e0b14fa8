//! One optimum out of many, so that the answer depends on neither the solver nor the order of rows.
//!
//! The duals mark the optimal face: a column with a margin stays where it is, and a row with a dual
//! keeps its activity. On that face
//!
//! ```text
//! minimise  sum_t h_t sum_j (use_tj x_tj + (x_tj - a_tj)^2 / (2 w_tj))
//! ```
//!
//! As in a single hour, `a` is the point of a column's range that is nearest to zero, and `w` the
//! distance from there to the end of the range, so that tied offers share pro rata.

use super::beginning::Beginning;
use super::certificate::{Prices, certify};
use super::interior::{self, End};
use super::presolve::Freedom;
use super::program::{Candidate, Key, Program, Scales};
use super::rows::Wanted;
use super::screen::{Nearness, screen};
use super::tolerances::NO_PRICE;
use super::variables::Start;
use super::working::Working;
use crate::{Progress, Result};

/// The share of its range that a column starts inside its bounds, and the first mean product.
const START: f64 = 0.1;
const NEAR_THE_OPTIMUM: Nearness =
    Nearness { limits: 0.02, couplings: 0.1, most_limits: usize::MAX };

/// Replaces the values of an optimal candidate, and gives their gap. `None` if it could not.
pub(super) fn share(
    program: &Program,
    scales: Scales,
    candidate: &mut Candidate,
    (prices, gap): (&Prices, f64),
    progress: &Progress,
) -> Result<Option<f64>> {
    let (columns, couplings, width) = (&program.columns, &program.couplings, program.width());
    if !columns.shares.contains(&true) {
        return Ok(Some(gap));
    }
    let is_tied = |cell: usize| {
        let size = program.length_h[cell / width] * scales.price.max(columns.price[cell].abs());
        columns.lower[cell] < columns.upper[cell]
            && prices.margin[cell].abs() <= NO_PRICE * size
            && columns.slope[cell % width] == 0.0
    };
    let mut is_free: Vec<bool> = (0..candidate.values.len()).map(is_tied).collect();
    let is_held = |row: &usize| {
        candidate.duals[*row] != 0.0 || couplings.lower[*row] == couplings.upper[*row]
    };
    let held: Vec<usize> = (0..couplings.len()).filter(is_held).collect();
    fix_singletons(program, &held, &mut is_free);

    let mut rows = Wanted::balances(program, true);
    rows.extend(held.iter().map(|&row| Wanted {
        period: 0,
        key: Key::Coupling(row),
        is_held: true,
    }));
    for (period, binding) in candidate.binding.iter().enumerate() {
        rows.extend(binding.iter().map(|own| Wanted {
            period,
            key: Key::Limit(own.0),
            is_held: true,
        }));
    }
    let freedom = Freedom { is_free, values: candidate.values.clone() };
    if !freedom.is_free.contains(&true) {
        return Ok(Some(gap));
    }
    // A level may have far to go, as when water is kept instead of spilled.
    for beginning in [Beginning::AtTheGuess, Beginning::Midway] {
        let reach = Scales { power: beginning.reach(program, scales), ..scales };
        let (own_scales, product) = (Scales { price: 1.0, ..scales }, START * reach.power);
        let start = |period, column| variable(program, reach, &candidate.values, period, column);
        let mut working = Working::new(program, own_scales, freedom.clone(), product, start);
        working.is_bold = beginning == Beginning::AtTheGuess;
        working.add(rows.clone(), product);
        working.add(screen(&working, &candidate.values, NEAR_THE_OPTIMUM), product);
        let mut shared = candidate.clone();
        let end = interior::run(&mut working, (progress, 0), |working| {
            shared.values = working.candidate().values;
            certify(program, scales, &shared, prices)
                .map(|gap| (std::mem::take(&mut shared.values), gap))
        })?;
        if let End::Accepted((values, gap)) = end {
            candidate.values = values;
            return Ok(Some(gap));
        }
    }
    Ok(None)
}

fn variable(
    program: &Program,
    scales: Scales,
    values: &[f64],
    period: usize,
    column: usize,
) -> Start {
    let (columns, cell) = (&program.columns, program.cells(period).start + column);
    let (bounds, now) = ([columns.lower[cell], columns.upper[cell]], values[cell]);
    let rest = 0f64.clamp(bounds[0], bounds[1]);
    let is_up = rest == bounds[0] || (now >= rest && rest < bounds[1]);
    let range = if is_up { bounds[1] - rest } else { rest - bounds[0] };
    let slope = if columns.shares[column] { 1.0 / range } else { 0.0 };
    let to_come = 1.0 - period as f64 / program.periods() as f64;
    let cost = columns.use_price[column] + columns.haste[column] * to_come - slope * rest;
    let weight = program.length_h[period] / scales.mean_h;
    Start {
        value: scales.inside(now, bounds, START),
        bounds,
        cost: weight * cost,
        slope: weight * slope,
    }
}

/// An equation with one free column leaves it no choice.
fn fix_singletons(program: &Program, equations: &[usize], is_free: &mut [bool]) {
    for &row in equations.iter().chain(equations.iter().rev()) {
        let mut free = program.couplings.row(row).filter(|entry| is_free[entry.0]);
        if let (Some((cell, _)), None) = (free.next(), free.next()) {
            is_free[cell] = false;
        }
    }
}
