//! An exact fit, restated in limits after an outage (N-1).
//!
//! The limit of `m` with `k` out has the pattern `X_m + LODF[m, k] X_k`, so a plain fit names both.
//! Shadow prices that give the same prices differ in the dual objective by their rent alone, and a
//! dispatch's own have the least. With `E` the candidates' patterns in terms of the fit's:
//!
//! ```text
//! minimise  sum bound_j |y_j|    subject to    E y = t
//! ```
//!
//! The simplex method solves this from the plain fit. Its dual is a flow on each branch, and a
//! limit enters when those flows break it. What rounding alone put in the basis is then dropped.

use std::collections::HashMap;
use std::sync::Arc;

use rayon::prelude::*;

use super::ambiguity::{SUREST, UNRATED_MW, doubt_faint};
use super::network_errors::NetworkErrors;
use super::rerouting::is_no_way;
use super::{Fit, Found, Outage, Published, SIGNIFICANT, TELLING, spaced};
use crate::linalg::{add_scaled, dot, vectorised};
use crate::{Progress, Result};

/// A limit after an outage has to save this share of the rent to be preferred.
const HANDICAP: f64 = 1e-7;
/// Outage factors and pivots below this are rounding error.
const NEGLIGIBLE: f64 = 1e-6;
/// The confidence in a limit that the plain fit did not name, in an hour that lacks prices.
const STAND_IN_CONFIDENCE: f64 = 0.3;
/// The most confidence in a limit of an N-1 secure market whose outage is not plainly seen.
pub(super) const SUREST_IF_SECURE: f64 = 0.8;
/// The hours that decide whether exact prices are those of an N-1 secure market.
const SECURITY_HOURS: usize = 32;
/// They are if restating them saves this share of their rows.
const SECURE_SHARE: f64 = 0.03;
/// And if the log of the odds against the savings coming by chance is this much.
const SURPRISE: f64 = 6.0;

/// A limit in one direction. `monitored` and `outage` index the members.
#[derive(Clone, Copy, Debug, PartialEq)]
struct Column {
    monitored: usize,
    outage: Option<usize>,
    sign: f64,
}

/// The fit's limits and then their stand-ins, with their patterns in terms of the fit's.
struct Member {
    limit: usize,
    weights: Vec<(usize, f64)>,
    /// Its normal and its emergency bounds, and the flow that phase shifters drive.
    bounds: [[f64; 2]; 2],
    idle: f64,
}

struct Program {
    members: Vec<Member>,
    /// By monitored and then by tripped member; zero where there is no such limit.
    factors: Vec<Vec<f64>>,
    basis: Vec<Column>,
    inverse: Vec<Vec<f64>>,
    values: Vec<f64>,
    /// The dual, by limit of the fit.
    flows: Vec<f64>,
}

/// Restates each distinct fit once: they repeat when prices do.
pub(super) fn restate_all(
    published: &Published,
    fits: &mut [Fit],
    progress: &Progress,
) -> Result<()> {
    let key = |fit: &Fit| {
        let bits = |found: &Found| {
            [found.limit as f64, found.shadow_price, found.standard_error, found.confidence]
                .map(f64::to_bits)
        };
        (fit.is_partial, fit.found.iter().map(bits).collect::<Vec<_>>())
    };
    let mut alike: HashMap<_, Vec<&mut Fit>> = HashMap::new();
    for fit in fits.iter_mut().filter(|fit| !fit.found.is_empty()) {
        alike.entry(key(fit)).or_default().push(fit);
    }
    alike.into_par_iter().try_for_each(|(_, fits)| {
        let found = restate(published, fits[0]);
        fits.into_iter().for_each(|fit| fit.found = found.clone());
        progress.proceed()
    })
}

