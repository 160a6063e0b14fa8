//! The likeliest terms of one hour, and how likely each is.
//!
//! Stepwise regression gives an outline. Moves are then judged by the posterior, in which each
//! term pays for its roles. A term's confidence is its share of the posterior among the fits that
//! drop it or put another limit in its place.

use super::super::SIGNIFICANT;
use super::super::ambiguity::rent;
use super::super::search::descend;
use super::super::tableau::{Tableau, Term};
use super::equations::Equations;
use super::noise::Observed;
use super::priors::Priors;
use super::roles::{Roles, roles};

/// The noise of an hour is the model's times a scale, which is as sure as from this many prices.
const SCALE_PRICES: f64 = 4.0;
/// A value that gains this many variances has a term, whatever it is.
pub(super) const OUTSTANDING: f64 = 32.0;
/// This many limits of like size may hide each other.
const HIDING: f64 = 16.0;
/// No hour has more terms.
const MOST_TERMS: usize = 120;
/// The passes over an hour's terms, and the rivals and newcomers that a pass tries.
const SWEEPS: usize = 4;
const RIVALS: usize = 8;
/// A rival may fit this many variances worse, and a newcomer has to gain this many.
const RIVAL_LOSS: f64 = 24.0;
const LEAST_GAIN: f64 = 6.0;
/// The least gain, with twice the log of the prior, at which a limit could be believed.
const LEAST_SCORE: f64 = 6.0;
/// Fits within this many variances of each other are tied.
const TIED: f64 = 2.0;
/// What the greater rent costs a tied fit, with the limit's ends priced and without.
const MORE_RENT: [f64; 2] = [7.0, 2.0];

/// The variance of an hour's noise over the model's, given a misfit with some degrees of freedom.
fn noise_scale(misfit: f64, freedom: usize) -> f64 {
    (misfit.max(0.0) + SCALE_PRICES) / (freedom as f64 + SCALE_PRICES)
}

/// That of a fit.
pub(super) fn scale_of(hour: &Observed, tableau: &Tableau) -> f64 {
    noise_scale(tableau.misfit, hour.coverage.freedom - tableau.chosen.len())
}

/// Minus twice the log-likelihood of a misfit, at the best scale of noise that is at least 1.
pub(super) fn deviance(misfit: f64, freedom: usize) -> f64 {
    let scale = noise_scale(misfit, freedom).max(1.0);
    (misfit.max(0.0) + SCALE_PRICES) / scale + (freedom as f64 + SCALE_PRICES) * scale.ln()
}

fn most_terms(hour: &Observed) -> usize {
    hour.coverage.most_limits().min(MOST_TERMS)
}

/// The limits that stand out, at a penalty that falls with the noise that they leave.
pub(super) fn outline(
    equations: &mut Equations,
    hour: &Observed,
    start: &[usize],
    banned: &[usize],
) -> Tableau {
    let mut tableau = equations.tableau(start, banned);
    // Several large limits hide each other at the penalty that their own misfit implies. So it
    // falls well below that, and rises again until it agrees with the noise that is left.
    let mut penalty = f64::INFINITY;
    loop {
        let next = (OUTSTANDING * scale_of(hour, &tableau) / 3.0).min(tableau.misfit / HIDING);
        let next = next.max(SIGNIFICANT.max(OUTSTANDING.min(hour.coverage.freedom as f64 / 8.0)));
        if next >= 0.9 * penalty {
            break;
        }
        penalty = next;
        descend(&mut tableau, equations, penalty, most_terms(hour));
    }
    while 1.1 * penalty < SIGNIFICANT * scale_of(hour, &tableau) {
        penalty = SIGNIFICANT * scale_of(hour, &tableau);
        descend(&mut tableau, equations, penalty, most_terms(hour));
    }
    // Many large values leave few digits of a small misfit.
    let unknowns = equations.unknowns(tableau.values());
    tableau.misfit = equations.misfit_of(hour, &unknowns);
    tableau
}

/// A fit, with minus twice the log of its posterior.
pub(super) struct Hypothesis {
    pub terms: Vec<Term>,
    pub roles: Vec<Roles>,
    pub misfit: f64,
    pub cost: f64,
}

pub(super) struct Search<'s, 'a> {
    pub equations: &'s mut Equations<'a>,
    pub hour: &'s Observed,
    pub priors: &'s Priors,
    pub tableau: Tableau,
}

impl Search<'_, '_> {
    pub fn scale(&self) -> f64 {
        scale_of(self.hour, &self.tableau).max(1.0)
    }

    fn foresee(&mut self, position: Option<usize>, candidate: Option<usize>) -> Option<Hypothesis> {
        let (terms, misfit) = self.tableau.foresee(position, candidate)?;
        let scale = self.scale();
        let roles = roles(self.equations, self.hour, self.priors, &terms, scale);
        let paid: f64 = roles.iter().map(|roles| -2.0 * roles.total().ln()).sum();
        let cost = deviance(misfit, self.hour.coverage.freedom) + paid;
        Some(Hypothesis { terms, roles, misfit, cost })
    }

    fn current(&mut self) -> Hypothesis {
        self.foresee(None, None).expect("no candidate enters")
    }

    /// The most promising of some `(candidate, gain)`: those whose gain and prior reach a score.
    fn best_of(&self, mut listed: Vec<(usize, f64)>, least: f64) -> Vec<usize> {
        listed.iter_mut().for_each(|own| own.1 = self.score(own.0, own.1));
        listed.retain(|own| own.1 > least);
        listed.sort_by(|left, right| right.1.total_cmp(&left.1));
        listed.into_iter().take(RIVALS).map(|entry| entry.0).collect()
    }

