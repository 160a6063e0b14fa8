//! Limits: `lower <= w' f <= upper`, for sparse weights `w` on the branch flows `f`.

use super::Network;
use super::ties::DerivedFlow;
use crate::Result;
use crate::error::require;

/// The `(branch, weight)` terms of a limit.
pub type Weights = Vec<(usize, f64)>;

/// The lower and the upper bound of each limit, in each hour.
#[derive(Clone, Copy, Debug)]
pub struct Bounds<'a> {
    /// By limit, the bounds that hold in every hour. They may be infinite.
    pub fixed: &'a [[f64; 2]],
    /// By limit and side, the column of `rating` that also bounds its size; negative for none.
    pub column: &'a [[i64; 2]],
    /// Hours by `columns`.
    pub rating: &'a [f64],
    /// The length of a row of `rating`.
    pub columns: usize,
}

impl Bounds<'_> {
    /// The bounds of one limit in one hour.
    #[inline(always)]
    pub fn at(&self, limit: usize, hour: usize) -> [f64; 2] {
        let [lower, upper] = self.fixed[limit];
        let [back, ahead] = self.column[limit].map(|column| {
            usize::try_from(column)
                .map_or(f64::INFINITY, |column| self.rating[hour * self.columns + column])
        });
        [lower.max(-back), upper.min(ahead)]
    }

    /// What a limit allows in every one of some hours.
    pub(crate) fn tightest(&self, limit: usize, hours: std::ops::Range<usize>) -> [f64; 2] {
        if !self.is_hourly(limit) {
            return self.fixed[limit];
        }
        (hours.map(|hour| self.at(limit, hour)))
            .fold(self.fixed[limit], |all, own| [all[0].max(own[0]), all[1].min(own[1])])
    }

    pub(crate) fn is_hourly(&self, limit: usize) -> bool {
        self.column[limit].iter().any(|&column| column >= 0)
    }

    pub(crate) fn validate(&self, limits: usize, hours: usize) -> Result<()> {
        require(
            self.fixed.len() == limits
                && self.column.len() == limits
                && self.rating.len() == hours * self.columns
                && self.column.as_flattened().iter().all(|&column| column < self.columns as i64),
            "the shape of the bounds",
        )?;
        require(self.fixed.iter().all(|[lower, upper]| lower <= upper), "a limit's bounds cross")
    }
}

impl Network {
    /// A copy with more limits, numbered after those that it has.
    pub fn with_limits(&self, sums: &[Weights]) -> Result<Self> {
        let valid = |term: &(usize, f64)| term.0 < self.branches.len() && term.1.is_finite();
        require(sums.iter().flatten().all(valid), "a limit's branch or weight")?;
        let mut network = self.clone();
        for weights in sums {
            let (mut per_injection, mut per_flow) = (Vec::new(), Vec::new());
            for &(branch, weight) in weights {
                let scaled = |&(index, share): &(usize, f64)| (index, weight * share);
                match self.derived(branch) {
                    Some(tie) => {
                        per_injection.extend(tie.per_injection.iter().map(scaled));
                        per_flow.extend(tie.per_flow.iter().map(scaled));
                    }
                    None => per_flow.push((branch, weight)),
                }
            }
            let idle = weights.iter().map(|&(branch, weight)| weight * self.idle_flow[branch]);
            network.derived.push(DerivedFlow { limit: network.limits(), per_injection, per_flow });
            network.idle_flow.push(idle.sum());
            network.sums.push(weights.clone());
        }
        Ok(network)
    }

    /// The number of limits, the branches' own included.
    pub fn limits(&self) -> usize {
        self.branches.len() + self.sums.len()
    }

    /// The `(branch, weight)` terms of any limit.
    pub(crate) fn weights(&self, limit: usize) -> impl Iterator<Item = (usize, f64)> {
        let sum = limit.checked_sub(self.branches.len()).map(|at| &self.sums[at]);
        sum.into_iter().flatten().copied().chain(sum.is_none().then_some((limit, 1.0)))
    }

    /// The islands whose injections can move a limit's flow, some perhaps more than once.
    pub(crate) fn islands_of(&self, limit: usize) -> impl Iterator<Item = usize> {
        self.weights(limit).map(|(branch, _)| self.island[self.branches[branch].from])
    }
}
