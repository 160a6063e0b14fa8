//! What generators earn in a dispatch: their output at the nodal price, less the cost offered.

use rayon::prelude::*;

use crate::error::require;
use crate::{Progress, Result};

/// The part of a generator's output between `start` and `end`, of which x MW cost
/// `price x + slope x^2 / 2`.
#[derive(Clone, Copy, Debug)]
pub struct OfferBlock {
    /// Whose it is.
    pub generator: usize,
    /// The output at its start and at its end.
    pub span: (f64, f64),
    /// Its price, unless it has a `cost_column`.
    pub price: f64,
    /// The column of the hourly costs that is its price.
    pub cost_column: Option<usize>,
    /// How fast its price rises.
    pub slope: f64,
}

/// A dispatch, as matrices with a row per hour.
#[derive(Clone, Copy, Debug)]
pub struct Sales<'a> {
    /// The number of hours.
    pub hours: usize,
    /// By bus.
    pub lmp: &'a [f64],
    /// By generator.
    pub generation: &'a [f64],
    /// The prices that blocks take by the hour.
    pub costs: &'a [f64],
}

/// Fills `out`, hours by generators, with the profit per hour of time. `bus` is by generator.
pub fn profits(
    blocks: &[OfferBlock],
    bus: &[usize],
    sales: Sales,
    out: &mut [f64],
    progress: &Progress,
) -> Result<()> {
    let Sales { hours, lmp, generation, costs } = sales;
    let [buses, columns] = [lmp, costs].map(|matrix| matrix.len() / hours.max(1));
    require([generation.len(), out.len()] == [hours * bus.len(); 2], "the shape of the profits")?;
    require(hours == 0 || bus.iter().all(|&bus| bus < buses), "an unknown bus")?;
    let is_known = |block: &OfferBlock| {
        block.generator < bus.len() && block.cost_column.is_none_or(|column| column < columns)
    };
    require(hours == 0 || blocks.iter().all(is_known), "a block's generator or cost")?;
    out.par_chunks_mut(bus.len().max(1)).with_min_len(64).enumerate().try_for_each(|(hour, out)| {
        let (lmp, output) = (&lmp[hour * buses..], &generation[hour * bus.len()..]);
        for ((profit, &bus), mw) in out.iter_mut().zip(bus).zip(output) {
            *profit = lmp[bus] * mw;
        }
        for block in blocks {
            let (start, end) = block.span;
            let within = |mw: f64| {
                let mw = if mw < start { start } else { mw };
                if mw > end { end } else { mw }
            };
            let mw = within(output[block.generator]) - within(0.0);
            let price = block.cost_column.map_or(block.price, |at| costs[hour * columns + at]);
            out[block.generator] -= mw * (price + block.slope * mw / 2.0);
        }
        progress.proceed()
    })
}
