//! The fewest limits that explain the prices, then least squares on those: best-subset regression.
//!
//! In the terms of [`super`], with `S` the *support*, the limits that have a shadow price:
//!
//! ```text
//! minimise  |y - X_S mu_S|^2 + penalty |S|
//! ```
//!
//! Stepwise regression adds, drops and swaps limits. If the prices come from this very network
//! and are rounded to a `step`, the support grows until no *probe* proves it incomplete: a
//! vector `z` with `X_S' z = 0` and `z' y > (step / 2) |z|_1`. Of supports that fit equally well,
//! the one with the least rent is taken, as LP duality requires of a market's own. Other prices,
//! such as those with losses, go to `approximate`.

mod ambiguity;
mod approximate;
mod contingencies;
mod dead_nodes;
mod exact;
mod exact_study;
mod imitations;
mod market;
mod network_errors;
mod patterns;
mod repeats;
mod rerouting;
mod rounding;
mod search;
mod shortlist;
mod tableau;
mod target;
#[cfg(test)]
mod tests;

use std::sync::OnceLock;

use rayon::prelude::*;

use super::observations::Nodes;
use crate::{Progress, Result};
use ambiguity::StandIn;
use exact_study::ExactStudy;
pub use market::{Loads, Market};
use network_errors::NetworkErrors;
pub use patterns::Memo;
use rerouting::Rerouting;
pub use rounding::decimal_step;

/// A limit has to lower the misfit by this many noise variances: four standard errors.
const SIGNIFICANT: f64 = 16.0;
/// A value tells of the market if it has this many standard errors.
const TELLING: f64 = 8.0;

/// The branch that is out in a limit after an outage.
#[derive(Clone, Copy, Debug)]
pub struct Outage {
    /// The branch.
    pub branch: usize,
    /// The share of its flow that moves to the monitored limit.
    pub factor: f64,
}

/// A limit that binds in an hour.
#[derive(Clone, Debug, Default)]
pub struct Found {
    /// The limit, which is the monitored one if there is an outage.
    pub limit: usize,
    /// The outage that it guards against.
    pub outage: Option<Outage>,
    /// Positive at its upper bound.
    pub shadow_price: f64,
    /// The standard error of the shadow price, given that these are the limits that bind.
    pub standard_error: f64,
    /// The probability that this limit binds, or a branch between the same buses.
    pub confidence: f64,
    /// The limits, this one among them, that the prices cannot tell apart. Empty if it is
    /// the only one that fits.
    pub group: Vec<usize>,
    /// In an exact fit, the price at a branch's to end less that at its from end; NaN if unknown.
    difference: f64,
    /// In any other, its value before its losses at full flow are taken out, and the price there.
    value: f64,
    level: f64,
}

impl Found {
    /// Whether it is too large for the rounding errors that buses share to have made it.
    fn tells(&self) -> bool {
        self.shadow_price.abs() > TELLING * self.standard_error
    }
}

/// The explanation of one hour.
#[derive(Clone, Debug, Default)]
pub struct Fit {
    /// The limits that bind.
    pub found: Vec<Found>,
    /// The share of the prices' spread that they and the losses explain; NaN without two prices.
    pub explained: f64,
    /// The standard deviation of the noise in one price.
    pub noise: f64,
    /// The branches that seem to be in the other state than the network's.
    pub switched: Vec<usize>,
    /// The nodes whose prices were set aside.
    pub dead: Vec<usize>,
    is_exact: bool,
    /// Whether some bus had no price of its own.
    is_partial: bool,
    /// Whether a limit ends at a price of zero.
    touches_zero: bool,
    stand_ins: Vec<StandIn>,
    /// Whether it would differ without limits after an outage.
    weighs_outages: bool,
}

/// Whether the prices include marginal losses.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Losses {
    /// They do not.
    Absent,
    /// They do, and the resistances account for them.
    Modelled,
    /// They seem to, but there are no resistances, so guesses stood in for them.
    Guessed,
}

/// What the prices say of each hour and of the market.
#[derive(Clone, Debug)]
pub struct Findings {
    /// By hour.
    pub fits: Vec<Fit>,
    /// Whether the prices include losses.
    pub losses: Losses,
    /// Whether limits hold after an outage.
    pub is_secure: bool,
    /// The branches whose reactances the prices contradict.
    pub wrong_reactances: Vec<usize>,
}

