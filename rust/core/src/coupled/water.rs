//! Water values as the worth of one more MWh.
//!
//! A store that is empty or full has a range of optimal duals, and an interior point ends amid it.
//! A column is in at most two levels, with opposite signs, so at given prices the duals that stay
//! optimal have a greatest member. It is found by lowering each rise from infinity to what the
//! margins allow.

use super::program::{Candidate, Program};

/// Sweeps through the periods, forward and back in turns. Only a cyclic store needs more than a few.
const SWEEPS: usize = 40;
const SETTLED: f64 = 1e-13;

/// A column keeps the sign of its margin if `rise[row] <= room + passed * rise[other]`.
struct Ceiling {
    row: usize,
    other: usize,
    room: f64,
    passed: f64,
}

/// By level, how far its dual can rise. One that nothing bounds stays.
pub(super) fn rises(program: &Program, candidate: &Candidate, margin: &[f64]) -> Option<Vec<f64>> {
    let (columns, levels) = (&program.columns, program.couplings.levels);
    let of_row = |row| program.couplings.row(row).map(move |(cell, by)| (cell, row, by));
    let mut entries: Vec<_> = (0..levels).flat_map(of_row).collect();
    entries.sort_by_key(|entry| entry.0);
    let mut ceilings = Vec::new();
    for own in entries.chunk_by(|left, right| left.0 == right.0) {
        let (cell, value) = (own[0].0, candidate.values[own[0].0]);
        for (at, &(_, row, by)) in own.iter().enumerate() {
            let can_move =
                if by > 0.0 { value < columns.upper[cell] } else { value > columns.lower[cell] };
            let (other, passed) = match own.get(1 - at.min(1)) {
                Some(&(_, other, against)) => (other, (-against / by).max(0.0)),
                None => (row, 0.0),
            };
            if can_move {
                ceilings.push(Ceiling { row, other, room: (margin[cell] / by).max(0.0), passed });
            }
        }
    }
    let mut rise = vec![f64::INFINITY; levels];
    settle(&ceilings, &mut rise)?;
    if rise.contains(&f64::INFINITY) {
        rise.iter_mut().filter(|own| own.is_infinite()).for_each(|own| *own = 0.0);
        settle(&ceilings, &mut rise)?;
    }
    Some(rise)
}

fn settle(ceilings: &[Ceiling], rise: &mut [f64]) -> Option<()> {
    for _ in 0..SWEEPS {
        let mut has_fallen = false;
        for &Ceiling { row, other, room, passed } in ceilings.iter().rev().chain(ceilings) {
            let most = if passed > 0.0 { room + passed * rise[other] } else { room };
            has_fallen |= most < rise[row] * (1.0 - SETTLED) - SETTLED;
            rise[row] = rise[row].min(most);
        }
        if !has_fallen {
            return Some(());
        }
    }
    None
}
