//! Tracing a batch of hours, one in each lane.

use std::ops::Range;

use super::IDLE_MW;
use super::proportions::{self, Arrivals};
use super::tracing::{Detail, Flows};
use crate::Result;
use crate::linalg::{Fill, Mask, Wide, add_scaled, minimum_degree_order, vectorised};

/// Less power than this, in MW, is rounding error.
const NOTHING_MW: f64 = 1e-9;

/// The grid with its buses numbered in their order of elimination.
pub(super) struct Layout {
    fill: Fill,
    ends: Vec<[usize; 2]>,
    /// By branch; `None` if it joins a bus to itself, and so changes no mix.
    entry: Vec<Option<u32>>,
    agent_bus: Vec<usize>,
    onward: Vec<Vec<(usize, usize, usize)>>,
}

impl Layout {
    pub fn new(flows: Flows) -> Result<Self> {
        let mut place = vec![0; flows.buses];
        for (turn, bus) in minimum_degree_order(flows.buses, flows.ends)?.into_iter().enumerate() {
            place[bus] = turn;
        }
        let ends: Vec<_> = flows.ends.iter().map(|&(from, to)| [place[from], place[to]]).collect();
        let joined = ends.iter().map(|&[from, to]| (from, to));
        let fill = Fill::new(flows.buses, joined, usize::MAX).ok_or(crate::Error::OutOfMemory)?;
        let mut onward = vec![Vec::new(); flows.buses];
        for (branch, &[from, to]) in ends.iter().enumerate().filter(|(_, [from, to])| from != to) {
            onward[from].push((to, branch, 0));
            onward[to].push((from, branch, 1));
        }
        Ok(Self {
            entry: ends
                .iter()
                .map(|&[from, to]| (from != to).then(|| fill.entry(from, to) as u32))
                .collect(),
            agent_bus: flows.agent_bus.iter().map(|&bus| place[bus]).collect(),
            fill,
            ends,
            onward,
        })
    }
}

/// An hour for each lane, or fewer, traced upstream if the sign is 1 and downstream if it is -1.
pub(super) struct Batch<'a> {
    pub flows: Flows<'a>,
    pub hours: Range<usize>,
    pub sign: f64,
}

impl Batch<'_> {
    /// Visits each branch with, for each end, the MW that arrive from it and the amount that its
    /// mix bears.
    #[inline(always)]
    fn for_each_branch(&self, mut visit: impl FnMut(usize, [Wide; 2], [Wide; 2])) {
        let (flows, branches) = (self.flows, self.flows.ends.len());
        let sent = Wide::rows(flows.sent, branches, self.hours.clone());
        let received = Wide::rows(flows.received, branches, self.hours.clone());
        let is_constant = flows.amount.len() == branches;
        let amounts =
            Wide::rows(flows.amount, branches, if is_constant { 0..1 } else { self.hours.clone() });
        let is_lossless = std::ptr::eq(flows.sent, flows.received);
        let mut weight = Wide::ZERO;
        weight.0[..self.hours.len()].copy_from_slice(&flows.weight[self.hours.clone()]);
        for branch in 0..branches {
            let sent = Wide::column(&sent, branch);
            let received = if is_lossless { sent } else { Wide::column(&received, branch) };
            let amount = if is_constant {
                weight * flows.amount[branch]
            } else {
                weight * Wide::column(&amounts, branch)
            };
            let sizes = [sent.map(f64::abs), received.map(f64::abs)];
            let size = sizes[0] + sizes[1];
            // Fed from both ends, it carries nothing on, and each end's mix bears its part.
            let is_two_sided = sent * received * -1.0;
            let onward = (sent + received) * self.sign;
            let onward = onward - onward.where_positive(is_two_sided);
            let [mut carried, mut borne] = [[Wide::ZERO; 2]; 2];
            for (end, onward) in [onward, onward * -1.0].into_iter().enumerate() {
                carried[end] = significant(sizes[1 - end].where_positive(onward));
                borne[end] = unless_idle(size * 0.5, amount.where_positive(onward));
            }
            if !is_lossless && is_two_sided.positive_lanes() != 0 {
                for end in 0..2 {
                    let part = (amount * sizes[end]).zip(size, |amount, size| amount / size);
                    borne[end] += unless_idle(size, part.where_positive(is_two_sided));
                }
            }
            visit(branch, carried, borne);
        }
    }
}

#[inline(always)]
fn significant(mw: Wide) -> Wide {
    mw.map(|mw| if mw > NOTHING_MW { mw } else { 0.0 })
}

#[inline(always)]
fn unless_idle(mw: Wide, amount: Wide) -> Wide {
    amount.zip(mw, |amount, mw| if mw >= IDLE_MW { amount } else { 0.0 })
}

