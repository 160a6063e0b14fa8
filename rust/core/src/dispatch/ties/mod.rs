//! Which of several least-cost dispatches is reported: the one in which tied offers share pro rata.
//!
//! An offer is *tied* if it is flat and earns exactly its price. Given any optimal prices, the
//! optimal dispatches are those that move only tied offers, keep each balance and each limit that
//! has a shadow price where it is, and break no other limit. Among them:
//!
//! ```text
//! minimise  sum_j (x_j - a_j)^2 / w_j
//! ```
//!
//! where `a_j` is the point of the offer's range that is nearest to zero, and `w_j` the MW from
//! there to the end of the range on the side of `x_j`. Where no limit intervenes, all tied offers
//! then use the same fraction of their `w_j`. Links move freely meanwhile, and then minimise the
//! same sum among themselves. The sum is strictly convex, so the answer is one point, whatever
//! the order of the offers and whichever optimum the solver found first.

mod equations;
mod pool;
mod program;
#[cfg(test)]
mod tests;

use super::constraint::Constraint;
use super::offer::Site;
use super::simplex::Halt;
use super::supply::Supply;
use super::tolerances::TIED;
use super::unit::State;
use crate::Progress;
use pool::Pool;

/// The rows that the optimal dispatches of an hour obey.
pub(super) struct Face<'a> {
    /// The balances, and the limits with a shadow price.
    pub held: Vec<&'a Constraint>,
    /// The other limits that are known.
    pub limits: Vec<&'a Constraint>,
    /// By site, an optimal dispatch.
    pub injection: Vec<f64>,
}

/// The tied offers of an hour.
#[derive(Debug, Default)]
pub(super) struct Ties {
    /// `(site, unit)`, sorted.
    members: Vec<(usize, usize)>,
    pools: Vec<Pool>,
}

impl Ties {
    /// Pools the offers that are tied at these prices by site.
    pub fn find(&mut self, supply: &Supply, price: &[f64]) {
        self.members.clear();
        for (index, unit) in supply.units.iter().enumerate() {
            let is_level = (price[unit.site] - unit.price).abs() <= TIED * supply.scale(unit);
            if is_level && unit.slope == 0.0 && unit.upper > unit.lower {
                self.members.push((unit.site, index));
            }
        }
        self.members.sort_unstable();
        self.pools.clear();
        for members in self.members.chunk_by(|left, right| left.0 == right.0) {
            let site = members[0].0;
            let is_link = matches!(supply.sites[site], Site::Ends(_));
            let units = members.iter().map(|member| &supply.units[member.1]);
            self.pools.push(Pool::of(site, is_link, units));
        }
    }

    /// Whether each pool has an offer in the basis, so that the constraints in play fix them all.
    pub fn are_basic(&self, supply: &Supply) -> bool {
        (self.members.chunk_by(|left, right| left.0 == right.0)).all(|members| {
            members.iter().any(|member| supply.units[member.1].state == State::Marginal)
        })
    }

    /// Shares between the pools. If that fails, they still hold an optimal dispatch.
    pub fn level(&mut self, mut face: Face, progress: &Progress) -> Result<(), Halt> {
        let (mut links, mut others): (Vec<_>, Vec<_>) =
            self.pools.iter_mut().partition(|pool| pool.is_link);
        let count = others.len();
        others.append(&mut links);
        program::level(&mut others, count, &mut face, progress)?;
        let links = &mut others[count..];
        program::level(links, links.len(), &mut face, progress)
    }

    /// Shares each pool's MW among its offers.
    pub fn write(&self, supply: &Supply, output: &mut [f64]) {
        let by_pool = self.members.chunk_by(|left, right| left.0 == right.0);
        for (pool, members) in self.pools.iter().zip(by_pool) {
            for unit in members.iter().map(|member| &supply.units[member.1]) {
                output[unit.offer] = pool.output_of(unit);
            }
        }
    }
}
