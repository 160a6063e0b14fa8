//! The sources of noise in an hour's prices, and how much each adds at each node, branch and bus.

use std::collections::VecDeque;

use super::super::rounding::{UNROUNDED, rounding_variance};
use super::super::{Published, dead_nodes};
use super::layout::{Edge, Layout};
use crate::dispatch::by_island;
use crate::recovery::observations::Coverage;

/// Buses with nearly one price share their rounding error, which then looks like a shadow price
/// of about this share of a step.
const SHARED_ROUNDING: f64 = 0.25;
/// No network is trusted beyond this share of the range of prices. It bounds the conditioning.
const FINEST: f64 = 1e-5;
/// The variance of every injection has this much, in square MW, so that none is certain.
const LEAST_INJECTION_VARIANCE: f64 = 1e-2;
/// An hour's noise is measured anew if its variance is off by this factor.
const OFF_SCALE: f64 = 2.0;
/// The share of the prices' variance from which noise in each price plays a part.
const NOTABLE_SPREAD: f64 = 1e-5;

/// A source of noise. Its standard deviation is a share, which calibration finds, of its scale.
#[derive(Clone, Copy, Debug)]
pub(super) enum Source {
    /// In each price, of the standard deviation of the hour's prices: zones, and local limits.
    Spread,
    /// In each price, of its island's; or with losses, of itself: factors between node and bus.
    Level,
    /// On each branch, of the price difference across it: a wrong reactance.
    Reactance,
    /// On each branch, of its marginal loss when full: the market's own model of losses.
    Loss,
    /// On each branch, of the part of that by which conductance and resistance differ as models.
    Conductance,
    /// In each injection, of the bus's largest branch.
    Transit,
    /// In each injection, of the bus's generators and links.
    Supply,
    /// In each injection, of the bus's load.
    Load,
}

pub(super) const SOURCES: usize = Source::Load as usize + 1;

/// What the prices are taken to include.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Form {
    Lossless,
    /// Losses from flows of which nothing else is known.
    Losses,
    /// Losses from the flows of the case's loads and generators.
    LossesOfLoads,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Model {
    pub form: Form,
    /// By source, the square of its share.
    pub variance: [f64; SOURCES],
}

impl Model {
    /// Without losses, the noise in each price differs much from hour to hour. Multiplies it by
    /// the scale that a fit has found, if that is far from 1; returns whether it is.
    pub fn rescale(&mut self, scale: f64) -> bool {
        let [spread, level, ..] = &mut self.variance;
        let is_off = scale > OFF_SCALE || (scale * OFF_SCALE < 1.0 && *spread > NOTABLE_SPREAD);
        let rescales = is_off && self.form == Form::Lossless;
        if rescales {
            *spread = (spread.max(NOTABLE_SPREAD) * scale).min(1.0);
            *level *= scale.min(1.0);
        }
        rescales
    }
}

/// An hour's prices, and what is known of it before any fit.
pub(super) struct Observed {
    /// By node, less the mean of its island; zero if it is missing.
    pub centred: Vec<f64>,
    pub level: Vec<f64>,
    pub coverage: Coverage,
    /// The sum of squares of `centred`.
    pub spread: f64,
    /// The widest range of prices in an island.
    pub range: f64,
    pub step: f64,
    /// By bus: the price of the nearest node, until a fit gives a better one.
    pub bus_price: Vec<f64>,
    pub load: Vec<f64>,
    /// The nodes whose prices were set aside.
    pub dead: Vec<usize>,
}

impl Observed {
    pub fn new(published: &Published, layout: &Layout, row: usize) -> Self {
        let (prices, dead) = dead_nodes::without_odd_prices(published, row);
        let (prices, step) = (&prices[..], published.step);
        let (nodes, coverage) = (layout.nodes, Coverage::of(layout.nodes, prices));
        let priced = || (0..prices.len()).filter(|&node| coverage.present[node]);
        let mut level = vec![0.0; coverage.centring.len()];
        let mut extremes = vec![[f64::INFINITY, f64::NEG_INFINITY]; level.len()];
        for node in priced() {
            let (island, price) = (nodes.island[node], prices[node]);
            level[island] += coverage.centring[island] * price;
            extremes[island] = [extremes[island][0].min(price), extremes[island][1].max(price)];
        }
        let mut centred = vec![0.0; prices.len()];
        priced().for_each(|node| centred[node] = prices[node] - level[nodes.island[node]]);
        let peak = priced().map(|node| prices[node].abs()).fold(0.0, f64::max);
        let mut load = Vec::new();
        if let Some(loads) = layout.market.loads {
            loads.demand.read(loads.of_row[row], loads.hours, &mut load);
        }
        Self {
            spread: centred.iter().map(|price| price * price).sum(),
            range: extremes.iter().map(|[low, high]| high - low).fold(0.0, f64::max),
            step: step.max(UNROUNDED * peak).max(1e-12),
            bus_price: nearest_prices(layout, prices),
            centred,
            level,
            coverage,
            load,
            dead,
        }
    }

    /// The size of the price at a branch's dearer end.
    pub fn level_at(&self, edge: &Edge) -> f64 {
        self.bus_price[edge.from].abs().max(self.bus_price[edge.to].abs())
    }

