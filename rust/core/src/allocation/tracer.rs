//! Tracing a batch of hours, one in each lane.

use std::collections::HashMap;
use std::ops::Range;

use super::IDLE_MW;
use super::mixing::Mixing;
use super::proportions::{self, Arrivals};
use super::tracing::Flows;
use crate::Result;
use crate::linalg::{Fill, LANES, SparseRows, Wide, minimum_degree_order, vectorised};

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
            entry: ends.iter().map(|&[from, to]| (from != to).then(|| fill.entry(from, to) as u32)).collect(),
            agent_bus: flows.agent_bus.iter().map(|&bus| place[bus]).collect(),
            fill,
            ends,
            onward,
        })
    }
}

/// One thread's workspace. Downstream tracing is upstream tracing with every flow reversed.
pub(super) struct Tracer<'a> {
    layout: &'a Layout,
    /// By agent: the MW that are traced to it.
    power: Vec<Wide>,
    /// By branch and end: the MW that arrive from that end, and the amount that its mix bears.
    carried: Vec<[Wide; 2]>,
    borne: Vec<[Wide; 2]>,
    /// By bus; see [`proportions::solve`].
    own: Vec<Wide>,
    price: Vec<Wide>,
    feeds: Vec<Wide>,
    arrivals: Vec<Arrivals>,
}

impl<'a> Tracer<'a> {
    pub fn new(layout: &'a Layout) -> Self {
        let by_bus = vec![Wide::ZERO; layout.fill.nodes()];
        let by_branch = vec![[Wide::ZERO; 2]; layout.ends.len()];
        Self {
            layout,
            power: vec![Wide::ZERO; layout.agent_bus.len()],
            carried: by_branch.clone(),
            borne: by_branch,
            own: by_bus.clone(),
            price: by_bus.clone(),
            feeds: by_bus,
            arrivals: vec![[Wide::ZERO; 2]; layout.fill.entries()],
        }
    }

    /// Adds up to [`LANES`] hours to the totals, which are kept by lane.
    pub fn trace(&mut self, flows: Flows, hours: Range<usize>, upstream: bool, by_agent: &mut [Wide], by_branch: &mut [Wide]) {
        self.load(flows, hours, if upstream { 1.0 } else { -1.0 });
        if !self.solve() {
            self.drop_unreached();
            self.solve();
        }
        let Self { layout, power, borne, own: inverse_pivot, price, .. } = &*self;
        vectorised(
            #[inline(always)]
            || {
                for ((total, &power), &bus) in by_agent.iter_mut().zip(power).zip(&layout.agent_bus) {
                    *total += power * price[bus];
                }
                for ((total, borne), &[from, to]) in by_branch.iter_mut().zip(borne).zip(&layout.ends) {
                    *total += borne[0].where_positive(inverse_pivot[from]) + borne[1].where_positive(inverse_pivot[to]);
                }
            },
        );
    }

