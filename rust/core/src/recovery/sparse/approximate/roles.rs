//! What a fitted value may be, and how likely each is.
//!
//! Prices show a value `t` on a branch. It may be the branch's own shadow price; the share of
//! another limit's that falls on the branch whose outage that limit guards against; the value that
//! makes up for a branch whose state the case has wrong; or noise from beyond the normal
//! distribution's tails. Each has a density of `t` and a prior probability.

use std::f64::consts::TAU;

use super::super::ambiguity::{is_open_side, rent};
use super::super::rerouting::is_no_way;
use super::super::tableau::Term;
use super::equations::Equations;
use super::layout::Layout;
use super::noise::Observed;
use super::priors::Priors;

/// Shadow prices are spread evenly over about this many powers of e, of either sign.
const MAGNITUDES: f64 = 16.0;
/// Shadow prices above this many times the range of prices are rare.
const LARGE: f64 = 4.0;
/// A branch without a rating, where others have one, binds this much less often.
const UNRATED: f64 = 0.05;
/// The open side of a one-sided limit, likewise.
const OPEN_SIDE: f64 = 1e-3;
/// The tails of the noise: how often it is how many times as large.
const TAILS: [(f64, f64); 2] = [(2e-3, 3.0), (1e-4, 10.0)];
/// How often a branch's losses are anything that its rating allows, whatever the other flows.
const ODD_LOSSES: f64 = 0.02;
/// Outages that the case lacks move the losses of a loop onto one branch: about this many times its
/// own when full.
const REROUTED: f64 = 1.5;
/// How far an outage factor may be from ours, as a share: by our model, and by the operator's own.
const FACTOR_ERRORS: [f64; 2] = [0.005, 0.05];
/// The outages that matter to a limit are those that move much flow onto it: one with a factor of 1
/// has this chance of being its contingency.
const CONTINGENCY_CHANCE: f64 = 0.3;
/// No limit guards against an outage with a smaller factor.
const LEAST_FACTOR: f64 = 0.005;
/// Two limits with each other out look alike if their factors multiply to more than this.
const SAME_PATTERN: f64 = 0.8;
/// The same branches often fill with it. This is the chance of that, per power of e in the value.
const NEIGHBOUR_CHANCE: f64 = 0.03;
/// Their values are then within about this many powers of e of what a contingency's would be.
const ALIKE: f64 = 1.2;
/// A branch whose flow is known to be within this share of its rating is this much likelier to bind.
const FULL: (f64, f64) = (0.1, 20.0);
/// The share of its price by which another way into a pocket may change it.
const OTHER_FEED: f64 = 0.07;
/// The chance that a branch at a dead bus is out.
const OUT_IF_DEAD: f64 = 0.5;
/// A value within this many variances of that of a switch may be one.
const NEAR: f64 = 16.0;

/// A term's roles, each as its odds against the term's absence over the gain in likelihood.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Roles {
    pub binds: f64,
    pub contingency: f64,
    pub switched: f64,
    pub noise: f64,
    /// The shadow price if it binds: its value, less its losses at full flow.
    pub shadow_price: f64,
    /// If it is a contingency, the term of the likeliest limit, and the outage factor.
    pub monitored: Option<(usize, f64)>,
    /// Whether prices are flat on both sides of a cut that it is in.
    pub is_in_cut: bool,
}

impl Roles {
    pub fn is_noise(&self) -> bool {
        self.noise > 0.95 * self.total()
    }

    pub fn total(&self) -> f64 {
        (self.binds + self.contingency + self.switched + self.noise).max(1e-200)
    }
}

fn normal(gap: f64, variance: f64) -> f64 {
    let square = gap * gap / variance;
    if square < 200.0 { (-0.5 * square).exp() / (TAU * variance).sqrt() } else { 0.0 }
}

/// The density of a gap from an expected value that rests on the network's reactances.
fn loosely_normal(gap: f64, variance: f64, expected: f64) -> f64 {
    let [tight, loose] = FACTOR_ERRORS.map(|error| (error * expected).powi(2));
    (normal(gap, variance + tight) + normal(gap, 2.0 * variance + loose)) / 2.0
}

/// The roles of each of a fit's terms, if the noise's variance is `scale` times the model's.
pub(super) fn roles(
    equations: &mut Equations,
    hour: &Observed,
    priors: &Priors,
    terms: &[Term],
    scale: f64,
) -> Vec<Roles> {
    equations.prepare(terms);
    let layout = equations.layout;
    let mut all: Vec<Roles> =
        terms.iter().map(|&term| own_roles(equations, hour, priors, terms, term, scale)).collect();
    if layout.market.doubts_network() {
        add_switches(equations, hour, priors, terms, scale, &mut all);
    }
    add_neighbours(equations, priors, terms, scale, &mut all);
    for (roles, term) in all.iter_mut().zip(terms) {
        let width = (TAU * scale * term.variance).sqrt();
        for odds in
            [&mut roles.binds, &mut roles.contingency, &mut roles.switched, &mut roles.noise]
        {
            *odds *= width;
        }
    }
    all
}

