//! With few priced nodes, such as zones, the least-norm fit as a dense product.
//!
//! While the same nodes have a price and the same branches are held, the fit is linear in the
//! prices. So one fit for each node serves any number of such hours.

use std::collections::BTreeMap;

use faer::linalg::matmul::matmul;
use faer::{Accum, MatMut, MatRef, Par};
use rayon::prelude::*;

use super::fit::{ends_agree, share_explained};
use super::fitter::Fitter;
use super::observations::{Coverage, Nodes};
use super::projector::Projector;
use crate::linalg::{LANES, add_scaled, dot, max_abs, squares};
use crate::{Progress, Result};

/// With more nodes the product costs about as much as the sparse solves.
const MOST_NODES: usize = 512;
/// Hours for each node that repay its fit.
const HOURS_PER_NODE: usize = 2;
/// Batches of hours that share a pass over the responses.
const RUN: usize = 8;

/// Which nodes have a price, and which branches' end prices are alike.
type Pattern = (Vec<bool>, Vec<usize>);

/// Fills the rows of `out` and `explained` for the batches of [`LANES`] hours whose pattern is
/// frequent, and marks those batches.
pub(super) fn fill_frequent(
    nodes: &Nodes,
    prices: &[f64],
    held: &[bool],
    tolerance: Option<f64>,
    (out, explained): (&mut [f64], &mut [f64]),
    progress: &Progress,
) -> Result<Vec<bool>> {
    let count = nodes.count();
    let mut is_done = vec![false; explained.len().div_ceil(LANES)];
    if count > MOST_NODES || nodes.are_the_buses() {
        return Ok(is_done);
    }
    let mut groups: BTreeMap<Pattern, Vec<usize>> = BTreeMap::new();
    for (batch, pattern) in patterns(nodes, prices, tolerance).into_iter().enumerate() {
        if let Some(pattern) = pattern.filter(|pattern| pattern.0.contains(&true)) {
            groups.entry(pattern).or_default().push(batch);
        }
    }
    groups.retain(|_, batches| batches.len() * LANES >= HOURS_PER_NODE * count);
    for ((present, alike), batches) in groups {
        let mut held = held.to_vec();
        alike.into_iter().for_each(|branch| held[branch] = true);
        let responses = Responses::new(nodes, present, &held, progress)?;
        let (mut runs, mut out, mut explained, mut next) =
            (Vec::new(), &mut *out, &mut *explained, 0);
        for run in
            batches.chunk_by(|left, right| left + 1 == *right).flat_map(|run| run.chunks(RUN))
        {
            let (first, end) =
                (run[0] * LANES, ((run[0] + run.len()) * LANES).min(prices.len() / count));
            let out = out.split_off_mut(..(end - next) * held.len()).unwrap_or_default();
            let explained = explained.split_off_mut(..end - next).unwrap_or_default();
            let skipped = first - std::mem::replace(&mut next, end);
            runs.push((
                &prices[first * count..end * count],
                &mut out[skipped * held.len()..],
                &mut explained[skipped..],
            ));
        }
        runs.into_par_iter().try_for_each(|(prices, out, explained)| {
            responses.apply(nodes, prices, out, explained);
            progress.advance(explained.len())
        })?;
        batches.into_iter().for_each(|batch| is_done[batch] = true);
    }
    Ok(is_done)
}

/// By batch: the pattern that its hours share, if they do.
fn patterns(nodes: &Nodes, prices: &[f64], tolerance: Option<f64>) -> Vec<Option<Pattern>> {
    let branches = nodes.network.branches();
    let screened: Vec<usize> = (0..branches.len())
        .filter(|&at| nodes.at_bus[branches[at].from].and(nodes.at_bus[branches[at].to]).is_some())
        .collect();
    let pattern = |prices: &[f64]| -> Pattern {
        let is_alike = |at: &usize| {
            tolerance.and_then(|tolerance| ends_agree(nodes, prices, &branches[*at], tolerance))
                == Some(true)
        };
        (
            prices.iter().map(|price| price.is_finite()).collect(),
            screened.iter().copied().filter(is_alike).collect(),
        )
    };
    let shared = |prices: &[f64]| {
        let mut hours = prices.chunks(nodes.count()).map(pattern);
        hours.next().filter(|first| hours.all(|other| other == *first))
    };
    prices.par_chunks(LANES * nodes.count()).map(shared).collect()
}

/// What a price of 1 at each node gives, as a row for each.
struct Responses {
    coverage: Coverage,
    shadow_prices: Vec<f64>,
    /// By node, and centred.
    residuals: Vec<f64>,
}

impl Responses {
    fn new(nodes: &Nodes, present: Vec<bool>, held: &[bool], progress: &Progress) -> Result<Self> {
        let (count, coverage) = (nodes.count(), Coverage::new(nodes, present));
        let unit = |at: usize| {
            if coverage.present[at % count] {
                f64::from(at / count == at % count)
            } else {
                f64::NAN
            }
        };
        let mut residuals: Vec<f64> = (0..count * count).map(unit).collect();
        let mut shadow_prices = vec![0.0; count * held.len()];
        let fitter = Fitter::new(nodes, held, None);
        (residuals
            .par_chunks_mut(LANES * count)
            .zip(shadow_prices.par_chunks_mut(LANES * held.len())))
        .try_for_each(|(prices, out)| {
            fitter.fill(prices, out, &mut [0.0; LANES][..prices.len() / count], progress)?;
            let (mut projector, mut relief) = (Projector::new(nodes), vec![[0.0]; count]);
            for (prices, row) in prices.chunks_mut(count).zip(out.chunks(held.len())) {
                projector.predict(
                    &coverage,
                    row.iter().map(|&value| [value]).enumerate(),
                    &mut relief,
                );
                coverage.centre::<1>(nodes, prices.as_chunks_mut().0);
                add_scaled(prices, 1.0, relief.as_flattened());
            }
            progress.proceed()
        })?;
        Ok(Self { coverage, shadow_prices, residuals })
    }

    fn apply(&self, nodes: &Nodes, prices: &[f64], out: &mut [f64], explained: &mut [f64]) {
        let (count, hours) = (nodes.count(), explained.len());
        // Taking out a price of each island keeps the level's rounding error out of the sums.
        let mut reference = vec![0; nodes.network.slacks().len()];
        let priced = || (0..count).filter(|&node| self.coverage.present[node]);
        priced().for_each(|node| reference[nodes.island[node]] = node);
        let mut congestion = vec![0.0; prices.len()];
        for (congestion, prices) in congestion.chunks_mut(count).zip(prices.chunks(count)) {
            priced().for_each(|node| {
                congestion[node] = prices[node] - prices[reference[nodes.island[node]]]
            });
        }
        let mut residuals = vec![0.0; prices.len()];
        for (product, responses) in [(out, &self.shadow_prices), (&mut residuals, &self.residuals)]
        {
            let width = responses.len() / count;
            matmul(
                MatMut::from_column_major_slice_mut(product, width, hours),
                Accum::Replace,
                MatRef::from_column_major_slice(responses, width, count),
                MatRef::from_column_major_slice(&congestion, count, hours),
                1.0,
                Par::Seq,
            );
        }
        for (hour, explained) in explained.iter_mut().enumerate() {
            let (left, spread) = (
                &residuals[hour * count..][..count],
                congestion[hour * count..][..count].as_chunks_mut::<1>().0,
            );
            self.coverage.centre(nodes, spread);
            let sizes: Vec<f64> = priced().map(|node| prices[hour * count + node]).collect();
            *explained =
                share_explained(dot(left, left), squares(spread)[0], max_abs(&sizes), count);
        }
    }
}
