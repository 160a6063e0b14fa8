//! Coupled periods, and their answer as arrays.

use gridtoll_core::coupled::{self, Candidate, Columns, Couplings, Outcome, Program, Topology};
use numpy::{IntoPyArray, PyArray1, PyArrayMethods, PyReadonlyArray1, PyReadonlyArray2};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::types::PyDict;

use crate::network::{BoundColumns, Grid, to_numpy};
use crate::runner::{indices, rows, run};

type Floats<'py> = PyReadonlyArray1<'py, f64>;
type Integers<'py> = PyReadonlyArray1<'py, i64>;
type Matrix<'py> = PyReadonlyArray2<'py, f64>;

/// The fields of `gridtoll.market.coupled.program.Columns`.
#[derive(FromPyObject)]
struct ColumnArrays<'py> {
    bus: PyReadonlyArray2<'py, i64>,
    gain: Matrix<'py>,
    slope: Floats<'py>,
    lower: Matrix<'py>,
    upper: Matrix<'py>,
    price: Matrix<'py>,
    use_price: Floats<'py>,
    haste: Floats<'py>,
    shares: PyReadonlyArray1<'py, bool>,
}

/// The fields of a SciPy CSR array.
#[derive(FromPyObject)]
struct SparseArrays<'py> {
    indptr: Integers<'py>,
    indices: Integers<'py>,
    data: Floats<'py>,
}

/// The fields of `gridtoll.market.coupled.program.Couplings`.
#[derive(FromPyObject)]
struct CouplingArrays<'py> {
    matrix: SparseArrays<'py>,
    lower: Floats<'py>,
    upper: Floats<'py>,
    levels: usize,
}

/// The fields of `gridtoll.market.coupled.program.Program`.
#[derive(FromPyObject)]
pub struct ProgramArrays<'py> {
    grids: Vec<Bound<'py, Grid>>,
    bounds: Vec<BoundColumns<'py>>,
    topology: Integers<'py>,
    length_h: Floats<'py>,
    demand: Matrix<'py>,
    columns: ColumnArrays<'py>,
    couplings: CouplingArrays<'py>,
    guess: Matrix<'py>,
}

impl ProgramArrays<'_> {
    fn with<T>(&self, body: impl FnOnce(&Program) -> PyResult<T>) -> PyResult<T> {
        let Self { columns, couplings, .. } = self;
        let topologies = (self.grids.iter().zip(&self.bounds))
            .map(|(grid, bounds)| {
                Ok(Topology { network: &grid.get().0, bounds: bounds.to_bounds()? })
            })
            .collect::<PyResult<Vec<_>>>()?;
        let ends = rows(&columns.bus)?.as_chunks::<2>().0;
        body(&Program {
            topologies: &topologies,
            topology: &indices(&self.topology),
            length_h: self.length_h.as_slice()?,
            demand: rows(&self.demand)?,
            columns: Columns {
                bus: &Vec::from_iter(ends.iter().map(|ends| ends.map(|bus| bus as usize))),
                gain: rows(&columns.gain)?.as_chunks().0,
                slope: columns.slope.as_slice()?,
                lower: rows(&columns.lower)?,
                upper: rows(&columns.upper)?,
                price: rows(&columns.price)?,
                use_price: columns.use_price.as_slice()?,
                haste: columns.haste.as_slice()?,
                shares: columns.shares.as_slice()?,
            },
            couplings: Couplings {
                starts: couplings.matrix.indptr.as_slice()?,
                cells: couplings.matrix.indices.as_slice()?,
                values: couplings.matrix.data.as_slice()?,
                lower: couplings.lower.as_slice()?,
                upper: couplings.upper.as_slice()?,
                levels: couplings.levels,
            },
            guess: rows(&self.guess)?,
        })
    }
}

/// The fields of `gridtoll.support.arrays.Entries`.
#[derive(FromPyObject)]
struct EntryArrays<'py> {
    hour: Integers<'py>,
    item: Integers<'py>,
    value: Floats<'py>,
}

/// The fields of `gridtoll.market.coupled.program.Candidate`.
#[derive(FromPyObject)]
pub struct CandidateArrays<'py> {
    values: Matrix<'py>,
    energy_price: Matrix<'py>,
    binding: EntryArrays<'py>,
    duals: Floats<'py>,
}

impl CandidateArrays<'_> {
    fn to_candidate(&self, periods: usize) -> PyResult<Candidate> {
        let (entries, mut binding) = (&self.binding, vec![Vec::new(); periods]);
        let priced =
            indices(&entries.item).into_iter().zip(entries.value.as_slice()?.iter().copied());
        for (period, entry) in indices(&entries.hour).into_iter().zip(priced) {
            binding
                .get_mut(period)
                .ok_or_else(|| PyValueError::new_err("an unknown period"))?
                .push(entry);
        }
        Ok(Candidate {
            values: rows(&self.values)?.to_vec(),
            energy_price: rows(&self.energy_price)?.to_vec(),
            binding,
            duals: self.duals.as_slice()?.to_vec(),
        })
    }
}

/// Solves a program, or with a `candidate` checks that instead. Without an optimum, the result has
/// only a `status`.
#[pyfunction]
pub fn solve_coupled<'py>(
    py: Python<'py>,
    program: ProgramArrays,
    candidate: Option<CandidateArrays>,
    report: Option<Py<PyAny>>,
) -> PyResult<Bound<'py, PyDict>> {
    program.with(|program| {
        let candidate = candidate.map(|own| own.to_candidate(program.periods())).transpose()?;
        let outcome = run(py, report, |progress| match candidate {
            Some(candidate) => coupled::verify(program, candidate, progress),
            None => coupled::solve(program, progress),
        })?;
        to_arrays(py, outcome, program.periods())
    })
}

fn to_arrays(py: Python<'_>, outcome: Outcome, periods: usize) -> PyResult<Bound<'_, PyDict>> {
    let arrays = PyDict::new(py);
    arrays.set_item("status", outcome.as_ref().map_or_else(|&status| status as usize, |_| 0))?;
    let Ok(answer) = outcome else { return Ok(arrays) };
    let Candidate { values, energy_price, binding, duals } = answer.optimum;
    for (name, matrix) in [("values", values), ("energy_price", energy_price), ("lmp", answer.lmp)]
    {
        let width = matrix.len() / periods;
        arrays.set_item(name, matrix.into_pyarray(py).reshape([periods, width])?)?;
    }
    let period =
        binding.iter().enumerate().flat_map(|(period, own)| own.iter().map(move |_| period));
    let limit = binding.iter().flatten().map(|entry| entry.0);
    let price = PyArray1::from_iter(py, binding.iter().flatten().map(|entry| entry.1));
    arrays.set_item("binding", (to_numpy(py, period), to_numpy(py, limit), price))?;
    arrays.set_item("duals", duals.into_pyarray(py))?;
    arrays.set_item("gap", answer.gap)?;
    arrays.set_item("open_ties", answer.has_open_ties)?;
    Ok(arrays)
}
