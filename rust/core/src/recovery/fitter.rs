//! The least-norm fit of any hours: by factorisation, or else by iteration.

use std::sync::{Mutex, OnceLock, PoisonError};

use super::direct::{Direct, Graph};
use super::fit::Fit;
use super::observations::Nodes;
use crate::linalg::LANES;
use crate::{Progress, Result};

/// Shared by threads. The graph and each thread's workspaces are made when they are first needed.
pub(super) struct Fitter<'a> {
    nodes: &'a Nodes<'a>,
    held: &'a [bool],
    tolerance: Option<f64>,
    graph: OnceLock<Option<Graph>>,
    idle: Mutex<Vec<(Option<Direct>, Option<Fit<'a>>)>>,
}

impl<'a> Fitter<'a> {
    pub fn new(nodes: &'a Nodes<'a>, held: &'a [bool], tolerance: Option<f64>) -> Self {
        Self { nodes, held, tolerance, graph: OnceLock::new(), idle: Mutex::default() }
    }

    /// Fills a row of `out`, and an entry of `explained`, for each row of `prices`.
    pub fn fill(
        &self,
        prices: &[f64],
        out: &mut [f64],
        explained: &mut [f64],
        progress: &Progress,
    ) -> Result<()> {
        let Self { nodes, held, tolerance, .. } = *self;
        let graph = self.graph.get_or_init(|| Graph::new(nodes, held)).as_ref();
        let idle = || self.idle.lock().unwrap_or_else(PoisonError::into_inner);
        let (mut direct, mut iterative) = idle().pop().unwrap_or_default();
        let results = out.chunks_mut(LANES * held.len()).zip(explained.chunks_mut(LANES));
        for (prices, (out, explained)) in prices.chunks(LANES * nodes.count()).zip(results) {
            progress.proceed()?;
            let solved = graph.map_or(0, |graph| {
                direct
                    .get_or_insert_with(Direct::new)
                    .fill(graph, prices, tolerance, out, explained)
            });
            let is_unsolved = |lane: &usize| solved >> lane & 1 == 0;
            let first = (0..explained.len()).find(is_unsolved).unwrap_or(0);
            let end = (0..explained.len()).rfind(is_unsolved).map_or(0, |last| last + 1);
            if first < end {
                iterative.get_or_insert_with(|| Fit::new(nodes, held, tolerance)).fill(
                    &prices[first * nodes.count()..end * nodes.count()],
                    &mut out[first * held.len()..end * held.len()],
                    &mut explained[first..end],
                    progress,
                )?;
            }
        }
        idle().push((direct, iterative));
        Ok(())
    }
}
