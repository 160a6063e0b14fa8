//! Generators' profits.

use gridtoll_core::allocation::{self, OfferBlock, Sales};
use numpy::{PyReadonlyArray1, PyReadonlyArray2, PyReadwriteArray2};
use pyo3::prelude::*;

use crate::runner::{indices, rows, run};

/// Its generator, start and end, price, cost column or -1, and slope.
type BlockRow = (usize, (f64, f64), f64, i64, f64);

/// `sales` are the prices, the generation and the hourly costs.
#[pyfunction]
pub fn profits(
    py: Python,
    blocks: Vec<BlockRow>,
    bus: PyReadonlyArray1<i64>,
    sales: [PyReadonlyArray2<f64>; 3],
    mut out: PyReadwriteArray2<f64>,
) -> PyResult<()> {
    let blocks: Vec<_> = (blocks.into_iter())
        .map(|(generator, span, price, column, slope)| OfferBlock {
            generator,
            span,
            price,
            cost_column: column.try_into().ok(),
            slope,
        })
        .collect();
    let (hours, [lmp, generation, costs]) = (out.as_array().nrows(), &sales);
    let sales =
        Sales { hours, lmp: rows(lmp)?, generation: rows(generation)?, costs: rows(costs)? };
    let (bus, out) = (indices(&bus), out.as_slice_mut()?);
    run(py, None, |progress| allocation::profits(&blocks, &bus, sales, out, progress))
}
