//! The methods that charge each branch by use.

use gridtoll_core::allocation::{self, Charged, Circuit, Costs, Split};
use numpy::{Complex64, IntoPyArray, PyReadonlyArray1, PyReadonlyArray2};
use pyo3::prelude::*;
use pyo3::types::PyDict;

use crate::ac::AcGrid;
use crate::network::Grid;
use crate::runner::{indices, rows, run};

type Complexes<'py> = PyReadonlyArray2<'py, Complex64>;

/// The fields of `gridtoll.allocation.branch_costs.BranchCosts`.
#[derive(FromPyObject)]
pub struct CostColumns<'py> {
    branches: PyReadonlyArray1<'py, i64>,
    cost: PyReadonlyArray1<'py, f64>,
    weight: PyReadonlyArray1<'py, f64>,
    bus: PyReadonlyArray1<'py, i64>,
    agents: usize,
    with_detail: bool,
}

impl CostColumns<'_> {
    fn with<T>(&self, body: impl FnOnce(Costs) -> PyResult<T>) -> PyResult<T> {
        body(Costs {
            branches: &indices(&self.branches),
            cost: self.cost.as_slice()?,
            weight: self.weight.as_slice()?,
            bus: &indices(&self.bus),
            agents: self.agents,
            with_detail: self.with_detail,
        })
    }
}

fn to_columns(py: Python, charged: Charged) -> PyResult<Bound<PyDict>> {
    let columns = PyDict::new(py);
    columns.set_item("by_agent", charged.by_agent.into_pyarray(py))?;
    columns.set_item("by_branch", charged.by_branch.into_pyarray(py))?;
    columns.set_item("detail", charged.detail.into_pyarray(py))?;
    columns.set_item("by_end", charged.by_end.into_pyarray(py))?;
    Ok(columns)
}

#[pyfunction]
pub fn influence_charges<'py>(
    py: Python<'py>,
    grid: &Grid,
    slack: Vec<(usize, f64)>,
    costs: CostColumns,
    power: PyReadonlyArray2<f64>,
    flow: PyReadonlyArray2<f64>,
) -> PyResult<Bound<'py, PyDict>> {
    let (network, power, flow) = (&grid.0, rows(&power)?, rows(&flow)?);
    let charged = costs.with(|costs| {
        run(py, None, |progress| {
            allocation::influence_charges(network, &slack, costs, power, flow, progress)
        })
    })?;
    to_columns(py, charged)
}

#[pyfunction]
pub fn exchange_charges<'py>(
    py: Python<'py>,
    grid: &Grid,
    costs: CostColumns,
    power: PyReadonlyArray2<f64>,
    source_share: f64,
) -> PyResult<Bound<'py, PyDict>> {
    let (network, power) = (&grid.0, rows(&power)?);
    let charged = costs.with(|costs| {
        run(py, None, |progress| {
            allocation::exchange_charges(network, costs, power, source_share, progress)
        })
    })?;
    to_columns(py, charged)
}

/// `circuit` is the voltages, the extra admittances and the currents.
#[pyfunction]
pub fn current_charges<'py>(
    py: Python<'py>,
    grid: &AcGrid,
    costs: CostColumns,
    circuit: (Complexes, Complexes, Complexes),
    by_voltage: bool,
) -> PyResult<Bound<'py, PyDict>> {
    let (voltage, extra, current) = (rows(&circuit.0)?, rows(&circuit.1)?, rows(&circuit.2)?);
    let (network, circuit) = (&grid.0, Circuit { voltage, extra, current });
    let split = if by_voltage { Split::ByVoltageAndCurrent } else { Split::ByCurrent };
    let (charged, used) = costs.with(|costs| {
        run(py, None, |progress| {
            allocation::current_charges(network, costs, circuit, split, progress)
        })
    })?;
    let columns = to_columns(py, charged)?;
    columns.set_item("used", used.into_pyarray(py))?;
    Ok(columns)
}
