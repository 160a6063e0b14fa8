//! Whole recoveries on a synthetic mesh, from prices that are worked out here.

use super::*;
use crate::network::{Branch, Network};

const SIDE: usize = 7;
const BUSES: usize = SIDE * SIDE;
const RESISTANCE: f64 = 1e-4;
const MONITORED: usize = 40;
const OUTAGE: usize = 42;

/// A square lattice whose susceptances differ.
fn lattice() -> Network {
    let right = (0..BUSES).filter(|bus| bus % SIDE + 1 < SIDE).map(|bus| (bus, bus + 1));
    let down = (0..BUSES - SIDE).map(|bus| (bus, bus + SIDE));
    let mut ends: Vec<(usize, usize)> = right.chain(down).collect();
    ends.sort_unstable();
    let branch = |(at, (from, to))| Branch {
        from,
        to,
        susceptance: 500.0 + 37.0 * ((at * 7) % 11) as f64,
        shift: 0.0,
    };
    Network::new(ends.into_iter().enumerate().map(branch).collect(), (0..BUSES).collect()).unwrap()
}

/// 30 less the shift factors times some values by branch, in cents.
fn prices(network: &Network, values: &[f64]) -> Vec<f64> {
    let mut factors = vec![0.0; values.len() * BUSES];
    let all: Vec<usize> = (0..values.len()).collect();
    network.ptdf(&all, &[], &mut factors, &Progress::default()).unwrap();
    let relief =
        |bus: usize| all.iter().map(|&at| values[at] * factors[at * BUSES + bus]).sum::<f64>();
    (0..BUSES).map(|bus| (100.0 * (30.0 - relief(bus))).round() / 100.0).collect()
}

fn recover(network: &Network, prices: &[f64]) -> Findings {
    let count = network.limits();
    let bounds = vec![[-100.0, 100.0]; count];
    // Any other limit that binds has room for an outage.
    let mut emergency = vec![[-200.0, 200.0]; count];
    emergency[MONITORED] = bounds[MONITORED];
    let own: Vec<_> = (0..BUSES).map(|bus| (bus, bus, 1.0)).collect();
    let market = Market {
        excluded: &vec![false; count],
        emergency: &emergency,
        can_trip: &vec![true; count],
        resistance: &vec![RESISTANCE; count],
        standby: &vec![0.0; count],
        capacity: &[0.0; BUSES],
        exchange: &[0.0; BUSES],
        lowest_offer: &[f64::NAN; BUSES],
        loads: None,
        has_losses: None,
        is_secure: None,
    };
    let nodes = Nodes::new(network, &bounds, BUSES, &own).unwrap();
    sparse(&nodes, prices, &market, &Memo::default(), &Progress::default()).unwrap()
}

#[test]
fn a_limit_stands_out_from_losses() {
    let network = lattice();
    let hour = |hour: usize| {
        let injection: Vec<f64> =
            (0..BUSES).map(|bus| 15.0 * ((bus * bus + hour) as f64).sin()).collect();
        let mut values = vec![0.0; network.limits()];
        network.flows(&injection, &mut values, &Progress::default()).unwrap();
        values[MONITORED] = 100.0;
        values.iter_mut().for_each(|flow| *flow *= 2.0 * RESISTANCE * 30.0);
        values[MONITORED] += 10.0 + hour as f64;
        prices(&network, &values)
    };
    let findings = recover(&network, &(0..8).flat_map(hour).collect::<Vec<_>>());
    assert_eq!((findings.losses, findings.is_secure), (Losses::Modelled, false));
    for (hour, fit) in findings.fits.iter().enumerate() {
        let [found] = &fit.found[..] else { panic!("{:?}", fit.found) };
        assert!(found.limit == MONITORED && found.confidence > 0.9);
        assert!((found.shadow_price - 10.0 - hour as f64).abs() < 3.0 * found.standard_error);
    }
}

#[test]
fn a_limit_after_an_outage_is_one_row() {
    let network = lattice();
    let mut factors = vec![0.0; network.limits()];
    network.outage_factors(&[OUTAGE], &mut factors).unwrap();
    let hour = |price: f64| {
        let mut values = vec![0.0; network.limits()];
        (values[MONITORED], values[OUTAGE], values[5]) = (price, price * factors[MONITORED], 40.0);
        prices(&network, &values)
    };
    let findings = recover(&network, &[50.0, 80.0, 130.0].map(hour).concat());
    assert_eq!((findings.losses, findings.is_secure), (Losses::Absent, true));
    let mut rows = findings.fits[1].found.clone();
    rows.sort_by_key(|found| found.limit);
    let named: Vec<_> =
        rows.iter().map(|own| (own.limit, own.outage.map(|out| out.branch))).collect();
    assert_eq!(named, [(5, None), (MONITORED, Some(OUTAGE))]);
    assert!((rows[1].shadow_price - 80.0).abs() < 0.05);
}

#[test]
fn a_branch_that_is_out_is_no_limit() {
    let network = lattice();
    let mut branches = network.branches().to_vec();
    branches[OUTAGE].susceptance = 0.0;
    let real = Network::new(branches, (0..BUSES).collect()).unwrap();
    let hour = |price: f64| {
        let mut values = vec![0.0; network.limits()];
        (values[MONITORED], values[29]) = (price, 200.0 - price);
        prices(&real, &values)
    };
    let findings = recover(&network, &[50.0, 80.0, 130.0].map(hour).concat());
    assert!(!findings.is_secure);
    assert!(findings.fits.iter().all(|fit| fit.switched == [OUTAGE] && fit.found.len() == 2));
}
