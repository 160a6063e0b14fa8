//! N-1 screening of many hours, whose flows are never stored.
//!
//! A first pass finds the extremes of each flow. Only the pairs of a limit and an outage that could
//! overload if those extremes came together are then tried, hour by hour.

use rayon::prelude::*;

use super::contingency::TOLERANCE_MW;
use super::{Bounds, Losses, Network, Overload, Solver};
use crate::error::require;
use crate::linalg::{LANES, Vectors, interleave, vectorised};
use crate::{BLOCK_HOURS, Progress, Result};

/// The hours that are to be screened.
pub struct Hours<'a> {
    /// Their indices among those of the `bounds`.
    pub indices: &'a [usize],
    /// Fills the net injections by bus of the hour at an index, with losses as demand.
    pub inject: &'a (dyn Fn(usize, &mut [f64]) + Sync),
    /// The bounds after an outage.
    pub bounds: Bounds<'a>,
    /// If given, a limit also meters the losses that its members had before the outage.
    pub losses: Option<Losses<'a>>,
}

/// An outage that may overload a limit, and the most that it moves to it.
#[derive(Clone, Copy)]
struct Suspect {
    limit: u32,
    outage: u32,
    factor: f64,
    most_mw: f64,
}

/// The flows of a few hours.
struct Flows<'a> {
    solver: Solver<'a, LANES>,
    rows: Vec<f64>,
    injection: Vectors<LANES>,
    flow: Vectors<LANES>,
}

impl Network {
    /// The worst outage for each limit and direction in each block of hours, and the hours in which
    /// any outage overloads a limit. Outages without factors are passed over.
    pub fn screen_hours(
        &self,
        hours: &Hours,
        outages: &[usize],
        progress: &Progress,
    ) -> Result<(Vec<Overload>, Vec<usize>)> {
        require(outages.iter().all(|&outage| outage < self.branches.len()), "an unknown outage")?;
        let count = hours.bounds.rating.len() / hours.bounds.columns.max(1);
        hours.bounds.validate(self.limits(), count)?;
        require(
            hours.bounds.columns == 0 || hours.indices.iter().all(|&hour| hour < count),
            "an unknown hour",
        )?;
        hours.losses.map_or(Ok(()), |losses| losses.validate(self))?;
        let suspects = self.suspects(&self.extremes(hours, progress)?, outages, progress)?;
        let blocks = if suspects.is_empty() { &[] } else { hours.indices };
        let found: Result<Vec<_>> = (blocks.par_chunks(BLOCK_HOURS))
            .map(|block| self.try_suspects(hours, block, &suspects, progress))
            .collect();
        let (overloads, broken): (Vec<_>, Vec<_>) = found?.into_iter().unzip();
        Ok((overloads.concat(), broken.concat()))
    }

    /// By limit: its least and its most flow, and the least that it has left down and up.
    fn extremes(&self, hours: &Hours, progress: &Progress) -> Result<Vec<[f64; 4]>> {
        let none = || vec![[f64::INFINITY; 4]; self.limits()];
        let of_block = |block: &[usize]| -> Result<_> {
            let (mut flows, mut least) = (Flows::new(self), none());
            for batch in block.chunks(LANES) {
                progress.proceed()?;
                flows.read(self, hours, batch);
                vectorised(
                    #[inline(always)]
                    || {
                        for (limit, least) in least.iter_mut().enumerate() {
                            let (flow, [down, up]) =
                                (flows.flow[limit], flows.room(self, hours, batch, limit));
                            for lane in 0..LANES {
                                let own = [flow[lane], -flow[lane], down[lane], up[lane]];
                                for at in 0..4 {
                                    least[at] =
                                        if own[at] < least[at] { own[at] } else { least[at] };
                                }
                            }
                        }
                    },
                );
            }
            Ok(least)
        };
        let mut least = hours.indices.par_chunks(BLOCK_HOURS).map(of_block).try_reduce(
            none,
            |mut all, other| {
                let pairs = all.as_flattened_mut().iter_mut().zip(other.as_flattened());
                pairs.for_each(|(all, &other)| *all = all.min(other));
                Ok(all)
            },
        )?;
        least.iter_mut().for_each(|own| own[1] = -own[1]);
        Ok(least)
    }

    /// By limit, and then with those that move the most first.
    fn suspects(
        &self,
        extremes: &[[f64; 4]],
        outages: &[usize],
        progress: &Progress,
    ) -> Result<Vec<Suspect>> {
        let bridge = self.bridges();
        let of_batch = |outages: &[usize]| -> Result<_> {
            progress.proceed()?;
            let (factors, mut found) = (self.factors_for(outages, &bridge)?, Vec::new());
            let tripped = |at: usize| -> [f64; LANES] {
                std::array::from_fn(|lane| outages.get(lane).map_or(0.0, |&own| extremes[own][at]))
            };
            let (least, most) = (tripped(0), tripped(1));
            vectorised(
                #[inline(always)]
                || {
                    for (limit, (factors, &[.., down, up])) in
                        factors.iter().zip(extremes).enumerate()
                    {
                        let breaks = |lane: usize| {
                            let [a, b] = [factors[lane] * least[lane], factors[lane] * most[lane]];
                            (a > up) | (b > up) | (-a > down) | (-b > down)
                        };
                        if !(0..LANES).fold(false, |any, lane| any | breaks(lane)) {
                            continue;
                        }
                        for (lane, &outage) in outages.iter().enumerate() {
                            let factor = factors[lane];
                            if breaks(lane) && outage != limit {
                                let most_mw = factor.abs() * most[lane].max(-least[lane]);
                                let (limit, outage) = (limit as u32, outage as u32);
                                found.push(Suspect { limit, outage, factor, most_mw });
                            }
                        }
                    }
                },
            );
            Ok(found)
        };
        let found: Result<Vec<_>> = outages.par_chunks(LANES).map(of_batch).collect();
        let mut found = found?.concat();
        found.par_sort_by(|left, right| {
            left.limit.cmp(&right.limit).then(right.most_mw.total_cmp(&left.most_mw))
        });
        Ok(found)
    }

