//! The few limits worth trying when every bus has a price.
//!
//! With `B = A' D A` the network's Laplacian, prices `p` and shadow prices `m` by branch satisfy
//! `B p = -A' D m`. So one pass over the branches gives a vector that is zero, but for
//! rounding, except at the ends of branches that bind.

use super::patterns::Patterns;
use crate::linalg::{LANES, SparseRows, add_scaled, vectorised};
use crate::recovery::observations::Nodes;

const WINDOW: usize = 1024;

pub(super) struct Shortlist {
    /// By their number of neighbours, which makes the length of each row predictable.
    buses: Vec<usize>,
    /// For each of them, its row of `B` over the nodes, scaled so that rounding moves it by a step at most.
    imbalance: SparseRows,
}

impl Shortlist {
    pub fn new(nodes: &Nodes) -> Self {
        let network = nodes.network;
        let mut imbalance = SparseRows::default();
        let mut buses: Vec<usize> = (0..network.buses()).collect();
        buses.sort_by_key(|&bus| (bus / WINDOW, network.neighbours(bus).len()));
        for &bus in &buses {
            let links = (network.neighbours(bus).iter())
                .filter_map(|&(other, branch)| {
                    Some((nodes.at_bus[other]?, network.branches()[branch].susceptance))
                })
                .filter(|link| link.1.is_finite());
            let stiffness =
                links.clone().map(|link| link.1.abs()).sum::<f64>().max(f64::MIN_POSITIVE);
            let own = nodes.at_bus[bus]
                .map(|node| (node, -links.clone().map(|link| link.1).sum::<f64>()));
            imbalance
                .push(links.chain(own).map(|(node, susceptance)| (node, susceptance / stiffness)));
        }
        Self { buses, imbalance }
    }

    /// Visible limits, in order: the branches that the prices point at, those of the limits in
    /// `recent`, all that share a bus with either, and the interfaces with one of them in.
    pub fn draw_up(
        &self,
        patterns: &Patterns,
        prices: &[[f64; LANES]],
        step: [f64; LANES],
        recent: &[usize],
    ) -> Vec<usize> {
        let network = patterns.nodes.network;
        let ends = |(branch, _): (usize, f64)| {
            [network.branches()[branch].from, network.branches()[branch].to]
        };
        let members = recent.iter().flat_map(|&limit| network.weights(limit));
        let mut marked: Vec<usize> = members.flat_map(ends).collect();
        vectorised(
            #[inline(always)]
            || {
                for (row, &bus) in self.buses.iter().enumerate() {
                    let mut excess = self.imbalance.times(row, prices).map(f64::abs);
                    add_scaled(&mut excess, -1.0, &step);
                    if excess.iter().fold(false, |any, &excess| any | (excess > 0.0)) {
                        marked.push(bus);
                    }
                }
            },
        );
        marked.sort_unstable();
        marked.dedup();
        let mut listed: Vec<usize> = (marked.into_iter())
            .flat_map(|bus| network.neighbours(bus).iter().map(|entry| entry.1))
            .collect();
        listed.sort_unstable();
        listed.dedup();
        for limit in network.branches().len()..network.limits() {
            if network.weights(limit).any(|term| listed.binary_search(&term.0).is_ok()) {
                listed.push(limit);
            }
        }
        listed.retain(|&limit| patterns.norms[limit] > 0.0);
        listed
    }
}
