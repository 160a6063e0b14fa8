//! A dispatch problem, and its outcomes as columns.

use gridtoll_core::dispatch::{
    self, Candidate, Demand, Hour, Offer, Outcome, Price, Problem, Series, Site, Source,
};
use numpy::{
    IntoPyArray, PyArray1, PyReadonlyArray1, PyReadonlyArray2, PyReadwriteArray1, PyReadwriteArray2,
};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::types::PyDict;

use crate::network::{BoundColumns, Grid, to_numpy};
use crate::runner::{indices, rows, run, to_python};

type Floats<'py> = PyReadonlyArray1<'py, f64>;
type Integers<'py> = PyReadonlyArray1<'py, i64>;
type Vector<'py> = Bound<'py, PyArray1<f64>>;

/// The fields of `gridtoll.market.offers.Offers`.
#[derive(FromPyObject)]
struct OfferColumns<'py> {
    kind: Integers<'py>,
    item: Integers<'py>,
    bus: PyReadonlyArray2<'py, i64>,
    gain: PyReadonlyArray2<'py, f64>,
    start: Floats<'py>,
    end: Floats<'py>,
    price: Floats<'py>,
    cost_column: Integers<'py>,
    cost_sign: Floats<'py>,
    slope: Floats<'py>,
}

impl OfferColumns<'_> {
    fn to_offers(&self) -> PyResult<Vec<Offer>> {
        let (kind, item) = (self.kind.as_slice()?, indices(&self.item));
        let (bus, gain) =
            (rows(&self.bus)?.as_chunks::<2>().0, rows(&self.gain)?.as_chunks::<2>().0);
        let (start, end) = (self.start.as_slice()?, self.end.as_slice()?);
        let (price, slope) = (self.price.as_slice()?, self.slope.as_slice()?);
        let (column, sign) = (self.cost_column.as_slice()?, self.cost_sign.as_slice()?);
        let lengths = [start, end, price, slope, sign].map(<[f64]>::len).into_iter();
        if lengths.chain([item.len(), bus.len(), gain.len(), column.len()]).any(|n| n != kind.len())
        {
            return Err(PyValueError::new_err("the offer arrays differ in length"));
        }
        let offer = |at: usize| {
            // As `gridtoll.market.offers.OfferKind` numbers them.
            let source = match kind[at] {
                0 => Source::Generator { index: item[at], start: start[at], end: end[at] },
                1 | 2 => Source::Demand(end[at] - start[at]),
                3 => Source::Spill(item[at]),
                4 | 5 => Source::Link { limit: item[at], is_reverse: kind[at] == 5 },
                _ => return Err(PyValueError::new_err("an unknown kind of offer")),
            };
            let ends = [0, 1].map(|end| (bus[at][end] as usize, gain[at][end]));
            let is_link = matches!(source, Source::Link { .. });
            Ok(Offer {
                site: if is_link { Site::Ends(ends) } else { Site::Bus(ends[0].0) },
                price: usize::try_from(column[at])
                    .map_or(Price::Fixed(price[at]), |column| Price::Hourly(column, sign[at])),
                slope: slope[at],
                source,
            })
        };
        (0..kind.len()).map(offer).collect()
    }
}

/// The fields of `gridtoll.case.demand.Series`.
#[derive(FromPyObject)]
struct SeriesColumns<'py> {
    base: Floats<'py>,
    varying: Integers<'py>,
    hourly: PyReadonlyArray2<'py, f64>,
}

impl SeriesColumns<'_> {
    fn to_series<'a>(&'a self, varying: &'a [usize]) -> PyResult<Series<'a>> {
        Ok(Series { base: self.base.as_slice()?, varying, hourly: rows(&self.hourly)? })
    }
}

/// The fields of `gridtoll.case.demand.Demand`.
#[derive(FromPyObject)]
pub struct DemandColumns<'py> {
    load: SeriesColumns<'py>,
    area: Integers<'py>,
    profile: PyReadonlyArray2<'py, f64>,
    shunt: Floats<'py>,
}

impl DemandColumns<'_> {
    pub fn hours(&self) -> usize {
        self.profile.as_array().nrows()
    }

    pub fn with<T>(&self, body: impl FnOnce(Demand) -> PyResult<T>) -> PyResult<T> {
        body(Demand {
            load: self.load.to_series(&indices(&self.load.varying))?,
            area: &indices(&self.area),
            profile: rows(&self.profile)?,
            shunt: self.shunt.as_slice()?,
        })
    }
}

/// The fields of `gridtoll.market.problem.Problem`.
#[derive(FromPyObject)]
pub struct ProblemColumns<'py> {
    grid: Bound<'py, Grid>,
    bounds: BoundColumns<'py>,
    offers: OfferColumns<'py>,
    costs: PyReadonlyArray2<'py, f64>,
    demand: DemandColumns<'py>,
    min_output: SeriesColumns<'py>,
    available: SeriesColumns<'py>,
    shares_ties: bool,
}

