//! Equivalent bilateral exchanges: every source supplies every sink of its island in proportion.
//!
//! Source g and sink d use a branch by |H_g - H_d| P_g P_d. With the participants in order of their
//! shift factors H, running sums of P and H P give each one's total without visiting every pair:
//! the sum over d of |H - H_d| P_d is H (2 below(P) - all(P)) - (2 below(H P) - all(H P)).

use pulp::Simd;
use rayon::prelude::*;

use super::IDLE_MW;
use super::charged::{Charged, Costs};
use crate::linalg::packed::{Packed, with_widest};
use crate::network::Network;
use crate::{Progress, Result};

/// Batches of hours that stay in the cache while one branch after another goes through them.
const BATCHES_AT_ONCE: usize = 3;

/// A side of a participant, for one branch.
struct Ranked {
    factor: f64,
    column: u32,
    is_source: bool,
    is_link_end: bool,
    charge: f64,
}

/// `power` is hours by participants, and negative for a sink.
pub fn exchange_charges(
    network: &Network,
    costs: Costs,
    power: &[f64],
    source_share: f64,
    progress: &Progress,
) -> Result<Charged> {
    costs.validate(network.buses(), network.branches().len(), power.len())?;
    with_widest!(charge(network, costs, power, source_share, progress))
}

fn charge<S: Simd>(
    simd: S,
    network: &Network,
    costs: Costs,
    power: &[f64],
    source_share: f64,
    progress: &Progress,
) -> Result<Charged> {
    let (sides, island, count) = (costs.sides(power), network.island(), costs.bus.len().max(1));
    let (zero, lanes) = (Packed::splat(simd, 0.0), Packed::<S>::LANES);
    let batches: Vec<_> = (power.par_chunks(lanes * count).zip(costs.weight.par_chunks(lanes)))
        .map(|(hours, weights)| {
            let (mut batch, mut weight) = (vec![zero; sides.len()], zero);
            weight.lanes_mut()[..weights.len()].copy_from_slice(weights);
            for (lane, hour) in hours.chunks(count).enumerate() {
                for (mw, side) in batch.iter_mut().zip(&sides) {
                    mw.lanes_mut()[lane] = side.mw(hour);
                }
            }
            (batch, weight)
        })
        .collect();
    let (hours, ends) = (costs.weight.len(), costs.ends());
    let first_end = sides.partition_point(|side| side.participant < costs.agents);
    costs.by_shift_factors(network, &[], progress, |task| {
        let rank = |(&branch, factors): (&usize, &[f64])| {
            let home = island[network.branches()[branch].from];
            let mut ranked: Vec<_> = (sides.iter().zip(0..))
                .filter(|(side, _)| island[costs.bus[side.participant]] == home)
                .map(|(side, column)| Ranked {
                    factor: factors[costs.bus[side.participant]],
                    column,
                    is_source: side.sign > 0.0,
                    is_link_end: side.participant >= costs.agents,
                    charge: 0.0,
                })
                .collect();
            ranked.sort_unstable_by(|left, right| left.factor.total_cmp(&right.factor));
            ranked
        };
        let mut rankings: Vec<_> =
            task.branches.iter().zip(task.factors.chunks(network.buses())).map(rank).collect();
        let mut below = vec![zero; sides.len()];
        for first in (0..batches.len()).step_by(BATCHES_AT_ONCE) {
            for (at, ranked) in rankings.iter_mut().enumerate() {
                for (batch, (mw, weight)) in (first..).zip(&batches[first..]).take(BATCHES_AT_ONCE) {
                    let cost = task.cost[at];
                    simd.vectorize(
                        #[inline(always)]
                        || share_out(simd, ranked, mw, *weight * cost, source_share, &mut below),
                    );
                    for (column, side) in sides.iter().enumerate().skip(first_end) {
                        let charges = std::mem::replace(&mut below[column], zero);
                        let end = side.participant - costs.agents;
                        for (hour, charge) in (batch * lanes..hours).zip(charges.lanes()) {
                            task.by_end[(at * hours + hour) * ends + end] += charge;
                        }
                    }
                }
            }
        }
        for (at, ranked) in rankings.iter().enumerate() {
            for own in ranked.iter().filter(|own| !own.is_link_end) {
                task.by_agent[at * costs.agents + sides[own.column as usize].participant] +=
                    own.charge;
            }
        }
    })
}

/// The sums of P and of H P over some of one side.
#[derive(Clone, Copy)]
struct Sums<S: Simd> {
    mw: Packed<S>,
    moment: Packed<S>,
}

impl<S: Simd> Sums<S> {
    #[inline(always)]
    fn add(&mut self, factor: f64, mw: Packed<S>) {
        (self.mw, self.moment) = (self.mw + mw, self.moment.plus(factor, mw));
    }

    /// The sum of (H - `factor`) P.
    #[inline(always)]
    fn excess(&self, factor: f64) -> Packed<S> {
        self.moment.plus(-factor, self.mw)
    }
}

/// Adds to the charges what is `owed` for one branch in a batch of hours. `kept` is room for a
/// number by column, in which the link ends' charges are left.
#[inline(always)]
fn share_out<S: Simd>(
    simd: S,
    ranked: &mut [Ranked],
    mw: &[Packed<S>],
    owed: Packed<S>,
    source_share: f64,
    kept: &mut [Packed<S>],
) {
    let zero = Packed::splat(simd, 0.0);
    let ([mut sinks, mut sources], mut below) = ([Sums { mw: zero, moment: zero }; 2], zero);
    for own in ranked.iter() {
        let (column, factor) = (own.column as usize, own.factor);
        if own.is_source {
            kept[column] = sinks.excess(factor);
            below = below.plus_product(kept[column], mw[column]);
            sources.add(factor, mw[column]);
        } else {
            sinks.add(factor, mw[column]);
        }
    }
    let total = (sources.mw * sinks.moment - sources.moment * sinks.mw).plus(-2.0, below);
    let (mut rate, least) = (owed, sinks.mw * IDLE_MW);
    for (lane, rate) in rate.lanes_mut().iter_mut().enumerate() {
        let total = total.lanes()[lane];
        *rate = if total > least.lanes()[lane] { *rate / total } else { 0.0 };
    }
    let (of_sources, of_sinks) = (rate * source_share, rate * (1.0 - source_share));
    // The sources above less those below, at the sinks' rate.
    let mut priced = Sums { mw: sources.mw * of_sinks, moment: sources.moment * of_sinks };
    let passed = of_sinks * -2.0;
    for own in ranked {
        let (column, factor) = (own.column as usize, own.factor);
        let per_mw = if own.is_source {
            priced.add(factor, passed * mw[column]);
            of_sources * sinks.excess(factor).plus(-2.0, kept[column])
        } else {
            priced.excess(factor)
        };
        let charges = per_mw * mw[column];
        if own.is_link_end {
            kept[column] = charges;
        }
        own.charge += charges.sum();
    }
}
