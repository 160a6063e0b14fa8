//! Vector kernels, sparse storage and factorisation.

pub mod blocks;
pub mod columns;
mod factor;
pub mod front;
mod ordering;
pub mod packed;
mod rows;
pub mod saddle;
mod simd;
mod vectors;

pub use factor::Laplacian;
pub use rows::SparseRows;
pub use simd::{
    LANES, add_lanes, add_rows, add_scaled, dot, interleave, max_abs, peaks, squares, sum,
    vectorised,
};
pub use vectors::Vectors;
