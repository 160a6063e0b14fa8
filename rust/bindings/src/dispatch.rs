//! A dispatch problem, and its outcomes as columns.

use gridtoll_core::dispatch::{
    self, Candidate, Demand, Hour, Offer, Outcome, Problem, Series, Source,
};
use numpy::{
    IntoPyArray, PyArray1, PyReadonlyArray1, PyReadonlyArray2, PyReadwriteArray1, PyReadwriteArray2,
};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::types::PyDict;

use crate::network::{Grid, to_numpy};
use crate::runner::{indices, rows, run, to_python};

type Floats<'py> = PyReadonlyArray1<'py, f64>;
type Integers<'py> = PyReadonlyArray1<'py, i64>;
type Vector<'py> = Bound<'py, PyArray1<f64>>;

/// The fields of `gridtoll.market.problem.Offers`.
#[derive(FromPyObject)]
struct OfferColumns<'py> {
    bus: Integers<'py>,
    generator: Integers<'py>,
    start: Floats<'py>,
    end: Floats<'py>,
    share: Floats<'py>,
    price: Floats<'py>,
    slope: Floats<'py>,
}

impl OfferColumns<'_> {
    fn to_offers(&self) -> PyResult<Vec<Offer>> {
        let (bus, generator) = (indices(&self.bus), self.generator.as_slice()?);
        let (start, end, share) =
            (self.start.as_slice()?, self.end.as_slice()?, self.share.as_slice()?);
        let (price, slope) = (self.price.as_slice()?, self.slope.as_slice()?);
        if generator.len() != bus.len()
            || [start, end, share, price, slope].iter().any(|column| column.len() != bus.len())
        {
            return Err(PyValueError::new_err("the offer arrays differ in length"));
        }
        let source = |at: usize| match usize::try_from(generator[at]) {
            Ok(index) => Source::Generator { index, start: start[at], end: end[at] },
            Err(_) => Source::Demand(share[at]),
        };
        Ok((0..bus.len())
            .map(|at| Offer {
                bus: bus[at],
                price: price[at],
                slope: slope[at],
                source: source(at),
            })
            .collect())
    }
}

/// The fields of `gridtoll.case.demand.Series`.
#[derive(FromPyObject)]
struct SeriesColumns<'py> {
    base: Floats<'py>,
    varying: Integers<'py>,
    hourly: PyReadonlyArray2<'py, f64>,
}

/// The fields of `gridtoll.case.demand.Demand`.
#[derive(FromPyObject)]
struct DemandColumns<'py> {
    load: SeriesColumns<'py>,
    area: Integers<'py>,
    profile: PyReadonlyArray2<'py, f64>,
    shunt: Floats<'py>,
}

/// The fields of `gridtoll.market.problem.Problem`.
#[derive(FromPyObject)]
pub struct ProblemColumns<'py> {
    grid: Bound<'py, Grid>,
    offers: OfferColumns<'py>,
    demand: DemandColumns<'py>,
    min_output: Floats<'py>,
    available: SeriesColumns<'py>,
}

impl ProblemColumns<'_> {
    fn with<T>(&self, body: impl FnOnce(&Problem) -> PyResult<T>) -> PyResult<T> {
        let Self { demand, available, .. } = self;
        let problem = Problem {
            network: &self.grid.get().0,
            hours: demand.profile.as_array().nrows(),
            offers: &self.offers.to_offers()?,
            demand: Demand {
                load: Series {
                    base: demand.load.base.as_slice()?,
                    varying: &indices(&demand.load.varying),
                    hourly: rows(&demand.load.hourly)?,
                },
                area: &indices(&demand.area),
                profile: rows(&demand.profile)?,
                shunt: demand.shunt.as_slice()?,
            },
            min_output: self.min_output.as_slice()?,
            available: Series {
                base: available.base.as_slice()?,
                varying: &indices(&available.varying),
                hourly: rows(&available.hourly)?,
            },
        };
        problem.validate().map_err(to_python)?;
        body(&problem)
    }
}

