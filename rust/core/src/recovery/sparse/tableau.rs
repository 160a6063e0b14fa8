//! A least-squares fit on a few patterns, with what each change to it would do.
//!
//! This is the sweep operator of stepwise regression. *Candidates* index the limits under
//! consideration, and *positions* index the chosen ones.

use std::sync::Arc;

use crate::linalg::{add_scaled, dot, vectorised};

/// The inner products of the limits' patterns.
pub(super) trait Gram {
    /// A pattern with less than this share of its squared length outside the span of the chosen
    /// ones lies in that span.
    const IN_SPAN: f64;
    /// The swaps that a step of the search weighs.
    const MOST_SWAPS: usize;

    /// Each pattern's squared length; zero for a limit that is excluded or cannot be seen.
    fn norms(&self) -> &[f64];

    /// The inner products of one limit's pattern with every limit's.
    fn products(&mut self, limit: usize) -> Arc<[f64]>;

    /// The limits that can be seen, in order.
    fn visible(&self) -> Vec<usize> {
        (0..self.norms().len()).filter(|&limit| self.norms()[limit] > 0.0).collect()
    }
}

/// A chosen limit, with the variance of its value per unit of variance in each price.
#[derive(Clone, Copy, Debug)]
pub(super) struct Term {
    pub limit: usize,
    pub value: f64,
    pub variance: f64,
}

#[derive(Clone, Debug)]
pub(super) struct Chosen {
    pub candidate: usize,
    pub value: f64,
    /// By candidate: this pattern's weight when the chosen ones imitate that candidate's.
    pub weights: Vec<f64>,
    /// By position: its row of the inverse of the chosen patterns' inner products.
    pub inverse: Vec<f64>,
}

#[derive(Clone, Debug)]
pub(super) struct Tableau {
    /// The limit of each candidate, in order.
    pub limits: Arc<[usize]>,
    pub chosen: Vec<Chosen>,
    /// The residual sum of squares. Its changes are exact, but a small one has few digits left.
    pub misfit: f64,
    /// By candidate: the squared length of its pattern outside the span of the chosen ones.
    pub novelty: Vec<f64>,
    /// By candidate: the inner product of its pattern with the residual.
    pull: Vec<f64>,
    least_novelty: Arc<[f64]>,
}

impl Tableau {
    /// Chooses those of `start` that are independent, among visible `limits` in order.
    pub fn new<G: Gram>(patterns: &mut G, limits: Vec<usize>, start: &[usize]) -> Self {
        let novelty: Vec<f64> = limits.iter().map(|&limit| patterns.norms()[limit]).collect();
        let mut tableau = Self {
            least_novelty: novelty.iter().map(|norm| G::IN_SPAN * norm).collect(),
            pull: vec![0.0; limits.len()],
            limits: limits.into(),
            chosen: Vec::new(),
            misfit: 0.0,

            novelty,
        };
        for limit in start {
            match tableau.limits.binary_search(limit) {
                Ok(candidate) if tableau.is_novel(candidate) => tableau.add(patterns, candidate),
                _ => {}
            }
        }
        tableau
    }

    /// Fits the chosen patterns to other prices, given by their sum of squares and their inner
    /// product with each limit's pattern.
    pub fn refit(&mut self, spread: f64, correlation: impl Fn(usize) -> f64) {
        self.pull
            .iter_mut()
            .zip(self.limits.iter())
            .for_each(|(pull, &limit)| *pull = correlation(limit));
        let own: Vec<f64> = self.chosen.iter().map(|chosen| self.pull[chosen.candidate]).collect();
        self.misfit = spread;
        vectorised(
            #[inline(always)]
            || {
                for (chosen, &correlation) in self.chosen.iter_mut().zip(&own) {
                    chosen.value = dot(&chosen.inverse, &own);
                    self.misfit -= chosen.value * correlation;
                    add_scaled(&mut self.pull, -correlation, &chosen.weights);
                }
            },
        );
    }

    pub fn limit(&self, position: usize) -> usize {
        self.limits[self.chosen[position].candidate]
    }

    /// `(limit, shadow price)` of the chosen.
    pub fn values(&self) -> impl Iterator<Item = (usize, f64)> + Clone {
        self.chosen.iter().map(|chosen| (self.limits[chosen.candidate], chosen.value))
    }

    pub fn is_novel(&self, candidate: usize) -> bool {
        self.novelty[candidate] > self.least_novelty[candidate]
    }

