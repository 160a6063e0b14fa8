//! Hours in groups that share each sparse solve.

use std::array::from_fn;

use super::check::{Candidate, POWER_TOLERANCE, judge};
use super::problem::{Hour, Problem};
use super::{Outcome, Status};
use crate::linalg::Vectors;
use crate::network::Solver;

/// One hour of a batch.
#[derive(Default)]
pub(super) struct Lane {
    pub hour: Hour,
    pub candidate: Candidate,
    /// Why the hour has been given up, if it has.
    pub failure: Option<Status>,
    /// `(excess MW, branch)` for the limits that the candidate breaks.
    pub overloads: Vec<(f64, usize)>,
    /// The flow of each branch that has a shadow price.
    flows: Vec<f64>,
}

/// Up to `L` hours with their flows. No flow is stored, so that a batch stays in the cache.
pub(super) struct Batch<'a, const L: usize> {
    problem: &'a Problem<'a>,
    pub solver: Solver<'a, L>,
    pub lanes: Vec<Lane>,
    /// Solved for demand alone, served from the slacks.
    pub load: Solver<'a, L>,
    injection: Vectors<L>,
    /// The limits, less the flows of phase shifters.
    room: Vec<(f64, f64)>,
}

impl<'a, const L: usize> Batch<'a, L> {
    pub fn new(problem: &'a Problem<'a>) -> Self {
        let network = problem.network;
        Self {
            problem,
            solver: Solver::new(network),
            lanes: Vec::new(),
            load: Solver::new(network),
            injection: Vectors::zeros(network.buses()),
            room: (network.branches().iter().zip(network.idle_flow()))
                .map(|(branch, idle)| (branch.min_flow - idle, branch.max_flow - idle))
                .collect(),
        }
    }

    /// Reads `count` hours, from `first` on.
    pub fn read(&mut self, first: usize, count: usize) {
        let Self { problem, lanes, injection, .. } = self;
        lanes.resize_with(count, Lane::default);
        for (index, lane) in lanes.iter_mut().enumerate() {
            problem.read_hour(first + index, &mut lane.hour);
            lane.candidate.output.resize(problem.offers.len(), 0.0);
            lane.candidate.energy_price.resize(problem.network.slacks().len(), 0.0);
            lane.failure = None;
        }
        let demand: [&[f64]; L] =
            from_fn(|index| &lanes[index.min(count - 1)].hour.demand[..injection.len()]);
        for (bus, injection) in injection.iter_mut().enumerate() {
            *injection = demand.map(|demand| -demand[bus]);
        }
        self.load.inject(injection);
    }

    /// Works out the candidates' flows, and lists the limits that they break.
    pub fn find_overloads(&mut self) {
        let Self { problem, solver, lanes, injection, room, .. } = self;
        let injection = &mut **injection;
        for (index, lane) in lanes.iter_mut().enumerate() {
            lane.overloads.clear();
            for offer in problem.offers {
                injection[offer.bus][index] = -lane.hour.demand[offer.bus];
            }
            for (offer, output) in problem.offers.iter().zip(&lane.candidate.output) {
                injection[offer.bus][index] += output;
            }
        }
        solver.inject(injection);
        solver.for_each_flow(
            #[inline(always)]
            |branch, flows| {
                let (least, most) = room[branch];
                let within = |flow: f64| {
                    (flow >= least - POWER_TOLERANCE) & (flow <= most + POWER_TOLERANCE)
                };
                if flows.iter().fold(true, |all, &flow| all & within(flow)) {
                    return;
                }
                for (lane, flow) in lanes.iter_mut().zip(flows) {
                    if lane.failure.is_none() && !within(flow) {
                        lane.overloads.push(((flow - most).max(least - flow), branch));
                    }
                }
            },
        );
        for (index, lane) in lanes.iter_mut().enumerate() {
            let idle = problem.network.idle_flow();
            let priced = lane.candidate.shadow_price.iter();
            lane.flows.clear();
            lane.flows.extend(priced.map(|entry| solver.flow(entry.0, index) + idle[entry.0]));
        }
    }

    /// Prices and checks the candidates, after [`Batch::find_overloads`], and writes a row of
    /// `lmp` and of `generation` for each. An hour without a verified optimum is NaN.
    pub fn finish(&mut self, lmp: &mut [f64], generation: &mut [f64]) -> Vec<Outcome> {
        let Self { problem, solver, lanes, .. } = self;
        let network = problem.network;
        let weights = lanes.iter().enumerate().flat_map(|(index, lane)| {
            lane.candidate.shadow_price.iter().map(move |&(branch, price)| (index, branch, price))
        });
        solver.weighted_rows(weights, lmp);
        let generators = problem.min_output.len();
        (lanes.iter().zip(lmp.chunks_mut(network.buses())).enumerate())
            .map(|(index, (lane, lmp))| {
                let generation = &mut generation[index * generators..][..generators];
                match lane.candidate.energy_price.as_slice() {
                    [energy] => lmp.iter_mut().for_each(|lmp| *lmp = energy - *lmp),
                    energy => (lmp.iter_mut().zip(network.island()))
                        .for_each(|(lmp, &island)| *lmp = energy[island] - *lmp),
                }
                let outcome = match lane.failure {
                    Some(status) => Outcome::without_solution(status),
                    None if !lane.overloads.is_empty() => {
                        Outcome::without_solution(Status::Unverified)
                    }
                    None => {
                        judge(problem, &lane.hour, &lane.candidate, &lane.flows, lmp, generation)
                    }
                };
                if outcome.status != Status::Optimal {
                    lmp.fill(f64::NAN);
                    generation.fill(f64::NAN);
                }
                outcome
            })
            .collect()
    }
}
