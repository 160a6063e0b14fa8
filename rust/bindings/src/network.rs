//! The factorised network.

use gridtoll_core::network::{Branch, Loading, Monitor, Network};
use gridtoll_core::recovery::Memo;
use numpy::{IntoPyArray, PyArray1, PyReadonlyArray1, PyReadonlyArray2, PyReadwriteArray2};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;

use crate::runner::{indices, rows, run, to_python};

#[pyclass(frozen, module = "gridtoll._core")]
pub struct Grid(pub Network, pub Memo);

pub fn to_numpy<'py>(
    py: Python<'py>,
    indices: impl IntoIterator<Item = usize>,
) -> Bound<'py, PyArray1<i64>> {
    PyArray1::from_iter(py, indices.into_iter().map(|index| index as i64))
}

#[pymethods]
impl Grid {
    /// `parameters` has a row per branch: susceptance, shift, lowest flow, highest flow.
    #[new]
    fn new(
        py: Python,
        from_bus: PyReadonlyArray1<i64>,
        to_bus: PyReadonlyArray1<i64>,
        parameters: PyReadonlyArray2<f64>,
        slack_preference: PyReadonlyArray1<i64>,
    ) -> PyResult<Self> {
        let (from, to, parameters) = (indices(&from_bus), indices(&to_bus), parameters.as_array());
        if parameters.dim() != (from.len(), 4) || to.len() != from.len() {
            return Err(PyValueError::new_err("the branch arrays differ in shape"));
        }
        let branches = (parameters.rows().into_iter().zip(from).zip(to))
            .map(|((row, from), to)| Branch {
                from,
                to,
                susceptance: row[0],
                shift: row[1],
                min_flow: row[2],
                max_flow: row[3],
            })
            .collect();
        let slack_preference = indices(&slack_preference);
        py.detach(|| Network::new(branches, slack_preference))
            .map(|network| Self(network, Memo::default()))
            .map_err(to_python)
    }

    /// `monitors` are `(branch, outage, factor)`, and `limits` has a row of two per branch.
    fn with_monitors(
        &self,
        py: Python,
        monitors: Vec<(usize, usize, f64)>,
        limits: PyReadonlyArray2<f64>,
    ) -> PyResult<Self> {
        let monitors: Vec<_> = monitors
            .into_iter()
            .map(|(branch, outage, factor)| Monitor { branch, outage, factor })
            .collect();
        let limits = rows(&limits)?.as_chunks().0;
        py.detach(|| self.0.with_monitors(&monitors, limits))
            .map(|network| Self(network, Memo::default()))
            .map_err(to_python)
    }

    /// `(branch, outage, factor, excess)` for the worst overloads.
    fn screen(
        &self,
        py: Python,
        flows: PyReadonlyArray2<f64>,
        options: (PyReadonlyArray2<f64>, PyReadonlyArray1<f64>),
        limits: PyReadonlyArray2<f64>,
        outages: PyReadonlyArray1<i64>,
        most: usize,
    ) -> PyResult<Vec<(usize, usize, f64, f64)>> {
        let loading = Loading {
            flows: rows(&flows)?,
            optional: rows(&options.0)?,
            signs: options.1.as_slice()?,
            limits: rows(&limits)?.as_chunks().0,
        };
        let outages = indices(&outages);
        let found = run(py, None, |progress| self.0.screen(loading, &outages, most, progress))?;
        Ok(found
            .into_iter()
            .map(|(monitor, excess)| (monitor.branch, monitor.outage, monitor.factor, excess))
            .collect())
    }

    fn bridges<'py>(&self, py: Python<'py>) -> Bound<'py, PyArray1<bool>> {
        self.0.bridges().into_pyarray(py)
    }

    fn island<'py>(&self, py: Python<'py>) -> Bound<'py, PyArray1<i64>> {
        to_numpy(py, self.0.island().iter().copied())
    }

    fn slacks<'py>(&self, py: Python<'py>) -> Bound<'py, PyArray1<i64>> {
        to_numpy(py, self.0.slacks().iter().copied())
    }

    fn idle_flow<'py>(&self, py: Python<'py>) -> Bound<'py, PyArray1<f64>> {
        self.0.idle_flow().to_vec().into_pyarray(py)
    }

    fn ptdf(
        &self,
        py: Python,
        branches: PyReadonlyArray1<i64>,
        slack: Vec<(usize, f64)>,
        mut out: PyReadwriteArray2<f64>,
    ) -> PyResult<()> {
        let (branches, out) = (indices(&branches), out.as_slice_mut()?);
        run(py, None, |progress| self.0.ptdf(&branches, &slack, out, progress))
    }

    fn lodf(&self, py: Python, mut out: PyReadwriteArray2<f64>) -> PyResult<()> {
        let out = out.as_slice_mut()?;
        run(py, None, |progress| self.0.lodf(out, progress))
    }

    fn flows(
        &self,
        py: Python,
        injection: PyReadonlyArray2<f64>,
        mut out: PyReadwriteArray2<f64>,
    ) -> PyResult<()> {
        let (injection, out) = (rows(&injection)?, out.as_slice_mut()?);
        run(py, None, |progress| self.0.flows(injection, out, progress))
    }
}
