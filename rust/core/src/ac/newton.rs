//! Newton's method for the voltages, hour after hour.

use faer::c64;
use rayon::prelude::*;

use super::balancing::{Balancing, Roles};
use super::{AcNetwork, Kind};
use crate::error::require;
use crate::linalg::blocks::{Factors, Pair};
use crate::{Progress, Result};

/// Hours that one thread works through in order, each starting from the one before.
const BLOCK_HOURS: usize = 48;
const MOST_ITERATIONS: usize = 30;
/// The power, in per unit, by which a balance may be missed.
const TOLERANCE: f64 = 1e-10;
/// The last factors are used again once the mismatch is this small and falls this fast.
const NEARLY_THERE: (f64, f64) = (1e-2, 0.03);
const MOST_LIMIT_ROUNDS: usize = 50;

/// What is known before a power flow, in per unit.
#[derive(Clone, Copy, Debug)]
pub struct Schedule<'a> {
    /// Generation less load, hours by buses. Regulating generators count with no reactive power.
    pub power: &'a [c64],
    /// By bus, the voltage that it holds, or a guess.
    pub start: &'a [c64],
    /// Whether the guess has angles of its own.
    pub has_angles: bool,
    /// By bus, the least and the most reactive power of its generators, if that is enforced:
    /// once for all hours, or for each.
    pub reactive_limits: Option<&'a [[f64; 2]]>,
    /// Which buses hold a voltage and cover the losses, if that changes by the hour.
    pub roles: Option<Roles<'a>>,
}

/// How an hour's power flow ended.
#[derive(Clone, Copy, Debug)]
pub struct Convergence {
    /// Whether every balance holds.
    pub converged: bool,
    /// Steps taken.
    pub iterations: usize,
    /// The bus with the largest mismatch, at the best point reached.
    pub worst_bus: usize,
    /// That mismatch.
    pub mismatch: f64,
}

impl AcNetwork {
    /// Fills `voltage`, hours by buses. An hour that does not converge is NaN.
    pub fn power_flow(
        &self,
        schedule: Schedule,
        voltage: &mut [c64],
        progress: &Progress,
    ) -> Result<Vec<Convergence>> {
        let buses = self.kinds.len();
        require(
            schedule.start.len() == buses
                && voltage.len() == schedule.power.len()
                && voltage.len().is_multiple_of(buses),
            "the shape of the schedule",
        )?;
        require(
            schedule
                .reactive_limits
                .is_none_or(|limits| [buses, voltage.len()].contains(&limits.len())),
            "the shape of the reactive limits",
        )?;
        schedule.roles.map_or(Ok(()), |roles| roles.validate(self, voltage.len()))?;
        let blocks: Result<Vec<Vec<_>>> = (schedule
            .power
            .par_chunks(BLOCK_HOURS * buses)
            .zip(voltage.par_chunks_mut(BLOCK_HOURS * buses)))
        .with_max_len(1)
        .enumerate()
        .map(|(block, (power, voltage))| {
            let mut newton = Newton::new(self, schedule);
            let hours = power.chunks(buses).zip(voltage.chunks_mut(buses));
            (hours.zip(block * BLOCK_HOURS..))
                .map(|((power, voltage), hour)| {
                    progress.advance(1).map(|()| newton.hour(hour, power, voltage))
                })
                .collect()
        })
        .collect();
        Ok(blocks?.concat())
    }
}

struct Newton<'a> {
    network: &'a AcNetwork,
    schedule: Schedule<'a>,
    factors: Factors<'a>,
    kinds: Vec<Kind>,
    balancing: Option<Balancing<'a>>,
    target: Vec<c64>,
    /// The last solution without limits.
    previous: Option<Vec<c64>>,
    step: Vec<Pair>,
    /// By bus. Very stiff branches cannot balance to the usual tolerance.
    tolerance: Vec<f64>,
}