    /// The variance of a chosen value, per unit of variance in each price.
    pub fn variance(&self, position: usize) -> f64 {
        self.chosen[position].inverse[position]
    }

    /// By how much the misfit rises without a chosen limit.
    pub fn cost_of_dropping(&self, position: usize) -> f64 {
        self.chosen[position].value.powi(2) / self.variance(position)
    }

    /// How much the misfit falls with a candidate.
    pub fn gain(&self, candidate: usize) -> f64 {
        if self.is_novel(candidate) {
            self.pull[candidate].powi(2) / self.novelty[candidate]
        } else {
            0.0
        }
    }

    /// By candidate, how much the misfit falls with it.
    pub fn gains(&self, gains: &mut Vec<f64>) {
        gains.resize(self.pull.len(), 0.0);
        let columns = self.pull.iter().zip(&self.novelty).zip(&*self.least_novelty);
        vectorised(
            #[inline(always)]
            || {
                for (gain, ((&pull, &novelty), &least)) in gains.iter_mut().zip(columns) {
                    *gain = if novelty > least { pull * pull / novelty } else { 0.0 };
                }
            },
        );
    }

    /// Visits the candidates that gain more than `enough` once a chosen limit has been dropped.
    pub fn for_each_substitute(
        &self,
        position: usize,
        enough: f64,
        mut visit: impl FnMut(usize, f64),
    ) {
        // Few do, so runs of them are first tested together, and without dividing.
        const RUN: usize = 32;
        let Chosen { candidate: own, value, ref weights, .. } = self.chosen[position];
        let scale = 1.0 / self.variance(position);
        let test = |pull: f64, novelty: f64, least: f64, weight: f64| {
            // Inside the span these two are rounding error, which would swamp a small weight.
            let (pull, novelty) = if novelty > least { (pull, novelty) } else { (0.0, 0.0) };
            let (pull, novelty) =
                (pull + weight * value * scale, novelty + weight * weight * scale);
            ((novelty > least) & (pull * pull > enough * novelty), pull * pull, novelty)
        };
        let own_passes =
            test(self.pull[own], self.novelty[own], self.least_novelty[own], weights[own]).0;
        let count = self.pull.len();
        vectorised(
            #[inline(always)]
            || {
                for first in (0..count).step_by(RUN) {
                    let run = first..count.min(first + RUN);
                    let columns = (self.pull[run.clone()].iter().zip(&self.novelty[run.clone()]))
                        .zip(self.least_novelty[run.clone()].iter().zip(&weights[run.clone()]));
                    let tests = columns.map(|((&pull, &novelty), (&least, &weight))| {
                        test(pull, novelty, least, weight)
                    });
                    let passed: u64 = tests.clone().map(|test| u64::from(test.0)).sum();
                    if passed == u64::from(own_passes && run.contains(&own)) {
                        continue;
                    }
                    for (candidate, (passes, square, novelty)) in run.zip(tests) {
                        if passes && candidate != own {
                            visit(candidate, square / novelty);
                        }
                    }
                }
            },
        );
    }

    /// Chooses a candidate that is novel.
    pub fn add(&mut self, patterns: &mut impl Gram, candidate: usize) {
        let products = patterns.products(self.limits[candidate]);
        let mut weights: Vec<f64> = self.limits.iter().map(|&limit| products[limit]).collect();
        let novelty = self.novelty[candidate];
        let value = self.pull[candidate] / novelty;
        let mut inverse: Vec<f64> =
            self.chosen.iter().map(|chosen| -chosen.weights[candidate] / novelty).collect();
        inverse.push(1.0 / novelty);
        vectorised(
            #[inline(always)]
            || {
                for chosen in &self.chosen {
                    add_scaled(
                        &mut weights,
                        -products[self.limits[chosen.candidate]],
                        &chosen.weights,
                    );
                }
                add_scaled(&mut self.pull, -value, &weights);
                for (weight, left) in weights.iter_mut().zip(&mut self.novelty) {
                    *left -= *weight * *weight / novelty;
                    *weight /= novelty;
                }
                for chosen in &mut self.chosen {
                    let share = chosen.weights[candidate];
                    chosen.value -= share * value;
                    chosen.inverse.push(0.0);
                    add_scaled(&mut chosen.inverse, -share, &inverse);
                    add_scaled(&mut chosen.weights, -share, &weights);
                }
            },
        );
        self.novelty[candidate] = 0.0;

        self.misfit -= value * value * novelty;
        self.chosen.push(Chosen { candidate, value, weights, inverse });
    }

