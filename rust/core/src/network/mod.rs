//! The DC model of a grid, and the flows that its limits bound.
//!
//! With `A` the incidence of branches on buses, `D` the diagonal of their susceptances and
//! `B = A' D A` grounded at each island's slack, injections `p` give the flows
//!
//! ```text
//! f = H p + f0,    H = D A B^-1
//! ```
//!
//! where `H` holds the shift factors (PTDF) and `f0` is what phase shifters drive. A *limit*
//! bounds a weighted sum `w' f`. The first limits are the branches themselves; those added by
//! [`Network::with_limits`], such as interfaces and flows after an outage, follow them.
//!
//! `H` is never stored. A [`Solver`] multiplies by it or by its transpose with one sparse solve,
//! and everything else is built on those two products.

mod contingency;
mod factors;
mod limits;
mod losses;
mod outages;
mod secure_hours;
mod solver;
#[cfg(test)]
pub(crate) mod tests;
mod ties;
pub(crate) mod topology;

pub use contingency::{Loading, Overload};
pub use limits::{Bounds, Weights};
pub use losses::Losses;
pub use secure_hours::Hours;
pub(crate) use solver::Solver;

use crate::error::require;
use crate::linalg::Laplacian;
use crate::{Error, Result};
use ties::DerivedFlow;

/// MW per radian.
const STIFFEST: f64 = 1e8;

/// A line or transformer, with `flow = susceptance * (angle[from] - angle[to] - shift)`.
#[derive(Clone, Copy, Debug)]
pub struct Branch {
    /// The bus that a positive flow leaves.
    pub from: usize,
    /// The bus that a positive flow enters.
    pub to: usize,
    /// MW per radian. Zero is out of service, and infinity a branch of zero reactance.
    pub susceptance: f64,
    /// The phase shift in radians.
    pub shift: f64,
}

impl Branch {
    pub(crate) fn in_service(&self) -> bool {
        self.susceptance != 0.0
    }

    pub(crate) fn is_tie(&self) -> bool {
        self.susceptance.is_infinite()
    }
}

/// A branch as the solves see it. Ties have no susceptance here.
#[derive(Clone, Copy, Debug)]
struct Edge {
    from_slot: u32,
    to_slot: u32,
    susceptance: f64,
}

impl Edge {
    #[inline(always)]
    fn flow<const L: usize>(&self, angle: &[[f64; L]]) -> [f64; L] {
        let (mut flow, to) = (angle[self.from_slot as usize], angle[self.to_slot as usize]);
        for lane in 0..L {
            flow[lane] = self.susceptance * (flow[lane] - to[lane]);
        }
        flow
    }
}

/// A factorised DC network, of any number of islands.
#[derive(Clone, Debug)]
pub struct Network {
    branches: Vec<Branch>,
    slack_preference: Vec<usize>,
    neighbours: Vec<Vec<(usize, usize)>>,
    island: Vec<usize>,
    slacks: Vec<usize>,
    laplacian: Laplacian,
    slot: Vec<u32>,
    edges: Vec<Edge>,
    /// The ties, and then the limits after the branches.
    derived: Vec<DerivedFlow>,
    /// The weights of the limits after the branches.
    sums: Vec<Weights>,
    idle_flow: Vec<f64>,
}

impl Network {
    /// Assembles and factorises. `slack_preference` lists every bus once, and each island's
    /// slack is the first of its buses there.
    pub fn new(branches: Vec<Branch>, slack_preference: Vec<usize>) -> Result<Self> {
        validate(&branches, &slack_preference)?;
        let mut neighbours = vec![Vec::new(); slack_preference.len()];
        for (index, branch) in branches.iter().enumerate().filter(|(_, branch)| branch.in_service())
        {
            neighbours[branch.from].push((branch.to, index));
            neighbours[branch.to].push((branch.from, index));
        }
        let joined_by = |kind: fn(&Branch) -> bool| {
            let ends = branches
                .iter()
                .filter(|branch| kind(branch))
                .map(|branch| (branch.from, branch.to));
            topology::components(&slack_preference, ends)
        };
        let (island, slacks) = joined_by(Branch::in_service);
        let (node, leaders) = joined_by(Branch::is_tie);

        let grounded: Vec<bool> = leaders.iter().map(|&bus| slacks[island[bus]] == bus).collect();
        let finite = |branch: &Branch| if branch.is_tie() { 0.0 } else { branch.susceptance };
        let edges: Vec<_> = branches
            .iter()
            .filter(|branch| finite(branch) != 0.0)
            .map(|branch| (node[branch.from], node[branch.to], branch.susceptance))
            .collect();
        let laplacian = Laplacian::new(&grounded, &edges).map_err(|error| match error {
            Error::Singular { bus: node } => Error::Singular { bus: leaders[node] },
            other => other,
        })?;
        let slot: Vec<u32> = node.iter().map(|&node| laplacian.slot(node) as u32).collect();
        let edges = branches
            .iter()
            .map(|branch| Edge {
                from_slot: slot[branch.from],
                to_slot: slot[branch.to],
                susceptance: finite(branch),
            })
            .collect();
        let (ties, offset) = ties::resolve(&branches, &neighbours, &node, &leaders)?;

        let mut network = Self {
            branches,
            slack_preference,
            neighbours,
            island,
            slacks,
            laplacian,
            slot,
            edges,
            derived: ties,
            sums: Vec::new(),
            idle_flow: Vec::new(),
        };
        network.idle_flow = network.phase_shift_flow(&offset);
        Ok(network)
    }

