//! Flows after the outage of one branch: finding overloads, and watching them as limits.

use rayon::prelude::*;

use super::ties::Tie;
use super::{Branch, Link, Network, Solver, topology};
use crate::error::require;
use crate::linalg::{LANES, Vectors};
use crate::{Progress, Result};

/// MW by which a limit may be passed.
const TOLERANCE_MW: f64 = 1e-6;
/// A branch that leaves less than this share of a transfer to other paths has no outage factors.
const NO_OTHER_PATH: f64 = 1e-9;

/// The flow on a branch while another is out: its own, plus `factor` times the other's.
#[derive(Clone, Copy, Debug)]
pub struct Monitor {
    /// The branch that carries it.
    pub branch: usize,
    /// The branch that is out.
    pub outage: usize,
    /// The outage factor.
    pub factor: f64,
}

/// What is to be screened.
#[derive(Clone, Copy, Debug)]
pub struct Loading<'a> {
    /// Branches by hours. NaN is no overload.
    pub flows: &'a [f64],
    /// Branches by options: flows that count only in the direction in which they add.
    pub optional: &'a [f64],
    /// By option, 1 if it is held and -1 if it is given back.
    pub signs: &'a [f64],
    /// By branch, the lowest and the highest flow allowed after an outage.
    pub limits: &'a [[f64; 2]],
}

impl Network {
    /// A copy in which each monitor is one more branch, with the limits of `limits`.
    pub fn with_monitors(&self, monitors: &[Monitor], limits: &[[f64; 2]]) -> Result<Self> {
        let count = self.branches.len();
        require(
            limits.len() == count
                && monitors.iter().all(|monitor| monitor.branch.max(monitor.outage) < count),
            "an unknown branch",
        )?;
        let mut network = Self::new(self.branches.clone(), self.slack_preference.clone())?;
        for &Monitor { branch, outage, factor } in monitors {
            let mut sum = Tie {
                branch: network.branches.len(),
                per_injection: Vec::new(),
                per_flow: Vec::new(),
            };
            for (part, weight) in [(branch, 1.0), (outage, factor)] {
                let scaled = |&(index, share): &(usize, f64)| (index, weight * share);
                match self.tie(part) {
                    Some(tie) => {
                        sum.per_injection.extend(tie.per_injection.iter().map(scaled));
                        sum.per_flow.extend(tie.per_flow.iter().map(scaled));
                    }
                    None => sum.per_flow.push((part, weight)),
                }
            }
            let [min_flow, max_flow] = limits[branch];
            network.branches.push(Branch { min_flow, max_flow, ..self.branches[branch] });
            network.links.push(Link { susceptance: 0.0, ..self.links[branch] });
            network.idle_flow.push(self.idle_flow[branch] + factor * self.idle_flow[outage]);
            network.ties.push(sum);
        }
        Ok(network)
    }

    /// Marks the branches whose outage would split an island.
    pub fn bridges(&self) -> Vec<bool> {
        topology::bridges(&self.neighbours, self.branches.len())
    }

    /// For each branch and direction, the `most` outages that overload it worst, with the excess
    /// in MW, which is negative below the lowest flow. Outages without factors are passed over.
    pub fn screen(
        &self,
        loading: Loading,
        outages: &[usize],
        most: usize,
        progress: &Progress,
    ) -> Result<Vec<(Monitor, f64)>> {
        let count = self.branches.len();
        require(
            count > 0
                && loading.limits.len() == count
                && outages.iter().all(|&outage| outage < count),
            "an unknown outage",
        )?;
        require(
            loading.flows.len().is_multiple_of(count)
                && loading.optional.len() == count * loading.signs.len(),
            "the shape of the flows",
        )?;
        let ranges: Vec<[f64; 2]> =
            (0..count).map(|branch| loading.range(branch, branch, 0.0, f64::abs)).collect();
        let mut found = Vec::new();
        for outages in outages.chunks(32 * LANES) {
            progress.proceed()?;
            found.par_extend(
                outages
                    .par_chunks(LANES)
                    .flat_map_iter(|outages| self.screen_batch(loading, &ranges, outages)),
            );
            let key = |entry: &(Monitor, f64)| (entry.0.branch, entry.1 > 0.0);
            found.sort_by(|left, right| {
                key(left).cmp(&key(right)).then(right.1.abs().total_cmp(&left.1.abs()))
            });
            found = found
                .chunk_by(|left, right| key(left) == key(right))
                .flat_map(|same| same.iter().take(most).copied())
                .collect();
        }
        Ok(found)
    }

    fn screen_batch(
        &self,
        loading: Loading,
        ranges: &[[f64; 2]],
        outages: &[usize],
    ) -> Vec<(Monitor, f64)> {
        let (mut transfer, mut shares) =
            (Vectors::<LANES>::zeros(self.buses()), Vectors::zeros(self.branches.len()));
        for (lane, &outage) in outages.iter().enumerate() {
            transfer[self.branches[outage].from][lane] += 1.0;
            transfer[self.branches[outage].to][lane] -= 1.0;
        }
        Solver::new(self).flows(&transfer, &mut shares);
        let mut found = Vec::new();
        for (lane, &outage) in outages.iter().enumerate() {
            let elsewhere = 1.0 - shares[outage][lane];
            if elsewhere.abs() < NO_OTHER_PATH {
                continue;
            }
            for (branch, &[least, most]) in
                loading.limits.iter().enumerate().filter(|entry| entry.0 != outage)
            {
                let factor = shares[branch][lane] / elsewhere;
                // The extremes of the two flows, even if they came together, mostly fit.
                let moved = ranges[outage].map(|flow| factor * flow);
                if ranges[branch][0] + moved[0].min(moved[1]) >= least
                    && ranges[branch][1] + moved[0].max(moved[1]) <= most
                {
                    continue;
                }
                let [low, high] = loading.range(branch, outage, factor, |sign| sign);
                let excesses = [(low - least).min(0.0), (high - most).max(0.0)];
                found.extend(
                    excesses
                        .into_iter()
                        .filter(|excess| excess.abs() > TOLERANCE_MW)
                        .map(|excess| (Monitor { branch, outage, factor }, excess)),
                );
            }
        }
        found
    }
}

impl Loading<'_> {
    /// The lowest and the highest flow of a monitor, with each option counted by `weight`.
    fn range(
        &self,
        branch: usize,
        outage: usize,
        factor: f64,
        weight: impl Fn(f64) -> f64,
    ) -> [f64; 2] {
        fn row(matrix: &[f64], rows: usize, index: usize) -> &[f64] {
            &matrix[index * (matrix.len() / rows)..][..matrix.len() / rows]
        }
        let combined = |matrix| {
            let [own, other] = [branch, outage].map(|index| row(matrix, self.limits.len(), index));
            own.iter().zip(other).map(move |(own, other)| own + factor * other)
        };
        let firm = combined(self.flows)
            .fold([f64::INFINITY, f64::NEG_INFINITY], |[low, high], flow| {
                [flow.min(low), flow.max(high)]
            });
        (combined(self.optional).zip(self.signs)).fold(firm, |[low, high], (flow, &sign)| {
            [low + weight(sign) * flow.min(0.0), high + weight(sign) * flow.max(0.0)]
        })
    }
}