/// The rows of an exact fit, as the limits of least rent that give the same prices.
fn restate(published: &Published, fit: &Fit) -> Vec<Found> {
    let mut program = Program::new(published, fit);
    program.solve();
    let (values, variances) = program.significant(fit);
    let mut found: Vec<Option<Found>> = (0..values.len())
        .map(|at| {
            let Column { monitored, outage, sign } = program.basis[at];
            let limit = program.members[monitored].limit;
            let plain = fit.found.get(monitored);
            let grouped = plain.or_else(|| fit.found.iter().find(|own| own.group.contains(&limit)));
            // With prices missing, least rent is no proof of which branch is the monitored one.
            let is_priced =
                |member: usize| fit.found.get(member).is_some_and(|own| own.difference.is_finite());
            let is_seen = match outage {
                Some(outage) => is_priced(monitored) && is_priced(outage),
                None => !published.rerouting.can_open(limit),
            };
            (values[at] != 0.0).then(|| Found {
                limit,
                outage: outage.map(|outage| Outage {
                    branch: program.members[outage].limit,
                    factor: program.factors[monitored][outage],
                }),
                shadow_price: sign * values[at],
                standard_error: variances[at].sqrt(),
                confidence: match plain {
                    _ if !fit.is_partial => SUREST,
                    Some(plain) if is_seen => plain.confidence,
                    Some(plain) => plain.confidence.min(SUREST_IF_SECURE),
                    None => STAND_IN_CONFIDENCE,
                },
                group: grouped.map_or(Vec::new(), |own| own.group.clone()),
                difference: f64::NAN,
                ..Found::default()
            })
        })
        .collect();
    for (at, rival) in program.ties() {
        let Some(own) = found[at].as_mut().filter(|own| own.limit != rival) else { continue };
        own.group.extend([own.limit, rival]);
        own.group.sort_unstable();
        own.group.dedup();
        if !published.nodes.are_parallel(own.limit, rival) {
            own.confidence = own.confidence.min(0.5);
        }
    }
    let mut found: Vec<Found> = found.into_iter().flatten().collect();
    doubt_faint(&mut found);
    found
}

/// Whether restating a few hours saves rows that are too clear to go by chance.
pub(super) fn are_shown(
    published: &Published,
    fits: &[Fit],
    errors: Option<&NetworkErrors>,
) -> bool {
    let clarities = |fit: &Fit| -> Vec<f64> {
        let clarity = |found: &Found| found.shadow_price.abs() / (TELLING * found.standard_error);
        fit.found.iter().map(clarity).filter(|&clarity| clarity > 2.0).collect()
    };
    let several: Vec<usize> = (0..fits.len()).filter(|&row| fits[row].found.len() > 1).collect();
    let mut sample = spaced(&several, SECURITY_HOURS);
    // Prices repeat, and tell nothing new when they do.
    let size =
        |row: &usize| fits[*row].found.iter().map(|found| found.shadow_price.abs()).sum::<f64>();
    sample.sort_by(|left, right| size(left).total_cmp(&size(right)));
    sample.dedup_by(|left, right| (size(left) - size(right)).abs() <= 1e-6 * size(right));
    let saving = |row: usize| {
        let mut fit = fits[row].clone();
        errors.inspect(|errors| errors.correct(published, row, &mut fit, false));
        let may_be_tied =
            |branch: usize| errors.is_some_and(|errors| errors.may_be_tied(row, branch));
        let clear = clarities(&fit);
        let saved = clear.len().saturating_sub(fewest_without_cuts(published, &fit, may_be_tied));
        let faintest = clear.iter().copied().fold(f64::MAX, f64::min);
        [saved as f64, clear.len() as f64, saved as f64 * faintest.ln()]
    };
    let savings: Vec<[f64; 3]> = sample.into_par_iter().map(saving).collect();
    let [saved, rows, surprise] =
        [0, 1, 2].map(|at| savings.iter().map(|own| own[at]).sum::<f64>());
    saved > SECURE_SHARE * rows && surprise > SURPRISE
}

/// How many rows restating would leave, were no outage barred or to make a cut with its limit.
/// Prices that are flat on both sides of a cut come from an interface too.
fn fewest_without_cuts(
    published: &Published,
    fit: &Fit,
    is_barred: impl Fn(usize) -> bool,
) -> usize {
    let mut program = Program::new(published, fit);
    for (outage, _) in program.members.iter().enumerate().filter(|own| is_barred(own.1.limit)) {
        program.factors.iter_mut().for_each(|factors| factors[outage] = 0.0);
    }
    let count = program.members.len();
    for (first, second) in
        (0..count).flat_map(|first| (0..first).map(move |second| (first, second)))
    {
        let factors = &mut program.factors;
        if is_no_way(1.0 - factors[first][second] * factors[second][first]) {
            (factors[first][second], factors[second][first]) = (0.0, 0.0);
        }
    }
    program.solve();
    program.significant(fit).0.iter().filter(|&&value| value != 0.0).count()
}

