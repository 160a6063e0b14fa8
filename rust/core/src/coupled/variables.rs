//! The boxed variables of one period, and what an interior-point step does to each.
//!
//! With `p = x - lower`, `q = upper - x` and the duals `z` and `w` of those bounds, a step that
//! aims at the products `p z = t` and `q w = u` is
//!
//! ```text
//! D  = 1 / (slope + z / p + w / q)
//! dx = D (A'y - cost - slope x + t / p - u / q) + D A'dy
//! dz = (t - z dx) / p - z,    dw = (u + w dx) / q - w
//! ```

use crate::linalg::{LANES, add_scaled, dot, vectorised};

/// A step, with the products that it aims at.
#[derive(Clone, Debug, Default)]
pub(super) struct Step {
    pub value: Vec<f64>,
    pub earned: Vec<f64>,
    /// At the lower bound, and at the upper.
    duals: [Vec<f64>; 2],
    aims: [Vec<f64>; 2],
    /// The change of the period's row duals, by slot.
    pub by_slot: Vec<f64>,
}

#[derive(Clone, Debug, Default)]
pub(super) struct Variables {
    pub value: Vec<f64>,
    cost: Vec<f64>,
    slope: Vec<f64>,
    /// `A'y`.
    pub earned: Vec<f64>,
    /// `p` and `q`, kept apart from the value so that they lose no digits.
    pub room: [Vec<f64>; 2],
    duals: [Vec<f64>; 2],
    /// `D`.
    pub freedom: Vec<f64>,
    pub work: Vec<f64>,
    /// The best step so far, and the one being tried.
    pub step: Step,
    pub trial: Step,
}

/// A new variable.
#[derive(Clone, Copy)]
pub(super) struct Start {
    pub value: f64,
    pub bounds: [f64; 2],
    pub cost: f64,
    pub slope: f64,
}

/// What a trial aims at.
#[derive(Clone, Copy)]
pub(super) enum Aim {
    /// Zero: Mehrotra's predictor.
    Optimum,
    /// This product, less the second-order term of the step so far, times the second number.
    Centre(f64, f64),
    /// Gondzio's corrector: the products after these lengths of the step so far are brought near
    /// the first number.
    Outliers(f64, [f64; 2]),
}

/// What a trial would do, added up over variables.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Effect {
    /// One over the primal and the dual length at which a bound is met.
    pub blocking: [f64; 2],
    /// The sums of `dx z`, `p dz` and `dx dz`.
    pub products: [f64; 3],
}

impl Effect {
    /// The lengths that go this `share` of the way to the nearest bounds, or else 1.
    pub fn lengths(&self, share: f64) -> [f64; 2] {
        self.blocking.map(|blocking| (share / blocking).min(1.0))
    }
}

#[inline(always)]
fn larger(left: f64, right: f64) -> f64 {
    if left > right { left } else { right }
}

#[inline(always)]
fn largest(values: &[f64]) -> f64 {
    let (chunks, rest) = values.as_chunks::<LANES>();
    let mut peaks = [0.0; LANES];
    for chunk in chunks {
        peaks = std::array::from_fn(|lane| larger(chunk[lane], peaks[lane]));
    }
    peaks.iter().chain(rest).fold(0.0, |peak, &value| larger(value, peak))
}

impl Variables {
    pub fn len(&self) -> usize {
        self.value.len()
    }

    /// Adds one whose products are both `product`.
    pub fn push(&mut self, Start { value, bounds, cost, slope }: Start, product: f64) {
        for (side, room) in [value - bounds[0], bounds[1] - value].into_iter().enumerate() {
            self.room[side].push(room);
            self.duals[side].push(product / room);
        }
        self.value.push(value);
        self.cost.push(cost);
        self.slope.push(slope);
        self.earned.push(0.0);
    }

    /// Makes room for this many more, and no more than that.
    pub fn reserve(&mut self, more: usize) {
        let Self { value, cost, slope, earned, room: [p, q], duals: [z, w], .. } = self;
        [value, cost, slope, earned, p, q, z, w]
            .into_iter()
            .for_each(|own| own.reserve_exact(more));
    }

    /// Raises the duals of the bounds to take up the margins.
    pub fn absorb_margins(&mut self) {
        for at in 0..self.len() {
            let margin = self.cost[at] + self.slope[at] * self.value[at] - self.earned[at];
            let side = usize::from(margin < 0.0);
            if self.room[side][at] <= 4.0 * self.room[1 - side][at] {
                self.duals[side][at] += margin.abs();
            }
        }
    }

    /// Backs away from the bounds until no product is below `product`. `ratio` is a typical value
    /// over a typical price.
    pub fn inflate(&mut self, product: f64, ratio: f64) {
        let least_dual = (product / ratio).sqrt();
        for at in 0..self.len() {
            let range = self.room[0][at] + self.room[1][at];
            for (side, sign) in [(0, 1.0), (1, -1.0)] {
                let wanted = (product / self.duals[side][at].max(least_dual)).min(range / 3.0);
                let shift = (wanted - self.room[side][at]).max(0.0);
                self.room[side][at] += shift;
                self.room[1 - side][at] -= shift;
                self.value[at] += sign * shift;
            }
            for side in 0..2 {
                self.duals[side][at] = self.duals[side][at].max(product / self.room[side][at]);
            }
        }
    }

    /// The sum of the products.
    pub fn complementarity(&self) -> f64 {
        vectorised(
            #[inline(always)]
            || dot(&self.room[0], &self.duals[0]) + dot(&self.room[1], &self.duals[1]),
        )
    }

