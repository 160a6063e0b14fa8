//! `L D L'` factors of a symmetric saddle-point matrix with a 4 by 4 block for each pair of
//! neighbouring nodes, and the blocks of its inverse on the same pattern.
//!
//! A node's four unknowns are two pairs of a variable and its multiplier. Each pair's pivot has
//! the form `[[+, b], [b, -]]`, whose determinant cannot cancel, so no pivot search is needed.
//! The inverse follows Takahashi, Fagan and Chin (1973).

use std::array::from_fn;

use super::blocks::Pattern;
use super::vectorised;

/// A node's unknowns.
pub type Quad = [f64; 4];
/// Row by row.
pub type Square = [Quad; 4];

const ZERO: Square = [[0.0; 4]; 4];
/// The unknowns that are held at zero at a grounded node.
const GROUNDED: [usize; 2] = [1, 2];

/// A matrix, which [`Saddle::factorise`] turns into its factors.
pub struct Saddle<'a> {
    pattern: &'a Pattern,
    /// By [`Pattern::place`].
    pub entries: Vec<Square>,
    /// The same places of the inverse.
    pub inverse: Vec<Square>,
    work: Vec<Quad>,
}

impl<'a> Saddle<'a> {
    pub fn new(pattern: &'a Pattern) -> Self {
        let nodes = pattern.order.len();
        let entries = vec![ZERO; nodes + 2 * pattern.starts[nodes]];
        Self { pattern, inverse: entries.clone(), entries, work: vec![[0.0; 4]; nodes] }
    }

    /// Factorises, with the last `grounds` nodes grounded, and fills [`Saddle::inverse`].
    /// Returns the logarithm of the determinant's size, which is not finite if it is singular.
    pub fn factorise(&mut self, grounds: usize) -> f64 {
        vectorised(
            #[inline(always)]
            || {
                let log_determinant = self.eliminate(grounds);
                self.invert();
                log_determinant
            },
        )
    }

    #[inline(always)]
    fn eliminate(&mut self, grounds: usize) -> f64 {
        let Self { pattern, entries, .. } = self;
        let (nodes, mut targets) = (pattern.order.len(), &pattern.targets[..]);
        let mut log_determinant = 0.0;
        for step in 0..nodes {
            let (pivot, determinant) = inverse_pivot(entries[step], step + grounds >= nodes);
            entries[step] = pivot;
            log_determinant += determinant.abs().ln();
            let (first, count) = (nodes + 2 * pattern.starts[step], pattern.later(step).len());
            for row in 0..count {
                let below = entries[first + 2 * row];
                let multiplier = product(&below, &pivot);
                (entries[first + 2 * row], entries[first + 2 * row + 1]) =
                    (multiplier, transposed(&below));
                for (column, &target) in targets[..=row].iter().enumerate() {
                    let change = product(&multiplier, &entries[first + 2 * column + 1]);
                    take(&mut entries[target as usize], &change);
                }
                targets = &targets[count..];
            }
            for row in 0..count {
                entries[first + 2 * row + 1] = transposed(&entries[first + 2 * row]);
            }
        }
        log_determinant
    }

    #[inline(always)]
    fn invert(&mut self) {
        let Self { pattern, entries, inverse, .. } = self;
        let (nodes, mut end) = (pattern.order.len(), pattern.targets.len());
        for step in (0..nodes).rev() {
            let (first, count) = (nodes + 2 * pattern.starts[step], pattern.later(step).len());
            end -= count * count;
            let mut diagonal = entries[step];
            for row in 0..count {
                let mut below = ZERO;
                for (column, &at) in
                    pattern.targets[end + row * count..][..count].iter().enumerate()
                {
                    take(&mut below, &product(&inverse[at as usize], &entries[first + 2 * column]));
                }
                take(&mut diagonal, &product(&entries[first + 2 * row + 1], &below));
                (inverse[first + 2 * row], inverse[first + 2 * row + 1]) =
                    (below, transposed(&below));
            }
            inverse[step] = diagonal;
        }
    }

    /// Replaces a right-hand side, by node, with the solution.
    pub fn solve(&mut self, values: &mut [Quad]) {
        let Self { pattern, entries, work, .. } = self;
        let (diagonal, rest) = entries.split_at(pattern.order.len());
        let column = |step: usize| {
            pattern.later(step).iter().zip(rest[2 * pattern.starts[step]..].chunks_exact(2))
        };
        work.iter_mut().zip(&pattern.order).for_each(|(work, &node)| *work = values[node]);
        vectorised(
            #[inline(always)]
            || {
                for step in 0..diagonal.len() {
                    let known = work[step];
                    if known != [0.0; 4] {
                        for (&other, pair) in column(step) {
                            let (entry, change) =
                                (&mut work[other as usize], times(known, &pair[1]));
                            *entry = from_fn(|at| entry[at] - change[at]);
                        }
                    }
                }
                for step in (0..diagonal.len()).rev() {
                    let mut sum = times(work[step], &diagonal[step]);
                    for (&other, pair) in column(step) {
                        let change = times(work[other as usize], &pair[0]);
                        sum = from_fn(|at| sum[at] - change[at]);
                    }
                    (work[step], values[pattern.order[step]]) = (sum, sum);
                }
            },
        );
    }
}

