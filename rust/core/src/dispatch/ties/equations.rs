//! The equations that tied offers must keep, with the redundant ones taken out.

use crate::dispatch::tolerances::{FACTOR_NOISE, NEGLIGIBLE_FACTOR};
use crate::linalg::{add_scaled, max_abs, vectorised};

/// Brings rows to reduced echelon form, by Gauss-Jordan elimination. A row that is left with one
/// entry fixes its column. Returns the other rows, and the columns that are not fixed.
///
/// Hundreds of limits may bind while two offers tie, and this leaves one row and two columns.
pub(super) fn reduce(mut rows: Vec<Vec<f64>>, columns: usize) -> (Vec<Vec<f64>>, Vec<usize>) {
    vectorised(
        #[inline(always)]
        || eliminate(&mut rows),
    );
    keep_open(rows, columns)
}

#[inline(always)]
fn eliminate(rows: &mut [Vec<f64>]) {
    for at in 0..rows.len() {
        let mut row = std::mem::take(&mut rows[at]);
        let largest = max_abs(&row);
        let pivot = row.iter().rposition(|entry| entry.abs() == largest);
        let Some(pivot) = pivot.filter(|_| largest > NEGLIGIBLE_FACTOR) else {
            continue;
        };
        let size = row[pivot];
        for entry in &mut row {
            *entry = if entry.abs() > FACTOR_NOISE { *entry / size } else { 0.0 };
        }
        for other in rows.iter_mut().filter(|other| !other.is_empty()) {
            let factor = other[pivot];
            if factor != 0.0 {
                add_scaled(other, -factor, &row);
            }
        }
        rows[at] = row;
    }
}

fn keep_open(mut rows: Vec<Vec<f64>>, columns: usize) -> (Vec<Vec<f64>>, Vec<usize>) {
    let mut is_free = vec![true; columns];
    rows.retain(|row| {
        let mut entries = (0..row.len()).filter(|&column| row[column].abs() > NEGLIGIBLE_FACTOR);
        match (entries.next(), entries.next()) {
            (Some(column), None) => {
                is_free[column] = false;
                false
            }
            (first, _) => first.is_some(),
        }
    });
    (rows, (0..columns).filter(|&column| is_free[column]).collect())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_column_that_the_rows_determine_is_fixed() {
        let (rows, free) = reduce(vec![vec![1.0, 1.0, 1.0], vec![0.5, 0.25, 0.5]], 3);
        assert_eq!((rows, free), (vec![vec![1.0, 0.0, 1.0]], vec![0, 2]));
    }

    #[test]
    fn a_row_that_repeats_another_but_for_rounding_is_dropped() {
        let (rows, free) = reduce(vec![vec![1.0, 1.0], vec![0.3, 0.1 + 0.2], vec![0.0, 1e-17]], 2);
        assert_eq!((rows, free), (vec![vec![1.0, 1.0]], vec![0, 1]));
    }
}
