//! Shift factors and hourly flows, written into the caller's matrices.

use rayon::prelude::*;

use super::{Network, Solver};
use crate::error::require;
use crate::linalg::{LANES, Vectors, add_scaled, deinterleave, interleave};
use crate::{Progress, Result};

/// Batches of rows per task, so that threads seldom meet on a page that neither has touched.
const BATCHES_PER_TASK: usize = 8;

impl Network {
    /// Fills `out`, limits by buses, with the shift factors of the chosen limits.
    ///
    /// `slack` lists `(bus, share)` with shares that add up to 1 in each island they touch.
    /// Other islands keep their own slack.
    pub fn ptdf(
        &self,
        limits: &[usize],
        slack: &[(usize, f64)],
        out: &mut [f64],
        progress: &Progress,
    ) -> Result<()> {
        let buses = self.buses();
        require(limits.iter().all(|&limit| limit < self.limits()), "an unknown limit")?;
        require(slack.iter().all(|entry| entry.0 < buses), "an unknown slack bus")?;
        require(out.len() == limits.len() * buses, "the shape of the shift factors")?;
        (out.par_chunks_mut(LANES * buses).zip(limits.par_chunks(LANES)))
            .with_min_len(BATCHES_PER_TASK)
            .try_for_each_init(
                || Solver::<LANES>::new(self),
                |solver, (rows, limits)| {
                    solver.rows(limits, rows);
                    if !slack.is_empty() {
                        rows.chunks_mut(buses)
                            .zip(limits)
                            .for_each(|(row, &limit)| self.move_slack(limit, slack, row));
                    }
                    progress.advance(limits.len())
                },
            )
    }

    fn move_slack(&self, limit: usize, slack: &[(usize, f64)], row: &mut [f64]) {
        for home in self.islands_of(limit) {
            let inside = slack.iter().filter(|entry| self.island[entry.0] == home);
            let withdrawal: f64 = inside.map(|&(bus, share)| share * row[bus]).sum();
            for (factor, _) in row.iter_mut().zip(&self.island).filter(|entry| *entry.1 == home) {
                *factor -= withdrawal;
            }
        }
    }

    /// Fills `out`, hours by limits, with the flows of `injection`, hours by buses. Each
    /// island's slack takes up its imbalance.
    pub fn flows(&self, injection: &[f64], out: &mut [f64], progress: &Progress) -> Result<()> {
        let (buses, count) = (self.buses(), self.limits());
        require(
            injection.len().is_multiple_of(buses) && out.len() == injection.len() / buses * count,
            "the shape of the flows",
        )?;
        if count == 0 {
            return Ok(());
        }
        (out.par_chunks_mut(LANES * count).zip(injection.par_chunks(LANES * buses)))
            .with_min_len(BATCHES_PER_TASK)
            .try_for_each_init(
                || {
                    (
                        Solver::<LANES>::new(self),
                        Vectors::<LANES>::zeros(buses),
                        Vectors::<LANES>::zeros(count),
                    )
                },
                |(solver, by_bus, by_limit), (out, injection)| {
                    interleave(injection, by_bus);
                    solver.flows(by_bus, by_limit);
                    deinterleave(by_limit, |flow| flow, out);
                    out.chunks_mut(count).for_each(|row| add_scaled(row, 1.0, &self.idle_flow));
                    progress.advance(out.len() / count)
                },
            )
    }
}