fn own_roles(
    equations: &Equations,
    hour: &Observed,
    priors: &Priors,
    terms: &[Term],
    term: Term,
    scale: f64,
) -> Roles {
    let (layout, variance) = (equations.layout, scale * term.variance);
    if layout.is_standby(term.limit) {
        return Roles::default();
    }
    let (error, sign, bounds) =
        (variance.sqrt(), term.value.signum(), layout.nodes.bounds[term.limit]);
    let bound = bounds[usize::from(sign > 0.0)];
    // A branch at its limit loses more than the fit supposed, and so do those beside it.
    let (mut unaccounted, mut full_loss, mut is_full) = (0.0, 0.0, 1.0);
    for &branch in layout.corridor(term.limit) {
        let (own, twin) = (&layout.edges[term.limit], &layout.edges[branch]);
        let slope = equations.noise.slope[branch];
        if slope != 0.0 {
            let along = if twin.from == own.from { 1.0 } else { -1.0 };
            let share = along * twin.susceptance / own.susceptance;
            let most = if bound.is_finite() { bound } else { sign * own.size };
            let full = share * most * (1.0 - priors.contingent / 2.0);
            let fitted = equations.combine(terms, |unknowns| equations.flow(branch, unknowns));
            if branch == term.limit && bound.is_finite() {
                is_full += FULL.1 * (-0.5 * ((fitted / bound - 1.0) / FULL.0).powi(2)).exp();
            }
            unaccounted += share * slope * (full - fitted);
            full_loss += (share * slope * twin.size).abs();
        }
    }
    let size = sign * (term.value - unaccounted);
    let is_possible = 1.0 / (1.0 + (-3.0 * size / error).exp());
    let is_usual = 1.0 / (1.0 + (size / (LARGE * hour.range)).powi(2));
    let is_rated = match bound.is_finite() || !layout.has_ratings {
        true => 1.0,
        false if is_open_side(bounds, sign) => OPEN_SIDE,
        false => UNRATED,
    };
    let mut noise: f64 = (TAILS.iter())
        .map(|&(chance, times)| chance * normal(term.value, times * times * variance))
        .sum();
    if full_loss > 0.0 && size < 2.0 * error {
        noise += ODD_LOSSES / (2.0 * (full_loss + error));
    }
    if full_loss > 0.0 && !hour.dead.is_empty() {
        noise += priors.switched(term.limit) * normal(term.value, (REROUTED * full_loss).powi(2));
    }
    Roles {
        binds: (priors.binds[term.limit] * is_full).min(1.0) * is_rated * is_possible * is_usual
            / (MAGNITUDES * (size.max(0.0) + error)),
        noise,
        shadow_price: sign * size.max(0.0),
        ..Roles::default()
    }
}

fn add_switches(
    equations: &Equations,
    hour: &Observed,
    priors: &Priors,
    terms: &[Term],
    scale: f64,
    all: &mut [Roles],
) {
    let (layout, rerouting) = (equations.layout, equations.layout.rerouting);
    let mut slack = Vec::new();
    for (at, &term) in terms.iter().enumerate() {
        let is_standby = layout.is_standby(term.limit);
        let is_dead = !is_standby
            && layout.edges.get(term.limit).is_some_and(|edge| hour.ends_dead(layout, edge));
        if !is_standby && !rerouting.can_open(term.limit) {
            // Beyond a radial branch that is out lies an island, with a price of its own.
            let density = 1.0 / (MAGNITUDES * term.value.abs());
            all[at].switched = priors.seen_switched[term.limit] * density;
            if is_dead {
                all[at] = Roles { switched: density, ..Roles::default() };
            }
            continue;
        }
        let own = layout.edges[term.limit].susceptance * rerouting.reactance_across(term.limit);
        // How fast the gap grows with the value, which turns a density of one into the other's.
        let by_value = (if is_standby { 1.0 + own } else { 1.0 - own }).abs();
        let (gap, variance) = equations.switch_gap(terms, term);
        let variance = scale * variance;
        let density = loosely_normal(gap, variance, by_value * term.value);
        let prior = if is_dead { OUT_IF_DEAD } else { priors.switched(term.limit) };
        all[at].switched = prior * by_value * density;
        let is_near = gap * gap < NEAR * (variance + (FACTOR_ERRORS[0] * term.value).powi(2));
        if !is_standby && (is_near || all[at].switched > all[at].binds) {
            slack.push(at);
        }
    }
    let branches: Vec<usize> = slack.iter().map(|&at| terms[at].limit).collect();
    for (&at, ways_round) in slack.iter().zip(rerouting.ways_round(&branches)) {
        all[at].is_in_cut = is_no_way(ways_round);
        all[at].switched *= if all[at].is_in_cut { 0.0 } else { ways_round };
    }
    // A pocket that is fed from another side than the case says has other losses on its way in.
    for (roles, term) in all.iter_mut().zip(terms) {
        let is_radial = layout.is_radial(term.limit);
        if !hour.dead.is_empty()
            && (roles.is_in_cut || is_radial)
            && equations.noise.slope[term.limit] != 0.0
        {
            let level = hour.level_at(&layout.edges[term.limit]);
            roles.noise +=
                priors.switched(term.limit) * normal(term.value, (OTHER_FEED * level).powi(2));
        }
    }
}

