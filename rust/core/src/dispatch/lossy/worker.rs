//! One thread's hours: solve, watch the limits that come near, check, share ties, and write.

use std::array::from_fn;

use super::Tables;
use super::check::{binding, is_feasible, near_sides, verify};
use super::grid::Grid;
use super::interior::{End, Point};
use super::newton::Newton;
use super::offers::{self, Scales};
use super::open_prices;
use super::rows::Row;
use super::sharing::{Ties, share_at_sites};
use super::tolerances::DAMPINGS;
use crate::dispatch::check::Candidate;
use crate::dispatch::{Hour, Outcome, Source, Status};
use crate::linalg::{Narrow, WIDTH};
use crate::{Progress, Result};

/// How many times its usual errors an estimate may have.
const ROUGHLY: f64 = 1e3;

pub(super) struct Worker<'a> {
    grid: &'a Grid<'a>,
    newton: Newton<'a>,
    /// The sides that take part, in order.
    watched: Vec<usize>,
    pub hours: [Hour; WIDTH],
    pub point: Point,
}

impl<'a> Worker<'a> {
    pub fn new(grid: &'a Grid<'a>, watched: Vec<usize>) -> Self {
        let by_node = vec![Narrow::ZERO; grid.layout.nodes()];
        let point = Point {
            demand: by_node.clone(),
            price: by_node,
            flow: vec![Narrow::ZERO; grid.lines.len()],
            variables: Vec::new(),
            rows: Vec::new(),
            scales: Scales::default(),
            damping: DAMPINGS[0],
        };
        Self { grid, newton: Newton::new(grid), watched, hours: Default::default(), point }
    }

    /// The sides that up to [`WIDTH`] hours come near to.
    pub fn explore(mut self, hours: &[usize], progress: &Progress) -> Result<Vec<usize>> {
        let wanted = self.read(hours);
        self.settle(wanted, progress)?;
        Ok(self.watched)
    }

    /// Rough optima of up to [`WIDTH`] hours under the sides that are watched.
    pub fn estimate(
        mut self,
        hours: &[usize],
        progress: &Progress,
    ) -> Result<Vec<Option<Candidate>>> {
        let (wanted, grid) = (self.read(hours), self.grid);
        self.watch();
        let ends = self.point.optimise((grid, &mut self.newton), wanted, ROUGHLY, progress)?;
        let Point { price, rows, variables, .. } = &self.point;
        let candidate = |lane: usize| Candidate {
            output: variables.iter().map(|variable| variable.output[lane]).collect(),
            energy_price: (grid.problem.network.slacks().iter())
                .map(|&slack| price[grid.layout.step(slack)][lane])
                .collect(),
            shadow_price: binding(grid, rows, lane, ROUGHLY).0,
            has_open_ties: false,
        };
        Ok((0..hours.len())
            .map(|lane| (ends[lane] != End::Lost).then(|| candidate(lane)))
            .collect())
    }

    /// Solves up to [`WIDTH`] hours, and says of each whether its optimum is the global one.
    pub fn run(
        &mut self,
        hours: &[usize],
        mut tables: Tables,
        progress: &Progress,
    ) -> Result<Vec<(Outcome, bool)>> {
        let mut outcomes =
            vec![(Outcome::without_solution(Status::Unverified), false); hours.len()];
        let mut rows: Vec<_> = hours.iter().map(|_| tables.take(1, self.grid.problem)).collect();
        let mut wanted = [true; WIDTH];
        for damping in DAMPINGS {
            if wanted == [false; WIDTH] {
                break;
            }
            let given = self.read(hours);
            self.point.damping = damping;
            let ends = self.settle(from_fn(|lane| given[lane] && wanted[lane]), progress)?;
            if ends != [End::Lost; WIDTH] {
                for (lane, outcome) in self.finish(ends, &mut rows, progress)? {
                    outcomes[lane] = (outcome, ends[lane] == End::Convex);
                }
            }
            wanted =
                from_fn(|at| outcomes.get(at).is_some_and(|own| own.0.status != Status::Optimal));
        }
        for (row, _) in rows.iter_mut().zip(wanted).filter(|(_, has_failed)| *has_failed) {
            let Tables { lmp, loss_price, generation, flow, loss } = row;
            [lmp, loss_price, generation, flow, loss].iter_mut().for_each(|own| own.fill(f64::NAN));
        }
        Ok(outcomes)
    }

    /// Returns the lanes that have an hour of their own.
    pub fn read(&mut self, hours: &[usize]) -> [bool; WIDTH] {
        let Self { grid, point, .. } = self;
        for (lane, hour) in self.hours.iter_mut().enumerate() {
            grid.problem.read_hour(hours[lane.min(hours.len() - 1)], hour);
            for (bus, &demand) in hour.demand.iter().enumerate() {
                point.demand[grid.layout.step(bus)][lane] = demand;
            }
        }
        offers::read(grid, &self.hours, &mut point.variables);
        from_fn(|lane| lane < hours.len())
    }

    fn indices(&self) -> [usize; WIDTH] {
        from_fn(|lane| self.hours[lane].index)
    }

    fn watch(&mut self) {
        let hours = self.indices();
        self.point.rows = self.watched.iter().map(|&at| Row::new(self.grid, at, hours)).collect();
    }

