//! A dual simplex with bound flipping that also takes sloped offers.
//!
//! Constraint `i` is `l_i <= a_i' x <= u_i` over the offers `x`, and has the multiplier `y_i`.
//! The price of offer `j` is `p_j = sum_i y_i a_ij`, and the dual objective is
//!
//! ```text
//! g(y) = sum_i min(y_i l_i, y_i u_i) + sum_j min over x_j of (c_j - p_j) x_j + q_j x_j^2 / 2
//! ```
//!
//! with `c` the offers' prices and `q` their slopes. It is concave, and finite since every offer
//! has bounds, so any `y` is a valid start: that of the hour before is used.
//!
//! The constraints in play are the balances and the limits that bind. The basis has one column
//! for each. A marginal offer's column pins `p_j = c_j`; every other column is *loose*, a
//! direction in which `y` may still move. One step moves along the loose directions to the exact
//! maximum of `g`. When they are spent, a marginal offer outside its range is let go, or a
//! violated limit joins.
//!
//! With flat offers a step is a simplex pivot. With sloped ones several columns stay loose, and
//! a step is Newton's.

mod crash;
mod enforce;
mod reprice;
#[cfg(test)]
mod tests;

use faer::linalg::solvers::Solve;
use faer::{Mat, Side};

use super::basis::Inverse;
use super::constraint::{Constraint, Row, combine};
use super::line_search::{Event, Ray};
use super::problem::Hour;
use super::supply::Supply;
use super::tolerances::{FEASIBLE_MW, NEGLIGIBLE_RATE, PRICE_NOISE, TIED};
use super::unit::{State, Unit};
use crate::linalg::{add_scaled, dot, max_abs, vectorised};

#[derive(Clone, Copy, Debug)]
enum Column {
    Marginal(usize),
    /// Loose, with the shift factors of a site.
    Site(usize),
    /// Loose, with a 1 for one constraint.
    Slack(Row),
}

/// Why an hour ended without an optimum.
#[derive(Debug, PartialEq)]
pub(super) enum Halt {
    /// The dual objective rises without end along this change of the multipliers.
    Infeasible(Vec<f64>),
    Stalled,
}

#[derive(Debug)]
pub(super) struct Simplex {
    pub supply: Supply,
    /// The constraints in play. The first are the balances.
    pub active: Vec<Constraint>,
    /// The limits that have been violated before, and are not in play.
    pub watched: Vec<Constraint>,
    pub injection: Vec<f64>,
    balances: usize,
    columns: Vec<Column>,
    inverse: Inverse,
    price: Vec<f64>,
    price_change: Vec<f64>,
    /// What each column has to supply for the constraints in play to hold.
    shortfall: Vec<f64>,
    by_constraint: Vec<f64>,
    /// The size of the hour's demand, which sets that of rounding errors.
    demand: f64,
    /// Whether the activities were added up afresh, rather than carried through some steps.
    is_measured: bool,
    ray: Ray,
}

impl Simplex {
    pub fn new(supply: Supply, balances: Vec<Constraint>) -> Self {
        let sites = supply.sites.len();
        Self {
            supply,
            balances: balances.len(),
            watched: Vec::new(),
            injection: vec![0.0; sites],
            columns: balances.iter().map(|balance| Column::Slack(balance.row)).collect(),
            inverse: Inverse::identity(balances.len()),
            active: balances,
            price: vec![0.0; sites],
            price_change: vec![0.0; sites],
            shortfall: Vec::new(),
            by_constraint: Vec::new(),
            demand: 0.0,
            is_measured: false,
            ray: Ray::default(),
        }
    }

    /// Forgets the basis, and keeps the limits under watch.
    pub fn restart(&mut self) {
        self.watched.extend(self.active.drain(self.balances..));
        self.active.iter_mut().for_each(|balance| balance.multiplier = 0.0);
        self.columns = self.active.iter().map(|balance| Column::Slack(balance.row)).collect();
        self.inverse = Inverse::identity(self.balances);
        for unit in &mut self.supply.units {
            unit.output = 0.0;
            unit.state = if unit.slope > 0.0 { State::Sloped(0.0) } else { State::AtLower };
        }
    }

