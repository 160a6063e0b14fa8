//! Hours with the very same prices.

use std::borrow::Cow;
use std::collections::HashMap;

use rayon::prelude::*;

/// The prices of a row that decide which others it is compared with.
const SAMPLED: usize = 32;
/// The earlier rows that one is compared with, the latest first.
const COMPARED: usize = 8;

/// The rows of a matrix without most repeats, and where each row is among them.
pub(super) fn distinct_rows(matrix: &[f64], width: usize) -> (Cow<'_, [f64]>, Vec<usize>) {
    let mut distinct: Vec<&[f64]> = Vec::new();
    let mut alike: HashMap<u64, Vec<usize>> = HashMap::new();
    let same = |left: &[f64], right: &[f64]| {
        // By bits, so that NaN equals itself; and by runs, which are vectorised.
        left.chunks(64).zip(right.chunks(64)).all(|(left, right)| {
            left.iter().zip(right).fold(0, |bits, own| bits | (own.0.to_bits() ^ own.1.to_bits()))
                == 0
        })
    };
    let key = |row: &[f64]| {
        let sample = row.iter().step_by(width.div_ceil(SAMPLED));
        sample.fold(0u64, |key, price| key.rotate_left(7) ^ price.to_bits())
    };
    let keys: Vec<u64> = matrix.par_chunks(width).map(key).collect();
    let place = |(row, key)| {
        let earlier = alike.entry(key).or_default();
        let known =
            earlier.iter().rev().take(COMPARED).copied().find(|&at| same(distinct[at], row));
        known.unwrap_or_else(|| {
            earlier.push(distinct.len());
            distinct.push(row);
            distinct.len() - 1
        })
    };
    let number: Vec<usize> = matrix.chunks(width).zip(keys).map(place).collect();
    // A few repeats do not repay copying the rest.
    match 4 * distinct.len() < 3 * number.len() {
        true => (distinct.concat().into(), number),
        false => (matrix.into(), (0..number.len()).collect()),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn rows_that_differ_only_between_the_samples_stay_apart() {
        let mut matrix = vec![1.0; 4 * 40];
        (matrix[40 + 1], matrix[3 * 40 + 1]) = (f64::NAN, f64::NAN);
        let (distinct, number) = distinct_rows(&matrix, 40);
        assert_eq!((distinct.len(), number), (80, vec![0, 1, 0, 1]));
        assert!(distinct[41].is_nan());
    }
}