impl Program {
    fn new(published: &Published, fit: &Fit) -> Self {
        let Published { nodes, market, rerouting, .. } = published;
        let member = |limit: usize, weights: Vec<(usize, f64)>| Member {
            limit,
            weights,
            bounds: [nodes.bounds[limit], market.emergency[limit]]
                .map(|bounds| bounds.map(|bound| bound.clamp(-UNRATED_MW, UNRATED_MW))),
            idle: nodes.network.idle_flow()[limit],
        };
        let position = |limit: usize| fit.found.iter().position(|found| found.limit == limit);
        let own =
            fit.found.iter().enumerate().map(|(at, found)| member(found.limit, vec![(at, 1.0)]));
        let others = fit.stand_ins.iter().filter_map(|other| {
            let weights = other.weights.iter().map(|term| Some((position(term.0)?, term.1)));
            Some(member(other.limit, weights.collect::<Option<_>>()?))
        });
        let members: Vec<Member> = own.chain(others).collect();
        let can_trip = |&at: &usize| {
            rerouting.can_open(members[at].limit) && market.can_trip[members[at].limit]
        };
        let tripped: Vec<usize> = (0..members.len()).filter(can_trip).collect();
        let known: Vec<Arc<[f64]>> =
            rerouting.factors(&tripped.iter().map(|&at| members[at].limit).collect::<Vec<_>>());
        let mut factors = vec![vec![0.0; members.len()]; members.len()];
        for (&outage, known) in tripped.iter().zip(known) {
            for (at, (row, member)) in factors.iter_mut().zip(&members).enumerate() {
                if at != outage && known[member.limit].abs() > NEGLIGIBLE {
                    row[outage] = known[member.limit];
                }
            }
        }
        let count = fit.found.len();
        let signs = fit.found.iter().map(|found| found.shadow_price.signum());
        let basis: Vec<Column> = signs
            .enumerate()
            .map(|(at, sign)| Column { monitored: at, outage: None, sign })
            .collect();
        let mut inverse = vec![vec![0.0; count]; count];
        (0..count).for_each(|at| inverse[at][at] = basis[at].sign);
        let values = fit.found.iter().map(|found| found.shadow_price.abs()).collect();
        let mut program = Self { members, factors, basis, inverse, values, flows: Vec::new() };
        program.flows = program.basis.iter().map(|&own| own.sign * program.cost(own)).collect();
        program
    }

    /// The `(member, weight)` terms of a column, without its sign.
    fn terms(&self, column: Column) -> impl Iterator<Item = (&Member, f64)> {
        let factors = &self.factors[column.monitored];
        let tripped = column.outage.map(|outage| (&self.members[outage], factors[outage]));
        [(&self.members[column.monitored], 1.0)].into_iter().chain(tripped)
    }

    /// The rent of a unit shadow price.
    fn cost(&self, column: Column) -> f64 {
        let bounds = self.members[column.monitored].bounds[usize::from(column.outage.is_some())];
        let idle: f64 = self.terms(column).map(|(member, weight)| weight * member.idle).sum();
        column.sign * (bounds[usize::from(column.sign > 0.0)] - idle)
    }

    /// A column's inner product with a vector by limit of the fit.
    fn times(&self, column: Column, vector: &[f64]) -> f64 {
        let own = |member: &Member| {
            member.weights.iter().map(|term| term.1 * vector[term.0]).sum::<f64>()
        };
        column.sign * self.terms(column).map(|(member, weight)| weight * own(member)).sum::<f64>()
    }

    /// By how much of its cost the dual flows break a limit, less its handicap.
    fn excess(&self, column: Column) -> f64 {
        let (cost, handicap) =
            (self.cost(column), if column.outage.is_some() { HANDICAP } else { 0.0 });
        (self.times(column, &self.flows) - cost) / cost.abs().max(1.0) - handicap
    }

    /// For each member and direction, its own limit, and that after the outage which loads it most.
    fn tightest(&self) -> Vec<Column> {
        let flow = |own: &Member| {
            own.idle + own.weights.iter().map(|term| term.1 * self.flows[term.0]).sum::<f64>()
        };
        let flows: Vec<f64> = self.members.iter().map(flow).collect();
        let mut columns = Vec::with_capacity(4 * flows.len());
        for (monitored, factors) in self.factors.iter().enumerate() {
            let (mut worst, mut outages) = ([f64::INFINITY, f64::NEG_INFINITY], [None; 2]);
            for (outage, (factor, flow)) in factors.iter().zip(&flows).enumerate() {
                let moved = factor * flow;
                if moved < worst[0] && *factor != 0.0 {
                    (worst[0], outages[0]) = (moved, Some(outage));
                }
                if moved > worst[1] && *factor != 0.0 {
                    (worst[1], outages[1]) = (moved, Some(outage));
                }
            }
            for (sign, outage) in [-1.0, 1.0].into_iter().zip(outages) {
                columns.push(Column { monitored, outage: None, sign });
                columns.extend(outage.map(|_| Column { monitored, outage, sign }));
            }
        }
        columns
    }

