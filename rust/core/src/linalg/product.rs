//! A dense product that is the same on any number of threads.

use faer::linalg::matmul::matmul;
use faer::{Accum, MatMut, MatRef, Par};
use rayon::prelude::*;

use crate::error::require;
use crate::{Progress, Result};

/// Rows per task. Rounding depends on this, so it may not depend on the threads.
const TASK_ROWS: usize = 96;

/// Writes `left` times `right`, which has `columns` columns. All three are stored by rows.
pub fn product(
    left: &[f64],
    right: &[f64],
    columns: usize,
    out: &mut [f64],
    progress: &Progress,
) -> Result<()> {
    if out.is_empty() || right.is_empty() {
        out.fill(0.0);
        return Ok(());
    }
    let (rows, inner) = (out.len() / columns.max(1), right.len() / columns.max(1));
    require(
        [left.len(), right.len(), out.len()] == [rows * inner, inner * columns, rows * columns],
        "the shapes of the product",
    )?;
    let right = MatRef::from_row_major_slice(right, inner, columns);
    (out.par_chunks_mut(TASK_ROWS * columns).zip(left.par_chunks(TASK_ROWS * inner))).try_for_each(
        |(out, left)| {
            let rows = left.len() / inner;
            let out = MatMut::from_row_major_slice_mut(out, rows, columns);
            let left = MatRef::from_row_major_slice(left, rows, inner);
            matmul(out, Accum::Replace, left, right, 1.0, Par::Seq);
            progress.advance(rows)
        },
    )
}
