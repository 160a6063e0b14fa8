//! The dispatch with losses, and the N-1 screening of either dispatch.

use gridtoll_core::dispatch::lossy::{self, Model, Tables};
use gridtoll_core::dispatch::{self, Dispatched};
use gridtoll_core::network::Losses;
use numpy::{IntoPyArray, PyArray1, PyReadonlyArray1, PyReadonlyArray2, PyReadwriteArray2};
use pyo3::prelude::*;
use pyo3::types::PyDict;

use crate::dispatch::{ProblemColumns, to_columns};
use crate::network::{BoundColumns, Grid, to_numpy};
use crate::runner::{indices, rows, run};

type Floats<'py> = PyReadonlyArray1<'py, f64>;
type Integers<'py> = PyReadonlyArray1<'py, i64>;
type Overloads = Vec<(usize, usize, f64)>;

/// The fields of `gridtoll.market.lossy.LossModel`.
#[derive(FromPyObject)]
pub struct ModelColumns<'py> {
    losses: Floats<'py>,
    ratings: BoundColumns<'py>,
    angle_bounds: PyReadonlyArray2<'py, f64>,
    monitored: Integers<'py>,
}

/// `out` holds the prices, their loss part, the generation, the flows and the losses.
#[pyfunction]
pub fn solve_with_losses<'py>(
    py: Python<'py>,
    problem: ProblemColumns,
    model: ModelColumns,
    mut out: [PyReadwriteArray2<f64>; 5],
    report: Option<Py<PyAny>>,
) -> PyResult<Bound<'py, PyDict>> {
    let [lmp, loss_price, generation, flow, loss] = out.each_mut().map(|own| own.as_slice_mut());
    let tables = Tables {
        lmp: lmp?,
        loss_price: loss_price?,
        generation: generation?,
        flow: flow?,
        loss: loss?,
    };
    let model = Model {
        losses: Losses(model.losses.as_slice()?),
        ratings: model.ratings.to_bounds()?,
        angle_bounds: rows(&model.angle_bounds)?.as_chunks().0,
        monitored: &indices(&model.monitored),
    };
    let solved = problem.with(|problem| {
        run(py, report, |progress| lossy::solve(problem, &model, tables, progress))
    })?;
    let (outcomes, is_global): (Vec<_>, Vec<bool>) = solved.into_iter().unzip();
    let columns = to_columns(py, &outcomes)?;
    columns.set_item("is_global", is_global.into_pyarray(py))?;
    Ok(columns)
}

/// The fields of `gridtoll.market.secure.Dispatched`.
#[derive(FromPyObject)]
pub struct DispatchedColumns<'py> {
    generation: PyReadonlyArray2<'py, f64>,
    taken: (Integers<'py>, Integers<'py>, Floats<'py>),
    lost: Option<(Floats<'py>, PyReadonlyArray2<'py, f64>)>,
}

/// `(limit, outage, factor)` for the worst overloads, and the hours that have any.
#[pyfunction]
pub fn screen_dispatch<'py>(
    py: Python<'py>,
    problem: ProblemColumns,
    dispatched: DispatchedColumns,
    monitoring: (Bound<Grid>, BoundColumns),
    hours: Integers,
    outages: Integers,
) -> PyResult<(Overloads, Bound<'py, PyArray1<i64>>)> {
    let DispatchedColumns { generation, taken: (hour, offer, mw), lost } = &dispatched;
    let taken = (indices(hour).into_iter().zip(indices(offer)).zip(mw.as_slice()?))
        .map(|((hour, offer), &mw)| (hour, offer, mw));
    let lost = match lost {
        Some((losses, mw)) => Some((Losses(losses.as_slice()?), rows(mw)?)),
        None => None,
    };
    let dispatched =
        Dispatched { generation: rows(generation)?, taken: &Vec::from_iter(taken), lost };
    let monitoring = (&monitoring.0.get().0, monitoring.1.to_bounds()?);
    let (hours, outages) = (indices(&hours), indices(&outages));
    let (found, broken) = problem.with(|problem| {
        run(py, None, |progress| {
            dispatch::screen(problem, dispatched, monitoring, (&hours, &outages), progress)
        })
    })?;
    Ok((
        found.iter().map(|own| (own.limit, own.outage, own.factor)).collect(),
        to_numpy(py, broken),
    ))
}
