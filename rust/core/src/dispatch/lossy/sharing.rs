//! Tied offers where there are losses.
//!
//! Offers at one site share in closed form. Between sites, losses leave one optimum, unless the price
//! is zero or no resistance lies between them. Then the hour is solved again, with every untied offer
//! fixed and a small multiple of the sum in [`crate::dispatch::ties`] added to the cost. The prices
//! stay those of the first solve.

use super::grid::Grid;
use super::interior::Point;
use super::offers::Variable;
use super::tolerances::{NOTHING_MW, SAME_COST, TIED, TILT};
use crate::dispatch::{Hour, Site};

/// The flat offers of a lane that earn their price.
pub(super) struct Ties {
    level: f64,
    tied: Vec<usize>,
    /// Those of them that one at another bus can replace at no cost in losses.
    rivals: Vec<usize>,
}

impl Ties {
    pub fn of(grid: &Grid, point: &Point, lane: usize) -> Self {
        let level = point.scales.level[lane];
        let (mut tied, mut groups) = (Vec::new(), Vec::new());
        for (at, (variable, offer)) in point.variables.iter().zip(grid.problem.offers).enumerate() {
            let (price, noise) = (variable.price[lane], TIED * level);
            let margin = grid.sites[at].0.weigh(|step| point.price[step][lane]) - price;
            if offer.slope == 0.0 && variable.is_free[lane] > 0.0 && margin.abs() <= noise {
                tied.push(at);
                if let Site::Bus(bus) = offer.site {
                    groups.push(((price.abs() > noise).then(|| grid.lossless_part[bus]), bus, at));
                }
            }
        }
        groups.sort_unstable();
        let rivals = (groups.chunk_by(|left, right| left.0 == right.0))
            .filter(|group| group[0].1 != group[group.len() - 1].1)
            .flat_map(|group| group.iter().map(|member| member.2));
        Self { level, tied, rivals: rivals.collect() }
    }

    /// Turns a lane of an optimum into the problem that shares between buses, if there is one.
    pub fn tilt(&self, grid: &Grid, variables: &mut [Variable], lane: usize) -> bool {
        let (mut used, mut width) = (0.0, 0.0);
        for variable in self.rivals.iter().map(|&at| &variables[at]) {
            let (rest, widths) = sides(variable.lower[lane], variable.upper[lane]);
            used += (variable.output[lane] - rest).abs();
            width += widths[usize::from(variable.output[lane] >= rest)];
        }
        if used < NOTHING_MW {
            return false;
        }
        for &at in &self.rivals {
            let variable = &mut variables[at];
            let (rest, widths) = sides(variable.lower[lane], variable.upper[lane]);
            variable.rest[lane] = rest;
            for (side, slope) in variable.slope.iter_mut().enumerate() {
                let own = if widths[side] > 0.0 { widths[side] } else { widths[1 - side] };
                slope[lane] = TILT * self.level * width / used / own;
            }
        }
        for (at, (variable, offer)) in variables.iter_mut().zip(grid.problem.offers).enumerate() {
            // A sloped offer has one optimum, and left free it gives the others room to move.
            let is_held = matches!(offer.site, Site::Bus(_)) && offer.slope == 0.0;
            if is_held && self.tied.binary_search(&at).is_err() {
                let output = variable.settled(lane);
                (variable.lower[lane], variable.upper[lane]) = (output, output);
            }
        }
        true
    }

    /// Whether two dispatches cost the same.
    pub fn cost_alike(&self, [cost, other]: [f64; 2], output: &[f64]) -> bool {
        let mw: f64 = output.iter().map(|mw| mw.abs()).sum();
        (cost - other).abs() <= SAME_COST * self.level * mw
    }
}

/// Shares pro rata among the flat offers of one site and price, which no network can tell apart.
pub(super) fn share_at_sites(grid: &Grid, hour: &Hour, output: &mut [f64]) {
    for twins in &grid.twins {
        let mut members: Vec<usize> =
            twins.iter().copied().filter(|&at| hour.upper[at] > hour.lower[at]).collect();
        members.sort_by(|&left, &right| hour.price[left].total_cmp(&hour.price[right]));
        for pool in members.chunk_by(|&left, &right| hour.price[left] == hour.price[right]) {
            let range = |at: usize| sides(hour.lower[at], hour.upper[at]);
            let total: f64 = pool.iter().map(|&at| output[at] - range(at).0).sum();
            let side = usize::from(total > 0.0);
            let whole: f64 = pool.iter().map(|&at| range(at).1[side]).sum();
            for &at in if pool.len() > 1 && whole > 0.0 { pool } else { &[] } {
                let mw = range(at).0 + total / whole * range(at).1[side];
                output[at] = mw.max(hour.lower[at]).min(hour.upper[at]);
            }
        }
    }
}

/// The point of a range that is nearest to zero, and the MW from there down and up.
fn sides(lower: f64, upper: f64) -> (f64, [f64; 2]) {
    let rest = lower.max(0.0).min(upper);
    (rest, [rest - lower, upper - rest])
}
