//! One island from hour to hour: which limits to watch, and when to enforce them.

use super::ascent::{Ascent, Constraint, FEASIBLE_MW, Halt};
use super::check::Candidate;
use super::problem::Hour;
use super::supply::Supply;
use crate::Progress;
use crate::linalg::{dot, vectorised};
use crate::network::Network;

/// Hours that a limit stays under watch after it last bound.
const WATCH_HOURS: usize = 48;
/// A shadow price below this share of the typical price only served to break a tie.
const NO_SHADOW_PRICE: f64 = 1e-11;

pub(super) struct Island {
    index: usize,
    ascent: Ascent,
    steps_per_limit: usize,
}

impl Island {
    pub fn new(index: usize, supply: Supply, steps_per_limit: usize) -> Self {
        Self { index, ascent: Ascent::new(supply), steps_per_limit }
    }

    /// Starts to watch a branch, given its shift factors at every bus.
    pub fn watch(&mut self, branch: usize, factors: &[f64], now: usize) {
        let at = |buses: &[usize]| buses.iter().map(|&bus| factors[bus]).collect();
        self.ascent.watched.push(Constraint {
            branch: Some(branch),
            factors: at(&self.ascent.supply.sites),
            dormant_factors: at(&self.ascent.supply.dormant.buses),
            lower: 0.0,
            upper: 0.0,
            at_upper: false,
            multiplier: 0.0,
            last_used: now,
        });
    }

    /// Stops watching the limits that have long been slack, and unmarks them in `known`.
    pub fn forget_slack_limits(&mut self, now: usize, known: &mut [bool]) {
        for constraint in self
            .ascent
            .watched
            .extract_if(.., |constraint| constraint.last_used + WATCH_HOURS < now)
        {
            constraint.branch.into_iter().for_each(|branch| known[branch] = false);
        }
    }

    pub fn scale_tie_breaks(&mut self, factor: f64) {
        let Supply { units, dormant, .. } = &mut self.ascent.supply;
        units.iter_mut().chain(&mut dormant.units).for_each(|unit| unit.tie_break *= factor);
    }

    pub fn restart(&mut self) {
        self.ascent.restart();
    }

    /// Solves an hour under the limits known so far, and adds the answer to `candidate`.
    /// `load_flow` gives a branch's flow with demand alone, served from the slack.
    pub fn solve(
        &mut self,
        network: &Network,
        (now, hour): (usize, &Hour),
        demand: f64,
        load_flow: impl Fn(usize) -> f64,
        candidate: &mut Candidate,
        progress: &Progress,
    ) -> Result<(), Halt> {
        let Ascent { supply, active, watched, .. } = &mut self.ascent;
        supply.set_limits(hour);
        for constraint in active.iter_mut().chain(watched) {
            (constraint.lower, constraint.upper) = match constraint.branch {
                None => (demand, demand),
                Some(branch) => {
                    let (limits, flow) = (&network.branches()[branch], load_flow(branch));
                    (limits.min_flow - flow, limits.max_flow - flow)
                }
            };
        }
        let mut outcome = self.optimise_and_wake(hour, progress);
        if outcome == Err(Halt::Stalled) {
            // The second try has every offer, in case it was for want of one that the first stalled.
            let everywhere = self.ascent.supply.dormant.units.iter().map(|unit| unit.site);
            self.ascent.wake(everywhere.collect(), hour);
            self.restart();
            outcome = self.optimise(progress);
        }
        outcome?;

        let multipliers = self.ascent.multipliers(0.0);
        let Ascent { supply, active, .. } = &mut self.ascent;
        for unit in &supply.units {
            candidate.output[unit.offer] = unit.output.max(unit.lower).min(unit.upper);
        }
        for (constraint, multiplier) in active.iter_mut().zip(multipliers) {
            constraint.last_used = now;
            match constraint.branch {
                None => candidate.energy_price[self.index] = multiplier,
                Some(branch) if multiplier.abs() > NO_SHADOW_PRICE * supply.typical_price => {
                    candidate.shadow_price.push((branch, -multiplier))
                }
                Some(_) => {}
            }
        }
        Ok(())
    }

    fn optimise_and_wake(&mut self, hour: &Hour, progress: &Progress) -> Result<(), Halt> {
        loop {
            let outcome = self.optimise(progress);
            let wanted = match &outcome {
                _ if self.ascent.supply.dormant.units.is_empty() => return outcome,
                Ok(()) => self.ascent.profitable_sites(hour),
                Err(Halt::Infeasible(change)) => self.ascent.relieving_sites(hour, change),
                Err(Halt::Stalled) => return outcome,
            };
            if wanted.is_empty() {
                return outcome;
            }
            self.ascent.wake(wanted, hour);
        }
    }

    fn optimise(&mut self, progress: &Progress) -> Result<(), Halt> {
        let ascent = &mut self.ascent;
        let mut budget = self.steps_per_limit * (10 + ascent.active.len() + ascent.watched.len());
        vectorised(
            #[inline(always)]
            || {
                ascent.begin_hour();
                // Watched limits by rising violation, when last measured.
                let mut suspects: Vec<(f64, Option<usize>)> = Vec::new();
                loop {
                    // An hour with hundreds of binding limits can take seconds.
                    progress.proceed().map_err(|_| Halt::Stalled)?;
                    ascent.optimise(&mut budget)?;
                    let violated = loop {
                        let Some((_, branch)) = suspects.pop() else { break None };
                        let at = ascent
                            .watched
                            .iter()
                            .position(|constraint| constraint.branch == branch);
                        if at
                            .is_some_and(|at| excess(&ascent.watched[at], &ascent.injection) != 0.0)
                        {
                            break at;
                        }
                    };
                    if let Some(at) = violated {
                        let constraint = ascent.watched.swap_remove(at);
                        let at_upper = excess(&constraint, &ascent.injection) > 0.0;
                        ascent.enforce(constraint, at_upper);
                        continue;
                    }
                    for constraint in &ascent.watched {
                        let excess = excess(constraint, &ascent.injection);
                        if excess != 0.0 {
                            suspects.push((excess.abs(), constraint.branch));
                        }
                    }
                    if suspects.is_empty() {
                        return Ok(());
                    }
                    budget = budget.checked_sub(1).ok_or(Halt::Stalled)?;
                    suspects.sort_by(|left, right| left.0.total_cmp(&right.0));
                }
            },
        )
    }
}

/// How far above its upper limit a constraint is, or minus how far below its lower one.
#[inline(always)]
fn excess(constraint: &Constraint, injection: &[f64]) -> f64 {
    let activity = dot(&constraint.factors, injection);
    let excess = activity - activity.max(constraint.lower).min(constraint.upper);
    if excess.abs() > 10.0 * FEASIBLE_MW { excess } else { 0.0 }
}