/// One thread's workspace.
pub(super) struct Tracer<'a> {
    layout: &'a Layout,
    /// By agent: the MW that are traced to it.
    power: Vec<Wide>,
    /// By branch: the amount that finds a bearer.
    borne: Vec<f64>,
    /// By bus; see [`proportions::solve`].
    own: Vec<Wide>,
    price: Vec<Wide>,
    activity: Vec<Wide>,
    arrivals: Vec<Arrivals>,
}

impl<'a> Tracer<'a> {
    pub fn new(layout: &'a Layout) -> Self {
        let (buses, branches) = (layout.fill.nodes(), layout.ends.len());
        Self {
            layout,
            power: vec![Wide::ZERO; layout.agent_bus.len()],
            borne: vec![0.0; branches],
            own: vec![Wide::ZERO; buses],
            price: vec![Wide::ZERO; buses],
            activity: vec![Wide::ZERO; buses],
            arrivals: vec![[Wide::ZERO; 2]; layout.fill.entries()],
        }
    }

    /// Adds a batch to the totals. Those of the agents are kept by lane.
    pub fn trace(&mut self, batch: &Batch, by_agent: &mut [Wide], by_branch: &mut [f64]) {
        vectorised(
            #[inline(always)]
            || {
                let power = Wide::rows(batch.flows.power, self.power.len(), batch.hours.clone());
                for (agent, own) in self.power.iter_mut().enumerate() {
                    *own = significant(Wide::column(&power, agent) * batch.sign);
                }
                if !self.solve(batch, None) {
                    // Power that comes from no payer dilutes no mix, and bears nothing.
                    self.add_up_own();
                    let mut carries = Vec::with_capacity(self.borne.len());
                    batch.for_each_branch(
                        #[inline(always)]
                        |_, [from, to], _| {
                            carries.push([from.positive_lanes(), to.positive_lanes()])
                        },
                    );
                    let reached = proportions::reached(&self.layout.onward, &self.own, &carries);
                    self.solve(batch, Some(&reached));
                }
                for ((total, &power), &bus) in
                    by_agent.iter_mut().zip(&self.power).zip(&self.layout.agent_bus)
                {
                    *total += power * self.price[bus];
                }
                add_scaled(by_branch, 1.0, &self.borne);
            },
        );
    }

    #[inline(always)]
    fn add_up_own(&mut self) {
        self.own.fill(Wide::ZERO);
        for (&power, &bus) in self.power.iter().zip(&self.layout.agent_bus) {
            self.own[bus] += power;
        }
    }

    #[inline(always)]
    fn solve(&mut self, batch: &Batch, reached: Option<&[Mask]>) -> bool {
        self.add_up_own();
        let Self { layout, borne: total, own, price, activity, arrivals, .. } = self;
        price.fill(Wide::ZERO);
        activity.fill(Wide::ZERO);
        arrivals.fill([Wide::ZERO; 2]);
        batch.for_each_branch(
            #[inline(always)]
            |branch, mut carried, mut borne| {
                let ends = layout.ends[branch];
                for end in 0..2 {
                    let bus = ends[end];
                    if let Some(reached) = reached {
                        carried[end] = carried[end].where_positive(Wide::ones(reached[bus]));
                        borne[end] = borne[end].where_positive(Wide::ones(reached[bus]));
                    }
                    activity[bus] += carried[end] + borne[end].map(f64::abs);
                    price[bus] += borne[end];
                    if let Some(entry) = layout.entry[branch] {
                        arrivals[entry as usize][usize::from(bus > ends[1 - end])] += carried[end];
                    }
                }
                total[branch] = (borne[0] + borne[1]).sum();
            },
        );
        proportions::solve(&layout.fill, arrivals, own, price, activity)
    }

    /// After [`Tracer::trace`], lists what each agent bears of each branch, in order.
    pub fn add_detail(&self, batch: &Batch, detail: &mut Detail) {
        let Self { layout, power, own, arrivals, .. } = self;
        let mut follower = proportions::Follower::new(&layout.fill, arrivals, own);
        let mut debts = Vec::new();
        vectorised(
            #[inline(always)]
            || {
                batch.for_each_branch(
                    #[inline(always)]
                    |branch, _, borne| {
                        if (borne[0].map(f64::abs) + borne[1].map(f64::abs)).positive_lanes() != 0 {
                            debts.push((branch, borne));
                        }
                    },
                );
                let ends: Vec<_> = debts.iter().map(|debt| (debt.0, layout.ends[debt.0])).collect();
                for (agent, (&mw, &bus)) in power.iter().zip(&layout.agent_bus).enumerate() {
                    if mw.positive_lanes() == 0 {
                        continue;
                    }
                    follower.follow(bus, mw);
                    let proportions::Follower { shares, is_reached, .. } = &follower;
                    for (&(branch, [from, to]), (_, borne)) in ends.iter().zip(&debts) {
                        if is_reached[from] | is_reached[to] {
                            let amount = (shares[from] * borne[0] + shares[to] * borne[1]).sum();
                            detail.extend((amount != 0.0).then_some(((agent, branch), amount)));
                        }
                    }
                }
            },
        );
    }
}
