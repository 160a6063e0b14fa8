//! How far an hour's prices and outputs can move before an offer changes its role.

use std::collections::BTreeMap;

use crate::dispatch::{Hour, Offer, Problem, Site, Source};

/// An output or a flow with less room than this is at its bound.
pub(super) const ROOM_MW: f64 = 1e-6;
/// An offer is tied with its price within this part of it.
const TIED: f64 = 1e-10;

/// Where offers inject: the buses that have any, and each direction of a link.
pub(super) struct Sites {
    /// `(bus, MW)` per MW. The second end of a bus has no MW.
    pub ends: Vec<[(usize, f64); 2]>,
    pub of_generator: Vec<Option<usize>>,
    of_offer: Vec<usize>,
}

pub(super) struct Margins {
    /// The sites whose tied offers can both fall and rise, with the least and the most change in MW.
    pub marginal: Vec<(usize, [f64; 2])>,
    /// By site, the least and the most change in price at which no offer would move.
    pub window: Vec<[f64; 2]>,
}

impl Sites {
    pub fn new(problem: &Problem) -> Self {
        let (mut ends, mut of_bus, mut of_offer) = (Vec::new(), BTreeMap::new(), Vec::new());
        let mut of_generator = vec![None; problem.available.base.len()];
        for offer in problem.offers {
            let mut add = |own| {
                ends.push(own);
                ends.len() - 1
            };
            let site = match offer.site {
                Site::Bus(bus) => {
                    *of_bus.entry(bus).or_insert_with(|| add([(bus, 1.0), (bus, 0.0)]))
                }
                Site::Ends(own) => add(own),
            };
            if let Source::Generator { index, .. } = offer.source {
                of_generator[index] = Some(site);
            }
            of_offer.push(site);
        }
        Self { ends, of_generator, of_offer }
    }

    /// A price or a shift factor by site, from that by bus.
    pub fn weigh(&self, by_bus: &[f64]) -> Vec<f64> {
        self.ends.iter().map(|[from, to]| from.1 * by_bus[from.0] + to.1 * by_bus[to.0]).collect()
    }

    /// `None` if an offer with a slope is marginal, or one is not at its best output.
    pub fn margins(
        &self,
        offers: &[Offer],
        hour: &Hour,
        lmp: &[f64],
        generation: &[f64],
        taken: &[(usize, f64)],
    ) -> Option<Margins> {
        let (price, mut output) = (self.weigh(lmp), vec![0.0; offers.len()]);
        taken.iter().for_each(|&(offer, mw)| output[offer] = mw);
        let mut room = vec![[0.0; 2]; price.len()];
        let mut window = vec![[f64::NEG_INFINITY, f64::INFINITY]; price.len()];
        for (at, (offer, &site)) in offers.iter().zip(&self.of_offer).enumerate() {
            let mw = match offer.source {
                Source::Generator { index, start, end } => {
                    generation[index].clamp(start, end) - 0f64.clamp(start, end)
                }
                _ => output[at],
            };
            let (fall, rise) = (hour.lower[at] - mw, hour.upper[at] - mw);
            let mut gap = hour.price[at] + offer.slope * mw - price[site];
            if gap.abs() <= TIED * (1.0 + price[site].abs()) {
                (offer.slope == 0.0 || fall > -ROOM_MW || rise < ROOM_MW).then_some(())?;
                if offer.slope == 0.0 {
                    room[site] = [room[site][0] + fall, room[site][1] + rise];
                }
                gap = 0.0;
            }
            let [least, most] = &mut window[site];
            *least = if fall < -ROOM_MW { least.max(gap) } else { *least };
            *most = if rise > ROOM_MW { most.min(gap) } else { *most };
        }
        let is_marginal = |(_, [fall, rise]): &(usize, [f64; 2])| fall.max(-rise) < -ROOM_MW;
        let marginal = room.into_iter().enumerate().filter(is_marginal).collect();
        let is_optimal = window.iter().all(|&[least, most]| least <= 0.0 && most >= 0.0);
        is_optimal.then_some(Margins { marginal, window })
    }
}
