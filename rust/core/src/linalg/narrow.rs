//! One number for each of a few problems whose matrices would outgrow the cache in more lanes.

use std::array::from_fn;
use std::ops::{Add, AddAssign, Div, Index, IndexMut, Mul, Neg, Sub, SubAssign};

/// The problems in a [`Narrow`].
pub const WIDTH: usize = 4;

/// Every operation acts lane by lane, and is one instruction inside [`super::vectorised`].
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[repr(align(32))]
pub struct Narrow(pub [f64; WIDTH]);

impl Narrow {
    pub const ZERO: Self = Self::all(0.0);
    pub const ONE: Self = Self::all(1.0);

    #[inline(always)]
    pub const fn all(value: f64) -> Self {
        Self([value; WIDTH])
    }

    #[inline(always)]
    pub fn of(lane: impl FnMut(usize) -> f64) -> Self {
        Self(from_fn(lane))
    }

    /// `then` where this is above `level`, and `otherwise` elsewhere.
    #[inline(always)]
    pub fn above(self, level: Self, then: Self, otherwise: Self) -> Self {
        let mut chosen = otherwise;
        for lane in 0..WIDTH {
            chosen[lane] = if self[lane] > level[lane] { then[lane] } else { otherwise[lane] };
        }
        chosen
    }

    /// A NaN in `other` is kept.
    #[inline(always)]
    pub fn max(self, other: Self) -> Self {
        self.above(other, self, other)
    }

    /// A NaN in `other` is kept.
    #[inline(always)]
    pub fn min(self, other: Self) -> Self {
        other.above(self, self, other)
    }

    #[inline(always)]
    pub fn abs(mut self) -> Self {
        for lane in 0..WIDTH {
            self[lane] = self[lane].abs();
        }
        self
    }

    #[inline(always)]
    pub fn sqrt(mut self) -> Self {
        for lane in 0..WIDTH {
            self[lane] = self[lane].sqrt();
        }
        self
    }
}

macro_rules! arithmetic {
    ($($name:ident $method:ident $operator:tt),*) => {$(
        impl $name for Narrow {
            type Output = Self;

            #[inline(always)]
            fn $method(self, other: Self) -> Self {
                let ([a, b, c, d], [e, f, g, h]) = (self.0, other.0);
                Self([a $operator e, b $operator f, c $operator g, d $operator h])
            }
        }

        impl $name<f64> for Narrow {
            type Output = Self;

            #[inline(always)]
            fn $method(self, other: f64) -> Self {
                self $operator Self::all(other)
            }
        }
    )*};
}
arithmetic!(Add add +, Sub sub -, Mul mul *, Div div /);

impl Neg for Narrow {
    type Output = Self;

    #[inline(always)]
    fn neg(self) -> Self {
        Self::ZERO - self
    }
}

impl AddAssign for Narrow {
    #[inline(always)]
    fn add_assign(&mut self, other: Self) {
        *self = *self + other;
    }
}

impl SubAssign for Narrow {
    #[inline(always)]
    fn sub_assign(&mut self, other: Self) {
        *self = *self - other;
    }
}

impl Index<usize> for Narrow {
    type Output = f64;

    #[inline(always)]
    fn index(&self, lane: usize) -> &f64 {
        &self.0[lane]
    }
}

impl IndexMut<usize> for Narrow {
    #[inline(always)]
    fn index_mut(&mut self, lane: usize) -> &mut f64 {
        &mut self.0[lane]
    }
}
