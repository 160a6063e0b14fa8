//! Equivalent bilateral exchanges: every source supplies every sink in proportion.
//!
//! An exchange uses a branch by the difference of two shift factors. With the agents in order of
//! their factors, running sums give each one's total without visiting every pair.

use std::array::from_fn;

use rayon::prelude::*;

use super::IDLE_MW;
use crate::error::require;
use crate::linalg::{LANES, Vectors, add_scaled, interleave, vectorised};
use crate::{Progress, Result};

type Lanes = [f64; LANES];

/// Replaces `factors`, branches by agents of one island, with each agent's share of the branch,
/// added up over the hours by `weight`. `power` is hours by agents, and negative for a sink.
pub fn exchange_shares(
    factors: &mut [f64],
    power: &[f64],
    weight: &[f64],
    source_share: f64,
    progress: &Progress,
) -> Result<()> {
    let agents = power.len() / weight.len().max(1);
    require(
        agents > 0 && power.len() == agents * weight.len() && factors.len().is_multiple_of(agents),
        "the shape of the exchanges",
    )?;
    let batches: Vec<Vectors<LANES>> = (power.chunks(LANES * agents))
        .map(|rows| {
            let mut batch = Vectors::zeros(agents);
            interleave(rows, &mut batch);
            batch
        })
        .collect();
    factors.par_chunks_mut(agents).try_for_each(|row| {
        let mut order: Vec<(usize, f64)> = row.iter().copied().enumerate().collect();
        order.sort_by(|left, right| left.1.total_cmp(&right.1));
        let (mut uses, mut shares) = (Vectors::zeros(agents), Vectors::<LANES>::zeros(agents));
        for (power, weight) in batches.iter().zip(weight.chunks(LANES)) {
            vectorised(
                #[inline(always)]
                || {
                    let total =
                        measure(&order, power, [source_share, 1.0 - source_share], &mut uses);
                    let rate: Lanes =
                        from_fn(|lane| weight.get(lane).map_or(0.0, |weight| weight * total[lane]));
                    for (share, used) in shares.iter_mut().zip(uses.iter()) {
                        *share = from_fn(|lane| share[lane] + rate[lane] * used[lane]);
                    }
                },
            );
        }
        order
            .iter()
            .zip(shares.iter())
            .for_each(|(&(agent, _), share)| row[agent] = share.iter().sum());
        progress.advance(1)
    })
}

/// Fills `uses`, in `order`, and returns one over their sum, or zero for an idle branch.
#[inline(always)]
fn measure(
    order: &[(usize, f64)],
    power: &[Lanes],
    side_shares: [f64; 2],
    uses: &mut [Lanes],
) -> Lanes {
    let sides =
        |agent: usize| [power[agent].map(|mw| mw.max(0.0)), power[agent].map(|mw| (-mw).max(0.0))];
    // By side: the MW and their moment below the present factor, less those above it.
    let (mut mw, mut moment) = ([[0.0; LANES]; 2], [[0.0; LANES]; 2]);
    for &(agent, factor) in order {
        for (side, own) in sides(agent).iter().enumerate() {
            add_scaled(&mut mw[side], -1.0, own);
            add_scaled(&mut moment[side], -factor, own);
        }
    }
    let (demand, mut total) = (mw[1].map(|mw| -mw), [0.0; LANES]);
    for (&(agent, factor), used) in order.iter().zip(uses) {
        let own = sides(agent);
        *used = [0.0; LANES];
        for side in 0..2 {
            let exchanged: Lanes = from_fn(|lane| {
                own[side][lane] * (factor * mw[1 - side][lane] - moment[1 - side][lane])
            });
            add_scaled(used, side_shares[side], &exchanged);
            add_scaled(&mut mw[side], 2.0, &own[side]);
            add_scaled(&mut moment[side], 2.0 * factor, &own[side]);
        }
        add_scaled(&mut total, 1.0, used);
    }
    from_fn(|lane| if total[lane] > IDLE_MW * demand[lane] { 1.0 / total[lane] } else { 0.0 })
}
