//! The shadow prices of least norm that make given prices.
//!
//! They are `mu = D A u` on the free branches `F`. With every bus priced (`N = 1`),
//!
//! ```text
//! B v - A_F' D_F^2 A_F u = 0
//! ```
//!
//! Otherwise (`N = 2`) the missing prices `v` and a multiplier `s` for each zone are unknown too,
//! with `B u + W' s = 0` at the buses without a price, and `W v` equal to the zones' prices.

use super::batch::{Batch, Shape};
use super::{Graph, REGULARISATION, refine};
use crate::linalg::{LaneFactors, Mask, Wide};

pub(super) struct LeastNorm<const N: usize> {
    factorised: Shape,
    factors: LaneFactors<N>,
    /// By place: `v`, or a zone's `s`.
    values: Vec<Wide>,
    step: Vec<[Wide; N]>,
}

impl<const N: usize> LeastNorm<N> {
    pub fn new() -> Self {
        Self {
            factorised: Shape::default(),
            factors: LaneFactors::new(),
            values: Vec::new(),
            step: Vec::new(),
        }
    }

    fn factorise(&mut self, graph: &Graph, shape: &Shape) {
        let (factors, priced) = (&mut self.factors, &shape.priced);
        factors.clear(&graph.fill);
        let mut joined = vec![0; graph.fill.entries()];
        for (edge, &free) in graph.edges.iter().zip(&shape.free) {
            let block = &mut factors.lower[edge.entry];
            block[0][0] += Wide::ones(free) * edge.susceptance.powi(2);
            joined[edge.entry] |= free;
            if N == 2 {
                let unpriced = !(priced[edge.from] & priced[edge.to]);
                block[0][0] +=
                    Wide::ones(unpriced & !free) * (REGULARISATION * edge.susceptance.powi(2));
                edge.assemble(&graph.fill, factors, unpriced);
                joined[edge.entry] |= unpriced;
            }
        }
        let roots = graph.fill.reduce_to_forest(&mut joined);
        let mut free: Vec<_> =
            roots.iter().zip(priced).map(|(root, priced)| [!root, !priced]).collect();
        for zone in graph.zones.iter().filter(|_| N == 2) {
            let squares: f64 = zone.members.iter().map(|member| member.2 * member.2).sum();
            zone.assemble(factors, -REGULARISATION * squares);
            free[zone.place] = [0, priced[zone.place]];
        }
        factors.factorise(&graph.fill, &free, &[]);
    }

    /// Fills `shadow_price` with `D A u` for every edge, and returns the lanes solved.
    pub fn solve(
        &mut self,
        graph: &Graph,
        batch: &Batch,
        fitted: &[Wide],
        shadow_price: &mut [Wide],
    ) -> Mask {
        let shape = &batch.shape;
        if self.factorised.update(shape) {
            self.factorise(graph, shape);
        }
        let Self { factors, values, step, .. } = self;
        if N == 2 {
            values.clear();
            values.extend(fitted);
            graph.zones.iter().for_each(|zone| values[zone.place] = Wide::ZERO);
        }
        shadow_price.fill(Wide::ZERO);
        refine(
            #[inline(always)]
            || {
                step.clear();
                step.resize(fitted.len(), [Wide::ZERO; N]);
                let price = if N == 2 { &values[..] } else { fitted };
                for ((edge, &free), &found) in
                    graph.edges.iter().zip(&shape.free).zip(&*shadow_price)
                {
                    let left = price[edge.from] - price[edge.to] - found * Wide::ones(free);
                    step[edge.potentials[0]][0] -= left * edge.susceptance;
                    step[edge.potentials[1]][0] += left * edge.susceptance;
                    if N == 2 {
                        step[edge.from][N - 1] -= found;
                        step[edge.to][N - 1] += found;
                    }
                }
                for zone in graph.zones.iter().filter(|_| N == 2) {
                    step[zone.place][N - 1] = fitted[zone.place];
                    for &(bus, _, weight) in &zone.members {
                        step[zone.place][N - 1] -= values[bus] * weight;
                        step[bus][N - 1] -= values[zone.place] * weight;
                    }
                }
                factors.solve(&graph.fill, step);
                for (value, step) in values.iter_mut().zip(step.iter()) {
                    *value += step[N - 1];
                }
                let [mut change, mut size] = [Wide::ZERO; 2];
                for ((edge, &free), found) in
                    graph.edges.iter().zip(&shape.free).zip(&mut *shadow_price)
                {
                    let more = (step[edge.potentials[0]][0] - step[edge.potentials[1]][0])
                        * edge.susceptance;
                    *found += more;
                    change += more * more * Wide::ones(free);
                    size += *found * *found * Wide::ones(free);
                }
                // Shadow prices of zero are found only to the rounding error of the prices.
                for &relief in batch.relief.iter().filter(|_| N == 2) {
                    size += relief * relief * 1e-6;
                }
                (change, size)
            },
        )
    }
}
