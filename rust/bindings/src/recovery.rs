//! Shadow prices from prices.

use std::array::from_fn;
use std::collections::BTreeMap;

use gridtoll_core::recovery::{self, Fit, Loads, Losses, Market, Nodes, Screen};
use numpy::{IntoPyArray, PyArray1, PyReadonlyArray1, PyReadonlyArray2, PyReadwriteArray2};
use pyo3::prelude::*;
use pyo3::types::PyDict;

use crate::dispatch::DemandColumns;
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

/// The fields of `gridtoll.congestion.market.Market`.
#[derive(FromPyObject)]
pub struct MarketColumns<'py> {
    emergency: PyReadonlyArray2<'py, f64>,
    can_trip: PyReadonlyArray1<'py, bool>,
    resistance: PyReadonlyArray1<'py, f64>,
    standby: PyReadonlyArray1<'py, f64>,
    capacity: PyReadonlyArray1<'py, f64>,
    exchange: PyReadonlyArray1<'py, f64>,
    lowest_offer: PyReadonlyArray1<'py, f64>,
    demand: DemandColumns<'py>,
    demand_hour: Option<PyReadonlyArray1<'py, i64>>,
    has_losses: Option<bool>,
    is_secure: Option<bool>,
}

#[pyfunction]
pub fn sparse<'py>(
    py: Python<'py>,
    observations: Observations,
    market: MarketColumns,
    report: Option<Py<PyAny>>,
) -> PyResult<Bound<'py, PyDict>> {
    let (nodes, prices) = (observations.nodes()?, rows(&observations.prices)?);
    let (memo, hours) = (&observations.grid.get().1, market.demand.hours());
    let demand_hour = market.demand_hour.as_ref().map(indices);
    let findings = market.demand.with(|demand| {
        let market = Market {
            excluded: observations.excluded.as_slice()?,
            emergency: rows(&market.emergency)?.as_chunks().0,
            can_trip: market.can_trip.as_slice()?,
            resistance: market.resistance.as_slice()?,
            standby: market.standby.as_slice()?,
            capacity: market.capacity.as_slice()?,
            exchange: market.exchange.as_slice()?,
            lowest_offer: market.lowest_offer.as_slice()?,
            loads: demand_hour.as_ref().map(|of_row| Loads { demand, hours, of_row }),
            has_losses: market.has_losses,
            is_secure: market.is_secure,
        };
        run(py, report, |progress| recovery::sparse(&nodes, prices, &market, memo, progress))
    })?;
    let (fits, columns) = (&findings.fits, PyDict::new(py));
    let pairs = |items: fn(&Fit) -> &[usize]| {
        let own = |(hour, fit)| items(fit).iter().flat_map(move |&item| [hour, item]);
        to_numpy(py, fits.iter().enumerate().flat_map(own))
    };
    columns.set_item("rows", found_columns(py, fits)?)?;
    columns.set_item("explained", PyArray1::from_iter(py, fits.iter().map(|fit| fit.explained)))?;
    columns.set_item("noise", PyArray1::from_iter(py, fits.iter().map(|fit| fit.noise)))?;
    columns.set_item("switched", pairs(|fit| &fit.switched))?;
    columns.set_item("dead", pairs(|fit| &fit.dead))?;
    columns.set_item("has_losses", findings.losses != Losses::Absent)?;
    columns.set_item("lacks_resistances", findings.losses == Losses::Guessed)?;
    columns.set_item("is_secure", findings.is_secure)?;
    columns.set_item("wrong_reactances", &findings.wrong_reactances)?;
    Ok(columns)
}

/// A row for each hour and limit. A group or an outage of -1 is none.
fn found_columns<'py>(py: Python<'py>, fits: &[Fit]) -> PyResult<Bound<'py, PyDict>> {
    let count = fits.iter().map(|fit| fit.found.len()).sum();
    let mut integers: [Vec<i64>; 4] = from_fn(|_| Vec::with_capacity(count));
    let mut floats: [Vec<f64>; 4] = from_fn(|_| Vec::with_capacity(count));
    let (mut groups, mut numbers) = (Vec::new(), BTreeMap::new());
    for (hour, fit) in fits.iter().enumerate() {
        for found in &fit.found {
            let group = match found.group.as_slice() {
                [] => -1,
                members => *numbers.entry(members).or_insert_with(|| {
                    groups.push(members);
                    groups.len() as i64 - 1
                }),
            };
            let (outage, factor) =
                found.outage.map_or((-1, 0.0), |own| (own.branch as i64, own.factor));
            let whole = [hour as i64, found.limit as i64, outage, group];
            integers.iter_mut().zip(whole).for_each(|(column, value)| column.push(value));
            let real = [factor, found.shadow_price, found.standard_error, found.confidence];
            floats.iter_mut().zip(real).for_each(|(column, value)| column.push(value));
        }
    }
    let columns = PyDict::new(py);
    columns.set_item("groups", groups)?;
    for (name, column) in ["hour", "limit", "outage", "group"].into_iter().zip(integers) {
        columns.set_item(name, column.into_pyarray(py))?;
    }
    for (name, column) in
        ["factor", "shadow_price", "standard_error", "confidence"].into_iter().zip(floats)
    {
        columns.set_item(name, column.into_pyarray(py))?;
    }
    Ok(columns)
}
