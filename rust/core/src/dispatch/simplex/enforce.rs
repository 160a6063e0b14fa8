//! Bringing the watched limits into play, the worst first, until none is violated.

use super::{Halt, Simplex};
use crate::Progress;
use crate::dispatch::constraint::Row;
use crate::linalg::vectorised;

impl Simplex {
    /// Finds the optimum under all the limits that are watched.
    pub fn solve(&mut self, steps_per_limit: usize, progress: &Progress) -> Result<(), Halt> {
        let mut budget = steps_per_limit * (10 + self.active.len() + self.watched.len());
        vectorised(
            #[inline(always)]
            || {
                self.begin_hour();
                // Watched limits by rising violation, when last measured.
                let mut suspects: Vec<(f64, Row)> = Vec::new();
                loop {
                    // An hour with hundreds of binding limits can take seconds.
                    progress.proceed().map_err(|_| Halt::Stalled)?;
                    self.optimise(&mut budget, false)?;
                    let violated = loop {
                        let Some((_, row)) = suspects.pop() else { break None };
                        let at = self.watched.iter().position(|constraint| constraint.row == row);
                        if at.is_some_and(|at| self.watched[at].excess(&self.injection) != 0.0) {
                            break at;
                        }
                    };
                    if let Some(at) = violated {
                        let constraint = self.watched.swap_remove(at);
                        let at_upper = constraint.excess(&self.injection) > 0.0;
                        self.enforce(constraint, at_upper);
                        continue;
                    }
                    self.optimise(&mut budget, true)?;
                    for constraint in &self.watched {
                        let excess = constraint.excess(&self.injection);
                        if excess != 0.0 {
                            suspects.push((excess.abs(), constraint.row));
                        }
                    }
                    if suspects.is_empty() {
                        return Ok(());
                    }
                    budget = budget.checked_sub(1).ok_or(Halt::Stalled)?;
                    suspects.sort_by(|left, right| left.0.total_cmp(&right.0));
                }
            },
        )
    }
}
