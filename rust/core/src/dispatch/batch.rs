//! Hours in groups that share each sparse solve.

use std::array::from_fn;

use super::check::{Candidate, judge};
use super::load::Load;
use super::offer::Source;
use super::problem::{Hour, Problem};
use super::tolerances::POWER_TOLERANCE;
use super::{Outcome, Status};
use crate::linalg::{Vectors, add_scaled};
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
    pub load: Load<'a, L>,
    /// The offers that are read anew for each hour.
    changing: Vec<usize>,
    /// Whether the lanes' hours hold their demand by bus.
    reads_demand: bool,
    /// The MW of the offers, with a row for each bus that has any. The others share row 0.
    supplied: Vectors<L>,
    row_of_bus: Vec<u32>,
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
        let (mut row_of_bus, mut rows) = (vec![0; network.buses()], 0);
        for offer in problem.offers {
            offer.site.for_each(|bus, _| {
                if row_of_bus[bus] == 0 {
                    rows += 1;
                    row_of_bus[bus] = rows;
                }
            });
        }
        let load = Load::new(problem);
        let sheds = problem.offers.iter().any(|offer| matches!(offer.source, Source::Demand(_)));
        Self {
            problem,
            solver: Solver::new(network),
            lanes: Vec::new(),
            reads_demand: sheds || load.is_hourly(),
            load,
            changing: problem.changing_offers(),
            supplied: Vectors::zeros(rows as usize + 1),
            row_of_bus,
            hourly: (0..room.len()).filter(|&limit| is_hourly[limit]).collect(),
            room,
        }
    }

    /// Reads `count` hours, from `first` on.
    pub fn read(&mut self, first: usize, count: usize) {
        let Self { problem, lanes, load, changing, .. } = self;
        lanes.resize_with(count, || {
            let mut lane = Lane::default();
            problem.read_hour(first, &mut lane.hour);
            lane.candidate.output.resize(problem.offers.len(), 0.0);
            lane.candidate.energy_price.resize(problem.network.slacks().len(), 0.0);
            lane.hour.demand.clear();
            lane
        });
        for (index, Lane { hour, failure, .. }) in (first..).zip(lanes.iter_mut()) {
            if self.reads_demand {
                problem.demand.read(index, problem.hours, &mut hour.demand);
            }
            problem.read_offers(index, changing.iter().copied(), hour);
            *failure = None;
        }
        let hours: [&Hour; L] = from_fn(|index| &lanes[index.min(count - 1)].hour);
        load.read(hours.map(|hour| (hour.index, &hour.demand[..])));
        for (index, Lane { hour, .. }) in lanes.iter_mut().enumerate() {
            hour.island_demand = load.by_island(index, &hour.demand);
        }
        for &limit in &self.hourly {
            let tightest = problem.bounds.tightest(limit, first..first + count);
            self.room[limit] = tightest.map(|bound| bound - problem.network.idle_flow()[limit]);
        }
    }

    /// Works out the candidates' flows, and lists the limits that they break.
    pub fn find_overloads(&mut self) {
        let Self { problem, solver, lanes, load, supplied, row_of_bus, room, .. } = self;
        let (supplied, room) = (&mut **supplied, &room[..]);
        lanes.iter_mut().for_each(|lane| lane.overloads.clear());
        let outputs: [&[f64]; L] = from_fn(|index| {
            &lanes[index.min(lanes.len() - 1)].candidate.output[..problem.offers.len()]
        });
        supplied.fill([0.0; L]);
        for (at, offer) in problem.offers.iter().enumerate() {
            let output: [f64; L] = from_fn(|lane| outputs[lane][at]);
            offer.site.for_each(|bus, mw| {
                add_scaled(&mut supplied[row_of_bus[bus] as usize], mw, &output);
            });
        }
        load.inject(supplied, row_of_bus, solver);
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