    /// Drops a chosen limit. The last one takes its position.
    pub fn remove(&mut self, position: usize) {
        self.misfit += self.cost_of_dropping(position);

        let gone = self.chosen.swap_remove(position);
        let scale = 1.0 / gone.inverse[position];
        vectorised(
            #[inline(always)]
            || {
                add_scaled(&mut self.pull, gone.value * scale, &gone.weights);
                for (novelty, weight) in self.novelty.iter_mut().zip(&gone.weights) {
                    *novelty += weight * weight * scale;
                }
                for chosen in &mut self.chosen {
                    let share = chosen.inverse[position] * scale;
                    chosen.value -= share * gone.value;
                    add_scaled(&mut chosen.weights, -share, &gone.weights);
                    add_scaled(&mut chosen.inverse, -share, &gone.inverse);
                    chosen.inverse.swap_remove(position);
                }
            },
        );
    }

    /// A candidate's novelty and pull once a chosen limit has been dropped.
    fn without(&self, position: usize, candidate: usize) -> (f64, f64) {
        let gone = &self.chosen[position];
        let share = gone.weights[candidate] / self.variance(position);
        let (novelty, pull) = if self.is_novel(candidate) {
            (self.novelty[candidate], self.pull[candidate])
        } else {
            (0.0, 0.0)
        };
        (novelty + share * gone.weights[candidate], pull + share * gone.value)
    }

    /// The least cost of dropping one of the other chosen limits after a swap.
    pub fn weakest_after_swap(&self, position: usize, candidate: usize) -> f64 {
        let (gone, (novelty, pull)) = (&self.chosen[position], self.without(position, candidate));
        let others = self.chosen.iter().enumerate().filter(|(other, _)| *other != position);
        let costs = others.map(|(other, chosen)| {
            let share = gone.inverse[other] / gone.inverse[position];
            let weight = chosen.weights[candidate] - share * gone.weights[candidate];
            let value = chosen.value - share * gone.value - weight * pull / novelty;
            value * value
                / (chosen.inverse[other] - share * gone.inverse[other] + weight * weight / novelty)
        });
        costs.fold(f64::INFINITY, f64::min)
    }

    /// The terms and the misfit that dropping a position and then choosing a candidate would
    /// leave, the candidate's term last. `None` if the candidate would not be novel.
    pub fn foresee(
        &self,
        position: Option<usize>,
        candidate: Option<usize>,
    ) -> Option<(Vec<Term>, f64)> {
        let mut misfit = self.misfit + position.map_or(0.0, |gone| self.cost_of_dropping(gone));
        let mut entering = None;
        if let Some(candidate) = candidate {
            let (novelty, pull) = match position {
                Some(gone) => self.without(gone, candidate),
                None => (self.novelty[candidate], self.pull[candidate]),
            };
            if novelty <= 2.0 * self.least_novelty[candidate] {
                return None;
            }
            let limit = self.limits[candidate];
            entering = Some(Term { limit, value: pull / novelty, variance: 1.0 / novelty });
            misfit -= pull * pull / novelty;
        }
        let kept = (0..self.chosen.len()).filter(|&other| Some(other) != position).map(|other| {
            let chosen = &self.chosen[other];
            let (mut value, mut variance) = (chosen.value, chosen.inverse[other]);
            let mut weight = candidate.map_or(0.0, |candidate| chosen.weights[candidate]);
            if let Some(position) = position {
                let gone = &self.chosen[position];
                let share = gone.inverse[other] / gone.inverse[position];
                value -= share * gone.value;
                variance -= share * gone.inverse[other];
                weight -= share * candidate.map_or(0.0, |candidate| gone.weights[candidate]);
            }
            if let Some(entering) = entering {
                value -= weight * entering.value;
                variance += weight * weight * entering.variance;
            }
            Term { limit: self.limit(other), value, variance: variance.max(f64::MIN_POSITIVE) }
        });
        Some((kept.chain(entering).collect(), misfit))
    }

    /// Puts a candidate in the place of a chosen limit, if it is novel without that one.
    pub fn swap(&mut self, patterns: &mut impl Gram, position: usize, candidate: usize) -> bool {
        let is_novel = self.without(position, candidate).0 > 2.0 * self.least_novelty[candidate];
        if is_novel {
            self.remove(position);
            self.add(patterns, candidate);
        }
        is_novel
    }
}

