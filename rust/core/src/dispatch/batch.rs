//! Hours in groups that share each sparse solve.

use super::check::{Candidate, POWER_TOLERANCE, judge};
use super::problem::{Hour, Problem};
use super::{Outcome, Status};
use crate::linalg::{Vectors, vectorised};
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
}

/// Up to `L` hours with their flows.
pub(super) struct Batch<'a, const L: usize> {
    problem: &'a Problem<'a>,
    pub solver: Solver<'a, L>,
    pub lanes: Vec<Lane>,
    /// The flows of demand alone, served from the slacks, less those of phase shifters.
    pub load_flow: Vectors<L>,
    withdrawal: Vectors<L>,
    by_bus: Vectors<L>,
    flow: Vectors<L>,
    /// The limits, less the flows of phase shifters.
    room: Vec<(f64, f64)>,
}

impl<'a, const L: usize> Batch<'a, L> {
    pub fn new(problem: &'a Problem<'a>) -> Self {
        let network = problem.network;
        let zeros = |count| Vectors::<L>::zeros(count);
        Self {
            problem,
            solver: Solver::new(network),
            lanes: Vec::new(),
            load_flow: zeros(network.branches().len()),
            withdrawal: zeros(network.buses()),
            by_bus: zeros(network.buses()),
            flow: zeros(network.branches().len()),
            room: (network.branches().iter().zip(network.idle_flow()))
                .map(|(branch, idle)| (branch.min_flow - idle, branch.max_flow - idle))
                .collect(),
        }
    }

    /// Reads `count` hours, from `first` on.
    pub fn read(&mut self, first: usize, count: usize) {
        self.lanes.resize_with(count, Lane::default);
        for (index, lane) in self.lanes.iter_mut().enumerate() {
            self.problem.read_hour(first + index, &mut lane.hour);
            lane.candidate.output.resize(self.problem.offers.len(), 0.0);
            lane.candidate.energy_price.resize(self.problem.network.slacks().len(), 0.0);
            lane.failure = None;
            for (withdrawal, demand) in self.withdrawal.iter_mut().zip(&lane.hour.demand) {
                withdrawal[index] = -demand;
            }
        }
        self.solver.flows(&self.withdrawal, &mut self.load_flow);
    }

    /// Works out the candidates' flows, and lists the limits that they break.
    pub fn find_overloads(&mut self) {
        let Self { problem, solver, lanes, by_bus, flow, room, .. } = self;
        by_bus.copy_from_slice(&self.withdrawal);
        for (index, lane) in lanes.iter_mut().enumerate() {
            lane.overloads.clear();
            for (offer, output) in problem.offers.iter().zip(&lane.candidate.output) {
                by_bus[offer.bus][index] += output;
            }
        }
        solver.flows(by_bus, flow);
        vectorised(
            #[inline(always)]
            || {
                for (branch, (flow, &(least, most))) in flow.iter().zip(&*room).enumerate() {
                    let within = |flow: f64| {
                        (flow >= least - POWER_TOLERANCE) & (flow <= most + POWER_TOLERANCE)
                    };
                    if flow.iter().fold(true, |all, &flow| all & within(flow)) {
                        continue;
                    }
                    for (lane, &flow) in lanes
                        .iter_mut()
                        .zip(flow)
                        .filter(|(lane, flow)| lane.failure.is_none() && !within(**flow))
                    {
                        lane.overloads.push(((flow - most).max(least - flow), branch));
                    }
                }
            },
        );
    }

    /// Prices and checks the candidates, after [`Batch::find_overloads`], and writes a row of
    /// `lmp` and of `generation` for each. An hour without a verified optimum is NaN.
    pub fn finish(&mut self, lmp: &mut [f64], generation: &mut [f64]) -> Vec<Outcome> {
        let Self { problem, solver, lanes, by_bus, flow, .. } = self;
        let network = problem.network;
        let weights = lanes.iter().enumerate().flat_map(|(index, lane)| {
            lane.candidate
                .shadow_price
                .iter()
                .map(move |&(branch, price)| (branch, Solver::in_lane(index, price)))
        });
        solver.sum_rows(weights, by_bus);
        let generators = problem.min_output.len();
        (lanes.iter().zip(lmp.chunks_mut(network.buses())).enumerate())
            .map(|(index, (lane, lmp))| {
                let generation = &mut generation[index * generators..][..generators];
                for ((lmp, relief), &island) in
                    lmp.iter_mut().zip(by_bus.iter()).zip(network.island())
                {
                    *lmp = lane.candidate.energy_price[island] - relief[index];
                }
                let outcome = match lane.failure {
                    Some(status) => Outcome::without_solution(status),
                    None if !lane.overloads.is_empty() => {
                        Outcome::without_solution(Status::Unverified)
                    }
                    None => judge(
                        problem,
                        &lane.hour,
                        &lane.candidate,
                        |branch| flow[branch][index] + network.idle_flow()[branch],
                        lmp,
                        generation,
                    ),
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
