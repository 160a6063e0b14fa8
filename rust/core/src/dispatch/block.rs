//! A block of hours on one thread: solve, look for overloads, watch those limits, repeat.

use super::batch::{Batch, Lane};
use super::check::Candidate;
use super::problem::Problem;
use super::simplex::Halt;
use super::system::{System, Systems};
use super::{Outcome, Status, lossy};
use crate::linalg::LANES;
use crate::{Progress, Result};

/// An hour adds at least this many of its worst overloads to the watch in one round. Most of
/// the others go away once those are enforced.
const WATCHED_PER_ROUND: usize = 16;
/// A basis that is nearly singular magnifies the tie-breaks until they show in the prices. Such
/// an hour is solved again with tie-breaks this much smaller: a power of two, to undo it exactly.
const FINER: f64 = 1.0 / 1024.0;
/// With more binding limits than this and others still overloaded, a cold start is too slow.
const CROWDED: usize = 80;

pub(super) struct Block<'a> {
    problem: &'a Problem<'a>,
    first: usize,
    systems: Vec<System>,
    system_of_island: &'a [usize],
    batch: Batch<'a, LANES>,
    watched: Vec<bool>,
    rows: Vec<f64>,
    /// Whether it has yet to reach its first optimum.
    is_cold: bool,
}

impl<'a> Block<'a> {
    pub fn new(
        problem: &'a Problem<'a>,
        systems: &'a Systems,
        first: usize,
        steps_per_limit: usize,
    ) -> Self {
        Self {
            problem,
            first,
            systems: systems.start(problem, first, steps_per_limit),
            system_of_island: &systems.of_island,
            batch: Batch::new(problem),
            watched: vec![false; problem.network.limits()],
            rows: vec![0.0; LANES * problem.network.buses()],
            is_cold: true,
        }
    }

    /// Solves its hours, one for each row of `lmp`.
    pub fn run(
        &mut self,
        lmp: &mut [f64],
        generation: &mut [f64],
        progress: &Progress,
    ) -> Result<Vec<Outcome>> {
        let (buses, generators) = (self.problem.network.buses(), self.problem.generators());
        let mut outcomes = Vec::new();
        for lmp in lmp.chunks_mut(LANES * buses) {
            let (now, count) = (self.first + outcomes.len(), lmp.len() / buses);
            self.systems
                .iter_mut()
                .for_each(|system| system.forget_slack_limits(now, &mut self.watched));
            self.batch.read(now, count);
            let generation = &mut generation[outcomes.len() * generators..];
            self.settle((0..count).collect(), now, progress)?;
            let mut finished = self.batch.finish(lmp, generation);
            if let doubtful @ [_, ..] = &unverified(&finished)[..] {
                self.systems.iter_mut().for_each(|system| system.scale_tie_breaks(FINER));
                self.settle(doubtful.to_vec(), now, progress)?;
                self.systems.iter_mut().for_each(|system| system.scale_tie_breaks(1.0 / FINER));
                finished = self.batch.finish(lmp, generation);
            }
            if !unverified(&finished).is_empty() {
                self.systems.iter_mut().for_each(System::restart);
            }
            outcomes.extend(finished);
            progress.advance(count)?;
        }
        Ok(outcomes)
    }

    /// Shares the ties of an optimal `answer` to its first hour.
    pub fn adopt(
        &mut self,
        answer: &Candidate,
        lmp: &mut [f64],
        generation: &mut [f64],
    ) -> Outcome {
        let (problem, progress) = (self.problem, Progress::default());
        self.batch.read(self.first, 1);
        self.watch(answer.shadow_price.iter().map(|entry| entry.0).collect(), self.first);
        loop {
            let Batch { lanes, load, .. } = &mut self.batch;
            let Lane { hour, candidate, .. } = &mut lanes[0];
            candidate.clone_from(answer);
            let load_flow = |limit: usize| load.flow(limit, 0) + problem.network.idle_flow()[limit];
            for system in &mut self.systems {
                system.adopt(problem, hour, load_flow, answer, candidate, &progress);
            }
            self.batch.find_overloads();
            if self.watch_overloads(self.first).is_empty() {
                return self.batch.finish(lmp, generation).swap_remove(0);
            }
        }
    }

