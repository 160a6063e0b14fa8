//! Where prices are published, and which of them an hour has.

use crate::Result;
use crate::error::require;
use crate::linalg::{LANES, SparseRows, add_scaled, sum, vectorised};
use crate::network::Network;

/// The priced nodes of a market. Each is a bus, or a weighted mean of buses of one island.
#[derive(Debug)]
pub struct Nodes<'a> {
    pub(super) network: &'a Network,
    /// By limit, its usual lower and upper bound, which settle ties.
    pub(super) bounds: &'a [[f64; 2]],
    pub(super) weights: SparseRows,
    /// The weights by node and slot, and by slot and node.
    pub(super) from_slots: SparseRows,
    pub(super) to_slots: SparseRows,
    pub(super) island: Vec<usize>,
    /// A node that is exactly this bus, if there is one.
    pub(super) at_bus: Vec<Option<usize>>,
}

impl<'a> Nodes<'a> {
    /// Takes `(node, bus, weight)` entries, with weights that add up to 1 for each node.
    pub fn new(
        network: &'a Network,
        bounds: &'a [[f64; 2]],
        count: usize,
        weights: &[(usize, usize, f64)],
    ) -> Result<Self> {
        let valid = |&(node, bus, weight): &(usize, usize, f64)| {
            node < count && bus < network.buses() && weight.is_finite()
        };
        require(count > 0 && weights.iter().all(valid), "a node's bus or weight")?;
        require(bounds.len() == network.limits(), "the shape of the bounds")?;
        let by_node: Vec<_> =
            weights.iter().map(|&(node, bus, weight)| (node, network.slot(bus), weight)).collect();
        let by_slot: Vec<_> =
            by_node.iter().map(|&(node, slot, weight)| (slot, node, weight)).collect();
        let from_slots = SparseRows::from_triplets(count, &by_node);
        let to_slots = SparseRows::from_triplets(network.slots(), &by_slot);
        let weights = SparseRows::from_triplets(count, weights);
        let mut at_bus = vec![None; network.buses()];
        let mut island = Vec::with_capacity(count);
        for node in 0..count {
            let buses = weights.row(node);
            let home = buses.first().map(|entry| network.island()[entry.0]);
            require(
                home.is_some() && buses.iter().all(|entry| Some(network.island()[entry.0]) == home),
                "a node must lie in one island",
            )?;
            island.extend(home);
            if let [(bus, _)] = *buses {
                at_bus[bus].get_or_insert(node);
            }
        }
        Ok(Self { network, bounds, weights, from_slots, to_slots, island, at_bus })
    }

    /// The number of nodes.
    pub fn count(&self) -> usize {
        self.island.len()
    }

    /// Whether each bus is a node, and there are no others.
    pub(super) fn are_the_buses(&self) -> bool {
        self.count() == self.network.buses() && !self.at_bus.contains(&None)
    }

    /// Whether two limits are one, or branches between the same two buses.
    pub(super) fn are_parallel(&self, first: usize, second: usize) -> bool {
        let ends = |limit: usize| {
            (self.network.branches().get(limit))
                .map(|branch| (branch.from.min(branch.to), branch.from.max(branch.to)))
        };
        first == second || (ends(first).is_some() && ends(first) == ends(second))
    }

    /// The number of rows of `prices`, hours by nodes, in which NaN is a missing price.
    pub(super) fn hours(&self, prices: &[f64]) -> Result<usize> {
        require(prices.len().is_multiple_of(self.count()), "the shape of the prices")?;
        Ok(prices.len() / self.count())
    }

    /// Splits rows of prices into batches of consecutive hours that miss the same nodes.
    pub(super) fn batches<'p>(
        &self,
        mut prices: &'p [f64],
    ) -> impl Iterator<Item = &'p [f64]> + use<'p> {
        let count = self.count();
        std::iter::from_fn(move || {
            let first = prices.get(..count)?;
            let is_whole = |row: &[f64]| {
                vectorised(
                    #[inline(always)]
                    || sum(row).is_finite(),
                )
            };
            let whole = is_whole(first);
            let alike = |row: &&[f64]| match whole {
                true => is_whole(row),
                false => {
                    row.iter().zip(first).all(|(left, right)| left.is_finite() == right.is_finite())
                }
            };
            let hours = 1 + prices.chunks(count).take(LANES).skip(1).take_while(alike).count();
            prices.split_off(..hours * count)
        })
    }
}

/// Which nodes have a price.
#[derive(Clone, Debug)]
pub(super) struct Coverage {
    pub present: Vec<bool>,
    /// One over the number of priced nodes, in each island whose prices are centred.
    pub centring: Vec<f64>,
    /// Prices, less one for the level of each island.
    pub freedom: usize,
    /// Whether every bus has a price of its own.
    pub is_complete: bool,
}

impl Coverage {
    pub fn new(nodes: &Nodes, present: Vec<bool>) -> Self {
        let mut counts = vec![0usize; nodes.network.slacks().len()];
        nodes
            .island
            .iter()
            .zip(&present)
            .for_each(|(&island, &present)| counts[island] += usize::from(present));
        Self {
            centring: counts.iter().map(|&count| 1.0 / count.max(1) as f64).collect(),
            freedom: counts.iter().map(|count| count.saturating_sub(1)).sum(),
            is_complete: nodes.at_bus.iter().all(|node| node.is_some_and(|node| present[node])),
            present,
        }
    }

    pub fn of(nodes: &Nodes, prices: &[f64]) -> Self {
        Self::new(nodes, prices[..nodes.count()].iter().map(|price| price.is_finite()).collect())
    }

    /// More limits than this could fit any prices at all, unless there are very few.
    pub fn most_limits(&self) -> usize {
        (self.freedom * 7 / 10).max(self.freedom.min(6))
    }

    /// Whether each bus that a limit's branches end at has a price of its own.
    pub fn prices_ends(&self, nodes: &Nodes, limit: usize) -> bool {
        let is_priced = |bus: usize| nodes.at_bus[bus].is_some_and(|node| self.present[node]);
        let branches = nodes.network.weights(limit).map(|term| nodes.network.branches()[term.0]);
        self.is_complete || { branches }
            .all(|branch| is_priced(branch.from) && is_priced(branch.to))
    }

    pub fn matches(&self, prices: &[f64]) -> bool {
        self.present
            .iter()
            .zip(prices)
            .fold(true, |same, (&present, price)| same & (present == price.is_finite()))
    }

    /// Zeroes the missing nodes and takes each island's mean from the others.
    pub fn centre<const L: usize>(&self, nodes: &Nodes, by_node: &mut [[f64; L]]) {
        vectorised(
            #[inline(always)]
            || {
                let mut means = vec![[0.0; L]; self.centring.len()];
                let mut start = 0;
                // Nodes of one island mostly stand together, so their sum stays in a register.
                for run in nodes.island.chunk_by(|left, right| left == right) {
                    let mut sum = [0.0; L];
                    for (entry, _) in by_node[start..]
                        .iter()
                        .zip(&self.present[start..start + run.len()])
                        .filter(|(_, present)| **present)
                    {
                        add_scaled(&mut sum, 1.0, entry);
                    }
                    add_scaled(&mut means[run[0]], self.centring[run[0]], &sum);
                    start += run.len();
                }
                for ((entry, &island), &present) in
                    by_node.iter_mut().zip(&nodes.island).zip(&self.present)
                {
                    if present {
                        add_scaled(entry, -1.0, &means[island]);
                    } else {
                        *entry = [0.0; L];
                    }
                }
            },
        );
    }
}
