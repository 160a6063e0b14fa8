//! The data of coupled periods, and a proposed solution.

use std::ops::Range;

use rayon::prelude::*;

use super::tolerances::UNLIMITED;
use crate::Result;
use crate::error::require;
use crate::linalg::{LANES, Vectors};
use crate::network::{Bounds, Network, Solver};

/// A row of the program.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Key {
    /// Of an island.
    Balance(usize),
    Limit(usize),
    Coupling(usize),
}

/// A network with the bounds of its limits in every period.
#[derive(Clone, Copy, Debug)]
pub struct Topology<'a> {
    /// The grid and its limits.
    pub network: &'a Network,
    /// Those of links are infinite here.
    pub bounds: Bounds<'a>,
}

/// The variables that every period has.
#[derive(Clone, Copy, Debug)]
pub struct Columns<'a> {
    /// The two buses at which each injects.
    pub bus: &'a [[usize; 2]],
    /// The MW that one unit of it injects at each.
    pub gain: &'a [[f64; 2]],
    /// The rise of its marginal cost per unit.
    pub slope: &'a [f64],
    /// Periods by columns: the least value.
    pub lower: &'a [f64],
    /// Periods by columns: the greatest value.
    pub upper: &'a [f64],
    /// Periods by columns: the marginal cost at zero.
    pub price: &'a [f64],
    /// What using it costs when several optima are compared.
    pub use_price: &'a [f64],
    /// What is added to that, times the share of the periods still to come.
    pub haste: &'a [f64],
    /// Whether it shares pro rata when it is tied.
    pub shares: &'a [bool],
}

/// Sparse rows over the columns of all periods, each without a repeated column.
#[derive(Clone, Copy, Debug)]
pub struct Couplings<'a> {
    /// Where each row starts in the next two, and where the last one ends.
    pub starts: &'a [i64],
    /// The period times the number of columns, plus the column.
    pub cells: &'a [i64],
    /// The coefficients.
    pub values: &'a [f64],
    /// By row, the lower bound.
    pub lower: &'a [f64],
    /// By row, the upper bound.
    pub upper: &'a [f64],
    /// The first rows are this many equations of stores' levels.
    pub levels: usize,
}

impl Couplings<'_> {
    pub(super) fn len(&self) -> usize {
        self.lower.len()
    }

    #[inline(always)]
    pub(super) fn bounds(&self, row: usize) -> [f64; 2] {
        [self.lower[row], self.upper[row]]
    }

    /// The `(cell, coefficient)` entries of a row.
    #[inline(always)]
    pub(super) fn row(&self, row: usize) -> impl ExactSizeIterator<Item = (usize, f64)> + Clone {
        let span = self.starts[row] as usize..self.starts[row + 1] as usize;
        self.cells[span.clone()].iter().zip(&self.values[span]).map(|(&at, &by)| (at as usize, by))
    }

    #[inline(always)]
    pub(super) fn activity(&self, row: usize, values: &[f64]) -> f64 {
        self.row(row).map(|(cell, coefficient)| coefficient * values[cell]).sum()
    }
}

/// Consecutive periods as one problem.
#[derive(Clone, Copy, Debug)]
pub struct Program<'a> {
    /// The states that the network is in.
    pub topologies: &'a [Topology<'a>],
    /// By period, which of them it has.
    pub topology: &'a [usize],
    /// By period, its hours.
    pub length_h: &'a [f64],
    /// MW, periods by buses.
    pub demand: &'a [f64],
    /// The variables.
    pub columns: Columns<'a>,
    /// The rows that tie periods together.
    pub couplings: Couplings<'a>,
    /// Periods by columns, or NaN: the rows that it nears are watched from the start.
    pub guess: &'a [f64],
}

/// A proposed optimum.
#[derive(Clone, Debug, Default)]
pub struct Candidate {
    /// Periods by columns.
    pub values: Vec<f64>,
    /// Per MWh at each slack: periods by the most islands that any topology has.
    pub energy_price: Vec<f64>,
    /// By period, `(limit, shadow price per MWh)` for those that are not zero, in order.
    pub binding: Vec<Vec<(usize, f64)>>,
    /// By coupling, how much the cost rises with the bound that it is at.
    pub duals: Vec<f64>,
}

