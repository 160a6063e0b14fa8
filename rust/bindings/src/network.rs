//! The factorised network.

use gridtoll_core::network::{Bounds, Branch, Loading, Network, Weights};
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

/// The fields of `gridtoll.network.limits.Bounds`.
#[derive(FromPyObject)]
pub struct BoundColumns<'py> {
    fixed: PyReadonlyArray2<'py, f64>,
    column: PyReadonlyArray2<'py, i64>,
    rating: PyReadonlyArray2<'py, f64>,
}

impl BoundColumns<'_> {
    pub fn to_bounds(&self) -> PyResult<Bounds<'_>> {
        Ok(Bounds {
            fixed: rows(&self.fixed)?.as_chunks().0,
            column: rows(&self.column)?.as_chunks().0,
            rating: rows(&self.rating)?,
            columns: self.rating.as_array().ncols(),
        })
    }
}

#[pymethods]
impl Grid {
    /// `parameters` has a row per branch: susceptance and shift.
    #[new]
    fn new(
        py: Python,
        from_bus: PyReadonlyArray1<i64>,
        to_bus: PyReadonlyArray1<i64>,
        parameters: PyReadonlyArray2<f64>,
        slack_preference: PyReadonlyArray1<i64>,
    ) -> PyResult<Self> {
        let (from, to, parameters) = (indices(&from_bus), indices(&to_bus), parameters.as_array());
        if parameters.dim() != (from.len(), 2) || to.len() != from.len() {
            return Err(PyValueError::new_err("the branch arrays differ in shape"));
        }
        let branches = (parameters.rows().into_iter().zip(from).zip(to))
            .map(|((row, from), to)| Branch { from, to, susceptance: row[0], shift: row[1] })
            .collect();
        let slack_preference = indices(&slack_preference);
        py.detach(|| Network::new(branches, slack_preference))
            .map(|network| Self(network, Memo::default()))
            .map_err(to_python)
    }

    /// Each further limit is a list of `(branch, weight)`.
    fn with_limits(&self, py: Python, sums: Vec<Weights>) -> PyResult<Self> {
        py.detach(|| self.0.with_limits(&sums))
            .map(|network| Self(network, Memo::default()))
            .map_err(to_python)
    }

    /// `(limit, outage, factor, excess)` for the worst overloads.
    fn screen(
        &self,
        py: Python,
        flows: PyReadonlyArray2<f64>,
        options: (PyReadonlyArray2<f64>, PyReadonlyArray1<f64>),
        bounds: BoundColumns,
        outages: PyReadonlyArray1<i64>,
        most: usize,
    ) -> PyResult<Vec<(usize, usize, f64, f64)>> {
        let loading = Loading {
            flows: rows(&flows)?,
            optional: rows(&options.0)?,
            signs: options.1.as_slice()?,
            bounds: bounds.to_bounds()?,
        };
        let outages = indices(&outages);
        let found = run(py, None, |progress| self.0.screen(loading, &outages, most, progress))?;
        Ok(found
            .into_iter()
            .map(|found| (found.limit, found.outage, found.factor, found.excess))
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
        limits: PyReadonlyArray1<i64>,
        slack: Vec<(usize, f64)>,
        mut out: PyReadwriteArray2<f64>,
    ) -> PyResult<()> {
        let (limits, out) = (indices(&limits), out.as_slice_mut()?);
        run(py, None, |progress| self.0.ptdf(&limits, &slack, out, progress))
    }

    fn outage_factors(
        &self,
        py: Python,
        outages: PyReadonlyArray1<i64>,
        mut out: PyReadwriteArray2<f64>,
    ) -> PyResult<()> {
        let (outages, out) = (indices(&outages), out.as_slice_mut()?);
        run(py, None, |_| self.0.outage_factors(&outages, out))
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
