//! Prices after an outage, in the congested hours whose optimal basis stands.
//!
//! At a vertex, as many sites are marginal as there are balances and limits that bind. Without
//! branch k a limit's shift factors are `G_l = H_l + d_l H_k`, where d are the outage factors. Let
//! A have a column per marginal site, and as rows the balances and `-G_l` of the binding limits.
//!
//! ```text
//! A dx = d_l f_k, or 0 for a balance        the binding limits stay at their bounds
//! A' y = c H_k,   c = sum_l mu_l d_l        the marginal sites keep their prices
//! ```
//!
//! Then y is the change in the multipliers, and a site's price changes by `y' A_s - c H_k`. This is
//! the optimum if the marginal sites and the other limits keep some room, no shadow price changes
//! its sign, and no other offer would rather move. A generator's profit then changes by its output
//! times the change in its price, since those whose output moves keep their price.

use std::collections::BTreeMap;

use rayon::prelude::*;

use super::margins::{Margins, ROOM_MW, Sites};
use super::profits::Sales;
use crate::dispatch::{Hour, Problem};
use crate::error::require;
use crate::linalg::add_scaled;
use crate::network::{Network, Solver};
use crate::{BLOCK_HOURS, Progress, Result};

/// A larger basis seldom stands.
const MOST_MARGINAL: usize = 12;
/// A basis with a smaller pivot is left to the dispatch.
const LEAST_PIVOT: f64 = 1e-5;
/// A smaller change in a price is rounding error.
const PRICE_NOISE: f64 = 1e-10;

type Column = [f64; MOST_MARGINAL];

struct Vertex {
    hour: usize,
    margins: Margins,
    /// Those of the marginal sites.
    islands: Vec<usize>,
    /// `(limit, shadow price)`.
    binding: Vec<(usize, f64)>,
}

/// The congested hours of a dispatch that are at a vertex with few marginal sites.
pub struct Vertices {
    sites: Sites,
    vertices: Vec<Vertex>,
    /// Shift factors: of each limit that ever binds by site, and of each marginal site by limit.
    rows: BTreeMap<usize, Vec<f64>>,
    columns: BTreeMap<usize, Vec<f64>>,
}

/// A branch that is no bridge, and the dispatch with it.
#[derive(Clone, Copy, Debug)]
pub struct Outage<'a> {
    /// The branch that is out.
    pub branch: usize,
    /// Its outage factors, by limit.
    pub factors: &'a [f64],
    /// Limits by hours.
    pub flow: &'a [f64],
    /// Hours by generators.
    pub generation: &'a [f64],
    /// The length of each hour, or zero for one that is not asked about.
    pub durations: &'a [f64],
}

impl Vertices {
    /// By hour, `binding` has `(limit, shadow price)`, and `taken` has `(offer, MW)` for the offers
    /// that are not generators'.
    pub fn new(
        problem: &Problem,
        sales: Sales,
        [binding, taken]: [&[Vec<(usize, f64)>]; 2],
        progress: &Progress,
    ) -> Result<Self> {
        let Problem { network, hours, .. } = *problem;
        let (buses, generators) = (network.buses(), problem.available.base.len());
        require(
            [binding.len(), taken.len(), sales.lmp.len(), sales.generation.len()]
                == [hours, hours, hours * buses, hours * generators]
                && binding.iter().flatten().all(|entry| entry.0 < network.limits())
                && taken.iter().flatten().all(|entry| entry.0 < problem.offers.len()),
            "the shape of the dispatch",
        )?;
        let sites = Sites::new(problem);
        let vertex = |data: &mut Hour, hour: usize| {
            problem.read_hour(hour, data);
            let (lmp, output) =
                (&sales.lmp[hour * buses..], &sales.generation[hour * generators..]);
            let margins = sites.margins(problem.offers, data, lmp, output, &taken[hour])?;
            let ends = margins.marginal.iter().flat_map(|own| sites.ends[own.0]);
            let mut islands: Vec<_> = ends.map(|(bus, _)| network.island()[bus]).collect();
            islands.sort_unstable();
            islands.dedup();
            let (binding, size) = (binding[hour].clone(), margins.marginal.len());
            (size == islands.len() + binding.len() && size <= MOST_MARGINAL).then_some(Vertex {
                hour,
                margins,
                islands,
                binding,
            })
        };
        let vertices: Vec<_> = ((0..hours).into_par_iter())
            .filter(|&hour| (1..MOST_MARGINAL).contains(&binding[hour].len()))
            .map_init(Hour::default, |data, hour| progress.proceed().map(|()| vertex(data, hour)))
            .filter_map(Result::transpose)
            .collect::<Result<_>>()?;
        let (mut rows, mut columns) = (BTreeMap::new(), BTreeMap::new());
        for Vertex { margins, binding, .. } in &vertices {
            for &(limit, _) in binding {
                rows.entry(limit).or_insert_with(|| row(network, &sites, limit));
            }
            for &(site, _) in &margins.marginal {
                columns.entry(site).or_insert_with(|| column(network, sites.ends[site]));
            }
            progress.proceed()?;
        }
        Ok(Self { sites, vertices, rows, columns })
    }

