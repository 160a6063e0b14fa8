//! What many hours tell that one cannot: which limits tend to bind, and whether after an outage.

use std::collections::{BTreeMap, BTreeSet};

use super::super::{Fit, Found, Published, TELLING};
use super::layout::Layout;

/// A row counts if it has this confidence.
const SURE: f64 = 0.75;
/// The limits that are taken to bind in an hour not yet seen, and the branches to be switched.
const USUAL_LIMITS: f64 = 2.0;
const USUAL_SWITCHES: f64 = 0.2;
/// The distinct hours that a branch has to be switched for each time that it starts or stops binding.
const LASTING_HOURS: usize = 3;
/// And the most such times.
const MOST_CHANGES: usize = 4;
/// An outage that alone shows as a contingency has this share of those rows; and it is one that the
/// case lacks if it shows in this many hours, close together, within this share of the period.
const LONE: (f64, usize, f64) = (0.9, 4, 0.7);
/// A market is N-1 secure if this share of the limits that could show an outage do, each in this
/// share of its rows. One pair among many may keep the ratio of its outage factor by chance.
pub(super) const SECURE_SHARE: f64 = 0.25;
/// The least and the most share of limits that are taken to be after an outage.
const CONTINGENT: [f64; 2] = [0.2, 0.8];
/// In a secure market, the share of contingencies whose value is not that of one limit alone.
const SHARED: f64 = 0.4;
/// A value is a loss factor if, in this many hours and this share of its own, it is within this
/// share of one share of the price. That share is below the fourth, and the price varies by the last.
const LOSS_FACTOR: (usize, f64, f64, f64, f64) = (12, 0.7, 0.05, 0.35, 2.0);

/// The probability of each role in an hour, before its prices are seen.
#[derive(Clone)]
pub(super) struct Priors {
    /// By limit, that it binds.
    pub binds: Vec<f64>,
    /// That a branch is in the other state than the case's: by limit as seen, and for any other.
    pub seen_switched: Vec<f64>,
    any_switched: Vec<f64>,
    /// That a binding limit is one after an outage.
    pub contingent: f64,
    /// That a contingency's value is not that of one limit alone.
    pub shared: f64,
}

impl Priors {
    /// The priors after some fits, in a market without contingencies and with about this many
    /// `dead` nodes, each of which tells of an outage.
    pub fn after(layout: &Layout, fits: &[Fit], dead: f64) -> Self {
        let (limits, hours) = (layout.nodes.network.limits(), fits.len() as f64 + 1.0);
        let each = |count: f64| (count / limits as f64).min(0.1);
        // The more hours have been seen, the less is left for what was not.
        let unseen = 0.25 + 0.75 / hours.sqrt();
        let mut binds = vec![each(USUAL_LIMITS * unseen); limits];
        let (mut seen_switched, mut distinct) = (vec![0.0; limits], vec![BTreeSet::new(); limits]);
        // By limit, whether it was last seen switched or binding, and how often that has changed.
        let mut states = vec![(None, 0); limits];
        let mut note = |limit: usize, is_switched: bool| {
            let (last, changes) = &mut states[limit];
            *changes += usize::from(last.replace(is_switched) == Some(!is_switched));
        };
        for fit in fits {
            let is_sure = |found: &&Found| found.confidence > SURE && found.tells();
            for found in fit.found.iter().filter(is_sure) {
                note(found.limit, false);
                let beside = layout.corridor(found.limit).iter().filter(|&&own| own != found.limit);
                beside.chain([&found.limit]).for_each(|&limit| binds[limit] += 1.0 / hours);
            }
            for &branch in &fit.switched {
                note(branch, true);
                seen_switched[branch] += 1.0 / hours;
                // Prices repeat, and tell nothing new when they do.
                let size: f64 = fit.found.iter().map(|found| found.shadow_price.abs()).sum();
                distinct[branch].insert((size as f32).to_bits());
            }
        }
        // Outages last. A branch that comes and goes binds, with no stress in some hours by chance.
        let is_lasting =
            |at: usize| states[at].1 <= MOST_CHANGES.min(distinct[at].len() / LASTING_HOURS);
        let lasts: Vec<f64> = (0..limits).map(is_lasting).map(f64::from).collect();
        seen_switched.iter_mut().zip(&lasts).for_each(|(seen, lasts)| *seen *= lasts);
        let any = each(USUAL_SWITCHES * unseen + seen_switched.iter().sum::<f64>() + dead);
        // A branch is in service whenever it binds.
        let elsewhere = |(lasts, binds): (&f64, &f64)| any * lasts * (1.0 - binds).max(0.0);
        let any_switched = lasts.iter().zip(&binds).map(elsewhere).collect();
        Self { binds, seen_switched, any_switched, contingent: 0.0, shared: 0.0 }
    }

