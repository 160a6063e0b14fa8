//! Loops compiled once per instruction set and chosen at run time.
//!
//! The sparse kernels work on `[f64; L]`: `L` right-hand sides interleaved, so that each entry
//! of a matrix costs one vector operation. `L = 1` is the ordinary solve.

/// Right-hand sides that are solved together: one cache line.
pub const LANES: usize = 8;

/// Runs `body` with the widest vector instructions this processor has. Only code that is
/// inlined into `body` gains from them.
#[inline(always)]
pub fn vectorised<R>(body: impl FnOnce() -> R) -> R {
    pulp::Arch::new().dispatch(body)
}

/// `target += factor * source`.
#[inline(always)]
pub fn add_scaled(target: &mut [f64], factor: f64, source: &[f64]) {
    for (target, source) in target.iter_mut().zip(source) {
        *target += factor * source;
    }
}

/// `target += weight * row`, for each of some rows. Four of them share each pass over `target`.
#[inline(always)]
pub fn add_rows(target: &mut [f64], rows: &[(f64, &[f64])]) {
    let (fours, rest) = rows.as_chunks::<4>();
    for &[(a, first), (b, second), (c, third), (d, fourth)] in fours {
        let columns = first.iter().zip(second).zip(third.iter().zip(fourth));
        for (target, ((w, x), (y, z))) in target.iter_mut().zip(columns) {
            *target += (a * w + b * x) + (c * y + d * z);
        }
    }
    for &(weight, row) in rest {
        add_scaled(target, weight, row);
    }
}

/// The inner product of two slices of one length.
#[inline(always)]
pub fn dot(left: &[f64], right: &[f64]) -> f64 {
    let (wide, left, right) = partial_sums::<16>(left, right);
    let (narrow, left, right) = partial_sums::<4>(left, right);
    // Added as a tree, since each addition in a chain waits for the one before.
    let [a, b, c, d]: [f64; 4] = std::array::from_fn(|at| {
        (wide[at] + wide[at + 4]) + (wide[at + 8] + wide[at + 12]) + narrow[at]
    });
    (a + c) + (b + d) + left.iter().zip(right).map(|(left, right)| left * right).sum::<f64>()
}

/// The products of whole chunks, added by lane, and what is left of both slices.
#[inline(always)]
fn partial_sums<'a, const N: usize>(
    left: &'a [f64],
    right: &'a [f64],
) -> ([f64; N], &'a [f64], &'a [f64]) {
    let ((left, left_rest), (right, right_rest)) = (left.as_chunks::<N>(), right.as_chunks::<N>());
    let mut sums = [0.0; N];
    for (left, right) in left.iter().zip(right) {
        for lane in 0..N {
            sums[lane] += left[lane] * right[lane];
        }
    }
    (sums, left_rest, right_rest)
}

/// The largest magnitude, ignoring NaN; zero if there is none.
#[inline(always)]
pub fn max_abs(values: &[f64]) -> f64 {
    values.iter().fold(0.0, |largest, value| value.abs().max(largest))
}

/// Copies up to `L` consecutive rows into lanes. Lanes without a row are zero.
pub fn interleave<const L: usize>(rows: &[f64], lanes: &mut [[f64; L]]) {
    let width = lanes.len();
    let count = rows.len() / width.max(1);
    if count >= L {
        let rows: [&[f64]; L] = std::array::from_fn(|lane| &rows[lane * width..][..width]);
        for (column, entry) in lanes.iter_mut().enumerate() {
            for (value, row) in entry.iter_mut().zip(&rows) {
                *value = row[column];
            }
        }
        return;
    }
    for (column, entry) in lanes.iter_mut().enumerate() {
        *entry = std::array::from_fn(
            |lane| if lane < count { rows[lane * width + column] } else { 0.0 },
        );
    }
}

/// A sum whose additions do not wait for each other.
#[inline(always)]
pub fn sum(values: &[f64]) -> f64 {
    let (chunks, rest) = values.as_chunks::<LANES>();
    let mut sums = [0.0; LANES];
    chunks.iter().for_each(|chunk| add_scaled(&mut sums, 1.0, chunk));
    sums.iter().chain(rest).sum()
}

/// The sum of squares in each lane.
pub fn squares<const L: usize>(vectors: &[[f64; L]]) -> [f64; L] {
    fold_lanes(vectors, |sum, value| sum + value * value)
}

/// The largest magnitude in each lane, ignoring NaN.
pub fn peaks<const L: usize>(vectors: &[[f64; L]]) -> [f64; L] {
    fold_lanes(vectors, |peak, value| if value.abs() > peak { value.abs() } else { peak })
}

#[inline(always)]
fn fold_lanes<const L: usize>(vectors: &[[f64; L]], combine: impl Fn(f64, f64) -> f64) -> [f64; L] {
    vectorised(
        #[inline(always)]
        || {
            let mut totals = [0.0; L];
            for entry in vectors {
                for lane in 0..L {
                    totals[lane] = combine(totals[lane], entry[lane]);
                }
            }
            totals
        },
    )
}

/// `target += factor * source`, with a factor for each lane.
pub fn add_lanes<const L: usize>(target: &mut [[f64; L]], factor: [f64; L], source: &[[f64; L]]) {
    // A loop over entries would be vectorised across them, with gathers; a flat one is not.
    const RUN: usize = 32;
    let factors = [factor; RUN];
    vectorised(
        #[inline(always)]
        || {
            for (target, source) in target.chunks_mut(RUN).zip(source.chunks(RUN)) {
                let terms = source.as_flattened().iter().zip(factors.as_flattened());
                for (target, (source, factor)) in target.as_flattened_mut().iter_mut().zip(terms) {
                    *target += factor * source;
                }
            }
        },
    );
}
