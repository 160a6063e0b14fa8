//! Products with `W H'`, which takes shadow prices to minus the congestion at the nodes. `H` has
//! the shift factors of the limits, and `W` each node's weights on the buses.

use super::observations::{Coverage, Nodes};
use crate::linalg::{Vectors, add_scaled, vectorised};
use crate::network::Solver;

pub(super) struct Projector<'a, const L: usize> {
    pub nodes: &'a Nodes<'a>,
    solver: Solver<'a, L>,
    /// Values by bus and by limit. Only a network with ties needs them spelled out.
    spelled_out: Option<(Vectors<L>, Vectors<L>)>,
}

impl<'a, const L: usize> Projector<'a, L> {
    pub fn new(nodes: &'a Nodes<'a>) -> Self {
        let network = nodes.network;
        let spelled_out = network
            .has_ties()
            .then(|| (Vectors::zeros(network.buses()), Vectors::zeros(network.limits())));
        Self { nodes, solver: Solver::new(network), spelled_out }
    }

    /// Prepares [`Projector::along`] for a centred vector.
    pub fn load(&mut self, by_node: &[[f64; L]]) {
        let nodes = self.nodes;
        let Some((by_bus, by_limit)) = &mut self.spelled_out else {
            return self.solver.solve_slots(
                #[inline(always)]
                |slot| nodes.to_slots.times(slot, by_node),
            );
        };
        by_bus.fill([0.0; L]);
        for (node, value) in by_node.iter().enumerate() {
            nodes
                .weights
                .row(node)
                .iter()
                .for_each(|&(bus, weight)| add_scaled(&mut by_bus[bus], weight, value));
        }
        self.solver.flows(by_bus, by_limit);
    }

    /// How well a limit lines up with the vector last loaded: its entry of `H W' by_node`.
    #[inline(always)]
    pub fn along(&self, limit: usize, lane: usize) -> f64 {
        match &self.spelled_out {
            Some((_, by_limit)) => by_limit[limit][lane],
            None => self.solver.flow(limit, lane),
        }
    }

    /// `by_limit = H W' by_node`.
    pub fn correlate(&mut self, by_node: &[[f64; L]], by_limit: &mut [[f64; L]]) {
        self.load(by_node);
        match &self.spelled_out {
            Some((_, known)) => by_limit.copy_from_slice(known),
            None => self.solver.all_flows(by_limit),
        }
    }

    /// `by_node = W H' shadow_price`, centred.
    pub fn predict(
        &mut self,
        coverage: &Coverage,
        shadow_price: impl Iterator<Item = (usize, [f64; L])> + Clone,
        by_node: &mut [[f64; L]],
    ) {
        let (weights, values): (_, &[[f64; L]]) = match &mut self.spelled_out {
            Some((by_bus, _)) => {
                self.solver.sum_rows(shadow_price, by_bus);
                (&self.nodes.weights, by_bus)
            }
            None => {
                self.solver.solve_rows(shadow_price);
                (&self.nodes.from_slots, self.solver.angles())
            }
        };
        vectorised(
            #[inline(always)]
            || {
                for (node, entry) in by_node.iter_mut().enumerate() {
                    *entry = weights.times(node, values);
                }
            },
        );
        coverage.centre(self.nodes, by_node);
    }

    /// After [`Projector::predict`], minus the congestion at a bus.
    pub fn relief(&self, bus: usize) -> [f64; L] {
        match &self.spelled_out {
            Some((by_bus, _)) => by_bus[bus],
            None => self.solver.angles()[self.nodes.network.slot(bus)],
        }
    }
}
