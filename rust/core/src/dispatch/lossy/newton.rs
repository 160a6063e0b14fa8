//! Newton's direction for the optimality conditions.
//!
//! Offers, slacks and multipliers are eliminated, which leaves an angle and a price at each bus:
//!
//! ```text
//! [ W + R' S R    J'      ] [ d theta  ]
//! [ J           - G E G'  ] [ d lambda ]
//! ```
//!
//! `J` is the Jacobian of the balances, `W` the curvature of the Lagrangian, `R` the gradients of the
//! limits, `S` their stiffness, and `E` the response of the offers. A limit on a sum of flows stays
//! as a node of its own, since it would join all of its buses.

use super::grid::{Grid, Line};
use super::interior::Point;
use super::rows::Aim;
use crate::dispatch::Site;
use crate::linalg::Narrow;
use crate::linalg::pairs::{Factors, Pair, Square};

pub(super) struct Newton<'a> {
    grid: &'a Grid<'a>,
    factors: Factors<'a>,
    /// By step, minus the residuals of the angle's condition and of the balance.
    pub residual: Vec<Pair>,
    /// By step, the change of the angle and of the price.
    pub change: Vec<Pair>,
    /// By branch, the second derivative of the Lagrangian by its flow.
    curvature: Vec<Narrow>,
}

impl<'a> Newton<'a> {
    pub fn new(grid: &'a Grid<'a>) -> Self {
        let by_node = vec![Pair::default(); grid.layout.nodes()];
        Self {
            grid,
            factors: Factors::new(&grid.layout),
            residual: by_node.clone(),
            change: by_node,
            curvature: vec![Narrow::ZERO; grid.lines.len()],
        }
    }

    /// Works out the residuals of a point.
    #[inline(always)]
    pub fn measure(&mut self, point: &mut Point) {
        let (grid, residual) = (self.grid, &mut self.residual[..]);
        let Point { price, flow, demand, variables, rows, .. } = point;
        for (residual, &demand) in residual.iter_mut().zip(demand.iter()) {
            *residual = [Narrow::ZERO, -demand];
        }
        for (line, &flow) in grid.lines.iter().zip(flow.iter()) {
            let (from, to, rate) = (price[line.from], price[line.to], flow * line.loss);
            let pull = (from - to + (from + to) * rate * 2.0) * line.susceptance;
            residual[line.from][0] -= pull;
            residual[line.from][1] -= flow + rate * flow;
            residual[line.to][0] += pull;
            residual[line.to][1] += flow - rate * flow;
        }
        for row in rows.iter_mut() {
            row.residual = row.value(grid, flow) + row.gap.slack - row.bound;
            row.for_each_slope(
                grid,
                flow,
                #[inline(always)]
                |branch, slope, _| pull(residual, &grid.lines[branch], slope * row.gap.multiplier),
            );
        }
        for (variable, (site, _)) in variables.iter_mut().zip(&grid.sites) {
            let output = variable.output;
            let mut margin = variable.price + variable.slope_at(output) * (output - variable.rest);
            site.for_each(
                #[inline(always)]
                |step, mw| {
                    margin -= price[step] * mw;
                    residual[step][1] += output * mw;
                },
            );
            let [lower, upper] = &variable.gaps;
            variable.residual = (margin - lower.multiplier + upper.multiplier) * variable.is_free;
        }
        for &slack in grid.problem.network.slacks() {
            residual[grid.layout.step(slack)][0] = Narrow::ZERO;
        }
    }

    /// The largest price by which a bus's angle misses its condition, weighted by how far such an
    /// error spreads.
    #[inline(always)]
    pub fn angle_error(&self) -> Narrow {
        let mut largest = Narrow::ZERO;
        for (residual, &scale) in self.residual.iter().zip(&self.grid.per_susceptance) {
            largest = largest.max(residual[0].abs() * scale);
        }
        largest * 100.0
    }

    /// Works out the curvature of each branch, and returns the least if that is negative.
    #[inline(always)]
    pub fn least_curvature(&mut self, Point { price, flow, rows, .. }: &Point) -> Narrow {
        let Self { grid, curvature, .. } = self;
        for (curvature, line) in curvature.iter_mut().zip(&grid.lines) {
            *curvature = (price[line.from] + price[line.to]) * (2.0 * line.loss);
        }
        for row in rows.iter() {
            row.for_each_slope(
                grid,
                flow,
                #[inline(always)]
                |branch, _, second| curvature[branch] += second * row.gap.multiplier,
            );
        }
        let mut least = Narrow::ZERO;
        for &curvature in curvature.iter() {
            least = least.min(curvature);
        }
        least
    }

