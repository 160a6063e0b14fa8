//! The first-order optimality conditions of hours with losses.
//!
//! They are those of [`crate::dispatch::check`], with each branch's losses as demand at its ends,
//! and its marginal losses as a shadow price. Flows and prices come from fresh solves with the
//! lossless network, which shares nothing with the method's matrices.

use std::array::from_fn;

use super::grid::{Grid, Line};
use super::interior::Point;
use super::rows::Row;
use super::tolerances::{CONVERGED_MW, NEAR};
use crate::dispatch::check::is_best_response;
use crate::dispatch::tolerances::{POWER_TOLERANCE, PRICE_TOLERANCE, UNLIMITED_MW};
use crate::dispatch::{Hour, Outcome, Status};
use crate::linalg::{Narrow, WIDTH};
use crate::network::Solver;

/// The sides that some of the `lanes` come near to, and the lanes that break one of them.
pub(super) fn near_sides(
    grid: &Grid,
    flow: &[Narrow],
    hours: [usize; WIDTH],
    lanes: [bool; WIDTH],
) -> (Vec<usize>, [bool; WIDTH]) {
    let (mut near, mut breaks) = (Vec::new(), [false; WIDTH]);
    let is_calm: Vec<bool> = (grid.lines.iter().zip(flow).zip(&grid.least_bound))
        .map(|((line, &flow), &bound)| {
            let entering = flow.abs() + flow * flow * line.loss.abs();
            entering.0.iter().fold(true, |all, &mw| all & (mw < (1.0 - NEAR) * bound))
        })
        .collect();
    for (side, own) in grid.sides.iter().enumerate() {
        if is_calm.get(own.limit) == Some(&true) {
            continue;
        }
        let row = Row::new(grid, side, hours);
        let excess = row.value(grid, flow) - row.bound;
        let nearness = excess + row.bound.abs() * NEAR;
        if (0..WIDTH).any(|lane| lanes[lane] && nearness[lane] >= 0.0) {
            near.push(side);
            breaks = from_fn(|lane| breaks[lane] || lanes[lane] && excess[lane] > POWER_TOLERANCE);
        }
    }
    (near, breaks)
}

/// A row's multiplier, without the trace that an interior point leaves on a slack one.
fn shadow_price(row: &Row, looseness: f64) -> Narrow {
    row.gap.slack.above(Narrow::all(looseness * CONVERGED_MW), Narrow::ZERO, row.gap.multiplier)
}

/// Adds up the `(limit, shadow price)` of a lane's sides, and their rent.
pub(super) fn binding(
    grid: &Grid,
    rows: &[Row],
    lane: usize,
    looseness: f64,
) -> (Vec<(usize, f64)>, f64) {
    let (mut binding, mut rent) = (Vec::<(usize, f64)>::new(), 0.0);
    for row in rows.iter().filter(|row| shadow_price(row, looseness)[lane] > 0.0) {
        let (side, price) = (&grid.sides[row.side], row.gap.multiplier[lane]);
        rent += price * row.bound[lane];
        match binding.last_mut() {
            Some(last) if last.0 == side.limit => last.1 += side.sign() * price,
            _ => binding.push((side.limit, side.sign() * price)),
        }
    }
    (binding, rent)
}

/// By lane, whether the `outputs` serve the demand and the losses, and cause these flows.
pub(super) fn is_feasible(
    grid: &Grid,
    hours: &[Hour; WIDTH],
    flow: &[Narrow],
    outputs: &[Vec<f64>; WIDTH],
) -> [bool; WIDTH] {
    let network = grid.problem.network;
    let mut injection: Vec<[f64; WIDTH]> =
        (0..network.buses()).map(|bus| from_fn(|lane| -hours[lane].demand[bus])).collect();
    for ((branch, &loss), &flow) in network.branches().iter().zip(grid.model.losses.0).zip(flow) {
        for bus in [branch.from, branch.to] {
            injection[bus] = (Narrow(injection[bus]) - flow * flow * loss).0;
        }
    }
    for (lane, outputs) in outputs.iter().enumerate() {
        for (offer, output) in grid.problem.offers.iter().zip(outputs) {
            offer.site.for_each(|bus, mw| injection[bus][lane] += mw * output);
        }
    }
    let mut surplus = vec![Narrow::ZERO; network.slacks().len()];
    network.island().iter().zip(&injection).for_each(|(&at, &mw)| surplus[at] += Narrow(mw));
    let mut solver = Solver::<WIDTH>::new(network);
    solver.inject(&injection);
    let mut error = Narrow::ZERO;
    solver.for_each_flow(|limit, fresh| {
        if let Some(&flow) = flow.get(limit) {
            error = error.max((Narrow(fresh) + network.idle_flow()[limit] - flow).abs());
        }
    });
    from_fn(|lane| surplus.iter().chain([&error]).all(|own| own[lane].abs() <= POWER_TOLERANCE))
}

/// Checks a point that breaks no side, with the `outputs` of its offers.
pub(super) fn verify(
    grid: &Grid,
    hours: &[Hour; WIDTH],
    Point { price, flow, rows, .. }: &Point,
    outputs: &[Vec<f64>; WIDTH],
) -> [Outcome; WIDTH] {
    let (problem, network) = (grid.problem, grid.problem.network);
    let marginal_loss = |(line, &flow): (&Line, &Narrow)| {
        (price[line.from] + price[line.to]) * flow * (2.0 * line.loss)
    };
    let mut weights: Vec<Narrow> = grid.lines.iter().zip(flow).map(marginal_loss).collect();
    let mut priced_slack = Narrow::ZERO;
    for row in rows {
        let (multiplier, slack) = (shadow_price(row, 1.0), row.bound - row.value(grid, flow));
        priced_slack = priced_slack.max(multiplier.above(Narrow::ZERO, slack, Narrow::ZERO));
        row.for_each_slope(grid, flow, |branch, slope, _| weights[branch] += slope * multiplier);
    }
    let mut below_energy = vec![[0.0; WIDTH]; network.buses()];
    Solver::new(network).sum_rows(weights.iter().map(|own| own.0).enumerate(), &mut below_energy);
    let is_feasible = is_feasible(grid, hours, flow, outputs);

    from_fn(|lane| {
        let lmp: Vec<f64> =
            (0..network.buses()).map(|bus| price[grid.layout.step(bus)][lane]).collect();
        let level = 1.0 + lmp.iter().map(|price| price.abs()).sum::<f64>() / lmp.len() as f64;
        let prices_agree =
            (lmp.iter().zip(network.island()).zip(&below_energy)).all(|((own, &island), below)| {
                let fresh = lmp[network.slacks()[island]] - below[lane];
                (fresh - own).abs() <= PRICE_TOLERANCE * (level + own.abs())
            });
        let offers_agree = (problem.offers.iter().zip(&outputs[lane]).enumerate())
            .all(|(at, (offer, &mw))| is_best_response(offer, &hours[lane], at, mw, &lmp));
        let is_bounded = outputs[lane].iter().all(|mw| mw.abs() < 0.5 * UNLIMITED_MW);
        let is_optimal = is_feasible[lane] && priced_slack[lane] <= POWER_TOLERANCE;
        if !(is_optimal && prices_agree && offers_agree && is_bounded) {
            return Outcome::without_solution(Status::Unverified);
        }
        let (mut binding, rent) = binding(grid, rows, lane, 1.0);
        binding.retain(|entry| entry.1.abs() > PRICE_TOLERANCE * level);
        Outcome { binding, rent, ..Outcome::without_solution(Status::Optimal) }
    })
}
