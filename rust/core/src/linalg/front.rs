//! The dense front of a multifrontal Cholesky factorisation: a symmetric matrix of which the
//! first rows are eliminated, and the rest is handed on.
//!
//! Fronts have tens of rows and may be singular, so a pivot is judged against the diagonal that it
//! came from, and a row that depends on earlier ones is dropped.

use super::simd::{LANES, vectorised};

type Chunk = [f64; LANES];
/// Columns that share each pass over those before them.
const TILE: usize = 4;
/// A pivot below this share of its row's own diagonal is rounding error.
const DEPENDENT: f64 = 2e-15;

/// The lower triangle, by columns that are padded to whole chunks.
#[derive(Clone, Debug, Default)]
pub struct Front {
    rows: usize,
    chunks: usize,
    entries: Vec<Chunk>,
    /// By row, its diagonal before any elimination.
    size: Vec<f64>,
    /// By row eliminated, one over its diagonal in the factor, or zero if it was dropped.
    inverse: Vec<f64>,
    tile: Vec<[f64; TILE]>,
}

/// The eliminated columns of a [`Front`], without their diagonal.
#[derive(Clone, Debug, Default)]
pub struct Panel {
    chunks: usize,
    /// Each column starts at the chunk that holds its diagonal.
    entries: Vec<Chunk>,
    inverse: Vec<f64>,
}

impl Front {
    /// Makes it a zero matrix.
    pub fn reset(&mut self, rows: usize) {
        (self.rows, self.chunks) = (rows, rows.div_ceil(LANES));
        self.entries.resize(self.entries.len().max(self.chunks.pow(2) * LANES), [0.0; LANES]);
        for column in 0..self.chunks * LANES {
            self.entries[column * self.chunks..][column / LANES..self.chunks].fill([0.0; LANES]);
        }
        self.size.clear();
        self.size.resize(rows, 0.0);
        self.inverse.clear();
    }

    /// A column, of which only the part from the diagonal down counts.
    #[inline(always)]
    pub fn column(&mut self, column: usize) -> &mut [f64] {
        self.entries[column * self.chunks..][..self.chunks].as_flattened_mut()
    }

    /// Notes the diagonal as it stands, and then adds `ridge` to it.
    pub fn close(&mut self, ridge: impl Fn(usize) -> f64) {
        for row in 0..self.rows {
            self.size[row] = self.column(row)[row];
            self.column(row)[row] += ridge(row);
        }
    }

    /// Adds what is left of `other`, whose rows are these `slots`, in rising order.
    pub fn absorb(&mut self, other: &Self, slots: &[u32]) {
        let first = other.inverse.len();
        for (at, &slot) in slots.iter().enumerate() {
            self.size[slot as usize] += other.size[first + at];
            let source = other.entries[(first + at) * other.chunks..].as_flattened();
            let target = self.column(slot as usize);
            for (&row, value) in slots[at..].iter().zip(&source[first + at..]) {
                target[row as usize] += value;
            }
        }
    }

    /// Eliminates the rows before `end`, and leaves their Schur complement in the others.
    pub fn eliminate(&mut self, end: usize) {
        let start = self.inverse.len();
        if start == end {
            return;
        }
        vectorised(
            #[inline(always)]
            || {
                for first in (start / TILE * TILE..self.rows).step_by(TILE) {
                    self.update_tile(first, start..first.min(end));
                    for column in first.max(start)..(first + TILE).min(end) {
                        self.pivot(column, first + TILE);
                    }
                }
            },
        );
    }

    #[inline(always)]
    fn update_tile(&mut self, first: usize, earlier: std::ops::Range<usize>) {
        if earlier.is_empty() {
            return;
        }
        let chunks = self.chunks;
        let (done, rest) = self.entries.split_at_mut(first * chunks);
        let done = &done[earlier.start * chunks..earlier.end * chunks];
        self.tile.clear();
        self.tile.extend(
            (done.chunks_exact(chunks))
                .map(|column| column.as_flattened().as_chunks::<TILE>().0[first / TILE]),
        );
        for chunk in first / LANES..chunks {
            let mut sums: [Chunk; TILE] = std::array::from_fn(|at| rest[at * chunks + chunk]);
            for (column, weights) in done.chunks_exact(chunks).zip(&self.tile) {
                let values = column[chunk];
                for at in 0..TILE {
                    for lane in 0..LANES {
                        sums[at][lane] -= values[lane] * weights[at];
                    }
                }
            }
            for (at, sum) in sums.into_iter().enumerate() {
                rest[at * chunks + chunk] = sum;
            }
        }
    }

