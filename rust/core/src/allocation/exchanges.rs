//! Equivalent bilateral exchanges: every source supplies every sink of its island in proportion.

use pulp::Simd;
use rayon::prelude::*;

use super::charged::{Charged, Costs};
use super::profiles::profiles;
use super::ranking::{Ranking, Roles};
use crate::linalg::packed::{Packed, with_widest, within};
use crate::network::Network;
use crate::{Progress, Result};

/// Batches of hours that stay in the cache while one branch after another goes through them.
const BATCHES_AT_ONCE: usize = 3;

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
    let rows: Vec<&[f64]> = power.chunks(costs.bus.len().max(1)).collect();
    let (sides, island, hours, ends) =
        (costs.sides(power), network.island(), rows.len(), costs.ends());
    let (zero, lanes) = (Packed::splat(simd, 0.0), Packed::<S>::LANES);
    let batches: Vec<_> = (rows.par_chunks(lanes).zip(costs.weight.par_chunks(lanes)))
        .map(|(rows, weights)| {
            let (mut batch, mut weight) = (vec![zero; sides.len()], zero);
            weight.lanes_mut()[..weights.len()].copy_from_slice(weights);
            for (lane, hour) in rows.iter().enumerate() {
                for (mw, side) in batch.iter_mut().zip(&sides) {
                    mw.lanes_mut()[lane] = side.mw(hour);
                }
            }
            (batch, weight)
        })
        .collect();
    let first_end = sides.partition_point(|side| side.participant < costs.agents);
    let (sources, mut sinks): (Vec<_>, Vec<_>) =
        (0..sides.len()).partition(|&column| sides[column].sign > 0.0);
    // A profile takes as long as one sink for every few sources.
    let loads = sinks.iter().copied().filter(|&column| column < first_end);
    let profiles = profiles(&sides, loads, &rows, sources.len() / 3);
    let mut follows = vec![false; sides.len()];
    profiles.iter().flatten().for_each(|member| follows[member.0] = true);
    sinks.retain(|&column| !follows[column]);
    let roles = Roles { sources, sinks, profiles, first_end, source_share };
    costs.by_shift_factors(network, &[], progress, |task| {
        let rank = |(&branch, factors): (&usize, &[f64])| {
            let home = island[network.branches()[branch].from];
            Ranking::new(simd, &roles, |column| {
                let bus = costs.bus[sides[column].participant];
                (island[bus] == home).then_some(factors[bus])
            })
        };
        let mut rankings: Vec<_> =
            task.branches.iter().zip(task.factors.chunks(network.buses())).map(rank).collect();
        let [mut uses, mut kept] = [roles.sources.len(), sides.len()].map(|size| vec![zero; size]);
        for first in (0..batches.len()).step_by(BATCHES_AT_ONCE) {
            for (at, ranking) in rankings.iter_mut().enumerate() {
                for (batch, (mw, weight)) in (first..).zip(&batches[first..]).take(BATCHES_AT_ONCE)
                {
                    within(
                        simd,
                        #[inline(always)]
                        || ranking.share_out(mw, *weight * task.cost[at], &mut uses, &mut kept),
                    );
                    for (charges, side) in kept.iter_mut().zip(&sides).skip(first_end) {
                        let end = side.participant - costs.agents;
                        for (hour, charge) in (batch * lanes..hours).zip(charges.lanes()) {
                            task.by_end[(at * hours + hour) * ends + end] += charge;
                        }
                        *charges = zero;
                    }
                }
            }
        }
        for (at, ranking) in rankings.iter().enumerate() {
            ranking.for_each_agent(|column, charge| {
                task.by_agent[at * costs.agents + sides[column].participant] += charge;
            });
        }
    })
}
