//! The demand of a batch of hours, and the flows that it causes when the slacks serve it.
//!
//! Demand is mostly a few patterns, each times a multiplier: one for each area, and the shunts.
//! Flows are linear, so those are solved once, and no hour needs a solve of its own.

use std::array::from_fn;

use super::problem::{Demand, Problem, by_island};
use crate::linalg::{Vectors, add_scaled};
use crate::network::Solver;

/// With more patterns than this many solves hold, each batch is solved instead.
const PATTERN_SOLVES: usize = 4;

pub(super) struct Load<'a, const L: usize> {
    problem: &'a Problem<'a>,
    /// Solved for the patterns, `L` to each, or else for the hours.
    solvers: Vec<Solver<'a, L>>,
    form: Form<L>,
}

enum Form<const L: usize> {
    /// By pattern, the shunts last: its multiplier in each hour, and its MW in each island.
    Patterns { multipliers: Vec<[f64; L]>, totals: Vec<Vec<f64>> },
    /// Minus the demand, by bus.
    Hourly(Vectors<L>),
}

impl<'a, const L: usize> Load<'a, L> {
    pub fn new(problem: &'a Problem<'a>) -> Self {
        let Problem { network, demand: Demand { load, area, profile, shunt }, hours, .. } = problem;
        let (areas, mut injection) = (profile.len() / hours, Vectors::zeros(network.buses()));
        if !load.varying.is_empty() || areas >= PATTERN_SOLVES * L {
            let solvers = vec![Solver::new(network)];
            return Self { problem, solvers, form: Form::Hourly(injection) };
        }
        let mw = |pattern: usize, bus: usize| match pattern {
            _ if pattern == area[bus] => load.base[bus],
            _ if pattern == areas => shunt[bus],
            _ => 0.0,
        };
        let solve = |first: usize| {
            for (bus, injection) in injection.iter_mut().enumerate() {
                *injection = from_fn(|lane| -mw(first + lane, bus));
            }
            let mut solver = Solver::new(network);
            solver.inject(&injection);
            solver
        };
        let solvers = (0..=areas).step_by(L).map(solve).collect();
        let total = |pattern| {
            by_island(network, &Vec::from_iter((0..network.buses()).map(|bus| mw(pattern, bus))))
        };
        let (multipliers, totals) = (vec![[1.0; L]; areas + 1], (0..=areas).map(total).collect());
        Self { problem, solvers, form: Form::Patterns { multipliers, totals } }
    }

    /// Whether [`Load::read`] needs each hour's demand by bus.
    pub fn is_hourly(&self) -> bool {
        matches!(self.form, Form::Hourly(_))
    }

    /// Takes up the hour of each lane, given as its index and its demand by bus.
    pub fn read(&mut self, hours: [(usize, &[f64]); L]) {
        match &mut self.form {
            Form::Patterns { multipliers, .. } => {
                let (profile, areas) = (self.problem.demand.profile, multipliers.len() - 1);
                for (area, multiplier) in multipliers[..areas].iter_mut().enumerate() {
                    *multiplier = hours.map(|(hour, _)| profile[hour * areas + area]);
                }
            }
            Form::Hourly(injection) => {
                let demand = hours.map(|(_, demand)| &demand[..injection.len()]);
                for (bus, injection) in injection.iter_mut().enumerate() {
                    *injection = demand.map(|demand| -demand[bus]);
                }
                self.solvers[0].inject(injection);
            }
        }
    }

    /// One hour's demand in each island. `by_bus` is what [`Load::read`] was given.
    pub fn by_island(&self, lane: usize, by_bus: &[f64]) -> Vec<f64> {
        let Form::Patterns { multipliers, totals } = &self.form else {
            return by_island(self.problem.network, by_bus);
        };
        let mut sum = vec![0.0; self.problem.network.slacks().len()];
        for (multiplier, total) in multipliers.iter().zip(totals) {
            add_scaled(&mut sum, multiplier[lane], total);
        }
        sum
    }

    /// A limit's flow in one hour, without that of phase shifters.
    #[inline]
    pub fn flow(&self, limit: usize, lane: usize) -> f64 {
        let Form::Patterns { multipliers, .. } = &self.form else {
            return self.solvers[0].flow(limit, lane);
        };
        let mut sum = 0.0;
        for (solver, multipliers) in self.solvers.iter().zip(multipliers.chunks(L)) {
            for (multiplier, flow) in multipliers.iter().zip(solver.flows_of(limit)) {
                sum += multiplier[lane] * flow;
            }
        }
        sum
    }

    /// Has `solver` solve for the demand together with `supplied[row_of_bus[bus]]` at each bus.
    pub fn inject(&self, supplied: &[[f64; L]], row_of_bus: &[u32], solver: &mut Solver<L>) {
        let Demand { load, area, shunt, .. } = self.problem.demand;
        match &self.form {
            Form::Patterns { multipliers, .. } => solver.inject_by(
                #[inline(always)]
                |bus| {
                    let mut net = supplied[row_of_bus[bus] as usize];
                    let (base, shunt) = (load.base[bus], shunt[bus]);
                    for (net, multiplier) in net.iter_mut().zip(multipliers[area[bus]]) {
                        *net -= base * multiplier + shunt;
                    }
                    net
                },
            ),
            Form::Hourly(injection) => {
                let injection = &**injection;
                solver.inject_by(
                    #[inline(always)]
                    |bus| {
                        let mut net = supplied[row_of_bus[bus] as usize];
                        add_scaled(&mut net, 1.0, &injection[bus]);
                        net
                    },
                );
            }
        }
    }
}
