//! Exact fits of many hours, and whether the prices allow them.

use std::sync::Arc;

use rayon::prelude::*;

use super::exact::Batch;
use super::imitations::{convinces, is_mostly_small, is_unbalanced_throughout};
use super::patterns::{Memo, Patterns, Products, Squares};
use super::repeats::distinct_rows;
use super::shortlist::Shortlist;
use super::{Fit, Published, dead_nodes};
use crate::linalg::peaks;
use crate::recovery::observations::Coverage;
use crate::{BLOCK_HOURS, Progress, Result};

/// The hours that decide whether the prices can be fitted exactly.
const PILOT_HOURS: usize = 18;
/// An hour has a say if a price is this many steps from the mean; or, if few do, this many.
const TELLING_STEPS: [f64; 2] = [100.0, 3.0];
/// The hours of a block that may fail, if they are more than half of those so far.
const MOST_FAILURES: usize = 16;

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
            (votes_for, votes) = (0, 0);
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
            if votes >= (PILOT_HOURS / 3).min(rows.len()) {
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
        if is_unbalanced_throughout(self.published, &prices) {
            return Some(false);
        }
        let mut patterns = self.patterns(&prices);
        let mut batch = Batch::new(nodes, &self.shortlist);
        batch.read(&patterns, &prices, step);
        let fit = batch.solve(&mut patterns, &Progress::default()).ok()?.swap_remove(0);
        let target = batch.target(0);
        Some(
            fit.is_some_and(|fit| convinces(self.published, &mut patterns, &target, &fit, &prices)),
        )
    }

    /// Notes what later steps need of the prices at the limits' ends, while those are at hand.
    fn note_ends(&self, fit: &mut Fit, prices: &[f64]) {
        let nodes = self.published.nodes;
        let price = |bus: usize| nodes.at_bus[bus].map_or(f64::NAN, |node| prices[node]);
        for found in &mut fit.found {
            for (branch, _) in nodes.network.weights(found.limit) {
                let ends = nodes.network.branches()[branch];
                let (from, to) = (price(ends.from), price(ends.to));
                fit.touches_zero |= from == 0.0 || to == 0.0;
                if branch == found.limit {
                    found.difference = to - from;
                }
            }
        }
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

    /// A market's prices repeat while its marginal units stay the same, and are fitted once.
    fn fit_once(&self, prices: &[f64], progress: &Progress) -> Result<Vec<Option<Fit>>> {
        let count = self.published.nodes.count();
        let (distinct, number) = distinct_rows(prices, count);
        let blocks: Result<Vec<Vec<Option<Fit>>>> =
            (distinct.par_chunks(BLOCK_HOURS * count).with_max_len(1))
                .map(|prices| self.fit_block(prices, progress))
                .collect();
        let fits: Vec<Option<Fit>> = blocks?.into_iter().flatten().collect();
        if fits.len() == number.len() {
            return Ok(fits);
        }
        let all: Vec<Option<Fit>> = number.par_iter().map(|&at| fits[at].clone()).collect();
        progress.advance(all.iter().flatten().count() - fits.iter().flatten().count())?;
        Ok(all)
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
            let rows = prices.chunks(nodes.count());
            for (lane, (mut fit, prices)) in solved.into_iter().zip(rows).enumerate() {
                fit.iter_mut().for_each(|fit| self.note_ends(fit, prices));
                fit = fit.filter(|fit| {
                    !is_mostly_small(fit)
                        || convinces(
                            self.published,
                            &mut patterns,
                            &batch.target(lane),
                            fit,
                            prices,
                        )
                });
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
