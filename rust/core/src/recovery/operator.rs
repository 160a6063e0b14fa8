//! On a small network, the least-norm fit as one dense matrix for each set of free branches.
//!
//! A sparse solve has too little to do there to make up for its indexing, and the hours of a year
//! share a few dozen such sets.

use std::array::from_fn;
use std::collections::HashMap;

use rayon::prelude::*;

use super::observations::Nodes;
use crate::linalg::{LANES, Laplacian, add_scaled, vectorised};
use crate::network::{Network, topology};

/// Nodes times branches up to which a matrix stays in the second-level cache.
const MOST_ENTRIES: usize = 1 << 15;
/// Branches whose sums stay in registers together.
const PANEL: usize = 32;
const REFINEMENTS: usize = 6;
/// For prices of about 1, a correction this small leaves only rounding error.
const SETTLED: f64 = 1e-10;

/// Aligned, so that no load straddles two cache lines.
#[derive(Clone, Copy)]
#[repr(align(64))]
struct PanelRow([f64; PANEL]);

/// Takes an hour's prices to its shadow prices.
pub(super) struct Operator {
    /// By panel of branches, a row for each node.
    panels: Vec<Vec<PanelRow>>,
    /// By node, the node at the slack of its island.
    reference: Vec<usize>,
}

impl Operator {
    /// Whether a network is small enough, and each of its buses is a node.
    pub fn suits(nodes: &Nodes) -> bool {
        nodes.count() * nodes.network.branches().len() <= MOST_ENTRIES
            && nodes.count() == nodes.network.buses()
            && !nodes.at_bus.contains(&None)
    }

    /// One for each set of free branches that has enough hours to repay it.
    pub fn for_frequent<'a>(
        nodes: &Nodes,
        stretches: impl Iterator<Item = (&'a [bool], usize)>,
    ) -> HashMap<&'a [bool], Self> {
        let mut hours: HashMap<&[bool], usize> = HashMap::new();
        stretches.for_each(|(free, count)| *hours.entry(free).or_default() += count);
        (hours.into_par_iter().filter(|&(_, hours)| LANES * 2 * hours >= nodes.count()))
            .filter_map(|(free, _)| Some((free, Self::new(nodes, free)?)))
            .collect()
    }

    fn new(nodes: &Nodes, free: &[bool]) -> Option<Self> {
        let network = nodes.network;
        let laplacian = squared_laplacian(network, free)?;
        let at_bus: Vec<usize> = nodes.at_bus.iter().copied().collect::<Option<_>>()?;
        let mut panels =
            vec![vec![PanelRow([0.0; PANEL]); nodes.count()]; free.len().div_ceil(PANEL)];
        for first in (0..network.buses()).step_by(LANES) {
            let unit = |bus: usize| from_fn(|lane| f64::from(bus == first + lane));
            let values: Vec<[f64; LANES]> = least_norm_flows(network, &laplacian, free, unit)?;
            for (branch, values) in values.iter().enumerate() {
                for (&node, &value) in at_bus[first..].iter().zip(values) {
                    panels[branch / PANEL][node].0[branch % PANEL] = value;
                }
            }
        }
        let reference = nodes.island.iter().map(|&island| at_bus[network.slacks()[island]]);
        Some(Self { panels, reference: reference.collect() })
    }

    /// Fills a row of `out` for each row of `prices`.
    pub fn apply(&self, prices: &[f64], out: &mut [f64]) {
        let count = self.reference.len();
        let branches = out.len() / (prices.len() / count);
        let mut congestion = vec![0.0; count];
        vectorised(
            #[inline(always)]
            || {
                for (prices, out) in prices.chunks(count).zip(out.chunks_mut(branches)) {
                    // Taking out the level first keeps its rounding error out of the sums.
                    for ((entry, price), &node) in
                        congestion.iter_mut().zip(prices).zip(&self.reference)
                    {
                        *entry = prices[node] - price;
                    }
                    for (panel, out) in self.panels.iter().zip(out.chunks_mut(PANEL)) {
                        let mut sums = [0.0; PANEL];
                        for (row, &congestion) in panel.iter().zip(&congestion) {
                            add_scaled(&mut sums, congestion, &row.0);
                        }
                        let kept = sums;
                        out.copy_from_slice(&kept[..out.len()]);
                    }
                }
            },
        );
    }
}

/// `A' D^2 A` over the free branches, where that exists and can be factorised.
fn squared_laplacian(network: &Network, free: &[bool]) -> Option<Laplacian> {
    if network.has_ties() {
        return None;
    }
    let branches =
        network.branches().iter().zip(free).filter(|(branch, free)| **free && branch.in_service());
    let edges: Vec<_> =
        branches.map(|(branch, _)| (branch.from, branch.to, branch.susceptance.powi(2))).collect();
    let buses: Vec<usize> = (0..network.buses()).collect();
    let (part, leaders) = topology::components(&buses, edges.iter().map(|edge| (edge.0, edge.1)));
    let grounded: Vec<bool> = buses.iter().map(|&bus| leaders[part[bus]] == bus).collect();
    Laplacian::new(&grounded, &edges).ok()
}

/// `D A (A' D^2 A)^-1 B p` over the free branches, for prices by bus that are equal across each
/// held one. It is refined to the last digits, and `None` if it does not get there.
fn least_norm_flows<const L: usize>(
    network: &Network,
    laplacian: &Laplacian,
    free: &[bool],
    price: impl Fn(usize) -> [f64; L],
) -> Option<Vec<[f64; L]>> {
    let live = || network.branches().iter().enumerate().filter(|(index, _)| free[*index]);
    let mut values = vec![[0.0; L]; free.len()];
    let mut potential = vec![[0.0; L]; laplacian.slots()];
    for _ in 0..REFINEMENTS {
        potential.fill([0.0; L]);
        for (index, branch) in live() {
            let (from, to) = (price(branch.from), price(branch.to));
            let left: [f64; L] = from_fn(|lane| from[lane] - to[lane] - values[index][lane]);
            add_scaled(&mut potential[laplacian.slot(branch.from)], branch.susceptance, &left);
            add_scaled(&mut potential[laplacian.slot(branch.to)], -branch.susceptance, &left);
        }
        laplacian.solve(&mut potential);
        let mut is_settled = true;
        for (index, branch) in live() {
            let [from, to] = [branch.from, branch.to].map(|bus| potential[laplacian.slot(bus)]);
            let step: [f64; L] = from_fn(|lane| branch.susceptance * (from[lane] - to[lane]));
            is_settled &= step.iter().fold(true, |small, step| small & (step.abs() <= SETTLED));
            add_scaled(&mut values[index], 1.0, &step);
        }
        if is_settled {
            return Some(values);
        }
    }
    None
}
