//! Line outage distribution factors (LODF).
//!
//! Let `t` be the flows of 1 MW sent between the ends of branch `k`. When `k` trips, a limit with
//! weights `w` gains `(w' t - w_k) / (1 - t_k)` times the flow that `k` carried. For the limit
//! of `k` itself that is -1.

use rayon::prelude::*;

use super::{Network, Solver, topology};
use crate::error::require;
use crate::linalg::{LANES, Vectors};
use crate::{Error, Progress, Result};

/// With less than this share of a transfer on other paths, `1 - t_k` is mostly rounding error.
const NO_OTHER_PATH: f64 = 1e-9;

/// Where the flow of a branch goes when it trips.
enum Rerouting {
    /// As the transfer does with the branch in place, times this. NaN if it has nowhere to go.
    Scaled(f64),
    /// As these shares, by limit. A tie takes a whole transfer although there are other paths.
    Solved(Vec<[f64; 1]>),
}

impl Network {
    /// Marks the branches whose outage would split an island.
    pub fn bridges(&self) -> Vec<bool> {
        topology::bridges(&self.neighbours, self.branches.len())
    }

    fn rerouting(&self, tripped: usize, own_share: f64, is_bridge: bool) -> Result<Rerouting> {
        if !self.branches[tripped].in_service() || is_bridge {
            return Ok(Rerouting::Scaled(if is_bridge { f64::NAN } else { 0.0 }));
        }
        if (1.0 - own_share).abs() > NO_OTHER_PATH {
            return Ok(Rerouting::Scaled(1.0 / (1.0 - own_share)));
        }
        let mut branches = self.branches.clone();
        branches[tripped].susceptance = 0.0;
        let network = match Network::new(branches, self.slack_preference.clone()) {
            Err(Error::Singular { .. }) => return Ok(Rerouting::Scaled(f64::NAN)),
            other => other?.with_limits(&self.sums)?,
        };
        let mut flow = vec![[0.0]; self.limits()];
        Solver::new(&network).flows(&self.transfers(&[tripped]), &mut flow);
        Ok(Rerouting::Solved(flow))
    }

    /// By bus, 1 MW sent between the ends of each branch, a lane each.
    fn transfers<const L: usize>(&self, branches: &[usize]) -> Vectors<L> {
        let mut injection = Vectors::<L>::zeros(self.buses());
        for (lane, &branch) in branches.iter().enumerate() {
            injection[self.branches[branch].from][lane] += 1.0;
            injection[self.branches[branch].to][lane] -= 1.0;
        }
        injection
    }

    /// By limit, its factor for each of up to [`LANES`] outages; NaN where there is none.
    pub(crate) fn factors_for(&self, outages: &[usize], bridge: &[bool]) -> Result<Vectors<LANES>> {
        let mut factors = Vectors::<LANES>::zeros(self.limits());
        Solver::new(self).flows(&self.transfers(outages), &mut factors);
        let mut scale = [1.0; LANES];
        for (lane, &outage) in outages.iter().enumerate() {
            match self.rerouting(outage, factors[outage][lane], bridge[outage])? {
                Rerouting::Scaled(by) => scale[lane] = by,
                Rerouting::Solved(shares) => {
                    factors.iter_mut().zip(shares).for_each(|(row, [share])| row[lane] = share)
                }
            }
            for limit in (self.branches.len()..self.limits()).chain([outage]) {
                let own = self.weights(limit).filter(|term| term.0 == outage).map(|term| term.1);
                factors[limit][lane] -= own.sum::<f64>();
            }
        }
        for row in factors.iter_mut() {
            row.iter_mut().zip(scale).for_each(|(factor, scale)| *factor *= scale);
        }
        Ok(factors)
    }

    /// Fills `out`, outages by limits, with their factors. An outage that splits an island has NaN.
    pub fn outage_factors(&self, outages: &[usize], out: &mut [f64]) -> Result<()> {
        let count = self.limits();
        require(outages.iter().all(|&outage| outage < self.branches.len()), "an unknown outage")?;
        require(out.len() == outages.len() * count, "the shape of the outage factors")?;
        let bridge = self.bridges();
        (out.par_chunks_mut(LANES * count.max(1)).zip(outages.par_chunks(LANES))).try_for_each(
            |(out, outages)| {
                let factors = self.factors_for(outages, &bridge)?;
                for (lane, row) in out.chunks_mut(count).enumerate() {
                    row.iter_mut().zip(factors.iter()).for_each(|(entry, all)| *entry = all[lane]);
                }
                Ok(())
            },
        )
    }

    /// Fills `out`, branches by branches, with the share of the column's flow that moves to
    /// the row when the column trips. An outage that splits an island has a column of NaN.
    pub fn lodf(&self, out: &mut [f64], progress: &Progress) -> Result<()> {
        let count = self.branches.len();
        require(out.len() == count * count, "the shape of the outage factors")?;
        if count == 0 {
            return Ok(());
        }
        // The transfers come from rows of shift factors, so that `out` is written in order.
        let all: Vec<usize> = (0..count).collect();
        (out.par_chunks_mut(LANES * count).zip(all.par_chunks(LANES))).try_for_each_init(
            || (Solver::<LANES>::new(self), vec![0.0; LANES * self.buses()]),
            |(solver, rows), (out, branches)| {
                solver.rows(branches, rows);
                for (out, row) in out.chunks_mut(count).zip(rows.chunks(self.buses())) {
                    for (entry, tripped) in out.iter_mut().zip(&self.branches) {
                        *entry = row[tripped.from] - row[tripped.to];
                    }
                }
                progress.advance(branches.len())
            },
        )?;

        let mut scale = vec![1.0; count];
        for (tripped, is_bridge) in self.bridges().into_iter().enumerate() {
            match self.rerouting(tripped, out[tripped * count + tripped], is_bridge)? {
                Rerouting::Scaled(by) => scale[tripped] = by,
                Rerouting::Solved(shares) => out
                    .chunks_mut(count)
                    .zip(shares)
                    .for_each(|(row, [share])| row[tripped] = share),
            }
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
}
