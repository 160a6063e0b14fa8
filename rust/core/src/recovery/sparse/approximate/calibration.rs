//! Which noise the prices have, and how much: restricted maximum likelihood on a few hours.
//!
//! Each round fits those hours, then scales each source by the ratio of the misfit that it was
//! given to that expected of it (MacKay, 1992). The likeliest form of model is kept.

use rayon::prelude::*;

use super::equations::Equations;
use super::layout::Layout;
use super::noise::{Form, Model, Noise, Observed, SOURCES};
use super::search::{deviance, outline, scale_of};
use crate::linalg::dot;
use crate::{Progress, Result};

/// By source, its share at the start, and the least and the most that it may have.
const SHARES: [[f64; 3]; SOURCES] = [
    [0.003, 1e-7, 1.0],
    [0.0003, 1e-7, 0.1],
    [0.02, 1e-6, 0.07],
    [0.1, 0.005, 1.0],
    [0.2, 0.01, 1.0],
    [0.15, 0.002, 2.0],
    [0.4, 0.1, 1.0],
    [0.1, 0.01, 1.0],
];
const ROUNDS: usize = 8;
/// The power of the ratio that a round applies. Plain steps creep towards a source that is absent.
const HASTE: f64 = 1.4;
/// The least and the most that a round multiplies a variance by.
const STEP: [f64; 2] = [1.0 / 30.0, 10.0];
/// What naming a limit and its value adds to the deviance.
const LIMIT_COST: f64 = 32.0;
/// A round that changes the deviance by less than this, per price, is the last.
const SETTLED: f64 = 0.03;
/// A form that is this far behind, per price, is given up.
const HOPELESS: f64 = 0.7;
/// What losses add to the deviance, once and per price: with the case's resistances, and guesses.
const LOSSES_COST: [[f64; 2]; 2] = [[4.0, 0.1], [32.0, 0.5]];

#[derive(Clone, Copy)]
struct Trial {
    model: Model,
    deviance: f64,
    is_settled: bool,
}

struct Reading {
    evidence: [[f64; 2]; SOURCES],
    scale: f64,
    deviance: f64,
}

pub(super) fn calibrate(layout: &Layout, hours: &[Observed], progress: &Progress) -> Result<Model> {
    let market = layout.market;
    let prices: f64 = hours.iter().map(|hour| hour.coverage.freedom as f64).sum();
    let forms = [
        (Form::Lossless, market.has_losses != Some(true)),
        (Form::Losses, market.has_losses != Some(false)),
        (Form::LossesOfLoads, market.has_losses != Some(false) && market.loads.is_some()),
    ];
    let variance = SHARES.map(|share| share[0] * share[0]);
    let mut trials: Vec<Trial> = (forms.into_iter().filter(|form| form.1))
        .map(|(form, _)| Model { form, variance })
        .map(|model| Trial { model, deviance: f64::INFINITY, is_settled: hours.is_empty() })
        .collect();
    for round in 0..ROUNDS {
        for trial in trials.iter_mut().filter(|trial| !trial.is_settled) {
            progress.proceed()?;
            let readings: Vec<Reading> = (hours.par_iter())
                .map_init(|| Equations::new(layout), |own, hour| read(own, &trial.model, hour))
                .flatten_iter()
                .collect();
            let cost = match trial.model.form {
                Form::Lossless => 0.0,
                _ => dot(&LOSSES_COST[usize::from(layout.guesses_resistance)], &[1.0, prices]),
            };
            let deviance = cost + readings.iter().map(|reading| reading.deviance).sum::<f64>();
            trial.is_settled = (trial.deviance - deviance).abs() < SETTLED * prices;
            trial.deviance = deviance;
            update(&mut trial.model, &readings);
        }
        let best = trials.iter().map(|trial| trial.deviance).fold(f64::INFINITY, f64::min);
        trials.retain(|trial| round < 2 || trial.deviance <= best + HOPELESS * prices);
    }
    trials.sort_by(|left, right| left.deviance.total_cmp(&right.deviance));
    Ok(trials[0].model)
}

fn read(equations: &mut Equations, model: &Model, hour: &Observed) -> Option<Reading> {
    if !equations.set(hour, Noise::new(equations.layout, model, hour)) {
        return None;
    }
    let tableau = outline(equations, hour, &[], &[]);
    let (limits, freedom) = (tableau.chosen.len(), hour.coverage.freedom);
    Some(Reading {
        evidence: equations.evidence(hour, &tableau),
        scale: scale_of(hour, &tableau),
        deviance: deviance(tableau.misfit, freedom)
            + equations.log_determinant
            + LIMIT_COST * limits as f64,
    })
}

/// An hour with more noise than the median one counts as if it had that much.
fn update(model: &mut Model, readings: &[Reading]) {
    let mut scales: Vec<f64> = readings.iter().map(|reading| reading.scale).collect();
    scales.sort_by(f64::total_cmp);
    let Some(&median) = scales.get(scales.len() / 2) else { return };
    for (source, variance) in model.variance.iter_mut().enumerate() {
        let [given, expected] = readings.iter().fold([0.0; 2], |[given, expected], reading| {
            let own = reading.evidence[source];
            [given + own[0] * (median / reading.scale).min(1.0), expected + own[1]]
        });
        if expected > 0.0 {
            let [_, least, most] = SHARES[source].map(|share| share * share);
            *variance = (*variance * (given / expected).powf(HASTE).clamp(STEP[0], STEP[1]))
                .clamp(least, most);
        }
    }
}
