//! What a MW of each bus's own power pays under perfect mixing, for a batch of hours at once.
//!
//! With `w_ik` the MW that arrive at bus `k` from `i`, the payments `p` solve
//!
//! ```text
//! (own_i + sum_k w_ki) p_i - sum_k w_ik p_k = debt_i
//! ```
//!
//! Flows turn from hour to hour, and may circulate, but the pattern is always the grid's. So one
//! Gaussian elimination serves an hour in each lane. It passes a bus's own power and inflows on to
//! those that it feeds, and so needs no subtraction and no pivoting.

use crate::linalg::{Fill, Mask, Wide, vectorised};

/// By entry of a [`Fill`]: the MW that arrive from its earlier bus, and from its later one.
pub(super) type Arrivals = [Wide; 2];

/// Replaces each bus's debt by its payment, and uses up the rest. Returns whether some own power
/// reaches each bus in the lanes in which its `activity` is positive. If not, the payments mean nothing.
pub(super) fn solve(
    fill: &Fill,
    flows: &mut [Arrivals],
    own: &mut [Wide],
    debt: &mut [Wide],
    activity: &[Wide],
) -> bool {
    vectorised(
        #[inline(always)]
        || {
            let (mut pairs, mut unsourced) = (fill.pairs(), Wide::ZERO);
            for bus in 0..fill.nodes() {
                let range = fill.column(bus);
                let (done, later) = flows.split_at_mut(range.end);
                let column = &done[range.start..];
                let mut pivot = own[bus];
                for &[_, inflow] in column {
                    pivot += inflow;
                }
                let inverse = pivot.map(f64::recip).where_positive(pivot);
                unsourced += activity[bus] - activity[bus].where_positive(pivot);
                let (own_share, price) = (own[bus] * inverse, debt[bus] * inverse);
                (own[bus], debt[bus]) = (inverse, price);
                for (at, (&row, &[outflow, inflow])) in
                    fill.rows(bus).iter().zip(column).enumerate()
                {
                    own[row as usize] += outflow * own_share;
                    debt[row as usize] += inflow * price;
                    let (below, outflow, inflow) =
                        (&column[at + 1..], outflow * inverse, inflow * inverse);
                    let entries = pairs.split_off(..below.len()).unwrap_or_default();
                    for (other, &entry) in below.iter().zip(entries) {
                        let through = &mut later[entry as usize - range.end];
                        through[0] += inflow * other[0];
                        through[1] += outflow * other[1];
                    }
                }
            }
            for bus in (0..fill.nodes()).rev() {
                let mut onward = Wide::ZERO;
                for (&row, &[outflow, _]) in fill.rows(bus).iter().zip(&flows[fill.column(bus)]) {
                    onward += outflow * debt[row as usize];
                }
                debt[bus] += onward * own[bus];
            }
            unsourced.lanes_where(Wide::ZERO, |sum, zero| sum != zero) == 0
        },
    )
}

/// The transposed system, which says where the power of one bus goes.
pub(super) struct Follower<'a> {
    fill: &'a Fill,
    flows: &'a [Arrivals],
    inverse_pivots: &'a [Wide],
    /// By bus, the earlier ones that it feeds, each with its entry.
    feeds: Vec<Vec<(usize, usize)>>,
    /// By bus: the share of its mix that the power makes up, and whether there may be any.
    pub shares: Vec<Wide>,
    pub is_reached: Vec<bool>,
}

impl<'a> Follower<'a> {
    /// Takes the flows and the own power as [`solve`] left them.
    pub fn new(fill: &'a Fill, flows: &'a [Arrivals], inverse_pivots: &'a [Wide]) -> Self {
        let buses = fill.nodes();
        let mut feeds = vec![Vec::new(); buses];
        for bus in 0..buses {
            for (&row, entry) in fill.rows(bus).iter().zip(fill.column(bus)) {
                feeds[row as usize].extend((flows[entry][1].sum() > 0.0).then_some((bus, entry)));
            }
        }
        let (shares, is_reached) = (vec![Wide::ZERO; buses], vec![false; buses]);
        Self { fill, flows, inverse_pivots, feeds, shares, is_reached }
    }

    #[inline(always)]
    pub fn follow(&mut self, source: usize, mw: Wide) {
        let Self { fill, flows, inverse_pivots, feeds, shares, is_reached } = self;
        for bus in (0..shares.len()).filter(|&bus| std::mem::take(&mut is_reached[bus])) {
            shares[bus] = Wide::ZERO;
        }
        let mut next = Some(source);
        shares[source] = mw;
        while let Some(bus) = next {
            let share = shares[bus] * inverse_pivots[bus];
            is_reached[bus] = shares[bus].positive_lanes() != 0;
            for (&row, &[outflow, _]) in fill.rows(bus).iter().zip(&flows[fill.column(bus)]) {
                shares[row as usize] += outflow * share;
            }
            next = fill.rows(bus).first().map(|&parent| parent as usize);
        }
        let mut end = shares.len();
        while let Some(bus) = is_reached[..end].iter().rposition(|&is_reached| is_reached) {
            let share = shares[bus] * inverse_pivots[bus];
            (shares[bus], end) = (share, bus);
            for &(earlier, entry) in &feeds[bus] {
                shares[earlier] += flows[entry][1] * share;
                is_reached[earlier] = true;
            }
        }
    }
}

/// The lanes in which some own power reaches each bus. `onward` lists by bus its
/// `(other bus, branch, direction)`, and `carries` by branch and direction the lanes with a flow.
pub(super) fn reached(
    onward: &[Vec<(usize, usize, usize)>],
    own: &[Wide],
    carries: &[[Mask; 2]],
) -> Vec<Mask> {
    let mut reached: Vec<Mask> = own.iter().map(|own| own.positive_lanes()).collect();
    let mut open: Vec<usize> = (0..own.len()).filter(|&bus| reached[bus] != 0).collect();
    while let Some(bus) = open.pop() {
        for &(other, branch, direction) in &onward[bus] {
            let more = reached[bus] & !reached[other] & carries[branch][direction];
            if more != 0 {
                reached[other] |= more;
                open.push(other);
            }
        }
    }
    reached
}
