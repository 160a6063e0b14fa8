//! LU factors of a matrix with a 2 by 2 block for each pair of neighbouring buses.
//!
//! A Jacobian has this form, and so has a complex matrix. The pivots are the diagonal blocks in
//! faer's order, so every step of the elimination is listed once and replayed for each hour.

use super::ordering::minimum_degree_order;
use crate::Result;

/// Row by row.
pub type Block = [f64; 4];
pub type Pair = [f64; 2];

/// Where the entries of the factors are.
#[derive(Debug)]
pub struct Pattern {
    /// The step at which each node is eliminated, and the node of each step.
    pub(super) step: Vec<usize>,
    pub(super) order: Vec<usize>,
    /// By step, its range of `later`: the steps that it touches, in order.
    pub(super) starts: Vec<usize>,
    later: Vec<u32>,
    /// The entry that each product of the elimination is taken from.
    pub(super) targets: Vec<u32>,
}

impl Pattern {
    pub fn new(nodes: usize, edges: &[(usize, usize)]) -> Result<Self> {
        Self::ending_with(nodes, edges, &[])
    }

    /// A pattern in which some nodes are eliminated after all the others.
    pub fn ending_with(nodes: usize, edges: &[(usize, usize)], last: &[usize]) -> Result<Self> {
        let mut order = minimum_degree_order(nodes, edges)?;
        let mut is_last = vec![false; nodes];
        last.iter().for_each(|&node| is_last[node] = true);
        order.sort_by_key(|&node| is_last[node]);
        let mut step = vec![0; nodes];
        order.iter().enumerate().for_each(|(index, &node)| step[node] = index);
        let mut touched = vec![Vec::new(); nodes];
        for &(from, to) in edges.iter().filter(|edge| edge.0 != edge.1) {
            touched[step[from].min(step[to])].push(step[from].max(step[to]) as u32);
        }
        let (mut starts, mut later) = (vec![0], Vec::new());
        for index in 0..nodes {
            let mut own = std::mem::take(&mut touched[index]);
            own.sort_unstable();
            own.dedup();
            if let Some((&parent, rest)) = own.split_first() {
                touched[parent as usize].extend(rest);
            }
            later.extend(own);
            starts.push(later.len());
        }
        let mut pattern = Self { step, order, starts, later, targets: Vec::new() };
        let pairs = (0..nodes).flat_map(|index| {
            let own = pattern.later(index);
            own.iter().flat_map(move |&row| {
                own.iter().map(move |&column| (row as usize, column as usize))
            })
        });
        pattern.targets = pairs.map(|(row, column)| pattern.at_steps(row, column) as u32).collect();
        Ok(pattern)
    }

    pub(super) fn later(&self, step: usize) -> &[u32] {
        &self.later[self.starts[step]..self.starts[step + 1]]
    }

    /// The diagonal comes first, then each entry below it beside its mirror image.
    fn at_steps(&self, row: usize, column: usize) -> usize {
        if row == column {
            return row;
        }
        let (first, second) = (row.min(column), row.max(column));
        let offset = self.later(first).partition_point(|&other| (other as usize) < second);
        self.step.len() + 2 * (self.starts[first] + offset) + usize::from(row < column)
    }

    /// The place in [`Factors::entries`] of a diagonal entry, or of one on an edge.
    pub fn place(&self, row: usize, column: usize) -> usize {
        self.at_steps(self.step[row], self.step[column])
    }
}

/// A matrix, which [`Factors::factorise`] turns into its factors.
pub struct Factors<'a> {
    pattern: &'a Pattern,
    pub entries: Vec<Block>,
    work: Vec<Pair>,
}

impl<'a> Factors<'a> {
    pub fn new(pattern: &'a Pattern) -> Self {
        let nodes = pattern.step.len();
        Self {
            pattern,
            entries: vec![[0.0; 4]; nodes + 2 * pattern.later.len()],
            work: vec![[0.0; 2]; nodes],
        }
    }

