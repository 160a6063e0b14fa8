//! The fewest limits that explain the prices, then least squares on those: best-subset regression.
//!
//! In the terms of [`super`], with `S` the *support*, the limits that have a shadow price:
//!
//! ```text
//! minimise  |y - X_S mu_S|^2 + penalty |S|
//! ```
//!
//! Stepwise regression adds, drops and swaps limits. If the prices come from this very network
//! and are rounded to a `step`, the support grows until no *probe* proves it incomplete: a
//! vector `z` with `X_S' z = 0` and `z' y > (step / 2) |z|_1`. Otherwise a limit is kept at four
//! standard errors. Of supports that fit equally well, the one with the least rent is taken, as
//! LP duality requires of a market's own.

mod ambiguity;
mod exact;
mod noisy;
mod patterns;
mod rounding;
mod search;
mod shortlist;
mod tableau;
mod target;

use std::sync::Arc;

use rayon::prelude::*;

use super::observations::{Coverage, Nodes};
use crate::error::require;
use crate::linalg::peaks;
use crate::{BLOCK_HOURS, Progress, Result};
pub use patterns::Memo;
use patterns::{Patterns, Products, Squares};
pub use rounding::decimal_step;
use shortlist::Shortlist;

/// A limit has to lower the misfit by this many noise variances: four standard errors.
const SIGNIFICANT: f64 = 16.0;
/// The hours that decide whether the prices can be fitted exactly.
const PILOT_HOURS: usize = 18;

/// A limit that binds in an hour.
#[derive(Clone, Debug)]
pub struct Found {
    /// The limit.
    pub limit: usize,
    /// Positive at its upper bound.
    pub shadow_price: f64,
    /// The standard error of the shadow price, given that these are the limits that bind.
    pub standard_error: f64,
    /// The limits, this one among them, that the prices cannot tell apart. Empty if it is
    /// the only one that fits.
    pub group: Vec<usize>,
}

/// The explanation of one hour.
#[derive(Clone, Debug, Default)]
pub struct Fit {
    /// The limits that bind.
    pub found: Vec<Found>,
    /// The share of the prices' spread that they explain; NaN in an hour without two prices.
    pub explained: f64,
    /// The standard deviation of the noise in one price.
    pub noise: f64,
    /// Whether some bus had no price of its own.
    pub is_partial: bool,
}

/// Explains each row of `prices`, hours by nodes, in which NaN is a missing price.
pub fn sparse(
    nodes: &Nodes,
    prices: &[f64],
    excluded: &[bool],
    memo: &Memo,
    progress: &Progress,
) -> Result<Vec<Fit>> {
    nodes.hours(prices)?;
    require(excluded.len() == nodes.network.limits(), "the shape of the exclusions")?;
    let mut study = Study {
        nodes,
        prices,
        excluded,
        step: decimal_step(prices),
        squares: memo.squares(nodes, progress)?,
        record: vec![0; excluded.len()],
        products: Arc::default(),
        shortlist: Shortlist::new(nodes),
    };
    let is_exact = study.is_exact(progress)?;
    let mut fits = study.fit_all(is_exact, progress)?;
    let partial = fits.iter().filter(|fit| fit.is_partial);
    if partial.flat_map(|fit| &fit.found).any(|found| !found.group.is_empty()) {
        study.record = track_record(&fits, excluded.len());
        progress.restart();
        fits = study.fit_all(is_exact, progress)?;
    }
    Ok(fits)
}

/// By limit, the order of magnitude of the hours in which nothing else could stand in for it.
fn track_record(fits: &[Fit], limits: usize) -> Vec<i32> {
    let mut hours = vec![0u32; limits];
    for found in fits.iter().flat_map(|fit| &fit.found).filter(|found| found.group.is_empty()) {
        hours[found.limit] += 1;
    }
    hours.into_iter().map(|hours| (hours + 1).ilog2() as i32).collect()
}

struct Study<'a> {
    nodes: &'a Nodes<'a>,
    prices: &'a [f64],
    excluded: &'a [bool],
    step: f64,
    squares: Arc<Squares>,
    record: Vec<i32>,
    products: Arc<Products>,
    shortlist: Shortlist,
}

