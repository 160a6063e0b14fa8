//! The buses and zones in their order of elimination, which all hours share.

use crate::linalg::{Fill, LANES, LaneFactors, Mask, Wide};
use crate::recovery::Nodes;

/// Past this many updates, a factorisation costs more than the iterations that it saves.
const MOST_UPDATES: usize = 1 << 24;

/// A branch in service.
///
/// Buses that branches of zero reactance join have one balance of flows, kept at the last of them.
/// The others' potentials serve those ties, which are a network of their own of equal reactances.
pub(super) struct Edge {
    /// The places of its ends' values, and of their potentials. They differ only beside a tie.
    pub from: usize,
    pub to: usize,
    pub potentials: [usize; 2],
    /// The entry that joins the potentials.
    pub entry: usize,
    pub susceptance: f64,
    pub is_excluded: bool,
}

impl Edge {
    /// Adds its terms of `B`, between potentials and values, in some lanes of a matrix.
    #[inline(always)]
    pub fn assemble<const N: usize>(&self, fill: &Fill, factors: &mut LaneFactors<N>, lanes: Mask) {
        let weight = Wide::ones(lanes) * self.susceptance;
        if self.potentials == [self.from, self.to] {
            factors.lower[self.entry][0][N - 1] -= weight;
            factors.lower[self.entry][N - 1][0] -= weight;
            return;
        }
        for (potential, weight) in self.potentials.into_iter().zip([weight, weight * -1.0]) {
            for (value, sign) in [(self.from, 1.0), (self.to, -1.0)] {
                if value != potential {
                    let (row, column) = if potential > value { (0, N - 1) } else { (N - 1, 0) };
                    factors.lower[fill.entry(potential, value)][row][column] += weight * sign;
                }
            }
        }
    }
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
    /// `None` if the factor would be too dense.
    pub fn new(nodes: &Nodes, excluded: &[bool]) -> Option<Self> {
        let (network, buses) = (nodes.network, nodes.network.buses());
        let ground = network.slots() - 1;
        let mut last_in_slot = vec![0; network.slots()];
        (0..buses).for_each(|bus| last_in_slot[network.slot(bus)] = bus);
        let balance = |bus: usize| match network.slot(bus) {
            slot if slot == ground => network.slacks()[network.island()[bus]],
            slot => last_in_slot[slot],
        };
        let mut live = Vec::new();
        for (index, branch) in network.branches().iter().enumerate() {
            let ends = [branch.from, branch.to];
            let potentials = if branch.is_tie() { ends } else { ends.map(balance) };
            if branch.in_service() && potentials[0] != potentials[1] {
                live.push((
                    index,
                    ends,
                    potentials,
                    if branch.is_tie() { 1.0 } else { branch.susceptance },
                ));
            }
        }
        let own_bus = |node: usize| {
            Some(nodes.weights.row(node)[0].0).filter(|&bus| nodes.at_bus[bus] == Some(node))
        };
        let zones: Vec<usize> =
            (0..nodes.count()).filter(|&node| own_bus(node).is_none()).collect();

        // The network's own order, which has the slacks last.
        let mut turn: Vec<_> = (0..buses)
            .map(|bus| {
                (network.slot(bus), if balance(bus) == bus { Turn::Balance } else { Turn::Tied })
            })
            .collect();
        let mut place = ranks(&turn);
        let mut joined = Vec::new();
        for &(_, ends, potentials, _) in &live {
            joined.push(potentials);
            if ends != potentials {
                joined.extend(
                    ends.into_iter().flat_map(|end| potentials.map(|potential| [end, potential])),
                );
            }
        }
        let fill_of = |joined: &[[usize; 2]], place: &[usize]| {
            Fill::new(
                place.len(),
                joined.iter().map(|&[from, to]| (place[from], place[to])),
                MOST_UPDATES,
            )
        };
        let mut fill = fill_of(&joined, &place)?;
        if !zones.is_empty() {
            let mut slots: Vec<usize> = turn.iter().map(|turn| turn.0).collect();
            slots.sort_unstable();
            for &zone in &zones {
                let members = nodes.weights.row(zone).iter().map(|member| member.0);
                joined.extend(members.clone().map(|bus| [bus, turn.len()]));
                let top = members
                    .map(|bus| place[bus])
                    .reduce(|top, bus| fill.common_ancestor(top, bus))?;
                turn.push((
                    slots[top],
                    if slots[top] == ground { Turn::TopZone } else { Turn::Zone },
                ));
            }
            place = ranks(&turn);
            fill = fill_of(&joined, &place)?;
        }

        let mut edges: Vec<_> = (live.into_iter())
            .map(|(index, ends, potentials, susceptance)| {
                let ([from, to], potentials) =
                    (ends.map(|bus| place[bus]), potentials.map(|bus| place[bus]));
                let entry = fill.entry(potentials[0], potentials[1]);
                (
                    index,
                    Edge { from, to, potentials, entry, susceptance, is_excluded: excluded[index] },
                )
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
            let member =
                |&(bus, weight): &(usize, f64)| (place[bus], fill.entry(place[bus], own), weight);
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

/// The order among places that share a slot of the network.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Turn {
    Tied,
    /// A zone precedes the slack, since it may be all that sets the island's price level.
    TopZone,
    Balance,
    /// After its buses' common ancestor, a zone adds no fill between buses.
    Zone,
}

fn ranks(keys: &[(usize, Turn)]) -> Vec<usize> {
    let mut order: Vec<usize> = (0..keys.len()).collect();
    order.sort_by_key(|&at| keys[at]);
    let mut ranks = vec![0; keys.len()];
    order.into_iter().enumerate().for_each(|(rank, at)| ranks[at] = rank);
    ranks
}
