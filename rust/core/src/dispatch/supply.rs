//! The offers of one system, and how they answer a change of prices.

use super::kinks::Kinks;
use super::line_search::Ray;
use super::offer::{Offer, Price, Site, Source};
use super::problem::Hour;
use super::shedding::Shedding;
use super::tolerances::{PRICE_NOISE, TIE_BREAK};
use super::unit::{State, Unit};

#[derive(Clone, Debug, Default)]
pub(super) struct Supply {
    /// Where the offers in `units` inject. A bus may be there twice.
    pub sites: Vec<Site>,
    pub units: Vec<Unit>,
    pub shedding: Shedding,
    pub typical_price: f64,
    pub has_slopes: bool,
    pub has_hourly_prices: bool,
    /// Up to date from [`Supply::respond`] to the end of a solve.
    pub kinks: Kinks,
}

impl Supply {
    /// Gathers the offers at `indices`, at the prices of the first hour to be solved.
    pub fn new(offers: &[Offer], indices: &[usize], hour: &Hour) -> Self {
        let mut prices: Vec<f64> = indices
            .iter()
            .map(|&index| hour.price[index].abs())
            .filter(|&price| price > 0.0)
            .collect();
        prices.sort_by(f64::total_cmp);
        // A low quantile, since rationing steps can outnumber generators.
        let typical_price = prices.get(prices.len() / 10).map_or(1.0, |price| price.max(1.0));
        let (shedding, others): (Vec<usize>, Vec<usize>) = indices.iter().partition(|&&index| {
            let Offer { source, price, slope, .. } = offers[index];
            matches!((source, price), (Source::Demand(_), Price::Fixed(_))) && slope == 0.0
        });
        let (sites, units) = sites_and_units(offers, &shedding, hour, typical_price);
        let shedding = Shedding::new(sites, units);
        let (sites, mut units) = sites_and_units(offers, &others, hour, typical_price);
        // One unit of each site comes first, so that `Kinks` reads their prices in order.
        let mut is_seen = vec![false; sites.len()];
        units.sort_by_cached_key(|unit| {
            (std::mem::replace(&mut is_seen[unit.site], true), unit.site)
        });
        let has_slopes = units.iter().any(|unit| unit.slope > 0.0);
        let has_hourly_prices =
            indices.iter().any(|&index| matches!(offers[index].price, Price::Hourly(..)));
        let kinks = Kinks::default();
        Self { sites, units, shedding, typical_price, has_slopes, has_hourly_prices, kinks }
    }

    /// The size of an offer's price, beside which its margin is large or small.
    #[inline(always)]
    pub fn scale(&self, unit: &Unit) -> f64 {
        self.typical_price.max(unit.price.abs())
    }

    /// Takes in the offers to shed at some sites, which are sorted.
    pub fn admit(&mut self, sites: &[usize], hour: &Hour) {
        self.units.extend(self.shedding.release(sites, self.sites.len()));
        self.sites.extend(sites.iter().map(|&site| self.shedding.sites[site]));
        self.read(hour);
    }

    pub fn read(&mut self, hour: &Hour) {
        for unit in &mut self.units {
            (unit.lower, unit.upper) = (hour.lower[unit.offer], hour.upper[unit.offer]);
            unit.price = hour.price[unit.offer];
            unit.output = unit.within_range(unit.output);
        }
    }

    /// Moves every offer that is not marginal to its best output at these prices.
    #[inline(always)]
    pub fn respond(&mut self, price: &[f64]) {
        let noise = PRICE_NOISE * self.typical_price;
        self.kinks.fit(&self.units);
        for (unit, (cost, leeway)) in self.units.iter_mut().zip(self.kinks.entries()) {
            let margin = price[unit.site] - unit.price - unit.tie_break;
            (*cost, *leeway) = (unit.price + unit.tie_break, 0.0);
            if matches!(unit.state, State::AtLower | State::AtUpper) {
                let was_upper = matches!(unit.state, State::AtUpper);
                unit.rest_at_bound((margin > noise) | (was_upper & (margin >= -noise)));
                *leeway = unit.leeway();
            } else if unit.slope > 0.0 {
                unit.rest_at(State::Sloped(margin / unit.slope));
            }
        }
    }

    /// Moves a flat offer to a bound, and returns by how many MW.
    #[inline(always)]
    pub fn move_to_bound(&mut self, index: usize, is_upper: bool) -> f64 {
        let unit = &mut self.units[index];
        let before = unit.output;
        unit.rest_at_bound(is_upper);
        self.kinks.set_leeway(index, unit.leeway());
        unit.output - before
    }

    #[inline(always)]
    pub fn make_marginal(&mut self, index: usize) {
        self.units[index].rest_at(State::Marginal);
        self.kinks.set_leeway(index, 0.0);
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
        self.kinks.trace(price, change, negligible, ray);
        for unit in if self.has_slopes { &self.units[..] } else { &[] } {
            let (State::Sloped(wanted), rate) = (unit.state, change[unit.site]) else { continue };
            if rate.abs() > negligible && unit.upper != unit.lower {
                let speed = rate / unit.slope;
                let (lower, upper) = ((unit.lower - wanted) / speed, (unit.upper - wanted) / speed);
                ray.bend(lower.min(upper), lower.max(upper), rate * speed);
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

/// Offers at one bus share a site. Each direction of a link has its own.
fn sites_and_units(
    offers: &[Offer],
    indices: &[usize],
    hour: &Hour,
    typical_price: f64,
) -> (Vec<Site>, Vec<Unit>) {
    let at_buses = indices.iter().map(|&index| offers[index].site);
    let mut buses: Vec<usize> =
        at_buses.filter(|site| matches!(site, Site::Bus(_))).map(|site| site.bus()).collect();
    buses.sort_unstable();
    buses.dedup();
    let mut sites: Vec<Site> = buses.iter().map(|&bus| Site::Bus(bus)).collect();
    let units = indices
        .iter()
        .map(|&index| {
            let Offer { site, slope, .. } = offers[index];
            let site = match site {
                Site::Bus(bus) => buses.partition_point(|&other| other < bus),
                Site::Ends(_) => {
                    sites.push(site);
                    sites.len() - 1
                }
            };
            let tie_break =
                if slope > 0.0 { 0.0 } else { TIE_BREAK * typical_price * scatter(index) };
            Unit { tie_break, ..Unit::new(index, site, hour.price[index], slope) }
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
