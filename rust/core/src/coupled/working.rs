//! The screened problem: the columns that are free, and the rows that have been needed so far.

use rayon::prelude::*;

use super::chain::Chain;
use super::period::{Entry, Period};
use super::presolve::Freedom;
use super::program::{Candidate, Key, Program, Scales};
use super::sites::Sites;
use super::tolerances::{AT_BOUND, NO_PRICE};
use super::variables::{Start, Variables};

/// Its costs are per hour of a mean period.
pub(super) struct Working<'a> {
    pub program: &'a Program<'a>,
    pub scales: Scales,
    pub periods: Vec<Period>,
    pub chain: Chain,
    /// Periods by columns. Those of free columns are as of the last [`Working::publish`].
    pub values: Vec<f64>,
    /// By coupling of the program.
    pub has_coupling: Vec<bool>,
    /// Whether the periods of a long span may step by different lengths.
    pub is_bold: bool,
    pub is_free: Vec<bool>,
    pub sites: Sites,
    /// By coupling that it has, its first and its last period.
    pub spans: Vec<[usize; 2]>,
}

impl<'a> Working<'a> {
    /// `start` makes the variable of a free cell. It has no rows yet.
    pub fn new(
        program: &'a Program<'a>,
        scales: Scales,
        Freedom { is_free, values }: Freedom,
        product: f64,
        start: impl Fn(usize, usize) -> Start + Sync,
    ) -> Self {
        let mut is_ever_free = vec![false; program.width()];
        for own in is_free.chunks(program.width()) {
            is_ever_free.iter_mut().zip(own).for_each(|(ever, now)| *ever |= now);
        }
        let sites = Sites::of(program, &is_ever_free);
        let periods = is_free.par_chunks(program.width()).enumerate().map(|(index, is_free)| {
            let columns: Vec<u32> =
                (0..).zip(is_free).filter(|own| *own.1).map(|own| own.0).collect();
            let (site, gain) =
                columns.iter().map(|&column| sites.of_column[column as usize]).unzip();
            let by_site = vec![0.0; sites.padded()];
            let mut period = Period { index, site, gain, by_site, ..Period::default() };
            period.variables.reserve(columns.len());
            columns
                .iter()
                .for_each(|&own| period.variables.push(start(index, own as usize), product));
            Period { columns, ..period }
        });
        Self {
            program,
            scales,
            periods: periods.collect(),
            is_bold: true,
            chain: Chain::default(),
            values,
            has_coupling: vec![false; program.couplings.len()],
            is_free,
            sites,
            spans: Vec::new(),
        }
    }

    pub fn variables(&self) -> usize {
        self.periods.iter().map(|period| period.variables.len()).sum()
    }

    /// Makes `values` the point that lies this many of the last step ahead, within the bounds.
    pub fn publish(&mut self, ahead: f64) {
        (self.values.par_chunks_mut(self.program.width()).zip(&self.periods)).for_each(
            |(values, period)| {
                let Variables { value, room: [below, above], step, .. } = &period.variables;
                for (at, &column) in period.columns.iter().enumerate() {
                    values[column as usize] =
                        value[at] + (ahead * step.value[at]).max(-below[at]).min(above[at]);
                }
            },
        );
    }

    /// The number of bounds that the variables have, and at least 1.
    pub fn pairs(&self) -> f64 {
        (2 * self.variables()).max(1) as f64
    }

    /// The mean product of a bound's room and its dual.
    pub fn mean_product(&self) -> f64 {
        let sums = self.periods.par_iter().map(|own| own.variables.complementarity());
        sums.collect::<Vec<_>>().iter().sum::<f64>() / self.pairs()
    }

    /// Works out `A'y` again. Kept up step by step, it loses its digits if the duals were ever vast.
    pub fn earn_afresh(&mut self) {
        let mut duals = vec![0.0; self.spans.len()];
        for row in self.periods.iter().flat_map(|period| &period.couplings) {
            duals[row.number as usize] = row.dual;
        }
        self.periods.par_iter_mut().for_each(|period| {
            period.by_slot.resize(period.front_rows, 0.0);
            period.network.iter().for_each(|row| period.by_slot[row.slot] = row.dual);
            for entry in period.entries.iter().filter(|entry| entry.number != Entry::IN_NETWORK) {
                period.by_slot[entry.slot as usize] = duals[entry.number as usize];
            }
            period.variables.trial.earned.resize(period.variables.len(), 0.0);
            period.earnings();
            std::mem::swap(&mut period.variables.earned, &mut period.variables.trial.earned);
        });
    }

    /// Backs away from the bounds until no product is below this one.
    pub fn inflate(&mut self, product: f64) {
        let ratio = self.scales.power / self.scales.price;
        self.periods.par_iter_mut().for_each(|own| own.variables.inflate(product, ratio));
    }

    /// The point as it stands, with what is all but at a bound put on it.
    pub fn candidate(&self) -> Candidate {
        let (program, islands) = (self.program, self.program.islands());
        let mut candidate = Candidate {
            values: self.values.clone(),
            energy_price: vec![0.0; program.periods() * islands],
            binding: vec![Vec::new(); program.periods()],
            duals: vec![0.0; program.couplings.len()],
        };
        for period in &self.periods {
            let (index, variables) = (period.index, &period.variables);
            for (at, &column) in period.columns.iter().enumerate() {
                let cell = index * program.width() + column as usize;
                candidate.values[cell] = match variables.room.each_ref().map(|room| room[at]) {
                    [below, above] if below <= AT_BOUND.min(above) => program.columns.lower[cell],
                    [_, above] if above <= AT_BOUND => program.columns.upper[cell],
                    _ => variables.value[at]
                        .clamp(program.columns.lower[cell], program.columns.upper[cell]),
                };
            }
            for row in period.rows() {
                // An interior point leaves a trace of a price on every row that has room.
                let room = |at: usize| variables.room[usize::from(row.dual < 0.0)][at];
                let share = row.dual.abs() / self.scales.price;
                let is_idle = |at: usize| {
                    share < NO_PRICE * 1e-2 || share < NO_PRICE.min(room(at) / self.scales.power)
                };
                if row.slack.map_or(share < NO_PRICE * 1e-4, is_idle) {
                    continue;
                }
                let money = row.dual * row.scale * self.scales.mean_h;
                let price = money / program.length_h[index];
                match row.key {
                    Key::Balance(island) => {
                        candidate.energy_price[index * islands + island] = price
                    }
                    Key::Limit(limit) => candidate.binding[index].push((limit, -price)),
                    Key::Coupling(coupling) => candidate.duals[coupling] = money,
                }
            }
            candidate.binding[index].sort_by_key(|entry| entry.0);
        }
        candidate
    }
}
