//! Prices that an optimum leaves without a floor or without a ceiling.
//!
//! Where no offer is marginal and no limit binds, an island's prices are any multiple of its loss
//! factors within a range. An interior point ends in the middle of that range, and so anywhere if it
//! has no end. The price is then put at the end that it does have, or at zero.

use super::grid::Grid;
use super::interior::Point;
use super::tolerances::CONVERGED_MW;
use crate::dispatch::Site;
use crate::linalg::Narrow;

/// `factor` is by step: the MW that the slack gives for one more MW there.
pub(super) fn pin(grid: &Grid, point: &mut Point, factor: &[Narrow], lane: usize) {
    let network = grid.problem.network;
    let mut ranges = vec![Some([f64::NEG_INFINITY, f64::INFINITY]); network.slacks().len()];
    for row in point.rows.iter().filter(|row| row.gap.slack[lane] <= CONVERGED_MW) {
        network.islands_of(grid.sides[row.side].limit).for_each(|island| ranges[island] = None);
    }
    for (offer, variable) in grid.problem.offers.iter().zip(&point.variables) {
        if variable.is_free[lane] == 0.0 {
            continue;
        }
        let (mw, own) = (variable.settled(lane), factor[grid.layout.step(offer.site.bus())][lane]);
        let is_at = [variable.lower, variable.upper].map(|bound| mw == bound[lane]);
        let price = (variable.price[lane] + offer.slope * mw) / own;
        offer.site.for_each(|bus, _| {
            let range = &mut ranges[network.island()[bus]];
            *range = match (*range, offer.site, is_at) {
                _ if own <= 0.0 => None,
                (Some([low, high]), Site::Bus(_), [true, _]) => Some([low, high.min(price)]),
                (Some([low, high]), Site::Bus(_), [_, true]) => Some([low.max(price), high]),
                _ => None,
            };
        });
    }
    for (bus, &island) in network.island().iter().enumerate() {
        let energy = match ranges[island].map(|range| (range, range.map(f64::is_finite))) {
            None | Some((_, [true, true])) => continue,
            Some(([end, _], [true, false]) | ([_, end], [false, true])) => end,
            Some(_) => 0.0,
        };
        let step = grid.layout.step(bus);
        point.price[step][lane] = energy * factor[step][lane];
    }
}