impl Study<'_> {
    fn patterns(&self, prices: &[f64]) -> Patterns<'_> {
        Patterns::new(
            self.nodes,
            &self.squares,
            Coverage::of(self.nodes, prices),
            self.excluded,
            &self.record,
            &self.products,
        )
    }

    /// Whether the prices come from this very network. They do if, in most of a few congested
    /// hours, fitting them to the last digit takes hardly more limits than stand out anyway.
    fn is_exact(&self, progress: &Progress) -> Result<bool> {
        let rows: Vec<&[f64]> = self.prices.chunks(self.nodes.count()).collect();
        let stretches: Vec<_> = rows.chunks(rows.len().div_ceil(PILOT_HOURS).max(1)).collect();
        let (mut votes_for, mut votes) = (0, 0);
        for stretches in stretches.chunks(PILOT_HOURS / 3) {
            progress.proceed()?;
            let round: Vec<bool> =
                stretches.par_iter().filter_map(|rows| self.vote(rows)).collect();
            votes += round.len();
            votes_for += round.iter().filter(|vote| **vote).count();
            if votes >= PILOT_HOURS / 3 && (votes_for == 0 || votes_for == votes) {
                break;
            }
        }
        Ok(2 * votes_for >= votes)
    }

    /// The verdict of the first of these hours whose prices differ.
    fn vote(&self, rows: &[&[f64]]) -> Option<bool> {
        let differ = |prices: &[f64]| {
            let mut centred: Vec<[f64; 1]> = prices.iter().map(|&price| [price]).collect();
            Coverage::of(self.nodes, prices).centre(self.nodes, &mut centred);
            peaks(&centred)[0] > 100.0 * self.step.max(1e-4)
        };
        let prices = rows.iter().find(|prices| differ(prices))?;
        let mut patterns = self.patterns(prices);
        let mut batch = exact::Batch::new(self.nodes, &self.shortlist);
        batch.read(&patterns, prices, self.step);
        let Some(fit) = batch.solve(&mut patterns, &Progress::default()).ok()?.swap_remove(0)
        else {
            return Some(false);
        };
        let (target, all): (_, Vec<usize>) =
            (batch.target(0), fit.found.iter().map(|found| found.limit).collect());
        let visible = patterns.visible();
        let tableau = target.tableau(&mut patterns, visible, &all);
        let clear = noisy::keep_significant(&mut patterns, &target, &tableau).chosen.len();
        Some(all.len() <= clear + (clear * 3 / 4).max(2))
    }

    fn fit_all(&self, is_exact: bool, progress: &Progress) -> Result<Vec<Fit>> {
        let blocks: Result<Vec<Vec<Fit>>> =
            (self.prices.par_chunks(BLOCK_HOURS * self.nodes.count()).with_max_len(1))
                .map(|prices| self.fit_block(prices, is_exact, progress))
                .collect();
        Ok(blocks?.into_iter().flatten().collect())
    }

    fn fit_block(&self, prices: &[f64], is_exact: bool, progress: &Progress) -> Result<Vec<Fit>> {
        let mut patterns = self.patterns(prices);
        let mut batch = exact::Batch::new(self.nodes, &self.shortlist);
        let mut fits = Vec::new();
        for prices in self.nodes.batches(prices) {
            if !patterns.coverage.matches(prices) {
                patterns = self.patterns(prices);
            }
            batch.read(&patterns, prices, self.step);
            let exact = if is_exact {
                batch.solve(&mut patterns, progress)?
            } else {
                vec![None; batch.hours]
            };
            for (lane, fit) in exact.into_iter().enumerate() {
                let mut fit = fit.unwrap_or_else(|| noisy::fit(&mut patterns, &batch.target(lane)));
                fit.is_partial = !patterns.coverage.is_complete;
                if patterns.coverage.freedom == 0 {
                    (fit.explained, fit.noise) = (f64::NAN, f64::NAN);
                }
                fits.push(fit);
                progress.advance(1)?;
            }
        }
        Ok(fits)
    }
}