    /// Clears the multipliers of the rounding error that earlier steps left, and lets the
    /// offers respond to the prices.
    #[inline(always)]
    pub fn begin_hour(&mut self) {
        self.demand = self.active[..self.balances].iter().map(|balance| balance.lower.abs()).sum();
        let multipliers = self.multipliers(1.0);
        self.active.iter_mut().zip(multipliers).for_each(|(row, value)| row.multiplier = value);
        if self.supply.has_hourly_prices {
            self.drop_limits_of_wrong_sign();
        }
        let multipliers: Vec<f64> = self.active.iter().map(|row| row.multiplier).collect();
        combine(&self.active, &multipliers, &mut self.price);
        self.supply.respond(&self.price);
        self.measure();
    }

    /// The multipliers at which each marginal offer earns its price plus this much of its
    /// tie-break.
    #[inline(always)]
    pub fn multipliers(&self, tie_break: f64) -> Vec<f64> {
        let mut multipliers: Vec<f64> =
            self.active.iter().map(|constraint| constraint.multiplier).collect();
        for (position, column) in self.columns.iter().enumerate() {
            if let Column::Marginal(index) = *column {
                let unit = &self.supply.units[index];
                let earned: f64 = self
                    .active
                    .iter()
                    .map(|constraint| constraint.multiplier * constraint.factors[unit.site])
                    .sum();
                add_scaled(
                    &mut multipliers,
                    unit.price + tie_break * unit.tie_break - earned,
                    self.inverse.row(position),
                );
            }
        }
        multipliers
    }

    /// Finds the optimum under the constraints in play, taking steps from `budget`. If `exactly`,
    /// it is free of the rounding error that the steps gather.
    #[inline(always)]
    pub fn optimise(&mut self, budget: &mut usize, exactly: bool) -> Result<(), Halt> {
        loop {
            if self.inverse.is_stale() {
                self.inverse = Inverse::of(self.columns.len(), |row, position| {
                    self.entry(&self.active[row], self.columns[position])
                });
            }
            self.balance();
            if !self.shortfall.iter().all(|shortfall| shortfall.is_finite()) {
                return Err(Halt::Stalled);
            }
            let unspent = self
                .loose()
                .any(|position| self.shortfall[position].abs() > self.tolerance(position));
            if !unspent && !self.release_worst() {
                if self.is_measured || !exactly {
                    return Ok(());
                }
                self.measure();
                continue;
            }
            *budget = budget.checked_sub(1).ok_or(Halt::Stalled)?;
            match self.step() {
                Err(halt) if self.is_measured => return Err(halt),
                // Flat offers move one at a time, but sloped ones all at once.
                Ok(()) if !self.supply.has_slopes => self.is_measured = false,
                _ => self.measure(),
            }
        }
    }

    /// Brings a violated limit into play.
    #[inline(always)]
    pub fn enforce(&mut self, mut constraint: Constraint, at_upper: bool) {
        (constraint.at_upper, constraint.multiplier) = (at_upper, 0.0);
        constraint.activity = constraint.measure(&self.injection);
        let entries: Vec<f64> =
            self.columns.iter().map(|&column| self.entry(&constraint, column)).collect();
        self.inverse.grow(entries.into_iter());
        self.columns.push(Column::Slack(constraint.row));
        self.active.push(constraint);
    }

    /// The sites whose shedding would improve an optimum or, `with_ties`, be as good.
    pub fn profitable_sites(&self, hour: &Hour, with_ties: bool) -> Vec<usize> {
        let Supply { shedding, typical_price, .. } = &self.supply;
        if with_ties {
            let price = self.at_shedding_sites(&self.multipliers(0.0));
            let margin = |unit: &Unit| (price[unit.site] - unit.price) / self.supply.scale(unit);
            return shedding.most_profitable(hour, -TIED, margin);
        }
        let price = self.at_shedding_sites(&self.multipliers(1.0));
        shedding.most_profitable(hour, PRICE_NOISE * typical_price, |unit| {
            price[unit.site] - unit.price - unit.tie_break
        })
    }

    /// The sites whose shedding would relieve an infeasibility, given the change that proves it.
    pub fn relieving_sites(&self, hour: &Hour, change: &[f64]) -> Vec<usize> {
        let rate = self.at_shedding_sites(change);
        self.supply
            .shedding
            .most_profitable(hour, NEGLIGIBLE_RATE * max_abs(change), |unit| rate[unit.site])
    }

