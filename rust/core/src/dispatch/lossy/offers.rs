//! The offers of some hours as variables, and the point that they start from.

use super::grid::Grid;
use super::rows::Gap;
use super::tolerances::CONVERGED_MW;
use crate::dispatch::{Hour, Source};
use crate::linalg::{Narrow, WIDTH};

/// A range narrower than this is a point.
const FIXED_MW: f64 = 1e-9;
const BISECTIONS: usize = 14;

/// An offer, at a marginal cost of `price + slope (output - rest)`.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Variable {
    pub lower: Narrow,
    pub upper: Narrow,
    pub price: Narrow,
    pub rest: Narrow,
    /// Below `rest`, and above it.
    pub slope: [Narrow; 2],
    pub output: Narrow,
    /// 1, or 0 where it has no range.
    pub is_free: Narrow,
    /// From the lower bound, and from the upper.
    pub gaps: [Gap; 2],
    /// The marginal cost less what it earns and what its bounds explain.
    pub residual: Narrow,
    /// MW per unit of price.
    pub response: Narrow,
}

/// The variables of some hours. Where only the difference of a link's two ways counts, the first is
/// both: an interior point would otherwise send all that it could each way.
pub(super) fn read(grid: &Grid, hours: &[Hour; WIDTH], variables: &mut Vec<Variable>) {
    variables.clear();
    variables.extend(grid.problem.offers.iter().enumerate().map(|(at, offer)| Variable {
        lower: Narrow::of(|lane| hours[lane].lower[at]),
        upper: Narrow::of(|lane| hours[lane].upper[at]),
        price: Narrow::of(|lane| hours[lane].price[at]),
        slope: [Narrow::all(offer.slope); 2],
        ..Variable::default()
    }));
    for (lane, hour) in hours.iter().enumerate() {
        for [ahead, back] in netted(grid, hour) {
            variables[ahead].lower[lane] -= hour.upper[back];
            variables[ahead].upper[lane] -= hour.lower[back];
            (variables[back].lower[lane], variables[back].upper[lane]) = (0.0, 0.0);
        }
    }
}

/// MW by offer in one lane.
pub(super) fn outputs(grid: &Grid, hour: &Hour, variables: &[Variable], lane: usize) -> Vec<f64> {
    let mut output: Vec<f64> = variables.iter().map(|variable| variable.settled(lane)).collect();
    for [ahead, back] in netted(grid, hour) {
        (output[ahead], output[back]) = (output[ahead].max(0.0), (-output[ahead]).max(0.0));
    }
    output
}

fn netted(grid: &Grid, hour: &Hour) -> impl Iterator<Item = [usize; 2]> {
    let links = grid.lossless_links.iter().copied();
    links.filter(|&[ahead, back]| hour.price[ahead] + hour.price[back] == 0.0)
}

/// The sizes that an hour's numbers have.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Scales {
    /// The price at the start.
    pub price: Narrow,
    /// A typical price, which is never near zero.
    pub level: Narrow,
    /// The largest marginal cost in reach.
    pub dearest: Narrow,
    /// Each slack times its multiplier at the start.
    pub product: Narrow,
}

/// Puts the variables on the central path of a single node that serves the `demand`.
#[inline(always)]
pub(super) fn start(
    grid: &Grid,
    variables: &mut [Variable],
    demand: Narrow,
    size: Narrow,
) -> Scales {
    let offers = || grid.problem.offers.iter().map(|offer| offer.source);
    let (mut level, mut count, mut dearest) = (Narrow::ZERO, Narrow::all(1e-9), Narrow::all(1e-9));
    for (variable, source) in variables.iter_mut().zip(offers()) {
        variable.is_free = (variable.upper - variable.lower).above(
            Narrow::all(FIXED_MW),
            Narrow::ONE,
            Narrow::ZERO,
        );
        let (_, price, _) = variable.middle(size);
        dearest = dearest.max(price.abs() * variable.is_free);
        if let Source::Generator { .. } = source {
            level += price.abs() * variable.is_free;
            count += variable.is_free;
        }
    }
    let level = (level / count).max(dearest * 1e-4);
    let level = dearest.above(Narrow::all(1e-9), level, Narrow::ONE);
    let product = level * size / (count + 1.0) * 2.0;

    // The price is sought as `level t / (1 - |t|)`, which spans any rationing cost.
    let price_at = |t: Narrow| {
        (level * t / (Narrow::ONE - t.abs())).max(-dearest - level).min(dearest + level)
    };
    let (mut t, mut stride) = (Narrow::ZERO, 0.5);
    for _ in 0..BISECTIONS {
        let (mut supply, price) = (Narrow::ZERO, price_at(t));
        for (variable, source) in variables.iter().zip(offers()) {
            if !matches!(source, Source::Link { .. }) {
                supply += variable.centred(price, product, size);
            }
        }
        t += supply.above(demand, Narrow::all(-stride), Narrow::all(stride));
        stride *= 0.5;
    }
    let price = price_at(t);
    for (variable, source) in variables.iter_mut().zip(offers()) {
        let earned = if matches!(source, Source::Link { .. }) { Narrow::ZERO } else { price };
        variable.output = variable.centred(earned, product, size);
        for (gap, slack) in (variable.gaps.iter_mut())
            .zip([variable.output - variable.lower, variable.upper - variable.output])
        {
            let slack =
                variable.is_free.above(Narrow::ZERO, slack.max(Narrow::all(1e-12)), Narrow::ONE);
            *gap = Gap::new(slack, product / slack * variable.is_free);
        }
    }
    Scales { price, level, dearest: dearest.max(level), product }
}

impl Variable {
    /// A lane's output, at its bound if an interior point only keeps it from there.
    pub fn settled(&self, lane: usize) -> f64 {
        let (lower, upper) = (self.lower[lane], self.upper[lane]);
        match self.gaps.each_ref().map(|gap| gap.slack[lane] <= CONVERGED_MW) {
            [true, _] => lower,
            [_, true] => upper,
            _ => self.output[lane].max(lower).min(upper),
        }
    }

    #[inline(always)]
    pub fn slope_at(&self, output: Narrow) -> Narrow {
        output.above(self.rest, self.slope[1], self.slope[0])
    }

    /// The middle of the part of its range that is within `size` of zero, the marginal cost there,
    /// and half of that part.
    #[inline(always)]
    fn middle(&self, size: Narrow) -> (Narrow, Narrow, Narrow) {
        let nearest = self.lower.max(Narrow::ZERO).min(self.upper);
        let (lower, upper) = (self.lower.max(nearest - size), self.upper.min(nearest + size));
        let middle = (lower + upper) * 0.5;
        (middle, self.price + self.slope_at(middle) * (middle - self.rest), (upper - lower) * 0.5)
    }

    /// The output at which the barrier of weight `product` balances its margin.
    #[inline(always)]
    fn centred(&self, earned: Narrow, product: Narrow, size: Narrow) -> Narrow {
        let (middle, price, half) = self.middle(size);
        let gain = (earned - price) * half;
        middle + half * gain / (product + (product * product + gain * gain).sqrt())
    }
}
