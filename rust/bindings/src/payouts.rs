//! The payouts of transmission rights.

use gridtoll_core::payouts::{self, Market, Right};
use numpy::{IntoPyArray, PyArray1, PyReadonlyArray1, PyReadonlyArray2};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;

use crate::runner::{rows, run};

/// `rights` has a row of source, sink, is_option, first hour, end, class and position for each of
/// the `mw`. Returns the fields of `Paid`, flat.
#[pyfunction]
pub fn pay_rights<'py>(
    py: Python<'py>,
    rights: PyReadonlyArray2<i64>,
    mw: PyReadonlyArray1<f64>,
    prices: PyReadonlyArray2<f64>,
    lengths: PyReadonlyArray2<f64>,
    rent: PyReadonlyArray1<f64>,
) -> PyResult<[Bound<'py, PyArray1<f64>>; 3]> {
    let (rights, mw) = (rights.as_array(), mw.as_array());
    if rights.dim() != (mw.len(), 7) {
        return Err(PyValueError::new_err("the shape of the rights"));
    }
    let rights: Vec<Right> = (rights.outer_iter().zip(mw))
        .map(|(row, &mw)| {
            let [source, sink, is_option, first, end, class, position] =
                std::array::from_fn(|at| usize::try_from(row[at]).unwrap_or(usize::MAX));
            let (ends, term) = ([source, sink], first..end);
            Right { ends, is_option: is_option != 0, mw, term, class, position }
        })
        .collect();
    let market =
        Market { prices: rows(&prices)?, lengths: rows(&lengths)?, rent: rent.as_slice()? };
    let paid = run(py, None, |progress| payouts::pay(&rights, market, progress))?;
    let flat = [paid.by_right.into_flattened(), paid.by_hour.into_flattened(), paid.injected];
    Ok(flat.map(|values| values.into_pyarray(py)))
}
