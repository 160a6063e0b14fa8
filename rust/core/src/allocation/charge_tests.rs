//! The kernels that charge by use, against their definitions worked out pair by pair.

use faer::linalg::solvers::DenseSolveCore;
use faer::{Mat, c64};

use super::*;
use crate::Progress;
use crate::ac::{AcNetwork, Kind, TwoPort};
use crate::network::{Branch, Network};
use crate::testing::assert_close;

/// A mesh with a spur, and a second island.
const ENDS: [(usize, usize); 9] =
    [(0, 1), (1, 2), (2, 3), (3, 0), (3, 4), (4, 1), (5, 4), (6, 7), (7, 6)];
const BUSES: usize = 8;
/// Each is more than one batch.
const HOURS: usize = 37;
const PARTICIPANTS: usize = 41;
const AGENTS: usize = PARTICIPANTS - 2;

/// From -1 to 1, in no order.
fn scatter(index: usize) -> f64 {
    ((index * index) as f64 + 0.5).sin()
}

fn bus(participant: usize) -> usize {
    participant * 3 % BUSES
}

/// `uses` gives each participant's use of a branch in an hour.
fn check(kernel: impl FnOnce(Costs) -> Charged, uses: impl Fn(usize, usize) -> Vec<f64>) {
    let branches: Vec<usize> = (0..ENDS.len()).rev().collect();
    let cost: Vec<f64> = branches.iter().map(|&branch| 1.0 + branch as f64).collect();
    let weight: Vec<f64> = (0..HOURS).map(|hour| 1.5 + scatter(hour)).collect();
    let bus: Vec<usize> = (0..PARTICIPANTS).map(bus).collect();
    let (branches, cost, weight, bus) = (&branches, &cost, &weight, &bus);
    let found = kernel(Costs { branches, cost, weight, bus, agents: AGENTS, with_detail: true });
    let (mut by_agent, mut by_end) = (vec![0.0; AGENTS], Vec::new());
    for (at, &branch) in branches.iter().enumerate() {
        let mut own = vec![0.0; AGENTS];
        for (hour, weight) in weight.iter().enumerate() {
            let uses = uses(hour, branch);
            let total: f64 = uses.iter().sum();
            let rate = if total > 1e-9 { cost[at] * weight / total } else { 0.0 };
            own.iter_mut().zip(&uses).for_each(|(own, used)| *own += rate * used);
            by_end.extend(uses[AGENTS..].iter().map(|used| rate * used));
        }
        assert_close(&found.detail[at * AGENTS..][..AGENTS], &own);
        assert_close(&found.by_branch[at..=at], &[own.iter().sum()]);
        by_agent.iter_mut().zip(own).for_each(|(total, own)| *total += own);
    }
    assert_close(&found.by_agent, &by_agent);
    assert_close(&found.by_end, &by_end);
}

/// Half the participants are loads of one profile, and the others change sides.
fn mw(cell: usize) -> f64 {
    match (cell / PARTICIPANTS, cell % PARTICIPANTS) {
        (hour, own) if own % 2 == 0 => -(1.0 + own as f64) * (2.0 + scatter(hour)),
        _ => 100.0 * scatter(cell),
    }
}

/// With its shift factors, and MW by hour and participant.
fn dc_grid() -> (Network, Vec<f64>, Vec<f64>) {
    let branch =
        |(at, &(from, to))| Branch { from, to, susceptance: 2.0 + scatter(at), shift: 0.0 };
    let network = Network::new(ENDS.iter().enumerate().map(branch).collect(), (0..BUSES).collect());
    let (network, mut factors) = (network.unwrap(), vec![0.0; ENDS.len() * BUSES]);
    let all: Vec<usize> = (0..ENDS.len()).collect();
    network.ptdf(&all, &[], &mut factors, &Progress::default()).unwrap();
    (network, factors, (0..HOURS * PARTICIPANTS).map(mw).collect())
}

#[test]
fn influence_is_what_adds_to_a_flow() {
    let (network, factors, power) = dc_grid();
    let flow: Vec<f64> = (0..HOURS * ENDS.len()).map(|at| (1.4 * scatter(at)).round()).collect();
    check(
        |costs| {
            influence_charges(&network, &[], costs, &power, &flow, &Progress::default()).unwrap()
        },
        |hour, branch| {
            let added = |own| factors[branch * BUSES + bus(own)] * power[hour * PARTICIPANTS + own];
            (0..PARTICIPANTS)
                .map(|own| (flow[hour * ENDS.len() + branch] * added(own)).max(0.0))
                .collect()
        },
    );
}

