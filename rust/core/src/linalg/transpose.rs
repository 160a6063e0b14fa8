//! From interleaved vectors back to rows.

/// Columns that are transposed together: one 256-bit vector of each row.
const TILE: usize = 4;

/// Copies lanes into up to `L` consecutive rows, with an entry for each of the `columns`.
pub fn deinterleave<'a, const L: usize, Column>(
    columns: &'a [Column],
    lanes: impl Fn(&'a Column) -> &'a [f64; L],
    rows: &mut [f64],
) {
    let width = columns.len();
    let is_whole = width > 0 && rows.len() >= L * width && L.is_multiple_of(TILE);
    let done = if is_whole { with_shuffles(columns, &lanes, rows) } else { 0 };
    // Short runs of columns stay in the first-level cache for all rows.
    const RUN: usize = 128;
    for (run, columns) in columns[done..].chunks(RUN).enumerate() {
        for (lane, row) in rows.chunks_mut(width).take(L).enumerate() {
            for (entry, column) in row[done + run * RUN..].iter_mut().zip(columns) {
                *entry = lanes(column)[lane];
            }
        }
    }
}

/// Returns the number of columns that it copied. The compiler would move each number by itself.
#[cfg(target_arch = "x86_64")]
fn with_shuffles<'a, const L: usize, Column>(
    columns: &'a [Column],
    lanes: &impl Fn(&'a Column) -> &'a [f64; L],
    rows: &mut [f64],
) -> usize {
    let Some(simd) = pulp::x86::V3::try_new() else { return 0 };
    let tiles = columns.as_chunks::<TILE>().0;
    let mut rows = rows.chunks_mut(columns.len()).map(|row| row.as_chunks_mut::<TILE>().0);
    let rows: [_; L] = std::array::from_fn(|_| rows.next().unwrap_or_default());
    simd.vectorize(
        #[inline(always)]
        move || {
            let (avx, mut rows) = (simd.avx, rows);
            for (at, tile) in tiles.iter().enumerate() {
                let tile = [lanes(&tile[0]), lanes(&tile[1]), lanes(&tile[2]), lanes(&tile[3])];
                for (part, rows) in rows.as_chunks_mut::<TILE>().0.iter_mut().enumerate() {
                    let load = |column: usize| pulp::cast(tile[column].as_chunks::<TILE>().0[part]);
                    let (a, b, c, d) = (load(0), load(1), load(2), load(3));
                    let even = [avx._mm256_unpacklo_pd(a, b), avx._mm256_unpacklo_pd(c, d)];
                    let odd = [avx._mm256_unpackhi_pd(a, b), avx._mm256_unpackhi_pd(c, d)];
                    rows[0][at] = pulp::cast(avx._mm256_permute2f128_pd::<0x20>(even[0], even[1]));
                    rows[1][at] = pulp::cast(avx._mm256_permute2f128_pd::<0x20>(odd[0], odd[1]));
                    rows[2][at] = pulp::cast(avx._mm256_permute2f128_pd::<0x31>(even[0], even[1]));
                    rows[3][at] = pulp::cast(avx._mm256_permute2f128_pd::<0x31>(odd[0], odd[1]));
                }
            }
        },
    );
    TILE * tiles.len()
}

#[cfg(not(target_arch = "x86_64"))]
fn with_shuffles<Column>(_: &[Column], _: &impl Sized, _: &mut [f64]) -> usize {
    0
}

#[cfg(test)]
mod tests {
    #[test]
    fn each_lane_becomes_a_row() {
        for (count, width) in [(8, 11), (8, 3), (5, 300), (0, 4), (8, 0)] {
            let lanes: Vec<[f64; 8]> = (0..width)
                .map(|at| std::array::from_fn(|lane| (lane * width + at) as f64))
                .collect();
            let mut rows = vec![-1.0; count * width];
            super::deinterleave(&Vec::from_iter(0..width), |&at| &lanes[at], &mut rows);
            assert!(rows.iter().enumerate().all(|(at, &value)| value == at as f64));
        }
    }
}