/// The prices, with all that is known beside them.
struct Published<'a> {
    nodes: &'a Nodes<'a>,
    market: &'a Market<'a>,
    rerouting: &'a Rerouting<'a>,
    prices: &'a [f64],
    step: f64,
    /// The usual size of a price.
    usual_level: OnceLock<f64>,
}

impl Published<'_> {
    fn rows(&self) -> usize {
        self.prices.len() / self.nodes.count()
    }

    fn row(&self, row: usize) -> &[f64] {
        &self.prices[row * self.nodes.count()..][..self.nodes.count()]
    }

    /// Whether a row is a sign of N-1 security. The two branches of a cut are none, as an
    /// interface on the cut gives the same prices; nor is an outage that hardly shows.
    fn shows_outage(&self, found: &Found) -> bool {
        found.outage.is_some_and(|outage| {
            (outage.factor * found.shadow_price).abs() > 2.0 * TELLING * found.standard_error
                && !self.rerouting.is_cut(found.limit, outage.branch)
        })
    }
}

/// Up to `most` of some items, evenly spaced.
fn spaced(items: &[usize], most: usize) -> Vec<usize> {
    let count = items.len().min(most);
    (0..count).map(|at| items[(2 * at + 1) * items.len() / (2 * count)]).collect()
}

/// Explains each row of `prices`, hours by nodes, in which NaN is a missing price.
pub fn sparse(
    nodes: &Nodes,
    prices: &[f64],
    market: &Market,
    memo: &Memo,
    progress: &Progress,
) -> Result<Findings> {
    market.validate(nodes.network, nodes.hours(prices)?)?;
    let rerouting = &Rerouting::new(nodes.network);
    let (step, usual_level) = (decimal_step(prices), OnceLock::new());
    let published = &Published { nodes, market, rerouting, prices, step, usual_level };
    if market.has_losses != Some(true) {
        let mut study = ExactStudy::new(published, memo, progress)?;
        if study.is_exact(progress)? {
            let mut fits = study.fit(prices, progress)?;
            dead_nodes::refit(published, &mut fits, |live| study.fit(live, progress))?;
            let congested = fits.iter().flatten().filter(|fit| !fit.found.is_empty()).count();
            if fits.iter().filter(|fit| fit.is_none()).count() <= congested {
                return complete(published, fits, progress);
            }
            progress.restart();
        }
    }
    let rows: Vec<usize> = (0..published.rows()).collect();
    approximate::fit(published, &rows, market.is_secure, progress)
}

/// Takes exact fits, of which a few may be lacking, to the market's own limits.
fn complete(
    published: &Published,
    fits: Vec<Option<Fit>>,
    progress: &Progress,
) -> Result<Findings> {
    let market = published.market;
    let mut fits: Vec<Fit> = fits.into_iter().map(Option::unwrap_or_default).collect();
    let standby: Vec<usize> = (0..market.standby.len())
        .filter(|&branch| market.standby[branch] != 0.0 && market.doubts_network())
        .collect();
    let is_open = |&row: &usize| {
        !fits[row].is_exact || network_errors::may_lack_a_branch(published, &standby, &fits[row])
    };
    let open: Vec<usize> = (0..fits.len()).filter(is_open).collect();
    let errors = market.doubts_network().then(|| NetworkErrors::find(published, &fits));
    let is_secure = market
        .is_secure
        .unwrap_or_else(|| contingencies::are_shown(published, &fits, errors.as_ref()));
    if let Some(errors) = &errors {
        let correct =
            |(row, fit): (usize, &mut Fit)| errors.correct(published, row, fit, is_secure);
        fits.par_iter_mut().enumerate().for_each(correct);
    }
    if is_secure {
        contingencies::restate_all(published, &mut fits, progress)?;
    }
    if !open.is_empty() {
        // The exact hours have shown the network to be right, and a few others cannot show more.
        let trusted = Market { has_losses: Some(false), is_secure: Some(is_secure), ..*market };
        let market = if standby.is_empty() { &trusted } else { market };
        let published = &Published { market, usual_level: OnceLock::new(), ..*published };
        let others = approximate::fit(published, &open, Some(is_secure), progress)?.fits;
        for (row, other) in open.into_iter().zip(others) {
            let closes = other.switched.iter().any(|branch| standby.contains(branch));
            if !fits[row].is_exact || (closes && other.found.len() < fits[row].found.len()) {
                fits[row] = other;
            }
        }
    }
    let wrong_reactances = errors.map_or(Vec::new(), |errors| errors.wrong_reactances);
    Ok(Findings { fits, losses: Losses::Absent, is_secure, wrong_reactances })
}
