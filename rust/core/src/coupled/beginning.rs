//! The first point of the method, and its first rows.

use super::presolve::Freedom;
use super::program::{Program, Scales};
use super::rows::Wanted;
use super::screen::{Nearness, screen};
use super::tolerances::UNLIMITED;
use super::variables::Start;
use super::working::Working;

/// The share of its range that a column starts inside its bounds, near the guess.
const ROOM: f64 = 0.2;
const NEAR_THE_GUESS: Nearness = Nearness { limits: 0.1, couplings: 0.4, most_limits: usize::MAX };

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Beginning {
    AtTheGuess,
    /// Slower, but it has room to move where ranges differ by many orders of size.
    Midway,
}

impl Beginning {
    /// How far it expects a column to move.
    pub fn reach(self, program: &Program, scales: Scales) -> f64 {
        let columns = &program.columns;
        let ranges = columns.lower.iter().zip(columns.upper).map(|(lower, upper)| upper - lower);
        match self {
            Self::AtTheGuess => scales.power,
            Self::Midway => {
                ranges.filter(|&range| range < UNLIMITED / 2.0).fold(100.0 * scales.power, f64::max)
            }
        }
    }

    pub fn working<'a>(
        self,
        program: &'a Program<'a>,
        scales: Scales,
        freedom: Freedom,
        permanent: &[usize],
    ) -> Working<'a> {
        let (columns, reach) = (&program.columns, self.reach(program, scales));
        let product = scales.price * reach;
        let mut working = Working::new(program, scales, freedom, product, |period, column| {
            let cell = program.cells(period).start + column;
            let weight = program.length_h[period] / scales.mean_h;
            let bounds = [columns.lower[cell], columns.upper[cell]];
            let guess = if program.guess[cell].is_nan() { 0.0 } else { program.guess[cell] };
            let value = match self {
                Self::AtTheGuess => scales.inside(guess, bounds, ROOM),
                Self::Midway => Scales { power: reach, ..scales }.inside(guess, bounds, 0.5),
            };
            Start {
                value,
                bounds,
                cost: weight * columns.price[cell],
                slope: weight * columns.slope[column],
            }
        });
        working.is_bold = self == Self::AtTheGuess;
        working.periods.iter_mut().for_each(|period| period.variables.absorb_margins());
        let mut rows = Wanted::balances(program, false);
        rows.extend(permanent.iter().map(|&row| Wanted::coupling(row, false)));
        rows.extend(screen(&working, program.guess, NEAR_THE_GUESS));
        working.add(rows, product);
        working
    }
}