    fn try_suspects(
        &self,
        hours: &Hours,
        block: &[usize],
        suspects: &[Suspect],
        progress: &Progress,
    ) -> Result<(Vec<Overload>, Vec<usize>)> {
        let by_limit: Vec<_> = suspects.chunk_by(|left, right| left.limit == right.limit).collect();
        let mut worst: Vec<[Option<(f64, Suspect)>; 2]> = vec![[None; 2]; by_limit.len()];
        let (mut flows, mut broken) = (Flows::new(self), Vec::new());
        for batch in block.chunks(LANES) {
            progress.proceed()?;
            flows.read(self, hours, batch);
            let mut is_broken = [false; LANES];
            vectorised(
                #[inline(always)]
                || {
                    for (suspects, worst) in by_limit.iter().zip(&mut worst) {
                        let room = flows.room(self, hours, batch, suspects[0].limit as usize);
                        let least =
                            room.as_flattened().iter().fold(f64::MAX, |all, &own| all.min(own));
                        for suspect in suspects.iter().take_while(|own| own.most_mw > least) {
                            let tripped = flows.flow[suspect.outage as usize];
                            let excess = |side: usize, lane: usize| {
                                [-1.0, 1.0][side] * suspect.factor * tripped[lane]
                                    - room[side][lane]
                            };
                            let any = (0..LANES).fold(false, |any, lane| {
                                any | (excess(0, lane) > TOLERANCE_MW)
                                    | (excess(1, lane) > TOLERANCE_MW)
                            });
                            for at in 0..if any { 2 * LANES } else { 0 } {
                                let (side, lane) = (at / LANES, at % LANES);
                                let excess = excess(side, lane);
                                is_broken[lane] |= excess > TOLERANCE_MW;
                                if excess > TOLERANCE_MW
                                    && worst[side]
                                        .is_none_or(|own| is_worse((excess, *suspect), own))
                                {
                                    worst[side] = Some((excess, *suspect));
                                }
                            }
                        }
                    }
                },
            );
            broken.extend(batch.iter().zip(is_broken).filter(|own| own.1).map(|own| *own.0));
        }
        let overloads = worst.iter().flat_map(|sides| sides.iter().zip([-1.0, 1.0])).filter_map(
            |(worst, sign)| {
                let (excess, Suspect { limit, outage, factor, .. }) = (*worst)?;
                let (limit, outage) = (limit as usize, outage as usize);
                Some(Overload { limit, outage, factor, excess: sign * excess })
            },
        );
        Ok((overloads.collect(), broken))
    }
}

/// Branches in series overload a limit alike. Rounding error must not pick among them.
fn is_worse(one: (f64, Suspect), other: (f64, Suspect)) -> bool {
    if (one.0 - other.0).abs() > TOLERANCE_MW {
        one.0 > other.0
    } else {
        one.1.outage < other.1.outage
    }
}

impl<'a> Flows<'a> {
    fn new(network: &'a Network) -> Self {
        Self {
            solver: Solver::new(network),
            rows: vec![0.0; LANES * network.buses()],
            injection: Vectors::zeros(network.buses()),
            flow: Vectors::zeros(network.limits()),
        }
    }

    /// Lanes without an hour repeat the last one.
    fn read(&mut self, network: &Network, hours: &Hours, batch: &[usize]) {
        for (lane, row) in self.rows.chunks_mut(network.buses()).enumerate() {
            (hours.inject)(batch[lane.min(batch.len() - 1)], row);
        }
        interleave(&self.rows, &mut self.injection);
        self.solver.inject(&self.injection);
        let flow = &mut *self.flow;
        self.solver.for_each_flow(
            #[inline(always)]
            |limit, own| {
                for lane in 0..LANES {
                    flow[limit][lane] = own[lane] + network.idle_flow[limit];
                }
            },
        );
    }

    /// The MW by which a limit's flow may fall, and rise.
    #[inline(always)]
    fn room(
        &self,
        network: &Network,
        hours: &Hours,
        batch: &[usize],
        limit: usize,
    ) -> [[f64; LANES]; 2] {
        let (flow, mut room) = (self.flow[limit], [[0.0; LANES]; 2]);
        if hours.losses.is_none() && !hours.bounds.is_hourly(limit) {
            let [lower, upper] = hours.bounds.fixed[limit];
            for lane in 0..LANES {
                (room[0][lane], room[1][lane]) = (flow[lane] - lower, upper - flow[lane]);
            }
            return room;
        }
        let mut lost = [0.0; LANES];
        if let Some(Losses(losses)) = hours.losses {
            for (branch, weight) in network.weights(limit) {
                for (lost, flow) in lost.iter_mut().zip(self.flow[branch]) {
                    *lost += weight.abs() * losses[branch] * flow * flow;
                }
            }
        }
        for lane in 0..LANES {
            let bounds = hours.bounds.at(limit, batch[lane.min(batch.len() - 1)]);
            let signs = Losses::signs(bounds);
            room[0][lane] = flow[lane] + signs[0] * lost[lane] - bounds[0];
            room[1][lane] = bounds[1] - flow[lane] - signs[1] * lost[lane];
        }
        room
    }
}
