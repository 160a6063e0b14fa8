//! `L D L'` of a different symmetric matrix in each lane, all on one [`Fill`].
//!
//! Each node has a *potential*, and with `N = 2` also a *value*; the two are one pivot. A lane may
//! fix either at zero, or tie a potential to that of a later node, which contracts an edge.
//!
//! Equal potentials must be a null vector of the matrix, as they are of a Laplacian. A pivot's
//! entries for the potential are then minus the sums of its column. Taking them so, as the
//! Grassmann-Taksar-Heyman algorithm does, loses no digits where weights differ widely.

use super::{Fill, Mask, Wide, vectorised};

/// Couples the unknowns of a later node, by row, with those of an earlier one.
pub type Block<const N: usize> = [[Wide; N]; N];

pub struct LaneFactors<const N: usize> {
    /// By entry: the matrix, and after [`LaneFactors::factorise`] the factor.
    pub lower: Vec<Block<N>>,
    /// By node: the matrix's diagonal entry for the value.
    pub diagonal: Vec<Wide>,
    inverse_pivots: Vec<Block<N>>,
}

impl<const N: usize> LaneFactors<N> {
    /// It takes no memory until it is cleared.
    pub fn new() -> Self {
        Self { lower: Vec::new(), diagonal: Vec::new(), inverse_pivots: Vec::new() }
    }

    /// Starts a matrix of zeros.
    pub fn clear(&mut self, fill: &Fill) {
        self.lower.clear();
        self.lower.resize(fill.entries(), [[Wide::ZERO; N]; N]);
        self.diagonal.clear();
        self.diagonal.resize(fill.nodes() * (N - 1), Wide::ZERO);
        self.inverse_pivots.resize(fill.nodes(), [[Wide::ZERO; N]; N]);
    }

    /// `free` has the lanes in which each unknown is neither fixed nor tied. `ties` is a forest
    /// from [`Fill::reduce_to_forest`], or empty. A singular lane's solutions are not finite.
    pub fn factorise(&mut self, fill: &Fill, free: &[[Mask; 2]], ties: &[Mask]) {
        let Self { lower, diagonal, inverse_pivots } = self;
        vectorised(
            #[inline(always)]
            || {
                let mut pairs = fill.pairs();
                for (node, inverse) in inverse_pivots.iter_mut().enumerate() {
                    let range = fill.column(node);
                    let ties = ties.get(range.clone()).unwrap_or_default();
                    let (done, later) = lower.split_at_mut(range.end);
                    let column = &mut done[range.start..];
                    let mut pivot = [Wide::ZERO; N];
                    for block in column.iter() {
                        for unknown in 0..N {
                            pivot[unknown] -= block[0][unknown];
                        }
                    }
                    let own = if N == 2 { diagonal[node] } else { Wide::ZERO };
                    *inverse = invert(pivot, own, free[node]);
                    let count = column.len() * column.len().saturating_sub(1) / 2;
                    let mut joined = pairs.split_off(..count).unwrap_or_default();
                    if ties.iter().any(|&lanes| lanes != 0) {
                        contract(column, ties, pivot, joined, later, range.end);
                    }
                    for (at, &row) in fill.rows(node).iter().enumerate() {
                        let multiplier = times_transposed(&column[at], inverse);
                        if N == 2 {
                            diagonal[row as usize] -=
                                times_transposed(&column[at], &multiplier)[N - 1][N - 1];
                        }
                        let below = &column[at + 1..];
                        let entries = joined.split_off(..below.len()).unwrap_or_default();
                        for (block, &entry) in below.iter().zip(entries) {
                            let update = times_transposed(block, &multiplier);
                            let target = &mut later[entry as usize - range.end];
                            for row in 0..N {
                                for unknown in 0..N {
                                    target[row][unknown] -= update[row][unknown];
                                }
                            }
                        }
                        column[at] = multiplier;
                        if let Some(&lanes) = ties.get(at) {
                            column[at][0][0] -= Wide::ones(lanes);
                        }
                    }
                }
            },
        );
    }

    /// Replaces right-hand sides by solutions.
    pub fn solve(&self, fill: &Fill, x: &mut [[Wide; N]]) {
        let column = |node: usize| fill.rows(node).iter().zip(&self.lower[fill.column(node)]);
        vectorised(
            #[inline(always)]
            || {
                for node in 0..fill.nodes() {
                    let known = x[node];
                    for (&row, block) in column(node) {
                        let mut target = x[row as usize];
                        for unknown in 0..N {
                            target[unknown] -= inner(&block[unknown], &known);
                        }
                        x[row as usize] = target;
                    }
                }
                for node in (0..fill.nodes()).rev() {
                    let mut sum = [Wide::ZERO; N];
                    for (sum, inverse) in sum.iter_mut().zip(&self.inverse_pivots[node]) {
                        *sum = inner(inverse, &x[node]);
                    }
                    for (&row, block) in column(node) {
                        for (entries, &known) in block.iter().zip(&x[row as usize]) {
                            for unknown in 0..N {
                                sum[unknown] -= entries[unknown] * known;
                            }
                        }
                    }
                    x[node] = sum;
                }
            },
        );
    }
}

/// Adds the row and column of a tied potential to those of its parent.
#[inline(always)]
fn contract<const N: usize>(
    column: &mut [Block<N>],
    ties: &[Mask],
    pivot: [Wide; N],
    mut joined: &[u32],
    later: &mut [Block<N>],
    first_later: usize,
) {
    for at in 0..column.len() {
        let entries = joined.split_off(..column.len() - at - 1).unwrap_or_default();
        for (below, &entry) in (at + 1..).zip(entries) {
            if ties[at] | ties[below] != 0 {
                let target = &mut later[entry as usize - first_later];
                for unknown in 0..N {
                    target[unknown][0] += column[below][unknown][0] * Wide::ones(ties[at]);
                    target[0][unknown] += column[at][unknown][0] * Wide::ones(ties[below]);
                }
            }
        }
        if N == 2 {
            column[at][0][N - 1] += pivot[N - 1] * Wide::ones(ties[at]);
        }
    }
}

/// The inverse of a pivot over its free unknowns, from its row for the potential and its
/// diagonal entry for the value.
#[inline(always)]
fn invert<const N: usize>(row: [Wide; N], value: Wide, free: [Mask; 2]) -> Block<N> {
    let free = [free[0], if N == 2 { free[1] } else { 0 }];
    let first = row[0] * Wide::ones(free[0]) + Wide::ones(!free[0]);
    let second = value * Wide::ones(free[1]) + Wide::ones(!free[1]);
    let across = row[N - 1] * Wide::ones(free[0] & free[1]);
    let scale = (first * second - across * across).map(f64::recip);
    let mut inverse = [[across * scale * -1.0; N]; N];
    inverse[N - 1][N - 1] = first * scale * Wide::ones(free[1]);
    inverse[0][0] = second * scale * Wide::ones(free[0]);
    inverse
}

#[inline(always)]
fn inner<const N: usize>(left: &[Wide; N], right: &[Wide; N]) -> Wide {
    let first = left[0] * right[0];
    if N == 2 { first + left[N - 1] * right[N - 1] } else { first }
}

#[inline(always)]
fn times_transposed<const N: usize>(left: &Block<N>, right: &Block<N>) -> Block<N> {
    let mut product = [[Wide::ZERO; N]; N];
    for row in 0..N {
        for column in 0..N {
            product[row][column] = inner(&left[row], &right[column]);
        }
    }
    product
}