    /// Solves some lanes until they overload nothing, or fail.
    fn settle(&mut self, mut pending: Vec<usize>, now: usize, progress: &Progress) -> Result<()> {
        while !pending.is_empty() {
            for &lane in &pending {
                self.solve(lane, progress);
                progress.proceed()?;
            }
            self.batch.find_overloads();
            pending = self.watch_overloads(now);
            let binding: usize = self.systems.iter().map(System::binding).sum();
            if binding > CROWDED + self.systems.len() && !pending.is_empty() && self.is_cold {
                self.leap(pending[0], now, progress)?;
            }
        }
        self.is_cold = false;
        Ok(())
    }

    /// Takes a first basis from the interior-point method, whose time does not grow with the limits
    /// that bind.
    fn leap(&mut self, lane: usize, now: usize, progress: &Progress) -> Result<()> {
        let problem = self.problem;
        self.is_cold = false;
        let Some(estimate) = lossy::estimate(problem, &[now + lane], progress)?.swap_remove(0)
        else {
            return Ok(());
        };
        let priced = estimate.shadow_price.iter().map(|entry| entry.0);
        self.watch(priced.filter(|&limit| !self.watched[limit]).collect(), now);
        let Batch { lanes, load, .. } = &self.batch;
        let load_flow = |limit: usize| load.flow(limit, lane) + problem.network.idle_flow()[limit];
        for system in &mut self.systems {
            system.start_from(problem, &lanes[lane].hour, load_flow, &estimate);
        }
        Ok(())
    }

    fn solve(&mut self, lane: usize, progress: &Progress) {
        let (problem, network) = (self.problem, self.problem.network);
        let Batch { lanes, load, .. } = &mut self.batch;
        let Lane { hour, candidate, failure, .. } = &mut lanes[lane];
        candidate.shadow_price.clear();
        candidate.has_open_ties = false;
        let load_flow = |limit: usize| load.flow(limit, lane) + network.idle_flow()[limit];
        let solved = self
            .systems
            .iter_mut()
            .try_for_each(|system| system.solve(problem, hour, load_flow, candidate, progress));
        *failure = solved.err().map(|halt| match halt {
            Halt::Infeasible(_) => Status::Infeasible,
            Halt::Stalled => Status::Unverified,
        });
    }

    /// Watches the worst new overloads, and returns the lanes that have to be solved again.
    fn watch_overloads(&mut self, now: usize) -> Vec<usize> {
        let (mut pending, mut new) = (Vec::new(), Vec::new());
        for (index, lane) in self.batch.lanes.iter_mut().enumerate() {
            let mut unwatched: Vec<_> =
                lane.overloads.iter().filter(|entry| !self.watched[entry.1]).collect();
            if !unwatched.is_empty() {
                unwatched.sort_by(|left, right| right.0.total_cmp(&left.0));
                new.extend(
                    unwatched
                        .iter()
                        .take(WATCHED_PER_ROUND + lane.candidate.shadow_price.len())
                        .map(|entry| entry.1),
                );
                pending.push(index);
            } else if !lane.overloads.is_empty() {
                lane.failure = Some(Status::Unverified);
            }
        }
        self.watch(new, now);
        pending
    }

    fn watch(&mut self, mut new: Vec<usize>, now: usize) {
        let network = self.problem.network;
        new.sort_unstable();
        new.dedup();
        for limits in new.chunks(LANES) {
            self.batch.solver.rows(limits, &mut self.rows);
            for (&limit, factors) in limits.iter().zip(self.rows.chunks(network.buses())) {
                self.watched[limit] = true;
                let island = network.islands_of(limit).next().unwrap_or_default();
                self.systems[self.system_of_island[island]].watch(limit, factors, now);
            }
        }
    }
}

fn unverified(outcomes: &[Outcome]) -> Vec<usize> {
    (0..outcomes.len()).filter(|&lane| outcomes[lane].status == Status::Unverified).collect()
}
