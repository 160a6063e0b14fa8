//! A row of the dispatch, over the sites at which a system's offers inject.

use super::offer::Site;
use super::supply::Supply;
use super::tolerances::FEASIBLE_MW;
use crate::linalg::{add_rows, dot};

/// A row with factors at more than one site in this many is treated as dense.
const SPARSE: usize = 16;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Row {
    /// The power balance of an island.
    Balance(usize),
    Limit(usize),
}

/// `lower <= factors . injections <= upper`.
#[derive(Debug)]
pub(super) struct Constraint {
    pub row: Row,
    pub factors: Vec<f64>,
    /// The sites whose factors are not zero, if they are few, as behind a radial branch.
    support: Option<Vec<usize>>,
    /// The factors at the sites whose offers to shed are left out.
    pub shedding_factors: Vec<f64>,
    pub lower: f64,
    pub upper: f64,
    pub at_upper: bool,
    /// `factors . injections`, while it is in play.
    pub activity: f64,
    /// Minus the shadow price of a limit, or the energy price.
    pub multiplier: f64,
    /// The last hour that ended with this constraint in play, or in which it was first seen.
    pub last_used: usize,
}

impl Constraint {
    /// Takes its coefficient at each bus. The bounds are set hour by hour.
    pub fn new(row: Row, supply: &Supply, by_bus: impl Fn(usize) -> f64, now: usize) -> Self {
        let at =
            |sites: &[Site]| -> Vec<f64> { sites.iter().map(|site| site.weigh(&by_bus)).collect() };
        let factors: Vec<f64> = at(&supply.sites);
        Self {
            row,
            support: support(&factors),
            factors,
            shedding_factors: at(&supply.shedding.sites),
            lower: 0.0,
            upper: 0.0,
            at_upper: false,
            activity: 0.0,
            multiplier: 0.0,
            last_used: now,
        }
    }

    /// Takes in some of the sites that were left out.
    pub fn admit(&mut self, sites: &[usize]) {
        self.factors.extend(sites.iter().map(|&site| self.shedding_factors[site]));
        self.support = support(&self.factors);
    }

    /// `factors . injections`.
    #[inline(always)]
    pub fn measure(&self, injection: &[f64]) -> f64 {
        match &self.support {
            Some(sites) => sites.iter().map(|&site| self.factors[site] * injection[site]).sum(),
            None => dot(&self.factors, injection),
        }
    }

    /// The bound that it is held at.
    #[inline(always)]
    pub fn target(&self) -> f64 {
        if self.at_upper { self.upper } else { self.lower }
    }

    /// The sign of a move away from the bound that it is at, which its multiplier shares.
    #[inline(always)]
    pub fn inward(&self) -> f64 {
        if self.at_upper { -1.0 } else { 1.0 }
    }

    /// How far it is above its upper bound, or minus how far below its lower one.
    #[inline(always)]
    pub fn excess(&self, injection: &[f64]) -> f64 {
        let activity = self.measure(injection);
        let excess = activity - activity.max(self.lower).min(self.upper);
        if excess.abs() > 10.0 * FEASIBLE_MW { excess } else { 0.0 }
    }
}

fn support(factors: &[f64]) -> Option<Vec<usize>> {
    let sites = (0..factors.len()).filter(|&site| factors[site] != 0.0);
    (SPARSE * sites.clone().count() <= factors.len()).then(|| sites.collect())
}

/// By site, the factors of some constraints times a weight for each.
#[inline(always)]
pub(super) fn combine(constraints: &[Constraint], weights: &[f64], by_site: &mut [f64]) {
    by_site.fill(0.0);
    let mut dense = Vec::with_capacity(constraints.len());
    for (Constraint { factors, support, .. }, &weight) in constraints.iter().zip(weights) {
        match support {
            Some(sites) => sites.iter().for_each(|&site| by_site[site] += weight * factors[site]),
            None if weight != 0.0 => dense.push((weight, &factors[..])),
            None => {}
        }
    }
    add_rows(by_site, &dense);
}
