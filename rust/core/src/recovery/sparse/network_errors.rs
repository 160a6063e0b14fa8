//! Exact fits whose limits make up for a network that is not the operator's.
//!
//! A branch's *stress* is its value less the price difference along it, and its susceptance times
//! that is what it adds to the balance of prices at its ends. So a branch that is really out
//! shows as the value that leaves it no stress, and one whose reactance is wrong as a fixed share
//! of its stress.

use std::collections::{BTreeMap, BTreeSet, VecDeque};

use rayon::prelude::*;

use super::ambiguity::rent;
use super::{Fit, Found, Published};
use crate::recovery::observations::Coverage;
use crate::recovery::projector::Projector;

/// Values agree within this many standard errors.
const AGREEING: f64 = 5.0;
/// Their agreeing is no chance if they are this many times as large as that.
const SHARP: f64 = 10.0;
/// Prices that are flat on both sides of a cut may come from an interface, or from an outage.
pub(super) const CUT_CONFIDENCE: f64 = 0.6;
/// The confidence in a value that a wrong reactance could have made, once another has.
const SMALL_CONFIDENCE: f64 = 0.3;
/// Without other proof, an outage has this many hours in which it shows, in this many spans at most.
const LEAST_HOURS: usize = 3;
const MOST_SPANS: usize = 2;
/// The log of the odds against a span's signs coming by chance, from which it counts: on a branch
/// that never binds, and on one that does.
const SURPRISE: [f64; 2] = [6.0, 14.0];
/// Signs that ties could give count in a span with this many, at this many price differences.
const TIED: (usize, usize) = (12, 4);
/// The most that a reactance is taken to be off, as a share.
const WORST_REACTANCE_ERROR: f64 = 0.15;
/// A value follows its stress if the stress varies by this factor and their ratio does not.
const VARYING: f64 = 1.3;

/// The price differences along branches, in one hour.
struct Differences<'a> {
    published: &'a Published<'a>,
    row: usize,
    /// Holds the fit's prices, in an hour that lacks some.
    fitted: Option<Projector<'a, 1>>,
}

impl<'a> Differences<'a> {
    fn new(published: &'a Published<'a>, row: usize, fit: &Fit) -> Self {
        let fitted = (fit.is_partial && !fit.found.is_empty()).then(|| {
            let (nodes, mut projector) = (published.nodes, Projector::new(published.nodes));
            let values = fit.found.iter().map(|found| (found.limit, [found.shadow_price]));
            let coverage = Coverage::of(nodes, published.row(row));
            projector.predict(&coverage, values, &mut vec![[0.0]; nodes.count()]);
            projector
        });
        Self { published, row, fitted }
    }

    /// The price at a branch's to end less that at its from end.
    fn along(&self, branch: usize) -> f64 {
        let nodes = self.published.nodes;
        let price = |bus: usize| match (&self.fitted, nodes.at_bus[bus]) {
            (Some(fitted), _) => -fitted.relief(bus)[0],
            (None, Some(node)) => self.published.row(self.row)[node],
            (None, None) => 0.0,
        };
        let ends = nodes.network.branches()[branch];
        price(ends.to) - price(ends.from)
    }

    /// Whether other branches with stress join a branch's ends.
    fn is_bypassed(&self, branch: usize, fit: &Fit) -> bool {
        let network = self.published.nodes.network;
        let has_stress = |other: usize| match fit.found.iter().find(|found| found.limit == other) {
            Some(found) => {
                (found.shadow_price - self.along(other)).abs() > tolerance(fit, found, 1.0)
            }
            // Rounding is the same for equal prices, so any difference is one.
            None => self.along(other).abs() > fit.noise,
        };
        let ends = network.branches()[branch];
        let (mut reached, mut waiting) = (BTreeSet::from([ends.from]), VecDeque::from([ends.from]));
        while let Some(bus) = waiting.pop_front().filter(|_| !reached.contains(&ends.to)) {
            for &(next, other) in network.neighbours(bus) {
                if other != branch && !reached.contains(&next) && has_stress(other) {
                    reached.insert(next);
                    waiting.push_back(next);
                }
            }
        }
        reached.contains(&ends.to)
    }
}

/// What an hour says of a branch.
#[derive(Clone, Copy, PartialEq)]
enum Sign {
    /// It has no stress, and that accounts for more than a limit after its outage would.
    Out,
    /// It has no stress, as it would not if it were out or one limit guarded against its outage.
    OutOrContingency,
    /// Neither it nor the rest of a cut has any stress.
    InCut,
    /// It has no stress, nor has any path round it. Equal offers at both ends of a branch in
    /// series with it do that too, as does load that is shed all over one side.
    OutOrTied,
    /// It has no stress, but so small a value that this may be chance.
    Faint,
}

