//! Shift factors, outage factors and hourly flows, written into the caller's matrices.

use rayon::prelude::*;

use super::{Network, Solver, topology};
use crate::error::require;
use crate::linalg::{LANES, Vectors, interleave};
use crate::{Error, Progress, Result};

/// A branch that leaves less than this share of a transfer to other paths has no outage factor.
const NO_OTHER_PATH: f64 = 1e-12;
/// Batches of rows per task, so that threads seldom meet on a page that neither has touched.
const BATCHES_PER_TASK: usize = 8;

impl Network {
    /// Fills `out`, branches by buses, with the shift factors of the chosen branches.
    ///
    /// `slack` lists `(bus, share)` with shares that add up to 1 in each island they touch.
    /// Other islands keep their own slack.
    pub fn ptdf(
        &self,
        branches: &[usize],
        slack: &[(usize, f64)],
        out: &mut [f64],
        progress: &Progress,
    ) -> Result<()> {
        let buses = self.buses();
        require(branches.iter().all(|&branch| branch < self.branches.len()), "an unknown branch")?;
        require(slack.iter().all(|entry| entry.0 < buses), "an unknown slack bus")?;
        require(out.len() == branches.len() * buses, "the shape of the shift factors")?;
        (out.par_chunks_mut(LANES * buses).zip(branches.par_chunks(LANES)))
            .with_min_len(BATCHES_PER_TASK)
            .try_for_each_init(
                || Solver::<LANES>::new(self),
                |solver, (rows, branches)| {
                    solver.rows(branches, rows);
                    if !slack.is_empty() {
                        rows.chunks_mut(buses)
                            .zip(branches)
                            .for_each(|(row, &branch)| self.move_slack(branch, slack, row));
                    }
                    progress.advance(branches.len())
                },
            )
    }

    fn move_slack(&self, branch: usize, slack: &[(usize, f64)], row: &mut [f64]) {
        let home = self.island[self.branches[branch].from];
        let withdrawal: f64 = slack.iter().map(|&(bus, share)| share * row[bus]).sum();
        for (factor, _) in row.iter_mut().zip(&self.island).filter(|(_, island)| **island == home) {
            *factor -= withdrawal;
        }
    }

    /// Fills `out`, branches by branches, with the share of the column's flow that moves to
    /// the row when the column trips. An outage that splits an island has a column of NaN.
    pub fn lodf(&self, out: &mut [f64], progress: &Progress) -> Result<()> {
        let count = self.branches.len();
        require(out.len() == count * count, "the shape of the outage factors")?;
        if count == 0 {
            return Ok(());
        }
        let all: Vec<usize> = (0..count).collect();
        let transfer = |row: &[f64], branch: usize| {
            row[self.branches[branch].from] - row[self.branches[branch].to]
        };
        (out.par_chunks_mut(LANES * count).zip(all.par_chunks(LANES))).try_for_each_init(
            || (Solver::<LANES>::new(self), vec![0.0; LANES * self.buses()]),
            |(solver, rows), (out, branches)| {
                solver.rows(branches, rows);
                for (out, row) in out.chunks_mut(count).zip(rows.chunks(self.buses())) {
                    out.iter_mut()
                        .enumerate()
                        .for_each(|(tripped, entry)| *entry = transfer(row, tripped));
                }
                progress.advance(branches.len())
            },
        )?;

        let bridge = topology::bridges(&self.neighbours, count);
        let mut scale = vec![0.0; count];
        for tripped in (0..count).filter(|&branch| self.branches[branch].in_service()) {
            let elsewhere = 1.0 - out[tripped * count + tripped];
            scale[tripped] = if bridge[tripped] {
                f64::NAN
            } else if elsewhere.abs() > NO_OTHER_PATH {
                1.0 / elsewhere
            } else if let Some(column) = self.transfer_without(tripped)? {
                // A tie takes a whole transfer although there are other paths.
                out.chunks_mut(count).zip(column).for_each(|(row, [share])| row[tripped] = share);
                1.0
            } else {
                f64::NAN
            };
            progress.proceed()?;
        }
        out.par_chunks_mut(count).enumerate().for_each(|(branch, row)| {
            row.iter_mut().zip(&scale).for_each(|(entry, scale)| *entry *= scale);
            if scale[branch].is_finite() && self.branches[branch].in_service() {
                row[branch] = -1.0;
            }
        });
        Ok(())
    }

    /// The flows of 1 MW sent between a branch's ends while it is out, if they are determined.
    fn transfer_without(&self, tripped: usize) -> Result<Option<Vec<[f64; 1]>>> {
        let mut branches = self.branches.clone();
        branches[tripped].susceptance = 0.0;
        let network = match Network::new(branches, self.slack_preference.clone()) {
            Err(Error::Singular { .. }) => return Ok(None),
            other => other?,
        };
        let mut injection = vec![[0.0]; self.buses()];
        injection[self.branches[tripped].from][0] += 1.0;
        injection[self.branches[tripped].to][0] -= 1.0;
        let mut flow = vec![[0.0]; self.branches.len()];
        Solver::new(&network).flows(&injection, &mut flow);
        Ok(Some(flow))
    }

    /// Fills `out`, hours by branches, with the flows of `injection`, hours by buses. Each
    /// island's slack takes up its imbalance.
    pub fn flows(&self, injection: &[f64], out: &mut [f64], progress: &Progress) -> Result<()> {
        let (buses, count) = (self.buses(), self.branches.len());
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
                |(solver, by_bus, by_branch), (out, injection)| {
                    interleave(injection, by_bus);
                    solver.flows(by_bus, by_branch);
                    for (lane, row) in out.chunks_mut(count).enumerate() {
                        for ((entry, flow), idle) in
                            row.iter_mut().zip(by_branch.iter()).zip(&self.idle_flow)
                        {
                            *entry = flow[lane] + idle;
                        }
                    }
                    progress.advance(out.len() / count)
                },
            )
    }
}