#[test]
fn exchanges_are_those_of_every_pair_in_an_island() {
    let (network, factors, power) = dc_grid();
    check(
        |costs| exchange_charges(&network, costs, &power, 0.3, &Progress::default()).unwrap(),
        |hour, branch| {
            let is_inside = |own: usize| (bus(own) < 6) == (ENDS[branch].0 < 6);
            let mw = |own: usize| power[hour * PARTICIPANTS + own] * f64::from(is_inside(own));
            let factor = |own: usize| factors[branch * BUSES + bus(own)];
            let pair =
                |own, other| (-mw(own) * mw(other)).max(0.0) * (factor(own) - factor(other)).abs();
            let share = |own| if mw(own) > 0.0 { 0.3 } else { 0.7 };
            (0..PARTICIPANTS)
                .map(|own| {
                    share(own) * (0..PARTICIPANTS).map(|other| pair(own, other)).sum::<f64>()
                })
                .collect()
        },
    );
}

#[test]
fn currents_cause_what_the_dense_impedance_matrix_says() {
    let complex = |at: usize| c64::new(scatter(2 * at), scatter(2 * at + 1));
    let port = |(at, &(from, to))| {
        let (own, tap) = (c64::new(2.0, -9.0) + complex(at), 1.0 + 0.1 * complex(at + 9));
        let admittance = [own / tap.norm_sqr(), -own / tap.conj(), -own / tap, own];
        TwoPort { from, to, admittance, shift: 0.0 }
    };
    let ports: Vec<TwoPort> = ENDS.iter().enumerate().map(port).collect();
    let network = AcNetwork::new(ports.clone(), &[c64::ZERO; BUSES], vec![Kind::Load; BUSES]);
    let voltage: Vec<c64> = (0..HOURS * BUSES).map(|at| 1.0 + 0.1 * complex(at)).collect();
    let extra: Vec<c64> = (0..HOURS * BUSES).map(|at| 2.0 + complex(at + 1)).collect();
    let current: Vec<c64> =
        (0..HOURS * PARTICIPANTS).map(|at| complex(at) * f64::from(at % 7 > 0)).collect();
    let (network, progress) = (&network.unwrap(), &Progress::default());
    let circuit = Circuit { voltage: &voltage, extra: &extra, current: &current };
    for (split, by_voltage) in [(Split::ByCurrent, 0.0), (Split::ByVoltageAndCurrent, 1.0)] {
        check(
            |costs| current_charges(network, costs, circuit, split, progress).unwrap().0,
            |hour, branch| {
                let mut matrix = Mat::<c64>::zeros(BUSES, BUSES);
                (0..BUSES).for_each(|bus| matrix[(bus, bus)] = extra[hour * BUSES + bus]);
                for &TwoPort { from, to, admittance, .. } in &ports {
                    let places = [(from, from), (from, to), (to, from), (to, to)];
                    places.into_iter().zip(admittance).for_each(|(at, own)| matrix[at] += own);
                }
                let impedance = matrix.partial_piv_lu().inverse();
                let TwoPort { from, to, admittance: y, .. } = ports[branch];
                let whole = [from, to].map(|end| voltage[hour * BUSES + end]);
                let into =
                    |end: usize, volts: [c64; 2]| y[2 * end] * volts[0] + y[2 * end + 1] * volts[1];
                let used = |source: usize| {
                    let own = [from, to].map(|end| {
                        impedance[(end, bus(source))] * current[hour * PARTICIPANTS + source]
                    });
                    let power = |end: usize| {
                        whole[end] * into(end, own).conj()
                            + by_voltage * own[end] * into(end, whole).conj()
                    };
                    power(0).re.abs() + power(1).re.abs()
                };
                (0..PARTICIPANTS).map(used).collect()
            },
        );
    }
}

#[test]
fn a_profit_is_income_less_the_blocks_taken() {
    let block =
        OfferBlock { generator: 0, span: (0.0, 10.0), price: 5.0, cost_column: None, slope: 0.2 };
    let blocks =
        [block, OfferBlock { span: (10.0, 30.0), cost_column: Some(0), slope: 0.0, ..block }];
    let sales = Sales {
        hours: 2,
        lmp: &[1.0, 9.0, 1.0, 6.0],
        generation: &[25.0, 5.0],
        costs: &[8.0, 99.0],
    };
    let mut found = [0.0; 2];
    profits(&blocks, &[1], sales, &mut found, &Progress::default()).unwrap();
    assert_close(&found, &[225.0 - 60.0 - 120.0, 30.0 - 27.5]);
}
