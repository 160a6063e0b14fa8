//! Adding rows of the program to the working problem.

use rayon::prelude::*;

use super::period::{Entry, Period, Row};
use super::program::{Key, Program};
use super::sites::Sites;
use super::tolerances::UNLIMITED;
use super::variables::Start;
use super::working::Working;
use crate::linalg::dot;

/// A row to add, in a period unless it is a coupling.
#[derive(Clone, Copy, Debug)]
pub(super) struct Wanted {
    pub period: usize,
    pub key: Key,
    /// Whether it has to stay at the activity that the working problem's `values` give it.
    pub is_held: bool,
}

impl Wanted {
    pub fn coupling(row: usize, is_held: bool) -> Self {
        Self { period: 0, key: Key::Coupling(row), is_held }
    }

    pub fn balances(program: &Program, is_held: bool) -> Vec<Self> {
        let of_period = |period: usize| {
            let islands = 0..program.during(period).network.slacks().len();
            islands.map(move |island| Self { period, key: Key::Balance(island), is_held })
        };
        (0..program.periods()).flat_map(of_period).collect()
    }
}

/// How the variable of a row starts: with these products, and at least this far from its bounds.
#[derive(Clone, Copy)]
struct Centre {
    product: f64,
    room: f64,
}

impl Working<'_> {
    /// Adds rows that it lacks, centred at `product`. Gives the most by which one is broken.
    pub fn add(&mut self, mut wanted: Vec<Wanted>, product: f64) -> f64 {
        let (program, mut excess) = (self.program, 0.0f64);
        let centre = Centre { product, room: product / self.scales.price };
        wanted.retain(|row| {
            let Key::Coupling(coupling) = row.key else { return true };
            excess = excess.max(self.add_coupling(coupling, row.is_held, centre));
            false
        });
        wanted.sort_by_key(|row| (row.period, row.key));
        self.sites.learn(program, wanted.iter().map(|row| (program.topology[row.period], row.key)));
        let Self { sites, values, is_free, periods, .. } = self;
        let excesses = periods.par_iter_mut().map(|period| {
            let (index, cells) = (period.index, program.cells(period.index));
            let own = &wanted[wanted.partition_point(|row| row.period < index)..];
            match &own[..own.partition_point(|row| row.period == index)] {
                [] => 0.0,
                own => {
                    let columns = (&values[cells.clone()], &is_free[cells]);
                    add_network_rows(program, sites, period, columns, own, centre)
                }
            }
        });
        excess = excesses.reduce(|| excess, f64::max);
        self.chain.arrange(&mut self.periods, &self.spans);
        excess
    }

    fn add_coupling(&mut self, coupling: usize, is_held: bool, centre: Centre) -> f64 {
        let (Program { couplings, columns, .. }, width) = (self.program, self.program.width());
        let free = couplings.row(coupling).filter(|entry| self.is_free[entry.0]);
        let largest = free.clone().fold(0.0, |largest, entry| entry.1.abs().max(largest));
        if std::mem::replace(&mut self.has_coupling[coupling], true) || largest == 0.0 {
            return 0.0;
        }
        let (scale, number) = (1.0 / largest, self.spans.len() as u32);
        let (mut span, mut activity, mut reach) = ([usize::MAX, 0], 0.0, 0.0);
        for (cell, by) in free {
            let (index, value) = (cell / width, scale * by);
            let period = &mut self.periods[index];
            let variable = period.columns.partition_point(|&own| (own as usize) < cell % width);
            period.entries.push(Entry { variable: variable as u32, number, slot: 0, value });
            span = [span[0].min(index), span[1].max(index)];
            activity += value * period.variables.value[variable];
            reach += value.abs() * (columns.upper[cell] - columns.lower[cell]);
        }
        let part = |is_free: bool| -> f64 {
            let own = couplings.row(coupling).filter(|entry| self.is_free[entry.0] == is_free);
            own.map(|(cell, by)| by * self.values[cell]).sum()
        };
        let bounds = match is_held {
            true => [scale * part(true); 2],
            false => couplings.bounds(coupling).map(|own| scale * (own - part(false))),
        };
        self.spans.push(span);
        let mut row = Row { scale, number, ..Row::new(Key::Coupling(coupling), 0) };
        let period = &mut self.periods[span[1]];
        let excess = bound(period, &mut row, bounds, [activity, 2.0 * reach], centre);
        period.couplings.push(row);
        excess
    }
}

fn add_network_rows(
    program: &Program,
    sites: &Sites,
    period: &mut Period,
    (values, is_free): (&[f64], &[bool]),
    wanted: &[Wanted],
    centre: Centre,
) -> f64 {
    let (index, columns) = (period.index, &program.columns);
    let (topology, mut load) = (program.during(index), program.demand(index).to_vec());
    for column in (0..values.len()).filter(|&column| !is_free[column]) {
        for (&bus, gain) in columns.bus[column].iter().zip(columns.gain[column]) {
            load[bus] -= gain * values[column];
        }
    }
    let by_site = |values: &[f64]| {
        let mut by_site = vec![0.0; sites.padded()];
        Period::inject(&mut by_site, &period.site, &period.gain, values);
        by_site
    };
    let now = by_site(&period.variables.value);
    let held = by_site(&Vec::from_iter(period.columns.iter().map(|&own| values[own as usize])));
    // A gain times itself, which is positive wherever there is a variable.
    let is_open = by_site(&period.gain);
    let mut excess = 0.0f64;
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
        let (mut row, activity) =
            (Row::new(key, period.network.len()), dot(&factors.by_site, &now));
        excess = excess.max(bound(period, &mut row, bounds, [activity, 4.0 * UNLIMITED], centre));
        period.network.push(row);
        period.factors.push(factors.clone());
    }
    excess
}

/// Makes a row an equation, if need be with a variable that stays within `reach` of its activity.
/// Gives by how much the row is broken.
fn bound(
    period: &mut Period,
    row: &mut Row,
    [lower, upper]: [f64; 2],
    [activity, reach]: [f64; 2],
    centre: Centre,
) -> f64 {
    let excess = (activity - upper).max(lower - activity);
    if lower == upper {
        row.target = lower;
        return excess;
    }
    let bounds = [lower.max(activity.min(upper) - reach), upper.min(activity.max(lower) + reach)];
    let room = centre.room.max(excess).min((bounds[1] - bounds[0]) / 3.0);
    let (value, variable) =
        (activity.max(bounds[0] + room).min(bounds[1] - room), period.variables.len());
    period.variables.push(Start { value, bounds, cost: 0.0, slope: 0.0 }, centre.product);
    period.entries.push(Entry {
        variable: variable as u32,
        number: row.number,
        slot: row.slot as u32,
        value: -1.0,
    });
    row.slack = Some(variable);
    excess
}
