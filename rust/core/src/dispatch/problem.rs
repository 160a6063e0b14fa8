//! What is offered and demanded in each hour.

use crate::Result;
use crate::error::require;
use crate::network::Network;

/// Stands in for a generator limit that is infinite. A solution that reaches it is unbounded.
pub(super) const UNLIMITED_MW: f64 = 1e8;

/// What sets the range of an [`Offer`] in each hour.
#[derive(Clone, Copy, Debug)]
pub enum Source {
    /// The part of a generator's output between two levels, which may be infinite.
    Generator {
        /// The generator.
        index: usize,
        /// The output at which this block starts.
        start: f64,
        /// The output at which it ends.
        end: f64,
    },
    /// This share of the bus's demand may go unserved. A negative share is that part of a
    /// negative demand, which may be refused.
    Demand(f64),
}

/// An injection of `mw` at a cost of `price * mw + slope * mw^2 / 2`.
#[derive(Clone, Copy, Debug)]
pub struct Offer {
    /// Where it injects.
    pub bus: usize,
    /// The marginal cost at zero output.
    pub price: f64,
    /// The rise of marginal cost per MW.
    pub slope: f64,
    /// What limits it.
    pub source: Source,
}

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

/// The dispatch of a network over some hours.
#[derive(Clone, Copy, Debug)]
pub struct Problem<'a> {
    /// The grid and its limits.
    pub network: &'a Network,
    /// The number of hours.
    pub hours: usize,
    /// The variables.
    pub offers: &'a [Offer],
    /// The demand.
    pub demand: Demand<'a>,
    /// The least output of each generator. It gives way to a lower availability.
    pub min_output: &'a [f64],
    /// The greatest output of each generator.
    pub available: Series<'a>,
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
    pub(super) island_demand: Vec<f64>,
    available: Vec<f64>,
}

impl Problem<'_> {
    /// Checks that the parts fit each other.
    pub fn validate(&self) -> Result<()> {
        let (buses, generators) = (self.network.buses(), self.min_output.len());
        let Demand { load, area, profile, shunt } = self.demand;
        require(self.hours > 0 && profile.len().is_multiple_of(self.hours), "the number of hours")?;
        require(load.fits(buses, self.hours) && shunt.len() == buses, "the shape of the load")?;
        require(
            area.len() == buses && area.iter().all(|&area| area < profile.len() / self.hours),
            "an unknown area",
        )?;
        require(self.available.fits(generators, self.hours), "the shape of the availability")?;
        for offer in self.offers {
            let known = match offer.source {
                Source::Generator { index, start, end } => index < generators && start <= end,
                Source::Demand(share) => share.is_finite(),
            };
            require(known && offer.bus < buses, "an offer's bus, generator or range")?;
            require(
                offer.price.is_finite() && offer.slope.is_finite() && offer.slope >= 0.0,
                "an offer's cost",
            )?;
        }
        Ok(())
    }

    /// Fills `hour` with the data of the hour at `index`, in a problem that is valid.
    pub fn read_hour(&self, index: usize, hour: &mut Hour) {
        let Demand { load, area, profile, shunt } = self.demand;
        let multiplier = &profile[index * (profile.len() / self.hours)..];
        hour.demand.clear();
        hour.demand.extend(load.base.iter().zip(area).map(|(load, &area)| load * multiplier[area]));
        load.overwrite(index, &mut hour.demand);
        hour.demand.iter_mut().zip(shunt).for_each(|(demand, shunt)| *demand += shunt);

        hour.island_demand = by_island(self.network, &hour.demand);

        hour.available.clear();
        hour.available.extend(self.available.base);
        self.available.overwrite(index, &mut hour.available);

        hour.lower.resize(self.offers.len(), 0.0);
        hour.upper.resize(self.offers.len(), 0.0);
        for ((offer, lower), upper) in self.offers.iter().zip(&mut hour.lower).zip(&mut hour.upper)
        {
            (*lower, *upper) = match offer.source {
                Source::Generator { index, start, end } => {
                    let within = |output: f64| output.max(start).min(end);
                    let most = hour.available[index].min(UNLIMITED_MW);
                    let least = self.min_output[index].max(-UNLIMITED_MW).min(most);
                    (within(least) - within(0.0), within(most) - within(0.0))
                }
                Source::Demand(share) if share >= 0.0 => {
                    (0.0, share * hour.demand[offer.bus].max(0.0))
                }
                Source::Demand(share) => (-share * hour.demand[offer.bus].min(0.0), 0.0),
            };
        }
    }
}

fn by_island(network: &Network, by_bus: &[f64]) -> Vec<f64> {
    let mut totals = vec![0.0; network.slacks().len()];
    if let [total] = totals.as_mut_slice() {
        *total = crate::linalg::sum(by_bus);
    } else {
        network.island().iter().zip(by_bus).for_each(|(&island, value)| totals[island] += value);
    }
    totals
}