    /// The number of buses.
    pub fn buses(&self) -> usize {
        self.island.len()
    }

    /// The branches, as given.
    pub fn branches(&self) -> &[Branch] {
        &self.branches
    }

    /// The island of each bus.
    pub fn island(&self) -> &[usize] {
        &self.island
    }

    /// The slack bus of each island.
    pub fn slacks(&self) -> &[usize] {
        &self.slacks
    }

    /// The flow of each limit with no injection anywhere, which phase shifters drive.
    pub fn idle_flow(&self) -> &[f64] {
        &self.idle_flow
    }

    /// The `(other bus, branch)` pairs in service at a bus.
    pub(crate) fn neighbours(&self, bus: usize) -> &[(usize, usize)] {
        &self.neighbours[bus]
    }

    /// Where a bus stands in the vectors of a solve, and how long those are.
    pub(crate) fn slot(&self, bus: usize) -> usize {
        self.slot[bus] as usize
    }

    pub(crate) fn slots(&self) -> usize {
        self.laplacian.slots()
    }

    pub(crate) fn has_ties(&self) -> bool {
        self.derived.len() > self.sums.len()
    }

    /// A copy in which a very large susceptance stands for each infinite one, if there are any.
    pub(crate) fn without_ties(&self) -> Result<Option<Self>> {
        if !self.has_ties() {
            return Ok(None);
        }
        let stiff =
            |branch: &Branch| Branch { susceptance: branch.susceptance.min(STIFFEST), ..*branch };
        let network =
            Self::new(self.branches.iter().map(stiff).collect(), self.slack_preference.clone());
        network?.with_limits(&self.sums).map(Some)
    }

    fn derived(&self, limit: usize) -> Option<&DerivedFlow> {
        let at = self.derived.binary_search_by_key(&limit, |flow| flow.limit).ok()?;
        Some(&self.derived[at])
    }

    /// A shift is a forced flow on its branch, which the network then has to carry back.
    fn phase_shift_flow(&self, offset: &[f64]) -> Vec<f64> {
        let mut injection = vec![[0.0]; self.buses()];
        let mut forced = Vec::with_capacity(self.branches.len());
        for (branch, edge) in self.branches.iter().zip(&self.edges) {
            let flow = edge.susceptance * (offset[branch.from] - offset[branch.to] - branch.shift);
            injection[branch.from][0] -= flow;
            injection[branch.to][0] += flow;
            forced.push(flow);
        }
        let mut carried = vec![[0.0]; self.branches.len()];
        Solver::new(self).flows(&injection, &mut carried);
        forced.iter().zip(carried).map(|(forced, [carried])| forced + carried).collect()
    }
}

fn validate(branches: &[Branch], slack_preference: &[usize]) -> Result<()> {
    let buses = slack_preference.len();
    require(buses > 0 && buses < u32::MAX as usize, "the number of buses")?;
    let mut listed = vec![false; buses];
    for &bus in slack_preference {
        require(bus < buses && !listed[bus], "the slack preference must list each bus once")?;
        listed[bus] = true;
    }
    for branch in branches {
        require(branch.from < buses && branch.to < buses, "a branch ends at an unknown bus")?;
        require(
            !branch.susceptance.is_nan() && branch.shift.is_finite(),
            "a branch parameter is not a number",
        )?;
    }
    Ok(())
}
