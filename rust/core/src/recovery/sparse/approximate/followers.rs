//! Contingencies whose factor is the operator's own.
//!
//! A real limit seldom has the outage factor of one branch. It is less where a short-term rating
//! or a protection scheme is allowed for, and more where both circuits of a line may trip. No one
//! hour tells that from two limits. But the outaged circuit then *follows* the monitored branch:
//! it never has a value without it, and always one that its outage could account for.

use std::collections::{BTreeMap, BTreeSet};

use super::super::{Fit, Found, Outage};
use super::layout::Layout;

/// With a smaller outage factor, any small value would fit.
const LEAST_FACTOR: f64 = 0.1;
/// The least and the most that an operator's factor is, as a share of the network's.
const OWN_FACTOR: [f64; 2] = [0.15, 1.1];
/// A follower has its leader in this share of its rows.
const ALWAYS: f64 = 0.9;
/// It is surely an outage if its factor is within this share of its usual one in most rows, while
/// the leader has this many distinct values, and varies by this factor.
const STEADY: (f64, usize, f64) = (0.04, 3, 1.3);
/// Otherwise it is as likely to bind as not.
const UNPROVEN_CONFIDENCE: f64 = 0.5;

/// Restates each proven follower as its leader's outage, and doubts the others. Returns whether
/// there is a proven one.
pub(super) fn restate_followers(layout: &Layout, fits: &mut [Fit]) -> bool {
    let followers = followers(layout, fits);
    for fit in fits {
        for at in (0..fit.found.len()).rev() {
            let Found { limit: branch, value, .. } = fit.found[at];
            let Some(&(leader, is_proven)) = followers.get(&branch) else { continue };
            let leading = fit.found.iter().position(|found| found.limit == leader);
            match leading.map(|own| &mut fit.found[own]) {
                // A row names one outage, so a second keeps a row of its own.
                Some(leading) if is_proven && leading.outage.is_none() => {
                    let factor = value / leading.shadow_price;
                    leading.outage = Some(Outage { branch, factor });
                    fit.found.remove(at);
                }
                _ => fit.found[at].confidence = fit.found[at].confidence.min(UNPROVEN_CONFIDENCE),
            }
        }
    }
    followers.values().any(|own| own.1)
}

/// By follower, its leader and whether it is proven.
fn followers(layout: &Layout, fits: &[Fit]) -> BTreeMap<usize, (usize, bool)> {
    let mut rows = vec![0usize; layout.nodes.network.limits()];
    // By branch and leader, their sizes in each hour.
    let mut led: BTreeMap<(usize, usize), Vec<[f64; 2]>> = BTreeMap::new();
    for fit in fits {
        fit.found.iter().for_each(|found| rows[found.limit] += 1);
        for pair in pairs(layout, fit) {
            let sizes = pair.map(|found| found.value.abs());
            led.entry((pair[0].limit, pair[1].limit)).or_default().push(sizes);
        }
    }
    led.retain(|&(branch, _), values| values.len() as f64 >= ALWAYS * rows[branch] as f64);
    // Of two that follow each other, nothing says which is monitored.
    let following: BTreeSet<usize> = led.keys().map(|pair| pair.0).collect();
    led.retain(|(_, leader), _| !following.contains(leader));
    let mut followers = BTreeMap::new();
    for ((branch, leader), sizes) in led {
        let own = followers.entry(branch).or_insert((leader, false));
        if is_steady(&sizes) {
            *own = (leader, true);
        }
    }
    followers
}

fn is_steady(sizes: &[[f64; 2]]) -> bool {
    let (within, least_values, varying) = STEADY;
    let mut factors: Vec<f64> = sizes.iter().map(|[own, leader]| own / leader).collect();
    factors.sort_by(f64::total_cmp);
    let usual = factors[factors.len() / 2];
    let steady = sizes.iter().filter(|[own, leader]| (own / leader / usual - 1.0).abs() < within);
    let mut values: Vec<f64> = steady.map(|sizes| sizes[1]).collect();
    let is_mostly = 2 * values.len() > sizes.len();
    // Prices repeat, and tell nothing new when they do.
    values.sort_by(f64::total_cmp);
    values.dedup_by(|next, last| *next < (1.0 + within) * *last);
    is_mostly && values.len() >= least_values && values[values.len() - 1] > varying * values[0]
}

/// Each row of a fit with each other whose contingency it could be.
fn pairs<'f>(layout: &Layout, fit: &'f Fit) -> Vec<[&'f Found; 2]> {
    let rerouting = layout.rerouting;
    let is_candidate = |found: &&Found| {
        fit.found.len() > 1 && found.outage.is_none() && layout.can_trip(found.limit)
    };
    let candidates: Vec<&Found> = fit.found.iter().filter(is_candidate).collect();
    let branches: Vec<usize> = candidates.iter().map(|found| found.limit).collect();
    let mut pairs = Vec::new();
    for (own, factors) in candidates.into_iter().zip(rerouting.factors(&branches)) {
        let second = rerouting.second_circuit(own.limit, &factors);
        for leader in fit.found.iter().filter(|other| other.limit != own.limit) {
            let factor = factors[leader.limit];
            // One value stands for both circuits.
            let most = second
                .filter(|second| second.0 != leader.limit && layout.can_trip(second.0))
                .map_or(1.0, |second| 2.0 * second.1);
            let share = own.value / (factor * leader.value);
            if factor.abs() >= LEAST_FACTOR
                && leader.confidence > UNPROVEN_CONFIDENCE
                && (OWN_FACTOR[0]..OWN_FACTOR[1] * most).contains(&share)
            {
                pairs.push([own, leader]);
            }
        }
    }
    pairs
}
