//! The triangle with losses, against closed forms and against the lossless simplex.

use super::check::verify;
use super::*;
use crate::dispatch::Status;
use crate::dispatch::tests::Market;
use crate::network::tests::UNBOUNDED;
use crate::network::{Branch, Network};

struct Solved {
    outcome: Outcome,
    is_global: bool,
    /// As the fields of [`Tables`].
    rows: [Vec<f64>; 5],
}

fn with_model<T>(market: &Market, loss: f64, body: impl FnOnce(&Problem, &Model) -> T) -> T {
    let branches = market.network.branches().len();
    let (losses, angle_bounds) = (vec![loss; branches], &vec![UNBOUNDED; branches]);
    market.with(|problem| {
        let ratings = problem.bounds;
        body(problem, &Model { losses: Losses(&losses), ratings, angle_bounds, monitored: &[] })
    })
}

fn solved(market: &Market, loss: f64) -> Solved {
    let (buses, branches) = (market.load.len(), market.network.branches().len());
    let mut rows = [buses, buses, 2, branches, branches].map(|width| vec![0.0; width]);
    let [lmp, loss_price, generation, flow, loss_mw] = &mut rows;
    let tables = Tables { lmp, loss_price, generation, flow, loss: loss_mw };
    let (outcome, is_global) = with_model(market, loss, |problem, model| {
        solve(problem, model, tables, &Progress::default()).unwrap().swap_remove(0)
    });
    Solved { outcome, is_global, rows }
}

/// The first generator serves 150 MW over one line, at whose far end the second stands.
fn one_line(rating: f64) -> Market {
    let line = Branch { from: 0, to: 1, susceptance: 1000.0, shift: 0.0 };
    Market {
        network: Network::new(vec![line], vec![0, 1]).unwrap(),
        bounds: vec![[-rating, rating]],
        load: vec![0.0, 150.0],
        ..Market::triangle()
    }
}

fn assert_near(found: &[f64], expected: &[f64]) {
    let is_near =
        found.iter().zip(expected).all(|(found, expected)| (found - expected).abs() < 1e-6);
    assert!(is_near && found.len() == expected.len(), "{found:?} is not {expected:?}");
}

#[test]
fn one_line_has_the_closed_form() {
    let k: f64 = 1e-4;
    let mean = (1.0 - (1.0 - 4.0 * k * 150.0).sqrt()) / (2.0 * k);
    let far = 10.0 * (1.0 + 2.0 * k * mean) / (1.0 - 2.0 * k * mean);
    let Solved { rows: [lmp, loss_price, generation, flow, loss], is_global, .. } =
        solved(&one_line(500.0), k);
    let lost = 2.0 * k * mean * mean;
    assert_near(&[lmp, loss_price].concat(), &[10.0, far, 0.0, far - 10.0]);
    assert_near(&[generation, flow, loss].concat(), &[150.0 + lost, 0.0, 150.0 + lost, lost]);
    assert!(is_global);
}

#[test]
fn a_rating_holds_at_the_sending_end() {
    let k: f64 = 1e-4;
    let mean = ((1.0 + 4.0 * k * 100.0).sqrt() - 1.0) / (2.0 * k);
    let Solved { outcome, rows: [lmp, _, _, flow, _], .. } = solved(&one_line(100.0), k);
    let shadow_price = 30.0 * (1.0 - 2.0 * k * mean) / (1.0 + 2.0 * k * mean) - 10.0;
    assert_near(&[lmp, flow].concat(), &[10.0, 30.0, 100.0]);
    assert_near(&[outcome.binding[0].1, outcome.rent / 100.0], &[shadow_price; 2]);
}

#[test]
fn without_losses_it_is_the_lossless_optimum() {
    let Solved { outcome, rows: [lmp, _, generation, ..], .. } = solved(&Market::triangle(), 0.0);
    let (mut prices, mut outputs) = ([0.0; 3], [0.0; 2]);
    let simplex = Market::triangle().with(|problem| {
        crate::dispatch::solve(problem, 100, &mut prices, &mut outputs, &Progress::default())
    });
    assert_near(&[lmp, generation].concat(), &[&prices[..], &outputs].concat());
    assert_near(&[outcome.binding[0].1], &[simplex.unwrap()[0].binding[0].1]);
}

#[test]
fn an_optimum_at_negative_prices_is_only_a_local_one() {
    let found = solved(&Market { costs: vec![-10.0], ..one_line(500.0) }, 1e-4);
    assert!(found.outcome.status == Status::Optimal && !found.is_global);
}

#[test]
fn an_hour_that_cannot_cover_its_losses_has_no_numbers() {
    let found = solved(&Market { available: vec![150.0, 0.0], ..one_line(500.0) }, 1e-4);
    assert_eq!(found.outcome.status, Status::Unverified);
    assert!(found.rows.concat().iter().all(|value| value.is_nan()));
}

#[test]
fn the_check_refuses_a_wrong_price_flow_or_output() {
    with_model(&Market::triangle(), 1e-4, |problem, model| {
        let grid = Grid::new(problem, model).unwrap();
        let mut worker = Worker::new(&grid, Vec::new());
        worker.read(&[0]);
        worker.settle([true; WIDTH], &Progress::default()).unwrap();
        let (mut point, mut outputs) = (worker.point.clone(), worker.outputs());
        point.price[grid.layout.step(2)][1] += 1e-3;
        point.flow[0][2] += 1e-3;
        outputs[3][0] += 1e-3;
        let passes = verify(&grid, &worker.hours, &point, &outputs).map(|own| own.status);
        assert_eq!(passes.map(|status| status == Status::Optimal), [true, false, false, false]);
    });
}

#[test]
fn a_price_without_a_floor_is_that_of_the_next_mw() {
    let found = solved(&Market { load: vec![0.0; 2], ..one_line(500.0) }, 1e-4);
    assert_near(&found.rows[0], &[10.0, 10.0]);
}
