//! The fewest limits that reproduce every price to within its rounding.

use std::sync::Arc;

use super::ambiguity::conclude;
use super::patterns::Patterns;
use super::rounding::{UNROUNDED, rounding_variance};
use super::search::{Swap, cheap_swaps, descend};
use super::shortlist::Shortlist;
use super::tableau::{Gram, Tableau};
use super::target::{Basis, Target, refuted};
use super::{Fit, SIGNIFICANT};
use crate::linalg::{LANES, Vectors, add_lanes, interleave, peaks, squares, vectorised};
use crate::network::Solver;
use crate::recovery::observations::Nodes;
use crate::recovery::projector::Projector;
use crate::{Progress, Result};

type Lanes = [f64; LANES];

/// Limits that stay on the shortlist after they last bound.
const REMEMBERED: usize = 16;
/// Limits that join it for an hour that it does not explain.
const POINTED_AT: usize = 48;
/// A swap can leave other limits with nothing to explain: under this share of a standard error.
const IDLE: f64 = 1e-3;

/// Buses with nearly one price share their rounding error, so a pattern can soak up far more
/// than [`SIGNIFICANT`] variances of it. The search starts from a penalty that makes this rare.
fn first_penalty(patterns: &Patterns, step: f64) -> f64 {
    rounding_variance(step) * SIGNIFICANT.max(0.5 * patterns.coverage.freedom as f64)
}

/// Searches some limits, from those in `start`, until rounding can account for the rest.
/// `None` if that takes more than `most` limits.
fn search_among(
    patterns: &mut Patterns,
    target: &Target,
    limits: Vec<usize>,
    start: &[usize],
    most: usize,
) -> Option<Tableau> {
    let mut tableau = target.tableau(patterns, limits, start);
    let first = first_penalty(patterns, target.step);
    descend(&mut tableau, patterns, first, most);
    // What is left is too small for least squares to tell from rounding, but not for the probe.
    let mut gains = Vec::new();
    while let Some(probe) = target.objection(patterns, &tableau) {
        let correlation = patterns.correlate(&probe);
        let fit = |candidate: usize| {
            correlation[tableau.limits[candidate]].powi(2) / tableau.novelty[candidate]
        };
        let novel = (0..tableau.limits.len()).filter(|&candidate| tableau.is_novel(candidate));
        let best = novel.clone().map(fit).fold(0.0, f64::max);
        tableau.gains(&mut gains);
        let next = (novel.filter(|&candidate| fit(candidate) > 0.5 * best))
            .max_by(|&left, &right| gains[left].total_cmp(&gains[right]));
        tableau.add(patterns, next.filter(|_| tableau.chosen.len() < most)?);
    }
    let mut needed = Vec::new();
    while let Some(position) = (0..tableau.chosen.len())
        .filter(|&position| tableau.cost_of_dropping(position) < first)
        .filter(|&position| !needed.contains(&tableau.limit(position)))
        .min_by(|&left, &right| {
            tableau.cost_of_dropping(left).total_cmp(&tableau.cost_of_dropping(right))
        })
    {
        let mut without = tableau.clone();
        without.remove(position);
        if target.admits(patterns, &without) {
            tableau = without;
        } else {
            needed.push(tableau.limit(position));
        }
    }
    Some(tableau)
}

/// A batch of hours that miss the same nodes.
pub(super) struct Batch<'a> {
    projector: Projector<'a, LANES>,
    shortlist: &'a Shortlist,
    pub hours: usize,
    targets: Vectors<LANES>,
    residual: Vectors<LANES>,
    /// Loaded with the targets.
    correlation: Projector<'a, LANES>,
    spread: Lanes,
    step: Lanes,
    rounded: bool,
    /// Limits that bound lately, the latest first, and how many of them in the last hour.
    recent: Vec<usize>,
    binding: usize,
    /// Limits with a shadow price so small that only a probe found it, and their gains then.
    subtle: Vec<(usize, f64)>,
    /// The last shortlist.
    listed: Arc<[usize]>,
}