/// The odds that a branch has a value because a limit on a parallel path binds: as its contingency,
/// or by filling too.
fn add_neighbours(
    equations: &Equations,
    priors: &Priors,
    terms: &[Term],
    scale: f64,
    all: &mut [Roles],
) {
    let layout = equations.layout;
    let rerouting = layout.rerouting;
    let openable: Vec<usize> =
        (0..terms.len()).filter(|&at| rerouting.can_open(terms[at].limit)).collect();
    let factors =
        rerouting.factors(&openable.iter().map(|&at| terms[at].limit).collect::<Vec<_>>());
    let binds: Vec<f64> = all.iter().map(|roles| roles.binds / roles.total()).collect();
    let (mut pairs, alone): (_, Vec<f64>) =
        (Vec::new(), all.iter().map(|roles| roles.binds).collect());
    for (&at, own_factors) in openable.iter().zip(&factors) {
        let (outage, mut nearness) = (terms[at], 0.0);
        for (other, monitored) in terms.iter().enumerate().filter(|own| own.0 != at) {
            let factor = own_factors[monitored.limit];
            let expected = factor * all[other].shadow_price;
            if expected * outage.value <= 0.0 || factor.abs() < LEAST_FACTOR {
                continue;
            }
            let closeness = factor.abs().min(1.0);
            // Of two that fill together, one has to do so for reasons of its own.
            if binds[other] > 0.5 && (monitored.value.abs(), other) > (outage.value.abs(), at) {
                nearness +=
                    closeness * (-0.5 * ((outage.value / expected).ln() / ALIKE).powi(2)).exp();
            }
            if priors.contingent > 0.0 && layout.market.can_trip[outage.limit] {
                let variance = scale * (outage.variance + factor * factor * monitored.variance);
                let single = loosely_normal(outage.value - expected, variance, expected);
                let shared = 2.0 * normal(outage.value, (1.5 * expected).powi(2));
                let density = (1.0 - priors.shared) * single + priors.shared * shared;
                let odds = closeness * priors.contingent * CONTINGENCY_CHANCE * density;
                pairs.extend((odds > 0.0).then_some(Pair {
                    outage: at,
                    monitored: other,
                    factor,
                    odds,
                    joint: odds * alone[other],
                }));
            }
        }
        let chance = MAGNITUDES * NEIGHBOUR_CHANCE * nearness.min(1.0);
        all[at].binds *= 1.0 + chance / priors.binds[outage.limit];
    }
    add_contingencies(layout, terms, &pairs, all);
}

/// A term as the contingency of another, with its odds if that one binds.
struct Pair {
    outage: usize,
    monitored: usize,
    factor: f64,
    odds: f64,
    /// The odds of both together.
    joint: f64,
}

/// `pairs` are in order.
fn add_contingencies(layout: &Layout, terms: &[Term], pairs: &[Pair], all: &mut [Roles]) {
    // Of two that could each be the other's, one is monitored. If the prices cannot tell which,
    // it is the one of less rent.
    let holds = |pair: &&Pair| {
        let key = |own: &Pair| (own.outage, own.monitored);
        let Ok(at) = pairs.binary_search_by_key(&(pair.monitored, pair.outage), key) else {
            return true;
        };
        let rank = |own: &Pair| {
            let (term, is_cut) =
                (terms[own.monitored], pair.factor * pairs[at].factor > SAME_PATTERN);
            let merit = match is_cut {
                true => -rent(layout.nodes, term.limit, term.value.signum()),
                false => own.joint,
            };
            (merit, own.outage)
        };
        rank(pair) > rank(&pairs[at])
    };
    let held: Vec<&Pair> = pairs.iter().filter(holds).collect();
    // The second round knows which terms are contingencies themselves, and so have none.
    for _ in 0..2 {
        let binds: Vec<f64> = all.iter().map(|roles| roles.binds / roles.total()).collect();
        for own in held.chunk_by(|left, right| left.outage == right.outage) {
            let odds = |pair: &&Pair| binds[pair.monitored] * pair.odds;
            let best = own.iter().copied().max_by(|left, right| odds(left).total_cmp(&odds(right)));
            all[own[0].outage].contingency = own.iter().map(odds).sum();
            all[own[0].outage].monitored = best.map(|pair| (pair.monitored, pair.factor));
        }
    }
}
