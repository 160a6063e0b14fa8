//! The fewest branches that reproduce every price to within its rounding.

use std::array::from_fn;

use super::ambiguity::{report, settle};
use super::patterns::Patterns;
use super::rounding::UNROUNDED;
use super::search::{Swap, descend};
use super::shortlist::shortlist;
use super::tableau::Tableau;
use super::{Fit, SIGNIFICANT};
use crate::linalg::{LANES, add_lanes, dot, interleave, peaks, squares};
use crate::network::Solver;
use crate::recovery::observations::{Nodes, Projector};
use crate::{Progress, Result};

type Lanes = [f64; LANES];

/// Branches that stay on the shortlist after they last bound.
const REMEMBERED: usize = 16;

/// One hour's prices, centred and negated so that patterns times shadow prices give them.
pub(super) struct Target {
    pub by_node: Vec<[f64; 1]>,
    pub correlation: Vec<f64>,
    pub spread: f64,
    pub step: f64,
}

impl Target {
    /// The sum of squares and the largest magnitude of what a fit leaves.
    pub fn residual(&self, patterns: &mut Patterns, tableau: &Tableau) -> (f64, f64) {
        let mut residual = vec![[0.0]; self.by_node.len()];
        let values = tableau.values().map(|(branch, value)| (branch, [value]));
        patterns.projector.predict(&patterns.coverage, values, &mut residual);
        add_lanes(&mut residual, [-1.0], &self.by_node);
        (squares(&residual)[0], peaks(&residual)[0])
    }
}

/// The variance of the error of rounding to a step.
pub(super) fn rounding_variance(step: f64) -> f64 {
    step * step / 12.0
}

/// Buses with nearly one price share their rounding error, so a pattern can soak up far more
/// than [`SIGNIFICANT`] variances of it. The search starts from a penalty that rules this out.
fn first_penalty(patterns: &Patterns, step: f64) -> f64 {
    rounding_variance(step) * SIGNIFICANT.max(0.5 * patterns.coverage.freedom as f64)
}

/// Searches all branches, from those in `start`, lowering the penalty until every price fits.
/// `None` if that takes more than `most` branches.
pub(super) fn search_everywhere(
    patterns: &mut Patterns,
    target: &Target,
    start: &[usize],
    most: usize,
) -> Option<(Tableau, Vec<Swap>)> {
    let mut tableau = Tableau::new(patterns, patterns.visible(), start);
    tableau.refit(target.spread, |branch| target.correlation[branch]);
    let last_penalty = SIGNIFICANT * rounding_variance(target.step);
    let mut penalty = first_penalty(patterns, target.step);
    loop {
        let swaps = descend(&mut tableau, patterns, penalty, most);
        if target.residual(patterns, &tableau).1 <= target.step {
            return Some((tableau, swaps));
        }
        if penalty <= last_penalty / 4.0 || tableau.chosen.len() >= most {
            return None;
        }
        penalty = (penalty / 4.0).max(last_penalty / 4.0);
    }
}

/// A batch of hours that miss the same nodes.
pub(super) struct Batch<'a> {
    projector: Projector<'a, LANES>,
    hours: usize,
    targets: Vec<Lanes>,
    residual: Vec<Lanes>,
    correlation: Vec<Lanes>,
    residual_correlation: Vec<Lanes>,
    spread: Lanes,
    step: Lanes,
    rounded: bool,
    /// Branches that bound lately, the latest first, and how many of them in the last hour.
    recent: Vec<usize>,
    binding: usize,
}

/// A fit that has yet to be checked against the prices.
#[derive(Default)]
struct Draft {
    fit: Fit,
    inverse: Vec<Vec<f64>>,
}

impl<'a> Batch<'a> {
    pub fn new(nodes: &'a Nodes<'a>) -> Self {
        Self {
            projector: Projector::new(nodes),
            hours: 0,
            targets: vec![[0.0; LANES]; nodes.count()],
            residual: vec![[0.0; LANES]; nodes.count()],
            correlation: vec![[0.0; LANES]; nodes.network.branches().len()],
            residual_correlation: vec![[0.0; LANES]; nodes.network.branches().len()],
            spread: [0.0; LANES],
            step: [0.0; LANES],
            rounded: false,
            recent: Vec::new(),
            binding: 0,
        }
    }

    /// Takes rows of prices that are multiples of `step`, or unrounded if that is zero.
    pub fn read(&mut self, patterns: &Patterns, prices: &[f64], step: f64) {
        self.hours = prices.len() / self.targets.len();
        interleave(prices, &mut self.targets);
        self.targets
            .as_flattened_mut()
            .iter_mut()
            .for_each(|price| *price = if price.is_finite() { -*price } else { 0.0 });
        self.step = peaks(&self.targets).map(|peak| step.max(UNROUNDED * peak).max(1e-12));
        self.rounded = step > 0.0;
        patterns.coverage.centre(patterns.nodes, &mut self.targets);
        self.spread = squares(&self.targets);
        self.projector.correlate(&self.targets, &mut self.correlation);
    }

