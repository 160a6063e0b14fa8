//! One hour from its prices to its rows.

use super::super::network_errors::CUT_CONFIDENCE;
use super::super::{Fit, Found, Outage};
use super::equations::{Equations, PRICE};
use super::layout::Layout;
use super::noise::{Form, Model, Noise, Observed, Source};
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
/// An hour's noise is measured anew if its variance is off by this factor.
const OFF_SCALE: f64 = 2.0;
/// The share of the prices' variance from which noise in each price plays a part.
const NOTABLE_SPREAD: f64 = 1e-5;
/// A switch is reported if its value gains this many variances.
const CLEAR: f64 = 100.0;
/// A rival with this share of the posterior is named in the group.
const PLAUSIBLE: f64 = 0.01;
/// No fit by a network that is not quite the market's is surer than this.
const SUREST: f64 = 0.99;

pub(super) struct Fitter<'a> {
    equations: Equations<'a>,
    projector: Projector<'a, 1>,
}

impl<'a> Fitter<'a> {
    pub fn new(layout: &'a Layout<'a>) -> Self {
        Self { equations: Equations::new(layout), projector: Projector::new(layout.nodes) }
    }

    pub fn fit(&mut self, mut hour: Observed, model: &Model, priors: &Priors) -> Fit {
        let (layout, freedom) = (self.equations.layout, hour.coverage.freedom);
        let empty = Fit { noise: hour.step / 12f64.sqrt(), dead: hour.dead.clone(), ..Fit::default() };
        if freedom == 0 {
            return Fit { explained: f64::NAN, noise: f64::NAN, ..empty };
        }
        if hour.range <= hour.step {
            return Fit { explained: 1.0, ..empty };
        }
        let Some(mut start) = self.settle_noise(&mut hour, *model) else { return empty };
        let mut banned = Vec::new();
        while banned.len() <= MOST_BANNED {
            let tableau = outline(&mut self.equations, &hour, &std::mem::take(&mut start), &banned);
            let mut search = Search { equations: &mut self.equations, hour: &hour, priors, tableau };
            let now = search.polish();
            let mut fit = conclude(&mut search, &now);
            let values: Vec<_> = now.terms.iter().map(|term| (term.limit, term.value)).collect();
            let rows: Vec<_> = fit.found.iter().map(|own| (own.limit, own.shadow_price)).collect();
            let implied = self.range_of(&hour, &values).max(self.range_of(&hour, &rows));
            if implied > WIDEST_RANGE * hour.range {
                let largest = values.iter().max_by(|left, right| left.1.abs().total_cmp(&right.1.abs()));
                banned.extend(largest.map(|term| term.0));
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

    /// Sets up the hour's equations, and returns the limits of an outline; `None` if they are
    /// singular. The noise depends on the prices of buses, of which a fit gives the missing ones;
    /// and without losses, on how much congestion the hour has that the network cannot show.
    fn settle_noise(&mut self, hour: &mut Observed, mut model: Model) -> Option<Vec<usize>> {
        let (layout, mut start) = (self.equations.layout, Vec::new());
        let mut lacks_prices = !hour.coverage.is_complete;
        for round in (0..ROUNDS).rev() {
            self.equations.set(hour, Noise::new(layout, &model, hour)).then_some(())?;
            if round == 0 || (model.form != Form::Lossless && !lacks_prices) {
                break;
            }
            let tableau = outline(&mut self.equations, hour, &start, &[]);
            let (values, scale): (Vec<_>, _) = (tableau.values().collect(), scale_of(hour, &tableau));
            start = values.iter().map(|term| term.0).collect();
            let spread = &mut model.variance[Source::Spread as usize];
            let is_off = scale > OFF_SCALE || (scale * OFF_SCALE < 1.0 && *spread > NOTABLE_SPREAD);
            let rescales = model.form == Form::Lossless && is_off;
            if rescales {
                *spread = (spread.max(NOTABLE_SPREAD) * scale).min(1.0);
            }
            if lacks_prices && !values.is_empty() && self.range_of(hour, &values) < WIDEST_RANGE * hour.range {
                let unknowns = self.equations.unknowns(values.iter().copied());
                let islands = layout.nodes.network.island();
                for ((price, &island), own) in hour.bus_price.iter_mut().zip(islands).zip(unknowns) {
                    *price = hour.level[island] + own[PRICE];
                }
                lacks_prices = false;
            } else if !rescales {
                break;
            }
        }
        Some(start)
    }

    /// The sum of squares that a fit's limits, switches and losses leave of the prices.
    fn left_by(&mut self, hour: &Observed, fit: &Hypothesis, has_losses: bool) -> f64 {
        let terms = fit.terms.iter().zip(&fit.roles);
        let kept = terms.filter(|own| has_losses || !own.1.is_noise());
        let mut values: Vec<_> = kept.map(|(term, _)| (term.limit, term.value)).collect();
        if has_losses {
            let (edges, unknowns) = (&self.equations.layout.edges, self.equations.unknowns(values.iter().copied()));
            let closed = (0..edges.len()).filter(|&branch| edges[branch].is_closed);
            values.extend(closed.map(|branch| (branch, self.equations.marginal_loss(branch, &unknowns))));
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
                Some(path) => spelled_out.extend(path.iter().map(|term| (term.0, [term.1 * value]))),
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

/// The terms that are probably limits as rows, and those that are probably switched.
fn conclude(search: &mut Search, now: &Hypothesis) -> Fit {
    let (layout, hour, scale) = (search.equations.layout, search.hour, search.scale());
    let mut fit = Fit::default();
    for (position, (term, roles)) in now.terms.iter().zip(&now.roles).enumerate() {
        if roles.is_noise() {
            continue;
        }
        let alternatives = search.alternatives(now, position);
        let total = 1.0 + alternatives.iter().map(|other| other.odds).sum::<f64>();
        let rivals = alternatives.iter().filter_map(|other| Some((other.rival?, other.odds)));
        let binding: Vec<(usize, f64)> = [((term.limit, *roles), 1.0)]
            .into_iter()
            .chain(rivals)
            .map(|((limit, roles), odds)| (limit, odds / total * roles.binds / roles.total()))
            .collect();
        if std::env::var("GT_TERMS").is_ok() { eprintln!("{} v={:.3} se={:.3} scale={scale:.1} b={:.1e} c={:.1e} s={:.1e} n={:.1e} {:.2?}", term.limit, term.value, (scale*term.variance).sqrt(), roles.binds, roles.contingency, roles.switched, roles.noise, binding); }
        let is_clear = term.value.powi(2) > CLEAR * scale * term.variance;
        if is_clear && roles.switched > 0.8 * roles.total() {
            fit.switched.push(term.limit);
        }
        if binding.iter().map(|own| own.1).sum::<f64>() < 0.5 || roles.shadow_price == 0.0 {
            continue;
        }
        let corridor = layout.corridor(term.limit);
        let same = binding.iter().filter(|own| own.0 == term.limit || corridor.contains(&own.0));
        // Where buses are dead, what lies beyond a radial branch may be cut off instead.
        let may_be_island = !hour.dead.is_empty() && layout.rerouting.is_bridge.get(term.limit) == Some(&true);
        let doubt = if roles.is_in_cut || may_be_island { CUT_CONFIDENCE } else { SUREST };
        let plausible = binding.iter().filter(|own| own.1 > PLAUSIBLE || corridor.contains(&own.0));
        let mut group: Vec<usize> = plausible.map(|own| own.0).chain([term.limit]).collect();
        group.sort_unstable();
        group.dedup();
        let guarded = now.terms.iter().zip(&now.roles).filter_map(|(other, roles)| {
            let (_, factor) = roles.monitored.filter(|monitored| monitored.0 == position)?;
            let outage = Outage { branch: other.limit, factor };
            (2.0 * roles.contingency > roles.total()).then_some((outage, other.value / factor))
        });
        let outage = guarded.max_by(|left, right| left.1.abs().total_cmp(&right.1.abs()));
        fit.levels.push(layout.edges.get(term.limit).map_or(0.0, |edge| hour.level_at(edge)));
        fit.found.push(Found {
            limit: term.limit,
            outage: outage.map(|own| own.0),
            shadow_price: roles.shadow_price,
            standard_error: (scale * term.variance).sqrt(),
            confidence: doubt * same.map(|own| own.1).sum::<f64>(),
            group: if group.len() > 1 { group } else { Vec::new() },
        });
    }
    fit
}
