//! The limits that the dispatches of some hours would break after an outage.

use super::{Problem, Source};
use crate::error::require;
use crate::network::{Bounds, Hours, Losses, Network, Overload};
use crate::{Progress, Result};

/// What was dispatched in each of a problem's hours.
#[derive(Clone, Copy, Debug)]
pub struct Dispatched<'a> {
    /// Hours by generators.
    pub generation: &'a [f64],
    /// `(hour, offer, MW)` of the other offers, by hour.
    pub taken: &'a [(usize, usize, f64)],
    /// The branches' losses, and the MW lost as hours by branches.
    pub lost: Option<(Losses<'a>, &'a [f64])>,
}

/// [`Network::screen_hours`] for some `hours` of a dispatch. `monitoring` has the limits that must
/// keep within their `emergency` bounds.
pub fn screen(
    problem: &Problem,
    Dispatched { generation, taken, lost }: Dispatched,
    (monitoring, emergency): (&Network, Bounds),
    (hours, outages): (&[usize], &[usize]),
    progress: &Progress,
) -> Result<(Vec<Overload>, Vec<usize>)> {
    problem.validate()?;
    let (generators, branches) = (problem.generators(), monitoring.branches());
    require(
        monitoring.buses() == problem.network.buses()
            && generation.len() == problem.hours * generators
            && hours.iter().all(|&hour| hour < problem.hours)
            && taken.iter().all(|entry| entry.1 < problem.offers.len())
            && lost.is_none_or(|(_, mw)| mw.len() == problem.hours * branches.len()),
        "the shape of the dispatch",
    )?;
    let mut bus_of = vec![None; generators];
    for offer in problem.offers {
        if let Source::Generator { index, .. } = offer.source {
            bus_of[index] = Some(offer.site.bus());
        }
    }
    let inject = |hour: usize, by_bus: &mut [f64]| {
        let mut demand = Vec::new();
        problem.demand.read(hour, problem.hours, &mut demand);
        by_bus.iter_mut().zip(demand).for_each(|(net, demand)| *net = -demand);
        for (bus, mw) in bus_of.iter().zip(&generation[hour * generators..]) {
            bus.inspect(|&bus| by_bus[bus] += mw);
        }
        let own = &taken[taken.partition_point(|entry| entry.0 < hour)..];
        for &(_, offer, mw) in own.iter().take_while(|entry| entry.0 == hour) {
            problem.offers[offer].site.for_each(|bus, share| by_bus[bus] += share * mw);
        }
        if let Some((_, lost)) = lost {
            for (branch, mw) in branches.iter().zip(&lost[hour * branches.len()..]) {
                by_bus[branch.from] -= 0.5 * mw;
                by_bus[branch.to] -= 0.5 * mw;
            }
        }
    };
    let losses = lost.map(|(losses, _)| losses);
    let hours = Hours { indices: hours, inject: &inject, bounds: emergency, losses };
    monitoring.screen_hours(&hours, outages, progress)
}
