//! The normal equations `A D A' y = r`, solved along the periods.
//!
//! A period's network rows touch no other period, so they are eliminated first, on any core. What
//! remains is a band of couplings, with budgets and cyclic levels as its border. Two chains work
//! through it from both ends, each eliminating a coupling at the last of its periods, and the rows
//! that cross the middle are left for the end. The order of the arithmetic is fixed.

use rayon::prelude::*;

use super::period::{Entry, Period};
use crate::linalg::LANES;
use crate::linalg::front::{Front, Panel};

#[derive(Default)]
pub(super) struct Chain {
    /// For each half, the fronts being assembled, and the last one eliminated.
    halves: [Half; 2],
    /// The rows that cross the middle.
    crossing: usize,
    middle: Panel,
}

#[derive(Default)]
struct Half {
    assembling: Vec<(Front, Vec<f64>)>,
    last: Front,
}

/// Both halves, each in the order of its elimination.
fn halves(periods: &mut [Period]) -> [Vec<&mut Period>; 2] {
    let (early, late) = periods.split_at_mut(periods.len() / 2);
    [early.iter_mut().collect(), late.iter_mut().rev().collect()]
}

impl Chain {
    /// Gives every row its slot. `spans` are each coupling's first and last period.
    pub fn arrange(&mut self, periods: &mut [Period], spans: &[[usize; 2]]) {
        let (count, [early, late]) = (periods.len(), halves(periods));
        (self.crossing, _) = rayon::join(
            || arrange(early, |number| spans[number][1]),
            || arrange(late, |number| count - 1 - spans[number][0]),
        );
    }

    /// Factorises for the variables' `freedom`, with `ridge` added to the diagonal.
    pub fn factorise(&mut self, periods: &mut [Period], ridge: f64) {
        let ([early, late], [first, second]) = (halves(periods), &mut self.halves);
        rayon::join(|| first.factorise(early, ridge), || second.factorise(late, ridge));
        let (mut front, slots) = (Front::default(), Vec::from_iter(0..self.crossing as u32));
        front.reset(self.crossing);
        front.close(|_| ridge);
        self.halves.iter().for_each(|half| front.absorb(&half.last, &slots));
        front.eliminate(self.crossing);
        front.store(&mut self.middle);
    }

    /// Turns the periods' `by_slot` from their parts of a right-hand side into the solution.
    pub fn solve(&self, periods: &mut [Period]) {
        let [mut early, mut late] = halves(periods);
        let (first, second) = rayon::join(|| forward(&mut early), || forward(&mut late));
        let mut middle: Vec<f64> =
            first.iter().zip(second).map(|(first, second)| first + second).collect();
        middle.resize(self.crossing.next_multiple_of(LANES), 0.0);
        self.middle.forward(&mut middle);
        self.middle.backward(&mut middle);
        rayon::join(|| backward(early, &middle), || backward(late, &middle));
    }
}

/// `end` is the step at which a coupling is last met. Gives the number that outlast the half.
fn arrange(half: Vec<&mut Period>, end: impl Fn(usize) -> usize) -> usize {
    let steps = half.len();
    let rank = |number: u32| ((end(number as usize).min(steps) as u64) << 32) | u64::from(number);
    let mut handed_on: Vec<u64> = Vec::new();
    for (step, period) in half.into_iter().enumerate() {
        period.entries.sort_by_key(|entry| entry.variable);
        let coupled = period.entries.iter().filter(|entry| entry.number != Entry::IN_NETWORK);
        let mut ranks: Vec<u64> = coupled.map(|entry| rank(entry.number)).collect();
        ranks.extend(&handed_on);
        ranks.sort_unstable();
        ranks.dedup();
        let first = period.network.len();
        let slot = |rank: u64| first + ranks.partition_point(|&other| other < rank);
        for entry in period.entries.iter_mut().filter(|entry| entry.number != Entry::IN_NETWORK) {
            entry.slot = slot(rank(entry.number)) as u32;
        }
        period.couplings.iter_mut().for_each(|row| row.slot = slot(rank(row.number)));
        period.inherited = handed_on.iter().map(|&rank| slot(rank) as u32).collect();
        (period.front_rows, period.eliminated) =
            (first + ranks.len(), slot((step as u64 + 1) << 32));
        handed_on = ranks.split_off(period.eliminated - first);
    }
    handed_on.len()
}

impl Half {
    fn factorise(&mut self, mut half: Vec<&mut Period>, ridge: f64) {
        // With a core to each half, a front stays in the cache from its assembly to its end.
        let ahead = match rayon::current_num_threads() {
            ..=2 => 1,
            threads => 2 * threads,
        };
        self.assembling.resize_with(ahead, Default::default);
        self.last.reset(0);
        for periods in half.chunks_mut(ahead) {
            (periods.par_iter_mut().zip(&mut self.assembling))
                .for_each(|(period, (front, scratch))| period.assemble(front, scratch, ridge));
            for (period, (front, _)) in periods.iter_mut().zip(&mut self.assembling) {
                front.absorb(&self.last, &period.inherited);
                front.eliminate(period.eliminated);
                front.store(&mut period.panel);
                std::mem::swap(front, &mut self.last);
            }
        }
    }
}

/// Gives what is left of the right-hand side in the rows that cross the middle.
fn forward<'a>(half: &'a mut [&mut Period]) -> &'a [f64] {
    let mut handed_on: &[f64] = &[];
    for period in half {
        for (&slot, value) in period.inherited.iter().zip(handed_on) {
            period.by_slot[slot as usize] += value;
        }
        period.panel.forward(&mut period.by_slot);
        handed_on = &period.by_slot[period.eliminated..period.front_rows];
    }
    handed_on
}

fn backward(half: Vec<&mut Period>, middle: &[f64]) {
    let mut known = middle.to_vec();
    for period in half.into_iter().rev() {
        let later = &mut period.by_slot[period.eliminated..period.front_rows];
        later.copy_from_slice(&known[..later.len()]);
        period.panel.backward(&mut period.by_slot);
        known.clear();
        known.extend(period.inherited.iter().map(|&slot| period.by_slot[slot as usize]));
    }
}
