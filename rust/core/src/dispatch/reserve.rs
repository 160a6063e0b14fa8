//! Offers to shed demand, which stay out of the problem until they are wanted.
//!
//! Nearly every bus has one and few are ever taken, so each step would scan them for nothing.

use super::problem::Hour;
use super::supply::Unit;

/// At least this many buses are called up at a time, and as many again as have been before.
const CALLED_AT_ONCE: usize = 16;

#[derive(Clone, Debug, Default)]
pub(super) struct Reserve {
    /// Every bus that was in reserve at first.
    pub buses: Vec<usize>,
    /// The offers that still are, at zero output. A `site` is an index in `buses`.
    pub units: Vec<Unit>,
    called: usize,
}

impl Reserve {
    pub fn new(buses: Vec<usize>, units: Vec<Unit>) -> Self {
        Self { buses, units, called: 0 }
    }

    /// The sites with the most to gain by moving from zero, given each offer's gain per MW.
    #[inline(always)]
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
        keen.iter().take(CALLED_AT_ONCE + self.called).map(|entry| entry.1).collect()
    }

    /// Gives up the offers at some sites, which are sorted, and numbers those from `first` on.
    pub fn call_up(&mut self, sites: &[usize], first: usize) -> Vec<Unit> {
        self.called += sites.len();
        let mut called = Vec::new();
        self.units.retain(|unit| {
            let Ok(at) = sites.binary_search(&unit.site) else { return true };
            called.push(Unit { site: first + at, ..unit.clone() });
            false
        });
        called
    }
}
