//! Offers to shed demand, which stay out of the problem until they are wanted (column
//! generation).
//!
//! Nearly every bus has one and few are ever taken, so each step would scan them for nothing.

use super::offer::Site;
use super::problem::Hour;
use super::unit::Unit;

/// At least this many buses are released at a time, and as many again as have been before.
const RELEASED_AT_ONCE: usize = 16;

#[derive(Clone, Debug, Default)]
pub(super) struct Shedding {
    /// Every site that was left out at first.
    pub sites: Vec<Site>,
    /// The offers that still are, at zero output. A `site` is an index in `sites`.
    pub units: Vec<Unit>,
    released: usize,
}

impl Shedding {
    pub fn new(sites: Vec<Site>, units: Vec<Unit>) -> Self {
        Self { sites, units, released: 0 }
    }

    /// The sites with the most to gain by moving from zero, given each offer's gain per MW.
    pub fn most_profitable(
        &self,
        hour: &Hour,
        noise: f64,
        gain: impl Fn(&Unit) -> f64,
    ) -> Vec<usize> {
        let mut wanted = Vec::new();
        for unit in &self.units {
            let gain = gain(unit);
            if (gain > noise && hour.upper[unit.offer] > 0.0)
                || (gain < -noise && hour.lower[unit.offer] < 0.0)
            {
                wanted.push((gain.abs(), unit.site));
            }
        }
        wanted.sort_by(|left, right| right.0.total_cmp(&left.0));
        wanted.iter().take(RELEASED_AT_ONCE + self.released).map(|entry| entry.1).collect()
    }

    /// Gives up the offers at some sites, which are sorted, and numbers those from `first` on.
    pub fn release(&mut self, sites: &[usize], first: usize) -> Vec<Unit> {
        self.released += sites.len();
        let mut released = Vec::new();
        self.units.retain(|unit| {
            let Ok(at) = sites.binary_search(&unit.site) else { return true };
            released.push(Unit { site: first + at, ..unit.clone() });
            false
        });
        released
    }
}