/// What the first look at an hour finds.
#[derive(Default)]
struct Reading {
    signs: Vec<(usize, Sign)>,
    /// The branch, value, standard error and stress of each row that is small beside its stress.
    small: Vec<(usize, [f64; 3])>,
}

/// Where the exact fits of a period show the network to be wrong.
pub(super) struct NetworkErrors {
    readings: Vec<Reading>,
    /// By row, the branches that are out, and whether that holds even in an N-1 secure market.
    out: BTreeMap<usize, Vec<(usize, bool)>>,
    /// The branches that have no stress whenever they have a row, and so may be out.
    never_stressed: BTreeSet<usize>,
    pub wrong_reactances: Vec<usize>,
}

impl NetworkErrors {
    pub fn find(published: &Published, fits: &[Fit]) -> Self {
        let readings: Vec<Reading> =
            fits.par_iter().enumerate().map(|(row, fit)| read(published, row, fit)).collect();
        let mut by_branch: BTreeMap<usize, Vec<(usize, Sign)>> = BTreeMap::new();
        for (row, reading) in readings.iter().enumerate() {
            for &(branch, sign) in &reading.signs {
                by_branch.entry(branch).or_default().push((row, sign));
            }
        }
        let mut out: BTreeMap<usize, Vec<(usize, bool)>> = BTreeMap::new();
        let mut never_stressed = BTreeSet::new();
        for (branch, signs) in by_branch {
            let is_named = |&row: &usize| fits[row].found.iter().any(|found| found.limit == branch);
            let has_no_sign = |row: &usize| signs.binary_search_by_key(row, |own| own.0).is_err();
            let binds = (0..fits.len()).filter(is_named).any(|row| has_no_sign(&row));
            if !binds && signs.iter().any(|own| own.1 != Sign::Faint) {
                never_stressed.insert(branch);
            }
            for (row, is_firm) in outage_hours(published, fits, branch, &signs, binds) {
                out.entry(row).or_default().push((branch, is_firm));
            }
        }
        Self { wrong_reactances: wrong_reactances(fits, &readings), readings, out, never_stressed }
    }

    /// Whether an hour shows a branch as out, or as a contingency, in a way that ties could.
    pub fn may_be_tied(&self, row: usize, branch: usize) -> bool {
        let is_weak = |sign: Sign| matches!(sign, Sign::InCut | Sign::OutOrTied | Sign::Faint);
        self.readings[row].signs.iter().any(|own| own.0 == branch && is_weak(own.1))
    }

    /// Takes out of an hour's fit the rows that only stand for an outage or a wrong reactance.
    pub fn correct(&self, published: &Published, row: usize, fit: &mut Fit, is_secure: bool) {
        if let Some(out) = self.out.get(&row) {
            let held = out.iter().filter(|own| own.1 || !is_secure);
            take_out(published, row, fit, &held.map(|own| own.0).collect::<Vec<_>>());
        }
        let in_cut = |limit: usize| self.readings[row].signs.contains(&(limit, Sign::InCut));
        if !is_secure && !fit.switched.iter().any(|&branch| in_cut(branch)) {
            let may_be_out = |limit: usize| in_cut(limit) || self.never_stressed.contains(&limit);
            let doubtful = fit.found.iter_mut().filter(|found| may_be_out(found.limit));
            doubtful.for_each(|found| found.confidence = found.confidence.min(CUT_CONFIDENCE));
        }
        if !self.wrong_reactances.is_empty() {
            fit.found.retain(|found| !self.wrong_reactances.contains(&found.limit));
            // Where some reactances are wrong, others may be.
            let is_small = |limit: usize| self.readings[row].small.iter().any(|own| own.0 == limit);
            let small = fit.found.iter_mut().filter(|found| is_small(found.limit));
            small.for_each(|found| found.confidence = found.confidence.min(SMALL_CONFIDENCE));
        }
    }
}

fn tolerance(fit: &Fit, found: &Found, weight: f64) -> f64 {
    AGREEING * (found.standard_error + weight.abs() * fit.noise * std::f64::consts::SQRT_2)
}

