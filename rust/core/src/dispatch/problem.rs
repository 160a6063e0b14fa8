//! What is offered and demanded in each hour.

use super::offer::{Offer, Price, Source};
use super::tolerances::UNLIMITED_MW;
use crate::Result;
use crate::error::require;
use crate::network::{Bounds, Network};

/// A value per item, of which some change from hour to hour.
#[derive(Clone, Copy, Debug)]
pub struct Series<'a> {
    /// The value of each item.
    pub base: &'a [f64],
    /// The items whose value is in `hourly` instead.
    pub varying: &'a [usize],
    /// Hours by varying items.
    pub hourly: &'a [f64],
}

impl Series<'_> {
    fn overwrite(&self, hour: usize, values: &mut [f64]) {
        let row = &self.hourly[hour * self.varying.len()..];
        self.varying.iter().zip(row).for_each(|(&item, &value)| values[item] = value);
    }

    fn fits(&self, items: usize, hours: usize) -> bool {
        self.base.len() == items
            && self.varying.iter().all(|&item| item < items)
            && self.hourly.len() == hours * self.varying.len()
    }
}

/// The demand of every bus in every hour.
#[derive(Clone, Copy, Debug)]
pub struct Demand<'a> {
    /// Load by bus. The base values are multiplied by the profile; the hourly ones are not.
    pub load: Series<'a>,
    /// The column of `profile` that each bus follows.
    pub area: &'a [usize],
    /// Multipliers, hours by areas.
    pub profile: &'a [f64],
    /// Demand by bus that is added in every hour.
    pub shunt: &'a [f64],
}

impl Demand<'_> {
    /// Checks that it has these buses and hours.
    pub(crate) fn validate(&self, buses: usize, hours: usize) -> Result<()> {
        let Self { load, area, profile, shunt } = *self;
        require(hours > 0 && profile.len().is_multiple_of(hours), "the number of hours")?;
        require(load.fits(buses, hours) && shunt.len() == buses, "the shape of the load")?;
        require(
            area.len() == buses && area.iter().all(|&area| area < profile.len() / hours),
            "an unknown area",
        )
    }

    /// Fills `by_bus` with the demand of one of its `hours`.
    pub(crate) fn read(&self, hour: usize, hours: usize, by_bus: &mut Vec<f64>) {
        let Self { load, area, profile, shunt } = *self;
        let multiplier = &profile[hour * (profile.len() / hours)..];
        by_bus.clear();
        by_bus.extend(load.base.iter().zip(area).map(|(load, &area)| load * multiplier[area]));
        load.overwrite(hour, by_bus);
        by_bus.iter_mut().zip(shunt).for_each(|(demand, shunt)| *demand += shunt);
    }
}

/// The dispatch of a network over some hours.
#[derive(Clone, Copy, Debug)]
pub struct Problem<'a> {
    /// The grid and its limits.
    pub network: &'a Network,
    /// The bounds of each of the network's limits.
    pub bounds: Bounds<'a>,
    /// The number of hours.
    pub hours: usize,
    /// The variables.
    pub offers: &'a [Offer],
    /// The prices that offers take by the hour, as hours by columns.
    pub costs: &'a [f64],
    /// The demand.
    pub demand: Demand<'a>,
    /// The least output of each generator. It gives way to a lower availability.
    pub min_output: Series<'a>,
    /// The greatest output of each generator.
    pub available: Series<'a>,
    /// Whether tied offers share pro rata. If not, any optimum will do.
    pub shares_ties: bool,
}

/// One hour of a [`Problem`].
#[derive(Clone, Debug, Default)]
pub struct Hour {
    /// Demand by bus.
    pub demand: Vec<f64>,
    /// The least injection of each offer.
    pub lower: Vec<f64>,
    /// The greatest injection of each offer.
    pub upper: Vec<f64>,
    /// The price of each offer.
    pub price: Vec<f64>,
    pub(super) index: usize,
    pub(super) island_demand: Vec<f64>,
    min_output: Vec<f64>,
    available: Vec<f64>,
}

