//! Shift factors, limits and outages on a triangle of equal reactances.

use super::*;
use crate::Progress;
use crate::testing::assert_close;

pub const UNBOUNDED: [f64; 2] = [f64::NEG_INFINITY, f64::INFINITY];
const THIRD: f64 = 1.0 / 3.0;

/// The branches A-B, B-C and A-C, with the slack at A. Any further bus stands alone.
pub fn triangle(buses: usize) -> Network {
    let branch = |(from, to)| Branch { from, to, susceptance: 1000.0, shift: 0.0 };
    Network::new([(0, 1), (1, 2), (0, 2)].map(branch).to_vec(), (0..buses).collect()).unwrap()
}

/// With the fourth limit on what leaves A, and the fifth on half of B-C.
fn with_interfaces(network: &Network) -> Network {
    network.with_limits(&[vec![(0, 1.0), (2, 1.0)], vec![(1, 0.5)]]).unwrap()
}

#[test]
fn a_limit_has_the_weighted_shift_factors_of_its_branches() {
    let mut factors = [0.0; 9];
    with_interfaces(&triangle(3))
        .ptdf(&[2, 3, 4], &[], &mut factors, &Progress::default())
        .unwrap();
    let expected =
        [[0.0, -THIRD, -2.0 * THIRD], [0.0, -1.0, -1.0], [0.0, THIRD / 2.0, -THIRD / 2.0]];
    assert_close(&factors, expected.as_flattened());
}

#[test]
fn a_limit_may_weigh_a_branch_without_reactance() {
    let mut branches = triangle(3).branches;
    branches[0].susceptance = f64::INFINITY;
    let network = with_interfaces(&Network::new(branches, vec![0, 1, 2]).unwrap());
    let mut flows = [0.0; 5];
    network.flows(&[90.0, 10.0, -100.0], &mut flows, &Progress::default()).unwrap();
    assert_close(&flows, &[40.0, 50.0, 50.0, 90.0, 25.0]);
    let mut factors = [0.0; 5];
    network.outage_factors(&[0], &mut factors).unwrap();
    assert_close(&factors, &[-1.0, -1.0, 1.0, 0.0, -0.5]);
}

#[test]
fn an_outage_moves_nothing_across_a_cut() {
    let mut factors = [0.0; 5];
    with_interfaces(&triangle(3)).outage_factors(&[2], &mut factors).unwrap();
    assert_close(&factors, &[1.0, 1.0, -1.0, 0.0, 0.5]);
}

#[test]
fn an_outage_that_splits_an_island_has_no_factors() {
    let spur = Network::new(triangle(3).branches[..2].to_vec(), vec![0, 1, 2]).unwrap();
    let mut factors = [0.0; 2];
    spur.outage_factors(&[1], &mut factors).unwrap();
    assert!(factors.iter().all(|factor| factor.is_nan()));
}

#[test]
fn screening_takes_each_hour_at_its_own_rating() {
    let bounds = Bounds {
        fixed: &[UNBOUNDED; 3],
        column: &[[-1; 2], [0; 2], [-1; 2]],
        rating: &[200.0, 100.0],
        columns: 1,
    };
    // With A-C out, B-C carries 150 MW and then 120.
    let flows = [10.0, 40.0, 70.0, 40.0, 80.0, 80.0];
    let loading = Loading { flows: &flows, optional: &[], signs: &[], bounds };
    let found = triangle(3).screen(loading, &[0, 1, 2], 1, &Progress::default()).unwrap();
    assert_eq!(found.iter().map(|one| (one.limit, one.outage)).collect::<Vec<_>>(), [(1, 2)]);
    assert_close(&[found[0].factor, found[0].excess], &[1.0, 20.0]);
}
