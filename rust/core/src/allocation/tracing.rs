//! Proportional sharing: each branch's amount goes to the agents whose power it carries.

use rayon::prelude::*;

use super::tracer::{Batch, Layout, Tracer};
use crate::error::require;
use crate::linalg::{LANES, Wide, add_scaled};
use crate::{Progress, Result};

/// Hours per task. Fixed, so that the order of each sum is.
const BLOCK_HOURS: usize = 4 * LANES;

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
    /// If that was asked for.
    pub detail: Detail,
}

/// Amounts by `(agent, branch)`, in order.
pub type Detail = Vec<((usize, usize), f64)>;

/// Adds up the entries of some lists that have been put end to end.
fn merge(detail: &mut Detail) {
    detail.par_sort_by_key(|entry| entry.0);
    detail.dedup_by(|later, first| {
        let is_same = later.0 == first.0;
        first.1 += if is_same { later.1 } else { 0.0 };
        is_same
    });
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
    // Downstream tracing is upstream tracing with every flow reversed.
    let sign = if upstream { 1.0 } else { -1.0 };
    let layout = Layout::new(flows)?;
    let parts: Result<Vec<Traced>> = ((0..hours.div_ceil(BLOCK_HOURS)).into_par_iter())
        .map_init(
            || Tracer::new(&layout),
            |tracer, block| {
                let (mut by_agent, mut by_branch) = (vec![Wide::ZERO; agents], vec![0.0; branches]);
                let mut detail = Vec::new();
                for first in (block * BLOCK_HOURS..hours).take(BLOCK_HOURS).step_by(LANES) {
                    let batch = Batch { flows, hours: first..hours.min(first + LANES), sign };
                    tracer.trace(&batch, &mut by_agent, &mut by_branch);
                    if with_detail {
                        tracer.add_detail(&batch, &mut detail);
                    }
                    progress.advance(batch.hours.len())?;
                }
                merge(&mut detail);
                Ok(Traced {
                    by_agent: by_agent.into_iter().map(Wide::sum).collect(),
                    by_branch,
                    detail,
                })
            },
        )
        .collect();
    let mut total =
        Traced { by_agent: vec![0.0; agents], by_branch: vec![0.0; branches], detail: Vec::new() };
    for part in parts? {
        add_scaled(&mut total.by_agent, 1.0, &part.by_agent);
        add_scaled(&mut total.by_branch, 1.0, &part.by_branch);
        total.detail.extend(part.detail);
    }
    merge(&mut total.detail);
    Ok(total)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::assert_close;

    /// What agents at the buses 0 and 1 bear of the last branch, and how much of it is borne.
    fn last_branch(ends: &[(usize, usize)], flow: &[f64]) -> [f64; 3] {
        let mut amount = vec![0.0; ends.len()];
        amount[ends.len() - 1] = 1.0;
        let flows = Flows {
            buses: 6,
            ends,
            agent_bus: &[0, 1],
            power: &[10.0, 30.0],
            sent: flow,
            received: flow,
            amount: &amount,
            weight: &[1.0],
        };
        let traced = trace(flows, true, true, &Progress::default()).unwrap();
        let detail = [0, 1].map(|agent| {
            traced.detail.iter().find(|own| own.0.0 == agent).map_or(0.0, |own| own.1)
        });
        assert_close(&detail, &traced.by_agent);
        [traced.by_agent[0], traced.by_agent[1], traced.by_branch[ends.len() - 1]]
    }

    #[test]
    fn a_circulating_flow_is_shared_in_full() {
        let found = last_branch(
            &[(0, 1), (1, 2), (0, 2), (2, 2), (2, 3)],
            &[110.0, 140.0, -100.0, 5.0, 40.0],
        );
        assert_close(&found, &[0.25, 0.75, 1.0]);
    }

    #[test]
    fn power_from_no_payer_dilutes_no_mix_and_bears_nothing() {
        let ends = [(0, 2), (1, 2), (4, 5), (5, 4), (5, 2), (2, 3)];
        let flow = [10.0, 30.0, 50.0, 50.0, 7.0, 47.0];
        assert_close(&last_branch(&ends, &flow), &[0.25, 0.75, 1.0]);
        assert_close(&last_branch(&ends[..5], &flow[..5]), &[0.0; 3]);
    }
}
