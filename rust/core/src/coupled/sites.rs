//! The shift factors that all periods share, kept only for the places where columns inject.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use rayon::prelude::*;

use super::program::{Key, Program};
use crate::linalg::LANES;
use crate::network::Solver;

/// A shift factor below this is rounding error.
const FACTOR_NOISE: f64 = 1e-13;

/// What a balance or a limit counts of each injection.
#[derive(Debug)]
pub(super) struct Factors {
    /// Padded with zeros to whole chunks.
    pub by_site: Vec<f64>,
    pub by_bus: Vec<f64>,
}

/// A site is a bus, or both ends of one direction of a link.
pub(super) struct Sites {
    /// By column, its site, and what one unit of it injects there.
    pub of_column: Vec<(u32, f64)>,
    ends: Vec<[(usize, f64); 2]>,
    /// By topology and row.
    known: BTreeMap<(usize, Key), Arc<Factors>>,
}

impl Sites {
    /// Only the columns that are `wanted` have one.
    pub fn of(program: &Program, wanted: &[bool]) -> Self {
        let (mut of_bus, mut ends) = (vec![None; program.buses()], Vec::new());
        let mut site = |own: [(usize, f64); 2]| {
            ends.push(own);
            ends.len() as u32 - 1
        };
        let columns = program.columns.bus.iter().zip(program.columns.gain).zip(wanted);
        let of_column = columns.map(|((&[bus, other], gain), wanted)| match *gain {
            _ if !wanted || *gain == [0.0; 2] => (0, 0.0),
            [gain, 0.0] => {
                (*of_bus[bus].get_or_insert_with(|| site([(bus, 1.0), (bus, 0.0)])), gain)
            }
            [near, far] => (site([(bus, near), (other, far)]), 1.0),
        });
        Self { of_column: of_column.collect(), ends, known: BTreeMap::new() }
    }

    /// The length of a row of factors.
    pub fn padded(&self) -> usize {
        self.ends.len().max(1).next_multiple_of(LANES)
    }

    pub fn factors(&self, topology: usize, key: Key) -> &Arc<Factors> {
        &self.known[&(topology, key)]
    }

    /// Works out the factors of those `(topology, row)` that have none yet.
    pub fn learn(&mut self, program: &Program, rows: impl Iterator<Item = (usize, Key)>) {
        let new: BTreeSet<_> = rows.filter(|row| !self.known.contains_key(row)).collect();
        let new: Vec<_> = new.into_iter().collect();
        let batches: Vec<_> = new
            .chunk_by(|left, right| left.0 == right.0)
            .flat_map(|own| own.chunks(LANES))
            .collect();
        let found = batches.into_par_iter().flat_map_iter(|batch| {
            let network = program.topologies[batch[0].0].network;
            let mut rows = vec![0.0; batch.len() * network.buses()];
            let limits = batch.iter().enumerate().filter_map(|(lane, row)| match row.1 {
                Key::Limit(limit) => Some((lane, limit, 1.0)),
                _ => None,
            });
            Solver::<LANES>::new(network).weighted_rows(limits, &mut rows);
            let factors = batch.iter().zip(rows.chunks(network.buses())).map(|(row, flows)| {
                let by_bus = match row.1 {
                    Key::Balance(own) => {
                        network.island().iter().map(|&at| f64::from(at == own)).collect()
                    }
                    _ => flows.to_vec(),
                };
                (*row, Arc::new(self.with_sites(by_bus)))
            });
            factors.collect::<Vec<_>>()
        });
        let found: Vec<_> = found.collect();
        self.known.extend(found);
    }

    fn with_sites(&self, by_bus: Vec<f64>) -> Factors {
        let mut by_site = vec![0.0; self.padded()];
        for (factor, [near, far]) in by_site.iter_mut().zip(&self.ends) {
            let sum = near.1 * by_bus[near.0] + far.1 * by_bus[far.0];
            *factor = if sum.abs() > FACTOR_NOISE { sum } else { 0.0 };
        }
        Factors { by_site, by_bus }
    }
}
