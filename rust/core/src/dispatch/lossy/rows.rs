//! Inequalities: `value + s = bound`, with a slack `s >= 0` and a multiplier `z >= 0`.

use super::grid::{Grid, Side};
use crate::linalg::{Narrow, WIDTH};

/// Stands in for a bound that an hour does not have.
const FAR_MW: f64 = 1e9;

/// A slack and its multiplier, whose product the method drives to zero.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Gap {
    pub slack: Narrow,
    pub multiplier: Narrow,
    pub slack_step: Narrow,
    pub multiplier_step: Narrow,
}

impl Gap {
    pub fn new(slack: Narrow, multiplier: Narrow) -> Self {
        Self { slack, multiplier, ..Self::default() }
    }

    /// The change of the product that the next direction aims at, allowing for the curvature that
    /// the last one showed (Mehrotra 1992).
    #[inline(always)]
    pub fn aim(&self, target: Aim) -> Narrow {
        let curvature = self.slack_step * self.multiplier_step;
        target.product - self.slack * self.multiplier - target.correction * curvature
    }

    /// The inverses of the steps at which the slack and the multiplier reach zero.
    #[inline(always)]
    pub fn urgency(&self) -> [Narrow; 2] {
        [-self.slack_step / self.slack, -self.multiplier_step / (self.multiplier + 1e-300)]
    }

    #[inline(always)]
    pub fn after(&self, [primal, dual]: [Narrow; 2]) -> [Narrow; 2] {
        [self.slack + primal * self.slack_step, self.multiplier + dual * self.multiplier_step]
    }
}

/// The product that a direction aims at, and how much of the last one's curvature it allows for.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Aim {
    pub product: Narrow,
    pub correction: Narrow,
}

/// A side of a limit that takes part, turned into an upper bound.
#[derive(Clone, Debug)]
pub(super) struct Row {
    pub side: usize,
    pub bound: Narrow,
    /// The sign with which losses count.
    pub bend: Narrow,
    pub gap: Gap,
    /// `value + slack - bound`.
    pub residual: Narrow,
    /// The change of the multiplier per MW.
    pub stiffness: Narrow,
}

impl Row {
    pub fn new(grid: &Grid, side: usize, hours: [usize; WIDTH]) -> Self {
        let own = &grid.sides[side];
        let bounds = hours.map(|hour| grid.bound(own, hour));
        Self {
            side,
            bound: Narrow::of(|lane| (own.sign() * bounds[lane].0).min(FAR_MW)),
            bend: Narrow::of(|lane| own.sign() * bounds[lane].1),
            gap: Gap::default(),
            residual: Narrow::ZERO,
            stiffness: Narrow::ZERO,
        }
    }

    #[inline(always)]
    pub fn value(&self, grid: &Grid, flow: &[Narrow]) -> Narrow {
        let side = &grid.sides[self.side];
        let mut value = Narrow::ZERO;
        for term in &grid.terms[side.terms.clone()] {
            let flow = flow[term.branch];
            value += flow * (self.bend * flow * term.metered + side.sign() * term.weight);
        }
        value
    }

    /// Visits each branch with the derivative of the value by its flow, and the second one.
    #[inline(always)]
    pub fn for_each_slope(
        &self,
        grid: &Grid,
        flow: &[Narrow],
        mut visit: impl FnMut(usize, Narrow, Narrow),
    ) {
        let side: &Side = &grid.sides[self.side];
        for term in &grid.terms[side.terms.clone()] {
            let curvature = self.bend * (2.0 * term.metered);
            visit(
                term.branch,
                curvature * flow[term.branch] + side.sign() * term.weight,
                curvature,
            );
        }
    }
}
