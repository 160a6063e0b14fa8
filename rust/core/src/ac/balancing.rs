//! A distributed slack: some buses share whatever their island lacks.
//!
//! Bus `i` injects `s_i t` more than its schedule, with `t` one more unknown for each island. The
//! slack bus only fixes the angle, and its active balance is the further equation. With `J` the
//! usual Jacobian and `g` the gradient of that bus's power, a step for the mismatches `r` is
//!
//! ```text
//! J a = r,    J b = s,    dt = (r_slack - g'a) / (g'b - s_slack),    step = a + b dt
//! ```

use faer::c64;

use super::{AcNetwork, Kind};
use crate::Result;
use crate::error::require;
use crate::linalg::blocks::{Factors, Pair};

/// What the buses do in each hour, in place of the network's own kinds.
#[derive(Clone, Copy, Debug)]
pub struct Roles<'a> {
    /// Hours by buses, the size of the voltage that each holds, or zero for none.
    pub held: &'a [f64],
    /// Hours by buses, each one's share of what its island lacks.
    pub share: &'a [f64],
    /// By bus, the slack bus of its island.
    pub slack: &'a [usize],
}

impl Roles<'_> {
    pub(super) fn validate(&self, network: &AcNetwork, cells: usize) -> Result<()> {
        let Self { held, share, slack } = *self;
        require(
            held.len() == cells
                && share.len() == cells
                && slack.len() == network.kinds.len()
                && slack.iter().all(|&bus| network.kinds.get(bus) == Some(&Kind::Slack)),
            "the shape of the buses' roles",
        )
    }
}

/// The roles of one hour.
pub(super) struct Balancing<'a> {
    network: &'a AcNetwork,
    roles: Roles<'a>,
    pub held: &'a [f64],
    share: &'a [f64],
    /// The slack buses of the islands in which any bus has a share.
    slacks: Vec<usize>,
    /// `b`.
    response: Vec<Pair>,
    /// By slack bus, the last step's `dt`.
    change: Vec<f64>,
}

impl<'a> Balancing<'a> {
    pub fn new(network: &'a AcNetwork, roles: Roles<'a>) -> Self {
        let buses = network.kinds.len();
        let (response, change) = (vec![[0.0; 2]; buses], vec![0.0; buses]);
        Self { network, roles, held: &[], share: &[], slacks: Vec::new(), response, change }
    }

    /// Turns to an hour, and fills `kinds` with that hour's.
    pub fn read(&mut self, hour: usize, kinds: &mut [Kind]) {
        let (buses, Roles { held, share, slack }) = (kinds.len(), self.roles);
        (self.held, self.share) = (&held[hour * buses..][..buses], &share[hour * buses..][..buses]);
        self.slacks.clear();
        self.slacks.extend((0..buses).filter(|&bus| self.share[bus] != 0.0).map(|bus| slack[bus]));
        self.slacks.sort_unstable();
        self.slacks.dedup();
        for (bus, kind) in kinds.iter_mut().enumerate() {
            *kind = match (self.network.kinds[bus], self.held[bus] > 0.0) {
                (Kind::Slack, false) if self.is_balanced(bus) => Kind::Reference,
                (Kind::Slack, _) => Kind::Slack,
                (_, true) => Kind::Regulated,
                (_, false) => Kind::Load,
            };
        }
    }

    /// Whether this is a slack bus whose active power has to meet its schedule like any other's.
    pub fn is_balanced(&self, bus: usize) -> bool {
        self.slacks.binary_search(&bus).is_ok()
    }

    /// Follows each new factorisation of the Jacobian.
    pub fn respond(&mut self, kinds: &[Kind], factors: &mut Factors) {
        for ((response, share), kind) in self.response.iter_mut().zip(self.share).zip(kinds) {
            *response = [kind.unknowns()[0] * share, 0.0];
        }
        factors.solve(&mut self.response, false);
    }

    /// Turns `a` into the whole step, given the active power that each slack bus lacks.
    pub fn complete(&mut self, voltage: &[c64], lack: impl Fn(usize) -> f64, step: &mut [Pair]) {
        self.change.fill(0.0);
        for &slack in &self.slacks {
            let rise = |step: &[Pair]| self.network.active_change(slack, voltage, step);
            self.change[slack] =
                (lack(slack) - rise(step)) / (rise(&self.response) - self.share[slack]);
        }
        for ((step, response), &slack) in step.iter_mut().zip(&self.response).zip(self.roles.slack)
        {
            *step = [0, 1].map(|part| step[part] + self.change[slack] * response[part]);
        }
    }

    /// Adds the last step's `s dt` to the schedule.
    pub fn take_up(&self, target: &mut [c64]) {
        for ((target, share), &slack) in target.iter_mut().zip(self.share).zip(self.roles.slack) {
            target.re += share * self.change[slack];
        }
    }
}

impl AcNetwork {
    /// To first order, what a step of angles and relative sizes adds to a bus's active power.
    fn active_change(&self, bus: usize, voltage: &[c64], step: &[Pair]) -> f64 {
        let moved = |bus: usize| c64::new(step[bus][1], step[bus][0]);
        let terms = self.row(bus).iter().map(|entry| {
            let other = entry.column as usize;
            let power = voltage[bus] * (entry.admittance * voltage[other]).conj();
            (power * (moved(bus) + moved(other).conj())).re
        });
        terms.sum()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Progress;
    use crate::ac::{Schedule, TwoPort};
    use crate::testing::assert_close;

    /// Buses 1 and 2 feed 1.5 at bus 3, on a ring of four. Gives each bus's power and voltage.
    fn ring(slack: usize) -> (Vec<c64>, Vec<f64>) {
        let series = c64::new(0.02, 0.1).inv();
        let admittance = [series, -series, -series, series];
        let branches =
            (0..4).map(|from| TwoPort { from, to: (from + 1) % 4, admittance, shift: 0.0 });
        let kinds = (0..4).map(|bus| if bus == slack { Kind::Slack } else { Kind::Regulated });
        let network = AcNetwork::new(branches.collect(), &[c64::ZERO; 4], kinds.collect()).unwrap();
        let (held, share) = (&[0.0, 1.02, 1.01, 0.0], &[0.0, 1.0, 0.5, 0.0]);
        let schedule = Schedule {
            power: &[0.0, 1.0, 0.5, -1.5].map(|mw| c64::new(mw, 0.0)),
            start: &[c64::ONE; 4],
            has_angles: false,
            reactive_limits: None,
            roles: Some(Roles { held, share, slack: &[slack; 4] }),
        };
        let mut voltage = [c64::ZERO; 4];
        let hours = network.power_flow(schedule, &mut voltage, &Progress::default()).unwrap();
        assert!(hours[0].converged && hours[0].iterations < 8);
        ((0..4).map(|bus| network.power(bus, &voltage)).collect(), voltage.map(c64::norm).to_vec())
    }

    #[test]
    fn the_losses_are_shared_and_an_idle_slack_bus_injects_nothing() {
        let (power, size) = ring(0);
        assert!(power[1].re > 1.01);
        assert_close(&[power[0].norm(), power[1].re - 2.0 * power[2].re], &[0.0, 0.0]);
        assert_close(&[power[3].re, size[1], size[2]], &[-1.5, 1.02, 1.01]);
    }

    #[test]
    fn the_choice_of_the_slack_bus_changes_nothing() {
        (1..4).for_each(|slack| assert_close(&ring(slack).1, &ring(0).1));
    }
}