    fn score(&self, candidate: usize, gain: f64) -> f64 {
        let limit = self.tableau.limits[candidate];
        gain / self.scale() + 2.0 * (self.priors.binds[limit] + self.priors.switched(limit)).ln()
    }

    /// Each move that changes a position, with what it leaves and what it adds to the cost.
    fn moves(
        &mut self,
        now: &Hypothesis,
        position: usize,
    ) -> Vec<(Option<usize>, Hypothesis, f64)> {
        self.equations.tidy(&now.terms);
        let (scale, mut listed) = (self.scale(), Vec::new());
        let gain = self.tableau.cost_of_dropping(position);
        let enough = gain - RIVAL_LOSS * scale;
        self.tableau.for_each_substitute(
            position,
            enough.max(LEAST_GAIN * scale),
            |rival, gain| {
                listed.push((rival, gain));
            },
        );
        let own = self.score(self.tableau.chosen[position].candidate, gain);
        // Which branch stands for noise is of no interest, unless a limit would do as well.
        let least = if now.roles[position].is_noise() { own + 2.0 } else { own - RIVAL_LOSS };
        let rivals = self.best_of(listed, least.max(LEAST_SCORE)).into_iter().map(Some);
        let none = (gain < 4.0 * OUTSTANDING * scale).then_some(None);
        let foreseen = none.into_iter().chain(rivals).filter_map(|rival| {
            let next = self.foresee(Some(position), rival)?;
            let is_tied = rival.is_some() && (next.misfit - now.misfit).abs() < TIED * scale;
            let handicap = if is_tied { self.rent_handicap(now, position, &next) } else { 0.0 };
            let change = next.cost - now.cost + handicap;
            change.is_finite().then_some((rival, next, change))
        });
        foreseen.collect()
    }

    /// Of shadow prices that give the same prices, a market's own have the least rent.
    fn rent_handicap(&self, now: &Hypothesis, position: usize, next: &Hypothesis) -> f64 {
        let (nodes, last) = (self.equations.layout.nodes, next.terms.len() - 1);
        let total = |fit: &Hypothesis| -> f64 {
            let own = |(term, roles): (&Term, &Roles)| {
                rent(nodes, term.limit, term.value) * roles.binds / roles.total()
            };
            fit.terms.iter().zip(&fit.roles).map(own).sum()
        };
        let swapped = [(now, position), (next, last)];
        if swapped.iter().any(|&(fit, at)| 2.0 * fit.roles[at].binds < fit.roles[at].total()) {
            return 0.0;
        }
        let terms = swapped.map(|(fit, at)| fit.terms[at]);
        let size: f64 = terms.iter().map(|term| rent(nodes, term.limit, term.value).abs()).sum();
        let is_priced = terms.iter().all(|term| self.hour.coverage.prices_ends(nodes, term.limit));
        let growth = (total(next) - total(now)) / size.max(f64::MIN_POSITIVE);
        (100.0 * growth).clamp(-1.0, 1.0) * MORE_RENT[usize::from(!is_priced)]
    }

    /// Adds, drops and swaps while the posterior grows.
    pub fn polish(&mut self) -> Hypothesis {
        let mut now = self.current();
        for _ in 0..SWEEPS {
            let mut has_moved = false;
            for position in (0..self.tableau.chosen.len()).rev() {
                let best = (self.moves(&now, position).into_iter())
                    .min_by(|left, right| left.2.total_cmp(&right.2));
                if let Some((rival, ..)) = best.filter(|best| best.2 < -0.1) {
                    self.tableau.remove(position);
                    if let Some(rival) = rival {
                        self.tableau.add(self.equations, rival);
                    }
                    (now, has_moved) = (self.current(), true);
                }
            }
            let least = LEAST_GAIN * self.scale();
            let gains = (0..self.tableau.limits.len()).map(|own| (own, self.tableau.gain(own)));
            for newcomer in self.best_of(gains.filter(|own| own.1 > least).collect(), LEAST_SCORE) {
                let has_room = self.tableau.chosen.len() < most_terms(self.hour);
                if has_room
                    && self.tableau.gain(newcomer) > least
                    && self.foresee(None, Some(newcomer)).is_some_and(|next| {
                        next.cost < now.cost && !next.roles[now.roles.len()].is_noise()
                    })
                {
                    self.tableau.add(self.equations, newcomer);
                    (now, has_moved) = (self.current(), true);
                }
            }
            if !has_moved {
                break;
            }
        }
        now
    }

    /// The limits that a position may stand for, its own first, each with the chance that it does.
    pub fn chances(&mut self, now: &Hypothesis, position: usize) -> Vec<(usize, f64)> {
        let binds = |fit: &Hypothesis, at: usize| fit.roles[at].binds / fit.roles[at].total();
        let (mut chances, mut total) =
            (vec![(now.terms[position].limit, binds(now, position))], 1.0);
        for (rival, next, change) in self.moves(now, position) {
            let (odds, last) =
                ((-0.5 * change.max(-100.0)).exp(), next.terms.len().saturating_sub(1));
            chances.extend(rival.map(|_| (next.terms[last].limit, odds * binds(&next, last))));
            total += odds;
        }
        chances.iter_mut().for_each(|own| own.1 /= total);
        chances
    }
}
