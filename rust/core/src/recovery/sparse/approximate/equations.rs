//! Generalised least squares for one hour, as one sparse system. In the terms of [`super`]:
//!
//! ```text
//! [ W' S^-1 W   B    0    0 ] [ lambda ]   [ W' S^-1 p ]
//! [ B          -K    M    0 ] [ nu     ] = [ -A' D t   ]     K = A' D diag(var e) D A
//! [ 0           M    0    B ] [ theta  ]   [ 0         ]     M = A' D diag(2 r lambda) D A
//! [ 0           0    B   -V ] [ eta    ]   [ mean P    ]     S, V: variances of p and of P
//! ```
//!
//! Its matrix has the network's own pattern, in blocks of four. `D A nu` is half the misfit's
//! gradient in `t`, so one solve gives a pattern's inner products with all the others, and the
//! inverse's blocks on the branches give every pattern's length.

use std::sync::Arc;

use super::super::tableau::{Gram, Tableau, Term};
use super::layout::{Edge, Layout};
use super::noise::{Noise, Observed, SOURCES, Source};
use crate::dispatch::by_island;
use crate::linalg::saddle::{Quad, Saddle, Square, take};
use crate::linalg::{add_scaled, dot};

pub(super) const PRICE: usize = 0;
const PULL: usize = 1;
const ANGLE: usize = 2;
const IMBALANCE: usize = 3;
/// A length below this share of the numbers that it is the difference of is rounding error.
const CANCELLED: f64 = 1e-12;
/// The solutions that are kept for limits which have been tried and not chosen.
const SPARE_SOLUTIONS: usize = 128;
/// The share of its size that a branch carries, as a standard deviation, if nothing else is known.
const USUAL_LOADING: f64 = 0.35;

/// The unknowns by vertex, and by limit the flow that `nu` would drive if it were an angle.
struct Solution {
    unknowns: Vec<Quad>,
    gradient: Arc<[f64]>,
}

pub(super) struct Equations<'a> {
    pub layout: &'a Layout<'a>,
    pub noise: Noise,
    saddle: Saddle<'a>,
    norms: Vec<f64>,
    /// For the prices with no shadow price anywhere, and its misfit.
    base: Solution,
    misfit: f64,
    /// The part of minus twice the log-likelihood that does not depend on the fit.
    pub log_determinant: f64,
    /// By limit, for a unit shadow price on it and no prices.
    responses: Vec<Option<Box<Solution>>>,
    solves: usize,
}

impl<'a> Equations<'a> {
    pub fn new(layout: &'a Layout<'a>) -> Self {
        Self {
            layout,
            noise: Noise::default(),
            saddle: Saddle::new(&layout.pattern),
            norms: Vec::new(),
            base: Solution { unknowns: Vec::new(), gradient: Arc::default() },
            misfit: 0.0,
            log_determinant: 0.0,
            responses: Vec::new(),
            solves: 0,
        }
    }

    /// Takes up another hour. Returns whether its equations have a solution.
    pub fn set(&mut self, hour: &Observed, noise: Noise) -> bool {
        self.noise = noise;
        self.responses.clear();
        self.solves = 0;
        self.responses.resize_with(self.layout.nodes.network.limits(), || None);
        let (known, log_variances) = self.assemble(hour);
        let network = self.layout.nodes.network;
        let balances = by_island(network, &self.noise.of_injection).into_iter().map(f64::ln);
        self.log_determinant =
            self.saddle.factorise(network.slacks().len()) + log_variances - balances.sum::<f64>();
        self.base = self.solve(known);
        self.misfit = self.misfit_of(hour, &self.base.unknowns);
        self.norms = (0..network.limits()).map(|limit| self.norm(limit)).collect();
        (self.log_determinant + self.misfit).is_finite()
    }

