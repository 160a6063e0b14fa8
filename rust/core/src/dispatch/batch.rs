//! Hours in groups that share each sparse solve.

use std::array::from_fn;

use super::check::{Candidate, judge};
use super::offer::Source;
use super::problem::{Hour, Problem};
use super::tolerances::POWER_TOLERANCE;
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
    /// `(excess MW, limit)` for the limits that the candidate breaks.
    pub overloads: Vec<(f64, usize)>,
    /// The flow of each limit that has a shadow price.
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
    /// By limit, what all of the hours allow, less the flow of phase shifters.
    room: Vec<[f64; 2]>,
    /// The limits whose room differs from batch to batch.
    hourly: Vec<usize>,
}

impl<'a, const L: usize> Batch<'a, L> {
    pub fn new(problem: &'a Problem<'a>) -> Self {
        let Problem { network, bounds, .. } = problem;
        let mut room: Vec<_> = (bounds.fixed.iter().zip(network.idle_flow()))
            .map(|(bounds, idle)| bounds.map(|bound| bound - idle))
            .collect();
        let mut is_hourly: Vec<_> = (0..room.len()).map(|limit| bounds.is_hourly(limit)).collect();
        for offer in problem.offers {
            // A link's bounds are the range of its offers, and no flow on branches.
            if let Source::Link { limit, .. } = offer.source {
                (room[limit], is_hourly[limit]) = ([f64::NEG_INFINITY, f64::INFINITY], false);
            }
        }
        Self {
            problem,
            solver: Solver::new(network),
            lanes: Vec::new(),
            load: Solver::new(network),
            injection: Vectors::zeros(network.buses()),
            hourly: (0..room.len()).filter(|&limit| is_hourly[limit]).collect(),
            room,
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
        for &limit in &self.hourly {
            let tightest = problem.bounds.tightest(limit, first..first + count);
            self.room[limit] = tightest.map(|bound| bound - problem.network.idle_flow()[limit]);
        }
    }

    /// Works out the candidates' flows, and lists the limits that they break.
    pub fn find_overloads(&mut self) {
        let Self { problem, solver, lanes, injection, room, .. } = self;
        let injection = &mut **injection;
        for (index, lane) in lanes.iter_mut().enumerate() {
            lane.overloads.clear();
            for offer in problem.offers {
                offer.site.for_each(|bus, _| injection[bus][index] = -lane.hour.demand[bus]);
            }
            for (offer, output) in problem.offers.iter().zip(&lane.candidate.output) {
                offer.site.for_each(|bus, mw| injection[bus][index] += mw * output);
            }
        }
        solver.inject(injection);
        solver.for_each_flow(
            #[inline(always)]
            |limit, flows| {
                let within = |[least, most]: [f64; 2], flow: f64| {
                    (flow >= least - POWER_TOLERANCE) & (flow <= most + POWER_TOLERANCE)
                };
                if flows.iter().fold(true, |all, &flow| all & within(room[limit], flow)) {
                    return;
                }
                let idle = problem.network.idle_flow()[limit];
                for (lane, flow) in lanes.iter_mut().zip(flows) {
                    let own = problem.bounds.at(limit, lane.hour.index).map(|bound| bound - idle);
                    if lane.failure.is_none() && !within(own, flow) {
                        lane.overloads.push(((flow - own[1]).max(own[0] - flow), limit));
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
            lane.candidate.shadow_price.iter().map(move |&(limit, price)| (index, limit, price))
        });
        solver.weighted_rows(weights, lmp);
        let generators = problem.generators();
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
