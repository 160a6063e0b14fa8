//! Ties on the triangle, where C takes 150 MW.

use crate::dispatch::tests::{Market, generator};
use crate::dispatch::tolerances::FEASIBLE_MW;
use crate::dispatch::{Candidate, Offer, Price, Site, Source, Status, verify};
use crate::network::tests::{UNBOUNDED, triangle};
use crate::testing::assert_close;

/// Generators as `(bus, price, capacity)`, with a rating on A-C.
fn market(generators: &[(usize, f64, f64)], rating: f64) -> Market {
    let offers = generators.iter().enumerate();
    Market {
        bounds: vec![UNBOUNDED, UNBOUNDED, [-rating, rating]],
        offers: offers.map(|(index, &(bus, price, _))| generator(index, bus, price)).collect(),
        available: generators.iter().map(|generator| generator.2).collect(),
        ..Market::triangle()
    }
}

/// A-C is full with 90 MW from A. Newton's step is damped, so it meets a limit only to the
/// solver's tolerance.
#[track_caller]
fn assert_at_the_rating(output: &[f64]) {
    let misses = [output[0] - 90.0, output[1] - 60.0];
    assert!(misses.iter().all(|miss| miss.abs() < FEASIBLE_MW), "found {output:?}");
}

#[test]
fn offers_at_one_bus_share_by_size() {
    let generators = [(0, 10.0, 100.0), (0, 10.0, 200.0), (1, 30.0, 200.0)];
    let (outcomes, lmp, output) = market(&generators, 80.0).solve();
    assert_close(&output, &[30.0, 60.0, 60.0]);
    assert_close(&lmp, &[10.0, 30.0, 50.0]);
    assert_close(&[outcomes[0].cost], &[2700.0]);
}

#[test]
fn offers_at_two_buses_share_by_size_until_a_limit_stops_them() {
    let generators = [(0, 10.0, 400.0), (1, 10.0, 100.0)];
    assert_close(&market(&generators, 500.0).solve().2, &[120.0, 30.0]);
    let (outcomes, lmp, output) = market(&generators, 80.0).solve();
    assert_at_the_rating(&output);
    assert_close(&lmp, &[10.0; 3]);
    assert!(outcomes[0].binding.is_empty() && !outcomes[0].has_open_ties);
}

#[test]
fn an_offer_a_little_dearer_is_not_tied() {
    let generators = [(0, 10.00001, 200.0), (0, 10.0, 200.0)];
    assert_close(&market(&generators, 500.0).solve().2, &[0.0, 150.0]);
}

#[test]
fn offers_without_limits_share_equally() {
    let generators = [(0, 10.0, f64::INFINITY), (1, 10.0, f64::INFINITY)];
    assert_close(&market(&generators, 500.0).solve().2, &[75.0, 75.0]);
}

#[test]
fn the_hour_before_plays_no_part() {
    let mut market = market(&[(0, 0.0, 200.0), (1, 30.0, 200.0)], 500.0);
    market.offers[0].price = Price::Hourly(0, 1.0);
    market.costs = vec![10.0, 30.0, 50.0, 30.0];
    assert_close(&market.solve().2, &[150.0, 0.0, 75.0, 75.0, 0.0, 150.0, 75.0, 75.0]);
}

#[test]
fn every_bus_sheds_the_same_share() {
    let mut market = market(&[(0, 10.0, 150.0)], 500.0);
    market.load = vec![0.0, 50.0, 150.0];
    let shed = |bus| Offer { source: Source::Demand(1.0), ..generator(0, bus, 900.0) };
    market.offers.extend([shed(1), shed(2)]);
    let taken: Vec<f64> = market.solve().0[0].taken.iter().map(|entry| entry.1).collect();
    assert_close(&taken, &[12.5, 37.5]);
}

#[test]
fn generators_share_across_parallel_links_which_then_share_too() {
    let mut market = market(&[(0, 10.0, 100.0), (3, 10.0, 200.0)], 500.0);
    market.network = triangle(4).with_limits(&[Vec::new(), Vec::new()]).unwrap();
    market.bounds.extend([[0.0, 50.0], [0.0, 150.0]]);
    market.load.push(0.0);
    market.offers.extend([3, 4].map(|limit| Offer {
        site: Site::Ends([(3, -1.0), (0, 1.0)]),
        source: Source::Link { limit, is_reverse: false },
        ..generator(0, 0, 0.0)
    }));
    let (outcomes, _, output) = market.solve();
    assert_close(&output, &[50.0, 100.0]);
    assert_close(&[outcomes[0].taken[0].1, outcomes[0].taken[1].1], &[25.0, 75.0]);
}

#[test]
fn the_answer_of_another_solver_is_shared_in_the_same_way() {
    let market = market(&[(0, 10.0, 400.0), (1, 10.0, 200.0)], 80.0);
    let candidate =
        Candidate { output: vec![0.0, 150.0], energy_price: vec![10.0], ..Candidate::default() };
    let (mut lmp, mut output) = ([0.0; 3], [0.0; 2]);
    let outcome = market.with(|problem| verify(problem, 0, candidate, &mut lmp, &mut output));
    assert_eq!(outcome.unwrap().status, Status::Optimal);
    assert_at_the_rating(&output);
}
