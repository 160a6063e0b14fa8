//! What the equations of every hour share: where their blocks are, and the size of each branch.

use std::collections::{HashMap, VecDeque};

use super::super::market::Market;
use super::super::rerouting::Rerouting;
use crate::Result;
use crate::linalg::blocks::Pattern;
use crate::network::{Network, Weights};
use crate::recovery::Nodes;

/// A branch without reactance is this many times as stiff as the median one.
const TIE_STIFFNESS: f64 = 1e4;
/// The share of the distinct ratings that say how much a branch usually carries. The highest
/// often stand for "no limit".
const CREDIBLE_RATINGS: f64 = 0.9;
/// The MW that a branch is taken to carry in a case without ratings.
const UNRATED_FLOW_MW: f64 = 300.0;
/// No branch is run at a higher marginal loss.
const HIGHEST_MARGINAL_LOSS: f64 = 0.5;
/// The ratio of resistance to reactance that stands in when the case has no resistances.
const USUAL_R_OVER_X: f64 = 0.15;

/// A branch that is in service, or that could be.
#[derive(Clone, Copy, Debug)]
pub(super) struct Edge {
    pub from: usize,
    pub to: usize,
    /// Finite. Zero for a branch that could not be closed within an island.
    pub susceptance: f64,
    pub is_closed: bool,
    pub resistance: f64,
    /// The most MW that it is likely to carry.
    pub size: f64,
    /// The places of its blocks: from-from, to-to, from-to and to-from.
    pub places: [usize; 4],
}

pub(super) struct Layout<'a> {
    pub nodes: &'a Nodes<'a>,
    pub market: &'a Market<'a>,
    pub rerouting: &'a Rerouting<'a>,
    pub pattern: Pattern,
    pub edges: Vec<Edge>,
    /// By node, its own vertex if it is a mean of several buses. That keeps the matrix sparse.
    pub vertex: Vec<Option<usize>>,
    pub vertices: usize,
    /// By bus, the size of its largest branch.
    pub reach: Vec<f64>,
    /// Whether the resistances are guesses, as the case has none.
    pub guesses_resistance: bool,
    pub has_ratings: bool,
    /// By branch that could be closed, weights on a path between its ends with the same pattern.
    pub detours: HashMap<usize, Weights>,
    /// The branches in service between two buses, the lower first.
    corridors: HashMap<(usize, usize), Vec<usize>>,
}

impl<'a> Layout<'a> {
    pub fn new(
        nodes: &'a Nodes<'a>,
        market: &'a Market<'a>,
        rerouting: &'a Rerouting<'a>,
    ) -> Result<Self> {
        let network = nodes.network;
        let mut vertices = network.buses();
        let vertex: Vec<Option<usize>> = (0..nodes.count())
            .map(|node| {
                (nodes.weights.row(node).len() > 1).then(|| {
                    vertices += 1;
                    vertices - 1
                })
            })
            .collect();
        let (mut edges, guesses_resistance, has_ratings) = edges(nodes, market);
        let used = edges.iter().filter(|edge| edge.susceptance != 0.0);
        let mut pairs: Vec<(usize, usize)> = used.map(|edge| (edge.from, edge.to)).collect();
        for (node, &own) in vertex.iter().enumerate() {
            pairs.extend(nodes.weights.row(node).iter().filter_map(|term| Some((own?, term.0))));
        }
        let pattern = Pattern::ending_with(vertices, &pairs, network.slacks())?;
        let mut reach = vec![0.0f64; network.buses()];
        let mut corridors: HashMap<_, Vec<usize>> = HashMap::new();
        for (branch, edge) in edges.iter_mut().enumerate().filter(|own| own.1.susceptance != 0.0) {
            let (from, to) = (edge.from, edge.to);
            edge.places = [(from, from), (to, to), (from, to), (to, from)]
                .map(|(row, column)| pattern.place(row, column));
            if edge.is_closed {
                (reach[from], reach[to]) = (reach[from].max(edge.size), reach[to].max(edge.size));
                corridors.entry((from.min(to), from.max(to))).or_default().push(branch);
            }
        }
        let standby =
            (0..edges.len()).filter(|&at| !edges[at].is_closed && edges[at].susceptance != 0.0);
        Ok(Self {
            detours: standby.map(|branch| (branch, detour(network, &edges, branch))).collect(),
            nodes,
            market,
            rerouting,
            pattern,
            edges,
            vertex,
            vertices,
            reach,
            guesses_resistance,
            has_ratings,
            corridors,
        })
    }

