//! A first basis from an estimate of the optimum.
//!
//! Any multipliers are a valid start, so a poor estimate only costs steps.

use faer::Mat;

use super::{Column, Simplex};
use crate::dispatch::basis::Inverse;
use crate::dispatch::check::Candidate;
use crate::dispatch::constraint::Row;
use crate::dispatch::unit::State;

/// An offer that is further than this from both of its bounds is marginal.
const INSIDE_MW: f64 = 1e-4;
/// A row whose pivot is smaller repeats the others.
const LEAST_PIVOT: f64 = 1e-7;

impl Simplex {
    /// The limits that the `estimate` prices have to be watched, and to have the hour's bounds.
    pub fn start_from(&mut self, estimate: &Candidate) {
        self.restart();
        let multiplier = |row: Row| match row {
            Row::Balance(island) => Some(estimate.energy_price[island]),
            Row::Limit(limit) => {
                let at = estimate.shadow_price.binary_search_by_key(&limit, |own| own.0).ok()?;
                Some(-estimate.shadow_price[at].1)
            }
        };
        self.active.extend(self.watched.extract_if(.., |own| multiplier(own.row).is_some()));
        for constraint in &mut self.active {
            constraint.multiplier = multiplier(constraint.row).unwrap_or_default();
            constraint.at_upper = constraint.multiplier < 0.0;
        }
        let mut inside = Vec::new();
        for (index, unit) in self.supply.units.iter_mut().enumerate() {
            let mw = estimate.output[unit.offer];
            if unit.slope == 0.0 {
                unit.rest_at_bound(mw - unit.lower > unit.upper - mw);
                inside
                    .extend(((mw - unit.lower).min(unit.upper - mw) > INSIDE_MW).then_some(index));
            }
        }

        self.columns = self.active.iter().map(|own| Column::Slack(own.row)).collect();
        let entries = Mat::from_fn(inside.len(), self.active.len(), |unit, row| {
            self.entry(&self.active[row], Column::Marginal(inside[unit]))
        });
        for (row, unit) in independent(entries) {
            self.columns[row] = Column::Marginal(inside[unit]);
            let unit = &mut self.supply.units[inside[unit]];
            unit.output = estimate.output[unit.offer];
            unit.rest_at(State::Marginal);
        }
        self.inverse = Inverse::of(self.columns.len(), |row, position| {
            self.entry(&self.active[row], self.columns[position])
        });
        let multipliers = self.multipliers(1.0);
        self.active.iter_mut().zip(multipliers).for_each(|(row, value)| row.multiplier = value);
        self.drop_limits_of_wrong_sign();
    }
}

/// The `(column, row)` pivots of Gaussian elimination, column by column, without those of columns
/// that repeat earlier ones. A panel's updates reach the rest as one product.
fn independent(mut matrix: Mat<f64>) -> Vec<(usize, usize)> {
    const PANEL: usize = 32;
    let (rows, columns) = matrix.shape();
    let (mut order, mut pivots): (Vec<usize>, Vec<(usize, usize)>) =
        ((0..rows).collect(), Vec::new());
    for first in (0..columns).step_by(PANEL) {
        let (end, top) = (columns.min(first + PANEL), pivots.len());
        for column in first..end {
            let rank = pivots.len();
            let size = |row: usize| matrix[(row, column)].abs();
            let largest = (rank..rows).max_by(|&left, &right| size(left).total_cmp(&size(right)));
            let Some(row) = largest.filter(|&row| size(row) > LEAST_PIVOT) else { continue };
            faer::perm::swap_rows_idx(matrix.as_mut(), rank, row);
            order.swap(rank, row);
            let pivot = matrix[(rank, column)];
            matrix.col_as_slice_mut(column)[rank + 1..].iter_mut().for_each(|own| *own /= pivot);
            let multipliers = matrix.col_as_slice(column)[rank + 1..].to_vec();
            for later in column + 1..end {
                let (factor, own) = (matrix[(rank, later)], matrix.col_as_slice_mut(later));
                crate::linalg::add_scaled(&mut own[rank + 1..], -factor, &multipliers);
            }
            pivots.push((column, order[rank]));
        }
        let rank = pivots.len();
        let lower =
            Mat::from_fn(rows - top, rank - top, |row, at| matrix[(top + row, pivots[top + at].0)]);
        let (square, below) = lower.split_at_row(rank - top);
        let rest = matrix.submatrix_mut(top, end, rows - top, columns - end);
        let (mut upper, mut rest) = rest.split_at_row_mut(rank - top);
        square.solve_unit_lower_triangular_in_place(upper.as_mut());
        rest -= below * upper.as_ref();
    }
    pivots
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn columns_that_repeat_earlier_ones_get_no_pivot() {
        let entry = |row: usize, column: usize| {
            (((row + 1) * (column + 7) * (row + 3 * column + 1)) as f64).sin()
        };
        let matrix = Mat::from_fn(60, 70, |row, column| match column {
            5 | 40 => entry(row, 1) - 2.0 * entry(row, column - 2),
            _ => entry(row, column),
        });
        let (columns, mut rows): (Vec<_>, Vec<_>) = independent(matrix).into_iter().unzip();
        assert_eq!(columns, Vec::from_iter((0..62).filter(|column| ![5, 40].contains(column))));
        rows.sort_unstable();
        assert_eq!(rows, Vec::from_iter(0..60));
    }
}
