//! A sparse matrix stored row by row.

/// Rows of `(column, value)` entries.
#[derive(Clone, Debug, Default)]
pub struct SparseRows {
    ends: Vec<usize>,
    entries: Vec<(usize, f64)>,
}

impl SparseRows {
    /// Groups `(row, column, value)` triplets into `count` rows, keeping their order.
    pub fn from_triplets(count: usize, triplets: &[(usize, usize, f64)]) -> Self {
        let mut ends = vec![0; count + 1];
        for &(row, ..) in triplets {
            ends[row + 1] += 1;
        }
        for row in 0..count {
            ends[row + 1] += ends[row];
        }
        let mut entries = vec![(0, 0.0); triplets.len()];
        for &(row, column, value) in triplets {
            entries[ends[row]] = (column, value);
            ends[row] += 1;
        }
        ends.pop();
        Self { ends, entries }
    }

    pub fn push(&mut self, row: impl IntoIterator<Item = (usize, f64)>) {
        self.entries.extend(row);
        self.ends.push(self.entries.len());
    }

    #[inline(always)]
    pub fn row(&self, row: usize) -> &[(usize, f64)] {
        let start = if row == 0 { 0 } else { self.ends[row - 1] };
        &self.entries[start..self.ends[row]]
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
