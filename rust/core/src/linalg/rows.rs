//! A sparse matrix stored row by row.

/// Rows of `(column, value)` entries.
#[derive(Clone, Debug, PartialEq)]
pub struct SparseRows {
    starts: Vec<usize>,
    entries: Vec<(usize, f64)>,
}

impl Default for SparseRows {
    fn default() -> Self {
        Self { starts: vec![0], entries: Vec::new() }
    }
}

impl SparseRows {
    /// Groups `(row, column, value)` triplets into `count` rows, keeping their order.
    pub fn from_triplets(count: usize, triplets: &[(usize, usize, f64)]) -> Self {
        let mut starts = vec![0; count + 2];
        for &(row, ..) in triplets {
            starts[row + 2] += 1;
        }
        for row in 0..count {
            starts[row + 2] += starts[row + 1];
        }
        let mut entries = vec![(0, 0.0); triplets.len()];
        for &(row, column, value) in triplets {
            entries[starts[row + 1]] = (column, value);
            starts[row + 1] += 1;
        }
        starts.pop();
        Self { starts, entries }
    }

    pub fn push(&mut self, row: impl IntoIterator<Item = (usize, f64)>) {
        self.entries.extend(row);
        self.starts.push(self.entries.len());
    }

    #[inline(always)]
    pub fn row(&self, row: usize) -> &[(usize, f64)] {
        &self.entries[self.starts[row]..self.starts[row + 1]]
    }

    /// The product of one row with interleaved vectors.
    #[inline(always)]
    pub fn times<const L: usize>(&self, row: usize, vectors: &[[f64; L]]) -> [f64; L] {
        let mut sum = [0.0; L];
        for &(column, value) in self.row(row) {
            super::add_scaled(&mut sum, value, &vectors[column]);
        }
        sum
    }

    pub fn values(&self) -> impl Iterator<Item = f64> {
        self.entries.iter().map(|entry| entry.1)
    }
}
