//! The buses and zones in their order of elimination, which all hours share.

use crate::linalg::{Fill, LANES, LaneFactors, Wide};
use crate::recovery::Nodes;

/// A branch in service, between two places.
pub(super) struct Edge {
    pub from: usize,
    pub to: usize,
    pub entry: usize,
    pub susceptance: f64,
    pub is_excluded: bool,
}

/// A priced node that is not simply a bus.
pub(super) struct Zone {
    pub place: usize,
    /// Each bus's place, the entry that joins it to the zone, and its weight.
    pub members: Vec<(usize, usize, f64)>,
}

impl Zone {
    /// Writes its row of a matrix. Its unknown is the value of its place.
    pub fn assemble<const N: usize>(&self, factors: &mut LaneFactors<N>, diagonal: f64) {
        factors.diagonal[self.place] = Wide([diagonal; LANES]);
        for &(_, entry, weight) in &self.members {
            factors.lower[entry][N - 1][N - 1] += Wide([weight; LANES]);
        }
    }
}

/// Each bus and zone has a *place*, which is its turn to be eliminated.
pub(in crate::recovery) struct Graph {
    pub(super) fill: Fill,
    pub(super) edges: Vec<Edge>,
    /// By branch.
    pub(super) edge: Vec<Option<u32>>,
    pub(super) zones: Vec<Zone>,
    /// By priced node.
    pub(super) place: Vec<usize>,
    /// By place.
    pub(super) island: Vec<usize>,
    /// By island: its last place.
    pub(super) slacks: Vec<usize>,
}

impl Graph {
    /// `None` for a network with branches of zero reactance, or whose factor would be too dense.
    pub fn new(nodes: &Nodes, excluded: &[bool]) -> Option<Self> {
        let network = nodes.network;
        if network.has_ties() {
            return None;
        }
        let live: Vec<_> = (network.branches().iter().enumerate())
            .filter(|(_, branch)| branch.in_service() && branch.from != branch.to)
            .collect();
        let own_bus = |node: usize| {
            Some(nodes.weights.row(node)[0].0).filter(|&bus| nodes.at_bus[bus] == Some(node))
        };
        let zones: Vec<usize> = (0..nodes.count()).filter(|&node| own_bus(node).is_none()).collect();

        // The network's own order, which has the slacks last.
        let mut turn: Vec<_> = (0..network.buses()).map(|bus| (network.slot(bus), 1)).collect();
        let mut place = ranks(&turn);
        let ends = |place: &[usize]| -> Vec<_> {
            live.iter().map(|(_, branch)| (place[branch.from], place[branch.to])).collect()
        };
        let mut fill = Fill::new(place.len(), ends(&place).into_iter())?;
        if !zones.is_empty() {
            // After its buses' common ancestor a zone adds no fill between buses. It precedes the
            // slack, since it may be all that sets the island's price level.
            let first_slack = network.slots() - 1;
            for &zone in &zones {
                let buses = nodes.weights.row(zone).iter().map(|member| place[member.0]);
                let top = buses.reduce(|top, bus| fill.common_ancestor(top, bus))?;
                turn.push(if top < first_slack { (top, 2) } else { (first_slack, 0) });
            }
            place = ranks(&turn);
            let mut joined = ends(&place);
            for (&zone, &own) in zones.iter().zip(&place[network.buses()..]) {
                joined.extend(nodes.weights.row(zone).iter().map(|member| (place[member.0], own)));
            }
            fill = Fill::new(place.len(), joined.into_iter())?;
        }

        let mut edges: Vec<_> = (live.iter().zip(ends(&place)))
            .map(|(&(index, branch), (from, to))| {
                let (entry, susceptance) = (fill.entry(from, to), branch.susceptance);
                (index, Edge { from, to, entry, susceptance, is_excluded: excluded[index] })
            })
            .collect();
        edges.sort_by_key(|(_, edge)| edge.entry);
        let mut edge = vec![None; excluded.len()];
        edges.iter().zip(0..).for_each(|(&(branch, _), at)| edge[branch] = Some(at));

        let mut island = vec![0; place.len()];
        let homes = network.island().iter().chain(zones.iter().map(|&zone| &nodes.island[zone]));
        place.iter().zip(homes).for_each(|(&place, &home)| island[place] = home);
        let mut by_node: Vec<_> =
            (0..nodes.count()).map(|node| own_bus(node).map_or(0, |bus| place[bus])).collect();
        let zones = zones.iter().zip(&place[network.buses()..]).map(|(&zone, &own)| {
            by_node[zone] = own;
            let member = |&(bus, weight): &(usize, f64)| (place[bus], fill.entry(place[bus], own), weight);
            Zone { place: own, members: nodes.weights.row(zone).iter().map(member).collect() }
        });
        Some(Self {
            zones: zones.collect(),
            fill,
            edges: edges.into_iter().map(|(_, edge)| edge).collect(),
            edge,
            place: by_node,
            island,
            slacks: network.slacks().iter().map(|&bus| place[bus]).collect(),
        })
    }
}

fn ranks(keys: &[(usize, u8)]) -> Vec<usize> {
    let mut order: Vec<usize> = (0..keys.len()).collect();
    order.sort_by_key(|&at| keys[at]);
    let mut ranks = vec![0; keys.len()];
    order.into_iter().enumerate().for_each(|(rank, at)| ranks[at] = rank);
    ranks
}
