//! The proof that a candidate is optimal: a primal check and a dual bound.
//!
//! Every column is boxed, so any duals bound the least cost from below. With `r_j` the margin of
//! column `j` (its marginal cost less what the duals pay it), the cost exceeds that bound by
//!
//! ```text
//! gap = sum_j |r_j| (distance to the bound that r_j points to)
//!     + sum_i |y_i| (distance of row i to the bound that y_i prices)
//! ```
//!
//! Flows and prices come from fresh solves with the whole network, not from the solver's own rows,
//! so a candidate that passes is optimal whoever found it. The gap has to be small in each period,
//! or a year could hide one wrong hour.

use rayon::prelude::*;

use super::program::{Candidate, Program, Scales};
use super::tolerances::{FAR, GAP_TOLERANCE, MARGIN_NOISE, POWER_TOLERANCE, ROUNDING, UNLIMITED};
use crate::linalg::LANES;
use crate::network::Solver;

/// The prices that a candidate's duals give.
pub(super) struct Prices {
    /// Periods by buses.
    pub lmp: Vec<f64>,
    /// Periods by columns: money per unit, over the whole period.
    pub margin: Vec<f64>,
}

impl Prices {
    pub fn of(program: &Program, candidate: &Candidate) -> Self {
        let (buses, islands, columns) = (program.buses(), program.islands(), &program.columns);
        let mut lmp = vec![0.0; program.periods() * buses];
        let (mut rest, mut batches) = (&mut lmp[..], Vec::new());
        for periods in program.batches() {
            let own;
            (own, rest) = rest.split_at_mut(periods.len() * buses);
            batches.push((periods, own));
        }
        batches.into_par_iter().for_each(|(periods, lmp)| {
            let network = program.during(periods.start).network;
            let weights = candidate.binding[periods.clone()].iter().enumerate().flat_map(
                |(lane, binding)| binding.iter().map(move |&(limit, price)| (lane, limit, price)),
            );
            Solver::<LANES>::new(network).weighted_rows(weights, lmp);
            for (period, lmp) in periods.zip(lmp.chunks_mut(buses)) {
                let energy = &candidate.energy_price[period * islands..];
                lmp.iter_mut()
                    .zip(network.island())
                    .for_each(|(lmp, &at)| *lmp = energy[at] - *lmp);
            }
        });
        let mut margin = vec![0.0; candidate.values.len()];
        margin.par_chunks_mut(program.width()).enumerate().for_each(|(period, margin)| {
            let lmp = &lmp[period * buses..];
            for (column, cell) in program.cells(period).enumerate() {
                let (bus, gain) = (columns.bus[column], columns.gain[column]);
                let cost = columns.price[cell] + columns.slope[column] * candidate.values[cell];
                let earned = gain[0] * lmp[bus[0]] + gain[1] * lmp[bus[1]];
                margin[column] = program.length_h[period] * (cost - earned);
            }
        });
        for (row, &dual) in candidate.duals.iter().enumerate().filter(|entry| *entry.1 != 0.0) {
            program.couplings.row(row).for_each(|(cell, by)| margin[cell] -= by * dual);
        }
        Self { lmp, margin }
    }
}

/// One period's part of the proof.
#[derive(Clone, Copy, Default)]
struct Account {
    /// The worst violation, in tolerances.
    violation: f64,
    gap: f64,
    /// What margins too small to tell from rounding add over long distances.
    far_gap: f64,
    money: f64,
}

impl Account {
    fn add_row(&mut self, activity: f64, [lower, upper]: [f64; 2], dual: f64, tolerance: f64) {
        self.violate((activity - upper).max(lower - activity) / tolerance);
        if dual != 0.0 {
            self.gap += (dual * (activity - if dual > 0.0 { lower } else { upper })).abs();
        }
    }

    fn violate(&mut self, by: f64) {
        self.violation = if by.is_nan() { f64::INFINITY } else { self.violation.max(by) };
    }
}

