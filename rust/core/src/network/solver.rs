//! Products with the shift factors, `L` vectors at a time.

use super::Network;
use crate::linalg::{Vectors, add_scaled, vectorised};

/// One thread's workspace for solves on a network.
pub(crate) struct Solver<'a, const L: usize> {
    network: &'a Network,
    angle: Vectors<L>,
    tie_flows: Vec<[f64; L]>,
}

impl<'a, const L: usize> Solver<'a, L> {
    pub fn new(network: &'a Network) -> Self {
        let angle = Vectors::<L>::zeros(network.laplacian.slots());
        Self { network, angle, tie_flows: vec![[0.0; L]; network.ties.len()] }
    }

    /// `flow = H injection`, without the flow that phase shifters drive.
    pub fn flows(&mut self, injection: &[[f64; L]], flow: &mut [[f64; L]]) {
        self.inject(injection);
        self.all_flows(flow);
    }

    /// Solves for injections by bus. [`Solver::flow`] then gives any one flow.
    pub fn inject(&mut self, injection: &[[f64; L]]) {
        let (network, angle) = (self.network, &mut *self.angle);
        let by_slot = network.slot.iter().map(|&slot| slot as usize).zip(injection);
        if network.has_ties() {
            angle.fill([0.0; L]);
            by_slot.for_each(|(slot, injection)| add_scaled(&mut angle[slot], 1.0, injection));
        } else {
            vectorised(
                #[inline(always)]
                || {
                    for (slot, injection) in by_slot {
                        angle[slot] = *injection;
                    }
                },
            );
        }
        network.laplacian.solve(angle);
        for (tie, flow) in network.ties.iter().zip(&mut self.tie_flows) {
            *flow = [0.0; L];
            for &(bus, share) in &tie.per_injection {
                add_scaled(flow, share, &injection[bus]);
            }
            for &(branch, share) in &tie.per_flow {
                add_scaled(flow, share, &network.links[branch].flow(angle));
            }
        }
    }

    /// `by_bus = H' weight`, for the weights that are not zero, as `(branch, weight by lane)`.
    pub fn sum_rows(
        &mut self,
        weights: impl Iterator<Item = (usize, [f64; L])> + Clone,
        by_bus: &mut [[f64; L]],
    ) {
        self.solve_rows(weights.clone());
        for (entry, &slot) in by_bus.iter_mut().zip(&self.network.slot) {
            *entry = self.angle[slot as usize];
        }
        if self.network.has_ties() {
            for (tie, weight) in
                weights.filter_map(|(branch, weight)| Some((self.network.tie(branch)?, weight)))
            {
                tie.per_injection
                    .iter()
                    .for_each(|&(bus, share)| add_scaled(&mut by_bus[bus], share, &weight));
            }
        }
    }

    /// Writes the rows of `H` for up to `L` branches, one after the other, into `rows`.
    pub fn rows(&mut self, branches: &[usize], rows: &mut [f64]) {
        let weights = branches.iter().enumerate().map(|(lane, &branch)| (lane, branch, 1.0));
        self.weighted_rows(weights, rows);
    }

    /// Writes up to `L` sums of rows of `H`, given as `(sum, branch, weight)`, into `rows`.
    pub fn weighted_rows(
        &mut self,
        weights: impl Iterator<Item = (usize, usize, f64)> + Clone,
        rows: &mut [f64],
    ) {
        let Self { network, .. } = *self;
        self.solve_rows(
            weights.clone().map(|(lane, branch, weight)| (branch, Self::in_lane(lane, weight))),
        );
        let angle = &*self.angle;
        // Short runs of buses keep the gathered angles in the first-level cache for all rows.
        const RUN: usize = 128;
        for (run, slots) in network.slot.chunks(RUN).enumerate() {
            for (lane, row) in rows.chunks_mut(network.buses()).take(L).enumerate() {
                for (entry, &slot) in row[run * RUN..].iter_mut().zip(slots) {
                    *entry = angle[slot as usize][lane];
                }
            }
        }
        for (lane, branch, weight) in weights {
            for &(bus, share) in network.tie(branch).map_or(&[][..], |tie| &tie.per_injection) {
                rows[lane * network.buses() + bus] += weight * share;
            }
        }
    }

    /// [`Solver::inject`] for injections given by slot, in a network without ties.
    pub fn solve_slots(&mut self, injection: impl Fn(usize) -> [f64; L]) {
        let angle = &mut *self.angle;
        vectorised(
            #[inline(always)]
            || {
                for (slot, angle) in angle.iter_mut().enumerate() {
                    *angle = injection(slot);
                }
            },
        );
        self.network.laplacian.solve(angle);
    }

    pub fn all_flows(&self, flow: &mut [[f64; L]]) {
        self.for_each_flow(
            #[inline(always)]
            |branch, value| flow[branch] = value,
        );
    }

    /// Visits each branch with its flow.
    #[inline(always)]
    pub fn for_each_flow(&self, mut visit: impl FnMut(usize, [f64; L])) {
        let angle = &*self.angle;
        vectorised(
            #[inline(always)]
            || {
                let (links, mut first) = (&self.network.links, 0);
                for at in 0..=self.tie_flows.len() {
                    let tie = self.network.ties.get(at).map_or(links.len(), |tie| tie.branch);
                    for (branch, link) in (first..tie).zip(&links[first..tie]) {
                        visit(branch, link.flow(angle));
                    }
                    if let Some(&flow) = self.tie_flows.get(at) {
                        visit(tie, flow);
                    }
                    first = tie + 1;
                }
            },
        );
    }

    #[inline(always)]
    pub fn flow(&self, branch: usize, lane: usize) -> f64 {
        let (ties, link) = (&self.network.ties, self.network.links[branch]);
        match ties.binary_search_by_key(&branch, |tie| tie.branch) {
            Ok(at) => self.tie_flows[at][lane],
            Err(_) => {
                let angle = |slot: u32| self.angle[slot as usize][lane];
                link.susceptance * (angle(link.from_slot) - angle(link.to_slot))
            }
        }
    }

    /// The result of the last solve, by slot.
    pub fn angles(&self) -> &[[f64; L]] {
        &self.angle
    }

    /// A vector with one lane set.
    pub fn in_lane(lane: usize, value: f64) -> [f64; L] {
        std::array::from_fn(|index| if index == lane { value } else { 0.0 })
    }

    /// [`Solver::sum_rows`] by slot, without the part that ties take from buses directly.
    pub fn solve_rows(&mut self, weights: impl Iterator<Item = (usize, [f64; L])>) {
        let (network, angle) = (self.network, &mut *self.angle);
        angle.fill([0.0; L]);
        let mut inject = |branch: usize, share: f64, weight: &[f64; L]| {
            let link = network.links[branch];
            if link.from_slot != link.to_slot {
                add_scaled(&mut angle[link.from_slot as usize], share * link.susceptance, weight);
                add_scaled(&mut angle[link.to_slot as usize], -share * link.susceptance, weight);
            }
        };
        for (branch, weight) in weights {
            match network.tie(branch) {
                Some(tie) => {
                    tie.per_flow.iter().for_each(|&(other, share)| inject(other, share, &weight))
                }
                None => inject(branch, 1.0, &weight),
            }
        }
        network.laplacian.solve(angle);
    }
}