    /// The hours whose basis stands, and by generator the profit that the outage takes in them.
    /// `problem` is the one that these were found in.
    pub fn without(
        &self,
        problem: &Problem,
        outage: Outage,
        progress: &Progress,
    ) -> Result<(Vec<usize>, Vec<f64>)> {
        let (Problem { network, hours, .. }, generators) =
            (*problem, self.sites.of_generator.len());
        let Outage { branch, factors, flow, generation, durations } = outage;
        require(
            [factors.len(), flow.len(), generation.len(), durations.len()]
                == [network.limits(), network.limits() * hours, hours * generators, hours]
                && branch < network.branches().len(),
            "the shape of the outage",
        )?;
        let lost = &row(network, &self.sites, branch);
        let others: Vec<_> = (0..network.limits())
            .filter(|&limit| limit != branch && network.weights(limit).next().is_some())
            .collect();
        let parts = self.vertices.par_chunks(BLOCK_HOURS).map(|vertices| {
            let (mut standing, mut gain) = (Vec::new(), vec![0.0; generators]);
            let (mut price, mut moved) = (vec![0.0; lost.len()], vec![0.0; factors.len()]);
            for vertex in vertices.iter().filter(|vertex| durations[vertex.hour] > 0.0) {
                let hour = vertex.hour;
                if self.shift(network, vertex, outage, lost, &mut price, &mut moved).is_none() {
                    continue;
                }
                let rerouted = flow[branch * hours + hour] + moved[branch];
                let has_room = |&limit: &usize| {
                    let flow =
                        flow[limit * hours + hour] + moved[limit] + factors[limit] * rerouted;
                    let [lower, upper] = problem.bounds.at(limit, hour);
                    (flow > lower + ROOM_MW && flow < upper - ROOM_MW)
                        || vertex.binding.iter().any(|entry| entry.0 == limit)
                };
                if others.iter().all(has_room) {
                    standing.push(hour);
                    let sold = self.sites.of_generator.iter().zip(&generation[hour * generators..]);
                    for (gain, (site, mw)) in gain.iter_mut().zip(sold) {
                        *gain -= site.map_or(0.0, |site| durations[hour] * price[site] * mw);
                    }
                }
            }
            progress.proceed().map(|()| (standing, gain))
        });
        let (mut standing, mut gain) = (Vec::new(), vec![0.0; generators]);
        for (own, part) in parts.collect::<Result<Vec<_>>>()? {
            standing.extend(own);
            add_scaled(&mut gain, 1.0, &part);
        }
        Ok((standing, gain))
    }