    /// The branches in service that run beside a limit's, with it; none if it is no branch.
    pub fn corridor(&self, limit: usize) -> &[usize] {
        let ends =
            self.edges.get(limit).map(|edge| (edge.from.min(edge.to), edge.from.max(edge.to)));
        ends.and_then(|ends| self.corridors.get(&ends)).map_or(&[], Vec::as_slice)
    }

    /// Whether a limit is a branch whose outage may be a contingency.
    pub fn can_trip(&self, limit: usize) -> bool {
        self.rerouting.can_open(limit) && self.market.can_trip[limit]
    }

    pub fn is_radial(&self, limit: usize) -> bool {
        self.rerouting.is_bridge.get(limit) == Some(&true)
    }

    /// A radial branch has no contingency, and one with a parallel circuit shows none.
    pub fn could_show_outage(&self, limit: usize) -> bool {
        !self.is_radial(limit) && self.corridor(limit).len() < 2
    }

    pub fn is_standby(&self, limit: usize) -> bool {
        self.edges.get(limit).is_some_and(|edge| !edge.is_closed)
    }
}

fn detour(network: &Network, edges: &[Edge], standby: usize) -> Weights {
    let Edge { from, to, susceptance, .. } = edges[standby];
    let (mut reached_by, mut waiting) = (HashMap::from([(to, standby)]), VecDeque::from([to]));
    while let Some(bus) = waiting.pop_front().filter(|&bus| bus != from) {
        for &(other, branch) in network.neighbours(bus) {
            reached_by.entry(other).or_insert_with(|| {
                waiting.push_back(other);
                branch
            });
        }
    }
    let (mut bus, mut path) = (from, Vec::new());
    while bus != to {
        let (branch, edge) = (reached_by[&bus], edges[reached_by[&bus]]);
        let (along, next) = if edge.from == bus { (1.0, edge.to) } else { (-1.0, edge.from) };
        path.push((branch, along * susceptance / edge.susceptance));
        bus = next;
    }
    path
}

/// Also whether the resistances are guesses, and whether any branch has a rating.
fn edges(nodes: &Nodes, market: &Market) -> (Vec<Edge>, bool, bool) {
    let (branches, island) = (nodes.network.branches(), nodes.network.island());
    let sorted = |values: &mut dyn Iterator<Item = f64>| {
        let mut values: Vec<f64> = values.filter(|value| value.is_normal()).collect();
        values.sort_by(f64::total_cmp);
        values
    };
    let stiffness = sorted(&mut branches.iter().map(|branch| branch.susceptance.abs()));
    let tie = (stiffness.get(stiffness.len() / 2).zip(stiffness.last()))
        .map_or(1.0, |(median, &most)| (TIE_STIFFNESS * median).max(most));
    let rating = |branch: usize| nodes.bounds[branch][1].max(-nodes.bounds[branch][0]);
    let mut ratings = sorted(&mut (0..branches.len()).map(rating));
    ratings.dedup();
    let credible = ratings.get((CREDIBLE_RATINGS * ratings.len() as f64) as usize);
    let guesses = market.resistance.iter().all(|&resistance| resistance == 0.0);
    let edge = |index: usize| {
        let branch = branches[index];
        let can_close = market.doubts_network() && island[branch.from] == island[branch.to];
        let stated = match branch.in_service() {
            true => branch.susceptance,
            false if can_close => market.standby[index],
            false => 0.0,
        };
        let susceptance = if stated.is_finite() { stated } else { tie };
        let resistance = match guesses && susceptance != 0.0 {
            true => USUAL_R_OVER_X / susceptance.abs(),
            false => market.resistance[index],
        };
        let size = (rating(index).min(credible.copied().unwrap_or(UNRATED_FLOW_MW)))
            .min(HIGHEST_MARGINAL_LOSS / (2.0 * resistance.abs()));
        Edge {
            from: branch.from,
            to: branch.to,
            susceptance: if branch.from == branch.to { 0.0 } else { susceptance },
            is_closed: branch.in_service(),
            resistance,
            size,
            places: [0; 4],
        }
    };
    ((0..branches.len()).map(edge).collect(), guesses, credible.is_some())
}
