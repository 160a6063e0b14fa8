//! Running a calculation on the thread pool while Python stays responsive.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::mpsc::{RecvTimeoutError, channel};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use gridtoll_core::{Error, Progress};
use numpy::PyReadonlyArray1;
use pyo3::exceptions::{PyKeyboardInterrupt, PyMemoryError, PyRuntimeError, PyValueError};
use pyo3::prelude::*;
use rayon::{ThreadPool, ThreadPoolBuilder};

pyo3::create_exception!(
    gridtoll._core,
    NetworkError,
    PyValueError,
    "A network without a DC solution: `(kind, index)`."
);

const POLL: Duration = Duration::from_millis(50);

pub fn to_python(error: Error) -> PyErr {
    match error {
        Error::Singular { bus } => NetworkError::new_err(("singular", bus)),
        Error::ShiftedLoop { branch } => NetworkError::new_err(("shifted_loop", branch)),
        Error::Invalid(_) => PyValueError::new_err(error.to_string()),
        Error::OutOfMemory => PyMemoryError::new_err(error.to_string()),
        Error::Cancelled => PyKeyboardInterrupt::new_err(()),
    }
}

/// Indices from NumPy. A negative one becomes one that the core refuses.
pub fn indices(array: &PyReadonlyArray1<i64>) -> Vec<usize> {
    array.as_array().iter().map(|&index| usize::try_from(index).unwrap_or(usize::MAX)).collect()
}

/// The threads asked for, or zero for one per core.
static THREADS: AtomicUsize = AtomicUsize::new(0);

/// Sets how many threads later calculations use. Results do not depend on it.
///
/// Args:
///     count: From 1 to 4096. `None` is one per core, or `RAYON_NUM_THREADS` if that is set.
///
/// Raises:
///     ValueError: The count is out of range.
#[pyfunction]
pub fn set_threads(count: Option<i64>) -> PyResult<()> {
    if count.is_some_and(|count| !(1..=4096).contains(&count)) {
        return Err(PyValueError::new_err("the number of threads must be from 1 to 4096, or None"));
    }
    THREADS.store(count.unwrap_or(0) as usize, Relaxed);
    Ok(())
}

/// How many threads a calculation would use now.
#[pyfunction]
pub fn thread_count() -> PyResult<usize> {
    Ok(pool()?.current_num_threads())
}

/// The pool of this process. A forked child inherits a pool without threads, so it makes its own.
fn pool() -> PyResult<Arc<ThreadPool>> {
    static POOL: Mutex<Option<(u32, usize, Arc<ThreadPool>)>> = Mutex::new(None);
    let (process, threads) = (std::process::id(), THREADS.load(Relaxed));
    let mut slot = POOL.lock().unwrap_or_else(PoisonError::into_inner);
    match slot.take() {
        Some(inherited) if inherited.0 != process => std::mem::forget(inherited),
        Some(own) if own.1 == threads => return Ok(slot.insert(own).2.clone()),
        _ => {}
    }
    let pool = ThreadPoolBuilder::new()
        .num_threads(threads)
        .build()
        .map_err(|error| PyRuntimeError::new_err(error.to_string()))?;
    Ok(slot.insert((process, threads, Arc::new(pool))).2.clone())
}

/// Runs `job` without the GIL. Meanwhile it passes the count of finished work to `report`, and
/// stops the job on Ctrl-C or if `report` raises.
pub fn run<T: Send>(
    py: Python,
    report: Option<Py<PyAny>>,
    job: impl FnOnce(&Progress) -> gridtoll_core::Result<T> + Send,
) -> PyResult<T> {
    let pool = pool()?;
    let progress = &Progress::default();
    let poll = || {
        Python::attach(|py| {
            py.check_signals()?;
            report.as_ref().map_or(Ok(()), |report| report.call1(py, (progress.done(),)).map(drop))
        })
    };
    py.detach(|| {
        let (sender, receiver) = channel();
        pool.in_place_scope(|scope| {
            scope.spawn(move |_| drop(sender.send(job(progress))));
            loop {
                match receiver.recv_timeout(POLL) {
                    Ok(result) => return poll().and(result.map_err(to_python)),
                    Err(RecvTimeoutError::Timeout) => poll().inspect_err(|_| progress.cancel())?,
                    Err(RecvTimeoutError::Disconnected) => {
                        return Err(PyRuntimeError::new_err("a worker thread failed"));
                    }
                }
            }
        })
    })
}

/// A matrix's rows, one after the other.
pub fn rows<'a, T: numpy::Element>(matrix: &'a numpy::PyReadonlyArray2<T>) -> PyResult<&'a [T]> {
    matrix
        .as_array()
        .to_slice()
        .ok_or_else(|| PyValueError::new_err("the matrix must be in row-major order"))
}
