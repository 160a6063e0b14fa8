//! Where each flat offer changes bounds as prices move along a ray.
//!
//! Every step asks this of every offer, so what it needs is kept column by column, for vector
//! instructions.

use super::line_search::Ray;
use super::unit::Unit;

/// Each column has an entry for each unit.
#[derive(Clone, Debug, Default)]
pub(super) struct Kinks {
    /// The price, with its tie-break.
    cost: Vec<f64>,
    /// How far a flat offer at one bound is from the other, with its sign; zero for any other.
    leeway: Vec<f64>,
    /// How many of the first units have the index of their site.
    aligned: usize,
    /// The sites of the others, and room for the price and its rate of change there.
    other_sites: Vec<usize>,
    gathered: [Vec<f64>; 2],
}

impl Kinks {
    /// Makes room for units that have joined.
    pub fn fit(&mut self, units: &[Unit]) {
        if units.len() != self.cost.len() {
            self.aligned = (0..units.len()).take_while(|&at| units[at].site == at).count();
            self.other_sites = units[self.aligned..].iter().map(|unit| unit.site).collect();
            self.gathered = [(); 2].map(|()| vec![0.0; self.other_sites.len()]);
            [self.cost, self.leeway] = [(); 2].map(|()| vec![0.0; units.len()]);
        }
    }

    /// The cost and the leeway of each unit.
    #[inline(always)]
    pub fn entries(&mut self) -> impl Iterator<Item = (&mut f64, &mut f64)> {
        self.cost.iter_mut().zip(&mut self.leeway)
    }

    #[inline(always)]
    pub fn set_leeway(&mut self, unit: usize, leeway: f64) {
        self.leeway[unit] = leeway;
    }

    /// Records them on the `ray`, for prices and their `change` by site.
    #[inline(always)]
    pub fn trace(&mut self, price: &[f64], change: &[f64], negligible: f64, ray: &mut Ray) {
        let Self { cost, leeway, aligned, other_sites, gathered: [prices, rates] } = self;
        for ((&site, own), rate) in other_sites.iter().zip(&mut *prices).zip(&mut *rates) {
            (*own, *rate) = (price[site], change[site]);
        }
        let (lengths, sizes) = ray.offers(cost.len());
        let parts = [(0, &price[..*aligned], &change[..*aligned]), (*aligned, prices, rates)];
        for (first, prices, rates) in parts {
            let units = cost[first..].iter().zip(&leeway[first..]).zip(prices.iter().zip(rates));
            let kinks = lengths[first..].iter_mut().zip(&mut sizes[first..]);
            for (((cost, leeway), (price, rate)), (length, size)) in units.zip(kinks) {
                let (fall, distance) = (leeway * rate, (cost - price) / rate);
                let ahead = if distance > 0.0 { distance } else { 0.0 };
                *length = if fall > leeway.abs() * negligible { ahead } else { f64::INFINITY };
                *size = fall;
            }
        }
    }
}
