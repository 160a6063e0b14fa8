//! What all hours share: the branches and the sides of limits, placed in Newton's matrix.

use super::Model;
use crate::Result;
use crate::dispatch::{Problem, Site, Source};
use crate::error::require;
use crate::linalg::pairs::Layout;
use crate::network::Losses;
use crate::network::topology::components;

/// A branch. Its ends are steps of the [`Layout`].
#[derive(Clone, Copy, Debug)]
pub(super) struct Line {
    pub from: usize,
    pub to: usize,
    pub place: usize,
    pub susceptance: f64,
    pub loss: f64,
}

/// A branch's part in a limit: `weight f + metered k f^2`, the latter with the side's sign.
#[derive(Clone, Copy, Debug)]
pub(super) struct Term {
    pub branch: usize,
    pub weight: f64,
    pub metered: f64,
}

/// One bound of a limit.
#[derive(Clone, Debug)]
pub(super) struct Side {
    pub limit: usize,
    pub is_upper: bool,
    pub is_angle: bool,
    pub terms: std::ops::Range<usize>,
    /// The step of the node that a sum of flows has in the matrix.
    pub node: Option<usize>,
}

impl Side {
    /// Turns the bound into an upper one.
    #[inline(always)]
    pub fn sign(&self) -> f64 {
        if self.is_upper { 1.0 } else { -1.0 }
    }
}

pub(super) struct Grid<'a> {
    pub problem: &'a Problem<'a>,
    pub model: &'a Model<'a>,
    /// The buses, and then the limits that are sums.
    pub layout: Layout,
    pub lines: Vec<Line>,
    /// By branch, the MW that it may carry either way in every hour.
    pub least_bound: Vec<f64>,
    pub sides: Vec<Side>,
    pub terms: Vec<Term>,
    /// By offer, its site with steps for buses, and the place of the block between its ends.
    pub sites: Vec<(Site, usize)>,
    /// The places of the blocks in the rows of the slacks, which are eliminated last.
    pub beside_slacks: Vec<usize>,
    /// By step, one over the susceptance that meets at a bus; zero for any other node.
    pub per_susceptance: Vec<f64>,
    /// The flat offers of each site that has several.
    pub twins: Vec<Vec<usize>>,
    /// The two offers of each link that neither loses nor gains.
    pub lossless_links: Vec<[usize; 2]>,
    /// By bus, the part of the grid that links and branches without losses join it to.
    pub lossless_part: Vec<usize>,
}

impl<'a> Grid<'a> {
    pub fn new(problem: &'a Problem<'a>, model: &'a Model<'a>) -> Result<Self> {
        let network = problem.network;
        let (buses, branches) = (network.buses(), network.branches());
        model.losses.validate(network)?;
        model.ratings.validate(network.limits(), problem.hours)?;
        require(
            !network.has_ties()
                && model.angle_bounds.len() == branches.len()
                && branches.len() + model.monitored.len() <= network.limits()
                && model.monitored.iter().all(|&limit| limit < network.limits()),
            "the shape of the lossy model",
        )?;
        let ends = |branch: usize| (branches[branch].from, branches[branch].to);
        let live = || (0..branches.len()).filter(|&branch| branches[branch].in_service());
        let links = || {
            problem.offers.iter().filter_map(|offer| match offer.site {
                Site::Ends([from, to]) => Some((from.0, to.0)),
                Site::Bus(_) => None,
            })
        };
        let (mut sides, terms) = sides(problem, model);
        let mut edges: Vec<_> = live().map(ends).chain(links()).collect();
        for side in &sides {
            let members = terms[side.terms.clone()].iter().map(|term| ends(term.branch));
            for (from, to) in members {
                edges.extend(side.node.into_iter().flat_map(|node| [(node, from), (node, to)]));
            }
        }
        let nodes = buses + network.limits() - branches.len();
        let layout = Layout::new(nodes, &edges, network.slacks())?;
        sides.iter_mut().for_each(|side| side.node = side.node.map(|node| layout.step(node)));

        let line = |(branch, &loss): (&crate::network::Branch, &f64)| {
            let from = layout.step(branch.from);
            let to = if branch.in_service() { layout.step(branch.to) } else { from };
            let susceptance = if from == to { 0.0 } else { branch.susceptance };
            Line { from, to, place: layout.place(from, to), susceptance, loss }
        };
        let site = |site: Site| match site {
            Site::Bus(bus) => (Site::Bus(layout.step(bus)), layout.step(bus)),
            Site::Ends(ends) => {
                let ends = ends.map(|(bus, mw)| (layout.step(bus), mw));
                (Site::Ends(ends), layout.place(ends[0].0, ends[1].0))
            }
        };
        let lossless = live().filter(|&branch| model.losses.0[branch] == 0.0).map(ends);
        let lines: Vec<Line> = branches.iter().zip(model.losses.0).map(line).collect();
        let mut meeting = vec![0.0; nodes];
        for line in &lines {
            [line.from, line.to].iter().for_each(|&end| meeting[end] += line.susceptance.abs());
        }
        Ok(Self {
            problem,
            model,
            lines,
            least_bound: (model.angle_bounds.iter().enumerate())
                .map(|(branch, angle)| {
                    let rated = model.ratings.tightest(branch, 0..problem.hours);
                    (-rated[0]).min(rated[1]).min(-angle[0]).min(angle[1])
                })
                .collect(),
            per_susceptance: meeting
                .iter()
                .map(|&all| if all > 0.0 { 1.0 / all } else { 0.0 })
                .collect(),
            twins: twins(problem),
            sites: problem.offers.iter().map(|offer| site(offer.site)).collect(),
            beside_slacks: (0..nodes)
                .flat_map(|step| layout.touched(step))
                .filter(|&(later, _)| later >= nodes - network.slacks().len())
                .map(|(_, place)| place)
                .collect(),
            lossless_links: lossless_links(problem),
            lossless_part: components(&Vec::from_iter(0..buses), lossless.chain(links())).0,
            layout,
            sides,
            terms,
        })
    }

