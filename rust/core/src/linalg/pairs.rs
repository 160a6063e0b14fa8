//! `L D L'` factors of symmetric matrices with two unknowns at each node, a matrix in each lane.
//!
//! The pivots are the diagonal blocks. Where the unknowns are a variable and its multiplier, a
//! pivot has the form `[[+, b], [b, -]]`, whose determinant cannot cancel.

use super::blocks::Pattern;
use super::{Narrow, vectorised};
use crate::Result;

/// Row by row.
pub type Square = [Narrow; 4];
/// A node's unknowns.
pub type Pair = [Narrow; 2];

/// Where the entries of the factors are. Nodes are known by the step that eliminates them.
#[derive(Debug)]
pub struct Layout {
    step: Vec<usize>,
    starts: Vec<usize>,
    later: Vec<u32>,
    /// The entry that each product of the elimination is taken from.
    targets: Vec<u32>,
}

impl Layout {
    /// The nodes in `last` are eliminated after all the others.
    pub fn new(nodes: usize, edges: &[(usize, usize)], last: &[usize]) -> Result<Self> {
        let pattern = Pattern::ending_with(nodes, edges, last)?;
        // Steps of one level and length go together, so that the loops' jumps are predictable.
        let mut level = vec![0; nodes];
        for old in 0..nodes {
            if let Some(&parent) = pattern.later(old).first() {
                level[parent as usize] = level[parent as usize].max(level[old] + 1);
            }
        }
        let mut order: Vec<usize> = (0..nodes).collect();
        order[..nodes - last.len()].sort_by_key(|&old| (level[old], pattern.later(old).len()));
        let mut step = vec![0; nodes];
        order.iter().enumerate().for_each(|(index, &old)| step[pattern.order[old]] = index);
        let (mut starts, mut later) = (vec![0], Vec::new());
        for old in order {
            let first = later.len();
            later.extend(
                pattern.later(old).iter().map(|&at| step[pattern.order[at as usize]] as u32),
            );
            later[first..].sort_unstable();
            starts.push(later.len());
        }
        let mut layout = Self { step, starts, later, targets: Vec::new() };
        let mut targets = Vec::new();
        for own in (0..nodes).map(|step| layout.later(step)) {
            for (at, &row) in own.iter().enumerate() {
                let place = |&column: &u32| layout.place(row as usize, column as usize) as u32;
                targets.extend(own[..=at].iter().map(place));
            }
        }
        layout.targets = targets;
        Ok(layout)
    }

    pub fn nodes(&self) -> usize {
        self.step.len()
    }

    pub fn step(&self, node: usize) -> usize {
        self.step[node]
    }

    #[inline(always)]
    fn later(&self, step: usize) -> &[u32] {
        &self.later[self.starts[step]..self.starts[step + 1]]
    }

    /// The place of the block of two neighbours. Its rows are those of the later one.
    pub fn place(&self, one: usize, other: usize) -> usize {
        let (first, second) = (one.min(other), one.max(other));
        if first == second {
            return first;
        }
        let offset = self.later(first).partition_point(|&step| (step as usize) < second);
        self.nodes() + self.starts[first] + offset
    }

    /// The steps that `step` touches, with the places of their blocks.
    pub fn touched(&self, step: usize) -> impl Iterator<Item = (usize, usize)> {
        let places = self.nodes() + self.starts[step]..;
        self.later(step).iter().map(|&later| later as usize).zip(places)
    }
}

/// The lower triangles of matrices, which [`Factors::factorise`] turns into their factors.
pub struct Factors<'a> {
    layout: &'a Layout,
    /// By [`Layout::place`]. Of a diagonal block, the entry above the diagonal is not read.
    pub entries: Vec<Square>,
    column: Vec<Square>,
}

impl<'a> Factors<'a> {
    pub fn new(layout: &'a Layout) -> Self {
        let entries = vec![Square::default(); layout.nodes() + layout.later.len()];
        Self { layout, entries, column: Vec::new() }
    }

