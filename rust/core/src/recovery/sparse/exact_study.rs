//! Exact fits of many hours, and whether the prices allow them.

use std::sync::Arc;

use rayon::prelude::*;

use super::exact::Batch;
use super::patterns::{Memo, Patterns, Products, Squares};
use super::rounding::rounding_variance;
use super::shortlist::Shortlist;
use super::tableau::Gram;
use super::target::Target;
use super::{Fit, Published, SIGNIFICANT, dead_nodes};
use crate::linalg::peaks;
use crate::recovery::observations::Coverage;
use crate::{BLOCK_HOURS, Progress, Result};

/// The hours that decide whether the prices can be fitted exactly.
const PILOT_HOURS: usize = 18;
/// An hour has a say if a price is this many steps from the mean; or, if none is, this many.
const TELLING_STEPS: [f64; 2] = [100.0, 3.0];
/// The hours of a block that may fail, if they are more than half of those so far.
const MOST_FAILURES: usize = 16;
/// A value within this share of its branch's stress may come from a wrong reactance.
const WORST_REACTANCE_ERROR: f64 = 0.2;
/// The share of that, or of a branch's losses when full, that would show if it were there.
const SHOWING: f64 = 0.1;
/// The MW whose losses a branch without a rating may have.
const UNRATED_FLOW_MW: f64 = 1000.0;

pub(super) struct ExactStudy<'a> {
    published: &'a Published<'a>,
    squares: Arc<Squares>,
    /// By limit, the order of magnitude of the hours in which nothing else could stand in for it.
    record: Vec<i32>,
    products: Arc<Products>,
    shortlist: Shortlist,
}

impl<'a> ExactStudy<'a> {
    pub fn new(published: &'a Published<'a>, memo: &Memo, progress: &Progress) -> Result<Self> {
        Ok(Self {
            published,
            squares: memo.squares(published.nodes, progress)?,
            record: vec![0; published.nodes.network.limits()],
            products: Arc::default(),
            shortlist: Shortlist::new(published.nodes),
        })
    }