    fn solve(&mut self) {
        // Each round lowers the rent; the count only guards against rounding error.
        for _ in 0..20 + self.basis.len() {
            let mut broken: Vec<(Column, f64)> = (self.tightest().into_iter())
                .map(|column| (column, self.excess(column)))
                .filter(|own| own.1 > HANDICAP / 10.0)
                .collect();
            broken.sort_by(|left, right| right.1.total_cmp(&left.1));
            let mut has_moved = false;
            for (column, _) in broken {
                has_moved |= self.excess(column) > HANDICAP / 10.0 && self.enter(column);
            }
            if !has_moved {
                break;
            }
        }
    }

    fn direction(&self, column: Column) -> Vec<f64> {
        self.inverse.iter().map(|row| self.times(column, row)).collect()
    }

    fn enter(&mut self, column: Column) -> bool {
        let direction = self.direction(column);
        let ratio = |&at: &usize| self.values[at].max(0.0) / direction[at];
        let blocking = (0..direction.len()).filter(|&at| direction[at] > NEGLIGIBLE);
        let Some(leaving) = blocking.min_by(|left, right| ratio(left).total_cmp(&ratio(right)))
        else {
            return false;
        };
        let (step, saving) = (ratio(&leaving), self.times(column, &self.flows) - self.cost(column));
        let mut pivot = std::mem::take(&mut self.inverse[leaving]);
        vectorised(
            #[inline(always)]
            || {
                pivot.iter_mut().for_each(|entry| *entry /= direction[leaving]);
                for (row, &share) in
                    self.inverse.iter_mut().zip(&direction).filter(|own| *own.1 != 0.0)
                {
                    add_scaled(row, -share, &pivot);
                }
                add_scaled(&mut self.values, -step, &direction);
                add_scaled(&mut self.flows, -saving, &pivot);
            },
        );
        (self.basis[leaving], self.values[leaving], self.inverse[leaving]) = (column, step, pivot);
        true
    }

    /// The values and their variances, after zeroing in turn each that rounding could have made.
    fn significant(&self, fit: &Fit) -> (Vec<f64>, Vec<f64>) {
        // The fit's values over their errors, to each basic value. Zeroing one projects the rest.
        let mut rows: Vec<Vec<f64>> = (self.inverse.iter())
            .map(|row| {
                row.iter().zip(&fit.found).map(|(entry, own)| entry * own.standard_error).collect()
            })
            .collect();
        let mut values = self.values.clone();
        let mut kept: Vec<usize> = (0..values.len()).collect();
        vectorised(
            #[inline(always)]
            || {
                let mut variances: Vec<f64> = rows.iter().map(|row| dot(row, row)).collect();
                loop {
                    let strength = |at: usize| values[at] * values[at].abs() / variances[at];
                    let weakest = (0..kept.len()).min_by(|&left, &right| {
                        strength(kept[left]).total_cmp(&strength(kept[right]))
                    });
                    let Some(weakest) = weakest.filter(|&at| strength(kept[at]) < SIGNIFICANT)
                    else {
                        return (values, variances);
                    };
                    let gone = kept.swap_remove(weakest);
                    let own = std::mem::take(&mut rows[gone]);
                    for &at in &kept {
                        let share = dot(&rows[at], &own) / variances[gone];
                        if share != 0.0 {
                            values[at] -= share * values[gone];
                            add_scaled(&mut rows[at], -share, &own);
                            variances[at] = dot(&rows[at], &rows[at]);
                        }
                    }
                    values[gone] = 0.0;
                }
            },
        )
    }

    /// The basic positions that another monitored limit could take alone, at the same rent.
    fn ties(&self) -> Vec<(usize, usize)> {
        let is_tight = |column: &Column| {
            self.excess(*column) > -3.0 * HANDICAP && !self.basis.contains(column)
        };
        let tie = |column: Column| {
            let direction = self.direction(column);
            let mut moved = (0..direction.len()).filter(|&at| direction[at].abs() > NEGLIGIBLE);
            let at = moved.next().filter(|&at| direction[at] > 0.0 && moved.next().is_none())?;
            Some((at, self.members[column.monitored].limit))
        };
        self.tightest().into_iter().filter(is_tight).filter_map(tie).collect()
    }
}
