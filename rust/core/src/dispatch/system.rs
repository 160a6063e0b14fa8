//! A system from hour to hour: which limits to watch, and when to enforce them.
//!
//! A system is an island, or several that links or limits tie together.

use super::check::Candidate;
use super::constraint::{Constraint, Row, combine};
use super::problem::{Hour, Problem};
use super::simplex::{Halt, Simplex};
use super::supply::Supply;
use super::ties::{Face, Ties};
use super::tolerances::{NO_SHADOW_PRICE, PRICE_TOLERANCE};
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
            let simplex = Simplex::new(supply, balances);
            System { simplex, steps_per_limit, ties: Ties::default(), price: Vec::new() }
        };
        self.members.iter().map(start).collect()
    }
}

pub(super) struct System {
    simplex: Simplex,
    steps_per_limit: usize,
    ties: Ties,
    /// By site, free of the tie-breaks.
    price: Vec<f64>,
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

    /// How many limits bound in the hour that it solved last.
    pub fn binding(&self) -> usize {
        self.simplex.active.len()
    }

    /// Starts the next solve from an `estimate` of this hour, whose priced limits are all watched.
    pub fn start_from(
        &mut self,
        problem: &Problem,
        hour: &Hour,
        load_flow: impl Fn(usize) -> f64,
        estimate: &Candidate,
    ) {
        let shed = self.simplex.supply.shedding.units.iter();
        let sites = shed.filter(|unit| estimate.output[unit.offer].abs() > 1e-4);
        self.simplex.admit(sites.map(|unit| unit.site).collect(), hour);
        self.read(problem, hour, load_flow);
        self.simplex.start_from(estimate);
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
        self.read(problem, hour, load_flow);
        let mut outcome = self.optimise_with_shedding(hour, problem.shares_ties, progress);
        if outcome == Err(Halt::Stalled) {
            // The second try has every offer, in case it was for want of one that the first stalled.
            self.admit_all(hour);
            self.restart();
            outcome = self.simplex.solve(self.steps_per_limit, progress);
        }
        outcome?;

        let multipliers = self.simplex.multipliers(0.0);
        let Simplex { supply, active, .. } = &mut self.simplex;
        for unit in &supply.units {
            candidate.output[unit.offer] = unit.within_range(unit.output);
        }
        for (constraint, &multiplier) in active.iter_mut().zip(&multipliers) {
            constraint.last_used = hour.index;
            match constraint.row {
                Row::Balance(island) => candidate.energy_price[island] = multiplier,
                Row::Limit(limit) if multiplier.abs() > NO_SHADOW_PRICE * supply.typical_price => {
                    candidate.shadow_price.push((limit, -multiplier))
                }
                Row::Limit(_) => {}
            }
        }
        if problem.shares_ties {
            self.share_ties(&multipliers, candidate, progress);
        }
        Ok(())
    }

    /// Shares the ties of another solver's `answer`, whose priced limits are all watched.
    pub fn adopt(
        &mut self,
        problem: &Problem,
        hour: &Hour,
        load_flow: impl Fn(usize) -> f64,
        answer: &Candidate,
        candidate: &mut Candidate,
        progress: &Progress,
    ) {
        self.admit_all(hour);
        self.read(problem, hour, load_flow);
        let Simplex { supply, active, watched, injection, .. } = &mut self.simplex;
        supply.units.iter_mut().for_each(|unit| unit.output = answer.output[unit.offer]);
        supply.injections(injection);
        active.append(watched);
        let multiplier = |constraint: &Constraint| match constraint.row {
            Row::Balance(island) => answer.energy_price[island],
            Row::Limit(limit) => {
                answer.shadow_price.iter().find(|own| own.0 == limit).map_or(0.0, |own| -own.1)
            }
        };
        let multipliers: Vec<f64> = active.iter().map(multiplier).collect();
        self.share_ties(&multipliers, candidate, progress);
    }

    fn read(&mut self, problem: &Problem, hour: &Hour, load_flow: impl Fn(usize) -> f64) {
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
    }

    fn admit_all(&mut self, hour: &Hour) {
        let everywhere = self.simplex.supply.shedding.units.iter().map(|unit| unit.site);
        self.simplex.admit(everywhere.collect(), hour);
    }

    /// The simplex keeps its own optimum, from which the next hour starts.
    fn share_ties(&mut self, multipliers: &[f64], candidate: &mut Candidate, progress: &Progress) {
        let Self {
            simplex: Simplex { supply, active, watched, injection, .. }, ties, price, ..
        } = self;
        price.resize(supply.sites.len(), 0.0);
        vectorised(
            #[inline(always)]
            || combine(active, multipliers, price),
        );
        ties.find(supply, price);
        let is_held = |row: &usize| {
            matches!(active[*row].row, Row::Balance(_)) || multipliers[*row].abs() > PRICE_TOLERANCE
        };
        if !(ties.are_basic(supply) && (0..active.len()).all(|row| is_held(&row))) {
            let rows = 0..active.len();
            let unpriced = rows.clone().filter(|row| !is_held(row)).map(|row| &active[row]);
            let face = Face {
                held: rows.filter(is_held).map(|row| &active[row]).collect(),
                limits: unpriced.chain(&*watched).collect(),
                injection: injection.clone(),
            };
            candidate.has_open_ties |= ties.level(face, progress).is_err();
        }
        ties.write(supply, &mut candidate.output);
    }

    fn optimise_with_shedding(
        &mut self,
        hour: &Hour,
        with_ties: bool,
        progress: &Progress,
    ) -> Result<(), Halt> {
        loop {
            let outcome = self.simplex.solve(self.steps_per_limit, progress);
            let wanted = match &outcome {
                _ if self.simplex.supply.shedding.units.is_empty() => return outcome,
                Ok(()) => self.simplex.profitable_sites(hour, with_ties),
                Err(Halt::Infeasible(change)) => self.simplex.relieving_sites(hour, change),
                Err(Halt::Stalled) => return outcome,
            };
            if wanted.is_empty() {
                return outcome;
            }
            self.simplex.admit(wanted, hour);
        }
    }
}
