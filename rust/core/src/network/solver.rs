//! Products with the shift factors, `L` vectors at a time.

use super::Network;
use crate::linalg::{Vectors, add_scaled, deinterleave, vectorised};

/// One thread's workspace for solves on a network.
pub(crate) struct Solver<'a, const L: usize> {
    network: &'a Network,
    angle: Vectors<L>,
    derived: Vec<[f64; L]>,
}

impl<'a, const L: usize> Solver<'a, L> {
    pub fn new(network: &'a Network) -> Self {
        let angle = Vectors::<L>::zeros(network.laplacian.slots());
        Self { network, angle, derived: vec![[0.0; L]; network.derived.len()] }
    }

    /// `flow = H injection`, without the flow that phase shifters drive.
    pub fn flows(&mut self, injection: &[[f64; L]], flow: &mut [[f64; L]]) {
        self.inject(injection);
        self.all_flows(flow);
    }

    /// Solves for injections by bus. [`Solver::flow`] then gives any one flow.
    pub fn inject(&mut self, injection: &[[f64; L]]) {
        self.inject_by(
            #[inline(always)]
            |bus| injection[bus],
        );
    }

    /// [`Solver::inject`] for injections that are worked out bus by bus.
    pub fn inject_by(&mut self, injection: impl Fn(usize) -> [f64; L]) {
        let (network, angle) = (self.network, &mut *self.angle);
        let by_slot = network.slot.iter().map(|&slot| slot as usize).enumerate();
        if network.has_ties() {
            angle.fill([0.0; L]);
            by_slot.for_each(|(bus, slot)| add_scaled(&mut angle[slot], 1.0, &injection(bus)));
        } else {
            vectorised(
                #[inline(always)]
                || {
                    for (bus, slot) in by_slot {
                        angle[slot] = injection(bus);
                    }
                },
            );
        }
        network.laplacian.solve(angle);
        self.derive_flows(injection);
    }

    fn derive_flows(&mut self, injection: impl Fn(usize) -> [f64; L]) {
        for (terms, flow) in self.network.derived.iter().zip(&mut self.derived) {
            *flow = [0.0; L];
            for &(bus, share) in &terms.per_injection {
                add_scaled(flow, share, &injection(bus));
            }
            for &(branch, share) in &terms.per_flow {
                add_scaled(flow, share, &self.network.edges[branch].flow(&self.angle));
            }
        }
    }

    /// `by_bus = H' weight`, for the weights that are not zero, as `(limit, weight by lane)`.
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
                weights.filter_map(|(limit, weight)| Some((self.network.derived(limit)?, weight)))
            {
                tie.per_injection
                    .iter()
                    .for_each(|&(bus, share)| add_scaled(&mut by_bus[bus], share, &weight));
            }
        }
    }

    /// Writes the rows of `H` for up to `L` limits, one after the other, into `rows`.
    pub fn rows(&mut self, limits: &[usize], rows: &mut [f64]) {
        let weights = limits.iter().enumerate().map(|(lane, &limit)| (lane, limit, 1.0));
        self.weighted_rows(weights, rows);
    }

    /// Writes up to `L` sums of rows of `H`, given as `(sum, limit, weight)`, into `rows`.
    pub fn weighted_rows(
        &mut self,
        weights: impl Iterator<Item = (usize, usize, f64)> + Clone,
        rows: &mut [f64],
    ) {
        let Self { network, .. } = *self;
        let mut injections = Vec::new();
        let in_lanes =
            weights.clone().map(|(lane, limit, weight)| (limit, Self::in_lane(lane, weight)));
        Self::for_each_injection(network, in_lanes, |slot, share, weight| {
            injections.push((slot, weight.map(|weight| share * weight)));
        });
        network.laplacian.solve_sparse(&injections, &mut self.angle);
        let angle = &*self.angle;
        deinterleave(
            &network.slot,
            #[inline(always)]
            |&slot| &angle[slot as usize],
            rows,
        );
        for (lane, limit, weight) in weights {
            for &(bus, share) in network.derived(limit).map_or(&[][..], |tie| &tie.per_injection) {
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
        self.derive_flows(|_| [0.0; L]);
    }

    pub fn all_flows(&self, flow: &mut [[f64; L]]) {
        self.for_each_flow(
            #[inline(always)]
            |limit, value| flow[limit] = value,
        );
    }

    /// Visits each limit with its flow.
    #[inline(always)]
    pub fn for_each_flow(&self, mut visit: impl FnMut(usize, [f64; L])) {
        let angle = &*self.angle;
        vectorised(
            #[inline(always)]
            || {
                let (edges, mut first) = (&self.network.edges, 0);
                for at in 0..=self.derived.len() {
                    let next = self.network.derived.get(at).map_or(edges.len(), |flow| flow.limit);
                    for (branch, edge) in (first..next).zip(edges.get(first..next).unwrap_or(&[])) {
                        visit(branch, edge.flow(angle));
                    }
                    if let Some(&flow) = self.derived.get(at) {
                        visit(next, flow);
                    }
                    first = next + 1;
                }
            },
        );
    }

    #[inline(always)]
    pub fn flow(&self, limit: usize, lane: usize) -> f64 {
        self.flows_of(limit)[lane]
    }

    /// One limit's flow in each lane.
    #[inline(always)]
    pub fn flows_of(&self, limit: usize) -> [f64; L] {
        match self.network.derived.binary_search_by_key(&limit, |flow| flow.limit) {
            Ok(at) => self.derived[at],
            Err(_) => self.network.edges[limit].flow(&self.angle),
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
        Self::for_each_injection(network, weights, |slot, share, weight| {
            add_scaled(&mut angle[slot], share, weight)
        });
        network.laplacian.solve(angle);
    }

    /// Visits the terms of `A' D weights`, as a slot, a share and the weights that it is of.
    fn for_each_injection(
        network: &Network,
        weights: impl Iterator<Item = (usize, [f64; L])>,
        mut visit: impl FnMut(usize, f64, &[f64; L]),
    ) {
        let mut inject = |branch: usize, share: f64, weight: &[f64; L]| {
            let edge = network.edges[branch];
            if edge.from_slot != edge.to_slot {
                visit(edge.from_slot as usize, share * edge.susceptance, weight);
                visit(edge.to_slot as usize, -share * edge.susceptance, weight);
            }
        };
        for (limit, weight) in weights {
            match network.derived(limit) {
                Some(tie) => {
                    tie.per_flow.iter().for_each(|&(other, share)| inject(other, share, &weight))
                }
                None => inject(limit, 1.0, &weight),
            }
        }
    }
}