    /// Solves some lanes until they break no side, or are lost.
    pub fn settle(
        &mut self,
        mut wanted: [bool; WIDTH],
        progress: &Progress,
    ) -> Result<[End; WIDTH]> {
        while wanted != [false; WIDTH] {
            self.watch();
            let ends = self.point.optimise((self.grid, &mut self.newton), wanted, 1.0, progress)?;
            // Without its limits an hour may have no optimum, and its last flows show which it needs.
            let (near, breaks) = near_sides(self.grid, &self.point.flow, self.indices(), wanted);
            let known = self.watched.len();
            self.watched.extend(near);
            self.watched.sort_unstable();
            self.watched.dedup();
            if self.watched.len() == known || breaks == [false; WIDTH] {
                return Ok(from_fn(|lane| if breaks[lane] { End::Lost } else { ends[lane] }));
            }
            wanted = from_fn(|lane| wanted[lane] && (breaks[lane] || ends[lane] != End::Lost));
        }
        Ok([End::Lost; WIDTH])
    }

    pub fn outputs(&self) -> [Vec<f64>; WIDTH] {
        from_fn(|lane| {
            let mut output =
                offers::outputs(self.grid, &self.hours[lane], &self.point.variables, lane);
            if self.grid.problem.shares_ties {
                share_at_sites(self.grid, &self.hours[lane], &mut output);
            }
            output
        })
    }

    /// Checks the lanes that have ended, and writes the rows of those that pass.
    fn finish(
        &mut self,
        ends: [End; WIDTH],
        rows: &mut [Tables],
        progress: &Progress,
    ) -> Result<Vec<(usize, Outcome)>> {
        let (grid, network) = (self.grid, self.grid.problem.network);
        let mut factor = self.newton.loss_factors(&self.point.flow);
        (0..WIDTH).for_each(|lane| open_prices::pin(grid, &mut self.point, &factor, lane));
        let mut outputs = self.outputs();
        let mut outcomes = verify(grid, &self.hours, &self.point, &outputs);
        let passed = from_fn(|at| ends[at] != End::Lost && outcomes[at].status == Status::Optimal);
        if grid.problem.shares_ties && self.share(passed, &mut outputs, &mut outcomes, progress)? {
            factor = self.newton.loss_factors(&self.point.flow);
        }
        let Point { price, flow, .. } = &self.point;
        for (lane, row) in rows.iter_mut().enumerate().filter(|(lane, _)| passed[*lane]) {
            for (bus, &island) in network.island().iter().enumerate() {
                let [step, slack] =
                    [bus, network.slacks()[island]].map(|bus| grid.layout.step(bus));
                row.lmp[bus] = price[step][lane];
                row.loss_price[bus] = price[slack][lane] * (factor[step][lane] - 1.0);
            }
            for (at, (line, flow)) in grid.lines.iter().zip(flow).enumerate() {
                let half = line.loss * flow[lane] * flow[lane];
                (row.flow[at], row.loss[at]) = (flow[lane] + half, 2.0 * half);
            }
            let Outcome { cost, taken, .. } = &mut outcomes[lane];
            *cost = cost_of(grid, &self.hours[lane], &outputs[lane]);
            row.generation.fill(0.0);
            for (at, (offer, &mw)) in grid.problem.offers.iter().zip(&outputs[lane]).enumerate() {
                match offer.source {
                    Source::Generator { index, .. } => row.generation[index] += mw,
                    _ => taken.extend((mw != 0.0).then_some((at, mw))),
                }
            }
        }
        Ok(outcomes.into_iter().enumerate().filter(|(lane, _)| passed[*lane]).collect())
    }

    /// Moves the outputs and the flows of some lanes to the optimum in which the buses share, and
    /// says whether any had to.
    fn share(
        &mut self,
        lanes: [bool; WIDTH],
        outputs: &mut [Vec<f64>; WIDTH],
        outcomes: &mut [Outcome; WIDTH],
        progress: &Progress,
    ) -> Result<bool> {
        let grid = self.grid;
        let ties: [_; WIDTH] = from_fn(|lane| Ties::of(grid, &self.point, lane));
        let mut wanted: [bool; WIDTH] =
            from_fn(|lane| lanes[lane] && ties[lane].tilt(grid, &mut self.point.variables, lane));
        if wanted == [false; WIDTH] {
            return Ok(false);
        }
        let mut first = self.point.clone();
        for damping in DAMPINGS {
            self.point.damping = damping;
            let ends = self.settle(wanted, progress)?;
            let mut shared = self.outputs();
            let is_feasible = is_feasible(grid, &self.hours, &self.point.flow, &shared);
            for lane in (0..WIDTH).filter(|&lane| ends[lane] != End::Lost && is_feasible[lane]) {
                let costs =
                    [&shared[lane], &outputs[lane]].map(|mw| cost_of(grid, &self.hours[lane], mw));
                if ties[lane].cost_alike(costs, &outputs[lane]) {
                    wanted[lane] = false;
                    outputs[lane] = std::mem::take(&mut shared[lane]);
                    let flows = first.flow.iter_mut().zip(&self.point.flow);
                    flows.for_each(|(old, new)| old[lane] = new[lane]);
                }
            }
        }
        outcomes.iter_mut().zip(wanted).for_each(|(outcome, open)| outcome.has_open_ties = open);
        self.point = first;
        Ok(true)
    }
}

fn cost_of(grid: &Grid, hour: &Hour, output: &[f64]) -> f64 {
    let offers = grid.problem.offers.iter().zip(&hour.price).zip(output);
    offers.map(|((offer, price), mw)| mw * (price + 0.5 * offer.slope * mw)).sum()
}
