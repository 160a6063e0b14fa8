//! Vector kernels, sparse storage and factorisation.

pub mod blocks;
pub mod columns;
mod factor;
mod fill;
pub mod front;
mod lanewise;
mod narrow;
mod ordering;
pub mod packed;
pub mod pairs;
mod rows;
pub mod saddle;
mod simd;
mod transpose;
mod vectors;
mod wide;

pub use factor::Laplacian;
pub use fill::Fill;
pub use lanewise::LaneFactors;
pub use narrow::{Narrow, WIDTH};
pub use ordering::minimum_degree_order;
pub use rows::SparseRows;
pub use simd::{
    LANES, add_lanes, add_rows, add_scaled, dot, interleave, max_abs, peaks, squares, sum,
    vectorised,
};
pub use transpose::deinterleave;
pub use vectors::Vectors;
pub use wide::{Mask, Wide};