    /// Returns the right-hand side, and the log of the variances that the matrix has inverted.
    fn assemble(&mut self, hour: &Observed) -> (Vec<Quad>, f64) {
        let (layout, noise, entries) = (self.layout, &self.noise, &mut self.saddle.entries);
        let (nodes, pattern) = (layout.nodes, &layout.pattern);
        entries.fill([[0.0; 4]; 4]);
        for (branch, edge) in layout.edges.iter().enumerate().filter(|own| own.1.is_closed) {
            let b = edge.susceptance;
            let (k, m) = (b * b * noise.of_branch[branch], b * b * noise.slope[branch]);
            let block = [[0.0, b, 0.0, 0.0], [b, -k, m, 0.0], [0.0, m, 0.0, b], [0.0, 0.0, b, 0.0]];
            let minus = block.map(|row| row.map(|entry| -entry));
            for (&place, block) in edge.places.iter().zip([&minus, &minus, &block, &block]) {
                take(&mut entries[place], block);
            }
        }
        let mut known = vec![[0.0; 4]; layout.vertices];
        for (bus, known) in known.iter_mut().enumerate().take(noise.injection.len()) {
            entries[pattern.place(bus, bus)][IMBALANCE][IMBALANCE] = -noise.of_injection[bus];
            known[IMBALANCE] = noise.injection[bus];
        }
        let (mut log_variances, mut is_priced) = (0.0, vec![false; hour.level.len()]);
        for node in 0..nodes.count() {
            let (present, variance) = (hour.coverage.present[node], noise.of_price[node]);
            is_priced[nodes.island[node]] |= present;
            let buses = nodes.weights.row(node).iter().filter(|_| present);
            let Some(vertex) = layout.vertex[node] else {
                for &(bus, _) in buses {
                    entries[pattern.place(bus, bus)][PRICE][PRICE] += 1.0 / variance;
                    known[bus][PRICE] += hour.centred[node] / variance;
                    log_variances += variance.ln();
                }
                continue;
            };
            // The vertex's one unknown is the node's residual over its variance.
            let own = &mut entries[pattern.place(vertex, vertex)];
            (0..4).for_each(|unknown| own[unknown][unknown] = 1.0);
            own[0][0] = if present { -variance } else { 1.0 };
            known[vertex][0] = hour.centred[node];
            for &(bus, weight) in buses {
                entries[pattern.place(vertex, bus)][0][PRICE] += weight;
                entries[pattern.place(bus, vertex)][PRICE][0] += weight;
            }
        }
        for (&slack, _) in nodes.network.slacks().iter().zip(is_priced).filter(|own| !own.1) {
            entries[pattern.place(slack, slack)][PRICE][PRICE] = 1.0;
        }
        (known, log_variances)
    }

    fn solve(&mut self, mut unknowns: Vec<Quad>) -> Solution {
        self.saddle.solve(&mut unknowns);
        let (edges, network) = (&self.layout.edges, self.layout.nodes.network);
        let own = |edge: &Edge| edge.susceptance * across(edge, &unknowns, PULL);
        let sums = (edges.len()..network.limits()).map(|limit| {
            self.closed_terms(limit).map(|(edge, weight)| weight * own(edge)).sum::<f64>()
        });
        let gradient = edges.iter().map(own).chain(sums).collect();
        Solution { unknowns, gradient }
    }

