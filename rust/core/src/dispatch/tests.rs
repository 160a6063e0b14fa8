//! Whole hours on a triangle: A at 10 and B at 30 serve 150 MW at C, and A-C is rated 80 MW.

use super::*;
use crate::network::tests::{UNBOUNDED, triangle};
use crate::network::{Bounds, Network};
use crate::testing::assert_close;

pub(super) struct Market {
    pub network: Network,
    pub bounds: Vec<[f64; 2]>,
    pub offers: Vec<Offer>,
    pub load: Vec<f64>,
    pub available: Vec<f64>,
    /// A column for the first offer, and so a row for each hour.
    pub costs: Vec<f64>,
}

pub(super) fn generator(index: usize, bus: usize, price: f64) -> Offer {
    let source = Source::Generator { index, start: f64::NEG_INFINITY, end: f64::INFINITY };
    Offer { site: Site::Bus(bus), price: Price::Fixed(price), slope: 0.0, source }
}

impl Market {
    pub fn triangle() -> Self {
        Self {
            network: triangle(3),
            bounds: vec![UNBOUNDED, UNBOUNDED, [-80.0, 80.0]],
            offers: vec![
                Offer { price: Price::Hourly(0, 1.0), ..generator(0, 0, 0.0) },
                generator(1, 1, 30.0),
            ],
            load: vec![0.0, 0.0, 150.0],
            available: vec![200.0, 200.0],
            costs: vec![10.0],
        }
    }

    /// With a fourth bus of 45 MW, which only a link from A reaches.
    fn linked(capacity: f64) -> Self {
        let mut market = Self::triangle();
        market.network = triangle(4).with_limits(&[Vec::new()]).unwrap();
        market.bounds.push([0.0, capacity]);
        market.load.push(45.0);
        market.offers.push(Offer {
            site: Site::Ends([(0, -1.0), (3, 0.9)]),
            source: Source::Link { limit: 3, is_reverse: false },
            ..generator(0, 0, 8.0)
        });
        market
    }

    pub fn with<T>(&self, body: impl FnOnce(&Problem) -> T) -> T {
        let fixed = |base| Series { base, varying: &[], hourly: &[] };
        let (buses, hours) = (self.load.len(), self.costs.len());
        let (zeros, column) = (vec![0.0; buses], vec![[-1; 2]; self.bounds.len()]);
        body(&Problem {
            network: &self.network,
            bounds: Bounds { fixed: &self.bounds, column: &column, rating: &[], columns: 0 },
            hours,
            offers: &self.offers,
            costs: &self.costs,
            demand: Demand {
                load: fixed(&self.load),
                area: &vec![0; buses],
                profile: &vec![1.0; hours],
                shunt: &zeros,
            },
            min_output: fixed(&vec![0.0; self.available.len()]),
            available: fixed(&self.available),
            shares_ties: true,
        })
    }

    /// The outcomes, the prices and the generation.
    pub fn solve(&self) -> (Vec<Outcome>, Vec<f64>, Vec<f64>) {
        let hours = self.costs.len();
        let (mut lmp, mut output) =
            (vec![0.0; hours * self.load.len()], vec![0.0; hours * self.available.len()]);
        let outcomes =
            self.with(|problem| solve(problem, 100, &mut lmp, &mut output, &Progress::default()));
        (outcomes.unwrap(), lmp, output)
    }

    fn verdict(&self, output: &[f64], energy: &[f64], shadow_price: &[(usize, f64)]) -> Status {
        let candidate = Candidate {
            output: output.to_vec(),
            energy_price: energy.to_vec(),
            shadow_price: shadow_price.to_vec(),
            has_open_ties: false,
        };
        let (mut lmp, mut generation) = (vec![0.0; self.load.len()], [0.0; 2]);
        let status = self.with(|problem| verify(problem, 0, candidate, &mut lmp, &mut generation));
        let status = status.unwrap().status;
        assert_eq!(lmp.iter().all(|price| price.is_nan()), status != Status::Optimal);
        status
    }
}

#[test]
fn a_rating_splits_the_prices() {
    let (outcomes, lmp, output) = Market::triangle().solve();
    assert_close(&lmp, &[10.0, 30.0, 50.0]);
    assert_close(&output, &[90.0, 60.0]);
    assert_close(
        &[outcomes[0].cost, outcomes[0].rent, outcomes[0].binding[0].1],
        &[2700.0, 4800.0, 60.0],
    );
}

