//! Areas of influence: participant i uses branch l by max(0, sign(f_l) H_li P_i).
//!
//! With a column for each sign of P_i and a row for each sign of f_l, that is a product of two
//! terms that are not negative: max(0, ±H_li), which holds for all hours, and |P_i|. So one matrix
//! product gives each hour's total use, and a second adds up the charges over the hours. Only the
//! signs that occur get a row or a column.

use faer::linalg::matmul::matmul;
use faer::{Accum, Mat, Par};

use super::IDLE_MW;
use super::charged::{Charged, Costs};
use crate::error::require;
use crate::network::Network;
use crate::{Progress, Result};

/// `power` is hours by participants, and `flow` has a row per hour that starts with the branches.
/// `slack` is as for [`Network::ptdf`].
pub fn influence_charges(
    network: &Network,
    slack: &[(usize, f64)],
    costs: Costs,
    power: &[f64],
    flow: &[f64],
    progress: &Progress,
) -> Result<Charged> {
    let (hours, buses) = (costs.weight.len(), network.buses());
    let width = flow.len() / hours.max(1);
    require(flow.len() == hours * width, "the shape of the flows")?;
    costs.validate(buses, network.branches().len().min(width), power.len())?;
    let (sides, ends) = (costs.sides(power), costs.ends());
    let mw = Mat::from_fn(sides.len(), hours, |side, hour| {
        sides[side].mw(&power[hour * costs.bus.len()..])
    });
    costs.by_shift_factors(network, slack, progress, |task| {
        let runs = |&(at, sign): &(usize, f64), hour: usize| {
            sign * flow[hour * width + task.branches[at]] >= IDLE_MW
        };
        let directions: Vec<(usize, f64)> = (0..task.branches.len())
            .flat_map(|at| [(at, 1.0), (at, -1.0)])
            .filter(|direction| (0..hours).any(|hour| runs(direction, hour)))
            .collect();
        let effect = Mat::from_fn(sides.len(), directions.len(), |side, direction| {
            let ((at, sign), side) = (directions[direction], sides[side]);
            (sign * side.sign * task.factors[at * buses + costs.bus[side.participant]]).max(0.0)
        });
        let mut rate = Mat::zeros(directions.len(), hours);
        matmul(&mut rate, Accum::Replace, effect.transpose(), &mw, 1.0, Par::Seq);
        for (hour, weight) in costs.weight.iter().enumerate() {
            for (used, direction) in rate.col_as_slice_mut(hour).iter_mut().zip(&directions) {
                let is_paid = runs(direction, hour) & (*used > IDLE_MW);
                *used = if is_paid { task.cost[direction.0] * weight / *used } else { 0.0 };
            }
        }
        let mut paid = Mat::zeros(sides.len(), directions.len());
        matmul(&mut paid, Accum::Replace, &mw, rate.transpose(), 1.0, Par::Seq);
        for (direction, &(at, _)) in directions.iter().enumerate() {
            let columns = effect.col_as_slice(direction).iter().zip(paid.col_as_slice(direction));
            for (column, (side, (effect, paid))) in sides.iter().zip(columns).enumerate() {
                let Some(end) = side.participant.checked_sub(costs.agents) else {
                    task.by_agent[at * costs.agents + side.participant] += effect * paid;
                    continue;
                };
                for hour in 0..hours {
                    task.by_end[(at * hours + hour) * ends + end] +=
                        effect * rate[(direction, hour)] * mw[(column, hour)];
                }
            }
        }
    })
}
