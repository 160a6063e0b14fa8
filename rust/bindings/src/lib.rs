//! `gridtoll._core`: converts arguments, releases the GIL, calls the core and maps its errors.

mod ac;
mod allocation;
mod charges;
mod coupled;
mod dispatch;
mod lossy;
mod network;
mod payouts;
mod profits;
mod recovery;
mod runner;

use pyo3::prelude::*;

#[pymodule]
mod _core {
    #[pymodule_export]
    use crate::{
        ac::AcGrid,
        allocation::trace,
        charges::{current_charges, exchange_charges, influence_charges},
        coupled::solve_coupled,
        dispatch::{read_hour, read_hours, solve_dispatch, verify_dispatch},
        lossy::{screen_dispatch, solve_with_losses},
        network::Grid,
        payouts::pay_rights,
        profits::{Vertices, profits},
        recovery::{decimal_step, least_squares, sparse},
        runner::{NetworkError, set_threads, thread_count},
    };

    #[pymodule_export]
    #[expect(non_upper_case_globals)]
    const __version__: &str = env!("CARGO_PKG_VERSION");
}
