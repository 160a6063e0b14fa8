//! Products with the shift factors, `L` vectors at a time.

use super::Network;
use crate::linalg::{Vectors, add_scaled, vectorised};

/// One thread's workspace for solves on a network.
pub(crate) struct Solver<'a, const L: usize> {
    network: &'a Network,
    angle: Vectors<L>,
}

impl<'a, const L: usize> Solver<'a, L> {
    pub fn new(network: &'a Network) -> Self {
        Self { network, angle: Vectors::<L>::zeros(network.laplacian.slots()) }
    }

    /// `flow = H injection`, without the flow that phase shifters drive.
    pub fn flows(&mut self, injection: &[[f64; L]], flow: &mut [[f64; L]]) {
        let (network, angle) = (self.network, &mut *self.angle);
        angle.fill([0.0; L]);
        vectorised(
            #[inline(always)]
            || {
                for (&slot, injection) in network.slot.iter().zip(injection) {
                    add_scaled(&mut angle[slot as usize], 1.0, injection);
                }
            },
        );
        network.laplacian.solve(angle);
        self.all_flows(flow);
        for tie in &network.ties {
            let mut sum = [0.0; L];
            tie.per_injection
                .iter()
                .for_each(|&(bus, share)| add_scaled(&mut sum, share, &injection[bus]));
            tie.per_flow
                .iter()
                .for_each(|&(branch, share)| add_scaled(&mut sum, share, &flow[branch]));
            flow[tie.branch] = sum;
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
        let Self { network, .. } = *self;
        self.solve_rows(
            branches.iter().enumerate().map(|(lane, &branch)| (branch, Self::in_lane(lane, 1.0))),
        );
        // Short runs of buses keep the gathered angles in the first-level cache for all rows.
        const RUN: usize = 128;
        for (run, slots) in network.slot.chunks(RUN).enumerate() {
            for (lane, row) in rows.chunks_mut(network.buses()).take(L).enumerate() {
                for (entry, &slot) in row[run * RUN..].iter_mut().zip(slots) {
                    *entry = self.angle[slot as usize][lane];
                }
            }
        }
        for (row, &branch) in rows.chunks_mut(network.buses()).zip(branches) {
            for &(bus, share) in network.tie(branch).map_or(&[][..], |tie| &tie.per_injection) {
                row[bus] += share;
            }
        }
    }

    /// The first half of [`Solver::flows`], for injections given by slot, in a network without
    /// ties. [`Solver::flow`] then gives any one flow.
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
        let angle = &*self.angle;
        vectorised(
            #[inline(always)]
            || {
                for (flow, link) in flow.iter_mut().zip(&self.network.links) {
                    let (from, to) = (angle[link.from_slot as usize], angle[link.to_slot as usize]);
                    for lane in 0..L {
                        flow[lane] = link.susceptance * (from[lane] - to[lane]);
                    }
                }
            },
        );
    }

    #[inline(always)]
    pub fn flow(&self, branch: usize, lane: usize) -> f64 {
        let link = self.network.links[branch];
        link.susceptance
            * (self.angle[link.from_slot as usize][lane] - self.angle[link.to_slot as usize][lane])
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