impl<'a> Newton<'a> {
    fn new(network: &'a AcNetwork, schedule: Schedule<'a>) -> Self {
        let buses = network.kinds.len();
        let stiffness =
            |bus| network.row(bus).iter().map(|entry| entry.admittance.l1_norm()).sum::<f64>();
        Self {
            network,
            schedule,
            factors: Factors::new(&network.pattern),
            kinds: network.kinds.clone(),
            balancing: schedule.roles.map(|roles| Balancing::new(network, roles)),
            target: vec![c64::ZERO; buses],
            previous: None,
            step: vec![[0.0; 2]; buses],
            tolerance: (0..buses)
                .map(|bus| TOLERANCE.max(8.0 * f64::EPSILON * stiffness(bus)))
                .collect(),
        }
    }

    fn hour(&mut self, hour: usize, power: &[c64], voltage: &mut [c64]) -> Convergence {
        self.kinds.copy_from_slice(&self.network.kinds);
        if let Some(balancing) = &mut self.balancing {
            balancing.read(hour, &mut self.kinds);
        }
        let mut result = self.solve_from_any_start(power, voltage);
        if result.converged {
            self.previous = Some(voltage.to_vec());
        }
        for _ in 0..MOST_LIMIT_ROUNDS {
            if !result.converged || !self.hold_limits(hour, power, voltage) {
                break;
            }
            let iterations = result.iterations;
            result = self.iterate(voltage);
            result.iterations += iterations;
        }
        if !result.converged {
            voltage.fill(c64::new(f64::NAN, f64::NAN));
        }
        result
    }

    fn solve_from_any_start(&mut self, power: &[c64], voltage: &mut [c64]) -> Convergence {
        let (previous, mut best) = (self.previous.clone(), None::<Convergence>);
        let given = Some(self.schedule.start).filter(|_| self.schedule.has_angles);
        for start in previous.as_deref().into_iter().chain(given) {
            self.target.copy_from_slice(power);
            voltage.copy_from_slice(start);
            self.hold_voltages(voltage);
            let result = self.iterate(voltage);
            if result.converged {
                return result;
            }
            best = best.filter(|best| best.mismatch <= result.mismatch).or(Some(result));
        }
        self.target.copy_from_slice(power);
        self.guess(voltage);
        self.hold_voltages(voltage);
        let result = self.iterate(voltage);
        best.filter(|best| !result.converged && best.mismatch <= result.mismatch).unwrap_or(result)
    }

    fn is_balanced(&self, bus: usize) -> bool {
        self.balancing.as_ref().is_some_and(|balancing| balancing.is_balanced(bus))
    }

    fn hold_voltages(&self, voltage: &mut [c64]) {
        let held = self.balancing.as_ref().map_or(&[][..], |balancing| balancing.held);
        for (voltage, held) in voltage.iter_mut().zip(held).filter(|(_, held)| **held > 0.0) {
            *voltage *= held / voltage.norm();
        }
    }

    /// The angles of a DC power flow.
    fn guess(&mut self, voltage: &mut [c64]) {
        let Self { network, factors, step, target, schedule, .. } = self;
        factors.entries.fill([0.0; 4]);
        for (bus, &kind) in network.kinds.iter().enumerate() {
            let is_slack = kind == Kind::Slack;
            factors.entries[network.pattern.place(bus, bus)] = [f64::from(is_slack), 0.0, 0.0, 1.0];
            step[bus] = [if is_slack { schedule.start[bus].arg() } else { target[bus].re }, 0.0];
        }
        for branch in &network.branches {
            let series = -branch.admittance[1] * c64::cis(-branch.shift);
            let weight = series.norm().copysign(-series.im);
            for (near, far, sign) in [(branch.from, branch.to, 1.0), (branch.to, branch.from, -1.0)]
            {
                if network.kinds[near] != Kind::Slack {
                    factors.entries[network.pattern.place(near, near)][0] += weight;
                    factors.entries[network.pattern.place(near, far)][0] -= weight;
                    step[near][0] += sign * weight * branch.shift;
                }
            }
        }
        factors.factorise();
        factors.solve(step, false);
        for ((voltage, start), step) in voltage.iter_mut().zip(schedule.start).zip(&*step) {
            *voltage = c64::from_polar(start.norm(), step[0]);
        }
    }

