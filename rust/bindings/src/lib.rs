//! `gridtoll._core`: converts arguments, releases the GIL, calls the core and maps its errors.

mod dispatch;
mod network;
mod recovery;
mod runner;

use pyo3::prelude::*;

#[pymodule]
mod _core {
    #[pymodule_export]
    use crate::dispatch::{read_hour, solve_dispatch, verify_dispatch};
    #[pymodule_export]
    use crate::network::Grid;
    #[pymodule_export]
    use crate::recovery::{least_squares, sparse};
    #[pymodule_export]
    use crate::runner::NetworkError;

    #[pymodule_export]
    #[expect(non_upper_case_globals)]
    const __version__: &str = env!("CARGO_PKG_VERSION");
}