impl ProblemColumns<'_> {
    pub fn with<T>(&self, body: impl FnOnce(&Problem) -> PyResult<T>) -> PyResult<T> {
        let varying = [&self.min_output, &self.available].map(|series| indices(&series.varying));
        self.demand.with(|demand| {
            let problem = Problem {
                network: &self.grid.get().0,
                bounds: self.bounds.to_bounds()?,
                costs: rows(&self.costs)?,
                hours: self.demand.hours(),
                offers: &self.offers.to_offers()?,
                demand,
                min_output: self.min_output.to_series(&varying[0])?,
                available: self.available.to_series(&varying[1])?,
                shares_ties: self.shares_ties,
            };
            problem.validate().map_err(to_python)?;
            body(&problem)
        })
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

/// An hour's demand by bus, and the least MW, the most MW and the price of each offer.
#[pyfunction]
pub fn read_hour<'py>(
    py: Python<'py>,
    problem: ProblemColumns,
    hour: usize,
) -> PyResult<(Vector<'py>, Vector<'py>, Vector<'py>, Vector<'py>)> {
    problem.with(|problem| {
        if hour >= problem.hours {
            return Err(PyValueError::new_err("an unknown hour"));
        }
        let mut data = Hour::default();
        problem.read_hour(hour, &mut data);
        Ok([data.demand, data.lower, data.upper, data.price].map(|row| row.into_pyarray(py)).into())
    })
}

/// [`read_hour`] for every hour, into the first columns of matrices with a row for each.
#[pyfunction]
pub fn read_hours(
    problem: ProblemColumns,
    demand: PyReadwriteArray2<f64>,
    lower: PyReadwriteArray2<f64>,
    upper: PyReadwriteArray2<f64>,
    price: PyReadwriteArray2<f64>,
) -> PyResult<()> {
    let mut matrices = [demand, lower, upper, price];
    problem.with(|problem| {
        let mut data = Hour::default();
        for hour in 0..problem.hours {
            problem.read_hour(hour, &mut data);
            let rows = [&data.demand, &data.lower, &data.upper, &data.price];
            for (matrix, row) in matrices.iter_mut().zip(rows) {
                let (hours, width) = matrix.as_array().dim();
                if hours != problem.hours || width < row.len() {
                    return Err(PyValueError::new_err("a matrix does not fit the problem"));
                }
                matrix.as_slice_mut()?[hour * width..][..row.len()].copy_from_slice(row);
            }
        }
        Ok(())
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
    let candidate = Candidate { output, energy_price, shadow_price, has_open_ties: false };
    let outcome = problem.with(|problem| {
        py.detach(|| dispatch::verify(problem, hour, candidate, lmp, generation)).map_err(to_python)
    })?;
    to_columns(py, &[outcome])
}

pub fn to_columns<'py>(py: Python<'py>, outcomes: &[Outcome]) -> PyResult<Bound<'py, PyDict>> {
    let binding = || {
        outcomes
            .iter()
            .enumerate()
            .flat_map(|(hour, outcome)| outcome.binding.iter().map(move |entry| (hour, entry)))
    };
    let taken = || {
        outcomes
            .iter()
            .enumerate()
            .flat_map(|(hour, outcome)| outcome.taken.iter().map(move |entry| (hour, entry)))
    };
    let columns = PyDict::new(py);
    columns
        .set_item("status", to_numpy(py, outcomes.iter().map(|outcome| outcome.status as usize)))?;
    columns
        .set_item("cost", PyArray1::from_iter(py, outcomes.iter().map(|outcome| outcome.cost)))?;
    columns
        .set_item("rent", PyArray1::from_iter(py, outcomes.iter().map(|outcome| outcome.rent)))?;
    let open_ties = outcomes.iter().map(|outcome| outcome.has_open_ties);
    columns.set_item("open_ties", PyArray1::from_iter(py, open_ties))?;
    columns.set_item("binding_hour", to_numpy(py, binding().map(|(hour, _)| hour)))?;
    columns.set_item("binding_limit", to_numpy(py, binding().map(|(_, entry)| entry.0)))?;
    columns
        .set_item("binding_price", PyArray1::from_iter(py, binding().map(|(_, entry)| entry.1)))?;
    columns.set_item("taken_hour", to_numpy(py, taken().map(|(hour, _)| hour)))?;
    columns.set_item("taken_offer", to_numpy(py, taken().map(|(_, entry)| entry.0)))?;
    columns.set_item("taken_mw", PyArray1::from_iter(py, taken().map(|(_, entry)| entry.1)))?;
    Ok(columns)
}
