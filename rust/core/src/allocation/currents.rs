//! Charges by the part of each AC flow that a participant's current causes.
//!
//! Current J_i at its bus causes the voltages V_i = Z J_i, where Z is the inverse of the hour's bus
//! admittances. At each end of a branch its part of the power is linear in V_i at the two buses,
//! and its use is the mean size of the two parts. So each branch is charged for as soon as a sweep
//! through Z has those two rows, and no matrix of participants by branches is needed.

use faer::c64;
use pulp::Simd;
use rayon::prelude::*;

use super::charged::{Charged, Costs};
use crate::ac::{AcNetwork, TwoPort};
use crate::error::require;
use crate::linalg::blocks::Factors;
use crate::linalg::columns::{Chunk, Columns, Tree};
use crate::linalg::packed::{Packed, with_widest, within};
use crate::linalg::{SparseRows, add_scaled};
use crate::{Progress, Result};

/// Hours per task. Fixed, so that the order of each sum is.
const BLOCK_HOURS: usize = 2;
/// Each task has its own detail, so with that there are at most this many tasks and cells.
const MOST_DETAIL: (usize, usize) = (16, 1 << 25);
/// Less use than this, per unit, is rounding error.
const UNUSED: f64 = 1e-8;

/// How the power V conj(I) at a branch's end is split.
#[derive(Clone, Copy, Debug)]
pub enum Split {
    /// Z-bus: V conj(I_i).
    ByCurrent,
    /// Aumann-Shapley: (V_i conj(I) + V conj(I_i)) / 4.
    ByVoltageAndCurrent,
}

/// The network as a linear circuit. All is per unit, with a row per hour.
#[derive(Clone, Copy, Debug)]
pub struct Circuit<'a> {
    /// By bus, as the power flow found it.
    pub voltage: &'a [c64],
    /// By bus, what joins the diagonal of the admittances.
    pub extra: &'a [c64],
    /// By participant; zero for one that is no source.
    pub current: &'a [c64],
}

/// Also gives each agent's use, added up over branches and hours, if the detail is asked for.
pub fn current_charges(
    network: &AcNetwork,
    costs: Costs,
    circuit: Circuit,
    split: Split,
    progress: &Progress,
) -> Result<(Charged, Vec<f64>)> {
    let (hours, buses) = (costs.weight.len(), network.buses());
    costs.validate(buses, network.branches().len(), circuit.current.len())?;
    require(
        [circuit.voltage.len(), circuit.extra.len()] == [hours * buses; 2],
        "the shape of the circuit",
    )?;
    let tree = &Tree::new(network.pattern());
    let mut order: Vec<usize> = (0..costs.bus.len()).collect();
    order.sort_by_key(|&participant| tree.position(costs.bus[participant]));
    let ready = costs.branches.iter().zip(costs.cost).enumerate().map(|(at, (&branch, &cost))| {
        let TwoPort { from, to, .. } = network.branches()[branch];
        (tree.position(from).max(tree.position(to)), at, cost)
    });
    let ready = &SparseRows::from_triplets(buses, &ready.collect::<Vec<_>>());
    let job = Job { network, costs, circuit, split, tree, order: &order, ready, progress };
    with_widest!(all_hours(&job))
}

fn all_hours<S: Simd>(simd: S, job: &Job) -> Result<(Charged, Vec<f64>)> {
    let Job { network, costs, circuit, tree, progress, .. } = *job;
    let (hours, buses, count) = (costs.weight.len(), network.buses(), costs.branches.len());
    let cells = if costs.with_detail { count * costs.agents } else { 0 };
    let block = match MOST_DETAIL.1.checked_div(cells) {
        Some(tasks) => hours.div_ceil(tasks.clamp(1, MOST_DETAIL.0)).max(1),
        None => BLOCK_HOURS,
    };
    let nothing = |hours: usize| {
        let charged = Charged {
            by_agent: vec![0.0; costs.agents],
            by_branch: vec![0.0; count],
            detail: vec![0.0; cells],
            by_end: vec![0.0; hours * count * costs.ends()],
        };
        (charged, vec![0.0; costs.agents])
    };
    let parts: Result<Vec<_>> = ((0..hours).into_par_iter().chunks(block))
        .map_init(
            || (Factors::new(network.pattern()), Columns::new(simd, tree)),
            |(factors, columns), hours| {
                let (mut charged, mut used) = nothing(hours.len());
                for (row, &hour) in hours.iter().enumerate() {
                    network.factorise_admittance(&circuit.extra[hour * buses..][..buses], factors);
                    within(
                        simd,
                        #[inline(always)]
                        || job.charge(simd, (hour, row), factors, columns, &mut charged, &mut used),
                    )?;
                    progress.advance(1)?;
                }
                Ok((charged, used))
            },
        )
        .collect();
    let ((mut total, mut used), ends) = (nothing(hours), costs.ends());
    for (index, (part, own)) in parts?.into_iter().enumerate() {
        add_scaled(&mut total.by_agent, 1.0, &part.by_agent);
        add_scaled(&mut total.by_branch, 1.0, &part.by_branch);
        add_scaled(&mut total.detail, 1.0, &part.detail);
        add_scaled(&mut used, 1.0, &own);
        for (row, charges) in part.by_end.chunks(ends.max(1)).enumerate() {
            let (hour, at) = (index * block + row / count, row % count);
            total.by_end[(at * hours + hour) * ends..][..ends].copy_from_slice(charges);
        }
    }
    Ok((total, used))
}

