//! What is known of a batch of hours, one in each lane.

use super::Graph;
use crate::linalg::{LANES, Mask, Wide, vectorised};
use crate::recovery::fit::{share_explained, within};

/// All that a batch's matrices depend on.
#[derive(Clone, Default, PartialEq)]
pub(super) struct Shape {
    /// By edge: the lanes in which it may have a shadow price.
    pub free: Vec<Mask>,
    /// By place: those in which it has a price. An island without any has zero throughout.
    pub priced: Vec<Mask>,
}

impl Shape {
    /// Becomes a copy of another, and says whether that changed it.
    pub fn update(&mut self, other: &Self) -> bool {
        let differs = self != other;
        if differs {
            self.clone_from(other);
        }
        differs
    }
}

#[derive(Default)]
pub(super) struct Batch {
    pub shape: Shape,
    /// By place: how far its price lies below its island's level; zero if it has none.
    pub relief: Vec<Wide>,
    /// By island: the slack's price, or else another.
    level: Vec<Wide>,
    /// The lanes with any price.
    pub has_prices: Mask,
}

impl Batch {
    /// Takes up to [`LANES`] rows of prices. The last also fills the lanes that are left.
    pub fn load(&mut self, graph: &Graph, prices: &[f64], tolerance: Option<f64>) {
        let Self { shape: Shape { free, priced }, relief: price, level, has_prices } = self;
        let count = graph.place.len();
        let rows = Wide::rows(prices, count, 0..prices.len() / count);
        if count < graph.island.len() {
            price.clear();
        }
        price.resize(graph.island.len(), Wide([f64::NAN; LANES]));
        priced.clear();
        priced.resize(price.len(), 0);
        free.resize(graph.edges.len(), 0);
        vectorised(
            #[inline(always)]
            || {
                for (node, &place) in graph.place.iter().enumerate() {
                    let own = Wide::column(&rows, node);
                    (price[place], priced[place]) = (own, own.finite_lanes());
                }
                for (free, edge) in free.iter_mut().zip(&graph.edges) {
                    *free = if edge.is_excluded { 0 } else { Mask::MAX };
                    if let Some(tolerance) = tolerance {
                        let alike = price[edge.from]
                            .lanes_where(price[edge.to], |from, to| within(from, to, tolerance));
                        *free &= !(alike & priced[edge.from] & priced[edge.to]);
                    }
                }
                level.clear();
                level.extend(graph.slacks.iter().map(|&slack| price[slack]));
                if graph.slacks.iter().any(|&slack| priced[slack] != Mask::MAX) {
                    for (&price, &island) in price.iter().zip(&graph.island) {
                        level[island] = level[island].zip(price, finite_or);
                    }
                }
                let known: Vec<Mask> = level.iter().map(|level| level.finite_lanes()).collect();
                *has_prices = known.iter().fold(0, |any, known| any | known);
                for (place, &island) in graph.island.iter().enumerate() {
                    price[place] = (level[island] - price[place]).zip(Wide::ZERO, finite_or);
                    priced[place] |= !known[island];
                }
            },
        );
    }

    /// The share of each hour's spread of prices that a fit explains.
    pub fn explained(&self, graph: &Graph, fitted: &[Wide]) -> [f64; LANES] {
        let mut sums = vec![[Wide::ZERO; 3]; self.level.len()];
        let [mut spread, mut left, mut peak] = [Wide::ZERO; 3];
        vectorised(
            #[inline(always)]
            || {
                for (place, &island) in graph.island.iter().enumerate() {
                    let (relief, priced) =
                        (self.relief[place], Wide::ones(self.shape.priced[place]));
                    let [count, total, missed] = &mut sums[island];
                    *count += priced;
                    *total += relief;
                    *missed += (relief - fitted[place]) * priced;
                }
                for [count, total, missed] in &mut sums {
                    let share = count.map(f64::recip);
                    (*total, *missed) = (*total * share, *missed * share);
                }
                for (place, &island) in graph.island.iter().enumerate() {
                    let (relief, priced) =
                        (self.relief[place], Wide::ones(self.shape.priced[place]));
                    let centred = (relief - sums[island][1]) * priced;
                    let missed = (relief - fitted[place] - sums[island][2]) * priced;
                    spread += centred * centred;
                    left += missed * missed;
                    let size = (self.level[island] - relief).map(f64::abs);
                    peak = peak.zip(size, |peak, size| if size > peak { size } else { peak });
                }
            },
        );
        std::array::from_fn(|lane| {
            share_explained(left.0[lane], spread.0[lane], peak.0[lane], graph.place.len())
        })
    }
}

#[inline(always)]
fn finite_or(value: f64, other: f64) -> f64 {
    if value.abs() < f64::INFINITY { value } else { other }
}