    fn iterate(&mut self, voltage: &mut [c64]) -> Convergence {
        let mut best =
            Convergence { converged: false, iterations: 0, worst_bus: 0, mismatch: f64::INFINITY };
        let mut before = 0.0;
        for iterations in 0..=MOST_ITERATIONS {
            let now = Convergence { iterations, ..self.mismatch(voltage) };
            if now.converged {
                return now;
            }
            best =
                Convergence { iterations, ..if now.mismatch < best.mismatch { now } else { best } };
            if now.mismatch > 1e12 || now.mismatch > 1e6 * best.mismatch.max(1.0) {
                break;
            }
            if now.mismatch > NEARLY_THERE.0 || now.mismatch > NEARLY_THERE.1 * before {
                self.network.factorise_jacobian(voltage, &self.kinds, &mut self.factors);
                if let Some(balancing) = &mut self.balancing {
                    balancing.respond(&self.kinds, &mut self.factors);
                }
            }
            before = now.mismatch;
            self.factors.solve(&mut self.step, false);
            if let Some(balancing) = &mut self.balancing {
                let lack = |bus: usize| (self.target[bus] - self.network.power(bus, voltage)).re;
                balancing.complete(voltage, lack, &mut self.step);
                balancing.take_up(&mut self.target);
            }
            for (voltage, &[angle, growth]) in voltage.iter_mut().zip(&self.step) {
                // A rotation by 2 atan(angle / 2): as good a step, and no sine is needed.
                let quarter = 0.25 * angle * angle;
                *voltage *= c64::new(1.0 - quarter, angle) * ((1.0 + growth) / (1.0 + quarter));
            }
        }
        best
    }

    /// Leaves what each bus lacks in `step`.
    fn mismatch(&mut self, voltage: &[c64]) -> Convergence {
        let mut result =
            Convergence { converged: true, iterations: 0, worst_bus: 0, mismatch: 0.0 };
        for bus in 0..self.step.len() {
            let (lack, [p, q]) =
                (self.target[bus] - self.network.power(bus, voltage), self.kinds[bus].unknowns());
            let step = [p * lack.re, q * lack.im];
            self.step[bus] = step;
            let active = if p == 0.0 && self.is_balanced(bus) { lack.re } else { step[0] };
            let size = if lack.is_nan() { f64::INFINITY } else { active.abs().max(step[1].abs()) };
            result.converged &= size <= self.tolerance[bus];
            if size > result.mismatch {
                (result.worst_bus, result.mismatch) = (bus, size);
            }
        }
        result
    }

    /// Fixes the reactive power of the buses that are past a limit, and says if there were any.
    fn hold_limits(&mut self, hour: usize, power: &[c64], voltage: &[c64]) -> bool {
        let mut changed = false;
        let Some(limits) = self.schedule.reactive_limits else { return false };
        let own = &limits[hour * power.len() % limits.len()..][..power.len()];
        for (bus, &[least, most]) in own.iter().enumerate() {
            let generated = self.network.power(bus, voltage).im - power[bus].im;
            let allowed = generated.max(least).min(most);
            let released = match self.kinds[bus] {
                Kind::Regulated => Kind::Load,
                Kind::Slack if self.is_balanced(bus) => Kind::Reference,
                _ => continue,
            };
            if (generated - allowed).abs() > 1e-8 {
                (self.kinds[bus], self.target[bus].im, changed) =
                    (released, power[bus].im + allowed, true);
            }
        }
        changed
    }
}