    /// Scales a column, and updates those that follow it before `end`.
    #[inline(always)]
    fn pivot(&mut self, column: usize, end: usize) {
        let (chunks, top, lane) = (self.chunks, column / LANES, column % LANES);
        let (own, later) = self.entries[column * chunks..].split_at_mut(chunks);
        let own = &mut own[top..];
        let pivot = own[0][lane];
        let inverse =
            if pivot > DEPENDENT * self.size[column] { pivot.sqrt().recip() } else { 0.0 };
        self.inverse.push(inverse);
        own[0] = std::array::from_fn(|at| if at > lane { own[0][at] } else { 0.0 });
        own.iter_mut().for_each(|chunk| *chunk = chunk.map(|value| value * inverse));
        for (next, target) in (column + 1..end).zip(later.chunks_exact_mut(chunks)) {
            subtract(&mut target[top..], own[0][next % LANES], own);
        }
    }

    /// Copies the eliminated columns.
    pub fn store(&self, panel: &mut Panel) {
        panel.chunks = self.chunks;
        panel.inverse.clone_from(&self.inverse);
        panel.entries.clear();
        let columns = 0..self.inverse.len();
        panel.entries.reserve_exact(columns.clone().map(|at| self.chunks - at / LANES).sum());
        for column in columns {
            panel
                .entries
                .extend(&self.entries[column * self.chunks..][column / LANES..self.chunks]);
        }
    }
}

#[inline(always)]
fn subtract(target: &mut [Chunk], weight: f64, source: &[Chunk]) {
    for (target, source) in target.as_flattened_mut().iter_mut().zip(source.as_flattened()) {
        *target -= weight * source;
    }
}

impl Panel {
    /// Forward substitution on a vector that is padded as the front was.
    pub fn forward(&self, vector: &mut [f64]) {
        let (vector, mut rest) = (vector.as_chunks_mut::<LANES>().0, &self.entries[..]);
        vectorised(
            #[inline(always)]
            || {
                for (top, inverse) in self.inverse.chunks(LANES).enumerate() {
                    let height = self.chunks - top;
                    let columns;
                    (columns, rest) = rest.split_at(height * inverse.len());
                    let mut solved = [0.0; LANES];
                    let mut head = vector[top];
                    for (lane, column) in columns.chunks_exact(height).enumerate() {
                        solved[lane] = head[lane] * inverse[lane];
                        head = std::array::from_fn(|at| head[at] - solved[lane] * column[0][at]);
                    }
                    vector[top] = head;
                    vector[top][..inverse.len()].copy_from_slice(&solved[..inverse.len()]);
                    for (chunk, target) in (1..height).zip(&mut vector[top + 1..]) {
                        let mut sum = *target;
                        for (column, weight) in columns.chunks_exact(height).zip(solved) {
                            sum = std::array::from_fn(|at| sum[at] - weight * column[chunk][at]);
                        }
                        *target = sum;
                    }
                }
            },
        );
    }

    /// Back substitution, once the rows that were handed on hold their part of the solution.
    pub fn backward(&self, vector: &mut [f64]) {
        let (vector, mut rest) = (vector.as_chunks_mut::<LANES>().0, &self.entries[..]);
        vectorised(
            #[inline(always)]
            || {
                for (top, inverse) in self.inverse.chunks(LANES).enumerate().rev() {
                    let height = self.chunks - top;
                    let columns;
                    (rest, columns) = rest.split_at(rest.len() - height * inverse.len());
                    let mut head = vector[top];
                    for (lane, column) in columns.chunks_exact(height).enumerate() {
                        let mut sums = [0.0; LANES];
                        for (values, known) in column[1..].iter().zip(&vector[top + 1..]) {
                            sums = std::array::from_fn(|at| sums[at] + values[at] * known[at]);
                        }
                        let [a, b, c, d]: [f64; 4] =
                            std::array::from_fn(|at| sums[at] + sums[at + 4]);
                        head[lane] -= (a + c) + (b + d);
                    }
                    for (lane, column) in columns.chunks_exact(height).enumerate().rev() {
                        let known = (lane + 1..LANES).rev().map(|at| column[0][at] * head[at]);
                        head[lane] = (head[lane] - known.sum::<f64>()) * inverse[lane];
                    }
                    vector[top] = head;
                }
            },
        );
    }
}

