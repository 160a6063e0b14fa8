//! N-1 screening: the limits that some flows would break after the outage of one branch.
//!
//! With branch `k` out, a limit's flow is its own plus its outage factor times the flow of `k`.

use rayon::prelude::*;

use super::{Bounds, Network};
use crate::error::require;
use crate::linalg::LANES;
use crate::{Progress, Result};

/// MW by which a limit may be passed.
pub(super) const TOLERANCE_MW: f64 = 1e-6;

/// A limit that is broken while a branch is out.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Overload {
    /// The limit.
    pub limit: usize,
    /// The branch that is out.
    pub outage: usize,
    /// The outage factor.
    pub factor: f64,
    /// MW above the upper bound, or minus the MW below the lower one.
    pub excess: f64,
}

/// What is to be screened.
#[derive(Clone, Copy, Debug)]
pub struct Loading<'a> {
    /// Limits by hours. NaN is no overload.
    pub flows: &'a [f64],
    /// Limits by options: flows that count only in the direction in which they add.
    pub optional: &'a [f64],
    /// By option, 1 if it is held and -1 if it is given back.
    pub signs: &'a [f64],
    /// The bounds after an outage, in the same hours.
    pub bounds: Bounds<'a>,
}

/// By limit, the extremes of its flow over the hours, and its tightest bounds.
struct Envelope {
    flow: [f64; 2],
    bounds: [f64; 2],
}

impl Network {
    /// For each limit and direction, the `most` outages that overload it worst. Outages without
    /// factors are passed over.
    pub fn screen(
        &self,
        loading: Loading,
        outages: &[usize],
        most: usize,
        progress: &Progress,
    ) -> Result<Vec<Overload>> {
        let count = self.limits();
        require(
            count > 0 && outages.iter().all(|&outage| outage < self.branches.len()),
            "an unknown outage",
        )?;
        require(
            loading.flows.len().is_multiple_of(count)
                && loading.optional.len() == count * loading.signs.len(),
            "the shape of the flows",
        )?;
        let hours = loading.flows.len() / count;
        loading.bounds.validate(count, hours)?;
        let envelopes: Vec<Envelope> = (0..count)
            .map(|limit| Envelope {
                flow: loading.beyond(limit, limit, 0.0, f64::abs, |_| [0.0; 2]),
                bounds: loading.bounds.tightest(limit, 0..hours),
            })
            .collect();
        let (bridge, mut found) = (self.bridges(), Vec::new());
        for outages in outages.chunks(32 * LANES) {
            progress.proceed()?;
            let batches: Result<Vec<_>> = (outages.par_chunks(LANES))
                .map(|outages| {
                    Ok(loading.overloads(&envelopes, outages, &self.factors_for(outages, &bridge)?))
                })
                .collect();
            found.extend(batches?.into_iter().flatten());
            let key = |entry: &Overload| (entry.limit, entry.excess > 0.0);
            found.sort_by(|left, right| {
                key(left).cmp(&key(right)).then(right.excess.abs().total_cmp(&left.excess.abs()))
            });
            found = found
                .chunk_by(|left, right| key(left) == key(right))
                .flat_map(|same| same.iter().take(most).copied())
                .collect();
        }
        Ok(found)
    }
}

impl Loading<'_> {
    fn overloads(
        &self,
        envelopes: &[Envelope],
        outages: &[usize],
        factors: &[[f64; LANES]],
    ) -> Vec<Overload> {
        let mut found = Vec::new();
        for (lane, &outage) in outages.iter().enumerate() {
            if factors[outage][lane].is_nan() {
                continue;
            }
            for (limit, Envelope { flow, bounds }) in envelopes.iter().enumerate() {
                let factor = factors[limit][lane];
                // The extremes of the two flows, even if they came together, mostly fit.
                let moved = envelopes[outage].flow.map(|flow| factor * flow);
                let fits = flow[0] + moved[0].min(moved[1]) >= bounds[0]
                    && flow[1] + moved[0].max(moved[1]) <= bounds[1];
                if fits || limit == outage {
                    continue;
                }
                let [low, high] = if self.bounds.is_hourly(limit) {
                    self.beyond(limit, outage, factor, |sign| sign, |at| self.bounds.at(limit, at))
                } else {
                    self.beyond(limit, outage, factor, |sign| sign, |_| *bounds)
                };
                let excesses = [low.min(0.0), high.max(0.0)].into_iter();
                found.extend(
                    (excesses.filter(|excess| excess.abs() > TOLERANCE_MW))
                        .map(|excess| Overload { limit, outage, factor, excess }),
                );
            }
        }
        found
    }

    /// The least of a flow after an outage less its lower `bounds`, and the most of it less its
    /// upper ones, over the hours. Each option counts by `weight`.
    fn beyond(
        &self,
        limit: usize,
        outage: usize,
        factor: f64,
        weight: impl Fn(f64) -> f64,
        bounds: impl Fn(usize) -> [f64; 2],
    ) -> [f64; 2] {
        fn row(matrix: &[f64], rows: usize, index: usize) -> &[f64] {
            &matrix[index * (matrix.len() / rows)..][..matrix.len() / rows]
        }
        let combined = |matrix| {
            let [own, other] = [limit, outage].map(|at| row(matrix, self.bounds.fixed.len(), at));
            own.iter().zip(other).map(move |(own, other)| own + factor * other)
        };
        let firm = combined(self.flows).enumerate().fold(
            [f64::INFINITY, f64::NEG_INFINITY],
            |[low, high], (hour, flow)| {
                let [lower, upper] = bounds(hour);
                [(flow - lower).min(low), (flow - upper).max(high)]
            },
        );
        (combined(self.optional).zip(self.signs)).fold(firm, |[low, high], (flow, &sign)| {
            [low + weight(sign) * flow.min(0.0), high + weight(sign) * flow.max(0.0)]
        })
    }
}