    /// A side's bound in an hour, and the sign with which losses add to its flow.
    #[inline(always)]
    pub fn bound(&self, side: &Side, hour: usize) -> (f64, f64) {
        let at = usize::from(side.is_upper);
        if side.is_angle {
            return (self.model.angle_bounds[side.limit][at], 0.0);
        }
        let bounds = self.model.ratings.at(side.limit, hour);
        (bounds[at], Losses::signs(bounds)[at])
    }
}

/// Every bound that is not infinite. Nodes are not yet steps.
fn sides(Problem { network, .. }: &Problem, model: &Model) -> (Vec<Side>, Vec<Term>) {
    let (mut sides, mut terms) = (Vec::new(), Vec::new());
    let (branches, own_limits) = (network.branches(), network.limits() - model.monitored.len());
    for limit in 0..network.limits() {
        let first = terms.len();
        let monitored = limit.checked_sub(own_limits).map_or(limit, |at| model.monitored[at]);
        // The terms of a limit after an outage begin with those of the one that it monitors.
        let members = network.weights(monitored).count();
        for (at, (branch, weight)) in network.weights(limit).enumerate() {
            let metered = if at < members { weight.abs() * model.losses.0[branch] } else { 0.0 };
            if branches[branch].in_service() {
                terms.push(Term { branch, weight, metered });
            }
        }
        let is_link = members == 0;
        let is_out = limit < branches.len() && terms.len() == first;
        for (at, is_upper) in [(0, false), (1, true)] {
            let node = limit.checked_sub(branches.len()).map(|sum| network.buses() + sum);
            let side = Side { limit, is_upper, is_angle: false, terms: first..terms.len(), node };
            let is_rated =
                model.ratings.fixed[limit][at].is_finite() || model.ratings.column[limit][at] >= 0;
            if is_link || is_out {
                continue;
            }
            if model.angle_bounds.get(limit).is_some_and(|bounds| bounds[at].is_finite()) {
                sides.push(Side { is_angle: true, ..side.clone() });
            }
            sides.extend(is_rated.then_some(side));
        }
    }
    (sides, terms)
}

fn twins(Problem { offers, .. }: &Problem) -> Vec<Vec<usize>> {
    let key = |&at: &usize| {
        let mut ends = Vec::new();
        offers[at].site.for_each(|bus, mw| ends.push((bus, mw.to_bits())));
        ends.sort_unstable();
        ends
    };
    let mut flat: Vec<usize> = (0..offers.len()).filter(|&at| offers[at].slope == 0.0).collect();
    flat.sort_by_cached_key(key);
    let sites = flat.chunk_by(|left, right| key(left) == key(right));
    sites.filter(|own| own.len() > 1).map(<[usize]>::to_vec).collect()
}

fn lossless_links(Problem { offers, .. }: &Problem) -> Vec<[usize; 2]> {
    let mut ways: Vec<_> = (offers.iter().enumerate())
        .filter_map(|(index, offer)| match (offer.source, offer.site) {
            (Source::Link { limit, is_reverse }, Site::Ends([from, to])) => {
                (from.1 + to.1 == 0.0).then_some((limit, is_reverse, index))
            }
            _ => None,
        })
        .collect();
    ways.sort_unstable();
    let both = ways.windows(2).filter(|pair| pair[0].0 == pair[1].0);
    both.map(|pair| [pair[0].2, pair[1].2]).collect()
}
