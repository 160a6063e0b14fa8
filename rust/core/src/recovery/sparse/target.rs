//! One hour's prices, and whether rounding alone can account for what a fit leaves of them.

use std::array::from_fn;

use super::patterns::Patterns;
use super::tableau::Tableau;
use crate::linalg::{add_lanes, dot, peaks, squares};
use crate::network::Solver;
use crate::recovery::observations::Coverage;
use crate::recovery::projector::Projector;

/// Steps by which a price may be missed without further ado.
const TOLERATED: f64 = 2.0;

/// Prices, centred and negated so that patterns times shadow prices give them.
pub(super) struct Target {
    pub by_node: Vec<[f64; 1]>,
    pub correlation: Vec<f64>,
    pub spread: f64,
    pub step: f64,
}

impl Target {
    /// A fit to these prices over some limits, of which those in `start` are chosen.
    pub fn tableau(&self, patterns: &mut Patterns, limits: Vec<usize>, start: &[usize]) -> Tableau {
        let mut tableau = Tableau::new(patterns, limits, start);
        tableau.refit(self.spread, |limit| self.correlation[limit]);
        tableau
    }

    /// What a fit leaves. The fit's value at every bus stays in the projector.
    pub fn residual(&self, patterns: &mut Patterns, tableau: &Tableau) -> Vec<[f64; 1]> {
        let mut residual = vec![[0.0]; self.by_node.len()];
        let values = tableau.values().map(|(limit, value)| (limit, [value]));
        patterns.projector.predict(&patterns.coverage, values, &mut residual);
        add_lanes(&mut residual, [-1.0], &self.by_node);
        residual
    }

    /// Whether the chosen limits may be all that bind.
    pub fn admits(&self, patterns: &mut Patterns, tableau: &Tableau) -> bool {
        self.objection(patterns, tableau).is_none()
    }

    /// A probe which proves that they are not.
    pub fn objection(&self, patterns: &mut Patterns, tableau: &Tableau) -> Option<Vec<[f64; 1]>> {
        let residual = self.residual(patterns, tableau);
        let Patterns { projector, coverage, .. } = patterns;
        let ([wrong], probe) =
            refuted(projector, coverage, &residual, [self.step], &[Basis::of(tableau)]);
        wrong.then_some(probe)
    }
}

/// The limits of a fit, with the inverse of their patterns' inner products.
#[derive(Default)]
pub(super) struct Basis {
    pub limits: Vec<usize>,
    inverse: Vec<f64>,
}

impl Basis {
    pub fn of(tableau: &Tableau) -> Self {
        let rows: Vec<&[f64]> = tableau.chosen.iter().map(|chosen| &chosen.inverse[..]).collect();
        Self { limits: tableau.values().map(|entry| entry.0).collect(), inverse: rows.concat() }
    }

    /// The least-squares values for a vector, given its inner product with each pattern.
    pub fn fit(&self, correlation: impl Fn(usize) -> f64) -> Vec<f64> {
        let own: Vec<f64> = self.limits.iter().map(|&limit| correlation(limit)).collect();
        self.inverse.chunks(own.len().max(1)).map(|row| dot(row, &own)).collect()
    }
}

/// By lane, whether the residual proves that no values of the basis round to the prices, and the
/// probe that does.
///
/// A large residual is no proof: buses with nearly one price share their rounding error, which
/// then pulls least squares off elsewhere. A probe that is orthogonal to the basis sees only the
/// rounding error itself, so it reads no more than half a step for each unit of its weights.
pub(super) fn refuted<const L: usize>(
    projector: &mut Projector<L>,
    coverage: &Coverage,
    residual: &[[f64; L]],
    step: [f64; L],
    bases: &[Basis],
) -> ([bool; L], Vec<[f64; L]>) {
    let (worst, left) = (peaks(residual), squares(residual));
    let suspect: [bool; L] =
        from_fn(|lane| worst[lane] > TOLERATED * step[lane] || left[lane].is_nan());
    if !suspect.contains(&true) {
        return (suspect, Vec::new());
    }
    let excess = |value: f64, step: f64| value - value.max(-0.6 * step).min(0.6 * step);
    let mut probe: Vec<[f64; L]> =
        residual.iter().map(|entry| from_fn(|lane| excess(entry[lane], step[lane]))).collect();
    coverage.centre(projector.nodes, &mut probe);
    projector.load(&probe);
    let mut values = Vec::new();
    for (lane, basis) in bases.iter().enumerate().filter(|(lane, _)| suspect[*lane]) {
        let fitted = basis.fit(|limit| projector.along(limit, lane));
        let in_lane = fitted.into_iter().map(|value| Solver::in_lane(lane, value));
        values.extend(basis.limits.iter().copied().zip(in_lane));
    }
    let mut in_span = vec![[0.0; L]; probe.len()];
    projector.predict(coverage, values.iter().copied(), &mut in_span);

    add_lanes(&mut probe, [-1.0; L], &in_span);

    let (mut reading, mut weight) = ([0.0; L], [0.0; L]);
    for (probe, residual) in probe.iter().zip(residual) {
        for lane in 0..L {
            reading[lane] += probe[lane] * residual[lane];
            weight[lane] += probe[lane].abs();
        }
    }
    let within = |lane: usize| reading[lane] <= 0.51 * step[lane] * weight[lane];
    (from_fn(|lane| suspect[lane] && !within(lane)), probe)
}
