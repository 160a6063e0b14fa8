//! Generators' profits.

use gridtoll_core::allocation::{self, OfferBlock, Outage, Sales};
use numpy::{IntoPyArray, PyArray1, PyReadonlyArray1, PyReadonlyArray2, PyReadwriteArray2};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;

use crate::dispatch::ProblemColumns;
use crate::network::to_numpy;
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

/// The fields of `gridtoll.support.arrays.Entries`.
type EntryColumns<'py> =
    (PyReadonlyArray1<'py, i64>, PyReadonlyArray1<'py, i64>, PyReadonlyArray1<'py, f64>);
/// Some hours, and a sum by generator.
type Standing<'py> = (Bound<'py, PyArray1<i64>>, Bound<'py, PyArray1<f64>>);

fn by_hour((hour, item, value): &EntryColumns, hours: usize) -> PyResult<Vec<Vec<(usize, f64)>>> {
    let mut entries = vec![Vec::new(); hours];
    for ((hour, item), &value) in indices(hour).into_iter().zip(indices(item)).zip(value.as_array())
    {
        let own = entries.get_mut(hour).ok_or_else(|| PyValueError::new_err("an unknown hour"))?;
        own.push((item, value));
    }
    Ok(entries)
}

/// The congested hours of a dispatch whose basis may outlast an outage.
#[pyclass(frozen, module = "gridtoll._core")]
pub struct Vertices(allocation::Vertices);

#[pymethods]
impl Vertices {
    #[new]
    fn new(
        py: Python,
        problem: ProblemColumns,
        lmp: PyReadonlyArray2<f64>,
        generation: PyReadonlyArray2<f64>,
        binding: EntryColumns,
        taken: EntryColumns,
    ) -> PyResult<Self> {
        problem.with(|problem| {
            let (hours, costs) = (problem.hours, problem.costs);
            let sales = Sales { hours, lmp: rows(&lmp)?, generation: rows(&generation)?, costs };
            let (binding, taken) = (by_hour(&binding, hours)?, by_hour(&taken, hours)?);
            run(py, None, |progress| {
                allocation::Vertices::new(problem, sales, [&binding, &taken], progress).map(Self)
            })
        })
    }

    /// `dispatched` are the flows and the generation.
    fn without<'py>(
        &self,
        py: Python<'py>,
        problem: ProblemColumns,
        branch: usize,
        factors: PyReadonlyArray1<f64>,
        dispatched: [PyReadonlyArray2<f64>; 2],
        durations: PyReadonlyArray1<f64>,
    ) -> PyResult<Standing<'py>> {
        let (flow, generation) = (rows(&dispatched[0])?, rows(&dispatched[1])?);
        let (factors, durations) = (factors.as_slice()?, durations.as_slice()?);
        let outage = Outage { branch, factors, flow, generation, durations };
        let (hours, gain) = problem
            .with(|problem| run(py, None, |progress| self.0.without(problem, outage, progress)))?;
        Ok((to_numpy(py, hours), gain.into_pyarray(py)))
    }
}
