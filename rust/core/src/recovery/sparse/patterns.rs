//! The pattern of a limit: the centred prices that a unit shadow price on it would cause.
//!
//! Patterns are never stored. The search needs only their inner products, and one limit's
//! products with all the others cost two sparse solves.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, PoisonError};

use rayon::prelude::*;

use super::tableau::Gram;
use crate::linalg::{LANES, SparseRows, Vectors, add_scaled};
use crate::recovery::observations::{Coverage, Nodes};
use crate::recovery::projector::Projector;
use crate::{Progress, Result};

/// A pattern whose squared length is below this is no pattern: the limit cannot be seen.
const INVISIBLE: f64 = 1e-10;
/// Inner products kept: 64 MB.
const CACHED_PRODUCTS: usize = 8 << 20;
/// Nodes per task when adding up squares. Fixed, so that the order of the sum is.
const NODES_PER_TASK: usize = 256;

/// By limit, the sum over the nodes of its squared shift factor at each.
#[derive(Debug)]
pub(super) struct Squares {
    sums: Vec<f64>,
}

/// Keeps, for one network, the part of a recovery whose cost grows with the square of its size.
#[derive(Debug, Default)]
pub struct Memo(Mutex<Option<(SparseRows, Arc<Squares>)>>);

impl Memo {
    pub(super) fn squares(&self, nodes: &Nodes, progress: &Progress) -> Result<Arc<Squares>> {
        let slot = || self.0.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some((_, squares)) = slot().as_ref().filter(|(weights, _)| *weights == nodes.weights)
        {
            return Ok(squares.clone());
        }
        let squares = Arc::new(Squares::new(nodes, progress)?);
        *slot() = Some((nodes.weights.clone(), squares.clone()));
        Ok(squares)
    }
}

impl Squares {
    fn new(nodes: &Nodes, progress: &Progress) -> Result<Self> {
        let listed: Vec<usize> = (0..nodes.count()).collect();
        let mut sums = vec![0.0; nodes.network.limits()];
        for listed in listed.chunks(64 * NODES_PER_TASK) {
            let parts: Result<Vec<_>> = listed
                .par_chunks(NODES_PER_TASK)
                .map(|listed| progress.proceed().map(|()| add_squares(nodes, listed)))
                .collect();
            parts?.iter().for_each(|part| add_scaled(&mut sums, 1.0, part));
        }
        Ok(Self { sums })
    }

    /// The sums over some of the nodes, by whichever way takes fewer solves.
    fn restricted(&self, nodes: &Nodes, present: &[bool]) -> Vec<f64> {
        let (kept, lost): (Vec<usize>, Vec<usize>) =
            (0..nodes.count()).partition(|&node| present[node]);
        if kept.len() <= lost.len() {
            return add_squares(nodes, &kept);
        }
        self.sums.iter().zip(add_squares(nodes, &lost)).map(|(all, lost)| all - lost).collect()
    }
}

fn add_squares(nodes: &Nodes, listed: &[usize]) -> Vec<f64> {
    sum_squared_correlations(nodes, listed.len(), |index, lane, by_node| {
        by_node[listed[index]][lane] = 1.0
    })
}

/// By limit, the sum of its squared correlations with `count` vectors that `fill` writes.
fn sum_squared_correlations(
    nodes: &Nodes,
    count: usize,
    fill: impl Fn(usize, usize, &mut [[f64; LANES]]),
) -> Vec<f64> {
    let mut projector = Projector::<LANES>::new(nodes);
    let mut by_node = Vectors::<LANES>::zeros(nodes.count());
    let mut by_limit = Vectors::<LANES>::zeros(nodes.network.limits());
    let mut sums = vec![[0.0; LANES]; by_limit.len()];
    for first in (0..count).step_by(LANES) {
        by_node.fill([0.0; LANES]);
        (first..count.min(first + LANES))
            .for_each(|index| fill(index, index - first, &mut by_node));
        projector.correlate(&by_node, &mut by_limit);
        sums.as_flattened_mut()
            .iter_mut()
            .zip(by_limit.as_flattened())
            .for_each(|(sum, value)| *sum += value * value);
    }
    sums.iter().map(|lanes| lanes.iter().sum()).collect()
}

/// By limit, the inner products of its pattern with all the others.
pub(super) type Products = Mutex<HashMap<usize, Arc<[f64]>>>;

/// The patterns of all limits on the nodes that have a price.
pub(super) struct Patterns<'a> {
    pub nodes: &'a Nodes<'a>,
    pub coverage: Coverage,
    /// Each pattern's squared length; zero for a limit that is excluded or cannot be seen.
    pub norms: Vec<f64>,
    /// By limit, a rank that grows with the hours in which it is known to bind.
    pub record: &'a [i32],
    pub projector: Projector<'a, 1>,
    products: Arc<Products>,
}

impl<'a> Patterns<'a> {
    pub fn new(
        nodes: &'a Nodes<'a>,
        squares: &Squares,
        coverage: Coverage,
        excluded: &[bool],
        record: &'a [i32],
        shared: &Arc<Products>,
    ) -> Self {
        // Threads share the products of the hours in which every node has a price.
        let products =
            if coverage.present.contains(&false) { Arc::default() } else { shared.clone() };
        let mut norms = squares.restricted(nodes, &coverage.present);
        // A branch has shift factors in its own island only, so one vector centres them all.
        let mut level = sum_squared_correlations(nodes, 1, |_, lane, by_node| {
            for node in (0..nodes.count()).filter(|&node| coverage.present[node]) {
                by_node[node][lane] = coverage.centring[nodes.island[node]].sqrt();
            }
        });
        let (network, mut projector) = (nodes.network, Projector::new(nodes));
        for limit in network.branches().len()..network.limits() {
            if network.islands_of(limit).min() != network.islands_of(limit).max() {
                let mut pattern = vec![[0.0]; nodes.count()];
                projector.predict(&coverage, [(limit, [1.0])].into_iter(), &mut pattern);
                level[limit] = norms[limit] - crate::linalg::squares(&pattern)[0];
            }
        }
        for (((norm, level), &excluded), all) in
            norms.iter_mut().zip(level).zip(excluded).zip(&squares.sums)
        {
            *norm = if excluded || *norm - level <= INVISIBLE * (1.0 + all) {
                0.0
            } else {
                *norm - level
            };
        }
        Self { nodes, coverage, norms, record, projector, products }
    }

    /// The inner products of a centred vector with every limit's pattern.
    pub fn correlate(&mut self, by_node: &[[f64; 1]]) -> Vec<f64> {
        let mut by_limit = vec![[0.0]; self.norms.len()];
        self.projector.correlate(by_node, &mut by_limit);
        by_limit.into_flattened()
    }
}

impl Gram for Patterns<'_> {
    const IN_SPAN: f64 = 1e-9;
    const MOST_SWAPS: usize = 512;

    fn norms(&self) -> &[f64] {
        &self.norms
    }

    fn products(&mut self, limit: usize) -> Arc<[f64]> {
        let cache = self.products.clone();
        let cache = || cache.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(known) = cache().get(&limit) {
            return known.clone();
        }
        let mut pattern = vec![[0.0]; self.nodes.count()];
        self.projector.predict(&self.coverage, [(limit, [1.0])].into_iter(), &mut pattern);
        let products: Arc<[f64]> = self.correlate(&pattern).into();
        let mut cache = cache();
        if cache.len() * self.norms.len() > CACHED_PRODUCTS {
            cache.clear();
        }
        cache.insert(limit, products.clone());
        products
    }
}