    /// A singular pivot leaves entries that are not finite.
    pub fn factorise(&mut self) {
        let Self { pattern, entries, .. } = self;
        let (nodes, mut targets) = (pattern.step.len(), &pattern.targets[..]);
        let mut upper = Vec::new();
        for step in 0..nodes {
            let [a, b, c, d] = entries[step];
            let scale = 1.0 / (a * d - b * c);
            let inverse = [d * scale, -b * scale, -c * scale, a * scale];
            entries[step] = inverse;
            let own = nodes + 2 * pattern.starts[step]..nodes + 2 * pattern.starts[step + 1];
            upper.clear();
            upper.extend(entries[own.clone()].chunks_exact(2).map(|pair| pair[1]));
            for below in own.step_by(2) {
                let multiplier = product(entries[below], inverse);
                entries[below] = multiplier;
                for (&target, &upper) in targets.iter().zip(&upper) {
                    let (entry, change) =
                        (&mut entries[target as usize], product(multiplier, upper));
                    *entry = std::array::from_fn(|at| entry[at] - change[at]);
                }
                targets = &targets[upper.len()..];
            }
        }
    }

    /// The later steps that a step touches, each with its entries below and right of the pivot.
    #[inline(always)]
    pub(super) fn beside(&self, step: usize) -> impl Iterator<Item = (usize, &[Block; 2])> {
        let first = self.pattern.step.len() + 2 * self.pattern.starts[step];
        let later = self.pattern.later(step).iter().map(|&other| other as usize);
        later.zip(self.entries[first..].as_chunks().0)
    }

    /// Replaces a right-hand side, by node, with the solution.
    pub fn solve(&mut self, values: &mut [Pair], transposed: bool) {
        let mut work = std::mem::take(&mut self.work);
        let (pattern, diagonal) = (self.pattern, &self.entries[..work.len()]);
        let row = |step: usize| self.beside(step);
        work.iter_mut().zip(&pattern.order).for_each(|(work, &node)| *work = values[node]);
        for step in 0..diagonal.len() {
            if transposed {
                work[step] = apply(flip(diagonal[step]), work[step]);
            }
            let known = work[step];
            for (other, pair) in row(step) {
                take(
                    &mut work[other],
                    apply(if transposed { flip(pair[1]) } else { pair[0] }, known),
                );
            }
        }
        for step in (0..diagonal.len()).rev() {
            let mut sum = work[step];
            for (other, pair) in row(step) {
                take(
                    &mut sum,
                    apply(if transposed { flip(pair[0]) } else { pair[1] }, work[other]),
                );
            }
            work[step] = if transposed { sum } else { apply(diagonal[step], sum) };
            values[pattern.order[step]] = work[step];
        }
        self.work = work;
    }
}

#[inline(always)]
fn product([a, b, c, d]: Block, [e, f, g, h]: Block) -> Block {
    [a * e + b * g, a * f + b * h, c * e + d * g, c * f + d * h]
}

#[inline(always)]
fn apply([a, b, c, d]: Block, [x, y]: Pair) -> Pair {
    [a * x + b * y, c * x + d * y]
}

#[inline(always)]
fn flip([a, b, c, d]: Block) -> Block {
    [a, c, b, d]
}

#[inline(always)]
fn take(from: &mut Pair, amount: Pair) {
    *from = [from[0] - amount[0], from[1] - amount[1]];
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn solves_a_ring_with_fill_both_ways() {
        let edges = [(0, 1), (1, 2), (2, 3), (3, 4), (4, 0)];
        let pattern = Pattern::new(5, &edges).unwrap();
        let mut matrix: Vec<_> =
            (0..5).map(|node| (node, node, [1.0, 9.0, -8.0, node as f64])).collect();
        matrix.extend(edges.iter().flat_map(|&(from, to)| {
            [(from, to, [1.0, 2.0, 0.5, -1.0]), (to, from, [0.3, -1.0, 2.0, 1.0])]
        }));
        for transposed in [false, true] {
            let mut factors = Factors::new(&pattern);
            matrix.iter().for_each(|&(row, column, block)| {
                factors.entries[pattern.place(row, column)] = block
            });
            factors.factorise();
            let mut rest: Vec<Pair> = (0..5).map(|node| [node as f64, 1.0]).collect();
            let mut solution = rest.clone();
            factors.solve(&mut solution, transposed);
            for &(row, column, block) in &matrix {
                let (row, column, block) =
                    if transposed { (column, row, flip(block)) } else { (row, column, block) };
                take(&mut rest[row], apply(block, solution[column]));
            }
            assert!(rest.as_flattened().iter().all(|left| left.abs() < 1e-12));
        }
    }
}
