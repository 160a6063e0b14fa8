//! What the methods that charge each branch by use are given, and what they find.

use rayon::prelude::*;

use crate::error::require;
use crate::linalg::{add_scaled, sum};
use crate::network::Network;
use crate::{Progress, Result};

/// Branches per task. Rounding depends on this, so it may not depend on the threads.
const TASK_BRANCHES: usize = 96;
/// A smaller shift factor is rounding error.
const LEAST_FACTOR: f64 = 1e-10;

/// The costs of some branches in some hours, and who may pay them.
#[derive(Clone, Copy, Debug)]
pub struct Costs<'a> {
    /// The branches to charge for.
    pub branches: &'a [usize],
    /// What each of them costs.
    pub cost: &'a [f64],
    /// The part of that which falls in each hour.
    pub weight: &'a [f64],
    /// The bus of each participant: the agents, and then the ends of links.
    pub bus: &'a [usize],
    /// How many participants are agents.
    pub agents: usize,
    /// Whether to fill [`Charged::detail`].
    pub with_detail: bool,
}

/// The agents' charges over all the hours, and those of the links' ends in each.
#[derive(Debug, Default)]
pub struct Charged {
    /// What each agent pays.
    pub by_agent: Vec<f64>,
    /// What the agents pay for each of the branches.
    pub by_branch: Vec<f64>,
    /// Branches by agents, if that was asked for.
    pub detail: Vec<f64>,
    /// Branches by hours by link ends, since a link's users change by the hour.
    pub by_end: Vec<f64>,
}

/// A participant in the hours when it injects (sign 1), or in those when it withdraws (-1).
#[derive(Clone, Copy, Debug)]
pub(super) struct Side {
    pub participant: usize,
    pub sign: f64,
}

impl Side {
    pub fn mw(self, hour: &[f64]) -> f64 {
        (self.sign * hour[self.participant]).max(0.0)
    }
}

/// A few branches, with their shift factors and the charges to fill in.
pub(super) struct Task<'a> {
    pub branches: &'a [usize],
    pub cost: &'a [f64],
    /// Branches by buses.
    pub factors: &'a [f64],
    /// Branches by agents.
    pub by_agent: &'a mut [f64],
    pub by_end: &'a mut [f64],
}

impl Costs<'_> {
    pub(super) fn ends(&self) -> usize {
        self.bus.len() - self.agents
    }

    /// `cells` is the size of the matrix of hours by participants that goes with these.
    pub(super) fn validate(&self, buses: usize, branches: usize, cells: usize) -> Result<()> {
        require(
            self.cost.len() == self.branches.len()
                && self.agents <= self.bus.len()
                && cells == self.weight.len() * self.bus.len(),
            "the shape of the costs",
        )?;
        require(self.bus.iter().all(|&bus| bus < buses), "an unknown bus")?;
        require(self.branches.iter().all(|&branch| branch < branches), "an unknown branch")
    }

    /// The sides that occur in `power`, hours by participants. Most participants have one.
    pub(super) fn sides(&self, power: &[f64]) -> Vec<Side> {
        let mut seen = vec![[false; 2]; self.bus.len()];
        for hour in power.chunks(self.bus.len().max(1)) {
            for (seen, &mw) in seen.iter_mut().zip(hour) {
                *seen = [seen[0] | (mw > 0.0), seen[1] | (mw < 0.0)];
            }
        }
        (0..self.bus.len())
            .flat_map(|participant| [1.0, -1.0].map(|sign| Side { participant, sign }))
            .filter(|side| seen[side.participant][usize::from(side.sign < 0.0)])
            .collect()
    }

    /// Lets `charge` work on a few branches at a time, so that the PTDF is never held whole.
    pub(super) fn by_shift_factors(
        &self,
        network: &Network,
        slack: &[(usize, f64)],
        progress: &Progress,
        charge: impl Fn(Task) + Sync,
    ) -> Result<Charged> {
        let tasks =
            self.branches.par_chunks(TASK_BRANCHES).zip(self.cost.par_chunks(TASK_BRANCHES));
        let parts: Result<Vec<Charged>> = (tasks.with_max_len(1))
            .map(|(branches, cost)| {
                let mut factors = vec![0.0; branches.len() * network.buses()];
                network.ptdf(branches, slack, &mut factors, &Progress::default())?;
                for factor in &mut factors {
                    *factor = if factor.abs() < LEAST_FACTOR { 0.0 } else { *factor };
                }
                let mut detail = vec![0.0; branches.len() * self.agents];
                let mut by_end = vec![0.0; branches.len() * self.weight.len() * self.ends()];
                let factors = &factors;
                charge(Task {
                    branches,
                    cost,
                    factors,
                    by_agent: &mut detail,
                    by_end: &mut by_end,
                });
                let (mut by_agent, mut by_branch) = (vec![0.0; self.agents], vec![0.0; cost.len()]);
                for (total, charges) in by_branch.iter_mut().zip(detail.chunks(self.agents.max(1)))
                {
                    add_scaled(&mut by_agent, 1.0, charges);
                    *total = sum(charges);
                }
                let detail = if self.with_detail { detail } else { Vec::new() };
                progress.advance(branches.len())?;
                Ok(Charged { by_agent, by_branch, detail, by_end })
            })
            .collect();
        let mut total = Charged { by_agent: vec![0.0; self.agents], ..Charged::default() };
        for part in parts? {
            add_scaled(&mut total.by_agent, 1.0, &part.by_agent);
            total.by_branch.extend(part.by_branch);
            total.detail.extend(part.detail);
            total.by_end.extend(part.by_end);
        }
        Ok(total)
    }
}
