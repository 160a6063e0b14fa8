//! The pattern of a graph's triangular factor, which serves every subgraph and contraction of it.

use std::ops::Range;

use super::{Mask, Wide};

/// The entries below the diagonal, by column, when the nodes are eliminated in order.
pub struct Fill {
    starts: Vec<usize>,
    rows: Vec<u32>,
    pairs: Vec<u32>,
}

impl Fill {
    /// `None` if a factorisation would update more entries than `most_updates`.
    pub fn new(
        nodes: usize,
        edges: impl Iterator<Item = (usize, usize)>,
        most_updates: usize,
    ) -> Option<Self> {
        let mut columns = vec![Vec::new(); nodes];
        for (from, to) in edges.filter(|(from, to)| from != to) {
            columns[from.min(to)].push(from.max(to) as u32);
        }
        let (mut starts, mut rows, mut updates) = (vec![0], Vec::new(), 0);
        for node in 0..nodes {
            let mut column = std::mem::take(&mut columns[node]);
            column.sort_unstable();
            column.dedup();
            if let Some((&parent, rest)) = column.split_first() {
                columns[parent as usize].extend(rest);
                updates += column.len() * rest.len() / 2;
            }
            if updates > most_updates {
                return None;
            }
            rows.extend(column);
            starts.push(rows.len());
        }
        let mut pairs = Vec::with_capacity(updates);
        for column in starts.windows(2) {
            for first in column[0]..column[1] {
                let mut entry = starts[rows[first] as usize];
                for &row in &rows[first + 1..column[1]] {
                    while rows[entry] != row {
                        entry += 1;
                    }
                    pairs.push(entry as u32);
                }
            }
        }
        Some(Self { starts, rows, pairs })
    }

    pub fn nodes(&self) -> usize {
        self.starts.len() - 1
    }

    pub fn entries(&self) -> usize {
        self.rows.len()
    }

    #[inline(always)]
    pub fn column(&self, node: usize) -> Range<usize> {
        self.starts[node]..self.starts[node + 1]
    }

    /// The later nodes that a column's entries stand for, in order.
    #[inline(always)]
    pub fn rows(&self, node: usize) -> &[u32] {
        &self.rows[self.column(node)]
    }

    /// For each column, each of its entries and each one below, the entry that joins their rows.
    pub fn pairs(&self) -> &[u32] {
        &self.pairs
    }

    /// The entry of an edge.
    pub fn entry(&self, from: usize, to: usize) -> usize {
        let column = self.column(from.min(to));
        column.start + self.rows[column].partition_point(|&row| (row as usize) < from.max(to))
    }

    /// The first node after both of two connected ones that each reaches by the elimination tree.
    pub fn common_ancestor(&self, mut first: usize, mut second: usize) -> usize {
        while first != second {
            (first, second) =
                (self.rows[self.starts[first.min(second)]] as usize, first.max(second));
        }
        first
    }

    /// Replaces a subgraph for each lane, marked by entry, with its elimination forest, in which
    /// each node has at most one entry, to its parent. Returns the lanes in which a node is the
    /// last of its component, and so has none.
    pub fn reduce_to_forest(&self, marked: &mut [Mask]) -> Vec<Mask> {
        let mut pairs = &self.pairs[..];
        let roots = (0..self.nodes()).map(|node| {
            let (column, mut is_root) = (self.column(node), Mask::MAX);
            for first in column.clone() {
                let joined = pairs.split_off(..column.end - first - 1).unwrap_or_default();
                let is_parent = marked[first] & is_root;
                marked[first] = is_parent;
                is_root &= !is_parent;
                if is_parent != 0 {
                    for (second, &entry) in (first + 1..).zip(joined) {
                        marked[entry as usize] |= is_parent & marked[second];
                    }
                }
            }
            is_root
        });
        roots.collect()
    }

    /// Gives each node its root's number, in each lane of a forest.
    #[inline(always)]
    pub fn label(&self, forest: &[Mask], labels: &mut [Wide]) {
        for node in (0..self.nodes()).rev() {
            let own = Wide::ones(Mask::MAX) * node as f64;
            let mut label = own;
            for (&row, &lanes) in self.rows(node).iter().zip(&forest[self.column(node)]) {
                label += Wide::ones(lanes) * (labels[row as usize] - own);
            }
            labels[node] = label;
        }
    }
}
