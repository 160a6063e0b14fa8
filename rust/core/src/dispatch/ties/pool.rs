//! The tied offers at one site, which no limit can tell apart.

use crate::dispatch::unit::Unit;

/// MW are counted from where each offer is nearest to zero, so that no offer produces only for a
/// tied one to consume.
#[derive(Clone, Copy, Debug)]
pub(super) struct Pool {
    pub site: usize,
    pub is_link: bool,
    /// The least MW, at most zero.
    pub lower: f64,
    /// The most MW, at least zero.
    pub upper: f64,
    pub mw: f64,
}

impl Pool {
    pub fn of<'a>(site: usize, is_link: bool, units: impl Iterator<Item = &'a Unit>) -> Self {
        let mut pool = Self { site, is_link, lower: 0.0, upper: 0.0, mw: 0.0 };
        for unit in units {
            let rest = rest(unit);
            pool.lower += unit.lower - rest;
            pool.upper += unit.upper - rest;
            pool.mw += unit.output.max(unit.lower).min(unit.upper) - rest;
        }
        pool
    }

    /// The output of one of its offers.
    pub fn output_of(&self, unit: &Unit) -> f64 {
        let (end, whole) =
            if self.mw > 0.0 { (unit.upper, self.upper) } else { (unit.lower, self.lower) };
        if self.mw.abs() >= whole.abs() {
            return end;
        }
        rest(unit) + self.mw * ((end - rest(unit)) / whole)
    }
}

fn rest(unit: &Unit) -> f64 {
    unit.lower.max(0.0).min(unit.upper)
}
