//! One hour from its prices to its rows.

use super::super::Fit;
use super::super::tableau::Tableau;
use super::conclusion::conclude;
use super::equations::{Equations, PRICE};
use super::layout::Layout;
use super::noise::{Form, Model, Noise, Observed};
use super::priors::Priors;
use super::search::{Hypothesis, Search, outline, scale_of};
use crate::linalg::{add_lanes, squares};
use crate::recovery::projector::Projector;

/// A fit may imply a range of bus prices up to this many times the published one.
const WIDEST_RANGE: f64 = 1.95;
/// How many limits may be ruled out in turn for implying more.
const MOST_BANNED: usize = 8;
/// The most times that an hour's equations are set up.
const ROUNDS: usize = 5;
/// A bus's price has changed much if by this share of the range of prices.
const NOTABLE_MOVE: f64 = 0.2;

pub(super) struct Fitter<'a> {
    equations: Equations<'a>,
    projector: Projector<'a, 1>,
}

impl<'a> Fitter<'a> {
    pub fn new(layout: &'a Layout<'a>) -> Self {
        Self { equations: Equations::new(layout), projector: Projector::new(layout.nodes) }
    }

    pub fn fit(&mut self, mut hour: Observed, model: &Model, priors: &Priors) -> Fit {
        let freedom = hour.coverage.freedom;
        let empty =
            Fit { noise: hour.step / 12f64.sqrt(), dead: hour.dead.clone(), ..Fit::default() };
        if freedom == 0 {
            return Fit { explained: f64::NAN, noise: f64::NAN, ..empty };
        }
        if hour.range <= hour.step {
            return Fit { explained: 1.0, ..empty };
        }
        let Some(mut tableau) = self.settle_noise(&mut hour, *model) else { return empty };
        let mut banned = Vec::new();
        while banned.len() <= MOST_BANNED {
            let mut search =
                Search { equations: &mut self.equations, hour: &hour, priors, tableau };
            let now = search.polish();
            let mut fit = conclude(&mut search, &now);
            let values: Vec<_> = now.terms.iter().map(|term| (term.limit, term.value)).collect();
            let rows: Vec<_> = fit.found.iter().map(|own| (own.limit, own.shadow_price)).collect();
            let implied = self.range_of(&hour, &values).max(self.range_of(&hour, &rows));
            if implied > WIDEST_RANGE * hour.range {
                let largest =
                    values.iter().max_by(|left, right| left.1.abs().total_cmp(&right.1.abs()));
                banned.extend(largest.map(|term| term.0));
                tableau = outline(&mut self.equations, &hour, &[], &banned);
                continue;
            }
            let left = self.left_by(&hour, &now, model.form != Form::Lossless);
            let rounding = freedom as f64 * hour.step * hour.step / 4.0;
            fit.explained = (1.0 - (left - rounding).max(0.0) / hour.spread).max(0.0);
            fit.noise = (left / (freedom - values.len()).max(1) as f64).sqrt().max(empty.noise);
            return Fit { dead: empty.dead, ..fit };
        }
        empty
    }

    /// Sets up the hour's equations, and returns an outline; `None` if they are
    /// singular. The noise depends on the prices of buses, of which a fit gives the missing ones;
    /// and without losses, on how much congestion the hour has that the network cannot show.
    fn settle_noise(&mut self, hour: &mut Observed, mut model: Model) -> Option<Tableau> {
        let (mut values, mut round) = (Vec::<(usize, f64)>::new(), 0);
        let mut lacks_prices = !hour.coverage.is_complete;
        loop {
            let noise = Noise::new(self.equations.layout, &model, hour);
            self.equations.set(hour, noise).then_some(())?;
            let start: Vec<usize> = values.iter().map(|term| term.0).collect();
            let tableau = outline(&mut self.equations, hour, &start, &[]);
            (values, round) = (tableau.values().collect(), round + 1);
            if round == ROUNDS {
                return Some(tableau);
            }
            let is_rescaled = model.rescale(scale_of(hour, &tableau));
            let is_repriced = lacks_prices && self.reprice(hour, &values);
            lacks_prices &= !is_repriced;
            if !is_rescaled && !is_repriced {
                return Some(tableau);
            }
        }
    }

    /// Gives the buses the prices of a fit, if that changes any of them much.
    fn reprice(&mut self, hour: &mut Observed, values: &[(usize, f64)]) -> bool {
        let unknowns = self.equations.unknowns(values.iter().copied());
        let islands = self.equations.layout.nodes.network.island().iter().zip(unknowns);
        let prices: Vec<f64> =
            islands.map(|(&island, own)| hour.level[island] + own[PRICE]).collect();
        let moves = |(new, old): (&f64, &f64)| (new - old).abs() > NOTABLE_MOVE * hour.range;
        let matters = !values.is_empty()
            && prices.iter().zip(&hour.bus_price).any(moves)
            && self.range_of(hour, values) < WIDEST_RANGE * hour.range;
        if matters {
            hour.bus_price = prices;
        }
        matters
    }

    /// The sum of squares that a fit's limits, switches and losses leave of the prices.
    fn left_by(&mut self, hour: &Observed, fit: &Hypothesis, has_losses: bool) -> f64 {
        let terms = fit.terms.iter().zip(&fit.roles);
        let kept = terms.filter(|own| has_losses || !own.1.is_noise());
        let mut values: Vec<_> = kept.map(|(term, _)| (term.limit, term.value)).collect();
        if has_losses {
            let (edges, unknowns) =
                (&self.equations.layout.edges, self.equations.unknowns(values.iter().copied()));
            let closed = (0..edges.len()).filter(|&branch| edges[branch].is_closed);
            values.extend(
                closed.map(|branch| (branch, self.equations.marginal_loss(branch, &unknowns))),
            );
        }
        let mut left = self.predict(hour, &values);
        add_lanes(&mut left, [1.0], hour.centred.as_chunks().0);
        squares(&left)[0]
    }

    /// The centred prices of some values. A branch out of service acts through a path beside it.
    fn predict(&mut self, hour: &Observed, values: &[(usize, f64)]) -> Vec<[f64; 1]> {
        let layout = self.equations.layout;
        let mut spelled_out = Vec::with_capacity(values.len());
        for &(limit, value) in values {
            match layout.detours.get(&limit) {
                Some(path) => {
                    spelled_out.extend(path.iter().map(|term| (term.0, [term.1 * value])))
                }
                None => spelled_out.push((limit, [value])),
            }
        }
        let mut by_node = vec![[0.0]; hour.centred.len()];
        self.projector.predict(&hour.coverage, spelled_out.iter().copied(), &mut by_node);
        by_node
    }

    /// The widest range of bus prices in an island that some values imply.
    fn range_of(&mut self, hour: &Observed, values: &[(usize, f64)]) -> f64 {
        if values.is_empty() {
            return 0.0;
        }
        self.predict(hour, values);
        let mut extremes = vec![[0.0f64; 2]; hour.level.len()];
        for (bus, &island) in self.projector.nodes.network.island().iter().enumerate() {
            let [price] = self.projector.relief(bus);
            extremes[island] = [extremes[island][0].min(price), extremes[island][1].max(price)];
        }
        extremes.iter().map(|[low, high]| high - low).fold(0.0, f64::max)
    }
}