    fn load(&mut self, flows: Flows, hours: Range<usize>, sign: f64) {
        let (branches, agents) = (self.carried.len(), self.power.len());
        let power = Wide::rows(flows.power, agents, hours.clone());
        let [sent, received] = [flows.sent, flows.received].map(|matrix| Wide::rows(matrix, branches, hours.clone()));
        let amount = Wide::rows(flows.amount, branches, if flows.amount.len() == branches { 0..1 } else { hours.clone() });
        let mut weight = Wide::ZERO;
        weight.0[..hours.len()].copy_from_slice(&flows.weight[hours]);
        let at_least = |least: f64, size: Wide, value: Wide| value.zip(size, |value, size| if size >= least { value } else { 0.0 });
        let significant = |mw: Wide| mw.map(|mw| if mw > NOTHING_MW { mw } else { 0.0 });
        vectorised(
            #[inline(always)]
            || {
                for (agent, own) in self.power.iter_mut().enumerate() {
                    *own = significant(Wide::column(&power, agent) * sign);
                }
                for (branch, (carried, borne)) in self.carried.iter_mut().zip(&mut self.borne).enumerate() {
                    let (sent, received) = (Wide::column(&sent, branch), Wide::column(&received, branch));
                    let sizes = [sent.map(f64::abs), received.map(f64::abs)];
                    let (amount, size) = (Wide::column(&amount, branch) * weight, sizes[0] + sizes[1]);
                    // Fed from both ends, it carries nothing on, and each end's mix bears its part.
                    let is_two_sided = sent * received * -1.0;
                    let onward = (sent + received) * sign;
                    let onward = onward - onward.where_positive(is_two_sided);
                    for (end, onward) in [onward, onward * -1.0].into_iter().enumerate() {
                        carried[end] = significant(sizes[1 - end].where_positive(onward));
                        borne[end] = at_least(2.0 * IDLE_MW, size, amount.where_positive(onward));
                    }
                    if is_two_sided.positive_lanes() != 0 {
                        for (borne, own) in borne.iter_mut().zip(sizes) {
                            let part = (amount * own).zip(size, |amount, size| amount / size);
                            *borne += at_least(IDLE_MW, size, part.where_positive(is_two_sided));
                        }
                    }
                }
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

    fn solve(&mut self) -> bool {
        let layout = self.layout;
        vectorised(
            #[inline(always)]
            || {
                self.add_up_own();
                self.price.fill(Wide::ZERO);
                self.feeds.fill(Wide::ZERO);
                self.arrivals.fill([Wide::ZERO; 2]);
                for (branch, (ends, entry)) in layout.ends.iter().zip(&layout.entry).enumerate() {
                    for (end, &bus) in ends.iter().enumerate() {
                        self.price[bus] += self.borne[branch][end];
                        if let Some(entry) = *entry {
                            self.feeds[bus] += self.carried[branch][end];
                            self.arrivals[entry as usize][usize::from(bus > ends[1 - end])] += self.carried[branch][end];
                        }
                    }
                }
            },
        );
        proportions::solve(&layout.fill, &mut self.arrivals, &mut self.own, &mut self.price, &self.feeds)
    }

    /// Power that comes from no payer dilutes no mix.
    fn drop_unreached(&mut self) {
        self.add_up_own();
        let reached = proportions::reached(&self.layout.onward, &self.own, &self.carried);
        for (carried, ends) in self.carried.iter_mut().zip(&self.layout.ends) {
            for (carried, &bus) in carried.iter_mut().zip(ends) {
                *carried = *carried * Wide::ones(reached[bus]);
            }
        }
    }

    /// Adds what each agent bears of each branch in the first `hours` lanes of the last batch.
    pub fn add_detail(&mut self, hours: usize, detail: &mut HashMap<(usize, usize), f64>) {
        self.add_up_own();
        let (layout, mut mixing) = (self.layout, Mixing::default());
        for lane in 0..hours.min(LANES) {
            let (mut edges, mut debts) = (Vec::new(), Vec::new());
            for (branch, ends) in layout.ends.iter().enumerate() {
                for end in 0..2 {
                    let (mw, amount) = (self.carried[branch][end].0[lane], self.borne[branch][end].0[lane]);
                    edges.extend((mw > 0.0 && ends[0] != ends[1]).then_some((ends[end], ends[1 - end], mw)));
                    debts.extend((amount != 0.0).then_some((ends[end], branch, amount)));
                }
            }
            let own: Vec<f64> = self.own.iter().map(|own| own.0[lane]).collect();
            mixing.rebuild(&own, &edges);
            let (debts, mut arriving) = (SparseRows::from_triplets(own.len(), &debts), vec![0.0; own.len()]);
            for (agent, power) in self.power.iter().enumerate().filter(|(_, power)| power.0[lane] > 0.0) {
                mixing.follow(layout.agent_bus[agent], &mut arriving, |bus, share| {
                    for &(branch, amount) in debts.row(bus) {
                        *detail.entry((branch, agent)).or_default() += amount * share * power.0[lane];
                    }
                });
            }
        }
    }
}