struct Job<'a> {
    network: &'a AcNetwork,
    costs: Costs<'a>,
    circuit: Circuit<'a>,
    split: Split,
    tree: &'a Tree<'a>,
    /// The participants, in the order of the sweep.
    order: &'a [usize],
    /// By position in the sweep, the costed branches whose second end it is, with their costs.
    ready: &'a SparseRows,
    progress: &'a Progress,
}

impl Job<'_> {
    /// Here `charged.by_end` is hours by branches by link ends, and this hour has the given `row`.
    #[inline(always)]
    fn charge<S: Simd>(
        &self,
        simd: S,
        (hour, row): (usize, usize),
        factors: &Factors,
        columns: &mut Columns<S>,
        charged: &mut Charged,
        used: &mut [f64],
    ) -> Result<()> {
        let Costs { branches, weight, bus, agents, with_detail, .. } = self.costs;
        let current = &self.circuit.current[hour * bus.len()..];
        let voltage = &self.circuit.voltage[hour * self.network.buses()..];
        let sources = self.order.iter().copied().filter(|&source| current[source] != c64::ZERO);
        let sides: Vec<_> = sources
            .clone()
            .map(|source| (self.tree.position(bus[source]), current[source]))
            .collect();
        let (payers, ends): (Vec<_>, Vec<_>) = sources.enumerate().partition(|own| own.1 < agents);
        let (zero, lanes) = (Packed::splat(simd, 0.0), Packed::<S>::LANES);
        let [mut uses, mut paid] = [(); 2].map(|()| vec![zero; sides.len().div_ceil(lanes)]);
        let of = |values: &[Packed<S>], side: usize| values[side / lanes].lanes()[side % lanes];
        columns.sweep(
            factors,
            &sides,
            #[inline(always)]
            |position, columns| {
                for &(at, cost) in self.ready.row(position) {
                    let branch = &self.network.branches()[branches[at]];
                    let [near, far] = self.factors(branch, voltage);
                    let (rows, mut total) =
                        ([branch.from, branch.to].map(|bus| columns.row(bus)), zero);
                    for (used, (from, to)) in uses.iter_mut().zip(rows[0].iter().zip(rows[1])) {
                        *used = power(near, from, to).abs() + power(far, from, to).abs();
                        total = total + *used;
                    }
                    let total = total.sum();
                    let rate = if total > UNUSED { cost * weight[hour] / total } else { 0.0 };
                    for (paid, used) in paid.iter_mut().zip(&uses) {
                        *paid = paid.plus(rate, *used);
                    }
                    charged.by_branch[at] += rate * total;
                    let first = (row * branches.len() + at) * self.costs.ends();
                    for &(side, end) in &ends {
                        charged.by_end[first + end - agents] = rate * of(&uses, side);
                        charged.by_branch[at] -= rate * of(&uses, side);
                    }
                    for &(side, agent) in if with_detail { &payers[..] } else { &[] } {
                        charged.detail[at * agents + agent] += rate * of(&uses, side);
                        used[agent] += of(&uses, side);
                    }
                }
                self.progress.proceed()
            },
        )?;
        payers.iter().for_each(|&(side, agent)| charged.by_agent[agent] += of(&paid, side));
        Ok(())
    }

    /// For each end of a branch, what multiplies V_i at its two buses to give half of i's part.
    #[inline(always)]
    fn factors(&self, branch: &TwoPort, voltage: &[c64]) -> [[c64; 2]; 2] {
        let (from, to, [ff, ft, tf, tt]) =
            (voltage[branch.from], voltage[branch.to], branch.admittance);
        let (scale, sent, returned) = match self.split {
            Split::ByCurrent => (0.5, c64::ZERO, c64::ZERO),
            Split::ByVoltageAndCurrent => (0.125, ff * from + ft * to, tf * from + tt * to),
        };
        [
            [scale * (from.conj() * ff + sent.conj()), scale * from.conj() * ft],
            [scale * to.conj() * tf, scale * (to.conj() * tt + returned.conj())],
        ]
    }
}

/// Re(a from + b to).
#[inline(always)]
fn power<S: Simd>([a, b]: [c64; 2], from: &Chunk<S>, to: &Chunk<S>) -> Packed<S> {
    (from.re * a.re).plus(-a.im, from.im).plus(b.re, to.re).plus(-b.im, to.im)
}