impl<'a> Batch<'a> {
    pub fn new(nodes: &'a Nodes<'a>, shortlist: &'a Shortlist) -> Self {
        Self {
            projector: Projector::new(nodes),
            shortlist,
            hours: 0,
            targets: Vectors::<LANES>::zeros(nodes.count()),
            residual: Vectors::<LANES>::zeros(nodes.count()),
            correlation: Projector::new(nodes),
            spread: [0.0; LANES],
            step: [0.0; LANES],
            rounded: false,
            recent: Vec::new(),
            binding: 0,
            subtle: Vec::new(),
            listed: Arc::default(),
        }
    }

    /// Takes rows of prices that are multiples of `step`, or unrounded if that is zero.
    pub fn read(&mut self, patterns: &Patterns, prices: &[f64], step: f64) {
        self.hours = prices.len() / self.targets.len();
        interleave(prices, &mut self.targets);
        let targets = self.targets.as_flattened_mut();
        vectorised(
            #[inline(always)]
            || {
                for price in targets {
                    *price = if price.abs() < f64::INFINITY { -*price } else { 0.0 };
                }
            },
        );
        self.step = peaks(&self.targets).map(|peak| step.max(UNROUNDED * peak).max(1e-12));
        self.rounded = step > 0.0;
        patterns.coverage.centre(patterns.nodes, &mut self.targets);
        self.spread = squares(&self.targets);
        self.correlation.load(&self.targets);
    }

    pub fn target(&self, lane: usize) -> Target {
        Target {
            by_node: self.targets.iter().map(|lanes| [lanes[lane]]).collect(),
            correlation: (0..self.correlation.nodes.network.limits())
                .map(|limit| self.correlation.along(limit, lane))
                .collect(),
            spread: self.spread[lane],
            step: self.step[lane],
        }
    }

    /// Fits each hour, or gives `None` for one that no few limits reproduce.
    pub fn solve(
        &mut self,
        patterns: &mut Patterns,
        progress: &Progress,
    ) -> Result<Vec<Option<Fit>>> {
        let mut fits = vec![Fit::default(); self.hours];
        let mut bases: Vec<Basis> = (0..self.hours).map(|_| Basis::default()).collect();
        let mut pending: Vec<usize> = (0..self.hours).collect();
        let mut failed = [false; LANES];
        loop {
            progress.proceed()?;

            self.search_shortlist(patterns, &pending, &mut fits, &mut bases);
            self.subtract(patterns, &fits);
            if pending.is_empty() {
                break;
            }
            let (wrong, probe) =
                refuted(&mut self.projector, &patterns.coverage, &self.residual, self.step, &bases);
            pending.retain(|&lane| wrong[lane]);
            if pending.is_empty() {
                break;
            }

            // What the full search finds for one hour is often what the next ones lack.
            let lane = pending.remove(0);
            match self.search_further(patterns, lane, &bases[lane].limits, &probe) {
                Some(mut tableau) => {
                    self.note_subtle(&tableau, first_penalty(patterns, self.step[lane]));
                    let swaps =
                        cheap_swaps(&tableau, SIGNIFICANT * rounding_variance(self.step[lane]));
                    (fits[lane], bases[lane]) = self.draft(&mut tableau, patterns, swaps, lane);
                }
                None => failed[lane] = true,
            }
        }
        if !self.rounded {
            self.refine(&mut fits, &bases);
        }
        let left = squares(&self.residual);
        let finish = |(lane, mut fit): (usize, Fit)| {
            fit.found.retain(|found| found.shadow_price.abs() > IDLE * found.standard_error);
            fit.explained =
                if fit.found.is_empty() { 1.0 } else { 1.0 - left[lane] / self.spread[lane] };
            (!failed[lane]).then_some(fit)
        };
        Ok(fits.into_iter().enumerate().map(finish).collect())
    }

    fn search_shortlist(
        &mut self,
        patterns: &mut Patterns,
        lanes: &[usize],
        fits: &mut [Fit],
        bases: &mut [Basis],
    ) {
        if lanes.is_empty() {
            return;
        }
        let listed = match patterns.coverage.is_complete {
            true => self.shortlist.draw_up(patterns, &self.targets, self.step, &self.recent),
            false => patterns.visible(),
        };
        let mut tableau = Tableau::new(patterns, listed, &self.recent[..self.binding]);
        self.listed = tableau.limits.clone();
        for &lane in lanes {
            tableau.refit(self.spread[lane], |limit| self.correlation.along(limit, lane));
            // A set that grows this fast is chasing a limit that is not on the list.
            let most = patterns.coverage.most_limits().min(2 * self.binding + 32);
            let penalty = first_penalty(patterns, self.step[lane]);
            let mut swaps = descend(&mut tableau, patterns, penalty, most);
            if self.add_subtle(&mut tableau, patterns) {
                swaps = cheap_swaps(&tableau, penalty);
            }
            (fits[lane], bases[lane]) = self.draft(&mut tableau, patterns, swaps, lane);
        }
    }

