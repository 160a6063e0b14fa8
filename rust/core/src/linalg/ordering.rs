//! A graph's matrix, and the order in which its nodes are eliminated.

use faer::dyn_stack::{MemBuffer, MemStack};
use faer::sparse::linalg::amd;
use faer::sparse::linalg::cholesky::simplicial as ldlt;
use faer::sparse::{SparseColMat, SparseColMatRef, Triplet};

use crate::{Error, Result};

/// Nodes that may change places for [`group_alike`]. A short window keeps neighbours close.
const WINDOW: usize = 1024;

pub(super) fn assemble(
    size: usize,
    slot: &[usize],
    edges: &[(usize, usize, f64)],
    upper_only: bool,
) -> Result<SparseColMat<usize, f64>> {
    let mut diagonal = vec![0.0; size + 1];
    let mut triplets = Vec::with_capacity(size + 2 * edges.len());
    for &(from, to, weight) in edges {
        let (low, high) = (slot[from].min(slot[to]), slot[from].max(slot[to]));
        if low == high {
            continue;
        }
        diagonal[low] += weight;
        diagonal[high] += weight;
        if high < size {
            triplets.push(Triplet::new(low, high, -weight));
            if !upper_only {
                triplets.push(Triplet::new(high, low, -weight));
            }
        }
    }
    triplets.extend((0..size).map(|index| Triplet::new(index, index, diagonal[index])));
    SparseColMat::try_new_from_triplets(size, size, &triplets).map_err(|_| Error::OutOfMemory)
}

/// The order of elimination that keeps the factors of a graph's matrix sparse.
pub fn minimum_degree_order(nodes: usize, edges: &[(usize, usize)]) -> Result<Vec<usize>> {
    let slot: Vec<usize> = (0..nodes).collect();
    let edges: Vec<_> = edges.iter().map(|&(from, to)| (from, to, 1.0)).collect();
    fill_reducing_order(assemble(nodes, &slot, &edges, true)?.as_ref())
}

pub(super) fn fill_reducing_order(upper: SparseColMatRef<usize, f64>) -> Result<Vec<usize>> {
    let size = upper.nrows();
    let (mut order, mut inverse) = (vec![0; size], vec![0; size]);
    let mut memory = MemBuffer::new(amd::order_scratch::<usize>(size, upper.compute_nnz()));
    amd::order(
        &mut order,
        &mut inverse,
        upper.symbolic(),
        amd::Control::default(),
        MemStack::new(&mut memory),
    )?;
    Ok(order)
}

/// An order with the same fill, in which independent columns of one length stand together.
///
/// A grid's factor has two or three entries to a column. In any other order, a solve spends most
/// of its time on mispredicting where each column ends.
pub(super) fn group_alike(upper: SparseColMatRef<usize, f64>) -> Vec<usize> {
    let size = upper.nrows();
    let scratch = ldlt::prefactorize_symbolic_cholesky_scratch::<usize>(size, upper.compute_nnz());
    let (mut parents, mut lengths) = (vec![0isize; size], vec![0usize; size]);
    ldlt::prefactorize_symbolic_cholesky(
        &mut parents,
        &mut lengths,
        upper.symbolic(),
        MemStack::new(&mut MemBuffer::new(scratch)),
    );
    let mut height = vec![0; size];
    for (node, &parent) in parents.iter().enumerate() {
        if let Ok(parent) = usize::try_from(parent) {
            height[parent] = height[parent].max(height[node] + 1);
        }
    }
    let mut order: Vec<usize> = (0..size).collect();
    order.sort_by_key(|&node| (node / WINDOW, height[node], lengths[node]));
    order
}
