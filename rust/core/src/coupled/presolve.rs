//! Rows that can only just be met, and so fix their columns: an empty store without inflow, or an
//! island without load.
//!
//! Their duals are unbounded, and an interior point would run off along them. Taken out first, each
//! is given the dual at the end of its range afterwards: the worth of one more MWh, or the price of
//! the next MW.

use super::program::{Candidate, Key, Program};
use super::tolerances::{FORCING, POWER_TOLERANCE};

/// Sweeps through the rows, forward and back in turns.
const SWEEPS: usize = 6;

/// The columns that are left to choose, and the values of the others.
#[derive(Clone)]
pub(super) struct Freedom {
    /// Periods by columns.
    pub is_free: Vec<bool>,
    pub values: Vec<f64>,
}

impl Freedom {
    /// The least and the most activity of a row, and its largest coefficient or 1. `None` if its
    /// bounds are out of that reach.
    fn reach(
        &self,
        program: &Program,
        entries: impl Iterator<Item = (usize, f64)>,
        [lower, upper]: [f64; 2],
    ) -> Option<[f64; 3]> {
        let (mut least, mut most, mut unit) = (0.0, 0.0, 1.0f64);
        for (cell, by) in entries {
            let ends = match self.is_free[cell] {
                true => [end(program, cell, by > 0.0), end(program, cell, by < 0.0)],
                false => [self.values[cell]; 2],
            };
            (least, most, unit) = (least + by * ends[0], most + by * ends[1], unit.max(by.abs()));
        }
        ((least - upper).max(lower - most) <= POWER_TOLERANCE * unit).then_some([least, most, unit])
    }
}

fn end(program: &Program, cell: usize, is_lower: bool) -> f64 {
    if is_lower { program.columns.lower[cell] } else { program.columns.upper[cell] }
}

struct Forcing {
    period: usize,
    key: Key,
    is_equation: bool,
    /// Whether its columns make it as small as it can be, or else as large.
    is_least: bool,
    /// The `(cell, coefficient)` entries that it fixed.
    fixed: Vec<(usize, f64)>,
}

pub(super) struct Presolve(Vec<Forcing>);

/// Equations and budgets are always in the problem. Ramps come in when they are needed.
pub(super) fn is_permanent(program: &Program, row: usize) -> bool {
    let couplings = &program.couplings;
    let mut periods = couplings.row(row).map(|entry| entry.0 / program.width());
    let is_long = periods.len() > 2 && {
        let first = periods.next().unwrap_or(0);
        periods.any(|period| period.abs_diff(first) > 1)
    };
    let (lower, upper) = (couplings.lower[row], couplings.upper[row]);
    lower == upper || (is_long && (lower.is_finite() || upper.is_finite()))
}

impl Presolve {
    /// Looks at the `permanent` rows and the balances. `None` if any row cannot be met at all.
    pub fn of(program: &Program, permanent: &[usize]) -> Option<(Self, Freedom)> {
        let (columns, couplings) = (&program.columns, &program.couplings);
        let is_free = columns.lower.iter().zip(columns.upper).map(|(lower, upper)| lower < upper);
        let mut freedom = Freedom { is_free: is_free.collect(), values: columns.lower.to_vec() };
        let (mut presolve, mut balances) = (Self(Vec::new()), Vec::new());
        let mut is_stale = vec![true; program.periods()];
        for sweep in 0..SWEEPS {
            let before = presolve.0.len();
            for at in 0..permanent.len() {
                let row = permanent[if sweep % 2 == 0 { at } else { permanent.len() - 1 - at }];
                let bounds = couplings.bounds(row);
                presolve.force(
                    program,
                    &mut freedom,
                    (0, Key::Coupling(row)),
                    couplings.row(row),
                    bounds,
                )?;
            }
            for forcing in &presolve.0[before..] {
                forcing.fixed.iter().for_each(|entry| is_stale[entry.0 / program.width()] = true);
            }
            for period in (0..program.periods()).filter(|&period| is_stale[period]) {
                let load = read_balances(program, period, &mut balances);
                for (island, (entries, load)) in balances.iter().zip(load).enumerate() {
                    let (row, entries) = ((period, Key::Balance(island)), entries.iter().copied());
                    presolve.force(program, &mut freedom, row, entries, [load; 2])?;
                }
            }
            is_stale.fill(false);
            if presolve.0.len() == before {
                break;
            }
        }
        for row in 0..couplings.len() {
            freedom.reach(program, couplings.row(row), couplings.bounds(row))?;
        }
        Some((presolve, freedom))
    }

    fn force(
        &mut self,
        program: &Program,
        freedom: &mut Freedom,
        (period, key): (usize, Key),
        entries: impl Iterator<Item = (usize, f64)> + Clone,
        [lower, upper]: [f64; 2],
    ) -> Option<()> {
        let [least, most, unit] = freedom.reach(program, entries.clone(), [lower, upper])?;
        let is_least = least >= upper - FORCING * unit;
        if is_least || most <= lower + FORCING * unit {
            let fixed: Vec<_> = entries.filter(|entry| freedom.is_free[entry.0]).collect();
            for &(cell, by) in &fixed {
                (freedom.is_free[cell], freedom.values[cell]) =
                    (false, end(program, cell, (by > 0.0) == is_least));
            }
            if !fixed.is_empty() {
                self.0.push(Forcing { period, key, is_equation: lower == upper, is_least, fixed });
            }
        }
        Some(())
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Gives the rows their duals, from the margins that the other duals leave.
    pub fn restore(&self, program: &Program, candidate: &mut Candidate, margin: &mut [f64]) {
        let mut balances = Vec::new();
        for Forcing { period, key, is_equation, is_least, fixed } in self.0.iter().rev() {
            let ratios = fixed.iter().map(|&(cell, by)| margin[cell] / by);
            let ratios = ratios.chain((!is_equation).then_some(0.0));
            let dual = ratios.reduce(if *is_least { f64::min } else { f64::max }).unwrap_or(0.0);
            let pay = |(cell, by): (usize, f64)| margin[cell] -= by * dual;
            match *key {
                Key::Coupling(row) => {
                    candidate.duals[row] = dual;
                    program.couplings.row(row).for_each(pay);
                }
                Key::Balance(island) | Key::Limit(island) => {
                    let price = dual / program.length_h[*period];
                    candidate.energy_price[period * program.islands() + island] = price;
                    read_balances(program, *period, &mut balances);
                    balances[island].iter().copied().for_each(pay);
                }
            }
        }
    }
}

/// Fills the `(cell, coefficient)` entries of each island's balance, and gives its load.
fn read_balances(program: &Program, period: usize, rows: &mut Vec<Vec<(usize, f64)>>) -> Vec<f64> {
    let (network, columns) = (program.during(period).network, &program.columns);
    rows.resize_with(network.slacks().len(), Vec::new);
    rows.iter_mut().for_each(Vec::clear);
    for ((bus, gain), cell) in columns.bus.iter().zip(columns.gain).zip(program.cells(period)) {
        let island = bus.map(|bus| network.island()[bus]);
        let gain = if island[0] == island[1] { [gain[0] + gain[1], 0.0] } else { *gain };
        for end in (0..2).filter(|&end| gain[end] != 0.0) {
            rows[island[end]].push((cell, gain[end]));
        }
    }
    crate::dispatch::by_island(network, program.demand(period))
}
