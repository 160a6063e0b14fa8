//! The factorisations against conjugate gradients, which share none of their code.

use super::{Direct, Graph};
use crate::Progress;
use crate::linalg::{LANES, Mask};
use crate::network::tests::UNBOUNDED;
use crate::network::{Branch, Network};
use crate::recovery::Nodes;
use crate::recovery::fit::Fit;

const BUSES: usize = 30;
const TOLERANCE: Option<f64> = Some(1.0);

/// A ring with chords, in which one reactance is negative and one is zero, and one zone.
fn agree(seed: u64, missing_in_ten: usize, excluded_in_ten: usize) {
    let mut state = seed;
    let mut below = |count: usize| {
        state = state.wrapping_mul(6364136223846793005).wrapping_add(1442695040888963407);
        (state >> 33) as usize % count
    };
    let mut branches: Vec<_> = (0..BUSES * 3 / 2)
        .map(|at| {
            let to = if at < BUSES { (at + 1) % BUSES } else { below(BUSES) };
            Branch { from: at % BUSES, to, susceptance: (100 + below(900)) as f64, shift: 0.0 }
        })
        .collect();
    (branches[3].susceptance, branches[9].susceptance) = (-3000.0, f64::INFINITY);
    let excluded: Vec<bool> = branches.iter().map(|_| below(10) < excluded_in_ten).collect();
    let bounds = vec![UNBOUNDED; branches.len()];
    let network = Network::new(branches, (0..BUSES).collect()).unwrap();
    let mut weights: Vec<_> = (0..BUSES).map(|bus| (bus, bus, 1.0)).collect();
    weights.extend([(BUSES, 4, 0.25), (BUSES, 17, 0.75)]);
    let nodes = Nodes::new(&network, &bounds, BUSES + 1, &weights).unwrap();
    let prices: Vec<f64> = (0..LANES * nodes.count())
        .map(|_| if below(10) < missing_in_ten { f64::NAN } else { (300 + below(5)) as f64 })
        .collect();

    let mut ours = vec![0.0; LANES * (excluded.len() + 1)];
    let mut theirs = ours.clone();
    let (explained, out) = ours.split_at_mut(LANES);
    let graph = Graph::new(&nodes, &excluded).unwrap();
    assert_eq!(Direct::new(&graph, TOLERANCE).fill(&prices, out, explained), Mask::MAX);
    let (explained, out) = theirs.split_at_mut(LANES);
    let mut iterative = Fit::new(&nodes, &excluded, TOLERANCE);
    iterative.fill(&prices, out, explained, &Progress::default()).unwrap();
    for (ours, theirs) in ours.iter().zip(theirs) {
        assert!((ours - theirs).abs() < 1e-7 * (1.0 + theirs.abs()), "{ours} is not {theirs}");
    }
}

#[test]
fn every_lane_is_solved_when_all_buses_are_priced() {
    (0..20).for_each(|seed| agree(seed, 0, seed as usize % 3));
}

#[test]
fn every_lane_is_solved_when_prices_are_missing() {
    (0..20).for_each(|seed| agree(seed, 3, seed as usize % 3));
}
