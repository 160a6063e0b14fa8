//! The offers of one island, and how they answer a change of prices.

use super::dormant::Dormant;
use super::line_search::{Event, Ray};
use super::problem::{Hour, Offer, Source};

/// Flat offers are raised by up to this share of the typical price while solving, so that no
/// two tie and the method cannot cycle. The reported prices are free of it.
const TIE_BREAK: f64 = 1e-9;
/// The share of the typical price that is taken for rounding error.
pub(super) const PRICE_NOISE: f64 = 1e-12;

/// Where an offer stands.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum State {
    AtLower,
    AtUpper,
    /// A flat offer that sets the price at its bus.
    Marginal,
    /// An offer with a slope, and the output it would choose if it had no limits.
    Sloped(f64),
}

#[derive(Clone, Debug)]
pub(super) struct Unit {
    /// The offer's index in the whole problem.
    pub offer: usize,
    /// Its bus's index in [`Supply::sites`].
    pub site: usize,
    pub price: f64,
    pub tie_break: f64,
    pub slope: f64,
    pub lower: f64,
    pub upper: f64,
    pub output: f64,
    pub state: State,
}

impl Unit {
    #[inline(always)]
    pub fn rest_at(&mut self, state: State) {
        self.state = state;
        self.output = match state {
            State::AtLower => self.lower,
            State::AtUpper => self.upper,
            State::Marginal => self.output,
            State::Sloped(wanted) => wanted.max(self.lower).min(self.upper),
        };
    }

    /// Whether a small change of price changes its output.
    pub fn is_responsive(&self) -> bool {
        matches!(self.state, State::Sloped(wanted) if self.lower < wanted && wanted < self.upper)
    }
}

#[derive(Clone, Debug, Default)]
pub(super) struct Supply {
    /// The buses that have an offer in `units`. One may be there twice.
    pub sites: Vec<usize>,
    pub units: Vec<Unit>,
    pub dormant: Dormant,
    pub typical_price: f64,
    pub has_slopes: bool,
    affected: Vec<usize>,
}

impl Supply {
    /// Gathers the offers at `indices`.
    pub fn new(offers: &[Offer], indices: &[usize]) -> Self {
        let mut prices: Vec<f64> = indices
            .iter()
            .map(|&index| offers[index].price.abs())
            .filter(|&price| price > 0.0)
            .collect();
        prices.sort_by(f64::total_cmp);
        // A low quantile, since rationing steps can outnumber generators.
        let typical_price = prices.get(prices.len() / 10).map_or(1.0, |price| price.max(1.0));
        let (shedding, others): (Vec<usize>, Vec<usize>) = indices.iter().partition(|&&index| {
            matches!(offers[index].source, Source::Demand(_)) && offers[index].slope == 0.0
        });
        let (buses, units) = sites_and_units(offers, &shedding, typical_price);
        let dormant = Dormant::new(buses, units);
        let (sites, units) = sites_and_units(offers, &others, typical_price);
        let has_slopes = units.iter().any(|unit| unit.slope > 0.0);
        Self { affected: vec![0; units.len()], sites, units, dormant, typical_price, has_slopes }
    }

    /// Takes in the offers at some dormant sites, which are sorted.
    pub fn wake(&mut self, sites: &[usize], hour: &Hour) {
        self.units.extend(self.dormant.wake(sites, self.sites.len()));
        self.sites.extend(sites.iter().map(|&site| self.dormant.buses[site]));
        self.affected.resize(self.units.len(), 0);
        self.set_limits(hour);
    }

    pub fn set_limits(&mut self, hour: &Hour) {
        for unit in &mut self.units {
            (unit.lower, unit.upper) = (hour.lower[unit.offer], hour.upper[unit.offer]);
            unit.output = unit.output.max(unit.lower).min(unit.upper);
        }
    }