    /// Whether a branch ends at a bus whose own price was set aside.
    pub fn ends_dead(&self, layout: &Layout, edge: &Edge) -> bool {
        let own = [edge.from, edge.to].map(|bus| layout.nodes.at_bus[bus]);
        own.iter().flatten().any(|node| self.dead.contains(node))
    }
}

fn nearest_prices(layout: &Layout, prices: &[f64]) -> Vec<f64> {
    let (nodes, network) = (layout.nodes, layout.nodes.network);
    let (mut sum, mut weight) = (vec![0.0; network.buses()], vec![0.0; network.buses()]);
    for (node, price) in prices.iter().enumerate().filter(|(_, price)| price.is_finite()) {
        for &(bus, share) in nodes.weights.row(node) {
            sum[bus] += share * share * price;
            weight[bus] += share * share;
        }
    }
    let mut known: VecDeque<usize> = (0..sum.len()).filter(|&bus| weight[bus] > 0.0).collect();
    known.iter().for_each(|&bus| sum[bus] /= weight[bus]);
    while let Some(bus) = known.pop_front() {
        for &(other, _) in network.neighbours(bus) {
            if weight[other] == 0.0 {
                (sum[other], weight[other]) = (sum[bus], 1.0);
                known.push_back(other);
            }
        }
    }
    sum
}

/// The variances of an hour.
#[derive(Default)]
pub(super) struct Noise {
    /// By source, its squared scale at each node, branch or bus; empty if the model lacks it.
    pub scales: [Vec<f64>; SOURCES],
    pub of_price: Vec<f64>,
    pub of_branch: Vec<f64>,
    pub of_injection: Vec<f64>,
    /// By branch, the shadow price that its losses act as, per MW of flow.
    pub slope: Vec<f64>,
    /// By bus, the MW expected.
    pub injection: Vec<f64>,
}

impl Noise {
    pub fn new(layout: &Layout, model: &Model, hour: &Observed) -> Self {
        let (nodes, market, price) = (layout.nodes, layout.market, &hour.bus_price);
        let is_lossy = f64::from(model.form != Form::Lossless);
        let slope: Vec<f64> = (layout.edges.iter())
            .map(|edge| is_lossy * edge.resistance * (price[edge.from] + price[edge.to]))
            .collect();
        let mut scales: [Vec<f64>; SOURCES] = Default::default();
        let mut set = |source: Source, values: &mut dyn Iterator<Item = f64>| {
            scales[source as usize] = values.map(|value| value * value).collect();
        };
        let deviation = (hour.spread / hour.coverage.freedom.max(1) as f64).sqrt();
        set(Source::Spread, &mut std::iter::repeat_n(deviation, nodes.count()));
        let levels = nodes.island.iter().map(|&island| hour.level[island]);
        set(
            Source::Level,
            &mut levels.zip(&hour.centred).map(|(level, own)| level + is_lossy * own),
        );
        // The reactance of a radial branch plays no part.
        let looped = layout.edges.iter().zip(&layout.rerouting.is_bridge);
        let across = |(edge, &is_bridge): (&Edge, &bool)| {
            f64::from(!is_bridge) * (price[edge.from] - price[edge.to])
        };
        set(Source::Reactance, &mut looped.map(across));
        let mut injection = vec![0.0; price.len()];
        if model.form != Form::Lossless {
            // Either end's price may be the one that a market charges losses at.
            let full = layout
                .edges
                .iter()
                .map(|edge| 2.0 * edge.resistance * edge.size * hour.level_at(edge));
            set(Source::Loss, &mut full.clone());
            let ratios =
                layout.edges.iter().map(|edge| (edge.resistance * edge.susceptance).powi(2));
            set(
                Source::Conductance,
                &mut full.zip(ratios).map(|(full, own)| full * own / (1.0 + own)),
            );
            set(Source::Transit, &mut layout.reach.iter().copied());
        }
        if model.form == Form::LossesOfLoads {
            let supply = market.capacity.iter().zip(market.exchange);
            set(Source::Supply, &mut supply.map(|(capacity, exchange)| capacity + 2.0 * exchange));
            set(Source::Load, &mut hour.load.iter().copied());
            let [load, capacity] =
                [&hour.load[..], market.capacity].map(|mw| by_island(nodes.network, mw));
            for (bus, &island) in nodes.network.island().iter().enumerate() {
                let running = (load[island] / capacity[island].max(1e-9)).clamp(0.0, 1.0);
                injection[bus] = running * market.capacity[bus] - hour.load[bus];
            }
        }
        let total = |least: f64, count: usize, sources: &[Source]| {
            let mut total = vec![least; count];
            for &source in sources {
                let share = model.variance[source as usize];
                crate::linalg::add_scaled(&mut total, share, &scales[source as usize]);
            }
            total
        };
        let rounding = rounding_variance(hour.step) + (FINEST * hour.range).powi(2);
        let shared = (SHARED_ROUNDING * hour.step).powi(2);
        let sources = [Source::Transit, Source::Supply, Source::Load];
        Self {
            of_price: total(rounding, nodes.count(), &[Source::Spread, Source::Level]),
            of_branch: total(
                shared,
                slope.len(),
                &[Source::Reactance, Source::Loss, Source::Conductance],
            ),
            of_injection: total(LEAST_INJECTION_VARIANCE, price.len(), &sources),
            scales,
            slope,
            injection,
        }
    }
}
