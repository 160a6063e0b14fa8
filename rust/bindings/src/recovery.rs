//! Shadow prices from prices.

use std::collections::HashMap;

use gridtoll_core::recovery::{self, Nodes, Screen};
use numpy::{IntoPyArray, PyArray1, PyReadonlyArray1, PyReadonlyArray2, PyReadwriteArray2};
use pyo3::prelude::*;
use pyo3::types::PyDict;

use crate::network::{Grid, to_numpy};
use crate::runner::{indices, rows, run, to_python};

/// The fields of `gridtoll.congestion.observations.Observations`.
#[derive(FromPyObject)]
pub struct Observations<'py> {
    grid: Bound<'py, Grid>,
    bounds: PyReadonlyArray2<'py, f64>,
    prices: PyReadonlyArray2<'py, f64>,
    node: PyReadonlyArray1<'py, i64>,
    bus: PyReadonlyArray1<'py, i64>,
    weight: PyReadonlyArray1<'py, f64>,
    excluded: PyReadonlyArray1<'py, bool>,
}

impl Observations<'_> {
    fn nodes(&self) -> PyResult<Nodes<'_>> {
        let weights: Vec<_> =
            (indices(&self.node).into_iter().zip(indices(&self.bus)).zip(self.weight.as_slice()?))
                .map(|((node, bus), &weight)| (node, bus, weight))
                .collect();
        let bounds = rows(&self.bounds)?.as_chunks().0;
        Nodes::new(&self.grid.get().0, bounds, self.prices.as_array().ncols(), &weights)
            .map_err(to_python)
    }
}

#[pyfunction]
pub fn least_squares<'py>(
    py: Python<'py>,
    observations: Observations,
    tolerance: Option<f64>,
    over_period: bool,
    mut out: PyReadwriteArray2<f64>,
    report: Option<Py<PyAny>>,
) -> PyResult<Bound<'py, PyArray1<f64>>> {
    let (nodes, prices, out) =
        (observations.nodes()?, rows(&observations.prices)?, out.as_slice_mut()?);
    let screen = Screen { excluded: observations.excluded.as_slice()?, tolerance, over_period };
    Ok(run(py, report, |progress| recovery::least_squares(&nodes, prices, screen, out, progress))?
        .into_pyarray(py))
}

/// The step that prices were rounded to, or zero.
#[pyfunction]
pub fn decimal_step(prices: PyReadonlyArray2<f64>) -> PyResult<f64> {
    Ok(recovery::decimal_step(rows(&prices)?))
}

#[pyfunction]
pub fn sparse<'py>(
    py: Python<'py>,
    observations: Observations,
    report: Option<Py<PyAny>>,
) -> PyResult<Bound<'py, PyDict>> {
    let (nodes, prices, excluded) =
        (observations.nodes()?, rows(&observations.prices)?, observations.excluded.as_slice()?);
    let memo = &observations.grid.get().1;
    let fits =
        run(py, report, |progress| recovery::sparse(&nodes, prices, excluded, memo, progress))?;

    let found = || {
        fits.iter()
            .enumerate()
            .flat_map(|(hour, fit)| fit.found.iter().map(move |found| (hour, found)))
    };
    let mut groups: Vec<&[usize]> = Vec::new();
    let mut numbers = HashMap::new();
    let group = found().map(|(_, found)| match found.group.as_slice() {
        [] => -1,
        members => *numbers.entry(members).or_insert_with(|| {
            groups.push(members);
            groups.len() as i64 - 1
        }),
    });
    let columns = PyDict::new(py);
    columns.set_item("group", PyArray1::from_iter(py, group))?;
    columns.set_item("groups", groups)?;
    columns.set_item("hour", to_numpy(py, found().map(|(hour, _)| hour)))?;
    columns.set_item("limit", to_numpy(py, found().map(|(_, found)| found.limit)))?;
    columns.set_item(
        "shadow_price",
        PyArray1::from_iter(py, found().map(|(_, found)| found.shadow_price)),
    )?;
    columns.set_item(
        "standard_error",
        PyArray1::from_iter(py, found().map(|(_, found)| found.standard_error)),
    )?;
    columns.set_item("explained", PyArray1::from_iter(py, fits.iter().map(|fit| fit.explained)))?;
    columns.set_item("noise", PyArray1::from_iter(py, fits.iter().map(|fit| fit.noise)))?;
    Ok(columns)
}