/// Adds `sum_s weight_s rows[i][s] rows[j][s]` to the first rows of a front. The length of the
/// weights is a multiple of [`LANES`].
pub fn add_gram(front: &mut Front, rows: &[&[f64]], weight: &[f64], scratch: &mut Vec<f64>) {
    const WIDE: usize = 4;
    let (count, length) = (rows.len(), weight.len());
    let row = |at: usize| &rows[at.min(count - 1)][..length];
    scratch.resize(2 * length, 0.0);
    vectorised(
        #[inline(always)]
        || {
            for column in (0..count).step_by(2) {
                for (at, scaled) in scratch.chunks_exact_mut(length).enumerate() {
                    for ((scaled, value), weight) in
                        scaled.iter_mut().zip(row(column + at)).zip(weight)
                    {
                        *scaled = value * weight;
                    }
                }
                let steps = length / WIDE;
                let scaled: [&[[f64; WIDE]]; 2] =
                    std::array::from_fn(|at| &scratch[at * length..].as_chunks().0[..steps]);
                for first in (column..count).step_by(TILE) {
                    let others: [&[[f64; WIDE]]; TILE] =
                        std::array::from_fn(|at| &row(first + at).as_chunks().0[..steps]);
                    let sums = products(scaled, others);
                    for (at, sums) in sums.iter().enumerate().take(count - column) {
                        let target = &mut front.column(column + at)[first..count];
                        for (target, [a, b, c, d]) in target.iter_mut().zip(sums) {
                            *target += (a + c) + (b + d);
                        }
                    }
                }
            }
        },
    );
}

#[inline(always)]
fn products<const N: usize>(
    left: [&[[f64; N]]; 2],
    right: [&[[f64; N]]; TILE],
) -> [[[f64; N]; TILE]; 2] {
    let mut sums = [[[0.0; N]; TILE]; 2];
    let lefts = left[0].iter().zip(left[1]);
    let rights = right[0].iter().zip(right[1]).zip(right[2].iter().zip(right[3]));
    for ((a, b), ((w, x), (y, z))) in lefts.zip(rights) {
        for (sums, left) in sums.iter_mut().zip([a, b]) {
            for (sum, right) in sums.iter_mut().zip([w, x, y, z]) {
                for lane in 0..N {
                    sum[lane] += left[lane] * right[lane];
                }
            }
        }
    }
    // Without this the compiler merges the loop with the sums across lanes, and shuffles in it.
    std::hint::black_box(sums)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::assert_close;

    /// Solves `G G' y = G G' 1` in two stages, for some rows `G`, and gives `G' y` and `G' 1`.
    fn solved(rows: &[Vec<f64>], first: usize) -> (Vec<f64>, Vec<f64>) {
        let (count, length) = (rows.len(), rows[0].len());
        let transposed = |y: &[f64]| -> Vec<f64> {
            (0..length).map(|at| rows.iter().zip(y).map(|(row, y)| row[at] * y).sum()).collect()
        };
        let wanted = transposed(&vec![1.0; count]);
        let mut vector: Vec<f64> =
            rows.iter().map(|row| crate::linalg::dot(row, &wanted)).collect();
        vector.resize(count.next_multiple_of(LANES), 0.0);
        let (mut front, mut panel) = (Front::default(), Panel::default());
        front.reset(count);
        let slices: Vec<&[f64]> = rows.iter().map(Vec::as_slice).collect();
        add_gram(&mut front, &slices, &vec![1.0; length], &mut Vec::new());
        front.close(|_| 0.0);
        front.eliminate(first);
        front.eliminate(count);
        front.store(&mut panel);
        panel.forward(&mut vector);
        panel.backward(&mut vector);
        (transposed(&vector), wanted)
    }

    fn rows(count: usize) -> Vec<Vec<f64>> {
        let entry = |row: usize, at: usize| (((row + 1) * (at + 3)).pow(2) as f64).sin();
        (0..count).map(|row| (0..32).map(|at| entry(row, at)).collect()).collect()
    }

    #[test]
    fn any_size_is_solved_in_any_two_stages() {
        for count in 1..20 {
            for first in 0..=count {
                let (found, wanted) = solved(&rows(count), first);
                assert_close(&found, &wanted);
            }
        }
    }

    #[test]
    fn a_repeated_row_is_dropped() {
        let mut rows = rows(9);
        rows[5] = rows[2].clone();
        let (found, wanted) = solved(&rows, 3);
        assert_close(&found, &wanted);
    }
}