    /// Moves every offer that is not marginal to its best output at these prices.
    #[inline(always)]
    pub fn respond(&mut self, price: &[f64]) {
        let noise = PRICE_NOISE * self.typical_price;
        for unit in &mut self.units {
            let margin = price[unit.site] - unit.price - unit.tie_break;
            unit.rest_at(match unit.state {
                State::Sloped(_) => State::Sloped(margin / unit.slope),
                State::AtLower if margin > noise => State::AtUpper,
                State::AtUpper if margin < -noise => State::AtLower,
                same => same,
            });
        }
    }

    #[inline(always)]
    pub fn injections(&self, by_site: &mut [f64]) {
        by_site.fill(0.0);
        for unit in &self.units {
            by_site[unit.site] += unit.output;
        }
    }

    /// Records what the offers do as prices move along `change`.
    #[inline(always)]
    pub fn trace(&mut self, price: &[f64], change: &[f64], negligible: f64, ray: &mut Ray) {
        // Half of the offers are affected, in no pattern, so they are listed without branching.
        let mut count = 0;
        for (index, unit) in self.units.iter().enumerate() {
            let rate = change[unit.site];
            let may_rise = !matches!(unit.state, State::AtUpper | State::Marginal);
            let may_fall = !matches!(unit.state, State::AtLower | State::Marginal);
            let moves = (may_rise & (rate > negligible)) | (may_fall & (rate < -negligible));
            self.affected[count] = index;
            count += usize::from(moves & (unit.upper != unit.lower));
        }
        for &index in &self.affected[..count] {
            let unit = &self.units[index];
            let rate = change[unit.site];
            if let State::Sloped(wanted) = unit.state {
                let speed = rate / unit.slope;
                let (lower, upper) = ((unit.lower - wanted) / speed, (unit.upper - wanted) / speed);
                ray.bend(lower.min(upper), lower.max(upper), rate * speed);
            } else {
                let length = (unit.price + unit.tie_break - price[unit.site]) / rate;
                ray.kink(length, rate.abs() * (unit.upper - unit.lower), Event::Offer(index));
            }
        }
    }

    /// Moves the sloped offers with the prices. Adding the change, rather than dividing a price
    /// by a small slope, lets the balance close to the last digit.
    #[inline(always)]
    pub fn follow(&mut self, length: f64, change: &[f64]) {
        if self.has_slopes {
            for unit in &mut self.units {
                if let State::Sloped(wanted) = unit.state {
                    unit.rest_at(State::Sloped(wanted + length * change[unit.site] / unit.slope));
                }
            }
        }
    }
}

fn sites_and_units(
    offers: &[Offer],
    indices: &[usize],
    typical_price: f64,
) -> (Vec<usize>, Vec<Unit>) {
    let mut sites: Vec<usize> = indices.iter().map(|&index| offers[index].bus).collect();
    sites.sort_unstable();
    sites.dedup();
    let units = indices
        .iter()
        .map(|&index| {
            let Offer { bus, price, slope, .. } = offers[index];
            Unit {
                offer: index,
                site: sites.partition_point(|&site| site < bus),
                price,
                tie_break: if slope > 0.0 {
                    0.0
                } else {
                    TIE_BREAK * typical_price * scatter(index)
                },
                slope,
                lower: 0.0,
                upper: 0.0,
                output: 0.0,
                state: if slope > 0.0 { State::Sloped(0.0) } else { State::AtLower },
            }
        })
        .collect();
    (sites, units)
}

/// A fixed number in `[0, 1)` with no pattern that a network could share (SplitMix64).
fn scatter(index: usize) -> f64 {
    let mut bits = (index as u64 + 1).wrapping_mul(0x9E37_79B9_7F4A_7C15);
    bits = (bits ^ (bits >> 30)).wrapping_mul(0xBF58_476D_1CE4_E5B9);
    bits = (bits ^ (bits >> 27)).wrapping_mul(0x94D0_49BB_1331_11EB);
    (bits >> 11) as f64 / (1u64 << 53) as f64
}
