//! Keeping the basis when the offers' prices change from one hour to the next.
//!
//! At the new prices, the multiplier of a limit may have the wrong sign for the bound that it is
//! at. Its other bound may be far away or infinite, so the limit leaves by a primal pivot instead.

use super::{Column, Simplex};
use crate::dispatch::tolerances::STABLE_PIVOT;
use crate::linalg::max_abs;

impl Simplex {
    #[inline(always)]
    pub(super) fn drop_limits_of_wrong_sign(&mut self) {
        loop {
            let wrongness = |row: usize| self.active[row].inward() * -self.active[row].multiplier;
            let worst = (self.balances..self.active.len())
                .filter(|&row| wrongness(row) > 0.0)
                .max_by(|&left, &right| wrongness(left).total_cmp(&wrongness(right)));
            let Some(row) = worst else { return };
            // By how much each column moves as the limit's flow rises.
            let rates: Vec<f64> =
                (0..self.columns.len()).map(|position| self.inverse.row(position)[row]).collect();
            let Some((position, distance)) = self.first_to_stop(&rates, self.active[row].inward())
            else {
                return self.restart();
            };
            let step = distance * self.active[row].inward();
            for (column, rate) in self.columns.iter().zip(&rates) {
                if let Column::Marginal(index) = *column {
                    self.supply.units[index].output += step * rate;
                }
            }
            if let Column::Marginal(index) = self.columns[position] {
                let rises = rates[position] * self.active[row].inward() > 0.0;
                self.supply.units[index].rest_at_bound(rises);
            }
            let length = -self.active[row].multiplier / rates[position];
            for (constraint, rate) in self.active.iter_mut().zip(self.inverse.row(position)) {
                constraint.multiplier += length * rate;
            }
            self.inverse.replace(position, &rates);
            self.retire(row, position);
        }
    }

    /// The ratio test: the column that runs out of room first as the flow moves `inward`, and
    /// after how many MW. A loose column has none.
    #[inline(always)]
    fn first_to_stop(&self, rates: &[f64], inward: f64) -> Option<(usize, f64)> {
        let least = STABLE_PIVOT * max_abs(rates);
        let distance = |position: usize| match self.columns[position] {
            Column::Marginal(index) => {
                let (unit, rate) = (&self.supply.units[index], inward * rates[position]);
                ((if rate > 0.0 { unit.upper } else { unit.lower } - unit.output) / rate).max(0.0)
            }
            _ => 0.0,
        };
        (0..rates.len())
            .filter(|&position| rates[position].abs() > least)
            .map(|position| (position, distance(position)))
            .min_by(|left, right| left.1.total_cmp(&right.1))
    }
}
