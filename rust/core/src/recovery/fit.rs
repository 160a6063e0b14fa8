//! The least-norm fit of a few hours at a time by conjugate gradients, which converge to it when
//! started from zero. It is slow, and takes only the hours that [`super::direct`] cannot.

use std::array::from_fn;

use super::observations::{Coverage, Nodes};
use super::projector::Projector;
use crate::linalg::{LANES, add_lanes, add_scaled, interleave, peaks, squares};
use crate::network::Branch;
use crate::{Progress, Result};

type Lanes = [f64; LANES];

/// Iterating stops when the residual, or its correlation with the branches, falls this far.
const CONVERGED: f64 = 1e-12;
/// Past convergence, rounding error makes the gradient grow without end. This is how far it may.
const DIVERGED: f64 = 1e6;
/// Prices that differ by this share of their size differ by rounding error alone.
const SAME_PRICE: f64 = 1e-11;

#[inline(always)]
pub(super) fn within(from: f64, to: f64, tolerance: f64) -> bool {
    (from - to).abs() <= tolerance + SAME_PRICE * (1.0 + from.abs())
}

/// From the centred sums of squares of residuals and of prices, and the largest price's size.
pub(super) fn share_explained(left: f64, spread: f64, peak: f64, nodes: usize) -> f64 {
    if spread > (SAME_PRICE * peak).powi(2) * nodes as f64 { 1.0 - left / spread } else { 1.0 }
}

/// Whether the prices at a branch's ends are within the tolerance; `None` if one is unknown.
pub(super) fn ends_agree(
    nodes: &Nodes,
    prices: &[f64],
    branch: &Branch,
    tolerance: f64,
) -> Option<bool> {
    let (from, to) = (prices[nodes.at_bus[branch.from]?], prices[nodes.at_bus[branch.to]?]);
    (from - to).is_finite().then(|| within(from, to, tolerance))
}

pub(super) struct Fit<'a> {
    nodes: &'a Nodes<'a>,
    held: &'a [bool],
    tolerance: Option<f64>,
    projector: Projector<'a, LANES>,
    /// 1 for a branch that may have a shadow price, and 0 for one that is held.
    free: Vec<Lanes>,
    solution: Vec<Lanes>,
    /// The solution with the smallest gradient so far.
    best: Vec<Lanes>,
    direction: Vec<Lanes>,
    gradient: Vec<Lanes>,
    residual: Vec<Lanes>,
    effect: Vec<Lanes>,
}

impl<'a> Fit<'a> {
    pub fn new(nodes: &'a Nodes<'a>, held: &'a [bool], tolerance: Option<f64>) -> Self {
        let by_branch = vec![[0.0; LANES]; nodes.network.branches().len()];
        let by_node = vec![[0.0; LANES]; nodes.count()];
        Self {
            nodes,
            held,
            tolerance,
            projector: Projector::new(nodes),
            free: by_branch.clone(),
            solution: by_branch.clone(),
            best: by_branch.clone(),
            direction: by_branch.clone(),
            gradient: by_branch,
            residual: by_node.clone(),
            effect: by_node,
        }
    }

    /// Fills a row of `out`, and an entry of `explained`, for each row of `prices`.
    pub fn fill(
        &mut self,
        prices: &[f64],
        out: &mut [f64],
        explained: &mut [f64],
        progress: &Progress,
    ) -> Result<()> {
        let mut rows = out.chunks_mut(self.held.len()).zip(explained);
        for prices in self.nodes.batches(prices) {
            let hours = prices.len() / self.nodes.count();
            self.set_free(prices);
            let shares = self.solve(prices, progress)?;
            for (lane, (row, explained)) in rows.by_ref().take(hours).enumerate() {
                row.iter_mut().zip(&self.best).for_each(|(entry, value)| *entry = value[lane]);
                *explained = shares[lane];
                if explained.is_nan() {
                    row.fill(f64::NAN);
                }
            }
            progress.advance(hours)?;
        }
        Ok(())
    }

    fn set_free(&mut self, prices: &[f64]) {
        let Self { held, tolerance, .. } = *self;
        for ((free, branch), &held) in
            self.free.iter_mut().zip(self.nodes.network.branches()).zip(held)
        {
            *free = [f64::from(!held); LANES];
            let Some(tolerance) = tolerance else { continue };
            for (free, prices) in free.iter_mut().zip(prices.chunks(self.nodes.count())) {
                if ends_agree(self.nodes, prices, branch, tolerance) == Some(true) {
                    *free = 0.0;
                }
            }
        }
    }

