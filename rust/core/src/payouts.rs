//! The payouts of financial transmission rights, hour by hour.
//!
//! A right's target is MW x hours x (price at its sink - that at its source), and an option's
//! spread is never below zero. Targets add up by position. Positions above zero are claims, and
//! are paid the share min(1, (rent + what the others owe) / claims).

use std::ops::Range;

use rayon::prelude::*;

use crate::error::require;
use crate::linalg::{dot, sum, vectorised};
use crate::{Progress, Result};

/// Hours whose prices at every place stay in the cache together.
const HOURS: usize = 64;
/// The share of the claims by which the rent may fall short through rounding.
const ROUNDING: f64 = 1e-7;

type Row = [f64; HOURS];

/// A right that is held, or with negative MW one that was sold.
#[derive(Clone, Debug)]
pub struct Right {
    /// The places of its source and its sink.
    pub ends: [usize; 2],
    /// Whether it lapses when its spread is negative.
    pub is_option: bool,
    /// Its size.
    pub mw: f64,
    /// The hours of its term.
    pub term: Range<usize>,
    /// Its time-of-use class.
    pub class: usize,
    /// Consecutive rights of one position offset each other before any cut.
    pub position: usize,
}

/// What rights are settled on.
#[derive(Clone, Copy, Debug)]
pub struct Market<'a> {
    /// Hours by places. NaN is no price, and pays nothing.
    pub prices: &'a [f64],
    /// Hours by classes: the hour's length if it belongs to the class, and otherwise zero.
    pub lengths: &'a [f64],
    /// By hour. NaN pays every claim.
    pub rent: &'a [f64],
}

/// The result of [`pay`].
#[derive(Clone, Debug, Default)]
pub struct Paid {
    /// By right: its target, what was cut from that, and how many of its hours had no price.
    pub by_right: Vec<[f64; 3]>,
    /// By hour: the claims, what holders owe, and the share of the claims that is paid.
    pub by_hour: Vec<[f64; 3]>,
    /// For each hour with a cut, by place, the MWh that the rights in the money inject.
    pub injected: Vec<f64>,
}

/// Settles the rights in every hour of a market.
pub fn pay(rights: &[Right], market: Market, progress: &Progress) -> Result<Paid> {
    let hours = market.rent.len();
    let [places, classes] = [market.prices, market.lengths].map(|rows| rows.len() / hours.max(1));
    require(
        market.prices.len() == hours * places && market.lengths.len() == hours * classes,
        "the shape of the market",
    )?;
    require(
        rights
            .iter()
            .all(|right| right.class < classes && right.ends.iter().all(|&at| at < places)),
        "an unknown place or class",
    )?;
    let blocks: Result<Vec<Paid>> = (0..hours.div_ceil(HOURS))
        .into_par_iter()
        .map(|number| {
            progress.proceed()?;
            let own = number * HOURS..hours.min((number + 1) * HOURS);
            let block = Block {
                prices: by_column(market.prices, places, &own),
                lengths: by_column(market.lengths, classes, &own),
                first: own.start,
            };
            Ok(vectorised(
                #[inline(always)]
                || block.pay(rights, &market.rent[own]),
            ))
        })
        .collect();
    let mut paid = Paid { by_right: vec![[0.0; 3]; rights.len()], ..Paid::default() };
    for block in blocks? {
        let totals = paid.by_right.as_flattened_mut().iter_mut();
        totals.zip(block.by_right.as_flattened()).for_each(|(total, part)| *total += part);
        paid.by_hour.extend(block.by_hour);
        paid.injected.extend(block.injected);
    }
    Ok(paid)
}

fn by_column(matrix: &[f64], columns: usize, hours: &Range<usize>) -> Vec<Row> {
    let mut rows = vec![[0.0; HOURS]; columns];
    for (at, hour) in hours.clone().enumerate() {
        for (row, &value) in rows.iter_mut().zip(&matrix[hour * columns..]) {
            row[at] = value;
        }
    }
    rows
}

/// A few hours of a market, by place and by class.
struct Block {
    prices: Vec<Row>,
    lengths: Vec<Row>,
    first: usize,
}

/// One right in the hours of a block.
struct Exercise {
    mwh: Row,
    target: Row,
    unpriced: Row,
}

impl Block {
    #[inline(always)]
    fn exercise(&self, right: &Right) -> Option<Exercise> {
        let [from, to] =
            [right.term.start, right.term.end].map(|at| at.saturating_sub(self.first).min(HOURS));
        if from >= to {
            return None;
        }
        let ([source, sink], lengths) =
            (right.ends.map(|at| &self.prices[at]), &self.lengths[right.class]);
        let least = if right.is_option { 0.0 } else { f64::NEG_INFINITY };
        let mut own = Exercise { mwh: [0.0; HOURS], target: [0.0; HOURS], unpriced: [0.0; HOURS] };
        for at in from..to {
            let spread = sink[at] - source[at];
            let counts = spread > least;
            own.mwh[at] = if counts { right.mw * lengths[at] } else { 0.0 };
            own.target[at] = if counts { own.mwh[at] * spread } else { 0.0 };
            own.unpriced[at] = if spread.is_nan() && lengths[at] > 0.0 { 1.0 } else { 0.0 };
        }
        Some(own)
    }