impl Program<'_> {
    /// The number of periods.
    pub fn periods(&self) -> usize {
        self.length_h.len()
    }

    /// The most islands that any topology has.
    pub fn islands(&self) -> usize {
        self.topologies.iter().map(|own| own.network.slacks().len()).max().unwrap_or(0)
    }

    pub(super) fn width(&self) -> usize {
        self.columns.slope.len()
    }

    pub(super) fn buses(&self) -> usize {
        self.topologies[0].network.buses()
    }

    pub(super) fn cells(&self, period: usize) -> Range<usize> {
        period * self.width()..(period + 1) * self.width()
    }

    pub(super) fn during(&self, period: usize) -> &Topology<'_> {
        &self.topologies[self.topology[period]]
    }

    pub(super) fn demand(&self, period: usize) -> &[f64] {
        &self.demand[period * self.buses()..][..self.buses()]
    }

    /// Checks that the parts fit each other.
    pub fn validate(&self) -> Result<()> {
        let Self { columns, couplings, .. } = self;
        let (periods, width) = (self.periods(), self.width());
        require(periods > 0 && width > 0 && !self.topologies.is_empty(), "an empty program")?;
        for Topology { network, bounds } in self.topologies {
            require(network.buses() == self.buses(), "the topologies differ in buses")?;
            bounds.validate(network.limits(), periods)?;
        }
        require(
            self.topology.len() == periods
                && self.topology.iter().all(|&own| own < self.topologies.len())
                && self.length_h.iter().all(|&hours| hours > 0.0)
                && self.demand.len() == periods * self.buses(),
            "the shape of the periods",
        )?;
        let by_column = [columns.bus.len(), columns.gain.len(), columns.shares.len()];
        let by_cell = [columns.lower, columns.upper, columns.price, self.guess];
        require(
            by_column == [width; 3]
                && [columns.use_price.len(), columns.haste.len()] == [width; 2]
                && by_cell.iter().all(|own| own.len() == periods * width)
                && columns.bus.as_flattened().iter().all(|&bus| bus < self.buses()),
            "the shape of the columns",
        )?;
        let mut boxes = columns.lower.iter().zip(columns.upper);
        require(
            boxes.all(|(lower, upper)| (upper - lower).is_finite() && lower <= upper),
            "a column's bounds",
        )?;
        require(
            couplings.starts.len() == couplings.len() + 1
                && couplings.upper.len() == couplings.len()
                && couplings.levels <= couplings.len()
                && couplings.starts.is_sorted()
                && [couplings.starts[0], couplings.starts[couplings.len()]]
                    == [0, couplings.cells.len() as i64]
                && couplings.values.len() == couplings.cells.len()
                && couplings.cells.iter().all(|&cell| (cell as usize) < periods * width),
            "the shape of the couplings",
        )
    }

    /// Runs of periods with one topology, which share each sparse solve.
    pub(super) fn batches(&self) -> Vec<Range<usize>> {
        let (mut batches, mut first) = (Vec::new(), 0);
        for run in self.topology.chunk_by(PartialEq::eq).flat_map(|run| run.chunks(LANES)) {
            batches.push(first..first + run.len());
            first += run.len();
        }
        batches
    }

    /// For each period in turn, what `visit` makes of the flows of some values. It is given the
    /// periods of a batch, with a lane for each, and their net injections by bus.
    pub(super) fn map_flows<T: Send>(
        &self,
        values: &[f64],
        visit: impl Fn(Range<usize>, &Solver<LANES>, &[[f64; LANES]]) -> Vec<T> + Sync,
    ) -> Vec<T> {
        let Columns { bus, gain, .. } = self.columns;
        let batches = self.batches().into_par_iter().flat_map_iter(|periods| {
            let mut injection = Vectors::<LANES>::zeros(self.buses());
            for (lane, period) in periods.clone().enumerate() {
                for (net, demand) in injection.iter_mut().zip(self.demand(period)) {
                    net[lane] = -demand;
                }
                for ((bus, gain), value) in bus.iter().zip(gain).zip(&values[self.cells(period)]) {
                    injection[bus[0]][lane] += gain[0] * value;
                    if gain[1] != 0.0 {
                        injection[bus[1]][lane] += gain[1] * value;
                    }
                }
            }
            let mut solver = Solver::new(self.during(periods.start).network);
            solver.inject(&injection);
            visit(periods, &solver, &injection)
        });
        batches.collect()
    }

    /// The typical size of a price, and of a column's range, in some periods spread over all.
    pub(super) fn scales(&self) -> Scales {
        let Columns { lower, upper, price, slope, gain, .. } = self.columns;
        let (mut prices, mut ranges) = (Vec::new(), Vec::new());
        for period in (0..self.periods()).step_by(self.periods().div_ceil(5)) {
            for (column, cell) in self.cells(period).enumerate() {
                let range = upper[cell] - lower[cell];
                if range > 0.0 && gain[column][0] != 0.0 {
                    let range = if range < UNLIMITED / 2.0 { range } else { 1e3 };
                    ranges.push(range);
                    prices.push(price[cell].abs() + slope[column] * range / 2.0);
                }
            }
        }
        prices.retain(|&price| price > 0.0);
        let quantile = |values: &mut [f64], share: f64| match (values.len() as f64 * share) as usize
        {
            _ if values.is_empty() => 1.0,
            at => *values.select_nth_unstable_by(at, f64::total_cmp).1,
        };
        let mean_h = self.length_h.iter().sum::<f64>() / self.periods() as f64;
        Scales { price: quantile(&mut prices, 0.5), power: quantile(&mut ranges, 0.75), mean_h }
    }
}

/// What is typical of a program, which its tolerances are shares of.
#[derive(Clone, Copy, Debug)]
pub(super) struct Scales {
    pub price: f64,
    pub power: f64,
    pub mean_h: f64,
}

impl Scales {
    /// The nearest value that is a `share` of the range from both bounds, if that is not vast.
    pub fn inside(&self, value: f64, [lower, upper]: [f64; 2], share: f64) -> f64 {
        let room = share * (upper - lower).min(100.0 * self.power);
        value.max(lower + room).min(upper - room)
    }
}
