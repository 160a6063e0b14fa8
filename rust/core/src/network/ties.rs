//! Branches of zero reactance.
//!
//! The buses that they join share one angle, so a tie's flow follows from the balance of those
//! buses instead. A loop of ties splits it as equal small reactances would.

use super::Branch;
use crate::linalg::Laplacian;
use crate::{Error, Result};

/// A flow that no two angles give: a sum over injections and over the flows of ordinary branches.
#[derive(Clone, Debug)]
pub(super) struct DerivedFlow {
    pub limit: usize,
    pub per_injection: Vec<(usize, f64)>,
    pub per_flow: Vec<(usize, f64)>,
}

/// The ties in branch order, and each bus's angle relative to the leader of its node.
pub(super) fn resolve(
    branches: &[Branch],
    neighbours: &[Vec<(usize, usize)>],
    node: &[usize],
    leaders: &[usize],
) -> Result<(Vec<DerivedFlow>, Vec<f64>)> {
    let mut members = vec![Vec::new(); leaders.len()];
    let mut local = vec![0; node.len()];
    let mut inside = vec![Vec::new(); leaders.len()];
    for (index, branch) in branches.iter().enumerate().filter(|(_, branch)| branch.is_tie()) {
        inside[node[branch.from]].push(index);
    }
    for bus in (0..node.len()).filter(|&bus| !inside[node[bus]].is_empty()) {
        local[bus] = members[node[bus]].len();
        members[node[bus]].push(bus);
    }

    let mut ties = Vec::new();
    let mut offset = vec![0.0; node.len()];
    for ((buses, inside), &leader) in members.iter().zip(&inside).zip(leaders) {
        if inside.is_empty() {
            continue;
        }
        let grounded: Vec<bool> = buses.iter().map(|&bus| bus == leader).collect();
        let edges: Vec<_> = inside
            .iter()
            .map(|&tie| (local[branches[tie].from], local[branches[tie].to], 1.0))
            .collect();
        let laplacian = Laplacian::new(&grounded, &edges)?;
        for (&tie, &(from, to, _)) in inside.iter().zip(&edges) {
            let mut potential = vec![[0.0]; laplacian.slots()];
            potential[laplacian.slot(from)][0] += 1.0;
            potential[laplacian.slot(to)][0] -= 1.0;
            laplacian.solve(&mut potential);
            let per_injection: Vec<_> = buses
                .iter()
                .map(|&bus| (bus, potential[laplacian.slot(local[bus])][0]))
                .filter(|entry| entry.1 != 0.0)
                .collect();
            let mut per_flow = Vec::new();
            for &(bus, share) in &per_injection {
                offset[bus] += share * branches[tie].shift;
                for &(_, other) in
                    neighbours[bus].iter().filter(|entry| !branches[entry.1].is_tie())
                {
                    per_flow
                        .push((other, if branches[other].from == bus { -share } else { share }));
                }
            }
            ties.push(DerivedFlow { limit: tie, per_injection, per_flow });
        }
    }
    ties.sort_by_key(|tie| tie.limit);
    for tie in &ties {
        let Branch { from, to, shift, .. } = branches[tie.limit];
        if (offset[from] - offset[to] - shift).abs() > 1e-9 {
            return Err(Error::ShiftedLoop { branch: tie.limit });
        }
    }
    Ok((ties, offset))
}
