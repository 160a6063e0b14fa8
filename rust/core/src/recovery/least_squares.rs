//! The shadow prices of least norm, with some branches held at zero.
//!
//! In the terms of [`super`], with `F` the branches that are free: `mu_F = pinv(X_F) y`, the
//! Moore-Penrose solution.

use std::sync::{Mutex, OnceLock, PoisonError};

use rayon::prelude::*;

use super::direct::{Direct, Graph};
use super::fit::{Fit, ends_agree, within};
use super::observations::Nodes;
use super::operator::Operator;
use crate::error::require;
use crate::linalg::{LANES, sum};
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
        let always = always_alike(nodes, prices, tolerance, progress)?;
        held.iter_mut().zip(always).for_each(|(held, always)| *held |= always);
    }
    let tolerance = screen.tolerance.filter(|_| !screen.over_period);
    // On a large network one batch is work enough, and a short period then uses every core.
    let block = if Operator::suits(nodes) { BLOCK_HOURS } else { LANES };
    let blocks = prices.par_chunks(block * nodes.count());
    let stretches: Vec<Vec<Stretch>> =
        blocks.clone().map(|prices| stretches(nodes, prices, &held, tolerance)).collect();
    let exact =
        stretches.iter().flatten().filter_map(|(free, hours)| Some((&**free.as_ref()?, *hours)));
    let operators = Operator::for_frequent(nodes, exact);
    let graph = OnceLock::new();
    let idle: Mutex<Vec<Fitter>> = Mutex::default();
    let idle = || idle.lock().unwrap_or_else(PoisonError::into_inner);

    let mut explained = vec![1.0; hours];
    let results = out.par_chunks_mut(block * branches.len());
    let results = results.zip(explained.par_chunks_mut(block));
    blocks.zip(&stretches).zip(results).try_for_each(|((mut prices, stretches), results)| {
        let (mut out, mut explained) = results;
        let mut fitter = idle().pop().unwrap_or(Fitter {
            nodes,
            held: &held,
            tolerance,
            graph: &graph,
            direct: None,
            iterative: None,
        });
        for &(ref free, hours) in stretches {
            let prices = prices.split_off(..hours * nodes.count()).unwrap_or_default();
            let out = out.split_off_mut(..hours * branches.len()).unwrap_or_default();
            let explained = explained.split_off_mut(..hours).unwrap_or_default();
            if let Some(operator) = free.as_deref().and_then(|free| operators.get(free)) {
                operator.apply(prices, out);
                progress.advance(hours)?;
                continue;
            }
            fitter.fill(prices, out, explained, progress)?;
        }
        idle().push(fitter);
        Ok::<_, Error>(())
    })?;
    Ok(explained)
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

/// One thread's workspaces, each made when it is first needed.
struct Fitter<'a> {
    nodes: &'a Nodes<'a>,
    held: &'a [bool],
    tolerance: Option<f64>,
    graph: &'a OnceLock<Option<Graph>>,
    direct: Option<Direct<'a>>,
    iterative: Option<Fit<'a>>,
}

impl Fitter<'_> {
    fn fill(
        &mut self,
        prices: &[f64],
        out: &mut [f64],
        explained: &mut [f64],
        progress: &Progress,
    ) -> Result<()> {
        let Self { nodes, held, tolerance, .. } = *self;
        let graph = self.graph.get_or_init(|| Graph::new(nodes, held)).as_ref();
        let results = out.chunks_mut(LANES * held.len()).zip(explained.chunks_mut(LANES));
        for (prices, (out, explained)) in prices.chunks(LANES * nodes.count()).zip(results) {
            let solved = graph.map_or(0, |graph| {
                let direct = self.direct.get_or_insert_with(|| Direct::new(graph, tolerance));
                direct.fill(prices, out, explained)
            });
            let is_unsolved = |lane: &usize| solved >> lane & 1 == 0;
            let first = (0..explained.len()).find(is_unsolved).unwrap_or(0);
            let end = (0..explained.len()).rfind(is_unsolved).map_or(0, |last| last + 1);
            if first < end {
                self.iterative.get_or_insert_with(|| Fit::new(nodes, held, tolerance)).fill(
                    &prices[first * nodes.count()..end * nodes.count()],
                    &mut out[first * held.len()..end * held.len()],
                    &mut explained[first..end],
                    progress,
                )?;
            }
            progress.advance(explained.len() - (end - first))?;
        }
        Ok(())
    }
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
