//! A system from hour to hour: which limits to watch, and when to enforce them.
//!
//! A system is an island, or several that links or limits tie together.

use super::check::Candidate;
use super::constraint::{Constraint, Row};
use super::problem::{Hour, Problem};
use super::simplex::{Halt, Simplex};
use super::supply::Supply;
use super::tolerances::NO_SHADOW_PRICE;
use crate::Progress;
use crate::linalg::vectorised;
use crate::network::topology::components;

/// Hours that a limit stays under watch after it last bound.
const WATCH_HOURS: usize = 48;

/// The islands and the offers of each system.
pub(super) struct Systems {
    pub of_island: Vec<usize>,
    members: Vec<(Vec<usize>, Vec<usize>)>,
}

impl Systems {
    pub fn new(Problem { network, offers, .. }: &Problem) -> Self {
        let island = network.island();
        let mut ties = Vec::new();
        for offer in *offers {
            offer.site.for_each(|bus, _| ties.push((island[offer.site.bus()], island[bus])));
        }
        for limit in network.branches().len()..network.limits() {
            ties.extend(network.islands_of(limit).zip(network.islands_of(limit).skip(1)));
        }
        let islands: Vec<usize> = (0..network.slacks().len()).collect();
        let (of_island, leaders) = components(&islands, ties.into_iter());
        let mut members = vec![(Vec::new(), Vec::new()); leaders.len()];
        for (index, &system) in of_island.iter().enumerate() {
            members[system].0.push(index);
        }
        for (index, offer) in offers.iter().enumerate() {
            members[of_island[island[offer.site.bus()]]].1.push(index);
        }
        Self { of_island, members }
    }

    /// Each system, ready to solve from the hour `first` on.
    pub fn start(&self, problem: &Problem, first: usize, steps_per_limit: usize) -> Vec<System> {
        let mut hour = Hour::default();
        problem.read_hour(first, &mut hour);
        let start = |(islands, offers): &(Vec<usize>, Vec<usize>)| {
            let supply = Supply::new(problem.offers, offers, &hour);
            let balance = |&island: &usize| {
                let inside = |bus: usize| f64::from(problem.network.island()[bus] == island);
                Constraint::new(Row::Balance(island), &supply, inside, first)
            };
            let balances = islands.iter().map(balance).collect();
            System { simplex: Simplex::new(supply, balances), steps_per_limit }
        };
        self.members.iter().map(start).collect()
    }
}

pub(super) struct System {
    simplex: Simplex,
    steps_per_limit: usize,
}

impl System {
    /// Starts to watch a limit, given its shift factors at every bus.
    pub fn watch(&mut self, limit: usize, factors: &[f64], now: usize) {
        let supply = &self.simplex.supply;
        let constraint = Constraint::new(Row::Limit(limit), supply, |bus| factors[bus], now);
        self.simplex.watched.push(constraint);
    }

    /// Stops watching the limits that have long been slack, and unmarks them in `known`.
    pub fn forget_slack_limits(&mut self, now: usize, known: &mut [bool]) {
        for constraint in self
            .simplex
            .watched
            .extract_if(.., |constraint| constraint.last_used + WATCH_HOURS < now)
        {
            if let Row::Limit(limit) = constraint.row {
                known[limit] = false;
            }
        }
    }

    pub fn scale_tie_breaks(&mut self, factor: f64) {
        let Supply { units, shedding, .. } = &mut self.simplex.supply;
        units.iter_mut().chain(&mut shedding.units).for_each(|unit| unit.tie_break *= factor);
    }

    pub fn restart(&mut self) {
        self.simplex.restart();
    }

    /// Solves an hour under the limits known so far, and adds the answer to `candidate`.
    /// `load_flow` gives a limit's flow with demand alone, served from the slacks.
    pub fn solve(
        &mut self,
        problem: &Problem,
        hour: &Hour,
        load_flow: impl Fn(usize) -> f64,
        candidate: &mut Candidate,
        progress: &Progress,
    ) -> Result<(), Halt> {
        let Simplex { supply, active, watched, .. } = &mut self.simplex;
        supply.read(hour);
        for constraint in active.iter_mut().chain(watched) {
            [constraint.lower, constraint.upper] = match constraint.row {
                Row::Balance(island) => [hour.island_demand[island]; 2],
                Row::Limit(limit) => {
                    let flow = load_flow(limit);
                    problem.bounds.at(limit, hour.index).map(|bound| bound - flow)
                }
            };
        }
        let mut outcome = self.optimise_with_shedding(hour, progress);
        if outcome == Err(Halt::Stalled) {
            // The second try has every offer, in case it was for want of one that the first stalled.
            let everywhere = self.simplex.supply.shedding.units.iter().map(|unit| unit.site);
            self.simplex.admit(everywhere.collect(), hour);
            self.restart();
            outcome = self.optimise(progress);
        }
        outcome?;

        let multipliers = self.simplex.multipliers(0.0);
        let Simplex { supply, active, .. } = &mut self.simplex;
        for unit in &supply.units {
            candidate.output[unit.offer] = unit.output.max(unit.lower).min(unit.upper);
        }
        for (constraint, multiplier) in active.iter_mut().zip(multipliers) {
            constraint.last_used = hour.index;
            match constraint.row {
                Row::Balance(island) => candidate.energy_price[island] = multiplier,
                Row::Limit(limit) if multiplier.abs() > NO_SHADOW_PRICE * supply.typical_price => {
                    candidate.shadow_price.push((limit, -multiplier))
                }
                Row::Limit(_) => {}
            }
        }
        Ok(())
    }

    fn optimise_with_shedding(&mut self, hour: &Hour, progress: &Progress) -> Result<(), Halt> {
        loop {
            let outcome = self.optimise(progress);
            let wanted = match &outcome {
                _ if self.simplex.supply.shedding.units.is_empty() => return outcome,
                Ok(()) => self.simplex.profitable_sites(hour),
                Err(Halt::Infeasible(change)) => self.simplex.relieving_sites(hour, change),
                Err(Halt::Stalled) => return outcome,
            };
            if wanted.is_empty() {
                return outcome;
            }
            self.simplex.admit(wanted, hour);
        }
    }

    fn optimise(&mut self, progress: &Progress) -> Result<(), Halt> {
        let simplex = &mut self.simplex;
        let mut budget = self.steps_per_limit * (10 + simplex.active.len() + simplex.watched.len());
        vectorised(
            #[inline(always)]
            || {
                simplex.begin_hour();
                // Watched limits by rising violation, when last measured.
                let mut suspects: Vec<(f64, Row)> = Vec::new();
                loop {
                    // An hour with hundreds of binding limits can take seconds.
                    progress.proceed().map_err(|_| Halt::Stalled)?;
                    simplex.optimise(&mut budget, false)?;
                    let violated = loop {
                        let Some((_, row)) = suspects.pop() else { break None };
                        let at =
                            simplex.watched.iter().position(|constraint| constraint.row == row);
                        if at
                            .is_some_and(|at| simplex.watched[at].excess(&simplex.injection) != 0.0)
                        {
                            break at;
                        }
                    };
                    if let Some(at) = violated {
                        let constraint = simplex.watched.swap_remove(at);
                        let at_upper = constraint.excess(&simplex.injection) > 0.0;
                        simplex.enforce(constraint, at_upper);
                        continue;
                    }
                    simplex.optimise(&mut budget, true)?;
                    for constraint in &simplex.watched {
                        let excess = constraint.excess(&simplex.injection);
                        if excess != 0.0 {
                            suspects.push((excess.abs(), constraint.row));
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