    /// Returns the number of negative eigenvalues. A singular pivot leaves entries that are not
    /// finite.
    pub fn factorise(&mut self) -> Narrow {
        let Self { layout, entries, column } = self;
        let entries = &mut entries[..];
        vectorised(
            #[inline(always)]
            || {
                let (nodes, mut targets) = (layout.nodes(), &layout.targets[..]);
                let mut negative = Narrow::ZERO;
                for step in 0..nodes {
                    let [a, _, b, d] = entries[step];
                    let determinant = a * d - b * b;
                    let both = a.above(Narrow::ZERO, Narrow::ZERO, Narrow::all(2.0));
                    negative += determinant.above(Narrow::ZERO, both, Narrow::ONE);
                    let scale = Narrow::ONE / determinant;
                    let inverse = [d * scale, -b * scale, -b * scale, a * scale];
                    entries[step] = inverse;
                    column.clear();
                    for place in nodes + layout.starts[step]..nodes + layout.starts[step + 1] {
                        column.push(entries[place]);
                        let multiplier = times_transpose(&entries[place], &inverse);
                        entries[place] = multiplier;
                        for (&target, other) in targets.iter().zip(column.iter()) {
                            let change = times_transpose(&multiplier, other);
                            let entry = &mut entries[target as usize];
                            for at in 0..4 {
                                entry[at] -= change[at];
                            }
                        }
                        targets = &targets[column.len()..];
                    }
                }
                negative
            },
        )
    }

    /// Replaces right-hand sides, by step, with the solutions.
    pub fn solve(&self, values: &mut [Pair]) {
        let layout = self.layout;
        let (diagonal, below) = self.entries.split_at(layout.nodes());
        vectorised(
            #[inline(always)]
            || {
                for step in 0..diagonal.len() {
                    let [x, y] = values[step];
                    let blocks = &below[layout.starts[step]..];
                    for (&later, &[a, b, c, d]) in layout.later(step).iter().zip(blocks) {
                        let value = &mut values[later as usize];
                        value[0] -= a * x + b * y;
                        value[1] -= c * x + d * y;
                    }
                }
                for step in (0..diagonal.len()).rev() {
                    let ([a, b, c, d], [x, y]) = (diagonal[step], values[step]);
                    let mut sum = [a * x + b * y, c * x + d * y];
                    let blocks = &below[layout.starts[step]..];
                    for (&later, &[a, b, c, d]) in layout.later(step).iter().zip(blocks) {
                        let [x, y] = values[later as usize];
                        sum[0] -= a * x + c * y;
                        sum[1] -= b * x + d * y;
                    }
                    values[step] = sum;
                }
            },
        );
    }
}

#[inline(always)]
fn times_transpose(&[a, b, c, d]: &Square, &[e, f, g, h]: &Square) -> Square {
    [a * e + b * f, a * g + b * h, c * e + d * f, c * g + d * h]
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::linalg::WIDTH;

    #[test]
    fn solves_a_ring_in_each_lane_and_counts_its_negative_eigenvalues() {
        let edges = [(0, 1), (1, 2), (2, 3), (3, 4), (4, 0)];
        let layout = Layout::new(5, &edges, &[2]).unwrap();
        assert_eq!(layout.step(2), 4);
        // The diagonal dominates, so its signs are those of the eigenvalues.
        let diagonal = [
            Narrow([20.0, 30.0, -20.0, 25.0]),
            Narrow::ONE,
            Narrow::ONE,
            Narrow([-20.0, 30.0, -40.0, -15.0]),
        ];
        let mut blocks: Vec<_> = (0..5).map(|step| (step, step, diagonal)).collect();
        for (one, other) in edges.map(|(one, other)| (layout.step(one), layout.step(other))) {
            let block = [1.0, 2.0, 0.5, -1.0].map(|entry| Narrow::all(entry + 0.1 * one as f64));
            blocks.push((one.max(other), one.min(other), block));
        }
        let mut factors = Factors::new(&layout);
        for &(row, column, block) in &blocks {
            factors.entries[layout.place(row, column)] = block;
        }
        assert_eq!(factors.factorise(), Narrow([5.0, 0.0, 10.0, 5.0]));

        let mut rest: Vec<Pair> =
            (0..5).map(|step| [Narrow::all(step as f64), Narrow::ONE]).collect();
        let mut solution = rest.clone();
        factors.solve(&mut solution);
        for &(row, column, block) in &blocks {
            for (at, &entry) in block.iter().enumerate() {
                rest[row][at / 2] -= entry * solution[column][at % 2];
                if row != column {
                    rest[column][at % 2] -= entry * solution[row][at / 2];
                }
            }
        }
        assert!(rest.as_flattened().iter().all(|left| (0..WIDTH).all(|at| left[at].abs() < 1e-12)));
    }
}
