//! Proportional sharing: each branch's amount goes to the agents whose power it carries.

use std::collections::HashMap;

use rayon::prelude::*;

use super::IDLE_MW;
use super::mixing::Mixing;
use crate::error::require;
use crate::linalg::{SparseRows, add_scaled};
use crate::{Progress, Result};

/// Hours per task. Fixed, so that the order of each sum is.
const BLOCK_HOURS: usize = 24;
/// Less power than this, in MW, is rounding error.
const NOTHING_MW: f64 = 1e-9;

/// Some hours of a grid. Matrices have a row per hour.
#[derive(Clone, Copy, Debug)]
pub struct Flows<'a> {
    /// The number of buses.
    pub buses: usize,
    /// The from bus and the to bus of each branch.
    pub ends: &'a [(usize, usize)],
    /// The bus of each agent.
    pub agent_bus: &'a [usize],
    /// MW that each agent injects; negative if it withdraws.
    pub power: &'a [f64],
    /// MW that enter each branch at its from end.
    pub sent: &'a [f64],
    /// MW that leave it at its to end.
    pub received: &'a [f64],
    /// What is shared out for each branch: a row per hour, or one for all.
    pub amount: &'a [f64],
    /// What each hour's amounts are multiplied by.
    pub weight: &'a [f64],
}

/// Totals over the hours.
#[derive(Debug, Default)]
pub struct Traced {
    /// What each agent bears.
    pub by_agent: Vec<f64>,
    /// How much of each branch's amount found a bearer.
    pub by_branch: Vec<f64>,
    /// By `(branch, agent)`, if that was asked for.
    pub detail: HashMap<(usize, usize), f64>,
}

/// Traces upstream to the agents that inject, or else downstream to those that withdraw.
pub fn trace(
    flows: Flows,
    upstream: bool,
    with_detail: bool,
    progress: &Progress,
) -> Result<Traced> {
    let (hours, branches, agents) = (flows.weight.len(), flows.ends.len(), flows.agent_bus.len());
    require(
        flows.sent.len() == hours * branches
            && flows.received.len() == hours * branches
            && flows.power.len() == hours * agents,
        "the shape of the flows",
    )?;
    require(
        flows.amount.len() == branches || flows.amount.len() == hours * branches,
        "the shape of the amounts",
    )?;
    let buses =
        flows.ends.iter().map(|ends| ends.0.max(ends.1)).chain(flows.agent_bus.iter().copied());
    require(buses.max().is_none_or(|bus| bus < flows.buses), "an unknown bus")?;
    let nothing = || Traced {
        by_agent: vec![0.0; agents],
        by_branch: vec![0.0; branches],
        detail: HashMap::new(),
    };
    let parts: Result<Vec<Traced>> = ((0..hours).into_par_iter().chunks(BLOCK_HOURS))
        .map(|hours| {
            let (mut traced, mut mixing) = (nothing(), Mixing::default());
            for hour in hours {
                trace_hour(flows, hour, upstream, with_detail, &mut mixing, &mut traced);
                progress.advance(1)?;
            }
            Ok(traced)
        })
        .collect();
    let mut total = nothing();
    for part in parts? {
        add_scaled(&mut total.by_agent, 1.0, &part.by_agent);
        add_scaled(&mut total.by_branch, 1.0, &part.by_branch);
        part.detail
            .into_iter()
            .for_each(|(key, amount)| *total.detail.entry(key).or_default() += amount);
    }
    Ok(total)
}

fn trace_hour(
    flows: Flows,
    hour: usize,
    upstream: bool,
    with_detail: bool,
    mixing: &mut Mixing,
    traced: &mut Traced,
) {
    let (branches, agents, sign) =
        (flows.ends.len(), flows.agent_bus.len(), if upstream { 1.0 } else { -1.0 });
    let power = |agent: usize| {
        Some(sign * flows.power[hour * agents + agent]).filter(|&mw| mw > NOTHING_MW).unwrap_or(0.0)
    };
    let mut own = vec![0.0; flows.buses];
    flows.agent_bus.iter().enumerate().for_each(|(agent, &bus)| own[bus] += power(agent));

    // Downstream tracing is upstream tracing with every flow reversed.
    let (mut edges, mut debts) = (Vec::with_capacity(branches), Vec::with_capacity(branches));
    let amounts = &flows.amount[if flows.amount.len() == branches { 0 } else { hour * branches }..];
    for (branch, &(from, to)) in flows.ends.iter().enumerate() {
        let entering =
            [flows.sent[hour * branches + branch], -flows.received[hour * branches + branch]];
        let (amount, size) =
            (flows.weight[hour] * amounts[branch], entering[0].abs() + entering[1].abs());
        if entering[0] * entering[1] > 0.0 {
            // Fed from both ends, it carries nothing on, and each end's mix bears its part.
            let parts = [
                (from, branch, amount * entering[0].abs() / size),
                (to, branch, amount * entering[1].abs() / size),
            ];
            debts.extend(parts.into_iter().filter(|_| size >= IDLE_MW));
            continue;
        }
        let (near, far, carried) = match sign * (entering[0] - entering[1]) > 0.0 {
            true => (from, to, entering[1].abs()),
            false => (to, from, entering[0].abs()),
        };
        if carried > NOTHING_MW {
            edges.push((near, far, carried));
        }
        if size >= 2.0 * IDLE_MW && amount != 0.0 {
            debts.push((near, branch, amount));
        }
    }
    mixing.rebuild(&own, &edges);
    let mut price = vec![0.0; flows.buses];
    for &(bus, branch, amount) in debts.iter().filter(|debt| mixing.throughput[debt.0] > 0.0) {
        price[bus] += amount;
        traced.by_branch[branch] += amount;
    }
    mixing.prices(&mut price);
    for (agent, &bus) in flows.agent_bus.iter().enumerate() {
        traced.by_agent[agent] += power(agent) * price[bus];
    }
    if with_detail {
        let (debts, mut arriving) =
            (SparseRows::from_triplets(flows.buses, &debts), vec![0.0; flows.buses]);
        for agent in (0..agents).filter(|&agent| power(agent) > 0.0) {
            mixing.follow(flows.agent_bus[agent], &mut arriving, |bus, share| {
                for &(branch, amount) in debts.row(bus) {
                    *traced.detail.entry((branch, agent)).or_default() +=
                        amount * share * power(agent);
                }
            });
        }
    }
}
