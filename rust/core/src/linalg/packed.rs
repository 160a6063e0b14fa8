//! Four of the processor's vector registers as one number, for loops that the compiler would not
//! keep in registers by itself. Rounding depends on the instruction set, and on nothing else.

use std::ops::{Add, Mul, Sub};

use pulp::Simd;
use pulp::bytemuck::{cast_slice, cast_slice_mut};

const PARTS: usize = 4;

/// [`Packed::LANES`] numbers, with arithmetic lane by lane.
#[derive(Clone, Copy, Debug)]
#[repr(align(64))]
pub struct Packed<S: Simd> {
    simd: S,
    parts: [S::f64s; PARTS],
}

/// Spelled out, since a closure that is not inlined loses the instruction set.
macro_rules! by_part {
    ($method:ident, $first:ident $(, $other:ident)*) => {{
        let simd = $first.simd;
        let parts = [
            simd.$method($first.parts[0] $(, $other.parts[0])*),
            simd.$method($first.parts[1] $(, $other.parts[1])*),
            simd.$method($first.parts[2] $(, $other.parts[2])*),
            simd.$method($first.parts[3] $(, $other.parts[3])*),
        ];
        Packed { simd, parts }
    }};
}

impl<S: Simd> Packed<S> {
    pub const LANES: usize = PARTS * S::F64_LANES;

    #[inline(always)]
    pub fn splat(simd: S, value: f64) -> Self {
        Self { simd, parts: [simd.splat_f64s(value); PARTS] }
    }

    #[inline(always)]
    pub fn lanes(&self) -> &[f64] {
        cast_slice(&self.parts)
    }

    #[inline(always)]
    pub fn lanes_mut(&mut self) -> &mut [f64] {
        cast_slice_mut(&mut self.parts)
    }

    /// `self + left * right`.
    #[inline(always)]
    pub fn plus_product(self, left: Self, right: Self) -> Self {
        by_part!(mul_add_e_f64s, left, right, self)
    }

    /// `self + factor * values`.
    #[inline(always)]
    pub fn plus(self, factor: f64, values: Self) -> Self {
        self.plus_product(Self::splat(self.simd, factor), values)
    }

    #[inline(always)]
    pub fn abs(self) -> Self {
        by_part!(abs_f64s, self)
    }

    /// Adds the lanes' products to the few of one register, so that no shuffle is needed.
    #[inline(always)]
    pub fn add_dot(self, other: Self, sums: &mut S::f64s) {
        for part in 0..PARTS {
            *sums = self.simd.mul_add_e_f64s(self.parts[part], other.parts[part], *sums);
        }
    }

    #[inline(always)]
    pub fn sum(self) -> f64 {
        let Self { simd, parts: [a, b, c, d] } = self;
        simd.reduce_sum_f64s(simd.add_f64s(simd.add_f64s(a, b), simd.add_f64s(c, d)))
    }
}

macro_rules! operator {
    ($name:ident, $method:ident, $of_parts:ident) => {
        impl<S: Simd> $name for Packed<S> {
            type Output = Self;

            #[inline(always)]
            fn $method(self, other: Self) -> Self {
                by_part!($of_parts, self, other)
            }
        }
    };
}

operator!(Add, add, add_f64s);
operator!(Sub, sub, sub_f64s);
operator!(Mul, mul, mul_f64s);

impl<S: Simd> Mul<f64> for Packed<S> {
    type Output = Self;

    #[inline(always)]
    fn mul(self, factor: f64) -> Self {
        self * Self::splat(self.simd, factor)
    }
}

/// Runs `body` with these instructions. Only what is inlined into it gains from them, and a closure
/// is only inlined for certain if it is made as an `FnOnce`.
#[inline(always)]
pub fn within<S: Simd, R>(simd: S, body: impl FnOnce() -> R) -> R {
    simd.vectorize(body)
}

/// Calls a function that is generic over the instruction set with the widest one there is.
macro_rules! with_widest {
    ($function:ident($($argument:expr),*)) => {
        match pulp::Arch::new() {
            #[cfg(target_arch = "x86_64")]
            pulp::Arch::V4(simd) => $function(simd, $($argument),*),
            #[cfg(target_arch = "x86_64")]
            pulp::Arch::V3(simd) => $function(simd, $($argument),*),
            #[cfg(target_arch = "aarch64")]
            pulp::Arch::Neon(simd) => $function(simd, $($argument),*),
            _ => $function(pulp::Scalar::new(), $($argument),*),
        }
    };
}
pub(crate) use with_widest;
