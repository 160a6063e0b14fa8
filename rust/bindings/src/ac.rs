//! The AC network.

use gridtoll_core::ac::{AcNetwork, Kind, Roles, Schedule, System, TwoPort};
use numpy::{
    Complex64, PyArray1, PyReadonlyArray1, PyReadonlyArray2, PyReadwriteArray2, PyReadwriteArrayDyn,
};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::types::PyDict;

use crate::network::to_numpy;
use crate::runner::{indices, rows, run, to_python};

/// The fields of `gridtoll.network.balancing.Roles` that are by bus.
#[derive(FromPyObject)]
struct RoleColumns<'py> {
    held: PyReadonlyArray2<'py, f64>,
    share: PyReadonlyArray2<'py, f64>,
    slack: PyReadonlyArray1<'py, i64>,
}

fn with_roles<T>(
    columns: Option<RoleColumns>,
    body: impl FnOnce(Option<Roles>) -> PyResult<T>,
) -> PyResult<T> {
    let Some(RoleColumns { held, share, slack }) = &columns else { return body(None) };
    body(Some(Roles { held: rows(held)?, share: rows(share)?, slack: &indices(slack) }))
}

#[pyclass(frozen, module = "gridtoll._core")]
pub struct AcGrid(pub AcNetwork);

#[pymethods]
impl AcGrid {
    /// `admittance` has a row of four per branch. `kind` is 0 for load, 1 regulated, 2 slack.
    #[new]
    fn new(
        py: Python,
        ends: (PyReadonlyArray1<i64>, PyReadonlyArray1<i64>),
        admittance: PyReadonlyArray2<Complex64>,
        shift: PyReadonlyArray1<f64>,
        shunt: PyReadonlyArray1<Complex64>,
        kind: PyReadonlyArray1<i64>,
    ) -> PyResult<Self> {
        let (from, to, shift) = (indices(&ends.0), indices(&ends.1), shift.as_slice()?);
        if admittance.as_array().dim() != (from.len(), 4)
            || to.len() != from.len()
            || shift.len() != from.len()
        {
            return Err(PyValueError::new_err("the branch arrays differ in shape"));
        }
        let branches = (rows(&admittance)?.as_chunks().0.iter().enumerate())
            .map(|(at, &admittance)| TwoPort {
                from: from[at],
                to: to[at],
                admittance,
                shift: shift[at],
            })
            .collect();
        let kinds = indices(&kind)
            .into_iter()
            .map(|kind| [Kind::Load, Kind::Regulated, Kind::Slack][kind.min(2)])
            .collect();
        let shunts = shunt.as_slice()?;
        py.detach(|| AcNetwork::new(branches, shunts, kinds)).map(Self).map_err(to_python)
    }

    /// `controls` are the reactive limits and the roles.
    fn power_flow<'py>(
        &self,
        py: Python<'py>,
        power: PyReadonlyArray2<Complex64>,
        start: (PyReadonlyArray1<Complex64>, bool),
        controls: (Option<PyReadonlyArray2<f64>>, Option<RoleColumns>),
        mut voltage: PyReadwriteArray2<Complex64>,
        report: Option<Py<PyAny>>,
    ) -> PyResult<Bound<'py, PyDict>> {
        let (reactive_limits, roles) = controls;
        let reactive_limits =
            reactive_limits.as_ref().map(rows).transpose()?.map(|limits| limits.as_chunks().0);
        let schedule = Schedule {
            power: rows(&power)?,
            start: start.0.as_slice()?,
            has_angles: start.1,
            reactive_limits,
            roles: None,
        };
        let voltage = voltage.as_slice_mut()?;
        let hours = with_roles(roles, |roles| {
            run(py, report, |progress| {
                self.0.power_flow(Schedule { roles, ..schedule }, voltage, progress)
            })
        })?;
        let columns = PyDict::new(py);
        columns.set_item(
            "converged",
            PyArray1::from_iter(py, hours.iter().map(|hour| hour.converged)),
        )?;
        columns.set_item("iterations", to_numpy(py, hours.iter().map(|hour| hour.iterations)))?;
        columns.set_item("worst_bus", to_numpy(py, hours.iter().map(|hour| hour.worst_bus)))?;
        columns.set_item(
            "mismatch",
            PyArray1::from_iter(py, hours.iter().map(|hour| hour.mismatch)),
        )?;
        Ok(columns)
    }

    fn solve(
        &self,
        py: Python,
        jacobian: bool,
        adjoint: bool,
        states: PyReadonlyArray2<Complex64>,
        roles: Option<RoleColumns>,
        mut values: PyReadwriteArrayDyn<Complex64>,
    ) -> PyResult<()> {
        let (states, values) = (rows(&states)?, values.as_slice_mut()?);
        let system = if jacobian { System::Jacobian } else { System::Admittance };
        with_roles(roles, |roles| {
            run(py, None, |progress| self.0.solve(system, adjoint, states, roles, values, progress))
        })
    }

    fn end_powers(
        &self,
        py: Python,
        voltage: PyReadonlyArray2<Complex64>,
        at_to: bool,
        mut out: PyReadwriteArray2<Complex64>,
    ) -> PyResult<()> {
        let (voltage, out) = (rows(&voltage)?, out.as_slice_mut()?);
        run(py, None, |_| self.0.end_powers(voltage, at_to, out))
    }
}