    /// Factorises the matrices, with no curvature below `floor`, which spends the curvatures. Returns
    /// how many negative eigenvalues there are beyond those of a minimum.
    #[inline(always)]
    pub fn factorise(&mut self, point: &mut Point, floor: Narrow) -> Narrow {
        let Self { grid, factors, curvature, .. } = self;
        let Point { flow, variables, rows, scales, damping, .. } = point;
        let entries = &mut factors.entries[..];
        clear(grid, entries);
        for curvature in curvature.iter_mut() {
            *curvature = curvature.max(floor);
        }
        let give = Narrow::all(damping.limit) / scales.level;
        for row in rows.iter_mut() {
            let (side, gap) = (&grid.sides[row.side], row.gap);
            let compliance = gap.slack / gap.multiplier + give;
            row.stiffness = Narrow::ONE / compliance;
            let at = usize::from(side.is_upper);
            if let Some(node) = side.node {
                entries[node][3 * at] = -compliance;
            }
            row.for_each_slope(
                grid,
                flow,
                #[inline(always)]
                |branch, slope, _| {
                    let Some(node) = side.node else {
                        return curvature[branch] += row.stiffness * slope * slope;
                    };
                    let Line { from, to, susceptance, .. } = grid.lines[branch];
                    for (bus, sign) in [(from, susceptance), (to, -susceptance)] {
                        let entry = if node > bus { 2 * at } else { at };
                        entries[grid.layout.place(node, bus)][entry] += slope * sign;
                    }
                },
            );
        }
        for ((line, &flow), &curvature) in grid.lines.iter().zip(flow.iter()).zip(curvature.iter())
        {
            add_line(entries, line, flow, curvature);
        }
        let floor = scales.level * damping.offer;
        for (variable, &(site, place)) in variables.iter_mut().zip(&grid.sites) {
            let [lower, upper] = &variable.gaps;
            let barrier = lower.multiplier / lower.slack + upper.multiplier / upper.slack;
            let response =
                variable.is_free / (variable.slope_at(variable.output) + barrier + floor);
            variable.response = response;
            site.for_each(
                #[inline(always)]
                |step, mw| entries[step][3] -= response * (mw * mw),
            );
            if let Site::Ends([from, to]) = site {
                let count = if from.0 == to.0 { 2.0 } else { 1.0 };
                entries[place][3] -= response * (count * from.1 * to.1);
            }
        }
        // An island in which nothing can move would leave its price open.
        for &slack in grid.problem.network.slacks() {
            entries[grid.layout.step(slack)][3] -= give * 1e-6;
        }
        hold_slacks(grid, entries, false);
        let buses = grid.problem.network.buses();
        let of_a_minimum = buses + 2 * (grid.layout.nodes() - buses);
        factors.factorise() - of_a_minimum as f64
    }

    /// Finds the direction, and returns the inverses of the longest primal and dual steps.
    #[inline(always)]
    pub fn direct(&mut self, point: &mut Point, aim: Aim) -> [Narrow; 2] {
        let (grid, change) = (self.grid, &mut self.change[..]);
        let Point { flow, variables, rows, .. } = point;
        change.copy_from_slice(&self.residual);
        // Until the solve, each gap's steps hold what the direction is to make up for.
        for row in rows.iter_mut() {
            row.gap.slack_step = row.gap.aim(aim) / row.gap.multiplier;
            let force = row.stiffness * (row.residual + row.gap.slack_step);
            row.for_each_slope(
                grid,
                flow,
                #[inline(always)]
                |branch, slope, _| pull(change, &grid.lines[branch], slope * force),
            );
        }
        for (variable, (site, _)) in variables.iter_mut().zip(&grid.sites) {
            let [lower, upper] = &mut variable.gaps;
            lower.multiplier_step = lower.aim(aim) / lower.slack * variable.is_free;
            upper.multiplier_step = upper.aim(aim) / upper.slack * variable.is_free;
            let force = lower.multiplier_step - upper.multiplier_step - variable.residual;
            lower.slack_step = variable.response * force;
            site.for_each(
                #[inline(always)]
                |step, mw| change[step][1] += lower.slack_step * mw,
            );
        }
        for &slack in grid.problem.network.slacks() {
            change[grid.layout.step(slack)][0] = Narrow::ZERO;
        }
        self.factors.solve(change);

        let mut urgency = [Narrow::ZERO; 2];
        for row in rows.iter_mut() {
            let mut rise = row.residual + row.gap.slack_step;
            row.for_each_slope(
                grid,
                flow,
                #[inline(always)]
                |branch, slope, _| rise += slope * flow_change(&grid.lines[branch], change),
            );
            let gap = &mut row.gap;
            gap.multiplier_step = row.stiffness * rise;
            gap.slack_step -= gap.slack / gap.multiplier * gap.multiplier_step;
            let own = gap.urgency();
            urgency = [urgency[0].max(own[0]), urgency[1].max(own[1])];
        }
        for (variable, (site, _)) in variables.iter_mut().zip(&grid.sites) {
            let mut mw = variable.gaps[0].slack_step;
            site.for_each(
                #[inline(always)]
                |step, share| mw += variable.response * change[step][1] * share,
            );
            for (gap, step) in variable.gaps.iter_mut().zip([mw, -mw]) {
                gap.slack_step = step;
                gap.multiplier_step -= gap.multiplier / gap.slack * step;
                let own = gap.urgency();
                urgency = [urgency[0].max(own[0]), urgency[1].max(own[1])];
            }
        }
        urgency
    }

