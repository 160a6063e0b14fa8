//! What is known of a market besides its prices and the network's shift factors.

use crate::Result;
use crate::dispatch::Demand;
use crate::error::require;
use crate::network::Network;

/// The demand of some hours, and which of them each row of prices belongs to.
#[derive(Clone, Copy, Debug)]
pub struct Loads<'a> {
    /// By hour and bus.
    pub demand: Demand<'a>,
    /// The number of its hours.
    pub hours: usize,
    /// By row of prices, its hour of `demand`.
    pub of_row: &'a [usize],
}

/// What the case says of the market, and what the user has decided.
#[derive(Clone, Copy, Debug)]
pub struct Market<'a> {
    /// By limit, whether it is known never to bind.
    pub excluded: &'a [bool],
    /// By limit, its bounds after an outage.
    pub emergency: &'a [[f64; 2]],
    /// By branch, whether its outage may be a contingency.
    pub can_trip: &'a [bool],
    /// By branch, MW lost per square MW of flow.
    pub resistance: &'a [f64],
    /// By branch, the susceptance that one which is out of service would have; otherwise zero.
    pub standby: &'a [f64],
    /// By bus, the MW that its generators can make.
    pub capacity: &'a [f64],
    /// By bus, the MW that its links can bring or take.
    pub exchange: &'a [f64],
    /// By bus, the lowest offer: infinite without a generator, and NaN if the case has none.
    pub lowest_offer: &'a [f64],
    /// The demand, if the case has any.
    pub loads: Option<Loads<'a>>,
    /// Whether the prices include losses; `None` leaves it to the prices.
    pub has_losses: Option<bool>,
    /// Whether limits hold after an outage; `None` leaves it to the prices.
    pub is_secure: Option<bool>,
}

impl Market<'_> {
    pub(super) fn validate(&self, network: &Network, rows: usize) -> Result<()> {
        let (branches, buses) = (network.branches().len(), network.buses());
        require(
            [self.excluded.len(), self.emergency.len()] == [network.limits(); 2]
                && [self.can_trip.len(), self.resistance.len(), self.standby.len()]
                    == [branches; 3]
                && [self.capacity, self.exchange, self.lowest_offer].map(<[f64]>::len)
                    == [buses; 3],
            "the shape of the market",
        )?;
        let Some(Loads { demand, hours, of_row }) = self.loads else { return Ok(()) };
        require(
            of_row.len() == rows && of_row.iter().all(|&hour| hour < hours),
            "the hours of the loads",
        )?;
        demand.validate(buses, hours)
    }

    /// With neither losses nor contingencies, the case's network is taken as the operator's.
    pub(super) fn doubts_network(&self) -> bool {
        (self.has_losses, self.is_secure) != (Some(false), Some(false))
    }
}