    pub fn switched(&self, limit: usize) -> f64 {
        self.seen_switched[limit] + self.any_switched[limit]
    }

    /// The same, given what is known of security and the `contingent_share` of some fits.
    pub fn with_security(self, is_secure: Option<bool>, share: Option<f64>) -> Self {
        let share = share.unwrap_or_default();
        let contingent = share.clamp(CONTINGENT[0], CONTINGENT[1]);
        match is_secure.or((share >= SECURE_SHARE).then_some(true)) {
            Some(false) => Self { contingent: 0.0, shared: 0.0, ..self },
            Some(true) => Self { contingent, shared: SHARED, ..self },
            None => Self { contingent, shared: 0.0, ..self },
        }
    }
}

/// Of the limits in some fits that could show an outage, the share that do.
pub(super) fn contingent_share(published: &Published, layout: &Layout, fits: &[Fit]) -> f64 {
    let mut rows: BTreeMap<usize, [f64; 2]> = BTreeMap::new();
    for found in fits.iter().flat_map(|fit| &fit.found) {
        let shows = published.shows_outage(found);
        let is_plain = found.outage.is_none()
            && found.confidence > SURE
            && found.shadow_price.abs() > 2.0 * TELLING * found.standard_error;
        let could = is_plain && layout.could_show_outage(found.limit);
        if shows || could {
            rows.entry(found.limit).or_default()[usize::from(shows)] += 1.0;
        }
    }
    // A limit counts for more with its hours, though not in proportion: their prices repeat.
    let weight = |[plain, shown]: &[f64; 2]| (1.0 + plain + shown).ln();
    let contingent =
        rows.values().filter(|[plain, shown]| *shown >= SECURE_SHARE * (plain + shown));
    contingent.map(weight).sum::<f64>()
        / rows.values().map(weight).sum::<f64>().max(f64::MIN_POSITIVE)
}

/// The one branch that some fits show as a contingency, if they do so for one spell of hours and
/// it never binds. A limit looks the same with a branch out as it does guarding against that.
pub(super) fn lone_outage(published: &Published, fits: &[Fit]) -> Option<usize> {
    let (most_rows, least_hours, share) = LONE;
    let mut hours: BTreeMap<usize, Vec<usize>> = BTreeMap::new();
    for (hour, fit) in fits.iter().enumerate() {
        let shown = fit.found.iter().filter(|found| published.shows_outage(found));
        shown
            .flat_map(|found| found.outage)
            .for_each(|own| hours.entry(own.branch).or_default().push(hour));
    }
    let rows: usize = hours.values().map(Vec::len).sum();
    let (branch, own) = hours.into_iter().max_by_key(|own| own.1.len())?;
    let span = own[own.len() - 1] + 1 - own[0];
    let is_spell = own.len() >= least_hours
        && 3 * own.len() >= span
        && (span as f64) < share * fits.len() as f64;
    let binds = fits
        .iter()
        .flat_map(|fit| &fit.found)
        .any(|found| found.limit == branch && found.confidence > SURE);
    (is_spell && !binds && own.len() as f64 >= most_rows * rows as f64).then_some(branch)
}

/// Takes out the rows of a branch whose value is a small and fixed share of a price that varies.
/// That is a loss factor which the resistances do not give, and no shadow price.
pub(super) fn drop_loss_factors(fits: &mut [Fit]) {
    let (least_hours, most_hours, within, largest, varying) = LOSS_FACTOR;
    let mut by_limit: BTreeMap<usize, Vec<(f64, f64)>> = BTreeMap::new();
    for &Found { limit, shadow_price, level, .. } in fits.iter().flat_map(|fit| &fit.found) {
        by_limit.entry(limit).or_default().push((shadow_price / level, level));
    }
    let factor = |(limit, mut rows): (usize, Vec<(f64, f64)>)| {
        rows.sort_by(|left, right| left.0.total_cmp(&right.0));
        let (usual, count) = (rows[rows.len() / 2].0, rows.len());
        rows.retain(|row| (row.0 - usual).abs() < within * usual.abs());
        let [low, high] = rows.iter().fold([f64::INFINITY, 0.0], |[low, high]: [f64; 2], row| {
            [low.min(row.1), high.max(row.1)]
        });
        let is_steady = rows.len() >= least_hours && rows.len() as f64 >= most_hours * count as f64;
        (is_steady && usual.abs() < largest && high > varying * low).then_some((limit, usual))
    };
    let factors: BTreeMap<usize, f64> = by_limit.into_iter().filter_map(factor).collect();
    for fit in fits {
        fit.found.retain(|found| {
            let share = found.shadow_price / found.level;
            factors
                .get(&found.limit)
                .is_none_or(|usual| (share - usual).abs() > 3.0 * within * usual.abs())
        });
    }
}
