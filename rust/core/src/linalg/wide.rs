//! One number for each of [`LANES`] problems, with arithmetic lane by lane.

use std::ops::{Add, AddAssign, Mul, Range, Sub, SubAssign};

use super::LANES;

/// A bit for each lane.
pub type Mask = u8;

/// Aligned, so that it fills one cache line.
#[derive(Clone, Copy, Debug)]
#[repr(align(64))]
pub struct Wide(pub [f64; LANES]);

static INDICATORS: [Wide; 1 << LANES] = {
    let mut table = [Wide::ZERO; 1 << LANES];
    let mut at = 0;
    while at < LANES << LANES {
        table[at / LANES].0[at % LANES] = ((at / LANES) >> (at % LANES) & 1) as f64;
        at += 1;
    }
    table
};

impl Wide {
    pub const ZERO: Self = Self([0.0; LANES]);

    /// 1 in the lanes of a mask, and 0 in the others.
    #[inline(always)]
    pub fn ones(mask: Mask) -> Self {
        INDICATORS[usize::from(mask)]
    }

    /// Some rows of a matrix, one for each lane. The last also fills the lanes that are left.
    #[inline(always)]
    pub fn rows(matrix: &[f64], width: usize, rows: Range<usize>) -> [&[f64]; LANES] {
        std::array::from_fn(|lane| {
            &matrix[(rows.start + lane).min(rows.end - 1) * width..][..width]
        })
    }

    #[inline(always)]
    pub fn column(rows: &[&[f64]; LANES], column: usize) -> Self {
        let mut values = Self::ZERO;
        for (value, row) in values.0.iter_mut().zip(rows) {
            *value = row[column];
        }
        values
    }

    #[inline(always)]
    pub fn zip(mut self, other: Self, combine: impl Fn(f64, f64) -> f64) -> Self {
        for lane in 0..LANES {
            self.0[lane] = combine(self.0[lane], other.0[lane]);
        }
        self
    }

    #[inline(always)]
    pub fn map(self, change: impl Fn(f64) -> f64) -> Self {
        self.zip(self, |value, _| change(value))
    }

    /// Added as a tree, since each addition in a chain waits for the one before.
    #[inline(always)]
    pub fn sum(self) -> f64 {
        let [a, b, c, d, e, f, g, h] = self.0;
        ((a + e) + (c + g)) + ((b + f) + (d + h))
    }

    /// The lanes in which two values pass a test.
    #[inline(always)]
    pub fn lanes_where(self, other: Self, test: impl Fn(f64, f64) -> bool) -> Mask {
        let mut mask = 0;
        for lane in 0..LANES {
            mask |= u64::from(test(self.0[lane], other.0[lane])) << lane;
        }
        mask as Mask
    }

    /// Zero in the lanes in which `test` is not positive.
    #[inline(always)]
    pub fn where_positive(self, test: Self) -> Self {
        self.zip(test, |value, test| if test > 0.0 { value } else { 0.0 })
    }

    #[inline(always)]
    pub fn positive_lanes(self) -> Mask {
        self.lanes_where(self, |value, _| value > 0.0)
    }

    #[inline(always)]
    pub fn finite_lanes(self) -> Mask {
        self.lanes_where(self, |value, _| value.abs() < f64::INFINITY)
    }
}

macro_rules! lane_by_lane {
    ($name:ident, $method:ident $(, $assign:ident, $assign_method:ident)?) => {
        impl $name for Wide {
            type Output = Self;

            #[inline(always)]
            fn $method(self, other: Self) -> Self {
                self.zip(other, f64::$method)
            }
        }

        $(impl $assign for Wide {
            #[inline(always)]
            fn $assign_method(&mut self, other: Self) {
                *self = self.$method(other);
            }
        })?
    };
}

lane_by_lane!(Add, add, AddAssign, add_assign);
lane_by_lane!(Sub, sub, SubAssign, sub_assign);
lane_by_lane!(Mul, mul);

impl Mul<f64> for Wide {
    type Output = Self;

    #[inline(always)]
    fn mul(self, factor: f64) -> Self {
        self * Self([factor; LANES])
    }
}