    /// The most that `earned . x` can be within the bounds, with the size of its terms.
    pub fn most_earned(&self) -> [f64; 2] {
        (0..self.len()).fold([0.0; 2], |[sum, size], at| {
            let (earned, value) = (self.earned[at], self.value[at]);
            let end =
                if earned > 0.0 { value + self.room[1][at] } else { value - self.room[0][at] };
            [sum + earned * end, size + (earned * end).abs()]
        })
    }

    /// Works out `D`, which `stiffness` keeps finite.
    pub fn linearise(&mut self, stiffness: f64) {
        let count = self.len();
        if self.freedom.len() != count {
            let steps = [&mut self.step, &mut self.trial].into_iter().flat_map(|step| {
                let Step { value, earned, duals: [z, w], aims: [t, u], .. } = step;
                [value, earned, z, w, t, u]
            });
            for own in steps.chain([&mut self.freedom, &mut self.work]) {
                own.reserve_exact(count.saturating_sub(own.len()));
                own.resize(count, 0.0);
            }
        }
        let [p, q] = [&self.room[0][..count], &self.room[1][..count]];
        let [z, w] = [&self.duals[0][..count], &self.duals[1][..count]];
        let (slope, freedom) = (&self.slope[..count], &mut self.freedom[..count]);
        vectorised(
            #[inline(always)]
            move || {
                for at in 0..count {
                    let both = p[at] * q[at];
                    freedom[at] =
                        both / ((slope[at] + stiffness) * both + z[at] * q[at] + w[at] * p[at]);
                }
            },
        );
    }

    /// Starts a trial: its `value` is the step if no dual changes, and `work` where that leads.
    pub fn propose(&mut self, aim: Aim) {
        let count = self.len();
        vectorised(
            #[inline(always)]
            || {
                for (side, sign) in [(0, 1.0), (1, -1.0)] {
                    let (room, dual) = (&self.room[side][..count], &self.duals[side][..count]);
                    let (dx, dz) = (&self.step.value[..count], &self.step.duals[side][..count]);
                    let (old, new) =
                        (&self.step.aims[side][..count], &mut self.trial.aims[side][..count]);
                    match aim {
                        Aim::Optimum => new.fill(0.0),
                        Aim::Centre(product, weight) => {
                            (0..count)
                                .for_each(|at| new[at] = product - sign * weight * dx[at] * dz[at]);
                        }
                        Aim::Outliers(product, [primal, dual_length]) => {
                            let (least, most) = (0.1 * product, 10.0 * product);
                            for at in 0..count {
                                let reached = (room[at] + sign * primal * dx[at])
                                    * (dual[at] + dual_length * dz[at]);
                                let raise = larger(least - reached, 0.0);
                                new[at] =
                                    old[at] + raise + larger(-larger(reached - most, 0.0), -most);
                            }
                        }
                    }
                }
                let [p, q] = [&self.room[0][..count], &self.room[1][..count]];
                let [t, u] = [&self.trial.aims[0][..count], &self.trial.aims[1][..count]];
                let (x, cost, slope) =
                    (&self.value[..count], &self.cost[..count], &self.slope[..count]);
                let (earned, freedom) = (&self.earned[..count], &self.freedom[..count]);
                let (dx, work) = (&mut self.trial.value[..count], &mut self.work[..count]);
                for at in 0..count {
                    let pull = (t[at] * q[at] - u[at] * p[at]) / (p[at] * q[at]);
                    dx[at] = freedom[at] * (earned[at] - cost[at] - slope[at] * x[at] + pull);
                }
                (0..count).for_each(|at| work[at] = x[at] + dx[at]);
            },
        );
    }

    /// Completes the trial, once it has the change of what each variable earns.
    pub fn respond(&mut self) -> Effect {
        let (count, mut effect) = (self.len(), Effect::default());
        let Step { value: dx, earned, duals, aims, .. } = &mut self.trial;
        let (dx, work) = (&mut dx[..count], &mut self.work[..count]);
        vectorised(
            #[inline(always)]
            || {
                for ((dx, freedom), earned) in dx.iter_mut().zip(&self.freedom).zip(&*earned) {
                    *dx += freedom * earned;
                }
                for (side, sign) in [(0, 1.0), (1, -1.0)] {
                    let (room, dual) = (&self.room[side][..count], &self.duals[side][..count]);
                    let (aim, dz) = (&aims[side][..count], &mut duals[side][..count]);
                    for at in 0..count {
                        let inverse = 1.0 / room[at];
                        work[at] = -sign * dx[at] * inverse;
                        dz[at] = aim[at] * inverse + dual[at] * (work[at] - 1.0);
                    }
                    effect.blocking[0] = larger(largest(work), effect.blocking[0]);
                    (0..count).for_each(|at| work[at] = -dz[at] / dual[at]);
                    effect.blocking[1] = larger(largest(work), effect.blocking[1]);
                    effect.products[0] += sign * dot(dx, dual);
                    effect.products[1] += dot(room, dz);
                    effect.products[2] += sign * dot(dx, dz);
                }
            },
        );
        effect
    }

    /// Takes these lengths of the best step.
    pub fn advance(&mut self, [primal, dual]: [f64; 2]) {
        let Self { value, earned, room: [p, q], duals: [z, w], step, .. } = self;
        let moves = [
            (value, primal, &step.value),
            (p, primal, &step.value),
            (q, -primal, &step.value),
            (earned, dual, &step.earned),
            (z, dual, &step.duals[0]),
            (w, dual, &step.duals[1]),
        ];
        vectorised(
            #[inline(always)]
            || {
                for (own, length, change) in moves {
                    add_scaled(own, length, change);
                }
            },
        );
    }
}
