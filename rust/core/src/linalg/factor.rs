//! The factorised Laplacian of a weighted graph.
//!
//! faer orders and factorises. The solves are ours, since theirs take one right-hand side at
//! a time and a grid's factor has too few entries per column for that to vectorise.

use faer::dyn_stack::{MemBuffer, MemStack, StackReq};
use faer::perm::PermRef;
use faer::sparse::SparseColMatRef;
use faer::sparse::linalg::LuError;
use faer::sparse::linalg::cholesky::simplicial as ldlt;
use faer::sparse::linalg::lu::simplicial as lu;

use super::ordering::{assemble, fill_reducing_order, group_alike};
use super::{SparseRows, add_scaled, vectorised};
use crate::{Error, Result};

/// With positive weights no multiplier exceeds 1. Past this, negative ones call for pivoting.
const MAX_MULTIPLIER: f64 = 1e4;
/// A pivot this small beside the weights that meet at its node is a cancelled one.
const CANCELLED_PIVOT: f64 = 1e-14;

/// With fewer nodes than this to an injection, finding those that it reaches saves nothing.
const SPARSE: usize = 32;

/// Solves for the potentials of a graph in which some nodes are held at zero.
///
/// Vectors are indexed by [`Laplacian::slot`]; the grounded nodes share the last slot.
#[derive(Clone, Debug)]
pub struct Laplacian {
    slot: Vec<usize>,
    triangles: Triangles,
}

/// `P A = L D U` with unit triangles.
#[derive(Clone, Debug)]
struct Triangles {
    lower_columns: SparseRows,
    inverse_pivot: Vec<f64>,
    /// The row order and the rows of `U`. Without pivoting, `U` is the transpose of `L`.
    pivoted: Option<(Vec<usize>, SparseRows)>,
}

impl Laplacian {
    /// Factorises the graph of `(from, to, weight)` edges. Each component needs a grounded
    /// node. [`Error::Singular`] holds a node.
    pub fn new(grounded: &[bool], edges: &[(usize, usize, f64)]) -> Result<Self> {
        let mut free: Vec<usize> = (0..grounded.len()).filter(|&node| !grounded[node]).collect();
        let size = free.len();
        let slots = |free: &[usize]| {
            let mut slot = vec![size; grounded.len()];
            free.iter().enumerate().for_each(|(index, &node)| slot[node] = index);
            slot
        };
        let order = fill_reducing_order(assemble(size, &slots(&free), edges, true)?.as_ref())?;
        free = order.into_iter().map(|index| free[index]).collect();
        let order = group_alike(assemble(size, &slots(&free), edges, true)?.as_ref());
        free = order.into_iter().map(|index| free[index]).collect();
        let slot = slots(&free);
        let singular = |index: usize| Error::Singular { bus: free[index] };

        let mut weight = vec![0.0; size + 1];
        for &(from, to, value) in edges.iter().filter(|edge| edge.0 != edge.1) {
            weight[slot[from]] += value.abs();
            weight[slot[to]] += value.abs();
        }
        let cancelled = |triangles: &Triangles| {
            (0..size).find(|&index| {
                let ratio = (triangles.inverse_pivot[index] * weight[index]).abs();
                ratio.is_nan() || ratio * CANCELLED_PIVOT > 1.0
            })
        };
        let triangles = match symmetric(assemble(size, &slot, edges, true)?.as_ref())? {
            Some(triangles) if cancelled(&triangles).is_none() => triangles,
            _ => match pivoted(assemble(size, &slot, edges, false)?.as_ref()) {
                Ok(triangles) => triangles,
                Err(LuError::SymbolicSingular { index }) => return Err(singular(index)),
                Err(LuError::Generic(error)) => return Err(error.into()),
            },
        };
        match cancelled(&triangles) {
            Some(index) => Err(singular(index)),
            None => Ok(Self { slot, triangles }),
        }
    }

    #[inline(always)]
    pub fn slot(&self, node: usize) -> usize {
        self.slot[node]
    }

    /// The length of the vectors that [`Laplacian::solve`] takes.
    pub fn slots(&self) -> usize {
        self.triangles.inverse_pivot.len() + 1
    }

    /// Fills `x` with the potentials of a few injections, given as `(slot, injection)`.
    ///
    /// They reach only their ancestors in the elimination tree, so the rest of `x` is written
    /// once and never cleared.
    pub fn solve_sparse<const L: usize>(
        &self,
        injections: &[(usize, [f64; L])],
        x: &mut [[f64; L]],
    ) {
        let Triangles { lower_columns, inverse_pivot, pivoted } = &self.triangles;
        let size = inverse_pivot.len();
        if pivoted.is_some() || injections.len() * SPARSE > size {
            x.fill([0.0; L]);
            injections
                .iter()
                .for_each(|(slot, injection)| add_scaled(&mut x[*slot], 1.0, injection));
            return self.solve(x);
        }
        let mut is_reached = vec![false; size];
        let mut reached = Vec::new();
        for &(mut slot, _) in injections {
            while is_reached.get(slot) == Some(&false) {
                (is_reached[slot], x[slot]) = (true, [0.0; L]);
                reached.push(slot);
                slot = lower_columns.row(slot).first().map_or(size, |parent| parent.0);
            }
        }
        reached.sort_unstable();
        injections.iter().for_each(|(slot, injection)| add_scaled(&mut x[*slot], 1.0, injection));
        x[size] = [0.0; L];
        vectorised(
            #[inline(always)]
            || {
                for &column in &reached {
                    let known = x[column];
                    for &(row, value) in lower_columns.row(column) {
                        add_scaled(&mut x[row], -value, &known);
                    }
                }
                for row in (0..size).rev() {
                    let mut sum = [0.0; L];
                    if is_reached[row] {
                        add_scaled(&mut sum, inverse_pivot[row], &x[row]);
                    }
                    for &(column, value) in lower_columns.row(row) {
                        for (sum, known) in sum.iter_mut().zip(x[column]) {
                            *sum -= value * known;
                        }
                    }
                    x[row] = sum;
                }
            },
        );
    }

