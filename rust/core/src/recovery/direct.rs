//! Shadow prices of least norm as `D A (A' D^2 A)^-1 B p`, over the branches that are free.
//!
//! It holds when every bus has a price, and each branch that is held has one price at both ends.

use std::array::from_fn;
use std::collections::HashMap;
use std::rc::Rc;

use super::observations::Nodes;
use crate::linalg::{LANES, Laplacian, add_scaled};
use crate::network::{Network, topology};

type Lanes = [f64; LANES];

/// Buses' worth of factorisations that a thread keeps.
const CACHED_BUSES: usize = 1 << 16;

const REFINEMENTS: usize = 6;
/// For prices of about 1, a correction this small leaves only rounding error.
const SETTLED: f64 = 1e-10;

/// `A' D^2 A` over the free branches, where that exists and can be factorised.
pub(super) fn squared_laplacian(network: &Network, free: &[bool]) -> Option<Laplacian> {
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

/// The formula for prices by bus, refined to the last digits; `None` if it does not get there.
pub(super) fn least_norm_flows<const L: usize>(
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

pub(super) struct Direct<'a> {
    nodes: &'a Nodes<'a>,
    known: HashMap<Vec<u8>, Option<Rc<Laplacian>>>,
    /// By hour of the batch; empty if every branch is free.
    by_lane: Vec<Rc<Laplacian>>,
}

impl<'a> Direct<'a> {
    pub fn new(nodes: &'a Nodes<'a>) -> Self {
        Self { nodes, known: HashMap::new(), by_lane: Vec::new() }
    }

    /// Whether the formula holds for a batch, in which `free` is 1 or 0 by branch.
    pub fn prepare(&mut self, free: &[Lanes], prices: &[Lanes]) -> bool {
        let network = self.nodes.network;
        self.by_lane.clear();
        if !free.as_flattened().contains(&0.0) {
            return true;
        }
        for lane in 0..LANES {
            let price = |bus: usize| self.nodes.at_bus[bus].map(|node| prices[node][lane]);
            let mut held = network
                .branches()
                .iter()
                .zip(free)
                .filter(|(branch, free)| free[lane] == 0.0 && branch.in_service());
            if held.any(|(branch, _)| price(branch.from) != price(branch.to)) {
                return false;
            }
            if self.known.len() * network.buses() > CACHED_BUSES {
                self.known.clear();
            }
            let factorise = |key: &Vec<u8>| {
                squared_laplacian(network, &key.iter().map(|&free| free == 1).collect::<Vec<_>>())
                    .map(Rc::new)
            };
            let key = free.iter().map(|free| free[lane] as u8).collect();
            let Some(laplacian) = self.known.entry(key).or_insert_with_key(factorise) else {
                return false;
            };
            self.by_lane.push(laplacian.clone());
        }
        true
    }

    pub fn solve(
        &self,
        whole: &Laplacian,
        free: &[Lanes],
        prices: &[Lanes],
        shadow_price: &mut [Lanes],
    ) {
        if self.by_lane.is_empty() {
            return self.solve_lanes::<LANES>(whole, 0, free, prices, shadow_price);
        }
        for (lane, laplacian) in self.by_lane.iter().enumerate() {
            self.solve_lanes::<1>(laplacian, lane, free, prices, shadow_price);
        }
    }

    fn solve_lanes<const L: usize>(
        &self,
        laplacian: &Laplacian,
        first: usize,
        free: &[Lanes],
        prices: &[Lanes],
        shadow_price: &mut [Lanes],
    ) {
        let branches = self.nodes.network.branches();
        let across = |index: usize, from: &[f64], to: &[f64]| -> [f64; L] {
            from_fn(|lane| {
                free[index][first + lane] * branches[index].susceptance * (from[lane] - to[lane])
            })
        };
        let price = |bus: usize| &prices[self.nodes.at_bus[bus].unwrap_or_default()][first..];
        let mut potential = vec![[0.0; L]; laplacian.slots()];
        for (index, branch) in branches.iter().enumerate() {
            let flow = across(index, price(branch.from), price(branch.to));
            add_scaled(&mut potential[laplacian.slot(branch.from)], 1.0, &flow);
            add_scaled(&mut potential[laplacian.slot(branch.to)], -1.0, &flow);
        }
        laplacian.solve(&mut potential);
        for (index, branch) in branches.iter().enumerate() {
            let value = across(
                index,
                &potential[laplacian.slot(branch.from)],
                &potential[laplacian.slot(branch.to)],
            );
            shadow_price[index][first..][..L].copy_from_slice(&value);
        }
    }
}