fn read(published: &Published, row: usize, fit: &Fit) -> Reading {
    let mut reading = Reading::default();
    if !fit.is_exact || fit.found.len() < 2 {
        return reading;
    }
    let (rerouting, differences) = (published.rerouting, Differences::new(published, row, fit));
    let cancels = |found: &Found, weight: f64, difference: f64| {
        let tolerance = tolerance(fit, found, weight);
        (found.shadow_price - weight * difference).abs() < tolerance
            && found.shadow_price.abs() > SHARP * tolerance
    };
    let mut slack = Vec::new();
    for found in fit.found.iter().filter(|found| rerouting.can_open(found.limit)) {
        let difference =
            if fit.is_partial { differences.along(found.limit) } else { found.difference };
        let stress = found.shadow_price - difference;
        if cancels(found, 1.0, difference) {
            slack.push(found.limit);
        } else if stress.abs() < tolerance(fit, found, 1.0) {
            reading.signs.push((found.limit, Sign::Faint));
        } else if found.shadow_price.abs() < WORST_REACTANCE_ERROR * stress.abs() {
            reading.small.push((found.limit, [found.shadow_price, found.standard_error, stress]));
        }
    }
    for stand_in in fit.stand_ins.iter().filter(|own| rerouting.can_open(own.limit)) {
        let difference = differences.along(stand_in.limit);
        let is_cancelled = |&(limit, weight): &(usize, f64)| {
            fit.found.iter().any(|found| found.limit == limit && cancels(found, weight, difference))
                && !slack.contains(&limit)
        };
        if stand_in.weights.iter().any(is_cancelled) {
            slack.push(stand_in.limit);
        }
    }
    for (&branch, in_cut) in slack.iter().zip(rerouting.in_cut(&slack)) {
        let mut rest = fit.clone();
        take_out(published, row, &mut rest, &[branch]);
        let (factors, value) = (&rerouting.factors(&[branch])[0], differences.along(branch));
        let accounts_for_it = |found: &Found| {
            let factor = factors[found.limit];
            (value - factor * found.shadow_price).abs()
                < 2.0 * tolerance(fit, found, 1.0 + factor.abs())
        };
        let sign = match rest.found.iter().any(accounts_for_it) {
            _ if in_cut => Sign::InCut,
            _ if !differences.is_bypassed(branch, fit) => Sign::OutOrTied,
            true => Sign::OutOrContingency,
            false => Sign::Out,
        };
        reading.signs.push((branch, sign));
    }
    reading
}

/// Restates a fit on the network without some branches.
fn take_out(published: &Published, row: usize, fit: &mut Fit, branches: &[usize]) {
    let differences = Differences::new(published, row, fit);
    let mut branches = branches.to_vec();
    // Of a cut, something has to stay: the branch that would fill first.
    let size = |&branch: &usize| rent(published.nodes, branch, differences.along(branch).signum());
    branches.sort_by(|left, right| size(left).total_cmp(&size(right)));
    while let Some(kept) = published.rerouting.in_cut(&branches).iter().position(|&is_in| is_in) {
        branches.remove(kept);
    }
    for &branch in &branches {
        let difference = differences.along(branch);
        let stand_in = fit.stand_ins.iter().find(|own| own.limit == branch);
        let weights = stand_in.map_or(vec![(branch, 1.0)], |own| own.weights.clone());
        for (limit, weight) in weights {
            let Some(at) = fit.found.iter().position(|found| found.limit == limit) else {
                continue;
            };
            fit.found[at].shadow_price -= weight * difference;
            if fit.found[at].shadow_price.abs() < tolerance(fit, &fit.found[at], weight) {
                fit.found.remove(at);
            }
        }
    }
    let is_kept = |limit: usize| fit.found.iter().any(|found| found.limit == limit);
    fit.stand_ins.retain(|own| own.weights.iter().all(|term| is_kept(term.0)));
    fit.switched.extend(branches);
}

