//! The few branches worth trying when every bus has a price.
//!
//! `B p = -A' D m`, so one pass over the branches gives a vector that is zero, but for
//! rounding, except at the ends of branches that bind.

use super::patterns::Patterns;
use crate::linalg::{LANES, add_scaled, vectorised};

/// Visible branches, in order: those that the prices point at, those in `recent`, and all that
/// share a bus with either.
pub(super) fn shortlist(
    patterns: &Patterns,
    prices: &[[f64; LANES]],
    step: [f64; LANES],
    recent: &[usize],
) -> Vec<usize> {
    let (nodes, network) = (patterns.nodes, patterns.nodes.network);
    let mut imbalance = vec![[0.0; LANES]; network.buses()];
    let mut stiffness = vec![0.0; network.buses()];
    let mut marked = vec![false; network.buses()];
    vectorised(
        #[inline(always)]
        || {
            for branch in network.branches().iter().filter(|branch| !branch.is_tie()) {
                let (Some(from), Some(to)) = (nodes.at_bus[branch.from], nodes.at_bus[branch.to])
                else {
                    continue;
                };
                let mut across = prices[from];
                add_scaled(&mut across, -1.0, &prices[to]);
                add_scaled(&mut imbalance[branch.from], branch.susceptance, &across);
                add_scaled(&mut imbalance[branch.to], -branch.susceptance, &across);
                stiffness[branch.from] += branch.susceptance.abs();
                stiffness[branch.to] += branch.susceptance.abs();
            }
            for ((marked, imbalance), stiffness) in
                marked.iter_mut().zip(&imbalance).zip(&stiffness)
            {
                *marked = (0..LANES).fold(false, |any, lane| {
                    any | (imbalance[lane].abs() > stiffness * step[lane])
                });
            }
        },
    );
    for &branch in recent {
        marked[network.branches()[branch].from] = true;
        marked[network.branches()[branch].to] = true;
    }
    let mut listed: Vec<usize> = (0..network.buses())
        .filter(|&bus| marked[bus])
        .flat_map(|bus| network.neighbours(bus).iter().map(|entry| entry.1))
        .filter(|&branch| patterns.norms[branch] > 0.0)
        .collect();
    listed.sort_unstable();
    listed.dedup();
    listed
}
