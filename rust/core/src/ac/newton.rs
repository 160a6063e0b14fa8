//! Newton's method for the voltages, hour after hour.

use faer::c64;
use rayon::prelude::*;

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
    /// By bus, the least and the most reactive power of its generators, if that is enforced.
    pub reactive_limits: Option<&'a [[f64; 2]]>,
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
            schedule.reactive_limits.is_none_or(|limits| limits.len() == buses),
            "the shape of the reactive limits",
        )?;
        let blocks: Result<Vec<Vec<_>>> = (schedule
            .power
            .par_chunks(BLOCK_HOURS * buses)
            .zip(voltage.par_chunks_mut(BLOCK_HOURS * buses)))
        .with_max_len(1)
        .map(|(power, voltage)| {
            let mut newton = Newton::new(self, schedule);
            let hours = power.chunks(buses).zip(voltage.chunks_mut(buses));
            hours
                .map(|(power, voltage)| progress.advance(1).map(|()| newton.hour(power, voltage)))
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
            target: vec![c64::ZERO; buses],
            previous: None,
            step: vec![[0.0; 2]; buses],
            tolerance: (0..buses)
                .map(|bus| TOLERANCE.max(8.0 * f64::EPSILON * stiffness(bus)))
                .collect(),
        }
    }

    fn hour(&mut self, power: &[c64], voltage: &mut [c64]) -> Convergence {
        self.kinds.copy_from_slice(&self.network.kinds);
        self.target.copy_from_slice(power);
        let mut result = self.solve_from_any_start(voltage);
        if result.converged {
            self.previous = Some(voltage.to_vec());
        }
        for _ in 0..MOST_LIMIT_ROUNDS {
            if !result.converged || !self.hold_limits(power, voltage) {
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

    fn solve_from_any_start(&mut self, voltage: &mut [c64]) -> Convergence {
        let (previous, mut best) = (self.previous.clone(), None::<Convergence>);
        let given = Some(self.schedule.start).filter(|_| self.schedule.has_angles);
        for start in previous.as_deref().into_iter().chain(given) {
            voltage.copy_from_slice(start);
            let result = self.iterate(voltage);
            if result.converged {
                return result;
            }
            best = best.filter(|best| best.mismatch <= result.mismatch).or(Some(result));
        }
        self.guess(voltage);
        let result = self.iterate(voltage);
        best.filter(|best| !result.converged && best.mismatch <= result.mismatch).unwrap_or(result)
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
            }
            before = now.mismatch;
            self.factors.solve(&mut self.step, false);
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
        for (bus, step) in self.step.iter_mut().enumerate() {
            let (lack, [p, q]) =
                (self.target[bus] - self.network.power(bus, voltage), self.kinds[bus].unknowns());
            *step = [p * lack.re, q * lack.im];
            let size = if lack.is_nan() { f64::INFINITY } else { step[0].abs().max(step[1].abs()) };
            result.converged &= size <= self.tolerance[bus];
            if size > result.mismatch {
                (result.worst_bus, result.mismatch) = (bus, size);
            }
        }
        result
    }

    /// Fixes the reactive power of the buses that are past a limit, and says if there were any.
    fn hold_limits(&mut self, power: &[c64], voltage: &[c64]) -> bool {
        let mut changed = false;
        for (bus, &[least, most]) in
            self.schedule.reactive_limits.unwrap_or_default().iter().enumerate()
        {
            let generated = self.network.power(bus, voltage).im - power[bus].im;
            let allowed = generated.max(least).min(most);
            if self.kinds[bus] == Kind::Regulated && (generated - allowed).abs() > 1e-8 {
                (self.kinds[bus], self.target[bus].im, changed) =
                    (Kind::Load, power[bus].im + allowed, true);
            }
        }
        changed
    }
}
