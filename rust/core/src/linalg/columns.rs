//! Many columns of the inverse of a complex matrix, a row at a time and never all held.
//!
//! Each right-hand side has one entry. Forward substitution then touches only that node's ancestors
//! in the elimination tree, and with the sides in the tree's order each node has a contiguous run
//! of them. Back substitution goes down the tree depth first: a node's row is a combination of the
//! rows of a few ancestors, and a row's room is used again once nothing more depends on it.

use std::ops::Range;

use faer::c64;
use pulp::Simd;

use super::blocks::{Block, Factors, Pattern};
use super::packed::Packed;
use crate::Result;

/// Some complex numbers.
#[derive(Clone, Copy, Debug)]
pub struct Chunk<S: Simd> {
    pub re: Packed<S>,
    pub im: Packed<S>,
}

impl<S: Simd> Chunk<S> {
    /// `self + factor * other`.
    #[inline(always)]
    fn plus(self, factor: c64, other: Self) -> Self {
        Self {
            re: self.re.plus(factor.re, other.re).plus(-factor.im, other.im),
            im: self.im.plus(factor.im, other.re).plus(factor.re, other.im),
        }
    }
}

/// The order of a sweep, which depends only on the pattern.
#[derive(Debug)]
pub struct Tree<'a> {
    pattern: &'a Pattern,
    /// The steps of the elimination, depth first from the roots.
    descent: Vec<usize>,
    /// By step, the positions in `descent` of itself and its descendants.
    family: Vec<Range<usize>>,
    /// By step, where its row is kept.
    slot: Vec<usize>,
    slots: usize,
}

impl<'a> Tree<'a> {
    pub fn new(pattern: &'a Pattern) -> Self {
        let nodes = pattern.order.len();
        let parent = |step: usize| pattern.later(step).first().map_or(nodes, |&up| up as usize);
        let mut size = vec![1; nodes + 1];
        (0..nodes).for_each(|step| size[parent(step)] += size[step]);
        let (mut next, mut descent) = (vec![0; nodes + 1], vec![0; nodes]);
        let mut family = vec![0..0; nodes];
        for step in (0..nodes).rev() {
            let first = next[parent(step)];
            next[parent(step)] += size[step];
            (next[step], descent[first], family[step]) =
                (first + 1, step, first..first + size[step]);
        }
        let needs = |step: usize| pattern.later(step).iter().map(|&up| up as usize).chain([step]);
        let mut last_user = vec![0; nodes];
        descent.iter().for_each(|&step| needs(step).for_each(|row| last_user[row] = step));
        let (mut slot, mut slots, mut free) = (vec![0; nodes], 0, Vec::new());
        for &step in &descent {
            slot[step] = free.pop().unwrap_or(slots);
            slots = slots.max(slot[step] + 1);
            free.extend(needs(step).filter(|&row| last_user[row] == step).map(|row| slot[row]));
        }
        Self { pattern, descent, family, slot, slots }
    }

    /// When a sweep comes to a node. It then still has the rows of its earlier neighbours.
    pub fn position(&self, node: usize) -> usize {
        self.family[self.pattern.step[node]].start
    }
}

/// The solutions for some right-hand sides, as far as a sweep holds them.
pub struct Columns<'a, S: Simd> {
    tree: &'a Tree<'a>,
    zero: Chunk<S>,
    rows: Vec<Chunk<S>>,
    chunks: usize,
    /// After forward substitution: by position, some chunks of its row, from a place in `forward`.
    runs: Vec<(Range<usize>, usize)>,
    forward: Vec<Chunk<S>>,
}

impl<'a, S: Simd> Columns<'a, S> {
    pub fn new(simd: S, tree: &'a Tree) -> Self {
        let zero = Chunk { re: Packed::splat(simd, 0.0), im: Packed::splat(simd, 0.0) };
        Self { tree, zero, rows: Vec::new(), chunks: 0, runs: Vec::new(), forward: Vec::new() }
    }

    /// The solutions at a node, padded with zeros.
    #[inline(always)]
    pub fn row(&self, node: usize) -> &[Chunk<S>] {
        &self.rows[self.tree.slot[self.tree.pattern.step[node]] * self.chunks..][..self.chunks]
    }

    /// `sides` are `(position, value)`, in order. `visit` is called at each position in turn.
    #[inline(always)]
    pub fn sweep(
        &mut self,
        factors: &Factors,
        sides: &[(usize, c64)],
        mut visit: impl FnMut(usize, &Self) -> Result<()>,
    ) -> Result<()> {
        self.substitute_forward(factors, sides);
        let (tree, chunks, mut terms) = (self.tree, self.chunks, Vec::new());
        let zero = self.zero;
        self.rows.resize(self.rows.len().max(tree.slots * chunks), zero);
        for (position, &step) in tree.descent.iter().enumerate() {
            let inverse = complex(factors.entries[step]);
            terms.clear();
            terms.extend(
                (factors.beside(step))
                    .map(|(up, pair)| (tree.slot[up] * chunks, -inverse * complex(pair[1]))),
            );
            let (rows, own) = (&mut *self.rows, tree.slot[step] * chunks);
            for chunk in 0..chunks {
                let mut sum = zero;
                for &(row, factor) in &terms {
                    sum = sum.plus(factor, rows[row + chunk]);
                }
                rows[own + chunk] = sum;
            }
            let (run, start) = self.runs[position].clone();
            for (sum, known) in rows[own..][run].iter_mut().zip(&self.forward[start..]) {
                *sum = sum.plus(inverse, *known);
            }
            visit(position, self)?;
        }
        Ok(())
    }

    #[inline(always)]
    fn substitute_forward(&mut self, factors: &Factors, sides: &[(usize, c64)]) {
        let Self { tree, runs, forward, .. } = self;
        let lanes = Packed::<S>::LANES;
        self.chunks = sides.len().div_ceil(lanes);
        let mut before = vec![0; tree.descent.len() + 1];
        sides.iter().for_each(|side| before[side.0 + 1] += 1);
        (1..before.len()).for_each(|position| before[position] += before[position - 1]);
        let mut size = 0;
        runs.clear();
        for &step in &tree.descent {
            let (first, end) = (before[tree.family[step].start], before[tree.family[step].end]);
            let run = if first < end { first / lanes..end.div_ceil(lanes) } else { 0..0 };
            runs.push((run.clone(), size));
            size += run.len();
        }
        forward.clear();
        forward.resize(size, self.zero);
        for (side, &(position, value)) in sides.iter().enumerate() {
            let (run, start) = &runs[position];
            let chunk = &mut forward[start + side / lanes - run.start];
            chunk.re.lanes_mut()[side % lanes] = value.re;
            chunk.im.lanes_mut()[side % lanes] = value.im;
        }
        for (&step, (run, start)) in tree.descent.iter().zip(&*runs).rev() {
            let (ancestors, own) = forward.split_at_mut(*start);
            for (up, pair) in factors.beside(step).filter(|_| !run.is_empty()) {
                let (wider, first) = &runs[tree.family[up].start];
                let factor = -complex(pair[0]);
                let sums = &mut ancestors[first + run.start - wider.start..][..run.len()];
                for (sum, known) in sums.iter_mut().zip(&*own) {
                    *sum = sum.plus(factor, *known);
                }
            }
        }
    }
}

#[inline(always)]
fn complex([re, _, im, _]: Block) -> c64 {
    c64::new(re, im)
}
