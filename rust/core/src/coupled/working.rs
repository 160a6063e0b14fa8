//! The screened problem: the columns that are free, and the rows that have been needed so far.

use rayon::prelude::*;

use super::chain::Chain;
use super::period::{Entry, Period, Row};
use super::presolve::Freedom;
use super::program::{Candidate, Program, Scales};
use super::sites::Sites;
use super::tolerances::{AT_BOUND, NO_PRICE, UNLIMITED};
use super::variables::Start;
use crate::linalg::dot;

/// A row of the program.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Key {
    /// Of an island.
    Balance(usize),
    Limit(usize),
    Coupling(usize),
}

/// A row to add, in a period unless it is a coupling.
#[derive(Clone, Copy, Debug)]
pub(super) struct Wanted {
    pub period: usize,
    pub key: Key,
    /// Whether it has to stay at the activity that the working problem's `values` give it.
    pub is_held: bool,
}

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
    is_free: Vec<bool>,
    sites: Sites,
    /// By coupling that it has, its first and its last period.
    spans: Vec<[usize; 2]>,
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

    /// Copies the variables into `values`.
    pub fn publish(&mut self) {
        (self.values.par_chunks_mut(self.program.width()).zip(&self.periods)).for_each(
            |(values, period)| {
                for (&column, &value) in period.columns.iter().zip(&period.variables.value) {
                    values[column as usize] = value;
                }
            },
        );
    }

    /// Adds rows that it lacks. A row's own variable starts with both of its products at `product`.
    pub fn add(&mut self, mut wanted: Vec<Wanted>, product: f64) {
        let program = self.program;
        wanted.retain(|row| match row.key {
            Key::Coupling(coupling) => {
                self.add_coupling(coupling, row.is_held, product);
                false
            }
            _ => true,
        });
        wanted.sort_by_key(|row| (row.period, row.key));
        wanted.dedup_by_key(|row| (row.period, row.key));
        self.sites.learn(program, wanted.iter().map(|row| (program.topology[row.period], row.key)));
        let (sites, values, is_free, scales) =
            (&self.sites, &self.values, &self.is_free, self.scales);
        self.periods.par_iter_mut().for_each(|period| {
            let index = period.index;
            let own = &wanted[wanted.partition_point(|row| row.period < index)..];
            let own = &own[..own.partition_point(|row| row.period == index)];
            if !own.is_empty() {
                let cells = program.cells(index);
                let columns = (&values[cells.clone()], &is_free[cells]);
                add_network_rows(program, sites, period, columns, own, (product, scales));
            }
        });
        self.chain.arrange(&mut self.periods, &self.spans);
    }

    fn add_coupling(&mut self, coupling: usize, is_held: bool, product: f64) {
        let (couplings, width) = (&self.program.couplings, self.program.width());
        let free = couplings.row(coupling).filter(|entry| self.is_free[entry.0]);
        let largest = free.clone().fold(0.0, |largest, entry| entry.1.abs().max(largest));
        if std::mem::replace(&mut self.has_coupling[coupling], true) || largest == 0.0 {
            return;
        }
        let (scale, number) = (1.0 / largest, self.spans.len() as u32);
        let (mut span, mut activity, mut reach) = ([usize::MAX, 0], 0.0, 0.0);
        for (cell, by) in free.clone() {
            let (index, value) = (cell / width, scale * by);
            let period = &mut self.periods[index];
            let variable = period.columns.partition_point(|&own| (own as usize) < cell % width);
            period.entries.push(Entry { variable: variable as u32, number, slot: 0, value });
            span = [span[0].min(index), span[1].max(index)];
            activity += value * period.variables.value[variable];
            reach +=
                value.abs() * (self.program.columns.upper[cell] - self.program.columns.lower[cell]);
        }
        let part = |is_free: bool| -> f64 {
            let own = couplings.row(coupling).filter(|entry| self.is_free[entry.0] == is_free);
            own.map(|(cell, by)| by * self.values[cell]).sum()
        };
        let bounds = match is_held {
            true => [scale * part(true); 2],
            false => [couplings.lower[coupling], couplings.upper[coupling]]
                .map(|own| scale * (own - part(false))),
        };
        self.spans.push(span);
        let row = Row {
            key: Key::Coupling(coupling),
            target: 0.0,
            dual: 0.0,
            scale,
            slack: None,
            number,
            slot: 0,
        };
        let period = &mut self.periods[span[1]];
        let row = with_bounds(period, row, bounds, activity, 2.0 * reach, (product, self.scales));
        period.couplings.push(row);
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

fn add_network_rows(
    program: &Program,
    sites: &Sites,
    period: &mut Period,
    (values, is_free): (&[f64], &[bool]),
    wanted: &[Wanted],
    centre: (f64, Scales),
) {
    let (index, columns) = (period.index, &program.columns);
    let topology = program.during(index);
    let mut load = program.demand(index).to_vec();
    for column in (0..values.len()).filter(|&column| !is_free[column]) {
        (0..2).for_each(|end| {
            load[columns.bus[column][end]] -= columns.gain[column][end] * values[column]
        });
    }
    let by_site = |values: &[f64], gain: &[f64]| {
        let mut by_site = vec![0.0; sites.padded()];
        Period::inject(&mut by_site, &period.site, gain, values);
        by_site
    };
    let now = by_site(&period.variables.value, &period.gain);
    let held = by_site(
        &Vec::from_iter(period.columns.iter().map(|&own| values[own as usize])),
        &period.gain,
    );
    let sizes: Vec<f64> = period.gain.iter().map(|gain| gain.abs()).collect();
    let is_open = by_site(&sizes, &sizes);
    period.variables.reserve(wanted.len());
    for &Wanted { key, is_held, .. } in wanted {
        let factors = sites.factors(program.topology[index], key);
        let can_move =
            factors.by_site.iter().zip(&is_open).any(|(factor, open)| factor * open != 0.0);
        let (bounds, idle) = match key {
            Key::Limit(limit) => {
                (topology.bounds.at(limit, index), topology.network.idle_flow()[limit])
            }
            _ => ([0.0; 2], 0.0),
        };
        if !can_move && (is_held || matches!(key, Key::Balance(_))) {
            continue;
        }
        let shift = dot(&factors.by_bus, &load) - idle;
        let bounds =
            if is_held { [dot(&factors.by_site, &held); 2] } else { bounds.map(|own| own + shift) };
        let (number, slot) = (Entry::IN_NETWORK, period.network.len());
        let row = Row { key, target: 0.0, dual: 0.0, scale: 1.0, slack: None, number, slot };
        let row =
            with_bounds(period, row, bounds, dot(&factors.by_site, &now), 4.0 * UNLIMITED, centre);
        period.network.push(row);
        period.factors.push(factors.clone());
    }
}

/// Makes a row an equation, if need be with a variable that is at most `reach` from its activity.
fn with_bounds(
    period: &mut Period,
    row: Row,
    [lower, upper]: [f64; 2],
    activity: f64,
    reach: f64,
    (product, scales): (f64, Scales),
) -> Row {
    if lower == upper {
        return Row { target: lower, ..row };
    }
    let bounds = [lower.max(activity.min(upper) - reach), upper.min(activity.max(lower) + reach)];
    let excess = (activity - upper).max(lower - activity);
    let room = (product / scales.price).max(excess).min((bounds[1] - bounds[0]) / 3.0);
    let (value, variable) =
        (activity.clamp(bounds[0] + room, bounds[1] - room), period.variables.len());
    period.variables.push(Start { value, bounds, cost: 0.0, slope: 0.0 }, product);
    let slot = row.slot as u32;
    period.entries.push(Entry { variable: variable as u32, number: row.number, slot, value: -1.0 });
    Row { slack: Some(variable), ..row }
}