    /// Replaces injections by potentials.
    pub fn solve<const L: usize>(&self, x: &mut [[f64; L]]) {
        let Triangles { lower_columns, inverse_pivot, pivoted } = &self.triangles;
        let size = inverse_pivot.len();
        x[size] = [0.0; L];
        let mut upper_rows = lower_columns;
        if let Some((order, rows)) = pivoted {
            let permuted: Vec<_> = order.iter().map(|&row| x[row]).collect();
            x[..size].copy_from_slice(&permuted);
            upper_rows = rows;
        }
        vectorised(
            #[inline(always)]
            || {
                for column in 0..size {
                    let known = x[column];
                    // The right-hand side of a shift factor is almost all zeros.
                    if known.iter().fold(0, |bits, value| bits | value.to_bits()) != 0 {
                        for &(row, value) in lower_columns.row(column) {
                            add_scaled(&mut x[row], -value, &known);
                        }
                    }
                }
                for row in (0..size).rev() {
                    let mut sum = [0.0; L];
                    add_scaled(&mut sum, inverse_pivot[row], &x[row]);
                    for &(column, value) in upper_rows.row(row) {
                        add_scaled(&mut sum, -value, &x[column]);
                    }
                    x[row] = sum;
                }
            },
        );
    }
}

/// `L D L'` without pivoting, or `None` where that is not stable.
fn symmetric(upper: SparseColMatRef<usize, f64>) -> Result<Option<Triangles>> {
    let size = upper.nrows();
    let mut memory = MemBuffer::new(StackReq::any_of(&[
        ldlt::prefactorize_symbolic_cholesky_scratch::<usize>(size, upper.compute_nnz()),
        ldlt::factorize_simplicial_symbolic_cholesky_scratch::<usize>(size),
        ldlt::factorize_simplicial_numeric_ldlt_scratch::<usize, f64>(size),
    ]));
    let stack = MemStack::new(&mut memory);
    let (mut parents, mut counts) = (vec![0; size], vec![0; size]);
    let tree =
        ldlt::prefactorize_symbolic_cholesky(&mut parents, &mut counts, upper.symbolic(), stack);
    let pattern =
        ldlt::factorize_simplicial_symbolic_cholesky(upper.symbolic(), tree, &counts, stack)?;
    let mut values = vec![0.0; pattern.len_val()];
    if ldlt::factorize_simplicial_numeric_ldlt(
        &mut values,
        upper,
        Default::default(),
        &pattern,
        stack,
    )
    .is_err()
    {
        return Ok(None);
    }
    let mut lower_columns = SparseRows::default();
    let mut inverse_pivot = Vec::with_capacity(size);
    for range in pattern.col_ptr().windows(2) {
        inverse_pivot.push(1.0 / values[range[0]]);
        lower_columns.push((range[0] + 1..range[1]).map(|at| (pattern.row_idx()[at], values[at])));
    }
    let stable = lower_columns.values().all(|value| value.abs() <= MAX_MULTIPLIER);
    Ok(stable.then_some(Triangles { lower_columns, inverse_pivot, pivoted: None }))
}

fn pivoted(matrix: SparseColMatRef<usize, f64>) -> std::result::Result<Triangles, LuError> {
    let size = matrix.nrows();
    let identity: Vec<usize> = (0..size).collect();
    let (mut order, mut inverse) = (vec![0; size], vec![0; size]);
    let mut factors = lu::SimplicialLu::new();
    let mut memory =
        MemBuffer::new(lu::factorize_simplicial_numeric_lu_scratch::<usize, f64>(size, size));
    let columns = PermRef::new_checked(&identity, &identity, size);
    lu::factorize_simplicial_numeric_lu(
        &mut order,
        &mut inverse,
        &mut factors,
        matrix,
        columns,
        MemStack::new(&mut memory),
    )?;

    let mut inverse_pivot = vec![0.0; size];
    for entry in factors.u_factor_unsorted().triplet_iter().filter(|entry| entry.row == entry.col) {
        inverse_pivot[entry.row] = 1.0 / entry.val;
    }
    let (lower, upper) = (factors.l_factor_unsorted(), factors.u_factor_unsorted());
    let below: Vec<_> = lower
        .triplet_iter()
        .filter(|entry| entry.row != entry.col)
        .map(|entry| (entry.col, entry.row, *entry.val))
        .collect();
    let above: Vec<_> = upper
        .triplet_iter()
        .filter(|entry| entry.row != entry.col)
        .map(|entry| (entry.row, entry.col, entry.val * inverse_pivot[entry.row]))
        .collect();
    Ok(Triangles {
        lower_columns: SparseRows::from_triplets(size, &below),
        inverse_pivot,
        pivoted: Some((order, SparseRows::from_triplets(size, &above))),
    })
}
