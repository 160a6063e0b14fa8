//! Where flows go when a branch is switched, worked out for the few branches that come up.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, OnceLock, PoisonError};

use crate::linalg::LANES;
use crate::network::{Network, Solver};

/// Outage factors kept: 64 MB.
const CACHED_FACTORS: usize = 8 << 20;
/// Two branches whose outage factors multiply to more than this all but form a cut.
const NEARLY_A_CUT: f64 = 0.95;
/// The circuits of one line have susceptances within this share of each other.
const ALIKE: f64 = 0.05;
/// And each takes at least this share of the other's flow.
const LEAST_TAKEN: f64 = 0.25;

pub(super) struct Rerouting<'a> {
    network: &'a Network,
    pub is_bridge: Vec<bool>,
    factors: Mutex<HashMap<usize, Arc<[f64]>>>,
    reactance: Vec<OnceLock<f64>>,
}

impl<'a> Rerouting<'a> {
    pub fn new(network: &'a Network) -> Self {
        let reactance = vec![OnceLock::new(); network.branches().len()];
        Self { network, is_bridge: network.bridges(), factors: Mutex::default(), reactance }
    }

    /// Whether a limit is a branch in service whose flow has somewhere else to go.
    pub fn can_open(&self, limit: usize) -> bool {
        (self.network.branches().get(limit))
            .is_some_and(|branch| branch.in_service() && !branch.is_tie() && !self.is_bridge[limit])
    }

    /// For each of some branches that can open, its outage factors by limit.
    pub fn factors(&self, outages: &[usize]) -> Vec<Arc<[f64]>> {
        let cache = || self.factors.lock().unwrap_or_else(PoisonError::into_inner);
        let mut known: Vec<_> = {
            let cache = cache();
            outages.iter().map(|outage| cache.get(outage).cloned()).collect()
        };
        let lacking: Vec<usize> = (0..known.len()).filter(|&at| known[at].is_none()).collect();
        for positions in lacking.chunks(LANES) {
            let batch: Vec<usize> = positions.iter().map(|&at| outages[at]).collect();
            let solved = self.network.factors_for(&batch, &self.is_bridge).ok();
            let mut cache = cache();
            if cache.len() * self.network.limits() > CACHED_FACTORS {
                cache.clear();
            }
            for (lane, &at) in positions.iter().enumerate() {
                // An outage that leaves the network without a solution is no contingency.
                let factor = |limit: usize| {
                    let factor = solved.as_ref().map_or(0.0, |solved| solved[limit][lane]);
                    if factor.is_finite() { factor } else { 0.0 }
                };
                let factors: Arc<[f64]> = (0..self.network.limits()).map(factor).collect();
                cache.insert(outages[at], factors.clone());
                known[at] = Some(factors);
            }
        }
        known.into_iter().flatten().collect()
    }

    /// The other circuit of a double-circuit line, which may trip with this one, and how many times
    /// as large each one's outage factors then are. Their far ends may be two buses of one station.
    ///
    /// If each takes the share `s` of the other's flow, that is `1 + s + s² + ... = 1 / (1 - s)`.
    pub fn second_circuit(&self, branch: usize, factors: &[f64]) -> Option<(usize, f64)> {
        let branches = self.network.branches();
        let own = branches[branch];
        let is_alike = |&other: &usize| {
            other != branch && (branches[other].susceptance / own.susceptance - 1.0).abs() < ALIKE
        };
        let beside = [own.from, own.to].into_iter().flat_map(|bus| self.network.neighbours(bus));
        (beside.map(|neighbour| neighbour.1).filter(is_alike))
            .map(|other| (other, factors[other].abs()))
            .filter(|taken| (LEAST_TAKEN..NEARLY_A_CUT).contains(&taken.1))
            .max_by(|left, right| left.1.total_cmp(&right.1))
            .map(|(other, share)| (other, 1.0 / (1.0 - share)))
    }

    /// The angle that 1 MW sent between a branch's ends puts across it.
    pub fn reactance_across(&self, branch: usize) -> f64 {
        *self.reactance[branch].get_or_init(|| {
            let ends = self.network.branches()[branch];
            let [from, to] = [ends.from, ends.to].map(|bus| self.network.slot(bus));
            let mut solver = Solver::<1>::new(self.network);
            let mut injection = vec![[0.0]; self.network.buses()];
            injection[ends.from][0] += 1.0;
            injection[ends.to][0] -= 1.0;
            solver.inject(&injection);
            solver.angles()[from][0] - solver.angles()[to][0]
        })
    }