/// The gap as a share of the money paid, if the candidate passes.
pub(super) fn certify(
    program: &Program,
    scales: Scales,
    candidate: &Candidate,
    prices: &Prices,
) -> Option<f64> {
    let mut accounts = program.map_flows(&candidate.values, |periods, solver, injection| {
        let topology = program.during(periods.start);
        let (network, idle) = (topology.network, topology.network.idle_flow());
        let mut accounts: Vec<_> = periods
            .clone()
            .map(|period| of_columns(program, scales, period, candidate, prices))
            .collect();
        solver.for_each_flow(|limit, flows| {
            let [lower, upper] = topology.bounds.tightest(limit, periods.clone());
            if flows
                .iter()
                .fold(true, |all, flow| all & (lower..=upper).contains(&(flow + idle[limit])))
            {
                return;
            }
            for ((period, account), flow) in periods.clone().zip(&mut accounts).zip(flows) {
                let bounds = topology.bounds.at(limit, period);
                account.add_row(flow + idle[limit], bounds, 0.0, POWER_TOLERANCE);
            }
        });
        for (lane, (period, account)) in periods.zip(&mut accounts).enumerate() {
            let hours = program.length_h[period];
            for &(limit, price) in &candidate.binding[period] {
                let (flow, bounds) = (solver.flow(limit, lane), topology.bounds.at(limit, period));
                account.add_row(flow + idle[limit], bounds, -hours * price, POWER_TOLERANCE);
            }
            let mut surplus = vec![0.0; network.slacks().len()];
            network.island().iter().zip(injection).for_each(|(&at, net)| surplus[at] += net[lane]);
            let energy = &candidate.energy_price[period * program.islands()..];
            for (&surplus, price) in surplus.iter().zip(energy) {
                account.add_row(surplus, [0.0; 2], hours * price, POWER_TOLERANCE);
            }
        }
        accounts
    });
    let couplings = &program.couplings;
    for (row, &dual) in candidate.duals.iter().enumerate() {
        let bounds = couplings.bounds(row);
        let activity = couplings.activity(row, &candidate.values);
        if dual == 0.0 && (bounds[0]..=bounds[1]).contains(&activity) {
            continue;
        }
        let (mut last, mut largest, mut size) = (0, 0.0f64, 0.0);
        for (cell, by) in couplings.row(row) {
            (last, largest) = (last.max(cell), largest.max(by.abs()));
            size += (by * candidate.values[cell]).abs();
        }
        let account = &mut accounts[last / program.width()];
        let unit = if largest > 0.0 { largest } else { 1.0 };
        account.add_row(activity, bounds, dual, POWER_TOLERANCE * unit + ROUNDING * size);
        account.money += dual.abs() * size * ROUNDING / GAP_TOLERANCE;
    }
    let holds = |own: &Account| own.violation <= 1.0 && own.gap <= GAP_TOLERANCE * own.money;
    let total = |of: fn(&Account) -> f64| accounts.iter().map(of).sum::<f64>();
    let gap = total(|own| own.gap + own.far_gap) / total(|own| own.money);
    (accounts.iter().all(holds) && gap <= GAP_TOLERANCE).then_some(gap)
}

fn of_columns(
    program: &Program,
    scales: Scales,
    period: usize,
    candidate: &Candidate,
    prices: &Prices,
) -> Account {
    let (columns, hours) = (&program.columns, program.length_h[period]);
    let lmp = &prices.lmp[period * program.buses()..];
    let mut account = Account { money: hours * scales.price * scales.power, ..Account::default() };
    for (column, cell) in program.cells(period).enumerate() {
        let (value, margin) = (candidate.values[cell], prices.margin[cell]);
        let (below, above) = (value - columns.lower[cell], columns.upper[cell] - value);
        account.violate(-below.min(above) / POWER_TOLERANCE);
        let mut distance = if margin > 0.0 { below } else { above }.abs();
        if margin.abs() <= MARGIN_NOISE * hours * scales.price && distance > FAR {
            account.far_gap +=
                if distance < UNLIMITED / 2.0 { margin.abs() * distance } else { 0.0 };
            distance = FAR;
        }
        account.gap += margin.abs() * distance;
        let paid = (columns.gain[column][0] * lmp[columns.bus[column][0]]).abs();
        account.money +=
            hours * value.abs() * paid.min(1e3 * scales.price).max(columns.price[cell].abs());
    }
    account
}