impl Problem<'_> {
    pub(super) fn generators(&self) -> usize {
        self.available.base.len()
    }

    /// Checks that the parts fit each other.
    pub fn validate(&self) -> Result<()> {
        let (buses, generators) = (self.network.buses(), self.generators());
        self.demand.validate(buses, self.hours)?;
        require(self.available.fits(generators, self.hours), "the shape of the availability")?;
        require(self.min_output.fits(generators, self.hours), "the shape of the minimum output")?;
        require(self.costs.len().is_multiple_of(self.hours), "the shape of the costs")?;
        self.bounds.validate(self.network.limits(), self.hours)?;
        for offer in self.offers {
            let mut known = match offer.source {
                Source::Generator { index, start, end } => index < generators && start <= end,
                Source::Demand(share) => share.is_finite(),
                Source::Spill(index) => index < generators,
                Source::Link { limit, .. } => {
                    limit < self.network.limits() && self.network.weights(limit).next().is_none()
                }
            };
            offer.site.for_each(|bus, mw| known &= bus < buses && mw.is_finite());
            require(known, "an offer's bus, generator or range")?;
            let priced = match offer.price {
                Price::Fixed(price) => price.is_finite(),
                Price::Hourly(column, _) => column < self.costs.len() / self.hours,
            };
            require(priced && offer.slope.is_finite() && offer.slope >= 0.0, "an offer's cost")?;
        }
        Ok(())
    }

    /// Fills `hour` with the data of the hour at `index`, in a problem that is valid.
    pub fn read_hour(&self, index: usize, hour: &mut Hour) {
        self.demand.read(index, self.hours, &mut hour.demand);
        hour.island_demand = by_island(self.network, &hour.demand);

        for by_offer in [&mut hour.lower, &mut hour.upper, &mut hour.price] {
            by_offer.resize(self.offers.len(), 0.0);
        }
        self.available.base.clone_into(&mut hour.available);
        self.min_output.base.clone_into(&mut hour.min_output);
        self.read_offers(index, 0..self.offers.len(), hour);
    }

    /// The offers whose range or price may differ from hour to hour.
    pub(super) fn changing_offers(&self) -> Vec<usize> {
        let mut varies = vec![false; self.generators()];
        for &generator in self.available.varying.iter().chain(self.min_output.varying) {
            varies[generator] = true;
        }
        let changes = |offer: &Offer| match offer.source {
            _ if matches!(offer.price, Price::Hourly(..)) => true,
            Source::Generator { index, .. } | Source::Spill(index) => varies[index],
            Source::Demand(_) => true,
            Source::Link { limit, .. } => self.bounds.is_hourly(limit),
        };
        (0..self.offers.len()).filter(|&at| changes(&self.offers[at])).collect()
    }

    /// Moves some `offers` of an hour that has been read to the hour at `index`. Offers to shed
    /// follow the demand that it holds.
    pub(super) fn read_offers(
        &self,
        index: usize,
        offers: impl Iterator<Item = usize>,
        hour: &mut Hour,
    ) {
        hour.index = index;
        self.available.overwrite(index, &mut hour.available);
        self.min_output.overwrite(index, &mut hour.min_output);
        let costs = &self.costs[index * (self.costs.len() / self.hours)..];
        for at in offers {
            let offer = &self.offers[at];
            (hour.lower[at], hour.upper[at]) = self.range(offer, hour);
            hour.price[at] = match offer.price {
                Price::Fixed(price) => price,
                Price::Hourly(column, sign) => sign * costs[column],
            };
        }
    }

    #[inline(always)]
    fn range(&self, offer: &Offer, hour: &Hour) -> (f64, f64) {
        let output = |generator: usize| {
            let most = hour.available[generator].min(UNLIMITED_MW);
            (hour.min_output[generator].max(-UNLIMITED_MW).min(most), most)
        };
        match offer.source {
            Source::Generator { index, start, end } => {
                let within = |output: f64| output.max(start).min(end);
                let (least, most) = output(index);
                (within(least) - within(0.0), within(most) - within(0.0))
            }
            Source::Demand(share) if share >= 0.0 => {
                (0.0, share * hour.demand[offer.site.bus()].max(0.0))
            }
            Source::Demand(share) => (-share * hour.demand[offer.site.bus()].min(0.0), 0.0),
            Source::Spill(index) => (-output(index).0.max(0.0), 0.0),
            Source::Link { limit, is_reverse } => {
                let [lower, upper] = self.bounds.at(limit, hour.index);
                let (least, most) = if is_reverse { (-upper, -lower) } else { (lower, upper) };
                (least.clamp(0.0, UNLIMITED_MW), most.clamp(0.0, UNLIMITED_MW))
            }
        }
    }
}

/// The sum in each island.
pub(crate) fn by_island(network: &Network, by_bus: &[f64]) -> Vec<f64> {
    let mut totals = vec![0.0; network.slacks().len()];
    if let [total] = totals.as_mut_slice() {
        *total = crate::linalg::sum(by_bus);
    } else {
        network.island().iter().zip(by_bus).for_each(|(&island, value)| totals[island] += value);
    }
    totals
}
