//! One period of the working problem: its variables, its rows, and products with them.
//!
//! Every row is an equation. One with a range has a variable of its own, for its activity.

use std::sync::Arc;

use super::program::Key;
use super::sites::Factors;
use super::variables::Variables;
use crate::linalg::front::{Front, Panel, add_gram, multiply};
use crate::linalg::{LANES, add_rows, vectorised};

#[derive(Clone, Copy, Debug)]
pub(super) struct Row {
    pub key: Key,
    /// What its variables add up to.
    pub target: f64,
    pub dual: f64,
    /// What the program's row is multiplied by.
    pub scale: f64,
    /// The variable that is its activity, if it is no equation.
    pub slack: Option<usize>,
    /// The working problem's number for a coupling.
    pub number: u32,
    /// Its place in the front.
    pub slot: usize,
}

impl Row {
    pub fn new(key: Key, slot: usize) -> Self {
        Self {
            key,
            target: 0.0,
            dual: 0.0,
            scale: 1.0,
            slack: None,
            number: Entry::IN_NETWORK,
            slot,
        }
    }
}

/// A coefficient of a coupling, or of a limit's own variable.
#[derive(Clone, Copy, Debug)]
pub(super) struct Entry {
    pub variable: u32,
    /// The coupling's number, or [`Entry::IN_NETWORK`].
    pub number: u32,
    pub slot: u32,
    pub value: f64,
}

impl Entry {
    pub const IN_NETWORK: u32 = u32::MAX;
}

/// A period's front holds its network rows, then the couplings that end with it, and then those
/// that go on.
#[derive(Debug, Default)]
pub(super) struct Period {
    pub index: usize,
    /// The first variables are these columns, in order, each with its site and its gain there.
    pub columns: Vec<u32>,
    pub site: Vec<u32>,
    pub gain: Vec<f64>,
    pub variables: Variables,
    /// Balances and limits, with their factors.
    pub network: Vec<Row>,
    pub factors: Vec<Arc<Factors>>,
    /// The couplings whose last period this is.
    pub couplings: Vec<Row>,
    /// In the order of their variables.
    pub entries: Vec<Entry>,

    pub front_rows: usize,
    pub eliminated: usize,
    /// The slots of the rows that the period before it in the chain hands on.
    pub inherited: Vec<u32>,
    pub panel: Panel,
    /// By slot: a right-hand side, and then the solution.
    pub by_slot: Vec<f64>,
    pub by_site: Vec<f64>,
}

impl Period {
    pub fn rows(&self) -> impl Iterator<Item = &Row> {
        self.network.iter().chain(&self.couplings)
    }

    /// Fills `by_site` with what some values of the variables inject.
    #[inline(always)]
    pub fn inject(by_site: &mut [f64], site: &[u32], gain: &[f64], values: &[f64]) {
        by_site.fill(0.0);
        for ((&site, gain), value) in site.iter().zip(gain).zip(values) {
            by_site[site as usize] += gain * value;
        }
    }

    /// `by_slot = b - A work`, of which a coupling has only this period's part.
    pub fn shortfall(&mut self) {
        let Self { by_slot, by_site, variables, .. } = self;
        by_slot.clear();
        by_slot.resize(self.front_rows.next_multiple_of(LANES), 0.0);
        Self::inject(by_site, &self.site, &self.gain, &variables.work);
        vectorised(
            #[inline(always)]
            || multiply(self.factors.iter().map(|own| &own.by_site[..]), by_site, by_slot),
        );
        self.network.iter().for_each(|row| by_slot[row.slot] = row.target - by_slot[row.slot]);
        self.couplings.iter().for_each(|row| by_slot[row.slot] = row.target);
        for entry in &self.entries {
            by_slot[entry.slot as usize] -= entry.value * variables.work[entry.variable as usize];
        }
    }

    /// `A' by_slot`, into the change of what the variables earn.
    pub fn earnings(&mut self) {
        let Self { by_slot, by_site, variables, .. } = self;
        let rows: Vec<_> = by_slot
            .iter()
            .zip(&self.factors)
            .map(|(&dual, own)| (dual, &own.by_site[..]))
            .collect();
        by_site.fill(0.0);
        vectorised(
            #[inline(always)]
            || add_rows(by_site, &rows),
        );
        let (columns, slacks) = variables.trial.earned.split_at_mut(self.columns.len());
        for ((earned, &site), gain) in columns.iter_mut().zip(&self.site).zip(&self.gain) {
            *earned = gain * by_site[site as usize];
        }
        slacks.fill(0.0);
        for entry in &self.entries {
            variables.trial.earned[entry.variable as usize] +=
                entry.value * by_slot[entry.slot as usize];
        }
    }

    /// Makes `front` this period's part of `A D A'`, and eliminates the network rows from it.
    pub fn assemble(&mut self, front: &mut Front, scratch: &mut Vec<f64>, ridge: f64) {
        let (freedom, count) = (&self.variables.freedom, self.network.len());
        front.reset(self.front_rows);
        self.by_site.fill(0.0);
        for ((&site, gain), freedom) in self.site.iter().zip(&self.gain).zip(freedom) {
            self.by_site[site as usize] += gain * gain * freedom;
        }
        let rows: Vec<&[f64]> = self.factors.iter().map(|own| &own.by_site[..]).collect();
        add_gram(front, &rows, &self.by_site, scratch);
        for own in self.entries.chunk_by(|left, right| left.variable == right.variable) {
            let variable = own[0].variable as usize;
            for (at, entry) in own.iter().enumerate() {
                let weight = freedom[variable] * entry.value;
                for other in &own[..=at] {
                    let (column, row) = (entry.slot.min(other.slot), entry.slot.max(other.slot));
                    front.column(column as usize)[row as usize] += weight * other.value;
                }
                if let Some(gain) = self.gain.get(variable).filter(|&&gain| gain != 0.0) {
                    let (site, weight) = (self.site[variable] as usize, weight * gain);
                    for (column, factors) in rows.iter().enumerate() {
                        front.column(column)[entry.slot as usize] += weight * factors[site];
                    }
                }
            }
        }
        front.close(|slot| if slot < self.eliminated { ridge } else { 0.0 });
        front.eliminate(count);
    }
}