    /// Solves a batch of hours, and returns the shares explained.
    fn solve(&mut self, prices: &[f64], progress: &Progress) -> Result<Lanes> {
        let nodes = self.nodes;
        let centred = Coverage::of(nodes, prices);
        self.solution.fill([0.0; LANES]);
        if !centred.present.contains(&true) {
            return Ok([f64::NAN; LANES]);
        }
        interleave(prices, &mut self.effect);
        let peak = peaks(&self.effect);

        // Congestion is measured from the slack, or from the mean where the slack has no price.
        let reference: Vec<_> = nodes
            .network
            .slacks()
            .iter()
            .map(|&slack| nodes.at_bus[slack].filter(|&node| centred.present[node]))
            .collect();
        let mut coverage = centred.clone();
        coverage
            .centring
            .iter_mut()
            .zip(&reference)
            .filter(|(_, node)| node.is_some())
            .for_each(|(share, _)| *share = 0.0);
        for ((residual, price), &island) in
            self.residual.iter_mut().zip(&self.effect).zip(&nodes.island)
        {
            *residual = reference[island].map_or([0.0; LANES], |node| self.effect[node]);
            add_scaled(residual, -1.0, price);
        }
        coverage.centre(nodes, &mut self.residual);
        centred.centre(nodes, &mut self.effect);
        let spread = squares(&self.effect);
        let target = squares(&self.residual).map(|start| CONVERGED * CONVERGED * start);

        let relief = self.residual.clone();
        self.iterate(&coverage, target, progress)?;
        self.projector.predict(
            &coverage,
            self.best.iter().copied().enumerate(),
            &mut self.residual,
        );
        add_lanes(&mut self.residual, [-1.0; LANES], &relief);
        centred.centre(nodes, &mut self.residual);
        let left = squares(&self.residual);
        Ok(from_fn(|lane| share_explained(left[lane], spread[lane], peak[lane], nodes.count())))
    }

    fn iterate(&mut self, coverage: &Coverage, target: Lanes, progress: &Progress) -> Result<()> {
        let mut steepness = self.update_gradient();
        let mut flat = steepness.map(|start| CONVERGED * CONVERGED * start);
        let (mut done, mut least) = ([false; LANES], [f64::INFINITY; LANES]);
        self.direction.copy_from_slice(&self.gradient);
        // Without rounding error it would take no more steps than there are prices.
        for _ in 0..100 + 50 * coverage.freedom {
            let left = squares(&self.residual);
            for lane in 0..LANES {
                // A residual that no branch lines up with still leaves a gradient of noise.
                flat[lane] = flat[lane].max(CONVERGED * CONVERGED * left[lane]);
                done[lane] |= steepness[lane] <= flat[lane] || left[lane] <= target[lane];
                done[lane] |= steepness[lane] > DIVERGED * DIVERGED * least[lane];
                if steepness[lane] < least[lane] {
                    least[lane] = steepness[lane];
                    self.best
                        .iter_mut()
                        .zip(&self.solution)
                        .for_each(|(best, own)| best[lane] = own[lane]);
                }
            }
            if !done.contains(&false) {
                break;
            }
            progress.proceed()?;
            let ratio = |above: Lanes, below: Lanes| -> Lanes {
                from_fn(|lane| if done[lane] { 0.0 } else { above[lane] / below[lane] })
            };
            self.projector.predict(
                coverage,
                self.direction.iter().copied().enumerate(),
                &mut self.effect,
            );
            self.advance(ratio(steepness, squares(&self.effect)));
            // Rounding would else leave a level in the residual, which no step can remove.
            coverage.centre(self.nodes, &mut self.residual);
            let previous = std::mem::replace(&mut steepness, self.update_gradient());
            add_lanes(&mut self.gradient, ratio(steepness, previous), &self.direction);
            std::mem::swap(&mut self.gradient, &mut self.direction);
        }
        Ok(())
    }

    fn advance(&mut self, length: Lanes) {
        add_lanes(&mut self.solution, length, &self.direction);
        add_lanes(&mut self.residual, length.map(|length| -length), &self.effect);
    }

    fn update_gradient(&mut self) -> Lanes {
        self.projector.correlate(&self.residual, &mut self.gradient);
        for (gradient, free) in
            self.gradient.as_flattened_mut().iter_mut().zip(self.free.as_flattened())
        {
            *gradient *= free;
        }
        squares(&self.gradient)
    }
}