/// The inverse of a symmetric pivot, one pair of unknowns after the other, and its determinant.
#[inline(always)]
fn inverse_pivot(mut pivot: Square, is_ground: bool) -> (Square, f64) {
    let held = &GROUNDED[..if is_ground { 2 } else { 0 }];
    for &unknown in held {
        pivot.iter_mut().for_each(|row| row[unknown] = 0.0);
        pivot[unknown] = from_fn(|column| f64::from(column == unknown));
    }
    let flip = |a: f64, b: f64, c: f64| {
        let scale = 1.0 / (a * c - b * b);
        ([[c * scale, -b * scale], [-b * scale, a * scale]], scale)
    };
    let (first, first_scale) = flip(pivot[0][0], pivot[1][0], pivot[1][1]);
    let pair = |entry: &dyn Fn(usize, usize) -> f64| -> [[f64; 2]; 2] {
        [[entry(0, 0), entry(0, 1)], [entry(1, 0), entry(1, 1)]]
    };
    let lower = pair(&|i, j| pivot[2 + i][0] * first[0][j] + pivot[2 + i][1] * first[1][j]);
    let left = pair(&|i, j| {
        pivot[2 + i][2 + j] - lower[i][0] * pivot[2 + j][0] - lower[i][1] * pivot[2 + j][1]
    });
    let (second, second_scale) = flip(left[0][0], left[1][0], left[1][1]);
    let below = pair(&|i, j| -second[i][0] * lower[0][j] - second[i][1] * lower[1][j]);
    let top = pair(&|i, j| first[i][j] - lower[0][i] * below[0][j] - lower[1][i] * below[1][j]);
    let mut inverse = [
        [top[0][0], top[1][0], below[0][0], below[1][0]],
        [top[1][0], top[1][1], below[0][1], below[1][1]],
        [below[0][0], below[0][1], second[0][0], second[0][1]],
        [below[1][0], below[1][1], second[1][0], second[1][1]],
    ];
    held.iter().for_each(|&unknown| inverse[unknown][unknown] = 0.0);
    (inverse, 1.0 / (first_scale * second_scale))
}

/// A row times a block.
#[inline(always)]
fn times(row: Quad, block: &Square) -> Quad {
    let mut sum = [0.0; 4];
    for (factor, entries) in row.iter().zip(block) {
        for at in 0..4 {
            sum[at] += factor * entries[at];
        }
    }
    sum
}

#[inline(always)]
fn product(left: &Square, right: &Square) -> Square {
    [times(left[0], right), times(left[1], right), times(left[2], right), times(left[3], right)]
}

#[inline(always)]
fn transposed(block: &Square) -> Square {
    let column = |at: usize| [block[0][at], block[1][at], block[2][at], block[3][at]];
    [column(0), column(1), column(2), column(3)]
}

/// Subtracts a block.
#[inline(always)]
pub fn take(from: &mut Square, amount: &Square) {
    for (entry, amount) in from.as_flattened_mut().iter_mut().zip(amount.as_flattened()) {
        *entry -= amount;
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::assert_close;

    const RING: [(usize, usize); 5] = [(0, 1), (1, 2), (2, 3), (3, 4), (4, 0)];

    fn matrix() -> Vec<(usize, usize, Square)> {
        let own = |node: usize| {
            let mut block = ZERO;
            (block[0][0], block[3][3]) = ((node % 2) as f64, -2.0);
            (node, node, block)
        };
        let mut blocks: Vec<_> = (0..5).map(own).collect();
        for (from, to) in RING {
            let b = 1.0 + from as f64;
            let edge =
                [[0.0, b, 0.0, 0.0], [b, -0.3, 0.2, 0.0], [0.0, 0.2, 0.0, b], [0.0, 0.0, b, 0.0]];
            let minus = edge.map(|row| row.map(|entry| -entry));
            blocks.extend([
                (from, from, edge),
                (to, to, edge),
                (from, to, minus),
                (to, from, minus),
            ]);
        }
        blocks
    }

    fn factorised(pattern: &Pattern) -> Saddle<'_> {
        let mut saddle = Saddle::new(pattern);
        for (row, column, block) in matrix() {
            let minus = block.map(|row| row.map(|entry| -entry));
            take(&mut saddle.entries[pattern.place(row, column)], &minus);
        }
        assert!(saddle.factorise(1).is_finite());
        saddle
    }

    #[test]
    fn solves_every_row_but_the_grounded_ones() {
        let pattern = Pattern::ending_with(5, &RING, &[2]).unwrap();
        let mut rest: Vec<Quad> = (0..5).map(|node| [node as f64, 1.0, -2.0, 0.5]).collect();
        let mut solution = rest.clone();
        factorised(&pattern).solve(&mut solution);
        for (row, column, block) in matrix() {
            let change = times(solution[column], &block);
            rest[row] = from_fn(|at| rest[row][at] - change[at]);
        }
        GROUNDED.iter().for_each(|&unknown| rest[2][unknown] = solution[2][unknown]);
        assert_close(rest.as_flattened(), &[0.0; 20]);
    }

    #[test]
    fn the_inverse_on_the_pattern_is_that_of_solves() {
        let pattern = Pattern::ending_with(5, &RING, &[2]).unwrap();
        let mut saddle = factorised(&pattern);
        for (row, column, _) in matrix() {
            for unknown in 0..4 {
                let mut values = vec![[0.0; 4]; 5];
                values[row][unknown] = 1.0;
                saddle.solve(&mut values);
                assert_close(&saddle.inverse[pattern.place(row, column)][unknown], &values[column]);
            }
        }
    }
}