    /// The shift factors of the constraints in play, weighted and added up.
    fn at_shedding_sites(&self, weights: &[f64]) -> Vec<f64> {
        let mut sum = vec![0.0; self.supply.shedding.sites.len()];
        vectorised(
            #[inline(always)]
            || {
                for (constraint, &weight) in self.active.iter().zip(weights) {
                    add_scaled(&mut sum, weight, &constraint.shedding_factors);
                }
            },
        );
        sum
    }

    /// Takes in the offers to shed at some sites. They have bounds, so the basis stays valid.
    pub fn admit(&mut self, mut sites: Vec<usize>, hour: &Hour) {
        sites.sort_unstable();
        sites.dedup();
        self.supply.admit(&sites, hour);
        for constraint in self.active.iter_mut().chain(&mut self.watched) {
            constraint.admit(&sites);
        }
        for by_site in [&mut self.injection, &mut self.price, &mut self.price_change] {
            by_site.resize(self.supply.sites.len(), 0.0);
        }
    }

    /// Adds up the injections and the activities afresh.
    #[inline(always)]
    fn measure(&mut self) {
        self.supply.injections(&mut self.injection);
        for constraint in &mut self.active {
            constraint.activity = constraint.measure(&self.injection);
        }
        self.is_measured = true;
    }

    #[inline(always)]
    fn move_to_bound(&mut self, index: usize, is_upper: bool) {
        let (site, mw) =
            (self.supply.units[index].site, self.supply.move_to_bound(index, is_upper));
        self.injection[site] += mw;
        self.active.iter_mut().for_each(|row| row.activity += mw * row.factors[site]);
    }

    /// Moves the marginal offers so that the constraints in play hold, but for what the loose
    /// columns would have to supply.
    #[inline(always)]
    fn balance(&mut self) {
        self.by_constraint.clear();
        for constraint in &mut self.active {
            self.by_constraint.push(constraint.target() - constraint.activity);
            constraint.activity = constraint.target();
        }
        self.inverse.apply(&self.by_constraint, &mut self.shortfall);
        for (&column, &shortfall) in self.columns.iter().zip(&self.shortfall) {
            if let Column::Marginal(index) = column {
                let unit = &mut self.supply.units[index];
                unit.output += shortfall;
                self.injection[unit.site] += shortfall;
            } else {
                for row in 0..self.active.len() {
                    self.active[row].activity -= shortfall * self.entry(&self.active[row], column);
                }
            }
        }
    }

    fn entry(&self, constraint: &Constraint, column: Column) -> f64 {
        match column {
            Column::Marginal(index) => constraint.factors[self.supply.units[index].site],
            Column::Site(site) => constraint.factors[site],
            Column::Slack(row) => f64::from(row == constraint.row),
        }
    }

    fn loose(&self) -> impl Iterator<Item = usize> {
        (0..self.columns.len())
            .filter(|&position| !matches!(self.columns[position], Column::Marginal(_)))
    }

    /// A column's shortfall is known no better than the inverse magnifies rounding error.
    #[inline(always)]
    fn tolerance(&self, position: usize) -> f64 {
        FEASIBLE_MW + f64::EPSILON * self.demand * max_abs(self.inverse.row(position))
    }

    /// Lets go of the marginal offer that is furthest outside its range, by steepest edge.
    #[inline(always)]
    fn release_worst(&mut self) -> bool {
        let mut worst = None;
        let mut steepest = 0.0;
        for (position, column) in self.columns.iter().enumerate() {
            let Column::Marginal(index) = *column else { continue };
            let unit = &self.supply.units[index];
            let excess = unit.output - unit.within_range(unit.output);
            if excess != 0.0 && excess.abs() > self.tolerance(position) {
                let steepness =
                    excess * excess / dot(self.inverse.row(position), self.inverse.row(position));
                if steepness > steepest {
                    (worst, steepest) = (Some((position, index, excess)), steepness);
                }
            }
        }
        let Some((position, index, excess)) = worst else { return false };
        for (shortfall, _) in self
            .shortfall
            .iter_mut()
            .zip(&self.columns)
            .filter(|(_, column)| !matches!(column, Column::Marginal(_)))
        {
            *shortfall = 0.0;
        }
        self.move_to_bound(index, excess > 0.0);
        self.columns[position] = Column::Site(self.supply.units[index].site);
        self.shortfall[position] = excess;
        true
    }

