//! The sharing between pools, as a small dispatch of its own: a pool of width `w` is an offer at
//! the price 0 with the slope `1 / w`.

use super::Face;
use super::equations::reduce;
use super::pool::Pool;
use crate::Progress;
use crate::dispatch::constraint::{Constraint, Row};
use crate::dispatch::offer::Site;
use crate::dispatch::simplex::{Halt, Simplex};
use crate::dispatch::supply::Supply;
use crate::dispatch::tolerances::NEGLIGIBLE_FACTOR;
use crate::dispatch::unit::Unit;

/// It needs a few, but no other solver stands behind it.
const STEPS_PER_LIMIT: usize = 200;

/// Shares among the first `sharing` pools, while the others move at no cost.
pub(super) fn level(
    pools: &mut [&mut Pool],
    sharing: usize,
    face: &mut Face,
    progress: &Progress,
) -> Result<(), Halt> {
    if sharing == 0 {
        return Ok(());
    }
    let factors = |row: &&Constraint| pools.iter().map(|pool| row.factors[pool.site]).collect();
    let (equations, free) = reduce(face.held.iter().map(factors).collect(), pools.len());
    if free.first().is_none_or(|&first| first >= sharing) {
        return Ok(());
    }
    let start: Vec<Pool> = free.iter().map(|&at| *pools[at]).collect();
    let supply = offers(&start, free.partition_point(|&at| at < sharing));
    let mw: Vec<f64> = start.iter().map(|pool| pool.mw).collect();
    // Bounds are set around the start, so that rounding cannot leave it outside them.
    let around_start = |row, factor: &dyn Fn(usize) -> f64, room: [f64; 2]| {
        let factor = |at| Some(factor(at)).filter(|factor| factor.abs() > NEGLIGIBLE_FACTOR);
        let mut constraint = Constraint::new(row, &supply, |at| factor(at).unwrap_or(0.0), 0);
        let now = constraint.measure(&mw);
        (constraint.lower, constraint.upper) = (now + room[0].min(0.0), now + room[1].max(0.0));
        constraint
    };
    let equations = (equations.iter().enumerate())
        .map(|(index, row)| around_start(Row::Balance(index), &|at| row[free[at]], [0.0; 2]))
        .collect();
    let mut simplex = Simplex::new(supply.clone(), equations);
    let (mut injection, mut unseen) = (face.injection.clone(), face.limits.clone());
    loop {
        simplex.solve(STEPS_PER_LIMIT, progress)?;
        for (pool, mw) in start.iter().zip(&simplex.injection) {
            injection[pool.site] = face.injection[pool.site] + (mw - pool.mw);
        }
        let known = unseen.len();
        for limit in unseen.extract_if(.., |limit| limit.excess(&injection) != 0.0) {
            let flow = limit.measure(&face.injection);
            let room = [limit.lower - flow, limit.upper - flow];
            simplex.watched.push(around_start(
                limit.row,
                &|at| limit.factors[start[at].site],
                room,
            ));
        }
        if unseen.len() == known {
            break;
        }
    }
    free.iter().zip(&simplex.injection).for_each(|(&at, &mw)| pools[at].mw = mw);
    face.injection = injection;
    Ok(())
}

/// Each pool is at a bus of its own.
fn offers(pools: &[Pool], sharing: usize) -> Supply {
    let mut units = Vec::with_capacity(pools.len());
    for (site, pool) in pools.iter().enumerate() {
        for (lower, upper) in [(pool.lower, 0.0), (0.0, pool.upper)] {
            if upper > lower {
                let slope = if site < sharing { (upper - lower).recip() } else { 0.0 };
                units.push(Unit { lower, upper, ..Unit::new(site, site, 0.0, slope) });
            }
        }
    }
    let sites = (0..pools.len()).map(Site::Bus).collect();
    Supply { sites, units, has_slopes: true, ..Supply::default() }
}
