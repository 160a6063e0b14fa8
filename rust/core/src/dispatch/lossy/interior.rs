//! Mehrotra's predictor-corrector method, on a few hours side by side.
//!
//! An hour that has ended stands still, so no hour's answer depends on those beside it.

use std::array::from_fn;

use super::grid::Grid;
use super::newton::{Newton, flow_change};
use super::offers::{self, Scales, Variable};
use super::rows::{Aim, Gap, Row};
use super::tolerances::{CONVERGED_MW, CONVERGED_PRICE, Damping, MOST_STEPS, RUNAWAY, TO_BOUNDARY};
use crate::linalg::{Narrow, WIDTH, vectorised};
use crate::{Progress, Result};

/// An iterate of each lane. Buses are in the order of their steps.
#[derive(Clone)]
pub(super) struct Point {
    pub demand: Vec<Narrow>,
    pub price: Vec<Narrow>,
    /// By branch, the mean of its two ends.
    pub flow: Vec<Narrow>,
    pub variables: Vec<Variable>,
    pub rows: Vec<Row>,
    pub scales: Scales,
    pub damping: Damping,
}

/// How a lane's run ended.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum End {
    /// At the global optimum.
    Convex,
    /// At a local optimum.
    Local,
    /// At no optimum that the method can vouch for. After its last step, it may be near one.
    Lost,
}

/// How far a point is from an optimum. The errors are multiples of what is allowed.
struct Distance {
    mean_product: Narrow,
    error: Narrow,
    highest_price: Narrow,
}

impl Point {
    /// Solves the `wanted` lanes from a cold start, until no error is above `looseness` times what
    /// is allowed.
    pub fn optimise(
        &mut self,
        (grid, newton): (&Grid, &mut Newton),
        wanted: [bool; WIDTH],
        looseness: f64,
        progress: &Progress,
    ) -> Result<[End; WIDTH]> {
        vectorised(
            #[inline(always)]
            || {
                self.start(grid);
                let (mut ends, mut running) = ([End::Lost; WIDTH], wanted);
                // Negative curvature is left out until the end is near, and where it misleads.
                let mut floor = Narrow::ZERO;
                for _ in 0..MOST_STEPS {
                    progress.proceed()?;
                    newton.measure(self);
                    let Distance { mean_product, error, highest_price } = self.distance(newton);
                    let is_near = |lane| mean_product[lane] < 1e-4 * self.scales.product[lane];
                    for lane in 0..WIDTH {
                        let is_near = is_near(lane) || error[lane] <= looseness;
                        floor[lane] = if is_near { f64::NEG_INFINITY } else { 0.0 };
                        running[lane] &= error[lane].is_finite()
                            && highest_price[lane] < RUNAWAY * self.scales.dearest[lane];
                    }
                    let least = newton.least_curvature(self);
                    let is_convex = |lane| least[lane] >= -1e-13 * self.scales.level[lane];
                    let is_convex: [bool; WIDTH] = from_fn(is_convex);
                    let is_done = |lane: usize| is_convex[lane] && error[lane] <= looseness;
                    let surplus = if (0..WIDTH).all(|lane| !running[lane] || is_done(lane)) {
                        Narrow::ZERO
                    } else {
                        newton.factorise(self, floor)
                    };
                    let misleads: [bool; WIDTH] =
                        from_fn(|lane| !is_convex[lane] && surplus[lane] != 0.0);
                    for lane in 0..WIDTH {
                        if running[lane] && error[lane] <= looseness {
                            running[lane] = false;
                            ends[lane] = match (is_convex[lane], misleads[lane]) {
                                (true, _) => End::Convex,
                                (false, false) => End::Local,
                                (false, true) => End::Lost,
                            };
                        }
                    }
                    if running == [false; WIDTH] {
                        break;
                    }
                    if (0..WIDTH).any(|lane| running[lane] && misleads[lane]) {
                        let floor =
                            Narrow::of(|lane| if misleads[lane] { 0.0 } else { floor[lane] });
                        newton.least_curvature(self);
                        newton.factorise(self, floor);
                    }
                    self.step(
                        grid,
                        newton,
                        mean_product,
                        Narrow::of(|lane| f64::from(running[lane])),
                    );
                }
                Ok(ends)
            },
        )
    }

    #[inline(always)]
    fn start(&mut self, grid: &Grid) {
        let (mut demand, mut size) = (Narrow::ZERO, Narrow::ONE);
        for &own in &self.demand {
            demand += own;
            size += own.abs();
        }
        self.scales = offers::start(grid, &mut self.variables, demand, size);
        self.price.fill(self.scales.price);
        for (flow, &idle) in self.flow.iter_mut().zip(grid.problem.network.idle_flow()) {
            *flow = Narrow::all(idle);
        }
        let narrowest = self.scales.product / self.scales.level;
        for row in &mut self.rows {
            let slack = (row.bound - row.value(grid, &self.flow)).max(narrowest);
            row.gap = Gap::new(slack, self.scales.product / slack);
        }
    }

