//! The inverse of a small dense basis that gains and loses rows.

use faer::Mat;
use faer::linalg::solvers::DenseSolveCore;

use crate::linalg::{add_scaled, dot};

/// The inverse of a square matrix of constraints by basic columns: one vector over the
/// constraints for each position of a column.
#[derive(Debug)]
pub(super) struct Inverse {
    rows: Vec<Vec<f64>>,
    updates: usize,
}

impl Inverse {
    pub fn identity(size: usize) -> Self {
        let row = |position| (0..size).map(|at| f64::from(at == position)).collect();
        Self { rows: (0..size).map(row).collect(), updates: 0 }
    }

    /// Inverts the matrix with the given `entry(constraint, position)`.
    pub fn of(size: usize, entry: impl Fn(usize, usize) -> f64) -> Self {
        let inverse = Mat::from_fn(size, size, entry).partial_piv_lu().inverse();
        Self {
            rows: inverse.row_iter().map(|row| row.iter().copied().collect()).collect(),
            updates: 0,
        }
    }

    /// Whether the updates have gathered enough rounding error to pay for inverting again.
    pub fn is_stale(&self) -> bool {
        self.updates > 50 + self.rows.len() / 2
    }

    #[inline(always)]
    pub fn row(&self, position: usize) -> &[f64] {
        &self.rows[position]
    }

    /// Expresses a column in the basis.
    #[inline(always)]
    pub fn apply(&self, column: &[f64], result: &mut Vec<f64>) {
        result.resize(self.rows.len(), 0.0);
        for (entry, row) in result.iter_mut().zip(&self.rows) {
            *entry = dot(row, column);
        }
    }

    /// Puts a column, already expressed in the basis, at `position`.
    #[inline(always)]
    pub fn replace(&mut self, position: usize, column: &[f64]) {
        let mut pivot_row = std::mem::take(&mut self.rows[position]);
        pivot_row.iter_mut().for_each(|entry| *entry /= column[position]);
        for (row, &factor) in self.rows.iter_mut().zip(column) {
            add_scaled(row, -factor, &pivot_row);
        }
        self.rows[position] = pivot_row;
        self.updates += 1;
    }

    /// Appends a constraint, with its entries in the present columns, and its unit column.
    #[inline(always)]
    pub fn grow(&mut self, entries: impl Iterator<Item = f64>) {
        let mut last = vec![0.0; self.rows.len() + 1];
        for (row, entry) in self.rows.iter_mut().zip(entries) {
            add_scaled(&mut last, -entry, row);
            row.push(0.0);
        }
        last[self.rows.len()] = 1.0;
        self.rows.push(last);
    }

    /// Removes a constraint whose unit column is at `position`. The last constraint and the
    /// last position take their places.
    pub fn shrink(&mut self, constraint: usize, position: usize) {
        self.rows.swap_remove(position);
        for row in &mut self.rows {
            row.swap_remove(constraint);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::assert_close;

    /// The inverse of `[[2, 1], [1, 1]]`.
    fn inverse() -> Inverse {
        Inverse::of(2, |constraint, position| [[2.0, 1.0], [1.0, 1.0]][constraint][position])
    }

    #[test]
    fn inverts_and_solves() {
        assert_close(&inverse().rows.concat(), &[1.0, -1.0, -1.0, 2.0]);
        let mut solution = Vec::new();
        inverse().apply(&[7.0, 4.0], &mut solution);
        assert_close(&solution, &[3.0, 1.0]);
    }

    #[test]
    fn replacing_a_column_gives_the_inverse_of_the_new_matrix() {
        let (mut inverse, mut column) = (inverse(), Vec::new());
        inverse.apply(&[0.0, 4.0], &mut column);
        inverse.replace(1, &column);
        // That of [[2, 0], [1, 4]].
        assert_close(&inverse.rows.concat(), &[0.5, 0.0, -0.125, 0.25]);
    }

    #[test]
    fn a_constraint_joins_with_its_unit_column_and_leaves_again() {
        let mut grown = inverse();
        grown.grow([3.0, 5.0].into_iter());
        assert_close(&grown.rows.concat(), &[1.0, -1.0, 0.0, -1.0, 2.0, 0.0, 2.0, -7.0, 1.0]);
        grown.shrink(2, 2);
        assert_close(&grown.rows.concat(), &inverse().rows.concat());
    }

    #[test]
    fn the_last_constraint_and_position_take_the_places_of_those_that_leave() {
        let matrix = [[1.0, 3.0, 5.0], [0.0, 2.0, 1.0], [0.0, 1.0, 1.0]];
        let mut inverse = Inverse::of(3, |constraint, position| matrix[constraint][position]);
        inverse.shrink(0, 0);
        // That of [[1, 1], [1, 2]].
        assert_close(&inverse.rows.concat(), &[2.0, -1.0, -1.0, 1.0]);
    }

    #[test]
    fn goes_stale_after_many_updates() {
        let mut inverse = Inverse::identity(2);
        assert!(!inverse.is_stale());
        (0..60).for_each(|_| inverse.replace(0, &[1.0, 0.0]));
        assert!(inverse.is_stale());
    }
}