    /// By step, the MW that a slack gives for one more MW at a bus. It spends the factors.
    pub fn loss_factors(&mut self, flow: &[Narrow]) -> Vec<Narrow> {
        let Self { grid, factors, change, .. } = self;
        crate::linalg::vectorised(
            #[inline(always)]
            || {
                clear(grid, &mut factors.entries);
                change.fill(Pair::default());
                for (line, &flow) in grid.lines.iter().zip(flow) {
                    add_line(&mut factors.entries, line, flow, Narrow::ZERO);
                    pull(change, line, flow * (4.0 * line.loss));
                }
            },
        );
        hold_slacks(grid, &mut factors.entries, true);
        for &slack in grid.problem.network.slacks() {
            change[grid.layout.step(slack)] = Pair::default();
        }
        factors.factorise();
        factors.solve(change);
        change.iter().map(|change| change[1] + 1.0).collect()
    }
}

#[inline(always)]
pub(super) fn flow_change(line: &Line, change: &[Pair]) -> Narrow {
    (change[line.from][0] - change[line.to][0]) * line.susceptance
}

/// Takes a derivative by a branch's flow from the rows of its angles.
#[inline(always)]
fn pull(by_node: &mut [Pair], line: &Line, derivative: Narrow) {
    by_node[line.from][0] -= derivative * line.susceptance;
    by_node[line.to][0] += derivative * line.susceptance;
}

/// Leaves only the diagonal that the sides of sums have while they take no part.
#[inline(always)]
fn clear(grid: &Grid, entries: &mut [Square]) {
    entries.fill(Square::default());
    for node in grid.problem.network.buses()..grid.layout.nodes() {
        entries[grid.layout.step(node)] = [-Narrow::ONE, Narrow::ZERO, Narrow::ZERO, -Narrow::ONE];
    }
}

#[inline(always)]
fn add_line(entries: &mut [Square], line: &Line, flow: Narrow, curvature: Narrow) {
    let stiffness = curvature * (line.susceptance * line.susceptance);
    let rate = flow * (2.0 * line.loss * line.susceptance);
    // What leaves each end, per radian of its own angle.
    let (at_from, at_to) = (rate + line.susceptance, -rate + line.susceptance);
    entries[line.from][0] += stiffness;
    entries[line.from][2] += at_from;
    entries[line.to][0] += stiffness;
    entries[line.to][2] += at_to;
    let (earlier, later) = if line.from < line.to { (at_from, at_to) } else { (at_to, at_from) };
    let between = &mut entries[line.place];
    between[0] -= stiffness;
    between[1] -= earlier;
    between[2] -= later;
}

/// Fixes the angle of each slack, and perhaps its price.
fn hold_slacks(grid: &Grid, entries: &mut [Square], with_price: bool) {
    let held = if with_price { 4 } else { 2 };
    for &place in &grid.beside_slacks {
        entries[place][..held].fill(Narrow::ZERO);
    }
    for step in grid.problem.network.slacks().iter().map(|&slack| grid.layout.step(slack)) {
        let price = if with_price { -Narrow::ONE } else { entries[step][3] };
        entries[step] = [Narrow::ONE, Narrow::ZERO, Narrow::ZERO, price];
    }
}
