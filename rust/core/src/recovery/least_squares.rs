//! The shadow prices of least norm, with some branches held at zero.
//!
//! In the terms of [`super`], with `F` the branches that are free: `mu_F = pinv(X_F) y`, the
//! Moore-Penrose solution.

use rayon::prelude::*;

use super::fit::{ends_agree, within};
use super::fitter::Fitter;
use super::observations::Nodes;
use super::operator::Operator;
use super::responses;
use crate::error::require;
use crate::linalg::{LANES, sum};
use crate::{BLOCK_HOURS, Progress, Result};

/// Which branches are held at zero.
#[derive(Clone, Copy, Debug)]
pub struct Screen<'a> {
    /// By branch: those that are always held.
    pub excluded: &'a [bool],
    /// Also hold a branch whose two end prices differ by no more than this.
    pub tolerance: Option<f64>,
    /// Hold it only if they do in every hour, and then in all of them.
    pub over_period: bool,
}

/// Fills `out`, hours by branches, and returns the share of each hour's spread that is
/// explained. An hour without prices is NaN.
pub fn least_squares(
    nodes: &Nodes,
    prices: &[f64],
    screen: Screen,
    out: &mut [f64],
    progress: &Progress,
) -> Result<Vec<f64>> {
    let (hours, branches) = (nodes.hours(prices)?, nodes.network.branches());
    require(
        !branches.is_empty()
            && nodes.network.limits() == branches.len()
            && out.len() == hours * branches.len()
            && screen.excluded.len() == branches.len(),
        "the shape of the shadow prices",
    )?;
    let mut held = screen.excluded.to_vec();
    if let (Some(tolerance), true) = (screen.tolerance, screen.over_period) {
        let always = always_alike(nodes, prices, tolerance, progress)?;
        held.iter_mut().zip(always).for_each(|(held, always)| *held |= always);
    }
    let tolerance = screen.tolerance.filter(|_| !screen.over_period);
    let mut explained = vec![1.0; hours];
    let fitter = Fitter::new(nodes, &held, tolerance);
    if Operator::suits(nodes) {
        fill_small(nodes, prices, (&held, tolerance), &fitter, (out, &mut explained), progress)?;
        return Ok(explained);
    }
    let is_done =
        responses::fill_frequent(nodes, prices, &held, tolerance, (out, &mut explained), progress)?;
    let results = out.par_chunks_mut(LANES * held.len()).zip(explained.par_chunks_mut(LANES));
    (prices.par_chunks(LANES * nodes.count()).zip(results).zip(is_done))
        .filter(|(_, is_done)| !is_done)
        .try_for_each(|((prices, (out, explained)), _)| {
            fitter.fill(prices, out, explained, progress)?;
            progress.advance(explained.len())
        })?;
    Ok(explained)
}

/// Gives each stretch of hours to an [`Operator`], where one repays itself.
fn fill_small(
    nodes: &Nodes,
    prices: &[f64],
    (held, tolerance): (&[bool], Option<f64>),
    fitter: &Fitter,
    (out, explained): (&mut [f64], &mut [f64]),
    progress: &Progress,
) -> Result<()> {
    let blocks = prices.par_chunks(BLOCK_HOURS * nodes.count());
    let stretches: Vec<Vec<Stretch>> =
        blocks.clone().map(|prices| stretches(nodes, prices, held, tolerance)).collect();
    let exact =
        stretches.iter().flatten().filter_map(|(free, hours)| Some((&**free.as_ref()?, *hours)));
    let operators = Operator::for_frequent(nodes, exact);
    let results = out.par_chunks_mut(BLOCK_HOURS * held.len());
    let results = results.zip(explained.par_chunks_mut(BLOCK_HOURS));
    blocks.zip(&stretches).zip(results).try_for_each(|((mut prices, stretches), results)| {
        let (mut out, mut explained) = results;
        for &(ref free, hours) in stretches {
            let prices = prices.split_off(..hours * nodes.count()).unwrap_or_default();
            let out = out.split_off_mut(..hours * held.len()).unwrap_or_default();
            let explained = explained.split_off_mut(..hours).unwrap_or_default();
            match free.as_deref().and_then(|free| operators.get(free)) {
                Some(operator) => operator.apply(prices, out),
                None => fitter.fill(prices, out, explained, progress)?,
            }
            progress.advance(hours)?;
        }
        Ok(())
    })
}

/// By branch: whether its end prices are alike in every hour that has both, and one does.
fn always_alike(
    nodes: &Nodes,
    prices: &[f64],
    tolerance: f64,
    progress: &Progress,
) -> Result<Vec<bool>> {
    let branches = nodes.network.branches();
    let unseen = || vec![None; branches.len()];
    let both = |first: Option<bool>, second: Option<bool>| first.into_iter().chain(second).min();
    let seen = (prices.par_chunks(nodes.count()))
        .try_fold(unseen, |mut seen, prices| {
            for (seen, branch) in seen.iter_mut().zip(branches) {
                if *seen != Some(false) {
                    *seen = ends_agree(nodes, prices, branch, tolerance).or(*seen);
                }
            }
            progress.proceed().map(|()| seen)
        })
        .try_reduce(unseen, |first, second| {
            Ok(first.into_iter().zip(second).map(|(first, second)| both(first, second)).collect())
        })?;
    Ok(seen.into_iter().map(|seen| seen == Some(true)).collect())
}

/// The free branches of some consecutive hours, if an [`Operator`] could fit those exactly, and
/// how many hours they are.
type Stretch = (Option<Vec<bool>>, usize);

fn stretches(nodes: &Nodes, prices: &[f64], held: &[bool], tolerance: Option<f64>) -> Vec<Stretch> {
    let node = |bus: usize| nodes.at_bus[bus].unwrap_or_default();
    let ends: Vec<_> = (nodes.network.branches().iter().enumerate())
        .filter(|(index, branch)| branch.in_service() && (held[*index] || tolerance.is_some()))
        .map(|(index, branch)| (index, node(branch.from), node(branch.to)))
        .collect();
    let mut free: Vec<bool> = held.iter().map(|held| !held).collect();
    let mut stretches: Vec<Stretch> = Vec::new();
    for prices in prices.chunks(nodes.count()) {
        let mut is_exact = sum(prices).is_finite();
        for &(index, from, to) in &ends {
            let apart = |tolerance: f64| !within(prices[from], prices[to], tolerance);
            free[index] = !held[index] & apart(tolerance.unwrap_or_default());
            is_exact &= free[index] | !apart(0.0);
        }
        let key = is_exact.then_some(&free);
        match stretches.last_mut() {
            Some((last, hours)) if last.as_ref() == key => *hours += 1,
            _ => stretches.push((key.cloned(), 1)),
        }
    }
    stretches
}
