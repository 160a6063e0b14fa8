//! Single pivots, on a merit order of 10 at bus A and 30 at bus B with 200 MW each.

use super::*;
use crate::dispatch::tests::Market;
use crate::testing::assert_close;

fn start(market: &Market, demand: f64) -> (Simplex, Hour) {
    let mut hour = Hour::default();
    market.with(|problem| problem.read_hour(0, &mut hour));
    let mut supply = Supply::new(&market.offers, &[0, 1], &hour);
    supply.read(&hour);
    let mut balance = Constraint::new(Row::Balance(0), &supply, |_| 1.0, 0);
    (balance.lower, balance.upper) = (demand, demand);
    (Simplex::new(supply, vec![balance]), hour)
}

/// The number of steps, from the start of an hour or after a limit has joined.
fn optimise(simplex: &mut Simplex) -> Result<usize, Halt> {
    let mut budget = 10;
    simplex.optimise(&mut budget, true).map(|()| 10 - budget)
}

fn solved(market: &Market, demand: f64) -> (Simplex, usize) {
    let (mut simplex, _) = start(market, demand);
    simplex.begin_hour();
    let steps = optimise(&mut simplex).unwrap();
    (simplex, steps)
}

fn states(simplex: &Simplex) -> Vec<State> {
    simplex.supply.units.iter().map(|unit| unit.state).collect()
}

/// Holds the output at bus A to 90 MW.
fn cap_bus_a(simplex: &mut Simplex) {
    let mut cap = Constraint::new(Row::Limit(0), &simplex.supply, |bus| f64::from(bus == 0), 0);
    (cap.lower, cap.upper) = (f64::NEG_INFINITY, 90.0);
    simplex.enforce(cap, true);
}

#[test]
fn one_step_flips_the_cheap_offer_and_stops_at_the_marginal_one() {
    let (simplex, steps) = solved(&Market::triangle(), 250.0);
    assert_eq!((steps, states(&simplex)), (1, vec![State::AtUpper, State::Marginal]));
    assert_close(&simplex.injection, &[200.0, 50.0]);
    assert_close(&simplex.multipliers(0.0), &[30.0]);
}

#[test]
fn a_marginal_offer_outside_its_range_is_let_go() {
    let (mut simplex, _) = solved(&Market::triangle(), 250.0);
    (simplex.active[0].lower, simplex.active[0].upper) = (120.0, 120.0);
    simplex.begin_hour();
    assert_eq!(optimise(&mut simplex), Ok(1));
    assert_eq!(states(&simplex), [State::Marginal, State::AtLower]);
    assert_close(&simplex.multipliers(0.0), &[10.0]);
}

#[test]
fn a_limit_that_joins_makes_a_second_offer_marginal() {
    let (mut simplex, _) = solved(&Market::triangle(), 150.0);
    cap_bus_a(&mut simplex);
    assert_eq!(optimise(&mut simplex), Ok(1));
    assert_close(&simplex.injection, &[90.0, 60.0]);
    assert_close(&simplex.multipliers(0.0), &[30.0, -20.0]);
}

#[test]
fn a_limit_leaves_when_its_multiplier_reaches_zero() {
    let (mut simplex, _) = solved(&Market::triangle(), 150.0);
    cap_bus_a(&mut simplex);
    optimise(&mut simplex).unwrap();
    (simplex.active[0].lower, simplex.active[0].upper) = (50.0, 50.0);
    simplex.begin_hour();
    assert_eq!(optimise(&mut simplex), Ok(1));
    assert_eq!((simplex.active.len(), simplex.watched.len()), (1, 1));
    assert_close(&simplex.injection, &[50.0, 0.0]);
}

#[test]
fn a_limit_of_the_wrong_sign_at_new_prices_leaves_by_a_primal_pivot() {
    let market = Market::triangle();
    let (mut simplex, _) = solved(&market, 150.0);
    cap_bus_a(&mut simplex);
    optimise(&mut simplex).unwrap();
    simplex.supply.read(&start(&Market { costs: vec![45.0], ..market }, 0.0).1);
    simplex.begin_hour();
    assert_eq!(optimise(&mut simplex), Ok(0));
    assert_eq!(states(&simplex), [State::AtLower, State::Marginal]);
    assert_close(&simplex.multipliers(0.0), &[30.0]);
}

#[test]
fn sloped_offers_meet_at_one_marginal_cost() {
    let mut market = Market::triangle();
    market.offers.iter_mut().for_each(|offer| offer.slope = 0.4);
    let (simplex, steps) = solved(&market, 150.0);
    assert_eq!(steps, 1);
    assert_close(&simplex.injection, &[100.0, 50.0]);
    assert_close(&simplex.multipliers(0.0), &[50.0]);
}

#[test]
fn a_demand_beyond_all_offers_gives_the_ray_that_proves_it() {
    let (mut simplex, _) = start(&Market::triangle(), 401.0);
    simplex.begin_hour();
    assert_eq!(optimise(&mut simplex), Err(Halt::Infeasible(vec![1.0])));
}

#[test]
fn an_empty_budget_stalls() {
    let (mut simplex, _) = start(&Market::triangle(), 150.0);
    simplex.begin_hour();
    assert_eq!(simplex.optimise(&mut 0, true), Err(Halt::Stalled));
}
