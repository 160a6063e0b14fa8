//! The AC model of a grid: power flow, and solves with its Jacobian and its admittances.

mod balancing;
mod newton;

use faer::c64;
use rayon::prelude::*;

pub use balancing::Roles;
pub use newton::{Convergence, Schedule};

use crate::error::require;
use crate::linalg::blocks::{Block, Factors, Pair, Pattern};
use crate::{Progress, Result};
use balancing::Balancing;

/// What a bus holds fixed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    /// Active and reactive power.
    Load,
    /// Active power and the magnitude of its voltage.
    Regulated,
    /// Its voltage.
    Slack,
    /// Its angle and its reactive power: a slack bus in an hour in which it holds no voltage.
    Reference,
}

/// A branch in per unit.
#[derive(Clone, Copy, Debug)]
pub struct TwoPort {
    /// The bus at its from end.
    pub from: usize,
    /// The bus at its to end.
    pub to: usize,
    /// The current into each end per volt at each end: from-from, from-to, to-from, to-to.
    pub admittance: [c64; 4],
    /// The phase shift in radians, which only guides the first guess.
    pub shift: f64,
}

/// Which matrix to solve with.
#[derive(Clone, Copy, Debug)]
pub enum System {
    /// At the hour's voltages, it takes `angle + j relative magnitude` to `P + j Q`. What a bus
    /// holds fixed does not move, and the power that it leaves free is ignored.
    Jacobian,
    /// The bus admittances, with the hour's values added to the diagonal.
    Admittance,
}

#[derive(Clone, Copy, Debug)]
struct Entry {
    column: u32,
    /// Its place in the factors.
    place: u32,
    admittance: c64,
}

/// Bus admittances, with the symbolic factorisation that every hour shares.
#[derive(Debug)]
pub struct AcNetwork {
    branches: Vec<TwoPort>,
    kinds: Vec<Kind>,
    pattern: Pattern,
    /// By bus, its range of `entries`, which starts with the diagonal.
    starts: Vec<usize>,
    entries: Vec<Entry>,
}

impl AcNetwork {
    /// Takes the branches in service, and each bus's shunt admittance and kind.
    pub fn new(branches: Vec<TwoPort>, shunts: &[c64], kinds: Vec<Kind>) -> Result<Self> {
        let buses = kinds.len();
        require(buses > 0 && buses < 1 << 28 && shunts.len() == buses, "the number of buses")?;
        require(
            branches.iter().all(|branch| branch.from.max(branch.to) < buses),
            "a branch ends at an unknown bus",
        )?;
        let edges: Vec<_> = branches.iter().map(|branch| (branch.from, branch.to)).collect();
        let pattern = Pattern::new(buses, &edges)?;
        let mut cells: Vec<_> =
            shunts.iter().enumerate().map(|(bus, &shunt)| (bus, bus, shunt)).collect();
        for &TwoPort { from, to, admittance: [ff, ft, tf, tt], .. } in &branches {
            cells.extend([(from, from, ff), (from, to, ft), (to, from, tf), (to, to, tt)]);
        }
        cells.sort_by_key(|&(row, column, _)| (row, row != column, column));
        let (mut starts, mut entries) = (Vec::new(), Vec::new());
        for cells in cells.chunk_by(|left, right| (left.0, left.1) == (right.0, right.1)) {
            let (row, column, _) = cells[0];
            if row == column {
                starts.push(entries.len());
            }
            let place = pattern.place(row, column) as u32;
            entries.push(Entry {
                column: column as u32,
                place,
                admittance: cells.iter().map(|cell| cell.2).sum(),
            });
        }
        starts.push(entries.len());
        Ok(Self { branches, kinds, pattern, starts, entries })
    }

    pub(crate) fn buses(&self) -> usize {
        self.kinds.len()
    }

    pub(crate) fn branches(&self) -> &[TwoPort] {
        &self.branches
    }

    pub(crate) fn pattern(&self) -> &Pattern {
        &self.pattern
    }

    #[inline(always)]
    fn row(&self, bus: usize) -> &[Entry] {
        &self.entries[self.starts[bus]..self.starts[bus + 1]]
    }

    /// The power that enters the network at a bus.
    #[inline(always)]
    fn power(&self, bus: usize, voltage: &[c64]) -> c64 {
        let current: c64 = self
            .row(bus)
            .iter()
            .map(|entry| entry.admittance * voltage[entry.column as usize])
            .sum();
        voltage[bus] * current.conj()
    }