/// The hours of a branch's `signs` in which it is out, each with whether that is firm.
///
/// A span of signs ends at an hour with a price difference along the branch and no sign. It counts
/// if it has proof; or if it is one of very few on a branch that never binds, with hours in service
/// beside it, since a contingency comes and goes with its limit. Several limits may share a
/// contingency, so it is firm only if both hold, in the shorter part of the period.
fn outage_hours(
    published: &Published,
    fits: &[Fit],
    branch: usize,
    signs: &[(usize, Sign)],
    binds: bool,
) -> Vec<(usize, bool)> {
    let along = |row: usize| Differences::new(published, row, &fits[row]).along(branch);
    let is_in_service = |row: usize| {
        let fit = &fits[row];
        !fit.found.is_empty() && along(row).abs() > 4.0 * SHARP * AGREEING * fit.noise
    };
    // The distinct price differences of some hours, since prices repeat.
    let in_tolerances = |rows: &[usize]| -> BTreeSet<u64> {
        rows.iter().map(|&row| (along(row).abs() / (SHARP * fits[row].noise)) as u64).collect()
    };
    let with = |span: &[(usize, Sign)], kinds: &[Sign]| -> Vec<usize> {
        span.iter().filter(|own| kinds.contains(&own.1)).map(|own| own.0).collect()
    };
    if with(signs, &[Sign::InCut, Sign::Faint]).len() == signs.len() {
        return Vec::new();
    }
    let spans: Vec<_> =
        signs.chunk_by(|left, right| !(left.0 + 1..right.0).any(is_in_service)).collect();
    let (first, last) = (signs[0].0, signs[signs.len() - 1].0);
    let is_rare =
        spans.len() <= MOST_SPANS && (0..first).chain(last + 1..fits.len()).any(is_in_service);
    let mut hours = Vec::new();
    for span in &spans {
        let (mut shown, tied) =
            (with(span, &[Sign::Out, Sign::OutOrContingency]), with(span, &[Sign::OutOrTied]));
        // A tie lasts only as long as its prices do.
        if tied.len() >= TIED.0 && in_tolerances(&tied).len() >= TIED.1 {
            shown.extend(tied);
        }
        // A limit's stress is about this share of its value, and so near zero now and then.
        let own = published.nodes.network.branches()[branch].susceptance;
        let rerouted = (1.0 - own * published.rerouting.reactance_across(branch)).abs();
        let surprise = |size: &u64| (rerouted * *size as f64).max(1.0).ln();
        let is_no_chance =
            in_tolerances(&shown).iter().map(surprise).sum::<f64>() > SURPRISE[usize::from(binds)];
        let shown = shown.len();
        let has_proof = span.iter().any(|own| own.1 == Sign::Out);
        let is_lasting = spans.len() <= MOST_SPANS.max(shown / LEAST_HOURS);
        let is_long = is_no_chance && shown >= LEAST_HOURS.min(fits.len());
        if is_long && ((is_rare && !binds) || (has_proof && is_lasting)) {
            let is_firm = is_rare && has_proof && 2 * signs.len() < fits.len();
            hours.extend(span.iter().map(|own| (own.0, is_firm)));
        }
    }
    hours
}

/// The branches whose every row is the same small share of a stress that varies.
fn wrong_reactances(fits: &[Fit], readings: &[Reading]) -> Vec<usize> {
    let mut by_branch: BTreeMap<usize, Vec<[f64; 3]>> = BTreeMap::new();
    for &(branch, row) in readings.iter().flat_map(|reading| &reading.small) {
        by_branch.entry(branch).or_default().push(row);
    }
    by_branch.retain(|_, rows| {
        let Some(&[value, _, stress]) =
            rows.iter().max_by(|left, right| left[2].abs().total_cmp(&right[2].abs()))
        else {
            return false;
        };
        let follows = |row: &[f64; 3]| (row[0] - value / stress * row[2]).abs() < AGREEING * row[1];
        let is_telling = |row: &[f64; 3]| {
            (value / stress * (stress - row[2])).abs() > 2.0 * AGREEING * row[1]
                && VARYING * row[2].abs() < stress.abs()
        };
        rows.len() >= LEAST_HOURS && rows.iter().all(follows) && rows.iter().any(is_telling)
    });
    let mut wrong: BTreeSet<usize> = by_branch.keys().copied().collect();
    if !wrong.is_empty() {
        for (fit, reading) in fits.iter().zip(readings).filter(|own| own.0.is_exact) {
            let is_large = |found: &&Found| reading.small.iter().all(|own| own.0 != found.limit);
            fit.found.iter().filter(is_large).for_each(|found| _ = wrong.remove(&found.limit));
        }
    }
    wrong.into_iter().collect()
}

/// Whether an exact fit's limits reach both ends of a branch that the case has out of service, as
/// they would if it were in service.
pub(super) fn may_lack_a_branch(published: &Published, standby: &[usize], fit: &Fit) -> bool {
    let branches = published.nodes.network.branches();
    let reaches = |bus: usize| {
        let mut own = fit.found.iter().filter_map(|found| branches.get(found.limit));
        own.any(|branch| branch.from == bus || branch.to == bus)
    };
    fit.found.len() > 1
        && standby
            .iter()
            .any(|&branch| reaches(branches[branch].from) && reaches(branches[branch].to))
}
