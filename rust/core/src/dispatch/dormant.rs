//! Offers to shed demand, which stay out of the problem until they are wanted.
//!
//! Nearly every bus has one and few are ever taken, so each step would scan them for nothing.

use super::problem::Hour;
use super::supply::Unit;

/// At least this many buses are woken at a time, and as many again as have been before.
const WOKEN_AT_ONCE: usize = 16;

#[derive(Clone, Debug, Default)]
pub(super) struct Dormant {
    /// Every bus that was dormant at first.
    pub buses: Vec<usize>,
    /// The offers that still are, at zero output. A `site` is an index in `buses`.
    pub units: Vec<Unit>,
    woken: usize,
}

impl Dormant {
    pub fn new(buses: Vec<usize>, units: Vec<Unit>) -> Self {
        Self { buses, units, woken: 0 }
    }

    /// The sites with the most to gain by moving from zero, given each offer's gain per MW.
    pub fn keenest(&self, hour: &Hour, noise: f64, gain: impl Fn(&Unit) -> f64) -> Vec<usize> {
        let mut keen = Vec::new();
        for unit in &self.units {
            let gain = gain(unit);
            if (gain > noise && hour.upper[unit.offer] > 0.0)
                || (gain < -noise && hour.lower[unit.offer] < 0.0)
            {
                keen.push((gain.abs(), unit.site));
            }
        }
        keen.sort_by(|left, right| right.0.total_cmp(&left.0));
        keen.iter().take(WOKEN_AT_ONCE + self.woken).map(|entry| entry.1).collect()
    }

    /// Gives up the offers at some sites, which are sorted, and numbers those from `first` on.
    pub fn wake(&mut self, sites: &[usize], first: usize) -> Vec<Unit> {
        self.woken += sites.len();
        let mut woken = Vec::new();
        self.units.retain(|unit| {
            let Ok(at) = sites.binary_search(&unit.site) else { return true };
            woken.push(Unit { site: first + at, ..unit.clone() });
            false
        });
        woken
    }
}