    fn factorise_jacobian(&self, voltage: &[c64], kinds: &[Kind], factors: &mut Factors) {
        factors.entries.fill([0.0; 4]);
        for (bus, &kind) in kinds.iter().enumerate() {
            let [p, q] = kind.unknowns();
            let mut power = c64::ZERO;
            for entry in self.row(bus) {
                let term =
                    voltage[bus] * (entry.admittance * voltage[entry.column as usize]).conj();
                let [angle, size] = kinds[entry.column as usize].unknowns();
                factors.entries[entry.place as usize] = [
                    p * angle * term.im,
                    p * size * term.re,
                    -q * angle * term.re,
                    q * size * term.im,
                ];
                power += term;
            }
            let own = &mut factors.entries[self.row(bus)[0].place as usize];
            let more: Block = [
                1.0 - p - p * power.im,
                p * q * power.re,
                p * q * power.re,
                1.0 - q + q * power.im,
            ];
            own.iter_mut().zip(more).for_each(|(own, more)| *own += more);
        }
        factors.factorise();
    }

    pub(crate) fn factorise_admittance(&self, diagonal: &[c64], factors: &mut Factors) {
        factors.entries.fill([0.0; 4]);
        for (bus, &extra) in diagonal.iter().enumerate() {
            for entry in self.row(bus) {
                let value =
                    entry.admittance + if entry.column as usize == bus { extra } else { c64::ZERO };
                factors.entries[entry.place as usize] = [value.re, -value.im, value.im, value.re];
            }
        }
        factors.factorise();
    }

    /// Solves in place. `states` is hours by buses, and `values` hours by sides by buses. With
    /// `adjoint`, the matrix is transposed as a real one, which for admittances also conjugates.
    /// With `roles` the Jacobian has each hour's own kinds and, unless `adjoint`, its shared slack.
    pub fn solve(
        &self,
        system: System,
        adjoint: bool,
        states: &[c64],
        roles: Option<Roles>,
        values: &mut [c64],
        progress: &Progress,
    ) -> Result<()> {
        let buses = self.kinds.len();
        require(
            states.len().is_multiple_of(buses) && values.len().is_multiple_of(states.len()),
            "the shape of the right-hand sides",
        )?;
        roles.map_or(Ok(()), |roles| roles.validate(self, states.len()))?;
        if values.is_empty() {
            return Ok(());
        }
        let per_hour = values.len() / (states.len() / buses);
        (states.par_chunks(buses).zip(values.par_chunks_mut(per_hour)).enumerate())
            .try_for_each_init(
                || {
                    let balancing = roles.map(|roles| Balancing::new(self, roles));
                    (
                        Factors::new(&self.pattern),
                        vec![[0.0; 2]; buses],
                        self.kinds.clone(),
                        balancing,
                    )
                },
                |(factors, pairs, kinds, balancing), (hour, (state, values))| {
                    if let Some(balancing) = balancing {
                        balancing.read(hour, kinds);
                    }
                    match system {
                        System::Jacobian => self.factorise_jacobian(state, kinds, factors),
                        System::Admittance => self.factorise_admittance(state, factors),
                    }
                    let mut balancing = balancing.as_mut().filter(|_| !adjoint);
                    if let Some(balancing) = &mut balancing {
                        balancing.respond(kinds, factors);
                    }
                    for side in values.chunks_mut(buses) {
                        for ((pair, value), kind) in pairs.iter_mut().zip(&*side).zip(&*kinds) {
                            let [p, q] = if matches!(system, System::Jacobian) {
                                kind.unknowns()
                            } else {
                                [1.0; 2]
                            };
                            *pair = [p * value.re, q * value.im];
                        }
                        factors.solve(pairs, adjoint);
                        if let Some(balancing) = &mut balancing {
                            balancing.complete(state, |slack| side[slack].re, pairs);
                        }
                        side.iter_mut()
                            .zip(&*pairs)
                            .for_each(|(value, &[re, im])| *value = c64::new(re, im));
                        progress.proceed()?;
                    }
                    Ok(())
                },
            )
    }

    /// Fills `out`, hours by branches, with the power that enters each branch at one end.
    pub fn end_powers(&self, voltage: &[c64], at_to: bool, out: &mut [c64]) -> Result<()> {
        let (buses, count) = (self.kinds.len(), self.branches.len());
        require(
            voltage.len().is_multiple_of(buses) && out.len() == voltage.len() / buses * count,
            "the shape of the flows",
        )?;
        out.par_chunks_mut(count.max(1)).zip(voltage.par_chunks(buses)).for_each(
            |(out, voltage)| {
                for (out, &TwoPort { from, to, admittance: [ff, ft, tf, tt], .. }) in
                    out.iter_mut().zip(&self.branches)
                {
                    let (from, to) = (voltage[from], voltage[to]);
                    *out = if at_to {
                        to * (tf * from + tt * to).conj()
                    } else {
                        from * (ff * from + ft * to).conj()
                    };
                }
            },
        );
        Ok(())
    }
}

impl Kind {
    /// 1 if its angle is unknown, and 1 if its magnitude is.
    #[inline(always)]
    fn unknowns(self) -> Pair {
        [
            f64::from(matches!(self, Self::Load | Self::Regulated)),
            f64::from(matches!(self, Self::Load | Self::Reference)),
        ]
    }
}
