//! The rows that some values break or come near to, and that the working problem lacks.

use rayon::prelude::*;

use super::program::Key;
use super::rows::Wanted;
use super::working::Working;
use crate::linalg::LANES;

/// How near to its bounds a row has to come, as a share of the room that it has at rest.
#[derive(Clone, Copy)]
pub(super) struct Nearness {
    pub limits: f64,
    pub couplings: f64,
    /// The limits that a period may gain, beyond half as many as it has. Most other overloads go
    /// away once the worst are enforced.
    pub most_limits: usize,
}

/// The bounds, each moved inward by a share of its size or of half of the range.
#[inline(always)]
fn narrowed([lower, upper]: [f64; 2], share: f64) -> [f64; 2] {
    let half = (upper - lower) / 2.0;
    let by =
        share * if half.is_finite() { half } else { lower.abs().min(upper.abs()).min(f64::MAX) };
    [lower + by, upper - by]
}

pub(super) fn screen(working: &Working, values: &[f64], nearness: Nearness) -> Vec<Wanted> {
    let program = working.program;
    let mut wanted = program.map_flows(values, |periods, solver, _| {
        let topology = program.during(periods.start);
        let idle = topology.network.idle_flow();
        let mut near: [Vec<(f64, usize)>; LANES] = Default::default();
        solver.for_each_flow(
            #[inline(always)]
            |limit, flows| {
                let tightest = topology.bounds.tightest(limit, periods.clone());
                let [least, most] =
                    narrowed(tightest, nearness.limits).map(|own| own - idle[limit]);
                if !flows.iter().fold(false, |any, &flow| any | (flow < least) | (flow > most)) {
                    return;
                }
                for ((period, near), flow) in periods.clone().zip(&mut near).zip(flows) {
                    let (flow, bounds) = (flow + idle[limit], topology.bounds.at(limit, period));
                    let [least, most] = narrowed(bounds, nearness.limits);
                    if flow < least || flow > most {
                        let excess = (flow - bounds[1]).max(bounds[0] - flow);
                        near.push((excess / bounds[0].abs().min(bounds[1].abs()).max(1.0), limit));
                    }
                }
            },
        );
        let found = periods.zip(near).flat_map(|(period, mut near)| {
            let rows = &working.periods[period].network;
            let mut known: Vec<Key> = rows.iter().map(|row| row.key).collect();
            known.sort_unstable();
            near.retain(|own| known.binary_search(&Key::Limit(own.1)).is_err());
            near.sort_by(|left, right| right.0.total_cmp(&left.0));
            near.truncate(nearness.most_limits.saturating_add(rows.len() / 2));
            near.into_iter().map(move |own| Wanted {
                period,
                key: Key::Limit(own.1),
                is_held: false,
            })
        });
        found.collect()
    });
    let couplings = &program.couplings;
    let lacking = (0..couplings.len())
        .into_par_iter()
        .with_min_len(2048)
        .filter(|&row| !working.has_coupling[row]);
    let near = lacking.filter(|&row| {
        let [least, most] = narrowed(couplings.bounds(row), nearness.couplings);
        let activity = couplings.activity(row, values);
        activity < least || activity > most
    });
    wanted.par_extend(near.map(|row| Wanted::coupling(row, false)));
    wanted
}