    fn patterns(&self, prices: &[f64]) -> Patterns<'_> {
        let Published { nodes, market, .. } = self.published;
        let coverage = Coverage::of(nodes, prices);
        Patterns::new(nodes, &self.squares, coverage, market.excluded, &self.record, &self.products)
    }

    /// Whether the prices come from this very network, without losses, by a vote of a few hours.
    pub fn is_exact(&self, progress: &Progress) -> Result<bool> {
        let rows: Vec<usize> = (0..self.published.rows()).collect();
        let stretches: Vec<_> = rows.chunks(rows.len().div_ceil(PILOT_HOURS).max(1)).collect();
        let (mut votes_for, mut votes) = (0, 0);
        for steps in TELLING_STEPS {
            for stretches in stretches.chunks(PILOT_HOURS / 3) {
                progress.proceed()?;
                let round: Vec<bool> =
                    stretches.par_iter().filter_map(|rows| self.vote(rows, steps)).collect();
                votes += round.len();
                votes_for += round.iter().filter(|vote| **vote).count();
                if votes >= PILOT_HOURS / 3 && (votes_for == 0 || votes_for == votes) {
                    break;
                }
            }
            if votes > 0 {
                break;
            }
        }
        Ok(2 * votes_for >= votes)
    }

    /// The verdict of the first of these hours whose prices differ by some steps.
    fn vote(&self, rows: &[usize], steps: f64) -> Option<bool> {
        let Published { nodes, step, .. } = *self.published;
        let differ = |prices: &Vec<f64>| {
            let mut centred: Vec<[f64; 1]> = prices.iter().map(|&price| [price]).collect();
            Coverage::of(nodes, prices).centre(nodes, &mut centred);
            peaks(&centred)[0] > steps * step.max(1e-4)
        };
        let live = |&row: &usize| dead_nodes::without_odd_prices(self.published, row).0;
        let prices = rows.iter().map(live).find(differ)?;
        let mut patterns = self.patterns(&prices);
        let mut batch = Batch::new(nodes, &self.shortlist);
        batch.read(&patterns, &prices, step);
        let fit = batch.solve(&mut patterns, &Progress::default()).ok()?.swap_remove(0);
        let level = prices.iter().filter(|price| price.is_finite()).map(|price| price.abs());
        let level = level.sum::<f64>() / (patterns.coverage.freedom + 1) as f64;
        Some(fit.is_some_and(|fit| self.convinces(&mut patterns, &batch.target(0), &fit, level)))
    }

    /// Losses and wrong reactances act as a small shadow price on every branch, so enough limits
    /// fit them exactly too. A fit convinces if it has no value that small, or if twice as many
    /// branches would have shown one and do not.
    fn convinces(&self, patterns: &mut Patterns, target: &Target, fit: &Fit, level: f64) -> bool {
        let Published { nodes, market, .. } = self.published;
        let limits: Vec<usize> = fit.found.iter().map(|found| found.limit).collect();
        let visible = patterns.visible();
        let tableau = target.tableau(patterns, visible, &limits);
        target.residual(patterns, &tableau);
        // The most that a wrong reactance, and that losses, could make of a branch's value.
        let imitable = |limit: usize, value: f64| {
            let Some(branch) = nodes.network.branches().get(limit) else { return [0.0; 2] };
            let [to, from] = [branch.to, branch.from].map(|bus| patterns.projector.relief(bus)[0]);
            let rating = nodes.bounds[limit][1].max(-nodes.bounds[limit][0]).min(UNRATED_FLOW_MW);
            let loss = 3.0 * market.resistance[limit].abs() * rating * level;
            let loss = if market.has_losses == Some(false) { 0.0 } else { loss };
            [WORST_REACTANCE_ERROR * (to - from + value).abs(), loss]
        };
        let noise = 4.0 * SIGNIFICANT * rounding_variance(target.step);
        (0..2).all(|cause| {
            let doubtful = (tableau.values())
                .filter(|&(limit, value)| value.abs() < imitable(limit, value)[cause]);
            let cleared = (tableau.limits.iter().zip(&tableau.novelty)).filter(|own| {
                (SHOWING * imitable(*own.0, 0.0)[cause]).powi(2) * own.1 > noise
            });
            cleared.count() >= 2 * doubtful.count()
        })
    }

    /// Fits each row of `prices`, or gives `None` for one that no few limits reproduce.
    pub fn fit(&mut self, prices: &[f64], progress: &Progress) -> Result<Vec<Option<Fit>>> {
        let fits = self.fit_once(prices, progress)?;
        let partial = fits.iter().flatten().filter(|fit| fit.is_partial);
        if partial.flat_map(|fit| &fit.found).all(|found| found.group.is_empty()) {
            return Ok(fits);
        }
        let mut hours = vec![0u32; self.record.len()];
        for found in fits.iter().flatten().flat_map(|fit| &fit.found) {
            hours[found.limit] += u32::from(found.group.is_empty());
        }
        if hours.iter().all(|&hours| hours == 0) {
            return Ok(fits);
        }
        self.record = hours.into_iter().map(|hours| (hours + 1).ilog2() as i32).collect();
        progress.restart();
        self.fit_once(prices, progress)
    }

    fn fit_once(&self, prices: &[f64], progress: &Progress) -> Result<Vec<Option<Fit>>> {
        let blocks: Result<Vec<Vec<Option<Fit>>>> =
            (prices.par_chunks(BLOCK_HOURS * self.published.nodes.count()).with_max_len(1))
                .map(|prices| self.fit_block(prices, progress))
                .collect();
        Ok(blocks?.into_iter().flatten().collect())
    }

    fn fit_block(&self, prices: &[f64], progress: &Progress) -> Result<Vec<Option<Fit>>> {
        let Published { nodes, step, .. } = *self.published;
        let mut patterns = self.patterns(prices);
        let mut batch = Batch::new(nodes, &self.shortlist);
        let (mut fits, mut failed) = (Vec::new(), 0);
        for prices in nodes.batches(prices) {
            if !patterns.coverage.matches(prices) {
                patterns = self.patterns(prices);
            }
            batch.read(&patterns, prices, step);
            // Failing is slow, so a block that mostly fails is given up.
            let solved = match failed > MOST_FAILURES.max(fits.len() / 2) {
                true => vec![None; batch.hours],
                false => batch.solve(&mut patterns, progress)?,
            };
            for mut fit in solved {
                failed += usize::from(fit.is_none());
                if let Some(fit) = fit.as_mut().filter(|_| patterns.coverage.freedom == 0) {
                    (fit.explained, fit.noise) = (f64::NAN, f64::NAN);
                }
                progress.advance(usize::from(fit.is_some()))?;
                fits.push(fit);
            }
        }
        Ok(fits)
    }
}