    /// Whether a limit and an outage are the two branches of a cut. Prices are then flat on either
    /// side, as they are when an interface on the cut binds.
    pub fn is_cut(&self, monitored: usize, outage: usize) -> bool {
        self.can_open(monitored) && {
            let factors = self.factors(&[outage, monitored]);
            factors[0][monitored] * factors[1][outage] > NEARLY_A_CUT
        }
    }

    /// By branch, whether it is one of several among these whose joint outage splits an island.
    pub fn in_cut(&self, branches: &[usize]) -> Vec<bool> {
        self.ways_round(branches).into_iter().map(is_no_way).collect()
    }

    /// By branch, the share of its ways round that are left when the others are out as well.
    pub fn ways_round(&self, branches: &[usize]) -> Vec<f64> {
        let count = branches.len();
        if count < 2 {
            return vec![1.0; count];
        }
        // It is one over the diagonal of the inverse of their outage factors, which a cut blows up.
        let factors = self.factors(branches);
        let mut rows: Vec<Vec<f64>> = (branches.iter())
            .map(|&own| factors.iter().map(|factors| -factors[own]).collect())
            .collect();
        rows.iter_mut().enumerate().for_each(|(at, row)| row[at] += 1e-9);
        for at in 0..count {
            let pivot = std::mem::replace(&mut rows[at][at], 1.0);
            let scaled: Vec<f64> = rows[at].iter().map(|entry| entry / pivot).collect();
            for row in &mut rows {
                let share = std::mem::take(&mut row[at]);
                crate::linalg::add_scaled(row, -share, &scaled);
            }
            rows[at] = scaled;
        }
        (0..count).map(|at| rows[at][at].abs().recip().min(1.0)).collect()
    }
}

pub(super) fn is_no_way(ways_round: f64) -> bool {
    ways_round < 1.0 - NEARLY_A_CUT
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::network::Branch;
    use crate::testing::assert_close;

    /// A square 0-1-2-3 with the diagonal 0-2, and a spur from 3 to 4.
    fn kite() -> Network {
        let branch = |(from, to)| Branch { from, to, susceptance: 1.0, shift: 0.0 };
        let ends = [(0, 1), (1, 2), (2, 3), (3, 0), (0, 2), (3, 4)];
        Network::new(ends.map(branch).to_vec(), (0..5).collect()).unwrap()
    }

    #[test]
    fn finds_the_members_of_a_cut() {
        let network = kite();
        let rerouting = Rerouting::new(&network);
        assert!(rerouting.is_cut(0, 1) && !rerouting.is_cut(0, 4) && !rerouting.can_open(5));
        assert_eq!(rerouting.in_cut(&[0, 4, 1]), [true, false, true]);
        assert_eq!(rerouting.in_cut(&[0, 4, 3]), [true; 3]);
        assert_eq!(rerouting.in_cut(&[0, 2]), [false; 2]);
    }

    #[test]
    fn both_circuits_of_a_line_send_all_of_their_flow_round() {
        // Two circuits from 0 to 1, a way round by 2, and a spur like them from 1 to 3.
        let branch = |(from, to, susceptance)| Branch { from, to, susceptance, shift: 0.0 };
        let ends = [(0, 1, 1.0), (1, 0, 1.0), (0, 2, 0.7), (2, 1, 0.7), (1, 3, 1.0)];
        let network = Network::new(ends.map(branch).to_vec(), (0..4).collect()).unwrap();
        let rerouting = Rerouting::new(&network);
        let factors = rerouting.factors(&[0, 2]);
        let (second, times) = rerouting.second_circuit(0, &factors[0]).unwrap();
        assert_eq!(second, 1);
        assert_close(&[times * factors[0][2]], &[1.0]);
        // Branches in series are alike too, but are no double circuit.
        assert!(rerouting.second_circuit(2, &factors[1]).is_none());
    }

    #[test]
    fn the_diagonal_takes_half_of_a_transfer() {
        assert_close(&[Rerouting::new(&kite()).reactance_across(4)], &[0.5]);
    }
}
