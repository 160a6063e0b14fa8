//! Which buses hang together, and by what.

/// Disjoint sets of nodes.
pub(crate) struct Partition {
    parent: Vec<usize>,
}

impl Partition {
    pub fn new(nodes: usize) -> Self {
        Self { parent: (0..nodes).collect() }
    }

    pub fn root(&mut self, mut node: usize) -> usize {
        while self.parent[node] != node {
            self.parent[node] = self.parent[self.parent[node]];
            node = self.parent[node];
        }
        node
    }

    pub fn join(&mut self, first: usize, second: usize) {
        let (first, second) = (self.root(first), self.root(second));
        self.parent[first] = second;
    }
}

/// The connected components of a graph: each node's component, and each component's leader,
/// which is its node that comes first in `preference`.
pub(crate) fn components(
    preference: &[usize],
    edges: impl Iterator<Item = (usize, usize)>,
) -> (Vec<usize>, Vec<usize>) {
    let mut sets = Partition::new(preference.len());
    edges.for_each(|(from, to)| sets.join(from, to));
    let mut label = vec![usize::MAX; preference.len()];
    let mut leaders = Vec::new();
    for &node in preference {
        let root = sets.root(node);
        if label[root] == usize::MAX {
            label[root] = leaders.len();
            leaders.push(node);
        }
        label[node] = label[root];
    }
    (label, leaders)
}

/// Marks the edges whose removal splits a component. `neighbours[node]` lists
/// `(other node, edge)`.
pub(crate) fn bridges(neighbours: &[Vec<(usize, usize)>], edges: usize) -> Vec<bool> {
    let mut bridge = vec![false; edges];
    let mut visit = vec![0; neighbours.len()];
    // The earliest visit that a node's subtree reaches without the edge it was entered by.
    let mut reach = vec![0; neighbours.len()];
    let mut clock = 0;
    for start in 0..neighbours.len() {
        if visit[start] != 0 {
            continue;
        }
        let mut path = vec![(start, usize::MAX, neighbours[start].iter())];
        while let Some((node, entered_by, rest)) = path.last_mut() {
            let (node, entered_by) = (*node, *entered_by);
            if visit[node] == 0 {
                clock += 1;
                (visit[node], reach[node]) = (clock, clock);
            }
            match rest.next() {
                Some(&(_, edge)) if edge == entered_by => {}
                Some(&(other, edge)) if visit[other] == 0 => {
                    path.push((other, edge, neighbours[other].iter()))
                }
                Some(&(other, _)) => reach[node] = reach[node].min(visit[other]),
                None => {
                    path.pop();
                    if let Some(&(parent, ..)) = path.last() {
                        bridge[entered_by] = reach[node] > visit[parent];
                        reach[parent] = reach[parent].min(reach[node]);
                    }
                }
            }
        }
    }
    bridge
}