#[test]
fn a_one_sided_interface_lets_go_when_the_costs_cross() {
    let mut market = Market::triangle();
    market.network = triangle(3).with_limits(&[vec![(0, 1.0), (2, 1.0)]]).unwrap();
    market.bounds = vec![UNBOUNDED, UNBOUNDED, UNBOUNDED, [f64::NEG_INFINITY, 70.0]];
    market.costs = vec![10.0, 40.0, 25.0];
    let (outcomes, lmp, output) = market.solve();
    assert_close(&output, &[70.0, 80.0, 0.0, 150.0, 70.0, 80.0]);
    assert_close(&lmp, &[10.0, 30.0, 30.0, 30.0, 30.0, 30.0, 25.0, 30.0, 30.0]);
    assert_eq!(outcomes.iter().map(|hour| hour.binding.len()).collect::<Vec<_>>(), [1, 0, 1]);
}

#[test]
fn a_link_carries_its_losses_and_its_cost_into_another_island() {
    let (outcomes, lmp, output) = Market::linked(60.0).solve();
    assert_close(&lmp, &[10.0, 30.0, 50.0, 20.0]);
    assert_close(&[output[0], outcomes[0].taken[0].1], &[140.0, 50.0]);
    assert_eq!(Market::linked(49.0).solve().0[0].status, Status::Infeasible);
}

#[test]
fn the_check_accepts_the_optimum() {
    assert_eq!(Market::triangle().verdict(&[90.0, 60.0], &[10.0], &[(2, 60.0)]), Status::Optimal);
    let linked = Market::linked(60.0).verdict(&[140.0, 60.0, 50.0], &[10.0, 20.0], &[(2, 60.0)]);
    assert_eq!(linked, Status::Optimal);
}

/// Each of the wrong answers that follow breaks one condition, and meets the others.
#[track_caller]
fn assert_rejected(market: &Market, output: &[f64], energy: &[f64], shadow_price: &[(usize, f64)]) {
    assert_eq!(market.verdict(output, energy, shadow_price), Status::Unverified);
}

fn unrated() -> Market {
    Market { bounds: vec![UNBOUNDED; 3], ..Market::triangle() }
}

#[test]
fn the_check_rejects_an_imbalance() {
    assert_eq!(unrated().verdict(&[150.0, 0.0], &[10.0], &[]), Status::Optimal);
    assert_rejected(&unrated(), &[149.99999, 0.0], &[10.0], &[]);
}

#[test]
fn the_check_rejects_an_overload() {
    assert_rejected(&Market::triangle(), &[150.0, 0.0], &[10.0], &[]);
}

#[test]
fn the_check_rejects_an_output_outside_its_range() {
    assert_rejected(&unrated(), &[160.0, -10.0], &[10.0], &[]);
    assert_rejected(
        &Market { available: vec![140.0, 200.0], ..unrated() },
        &[150.0, 0.0],
        &[10.0],
        &[],
    );
}

#[test]
fn the_check_rejects_an_offer_that_runs_at_a_loss() {
    assert_rejected(&unrated(), &[100.0, 50.0], &[10.0], &[]);
}

#[test]
fn the_check_rejects_a_profitable_offer_with_room_left() {
    assert_rejected(&unrated(), &[150.0, 0.0], &[10.0001], &[]);
}

#[test]
fn the_check_rejects_a_price_that_leaves_out_the_slope() {
    let mut market = unrated();
    market.offers[0].slope = 0.1;
    assert_eq!(market.verdict(&[150.0, 0.0], &[25.0], &[]), Status::Optimal);
    assert_rejected(&market, &[150.0, 0.0], &[10.0], &[]);
}

#[test]
fn the_check_rejects_a_shadow_price_on_a_slack_limit() {
    assert_rejected(&Market::triangle(), &[60.0, 90.0], &[10.0], &[(2, 60.0)]);
}

#[test]
fn the_check_rejects_a_shadow_price_of_the_wrong_sign() {
    let market = Market { costs: vec![50.0], ..Market::triangle() };
    assert_rejected(&market, &[90.0, 60.0], &[50.0], &[(2, -60.0)]);
}

#[test]
fn the_check_rejects_what_is_not_a_number() {
    assert_rejected(&unrated(), &[150.0, 0.0], &[f64::NAN], &[]);
    assert_ne!(unrated().verdict(&[f64::NAN, 0.0], &[10.0], &[]), Status::Optimal);
}

#[test]
fn the_check_rejects_a_link_that_loses_nothing_or_is_mispriced() {
    let market = Market::linked(60.0);
    assert_rejected(&market, &[135.0, 60.0, 45.0], &[10.0, 20.0], &[(2, 60.0)]);
    assert_rejected(&market, &[140.0, 60.0, 50.0], &[10.0, 18.0], &[(2, 60.0)]);
    assert_rejected(&Market::linked(49.0), &[140.0, 60.0, 50.0], &[10.0, 20.0], &[(2, 60.0)]);
}

#[test]
fn the_check_knows_an_unbounded_trade() {
    let market =
        Market { available: vec![f64::INFINITY; 2], load: vec![0.0, 0.0, 1e8], ..unrated() };
    assert_eq!(market.verdict(&[1e8, 0.0], &[10.0], &[]), Status::Unbounded);
}