    /// Searches the shortlist with the limits that the probe points at, and failing that all.
    fn search_further(
        &self,
        patterns: &mut Patterns,
        lane: usize,
        start: &[usize],
        probe: &[Lanes],
    ) -> Option<Tableau> {
        let (target, most) = (self.target(lane), patterns.coverage.most_limits());
        let correlation =
            patterns.correlate(&probe.iter().map(|lanes| [lanes[lane]]).collect::<Vec<_>>());
        let mut listed = patterns.visible();
        if listed.len() > 4 * self.listed.len() + POINTED_AT {
            let fit = |&limit: &usize| correlation[limit].powi(2) / patterns.norms[limit];
            listed
                .select_nth_unstable_by(POINTED_AT, |left, right| fit(right).total_cmp(&fit(left)));
            listed.truncate(POINTED_AT);
            listed.extend(self.listed.iter());
            listed.sort_unstable();
            listed.dedup();
            // A limit that is missing from the list shows as several that make up for it.
            let narrow = search_among(patterns, &target, listed, start, most.min(start.len() + 2));
            if narrow.as_ref().is_some_and(|tableau| tableau.chosen.len() <= start.len() + 1) {
                return narrow;
            }
        }
        search_among(patterns, &target, patterns.visible(), start, most.min(64 + 4 * start.len()))
    }

    fn note_subtle(&mut self, tableau: &Tableau, penalty: f64) {
        for position in (0..tableau.chosen.len())
            .filter(|&position| tableau.cost_of_dropping(position) < penalty)
        {
            self.subtle.retain(|entry| entry.0 != tableau.limit(position));
            self.subtle.push((tableau.limit(position), tableau.cost_of_dropping(position)));
        }
    }

    /// Chooses those that gain about as much as when they were proved to bind.
    fn add_subtle(&self, tableau: &mut Tableau, patterns: &mut Patterns) -> bool {
        let before = tableau.chosen.len();
        for &(limit, gain) in &self.subtle {
            match tableau.limits.binary_search(&limit) {
                Ok(candidate) if tableau.gain(candidate) > 0.8 * gain => {
                    tableau.add(patterns, candidate)
                }
                _ => {}
            }
        }
        tableau.chosen.len() > before
    }

    fn draft(
        &mut self,
        tableau: &mut Tableau,
        patterns: &mut Patterns,
        swaps: Vec<Swap>,
        lane: usize,
    ) -> (Fit, Basis) {
        let variance = rounding_variance(self.step[lane]);
        let fit = conclude(tableau, patterns, swaps, variance);
        let found = &fit.found;
        self.recent.retain(|&limit| found.iter().all(|found| found.limit != limit));
        self.recent.truncate(REMEMBERED);
        self.recent.splice(..0, found.iter().map(|found| found.limit));
        self.binding = found.len();
        (fit, Basis::of(tableau))
    }

    fn subtract(&mut self, patterns: &Patterns, fits: &[Fit]) {
        let values = fits.iter().enumerate().flat_map(|(lane, fit)| {
            fit.found
                .iter()
                .map(move |found| (found.limit, Solver::in_lane(lane, found.shadow_price)))
        });
        self.projector.predict(&patterns.coverage, values, &mut self.residual);
        add_lanes(&mut self.residual, [-1.0; LANES], &self.targets);
    }

    /// Fitting through inner products loses digits, which fitting the residual wins back.
    fn refine(&mut self, fits: &mut [Fit], bases: &[Basis]) {
        self.projector.load(&self.residual);
        for (lane, (fit, basis)) in fits.iter_mut().zip(bases).enumerate() {
            for (found, excess) in
                fit.found.iter_mut().zip(basis.fit(|limit| self.projector.along(limit, lane)))
            {
                found.shadow_price -= excess;
            }
        }
    }
}