    #[inline(always)]
    fn pay(&self, rights: &[Right], rent: &[f64]) -> Paid {
        let mut by_right = vec![[0.0; 3]; rights.len()];
        let (mut claims, mut owed) = ([0.0; HOURS], [0.0; HOURS]);
        let mut totals = by_right.iter_mut();
        for position in rights.chunk_by(|left, right| left.position == right.position) {
            let mut net = [0.0; HOURS];
            for (right, total) in position.iter().zip(&mut totals) {
                let Some(own) = self.exercise(right) else { continue };
                *total = [sum(&own.target), 0.0, sum(&own.unpriced)];
                add(&mut net, 1.0, &own.target);
            }
            add(&mut claims, 1.0, &net.map(|target| if target > 0.0 { target } else { 0.0 }));
            add(&mut owed, -1.0, &net.map(|target| if target < 0.0 { target } else { 0.0 }));
        }
        let mut share = [1.0; HOURS];
        for (at, rent) in rent.iter().enumerate() {
            if claims[at] > rent + owed[at] + ROUNDING * (1.0 + claims[at]) {
                share[at] =
                    if rent + owed[at] > 0.0 { (rent + owed[at]) / claims[at] } else { 0.0 };
            }
        }
        let short: Vec<usize> = (0..HOURS).filter(|&at| share[at] < 1.0).collect();
        let by_place =
            if short.is_empty() { Vec::new() } else { self.cut(rights, &share, &mut by_right) };
        Paid {
            by_right,
            by_hour: (0..rent.len()).map(|at| [claims[at], owed[at], share[at]]).collect(),
            injected: short
                .iter()
                .flat_map(|&at| by_place.iter().map(move |row| row[at]))
                .collect(),
        }
    }

    /// Enters each right's cut, and returns the MWh injected by place.
    #[inline(always)]
    fn cut(&self, rights: &[Right], share: &Row, by_right: &mut [[f64; 3]]) -> Vec<Row> {
        let mut injected = vec![[0.0; HOURS]; self.prices.len()];
        let (mut totals, mut targets) = (by_right.iter_mut(), Vec::new());
        for position in rights.chunk_by(|left, right| left.position == right.position) {
            let mut net = [0.0; HOURS];
            for (right, total) in position.iter().zip(&mut totals) {
                let Some(own) = self.exercise(right) else { continue };
                add(&mut net, 1.0, &own.target);
                add(&mut injected[right.ends[0]], 1.0, &own.mwh);
                add(&mut injected[right.ends[1]], -1.0, &own.mwh);
                targets.push((total, own.target));
            }
            let lost: Row =
                std::array::from_fn(|at| if net[at] > 0.0 { 1.0 - share[at] } else { 0.0 });
            for (total, target) in targets.drain(..) {
                total[1] = dot(&target, &lost);
            }
        }
        injected
    }
}

#[inline(always)]
fn add(total: &mut Row, sign: f64, part: &Row) {
    total.iter_mut().zip(part).for_each(|(total, part)| *total += sign * part);
}

#[cfg(test)]
mod tests {
    use super::*;

    fn right(ends: [usize; 2], mw: f64, position: usize) -> Right {
        Right { ends, is_option: false, mw, term: 0..usize::MAX, class: 0, position }
    }

    /// Prices of 10, 30 and 50, and a second class of every other hour.
    fn paid(rights: &[Right], rent: &[f64]) -> Paid {
        let prices = [10.0, 30.0, 50.0].repeat(rent.len());
        let lengths: Vec<f64> = (0..rent.len()).flat_map(|hour| [1.0, (hour % 2) as f64]).collect();
        let market = Market { prices: &prices, lengths: &lengths, rent };
        pay(rights, market, &Progress::default()).unwrap()
    }

    #[test]
    fn a_right_earns_only_in_its_term_and_class() {
        let rights = [Right { term: 61..135, class: 1, ..right([0, 2], 10.0, 0) }];
        assert_eq!(paid(&rights, &[f64::NAN; 200]).by_right, [[37.0 * 400.0, 0.0, 0.0]]);
    }

    #[test]
    fn what_is_owed_funds_the_claims_and_an_option_lapses() {
        let rights = [
            right([0, 2], 100.0, 0),
            right([2, 0], 10.0, 1),
            Right { is_option: true, ..right([2, 0], 10.0, 2) },
        ];
        let paid = paid(&rights, &[9000.0, 1600.0]);
        assert_eq!(paid.by_right, [[8000.0, 2000.0, 0.0], [-800.0, 0.0, 0.0], [0.0; 3]]);
        assert_eq!(paid.by_hour, [[4000.0, 400.0, 1.0], [4000.0, 400.0, 0.5]]);
        assert_eq!(paid.injected, [90.0, 0.0, -90.0]);
    }

    #[test]
    fn a_sale_offsets_its_position_before_the_cut() {
        let rights = [right([0, 2], 100.0, 0), right([0, 2], -50.0, 0), right([0, 2], 50.0, 1)];
        let cuts: Vec<f64> = paid(&rights, &[2000.0]).by_right.iter().map(|own| own[1]).collect();
        assert_eq!(cuts, [2000.0, -1000.0, 1000.0]);
    }

    #[test]
    fn an_hour_without_a_price_pays_nothing_and_is_counted() {
        let market = Market {
            prices: &[1.0, f64::NAN, 1.0, 3.0],
            lengths: &[2.0, 2.0],
            rent: &[f64::NAN; 2],
        };
        let paid = pay(&[right([0, 1], 1.0, 0)], market, &Progress::default()).unwrap();
        assert_eq!(paid.by_right, [[4.0, 0.0, 1.0]]);
        assert!(pay(&[right([0, 2], 1.0, 0)], market, &Progress::default()).is_err());
    }
}