    #[inline(always)]
    fn for_each_gap(&self, mut visit: impl FnMut(&Gap)) {
        for row in &self.rows {
            visit(&row.gap);
        }
        for variable in &self.variables {
            visit(&variable.gaps[0]);
            visit(&variable.gaps[1]);
        }
    }

    #[inline(always)]
    fn gaps(&self) -> Narrow {
        let mut count = Narrow::all(self.rows.len() as f64);
        for variable in &self.variables {
            count += variable.is_free * 2.0;
        }
        count.max(Narrow::ONE)
    }

    #[inline(always)]
    fn distance(&self, newton: &Newton) -> Distance {
        let (mut highest_price, mut total, mut mw) = (Narrow::ZERO, Narrow::ZERO, Narrow::ZERO);
        let mut imbalance = Narrow::ZERO;
        for (&price, residual) in self.price.iter().zip(&newton.residual) {
            highest_price = highest_price.max(price.abs());
            total += price.abs();
            mw = mw.max(residual[1].abs());
            imbalance += residual[1];
        }
        let level = (total / self.price.len() as f64).max(self.scales.level * 1e-2);
        let per_price = Narrow::all(CONVERGED_MW / CONVERGED_PRICE) / level;
        let (mut products, mut price) = (Narrow::ZERO, newton.angle_error());
        self.for_each_gap(
            #[inline(always)]
            |gap| {
                products += gap.slack * gap.multiplier;
                mw = mw.max(gap.slack.min(gap.multiplier * per_price));
            },
        );
        for row in &self.rows {
            // A side that is far away has a slack too large to add up exactly.
            mw = mw.max(row.residual.abs() - row.gap.slack * 1e-6);
        }
        for variable in &self.variables {
            price = price.max(variable.residual.abs() - variable.price.abs() * 1e-12);
        }
        let error = mw.max(imbalance.abs()).max(price * per_price) / CONVERGED_MW;
        // A NaN anywhere reaches these sums.
        let error = error + (products + total + imbalance) * 0.0;
        Distance { mean_product: products / self.gaps(), error, highest_price }
    }

    #[inline(always)]
    fn step(&mut self, grid: &Grid, newton: &mut Newton, mean_product: Narrow, running: Narrow) {
        let reach = |urgency: Narrow, share: Narrow| share / urgency.max(share);
        let urgency = newton.direct(self, Aim::default());
        let lengths = [reach(urgency[0], Narrow::ONE), reach(urgency[1], Narrow::ONE)];
        let mut products = Narrow::ZERO;
        self.for_each_gap(
            #[inline(always)]
            |gap| {
                let [slack, multiplier] = gap.after(lengths);
                products += slack * multiplier;
            },
        );
        let ratio = (products / self.gaps() / (mean_product + 1e-300)).min(Narrow::ONE);
        // Products far below those that the end needs would only spoil the matrix.
        let enough = self.scales.level * (1e-3 * CONVERGED_MW * CONVERGED_PRICE);
        let product = (mean_product * ratio * ratio * ratio).max(enough);
        // A predictor that is soon stopped says little of the curvature.
        let correction = (lengths[0].min(lengths[1]) * 5.0).min(Narrow::ONE);
        let urgency = newton.direct(self, Aim { product, correction });
        let share =
            (Narrow::ONE - ratio).max(Narrow::all(TO_BOUNDARY)).min(Narrow::all(1.0 - 1e-5));
        let [primal, dual] = [reach(urgency[0], share), reach(urgency[1], share)];
        self.advance(grid, newton, [primal, dual], running);
    }

    #[inline(always)]
    fn advance(&mut self, grid: &Grid, newton: &Newton, lengths: [Narrow; 2], running: Narrow) {
        let moved = |old: &mut Narrow, new: Narrow| *old = running.above(Narrow::ZERO, new, *old);
        let move_gap = |gap: &mut Gap| {
            let [slack, multiplier] = gap.after(lengths);
            moved(&mut gap.slack, slack);
            moved(&mut gap.multiplier, multiplier);
        };
        for (price, change) in self.price.iter_mut().zip(&newton.change) {
            moved(price, *price + lengths[1] * change[1]);
        }
        for (flow, line) in self.flow.iter_mut().zip(&grid.lines) {
            moved(flow, *flow + lengths[0] * flow_change(line, &newton.change));
        }
        for row in &mut self.rows {
            move_gap(&mut row.gap);
        }
        for variable in &mut self.variables {
            let output = variable.output + lengths[0] * variable.gaps[0].slack_step;
            moved(&mut variable.output, output);
            move_gap(&mut variable.gaps[0]);
            move_gap(&mut variable.gaps[1]);
        }
    }
}
