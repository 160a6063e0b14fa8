//! The shadow prices of least norm, with some branches held at zero.
//!
//! In the terms of [`super`], with `F` the branches that are free: `mu_F = pinv(X_F) y`, the
//! Moore-Penrose solution.

use std::sync::OnceLock;

use rayon::prelude::*;

use super::direct::squared_laplacian;
use super::fit::{Fit, ends_agree, within};
use super::observations::Nodes;
use super::operator::Operator;
use crate::error::require;
use crate::linalg::sum;
use crate::{BLOCK_HOURS, Error, Progress, Result};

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
        // By branch: whether its ends were ever seen together, and whether ever apart.
        let mut seen = vec![(false, false); branches.len()];
        for prices in prices.chunks(nodes.count()) {
            for (seen, branch) in seen.iter_mut().zip(branches) {
                match ends_agree(nodes, prices, branch, tolerance) {
                    Some(true) => seen.0 = true,
                    Some(false) => seen.1 = true,
                    None => {}
                }
            }
        }
        held.iter_mut().zip(seen).for_each(|(held, (together, apart))| *held |= together && !apart);
    }
    let tolerance = screen.tolerance.filter(|_| !screen.over_period);
    let blocks = prices.par_chunks(BLOCK_HOURS * nodes.count());
    let stretches: Vec<Vec<Stretch>> =
        blocks.clone().map(|prices| stretches(nodes, prices, &held, tolerance)).collect();
    let exact =
        stretches.iter().flatten().filter_map(|(free, hours)| Some((&**free.as_ref()?, *hours)));
    let operators = Operator::for_frequent(nodes, exact);
    let whole = OnceLock::new();

    let mut explained = vec![1.0; hours];
    let results = out.par_chunks_mut(BLOCK_HOURS * branches.len());
    let results = results.zip(explained.par_chunks_mut(BLOCK_HOURS));
    blocks.zip(&stretches).zip(results).try_for_each(|((mut prices, stretches), results)| {
        let ((mut out, mut explained), mut fit) = (results, None);
        for &(ref free, hours) in stretches {
            let prices = prices.split_off(..hours * nodes.count()).unwrap_or_default();
            let out = out.split_off_mut(..hours * branches.len()).unwrap_or_default();
            let explained = explained.split_off_mut(..hours).unwrap_or_default();
            if let Some(operator) = free.as_deref().and_then(|free| operators.get(free)) {
                operator.apply(prices, out);
                progress.advance(hours)?;
                continue;
            }
            let whole =
                whole.get_or_init(|| squared_laplacian(nodes.network, &vec![true; branches.len()]));
            let fit = fit.get_or_insert_with(|| Fit::new(nodes, &held, tolerance));
            fit.fill(prices, whole.as_ref(), out, explained, progress)?;
        }
        Ok::<_, Error>(())
    })?;
    Ok(explained)
}

/// The free branches of some consecutive hours, if an [`Operator`] could fit those exactly, and
/// how many hours they are.
type Stretch = (Option<Vec<bool>>, usize);

fn stretches(nodes: &Nodes, prices: &[f64], held: &[bool], tolerance: Option<f64>) -> Vec<Stretch> {
    if !Operator::suits(nodes) {
        return vec![(None, prices.len() / nodes.count())];
    }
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