#[cfg(test)]
mod tests {
    use super::super::patterns::{Memo, Patterns};
    use super::*;
    use crate::Progress;
    use crate::network::tests::{UNBOUNDED, triangle};
    use crate::recovery::observations::{Coverage, Nodes};
    use crate::testing::assert_close;

    /// The prices 10, 30 and 50 on the triangle, which a shadow price of 60 on A-C causes. The
    /// patterns of A-B, B-C and A-C are (1, -1, 0) / 3, (0, 1, -1) / 3 and (1, 0, -1) / 3.
    fn on_the_triangle(test: impl FnOnce(&mut Tableau, &mut Patterns)) {
        let network = triangle(3);
        let own = [(0, 0, 1.0), (1, 1, 1.0), (2, 2, 1.0)];
        let nodes = Nodes::new(&network, &[UNBOUNDED; 3], 3, &own).unwrap();
        let squares = Memo::default().squares(&nodes, &Progress::default()).unwrap();
        let coverage = Coverage::new(&nodes, vec![true; 3]);
        let mut patterns =
            Patterns::new(&nodes, &squares, coverage, &[false; 3], &[0; 3], &Arc::default());
        let correlation = patterns.correlate(&[[20.0], [0.0], [-20.0]]);
        let mut tableau = Tableau::new(&mut patterns, vec![0, 1, 2], &[]);
        tableau.refit(800.0, |limit| correlation[limit]);
        test(&mut tableau, &mut patterns);
    }

    fn values(tableau: &Tableau) -> Vec<f64> {
        tableau.values().map(|entry| entry.1).collect()
    }

    #[test]
    fn a_gain_is_the_fall_of_the_misfit() {
        on_the_triangle(|tableau, patterns| {
            let mut gains = Vec::new();
            tableau.gains(&mut gains);
            assert_close(&gains, &[200.0, 200.0, 800.0]);
            tableau.add(patterns, 0);
            assert_close(&[tableau.misfit, tableau.variance(0)], &[600.0, 4.5]);
            assert_close(&values(tableau), &[30.0]);
        });
    }

    #[test]
    fn two_sides_of_a_loop_span_the_third() {
        on_the_triangle(|tableau, patterns| {
            (0..2).for_each(|candidate| tableau.add(patterns, candidate));
            assert_close(&values(tableau), &[60.0, 60.0]);
            assert_close(&[tableau.misfit, tableau.gain(2)], &[0.0, 0.0]);
            assert!(!tableau.is_novel(2));
        });
    }

    #[test]
    fn dropping_undoes_adding() {
        on_the_triangle(|tableau, patterns| {
            (0..2).for_each(|candidate| tableau.add(patterns, candidate));
            assert_close(&[tableau.cost_of_dropping(0)], &[600.0]);
            tableau.remove(0);
            assert_eq!(tableau.limit(0), 1);
            assert_close(
                &[values(tableau)[0], tableau.misfit, tableau.gain(0)],
                &[30.0, 600.0, 600.0],
            );
        });
    }

    #[test]
    fn a_foreseen_swap_is_the_swap() {
        on_the_triangle(|tableau, patterns| {
            (0..2).for_each(|candidate| tableau.add(patterns, candidate));
            assert!(tableau.foresee(None, Some(2)).is_none());
            let (terms, misfit) = tableau.foresee(Some(0), Some(2)).unwrap();
            tableau.swap(patterns, 0, 2);
            assert_close(&[terms[0].value, terms[1].value], &values(tableau));
            let variances = [tableau.variance(0), tableau.variance(1), tableau.misfit];
            assert_close(&[terms[0].variance, terms[1].variance, misfit], &variances);
        });
    }

    #[test]
    fn a_swap_finds_the_short_way_round() {
        on_the_triangle(|tableau, patterns| {
            (0..2).for_each(|candidate| tableau.add(patterns, candidate));
            let mut substitutes = Vec::new();
            tableau.for_each_substitute(0, 599.0, |candidate, _| substitutes.push(candidate));
            assert_eq!(substitutes, [2]);
            assert_close(&[tableau.weakest_after_swap(0, 2)], &[0.0]);
            assert!(tableau.swap(patterns, 0, 2));
            assert_close(&values(tableau), &[0.0, 60.0]);
        });
    }
}