#[pyfunction]
pub fn solve_dispatch<'py>(
    py: Python<'py>,
    problem: ProblemColumns,
    steps_per_limit: usize,
    mut lmp: PyReadwriteArray2<f64>,
    mut generation: PyReadwriteArray2<f64>,
    report: Option<Py<PyAny>>,
) -> PyResult<Bound<'py, PyDict>> {
    let (lmp, generation) = (lmp.as_slice_mut()?, generation.as_slice_mut()?);
    let outcomes = problem.with(|problem| {
        run(py, report, |progress| {
            dispatch::solve(problem, steps_per_limit, lmp, generation, progress)
        })
    })?;
    to_columns(py, &outcomes)
}

/// An hour's demand by bus, and the least and greatest injection of each offer.
#[pyfunction]
pub fn read_hour<'py>(
    py: Python<'py>,
    problem: ProblemColumns,
    hour: usize,
) -> PyResult<(Vector<'py>, Vector<'py>, Vector<'py>)> {
    problem.with(|problem| {
        if hour >= problem.hours {
            return Err(PyValueError::new_err("an unknown hour"));
        }
        let mut data = Hour::default();
        problem.read_hour(hour, &mut data);
        Ok((data.demand.into_pyarray(py), data.lower.into_pyarray(py), data.upper.into_pyarray(py)))
    })
}

/// `candidate` holds the output by offer, the energy price by island and the shadow prices.
#[pyfunction]
pub fn verify_dispatch<'py>(
    py: Python<'py>,
    problem: ProblemColumns,
    hour: usize,
    candidate: (Vec<f64>, Vec<f64>, Vec<(usize, f64)>),
    mut lmp: PyReadwriteArray1<f64>,
    mut generation: PyReadwriteArray1<f64>,
) -> PyResult<Bound<'py, PyDict>> {
    let (output, energy_price, shadow_price) = candidate;
    let (lmp, generation) = (lmp.as_slice_mut()?, generation.as_slice_mut()?);
    let candidate = Candidate { output, energy_price, shadow_price };
    let outcome = problem.with(|problem| {
        py.detach(|| dispatch::verify(problem, hour, candidate, lmp, generation)).map_err(to_python)
    })?;
    to_columns(py, &[outcome])
}

fn to_columns<'py>(py: Python<'py>, outcomes: &[Outcome]) -> PyResult<Bound<'py, PyDict>> {
    let binding = || {
        outcomes
            .iter()
            .enumerate()
            .flat_map(|(hour, outcome)| outcome.binding.iter().map(move |entry| (hour, entry)))
    };
    let shed = || {
        outcomes
            .iter()
            .enumerate()
            .flat_map(|(hour, outcome)| outcome.shed.iter().map(move |entry| (hour, entry)))
    };
    let columns = PyDict::new(py);
    columns
        .set_item("status", to_numpy(py, outcomes.iter().map(|outcome| outcome.status as usize)))?;
    columns
        .set_item("cost", PyArray1::from_iter(py, outcomes.iter().map(|outcome| outcome.cost)))?;
    columns
        .set_item("rent", PyArray1::from_iter(py, outcomes.iter().map(|outcome| outcome.rent)))?;
    columns.set_item("binding_hour", to_numpy(py, binding().map(|(hour, _)| hour)))?;
    columns.set_item("binding_branch", to_numpy(py, binding().map(|(_, entry)| entry.0)))?;
    columns
        .set_item("binding_price", PyArray1::from_iter(py, binding().map(|(_, entry)| entry.1)))?;
    columns.set_item("shed_hour", to_numpy(py, shed().map(|(hour, _)| hour)))?;
    columns.set_item("shed_offer", to_numpy(py, shed().map(|(_, entry)| entry.0)))?;
    columns.set_item("shed_mw", PyArray1::from_iter(py, shed().map(|(_, entry)| entry.1)))?;
    Ok(columns)
}
