//! The nearest prices that the free branches can make.
//!
//! With `C` marking the components of the free branches, these are the `v` with `C' B v = 0`.
//! With `P` marking the priced buses and `W` the zones' weights, the nearest to `y` solves
//!
//! ```text
//! C' B v = 0,    B C z + P v + W' r = P y,    W v - r = y_zones
//! ```
//!
//! and has the slack's own price, if there is one. A bus's `z` and `v` are one pivot, so `B` is
//! never squared, and the factor has the pattern of the network's own.

use super::batch::{Batch, Shape};
use super::{Graph, REGULARISATION, refine};
use crate::linalg::{LaneFactors, Mask, Wide, vectorised};

pub(super) struct Nearest {
    /// What the components were found for, and what the factors were.
    split: Shape,
    factorised: Shape,
    forest: Vec<Mask>,
    roots: Vec<Mask>,
    /// The edges that ever join two components, with the lanes in which they do.
    crossing: Vec<(usize, Mask)>,
    factors: LaneFactors<2>,
    /// By place: `z` and `v`, or a zone's `r`.
    solution: Vec<[Wide; 2]>,
    step: Vec<[Wide; 2]>,
}

impl Nearest {
    pub fn new() -> Self {
        Self {
            split: Shape::default(),
            factorised: Shape::default(),
            forest: Vec::new(),
            roots: Vec::new(),
            crossing: Vec::new(),
            factors: LaneFactors::new(),
            solution: Vec::new(),
            step: Vec::new(),
        }
    }

    /// Whether the free branches plainly can make the prices as they are.
    pub fn is_exact(&mut self, graph: &Graph, batch: &Batch) -> bool {
        let Batch { shape, relief, .. } = batch;
        let differs = |edge: usize, lanes: Mask| {
            let (from, to) = (graph.edges[edge].from, graph.edges[edge].to);
            let same = || relief[from].lanes_where(relief[to], |from, to| from == to);
            lanes != 0 && lanes & !(same() & shape.priced[from] & shape.priced[to]) != 0
        };
        let held_differs = vectorised(
            #[inline(always)]
            || {
                for (edge, &free) in shape.free.iter().enumerate() {
                    if differs(edge, !free) {
                        return true;
                    }
                }
                false
            },
        );
        if graph.zones.is_empty() && !held_differs {
            return true;
        }
        if self.split.update(shape) {
            self.find_components(graph, shape);
        }
        graph.zones.is_empty() && !self.crossing.iter().any(|&(edge, lanes)| differs(edge, lanes))
    }

    fn find_components(&mut self, graph: &Graph, shape: &Shape) {
        self.forest = vec![0; graph.fill.entries()];
        for (edge, free) in graph.edges.iter().zip(&shape.free) {
            self.forest[edge.entry] |= free;
        }
        self.roots = graph.fill.reduce_to_forest(&mut self.forest);
        self.step.resize(graph.fill.nodes(), [Wide::ZERO; 2]);
        let labels = self.step.as_flattened_mut();
        self.crossing.clear();
        vectorised(
            #[inline(always)]
            || {
                graph.fill.label(&self.forest, labels);
                for (at, edge) in graph.edges.iter().enumerate() {
                    let lanes = labels[edge.potentials[0]]
                        .lanes_where(labels[edge.potentials[1]], |from, to| from != to);
                    if lanes != 0 {
                        self.crossing.push((at, lanes));
                    }
                }
            },
        );
    }

    fn factorise(&mut self, graph: &Graph, priced: &[Mask]) {
        let factors = &mut self.factors;
        factors.clear(&graph.fill);
        for &(edge, lanes) in &self.crossing {
            graph.edges[edge].assemble(&graph.fill, factors, lanes);
        }
        for (diagonal, &priced) in factors.diagonal.iter_mut().zip(priced) {
            *diagonal = Wide::ones(priced) + Wide::ones(!priced) * REGULARISATION;
        }
        let mut free: Vec<_> = self.roots.iter().map(|&root| [root, Mask::MAX]).collect();
        for &slack in &graph.slacks {
            free[slack] = [0, !priced[slack]];
        }
        for zone in &graph.zones {
            zone.assemble(factors, -1.0);
            free[zone.place] = [0, priced[zone.place]];
        }
        factors.factorise(&graph.fill, &free, &self.forest);
    }

    /// After [`Nearest::is_exact`] said no: fills `fitted` by place, and returns the lanes solved.
    pub fn fit(&mut self, graph: &Graph, batch: &Batch, fitted: &mut Vec<Wide>) -> Mask {
        let Batch { shape, relief, .. } = batch;
        if self.factorised.update(shape) {
            self.factorise(graph, &shape.priced);
        }
        let Self { solution, step, crossing, factors, .. } = self;
        solution.clear();
        solution.extend(relief.iter().map(|&relief| [Wide::ZERO, relief]));
        graph.zones.iter().for_each(|zone| solution[zone.place][1] = Wide::ZERO);
        let solved = refine(
            #[inline(always)]
            || {
                for (place, step) in step.iter_mut().enumerate() {
                    let missed = relief[place] - solution[place][1];
                    *step = [Wide::ZERO, missed * Wide::ones(shape.priced[place])];
                }
                for &(edge, lanes) in crossing.iter() {
                    let edge = &graph.edges[edge];
                    let ends = [edge.potentials, [edge.from, edge.to]];
                    for (unknown, [from, to]) in ends.into_iter().enumerate() {
                        let flow = (solution[from][unknown] - solution[to][unknown])
                            * Wide::ones(lanes)
                            * edge.susceptance;
                        let [from, to] = ends[1 - unknown];
                        step[from][1 - unknown] -= flow;
                        step[to][1 - unknown] += flow;
                    }
                }
                for zone in &graph.zones {
                    let residual = solution[zone.place][1];
                    step[zone.place][1] = relief[zone.place] + residual;
                    for &(bus, _, weight) in &zone.members {
                        step[zone.place][1] -= solution[bus][1] * weight;
                        step[bus][1] -= residual * weight;
                    }
                }
                factors.solve(&graph.fill, step);
                let [mut change, mut size] = [Wide::ZERO; 2];
                for (place, (solution, step)) in solution.iter_mut().zip(step.iter()).enumerate() {
                    solution[0] += step[0];
                    solution[1] += step[1];
                    change += step[1] * step[1] * Wide::ones(shape.priced[place]);
                    size += relief[place] * relief[place];
                }
                (change, size)
            },
        );
        fitted.clear();
        fitted.extend(solution.iter().map(|solution| solution[1]));
        graph.zones.iter().for_each(|zone| fitted[zone.place] += relief[zone.place]);
        solved
    }
}
