//! The least-norm fit by two sparse factorisations an hour: one finds the [`nearest`] prices that
//! the free branches can make, and one the shadow prices of [`least_norm`] that make them.
//!
//! Whatever an hour's free branches and priced nodes, both matrices fit the pattern of the
//! network's own factor. So nothing is ordered again, and a batch of hours is factorised at once,
//! one in each lane of the vector instructions.

mod batch;
mod graph;
mod least_norm;
mod nearest;
#[cfg(test)]
mod tests;

use crate::linalg::{LANES, Mask, Wide, deinterleave, vectorised};
use batch::Batch;
pub(super) use graph::Graph;
use least_norm::LeastNorm;
use nearest::Nearest;

/// Stands for a zero that could make a factor singular. Residuals are taken without it, so
/// refinement removes its effect.
const REGULARISATION: f64 = 1e-11;
const REFINEMENTS: usize = 30;
/// A correction of this share of the answer is the last.
const SETTLED: f64 = 1e-10;

/// Repeats a correction, which returns its own sum of squares and the answer's, and returns the
/// lanes that settle.
#[inline(always)]
fn refine(mut correct: impl FnMut() -> (Wide, Wide)) -> Mask {
    vectorised(
        #[inline(always)]
        || {
            let mut settled = 0;
            for _ in 0..REFINEMENTS {
                let (change, size) = correct();
                settled = change.finite_lanes()
                    & change.lanes_where(size, |change, size| change <= SETTLED * SETTLED * size);
                if settled == change.finite_lanes() {
                    break;
                }
            }
            settled
        },
    )
}

/// One thread's workspace. It keeps its factors for as long as batches have the same shape.
pub(super) struct Direct<'a> {
    graph: &'a Graph,
    tolerance: Option<f64>,
    batch: Batch,
    nearest: Nearest,
    fitted: Vec<Wide>,
    all_priced: LeastNorm<1>,
    some_priced: LeastNorm<2>,
    shadow_price: Vec<Wide>,
}

impl<'a> Direct<'a> {
    pub fn new(graph: &'a Graph, tolerance: Option<f64>) -> Self {
        Self {
            graph,
            tolerance,
            batch: Batch::default(),
            nearest: Nearest::new(),
            fitted: Vec::new(),
            all_priced: LeastNorm::new(),
            some_priced: LeastNorm::new(),
            shadow_price: vec![Wide::ZERO; graph.edges.len()],
        }
    }

    /// Fills a row of `out` and an entry of `explained` for each of up to [`LANES`] rows of
    /// `prices`. Returns the lanes that are solved; the others' results mean nothing.
    pub fn fill(&mut self, prices: &[f64], out: &mut [f64], explained: &mut [f64]) -> Mask {
        let Self { graph, batch, shadow_price, .. } = self;
        batch.load(graph, prices, self.tolerance);
        let (mut solved, fitted, shares) = if self.nearest.is_exact(graph, batch) {
            (Mask::MAX, &batch.relief, [1.0; LANES])
        } else {
            let solved = self.nearest.fit(graph, batch, &mut self.fitted);
            (solved, &self.fitted, batch.explained(graph, &self.fitted))
        };
        let is_partial = |lanes: &&Mask| **lanes != Mask::MAX;
        let zones = graph.zones.iter().map(|zone| &batch.shape.priced[zone.place]);
        solved &= if batch.shape.priced.iter().filter(is_partial).count()
            == zones.filter(is_partial).count()
        {
            self.all_priced.solve(graph, batch, fitted, shadow_price)
        } else {
            self.some_priced.solve(graph, batch, fitted, shadow_price)
        };

        for (found, &free) in shadow_price.iter_mut().zip(&batch.shape.free) {
            // Adding zero turns a negative zero positive.
            *found = *found * Wide::ones(free) + Wide::ZERO;
        }
        let found = &**shadow_price;
        deinterleave(
            &graph.edge,
            #[inline(always)]
            |edge| &edge.map_or(&Wide::ZERO, |edge| &found[edge as usize]).0,
            out,
        );
        for (lane, (row, explained)) in out.chunks_mut(graph.edge.len()).zip(explained).enumerate()
        {
            *explained = shares[lane];
            if batch.has_prices >> lane & 1 == 0 {
                *explained = f64::NAN;
                row.fill(f64::NAN);
            }
        }
        solved
    }
}