    pub fn target(&self, lane: usize) -> Target {
        Target {
            by_node: self.targets.iter().map(|lanes| [lanes[lane]]).collect(),
            correlation: self.correlation.iter().map(|lanes| lanes[lane]).collect(),
            spread: self.spread[lane],
            step: self.step[lane],
        }
    }

    /// Fits each hour with at most `most` branches, or gives `None` for it.
    pub fn solve(
        &mut self,
        patterns: &mut Patterns,
        most: usize,
        progress: &Progress,
    ) -> Result<Vec<Option<Fit>>> {
        let mut drafts: Vec<Draft> = (0..self.hours).map(|_| Draft::default()).collect();
        let mut pending: Vec<usize> = (0..self.hours).collect();
        let mut failed = [false; LANES];
        let mut left;
        loop {
            progress.proceed()?;
            self.search_shortlist(patterns, &pending, most, &mut drafts);
            let worst;
            (left, worst) = self.check(patterns, &drafts);
            pending.retain(|&lane| worst[lane] > self.step[lane]);
            if pending.is_empty() {
                break;
            }
            // What the full search finds for one hour is often what the next ones lack.
            let lane = pending.remove(0);
            let start: Vec<usize> =
                drafts[lane].fit.found.iter().map(|found| found.branch).collect();
            match search_everywhere(patterns, &self.target(lane), &start, most) {
                Some((mut tableau, swaps)) => {
                    drafts[lane] = self.draft(&mut tableau, patterns, swaps, lane)
                }
                None => failed[lane] = true,
            }
        }
        if !self.rounded {
            self.refine(&mut drafts);
        }
        let finish = |(lane, Draft { mut fit, .. }): (usize, Draft)| {
            fit.explained =
                if fit.found.is_empty() { 1.0 } else { 1.0 - left[lane] / self.spread[lane] };
            (!failed[lane]).then_some(fit)
        };
        Ok(drafts.into_iter().enumerate().map(finish).collect())
    }

    fn search_shortlist(
        &mut self,
        patterns: &mut Patterns,
        lanes: &[usize],
        most: usize,
        drafts: &mut [Draft],
    ) {
        if lanes.is_empty() {
            return;
        }
        let listed = if patterns.coverage.is_complete {
            shortlist(patterns, &self.targets, self.step, &self.recent)
        } else {
            patterns.visible()
        };
        let mut tableau = Tableau::new(patterns, listed, &self.recent[..self.binding]);
        for &lane in lanes {
            tableau.refit(self.spread[lane], |branch| self.correlation[branch][lane]);
            let penalty = first_penalty(patterns, self.step[lane]);
            // A set that grows this fast is chasing a branch that is not on the list.
            let most = most.min(2 * self.binding + 32);
            let swaps = descend(&mut tableau, patterns, penalty, most);
            drafts[lane] = self.draft(&mut tableau, patterns, swaps, lane);
        }
    }

    fn draft(
        &mut self,
        tableau: &mut Tableau,
        patterns: &mut Patterns,
        mut swaps: Vec<Swap>,
        lane: usize,
    ) -> Draft {
        let variance = rounding_variance(self.step[lane]);
        swaps.retain(|swap| swap.loss < SIGNIFICANT * variance);
        let swaps = settle(tableau, patterns, swaps, SIGNIFICANT * variance);
        let found =
            report(tableau, &swaps, |position| (variance * tableau.variance(position)).sqrt());

        self.recent.retain(|&branch| found.iter().all(|found| found.branch != branch));
        self.recent.truncate(REMEMBERED);
        self.recent.splice(..0, found.iter().map(|found| found.branch));
        self.binding = found.len();
        let inverse = if self.rounded {
            Vec::new()
        } else {
            tableau.chosen.iter().map(|chosen| chosen.inverse.clone()).collect()
        };
        Draft { fit: Fit { found, explained: f64::NAN, noise: variance.sqrt() }, inverse }
    }

    /// The sum of squares and the largest magnitude of what each draft leaves.
    fn check(&mut self, patterns: &Patterns, drafts: &[Draft]) -> (Lanes, Lanes) {
        let values = drafts.iter().enumerate().flat_map(|(lane, draft)| {
            draft
                .fit
                .found
                .iter()
                .map(move |found| (found.branch, Solver::in_lane(lane, found.shadow_price)))
        });
        self.projector.predict(&patterns.coverage, values, &mut self.residual);
        add_lanes(&mut self.residual, [-1.0; LANES], &self.targets);
        let (left, worst) = (squares(&self.residual), peaks(&self.residual));
        (left, from_fn(|lane| if left[lane].is_nan() { f64::INFINITY } else { worst[lane] }))
    }

    /// Fitting through inner products loses digits, which fitting the residual wins back.
    fn refine(&mut self, drafts: &mut [Draft]) {
        self.projector.correlate(&self.residual, &mut self.residual_correlation);
        for (lane, Draft { fit, inverse }) in drafts.iter_mut().enumerate() {
            let excess: Vec<f64> = fit
                .found
                .iter()
                .map(|found| self.residual_correlation[found.branch][lane])
                .collect();
            fit.found
                .iter_mut()
                .zip(inverse)
                .for_each(|(found, row)| found.shadow_price -= dot(row, &excess));
        }
    }
}
