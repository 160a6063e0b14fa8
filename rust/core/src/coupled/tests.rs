use super::*;
use crate::network::{Bounds, Branch, Network};
use crate::testing::assert_close;

/// A cheap unit at bus 0 and a dear one at bus 1, across a line of 60 MW, and a battery with the
/// load at bus 1. The columns are the two units, the charge, the discharge and the level.
struct Arbitrage {
    network: Network,
    length_h: Vec<f64>,
    topology: Vec<usize>,
    demand: Vec<f64>,
    by_cell: [Vec<f64>; 4],
    starts: Vec<i64>,
    cells: Vec<i64>,
    values: Vec<f64>,
    targets: Vec<f64>,
}

const EFFICIENCY: f64 = 0.8;

impl Arbitrage {
    fn new(load: &[f64]) -> Self {
        let (periods, line) =
            (load.len(), Branch { from: 0, to: 1, susceptance: 10.0, shift: 0.0 });
        let (mut starts, mut cells, mut values) = (vec![0], Vec::new(), Vec::new());
        for first in (0..periods as i64).map(|period| 5 * period) {
            let terms =
                [(first + 2, -EFFICIENCY), (first + 3, 1.0), (first + 4, 1.0), (first - 1, -1.0)];
            cells.extend(terms.iter().filter(|term| term.0 >= 0).map(|term| term.0));
            values.extend(terms.iter().filter(|term| term.0 >= 0).map(|term| term.1));
            starts.push(cells.len() as i64);
        }
        let by_column = [
            [0.0; 5],
            [200.0, 50.0, 40.0, 40.0, 100.0],
            [10.0, 50.0, 0.0, 0.0, 0.0],
            [f64::NAN; 5],
        ];
        Self {
            network: Network::new(vec![line], vec![0, 1]).unwrap(),
            length_h: vec![1.0; periods],
            topology: vec![0; periods],
            demand: load.iter().flat_map(|&load| [0.0, load]).collect(),
            by_cell: by_column.map(|own| own.repeat(periods)),
            starts,
            cells,
            values,
            targets: vec![0.0; periods],
        }
    }

    fn with<T>(&self, body: impl FnOnce(&Program) -> T) -> T {
        let bounds =
            Bounds { fixed: &[[-60.0, 60.0]], column: &[[-1, -1]], rating: &[], columns: 0 };
        let [lower, upper, price, guess] = &self.by_cell;
        body(&Program {
            topologies: &[Topology { network: &self.network, bounds }],
            topology: &self.topology,
            length_h: &self.length_h,
            demand: &self.demand,
            columns: Columns {
                bus: &[[0, 0], [1, 1], [1, 1], [1, 1], [1, 1]],
                gain: &[[1.0, 0.0], [1.0, 0.0], [-1.0, 0.0], [1.0, 0.0], [0.0, 0.0]],
                slope: &[0.0; 5],
                lower,
                upper,
                price,
                use_price: &[0.0, 0.0, 10.0, 10.0, 0.0],
                haste: &[0.0; 5],
                shares: &[true, true, true, true, false],
            },
            couplings: Couplings {
                starts: &self.starts,
                cells: &self.cells,
                values: &self.values,
                lower: &self.targets,
                upper: &self.targets,
                levels: self.targets.len(),
            },
            guess,
        })
    }

    fn solved(&self) -> Outcome {
        self.with(|program| solve(program, &Progress::default())).unwrap()
    }
}

#[test]
fn a_battery_behind_a_line_sets_the_price_of_the_hour_it_charges_in() {
    let answer = Arbitrage::new(&[40.0, 100.0]).solved().unwrap();
    assert_close(&answer.optimum.values, &[60.0, 0.0, 20.0, 0.0, 16.0, 60.0, 24.0, 0.0, 16.0, 0.0]);
    assert_close(&answer.lmp, &[10.0, EFFICIENCY * 50.0, 10.0, 50.0]);
    assert_close(&answer.optimum.duals, &[-50.0, -50.0]);
}

#[test]
fn an_idle_battery_is_worth_what_one_more_mwh_would_earn() {
    let answer = Arbitrage::new(&[40.0, 30.0, 20.0]).solved().unwrap();
    assert_close(&answer.optimum.duals, &[-10.0; 3]);
}

#[test]
fn equal_hours_share_the_discharge() {
    let answer = Arbitrage::new(&[40.0, 100.0, 100.0]).solved().unwrap();
    assert_close(&[answer.optimum.values[8], answer.optimum.values[13]], &[8.0, 8.0]);
}

#[test]
fn a_peak_beyond_the_stored_energy_is_infeasible() {
    assert!(Arbitrage::new(&[40.0, 125.9]).solved().is_ok());
    assert_eq!(Arbitrage::new(&[40.0, 142.1]).solved().err(), Some(Status::Infeasible));
}

#[test]
fn the_certificate_refuses_each_kind_of_wrong_answer() {
    let case = Arbitrage::new(&[40.0, 100.0]);
    let right = case.solved().unwrap().optimum;
    let spoilers: [fn(&mut Candidate); 7] = [
        |own| own.values[1] += 1e-3,
        |own| own.values[4] += 1e-3,
        |own| (own.values[5], own.values[6]) = (60.001, 23.999),
        |own| (own.values[5], own.values[6]) = (59.9, 24.1),
        |own| own.duals[0] -= 1e-2,
        |own| own.binding[1].clear(),
        |own| own.energy_price[0] = f64::NAN,
    ];
    let verified = |own| case.with(|program| verify(program, own, &Progress::default())).unwrap();
    assert!(verified(right.clone()).is_ok());
    for spoil in spoilers {
        let mut wrong = right.clone();
        spoil(&mut wrong);
        assert_eq!(verified(wrong).err(), Some(Status::Unverified));
    }
}

#[test]
fn the_answer_is_the_same_on_any_number_of_threads() {
    let load: Vec<f64> = (0..101).map(|hour| 65.0 + 40.0 * f64::from(hour * hour).sin()).collect();
    let on = |threads: usize| {
        let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap();
        let answer = pool.install(|| Arbitrage::new(&load).solved()).unwrap();
        (answer.optimum.values, answer.optimum.duals, answer.lmp)
    };
    assert_eq!(on(1), on(2));
    assert_eq!(on(1), on(5));
}

#[test]
fn it_stops_when_it_is_told_to() {
    let progress = Progress::default();
    progress.cancel();
    let outcome = Arbitrage::new(&[40.0, 100.0]).with(|program| solve(program, &progress));
    assert_eq!(outcome.err(), Some(crate::Error::Cancelled));
}
