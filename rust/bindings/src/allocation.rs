//! Tracing.

use gridtoll_core::allocation::{self, Flows};
use numpy::{IntoPyArray, PyArray1, PyReadonlyArray1, PyReadonlyArray2};
use pyo3::prelude::*;
use pyo3::types::PyDict;

use crate::network::to_numpy;
use crate::runner::{indices, rows, run};

/// The fields of `gridtoll.allocation.tracing.Flows`.
#[derive(FromPyObject)]
pub struct FlowColumns<'py> {
    buses: usize,
    from_bus: PyReadonlyArray1<'py, i64>,
    to_bus: PyReadonlyArray1<'py, i64>,
    agent_bus: PyReadonlyArray1<'py, i64>,
    power: PyReadonlyArray2<'py, f64>,
    sent: PyReadonlyArray2<'py, f64>,
    received: PyReadonlyArray2<'py, f64>,
}

#[pyfunction]
pub fn trace<'py>(
    py: Python<'py>,
    flows: FlowColumns,
    amount: PyReadonlyArray2<f64>,
    weight: PyReadonlyArray1<f64>,
    upstream: bool,
    with_detail: bool,
) -> PyResult<Bound<'py, PyDict>> {
    let ends: Vec<_> = indices(&flows.from_bus).into_iter().zip(indices(&flows.to_bus)).collect();
    let flows = Flows {
        buses: flows.buses,
        ends: &ends,
        agent_bus: &indices(&flows.agent_bus),
        power: rows(&flows.power)?,
        sent: rows(&flows.sent)?,
        received: rows(&flows.received)?,
        amount: rows(&amount)?,
        weight: weight.as_slice()?,
    };
    let traced =
        run(py, None, |progress| allocation::trace(flows, upstream, with_detail, progress))?;
    let columns = PyDict::new(py);
    columns.set_item("by_agent", traced.by_agent.into_pyarray(py))?;
    columns.set_item("by_branch", traced.by_branch.into_pyarray(py))?;
    columns.set_item("branch", to_numpy(py, traced.detail.iter().map(|entry| entry.0.1)))?;
    columns.set_item("agent", to_numpy(py, traced.detail.iter().map(|entry| entry.0.0)))?;
    columns
        .set_item("amount", PyArray1::from_iter(py, traced.detail.iter().map(|entry| entry.1)))?;
    Ok(columns)
}
