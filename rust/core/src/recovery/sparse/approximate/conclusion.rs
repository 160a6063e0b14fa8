//! A fit's terms as rows, each with the probability that it is right.

use super::super::ambiguity::uncrowded;
use super::super::contingencies::SUREST_IF_SECURE;
use super::super::network_errors::CUT_CONFIDENCE;
use super::super::{Fit, Found, Outage};
use super::search::{Hypothesis, Search};

/// A value is clear if it gains this many variances.
const CLEAR: f64 = 100.0;
/// The chance that a term is some limit from which it is a row: if it is not clear, and if it is.
const LEAST_CHANCE: [f64; 2] = [0.5, 0.25];
/// A term is reported as a switch from this chance.
const SWITCH_CHANCE: f64 = 0.8;
/// A rival with this share of the posterior is named in the group.
const PLAUSIBLE: f64 = 0.01;
/// The posterior weighs one change at a time, and takes the model as true. These bound it where
/// simulated markets show that to be too sure: always, and past this many terms per price.
const SUREST: f64 = 0.99;
const CROWDED: f64 = 0.2;

/// The terms that are probably limits as rows, and those that are probably switched.
pub(super) fn conclude(search: &mut Search, now: &Hypothesis) -> Fit {
    let (layout, hour, scale) = (search.equations.layout, search.hour, search.scale());
    let weighs_outages =
        now.roles.iter().any(|roles| roles.contingency > PLAUSIBLE * roles.total());
    let mut fit = Fit { weighs_outages, ..Fit::default() };
    for (position, (term, roles)) in now.terms.iter().zip(&now.roles).enumerate() {
        let is_clear = term.value.powi(2) > CLEAR * scale * term.variance;
        if is_clear && roles.switched > SWITCH_CHANCE * roles.total() {
            fit.switched.push(term.limit);
            continue;
        }
        if roles.is_noise() || roles.shadow_price == 0.0 {
            continue;
        }
        let chances = search.chances(now, position);
        let least = LEAST_CHANCE[usize::from(is_clear && roles.contingency <= roles.binds)];
        if chances.iter().map(|own| own.1).sum::<f64>() < least {
            continue;
        }
        let is_beside = |limit: usize| layout.nodes.are_parallel(term.limit, limit);
        let plausible = chances.iter().filter(|own| own.1 > PLAUSIBLE || is_beside(own.0));
        let mut group: Vec<usize> = plausible.map(|own| own.0).collect();
        group.sort_unstable();
        let outage = outage_of(now, position);
        let chance: f64 = chances.iter().filter(|own| is_beside(own.0)).map(|own| own.1).sum();
        fit.found.push(Found {
            limit: term.limit,
            outage,
            shadow_price: roles.shadow_price,
            standard_error: (scale * term.variance).sqrt(),
            confidence: chance * surest(search, now, position, outage),
            group: if group.len() > 1 { group } else { Vec::new() },
            difference: f64::NAN,
            value: term.value,
            level: layout.edges.get(term.limit).map_or(0.0, |edge| hour.level_at(edge)),
        });
    }
    fit
}

/// Of the terms that are a limit's contingencies, the one that has most of its shadow price.
fn outage_of(now: &Hypothesis, position: usize) -> Option<Outage> {
    let guarded = now.terms.iter().zip(&now.roles).filter_map(|(term, roles)| {
        let (_, factor) = roles.monitored.filter(|monitored| monitored.0 == position)?;
        let own = (Outage { branch: term.limit, factor }, (term.value / factor).abs());
        (2.0 * roles.contingency > roles.total()).then_some(own)
    });
    guarded.max_by(|left, right| left.1.total_cmp(&right.1)).map(|own| own.0)
}

fn surest(search: &Search, now: &Hypothesis, position: usize, outage: Option<Outage>) -> f64 {
    let (layout, hour, limit) = (search.equations.layout, search.hour, now.terms[position].limit);
    let mut surest = SUREST * uncrowded(now.terms.len(), &hour.coverage, CROWDED);
    // Where buses are dead, what lies beyond a radial branch may be cut off instead.
    let may_be_island = !hour.dead.is_empty() && layout.is_radial(limit);
    if now.roles[position].is_in_cut || may_be_island {
        surest = surest.min(CUT_CONFIDENCE);
    }
    let is_priced = |limit: usize| hour.coverage.prices_ends(layout.nodes, limit);
    let is_shown = match outage {
        Some(outage) => is_priced(limit) && is_priced(outage.branch),
        None => !layout.could_show_outage(limit),
    };
    if search.priors.shared > 0.0 && !is_shown {
        surest = surest.min(SUREST_IF_SECURE);
    }
    surest
}