    /// A limit's branches with their weights. One that is out of service counts only as itself.
    fn closed_terms(&self, limit: usize) -> impl Iterator<Item = (&'a Edge, f64)> + use<'a> {
        let layout = self.layout;
        (layout.nodes.network.weights(limit))
            .filter(move |term| term.0 == limit || layout.edges[term.0].is_closed)
            .map(|(branch, weight)| (&layout.edges[branch], weight))
    }

    fn response(&mut self, limit: usize) -> &Solution {
        if self.responses[limit].is_none() {
            let mut known = vec![[0.0; 4]; self.layout.vertices];
            for (edge, weight) in self.closed_terms(limit) {
                known[edge.from][PULL] -= weight * edge.susceptance;
                known[edge.to][PULL] += weight * edge.susceptance;
            }
            self.responses[limit] = Some(Box::new(self.solve(known)));
            self.solves += 1;
        }
        self.prepared(limit)
    }

    fn prepared(&self, limit: usize) -> &Solution {
        self.responses[limit].as_deref().expect("a term is prepared before it is read")
    }

    fn norm(&mut self, limit: usize) -> f64 {
        if self.layout.market.excluded[limit] {
            return 0.0;
        }
        let inverse = &self.saddle.inverse;
        let scale = |(edge, weight): (&Edge, f64)| {
            let ends = edge.places[..2].iter().map(|&place| inverse[place][PULL][PULL].abs());
            (weight * edge.susceptance).powi(2) * ends.sum::<f64>()
        };
        let least = CANCELLED * self.closed_terms(limit).map(scale).sum::<f64>();
        let norm = match self.layout.edges.get(limit) {
            Some(edge) => {
                let [from, to, there, back] = edge.places.map(|place| inverse[place][PULL][PULL]);
                edge.susceptance.powi(2) * (there + back - from - to)
            }
            None if least == 0.0 => 0.0,
            None => self.response(limit).gradient[limit],
        };
        if norm > least { norm } else { 0.0 }
    }

    /// A fit over every visible limit but the `banned`, with those in `start` chosen.
    pub fn tableau(&mut self, start: &[usize], banned: &[usize]) -> Tableau {
        let mut limits = self.visible();
        limits.retain(|limit| !banned.contains(limit));
        let mut tableau = Tableau::new(self, limits, &[]);
        tableau.refit(self.misfit, |limit| -self.base.gradient[limit]);
        for limit in start {
            match tableau.limits.binary_search(limit) {
                Ok(candidate) if tableau.is_novel(candidate) => tableau.add(self, candidate),
                _ => {}
            }
        }
        tableau
    }

    /// The unknowns of a fit, by vertex.
    pub fn unknowns(&mut self, values: impl Iterator<Item = (usize, f64)>) -> Vec<Quad> {
        let mut sum = self.base.unknowns.clone();
        for (limit, value) in values {
            add_scaled(sum.as_flattened_mut(), value, self.response(limit).unknowns.as_flattened());
        }
        sum
    }

    /// A node's residual over its variance.
    fn price_pull(&self, hour: &Observed, unknowns: &[Quad], node: usize) -> f64 {
        match self.layout.vertex[node] {
            _ if !hour.coverage.present[node] => 0.0,
            Some(vertex) => -unknowns[vertex][0],
            None => {
                let bus = self.layout.nodes.weights.row(node)[0].0;
                (hour.centred[node] - unknowns[bus][PRICE]) / self.noise.of_price[node]
            }
        }
    }

    /// By node, branch and bus, each noise over its variance.
    fn pulls(&self, hour: &Observed, unknowns: &[Quad]) -> [Vec<f64>; 3] {
        let pull = |edge: &Edge| match edge.is_closed {
            true => edge.susceptance * across(edge, unknowns, PULL),
            false => 0.0,
        };
        [
            (0..hour.centred.len()).map(|node| self.price_pull(hour, unknowns, node)).collect(),
            self.layout.edges.iter().map(pull).collect(),
            unknowns[..hour.bus_price.len()].iter().map(|own| own[IMBALANCE]).collect(),
        ]
    }

    /// The sum of each noise's square over its variance.
    pub fn misfit_of(&self, hour: &Observed, unknowns: &[Quad]) -> f64 {
        let variances = [&self.noise.of_price, &self.noise.of_branch, &self.noise.of_injection];
        let pulls = self.pulls(hour, unknowns);
        let pairs = pulls.iter().zip(variances).flat_map(|(pulls, own)| pulls.iter().zip(own));
        pairs.map(|(pull, variance)| pull * pull * variance).sum()
    }

    /// By source, the misfit that it is given, and the misfit expected of it. Restricted maximum
    /// likelihood makes the two equal.
    pub fn evidence(&mut self, hour: &Observed, tableau: &Tableau) -> [[f64; 2]; SOURCES] {
        let unknowns = self.unknowns(tableau.values());
        let pulls = self.pulls(hour, &unknowns);
        let (layout, inverse) = (self.layout, &self.saddle.inverse);
        let own = |vertex: usize| &inverse[layout.pattern.place(vertex, vertex)];
        let of_price = |node: usize| match layout.vertex[node] {
            _ if !hour.coverage.present[node] => 0.0,
            Some(vertex) => -own(vertex)[0][0],
            None => {
                let variance = self.noise.of_price[node];
                (1.0 - own(layout.nodes.weights.row(node)[0].0)[PRICE][PRICE] / variance) / variance
            }
        };
        let mut of_branch = vec![0.0; layout.edges.len()];
        for (&limit, &novelty) in tableau.limits.iter().zip(&tableau.novelty) {
            if layout.edges.get(limit).is_some_and(|edge| edge.is_closed) {
                of_branch[limit] = novelty;
            }
        }
        let information: [Vec<f64>; 3] = [
            (0..hour.centred.len()).map(of_price).collect(),
            of_branch,
            (0..hour.bus_price.len()).map(|bus| -own(bus)[IMBALANCE][IMBALANCE]).collect(),
        ];
        std::array::from_fn(|source| {
            let firsts = [Source::Reactance, Source::Transit];
            let kind = firsts.iter().filter(|&&first| source >= first as usize).count();
            let items = self.noise.scales[source].iter().zip(&pulls[kind]).zip(&information[kind]);
            items.fold([0.0; 2], |[given, expected], ((scale, pull), information)| {
                [given + scale * pull * pull, expected + scale * information.max(0.0)]
            })
        })
    }

    /// The MW on a branch in service.
    pub fn flow(&self, branch: usize, unknowns: &[Quad]) -> f64 {
        let edge = &self.layout.edges[branch];
        edge.susceptance * across(edge, unknowns, ANGLE)
    }

    /// The shadow price that the losses of a branch in service act as, within what its size allows.
    pub fn marginal_loss(&self, branch: usize, unknowns: &[Quad]) -> f64 {
        let (edge, noise) = (&self.layout.edges[branch], &self.noise);
        let most = noise.scales[Source::Loss as usize][branch].sqrt();
        let error = -noise.of_branch[branch] * edge.susceptance * across(edge, unknowns, PULL);
        (noise.slope[branch] * self.flow(branch, unknowns) + error).clamp(-most, most)
    }

    /// Weights on the unknowns' differences across a branch. With its own value, they sum to
    /// what is left unbalanced if the branch is not in the state that the case gives it.
    fn switch_weights(&self, branch: usize) -> [f64; 3] {
        let Edge { susceptance, is_closed, .. } = self.layout.edges[branch];
        match is_closed {
            true => [
                1.0,
                -self.noise.of_branch[branch] * susceptance,
                self.noise.slope[branch] * susceptance,
            ],
            false => [-1.0, 0.0, 0.0],
        }
    }

    /// Frees the solutions of all but some terms, once many are held.
    pub fn tidy(&mut self, terms: &[Term]) {
        if self.solves > terms.len() + SPARE_SOLUTIONS {
            let kept: Vec<_> = terms.iter().map(|term| self.responses[term.limit].take()).collect();
            self.responses.fill_with(|| None);
            terms.iter().zip(kept).for_each(|(term, own)| self.responses[term.limit] = own);
            self.solves = terms.len();
        }
    }

    /// Solves for those terms that are new, as [`Equations::combine`] needs.
    pub fn prepare(&mut self, terms: &[Term]) {
        for term in terms {
            self.response(term.limit);
        }
    }

    /// A linear reading of the unknowns of a fit.
    pub fn combine(&self, terms: &[Term], read: impl Fn(&[Quad]) -> f64) -> f64 {
        let own = |term: &Term| term.value * read(&self.prepared(term.limit).unknowns);
        read(&self.base.unknowns) + terms.iter().map(own).sum::<f64>()
    }

    /// For one of a fit's terms, which is a branch: by how much its value misses the one that
    /// switching the branch would give it, and the variance of that.
    pub fn switch_gap(&self, terms: &[Term], term: Term) -> (f64, f64) {
        let (edge, weights) = (&self.layout.edges[term.limit], self.switch_weights(term.limit));
        let read = |unknowns: &[Quad]| {
            (0..3).map(|unknown| weights[unknown] * across(edge, unknowns, unknown)).sum::<f64>()
        };
        let blocks = edge.places.map(|place| &self.saddle.inverse[place]);
        let form =
            |block: &Square| dot(&weights, &[0, 1, 2].map(|row| dot(&block[row][..3], &weights)));
        let rest = form(blocks[0]) + form(blocks[1]) - form(blocks[2]) - form(blocks[3]);
        let own = match edge.is_closed {
            true => self.noise.of_branch[term.limit],
            false => (USUAL_LOADING * self.noise.slope[term.limit] * edge.size).powi(2),
        };
        let by_value = 1.0 + read(&self.prepared(term.limit).unknowns);
        let variance = (rest + own).max(0.0) + by_value * by_value * term.variance;
        (term.value + self.combine(terms, read), variance)
    }
}

fn across(edge: &Edge, unknowns: &[Quad], unknown: usize) -> f64 {
    unknowns[edge.from][unknown] - unknowns[edge.to][unknown]
}

impl Gram for Equations<'_> {
    const IN_SPAN: f64 = 1e-6;
    const MOST_SWAPS: usize = 32;

    fn norms(&self) -> &[f64] {
        &self.norms
    }

    fn products(&mut self, limit: usize) -> Arc<[f64]> {
        self.response(limit).gradient.clone()
    }
}