    /// How far to move along each loose direction: Newton's step, damped just enough to exist
    /// where the objective is flat. Its largest entry is 1.
    fn direction(&self, loose: &[usize]) -> Vec<f64> {
        let mut direction: Vec<f64> =
            loose.iter().map(|&position| self.shortfall[position]).collect();
        if loose.len() > 1 && self.supply.has_slopes {
            let responsive: Vec<_> = self
                .supply
                .units
                .iter()
                .filter(|unit| unit.is_responsive())
                .map(|unit| (unit.site, unit.slope.sqrt().recip()))
                .collect();
            let factors = Mat::from_fn(responsive.len(), self.active.len(), |unit, row| {
                self.active[row].factors[responsive[unit].0] * responsive[unit].1
            });
            let response = factors
                * Mat::from_fn(self.active.len(), loose.len(), |row, at| {
                    self.inverse.row(loose[at])[row]
                });
            let mut curvature = response.transpose() * &response;
            let largest = curvature.norm_max();
            (0..loose.len()).for_each(|at| {
                curvature[(at, at)] += 1e-10 * curvature[(at, at)] + 1e-14 * largest
            });
            if let Ok(factor) = curvature.llt(Side::Lower) {
                factor.solve_in_place(faer::MatMut::from_column_major_slice_mut(
                    &mut direction,
                    loose.len(),
                    1,
                ));
            }
        }
        let largest = max_abs(&direction);
        direction.iter().map(|entry| entry / largest).collect()
    }

    #[inline(always)]
    fn step(&mut self) -> Result<(), Halt> {
        let loose: Vec<usize> = self.loose().collect();
        let mut change = vec![0.0; self.active.len()];
        let mut slope = 0.0;
        for (&position, weight) in loose.iter().zip(self.direction(&loose)) {
            add_scaled(&mut change, weight, self.inverse.row(position));
            slope += weight * self.shortfall[position];
        }
        let negligible = NEGLIGIBLE_RATE * max_abs(&change);
        combine(&self.active, &change, &mut self.price_change);
        self.ray.clear();
        for (row, (constraint, &rate)) in self.active.iter().zip(&change).enumerate() {
            if row >= self.balances
                && rate.abs() > negligible
                && constraint.at_upper == (rate > 0.0)
            {
                self.ray.kink(
                    -constraint.multiplier / rate,
                    rate.abs() * (constraint.upper - constraint.lower),
                    Event::Constraint(row),
                );
            }
        }
        self.supply.trace(&self.price, &self.price_change, negligible, &mut self.ray);
        let Some(stop) = self.ray.maximise(slope, FEASIBLE_MW.min(0.5 * slope)) else {
            return Err(Halt::Infeasible(change));
        };

        for (constraint, rate) in self.active.iter_mut().zip(&change) {
            constraint.multiplier += stop.length * rate;
        }
        add_scaled(&mut self.price, stop.length, &self.price_change);
        self.supply.follow(stop.length, &self.price_change);
        for at in 0..self.ray.passed.len() {
            match self.ray.passed[at] {
                Event::Offer(index) => {
                    self.move_to_bound(index, self.supply.units[index].state == State::AtLower);
                }
                Event::Constraint(row) => self.active[row].at_upper ^= true,
                Event::Released | Event::Saturated => {}
            }
        }
        match stop.at {
            Some(Event::Offer(index)) => {
                self.pivot(Column::Marginal(index), &loose);
                self.supply.make_marginal(index);
            }
            Some(Event::Constraint(row)) => {
                let position = self.pivot(Column::Slack(self.active[row].row), &loose);
                self.retire(row, position);
            }
            _ => {}
        }
        Ok(())
    }

    /// Takes a limit out of play, once its unit column is at `position`.
    fn retire(&mut self, row: usize, position: usize) {
        self.inverse.shrink(row, position);
        self.columns.swap_remove(position);
        self.watched.push(self.active.swap_remove(row));
    }

    /// Puts a column in the loose position where it is largest, and returns that position.
    #[inline(always)]
    fn pivot(&mut self, column: Column, loose: &[usize]) -> usize {
        let entries: Vec<f64> =
            self.active.iter().map(|constraint| self.entry(constraint, column)).collect();
        self.inverse.apply(&entries, &mut self.by_constraint);
        let size = |position: usize| self.by_constraint[position].abs();
        let position = loose
            .iter()
            .fold(loose[0], |best, &next| if size(next) > size(best) { next } else { best });
        self.inverse.replace(position, &self.by_constraint);
        self.columns[position] = column;
        position
    }
}
