//! Interleaved vectors that start on a cache line.

use std::ops::{Deref, DerefMut};

const LINE_BYTES: usize = 64;

/// A fixed number of `[f64; L]`. In a plain `Vec`, each would straddle two cache lines.
#[derive(Debug)]
pub struct Vectors<const L: usize> {
    storage: Vec<f64>,
    start: usize,
    count: usize,
}

impl<const L: usize> Vectors<L> {
    pub fn zeros(count: usize) -> Self {
        let storage = vec![0.0; count * L + LINE_BYTES / size_of::<f64>()];
        let start = storage.as_ptr().addr().wrapping_neg() % LINE_BYTES / size_of::<f64>();
        Self { storage, start, count }
    }
}

impl<const L: usize> Deref for Vectors<L> {
    type Target = [[f64; L]];

    #[inline(always)]
    fn deref(&self) -> &Self::Target {
        self.storage[self.start..][..self.count * L].as_chunks().0
    }
}

impl<const L: usize> DerefMut for Vectors<L> {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut Self::Target {
        self.storage[self.start..][..self.count * L].as_chunks_mut().0
    }
}