    /// Fills in the changes in `price` by site, and the flow that dx causes with the branch in.
    /// `None` if an offer or a shadow price leaves the basis. `lost` is H_k by site.
    fn shift(
        &self,
        network: &Network,
        Vertex { hour, margins, islands, binding }: &Vertex,
        Outage { branch, factors, flow, durations, .. }: Outage,
        lost: &[f64],
        price: &mut [f64],
        moved: &mut [f64],
    ) -> Option<()> {
        let (size, first) = (margins.marginal.len(), islands.len());
        let supplied = |site: usize, island: usize| {
            let inside =
                |&(bus, mw): &(usize, f64)| mw * f64::from(network.island()[bus] == island);
            self.sites.ends[site].iter().map(inside).sum::<f64>()
        };
        let pull: f64 = binding.iter().map(|&(limit, price)| price * factors[limit]).sum();
        let [mut matrix, mut transposed] = [[Column::default(); MOST_MARGINAL]; 2];
        let [mut mw, mut multipliers] = [Column::default(); 2];
        for (at, &(site, _)) in margins.marginal.iter().enumerate() {
            let balances = islands.iter().map(|&island| supplied(site, island));
            let limits =
                binding.iter().map(|own| -self.rows[&own.0][site] - factors[own.0] * lost[site]);
            for (row, entry) in balances.chain(limits).enumerate() {
                (matrix[row][at], transposed[at][row]) = (entry, entry);
            }
            multipliers[at] = pull * lost[site];
        }
        for (mw, &(limit, _)) in mw[first..].iter_mut().zip(binding) {
            *mw = factors[limit] * flow[branch * durations.len() + hour];
        }
        solve(&mut matrix[..size], &mut mw)?;
        solve(&mut transposed[..size], &mut multipliers)?;
        let has_room = |(&(_, [least, most]), mw): (&(usize, [f64; 2]), f64)| {
            mw > least + ROOM_MW && mw < most - ROOM_MW
        };
        margins.marginal.iter().zip(mw).all(has_room).then_some(())?;

        price.fill(0.0);
        let mut pull = pull;
        for (&(limit, before), &change) in binding.iter().zip(&multipliers[first..]) {
            (before * (before + change) > 0.0).then_some(())?;
            add_scaled(price, -change, &self.rows[&limit]);
            pull += change * factors[limit];
        }
        add_scaled(price, -pull, lost);
        for (&island, change) in islands.iter().zip(multipliers) {
            (price.iter_mut().enumerate())
                .for_each(|(site, own)| *own += change * supplied(site, island));
        }
        for (change, [least, most]) in price.iter_mut().zip(&margins.window) {
            *change = if change.abs() < PRICE_NOISE { 0.0 } else { *change };
            (*least..=*most).contains(change).then_some(())?;
        }
        moved.fill(0.0);
        for (&(site, _), mw) in margins.marginal.iter().zip(mw) {
            add_scaled(moved, mw, &self.columns[&site]);
        }
        Some(())
    }
}

fn row(network: &Network, sites: &Sites, limit: usize) -> Vec<f64> {
    let mut by_bus = vec![0.0; network.buses()];
    Solver::<1>::new(network).rows(&[limit], &mut by_bus);
    sites.weigh(&by_bus)
}

fn column(network: &Network, ends: [(usize, f64); 2]) -> Vec<f64> {
    let (mut solver, mut injection) = (Solver::<1>::new(network), vec![[0.0]; network.buses()]);
    ends.iter().for_each(|&(bus, mw)| injection[bus][0] += mw);
    solver.inject(&injection);
    (0..network.limits()).map(|limit| solver.flow(limit, 0)).collect()
}

/// Gauss-Jordan elimination on the stack: most systems have two or three rows.
fn solve(matrix: &mut [Column], side: &mut Column) -> Option<()> {
    let size = matrix.len();
    for at in 0..size {
        let pivot =
            (at..size).max_by(|&a, &b| matrix[a][at].abs().total_cmp(&matrix[b][at].abs()))?;
        matrix.swap(at, pivot);
        side.swap(at, pivot);
        (matrix[at][at].abs() > LEAST_PIVOT).then_some(())?;
        for row in (0..size).filter(|&row| row != at) {
            let factor = matrix[row][at] / matrix[at][at];
            (at..size).for_each(|column| matrix[row][column] -= factor * matrix[at][column]);
            side[row] -= factor * side[at];
        }
    }
    (0..size).for_each(|at| side[at] /= matrix[at][at]);
    Some(())
}
