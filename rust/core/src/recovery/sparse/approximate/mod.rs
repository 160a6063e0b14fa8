//! Recovery when the network does not reproduce the prices exactly.
//!
//! With losses, a DC-OPF's bus prices `lambda` and angles `theta` satisfy
//!
//! ```text
//! B lambda = -A' D (t + 2 r lambda f + e),    f = D A theta,    B theta = P,    p = W lambda + n
//! ```
//!
//! A branch's marginal loss acts as a shadow price of `2 r lambda f`. The injections `P`, the
//! errors `e` of each branch and the noise `n` of each price are taken as normal, with variances
//! that `calibration` finds from the prices. `equations` then gives generalised least squares for
//! any few values `t`, `search` finds the likeliest few, and `roles` says what each of them is.
//! How often each limit binds is learnt in `priors`, from a first pass over some of the hours.

mod calibration;
mod conclusion;
mod equations;
mod followers;
mod hour;
mod layout;
mod noise;
mod priors;
mod roles;
mod search;

use rayon::prelude::*;

use super::{Findings, Fit, Losses, Outage, Published, spaced};
use crate::{Progress, Result};
use followers::restate_followers;
use hour::Fitter;
use layout::Layout;
use noise::{Form, Observed};
use priors::{Priors, SECURE_SHARE, contingent_share, drop_loss_factors, lone_outage};

/// The hours that the noise is measured on, and those that the priors are learnt from.
const CALIBRATION_HOURS: usize = 16;
const LEARNING_HOURS: usize = 96;
/// Hours that share a workspace, and that another thread cannot take over.
const HOURS_PER_TASK: usize = 16;
/// An hour tells of the noise if its prices differ by this many steps.
const TELLING_STEPS: f64 = 50.0;
/// With this share of rows after an outage, limits on parallel circuits are presumed to be too.
const MOSTLY_CONTINGENT: f64 = 0.25;

/// Fits some `rows` of the prices. `is_secure` is `None` if it is still to be decided.
pub(super) fn fit(
    published: &Published,
    rows: &[usize],
    is_secure: Option<bool>,
    progress: &Progress,
) -> Result<Findings> {
    let layout = &Layout::new(published.nodes, published.market, published.rerouting)?;
    let observe = |&row: &usize| Observed::new(published, layout, row);
    let is_telling = |row: &usize| {
        let hour = observe(row);
        hour.range > TELLING_STEPS * hour.step
    };
    let telling: Vec<usize> =
        spaced(rows, 4 * LEARNING_HOURS).into_par_iter().filter(is_telling).collect();
    let telling = if telling.is_empty() { rows } else { &telling };
    let mut pilot: Vec<Observed> = spaced(telling, CALIBRATION_HOURS).iter().map(observe).collect();
    pilot.retain(|hour| hour.range > hour.step);
    let model = calibration::calibrate(layout, &pilot, progress)?;
    let fit_rows = |rows: &[usize], priors: &Priors, counted: usize| -> Result<Vec<Fit>> {
        let fit_row = |fitter: &mut Fitter, row: &usize| {
            progress.advance(counted).map(|()| fitter.fit(observe(row), &model, priors))
        };
        rows.par_iter()
            .with_max_len(HOURS_PER_TASK)
            .map_init(|| Fitter::new(layout), fit_row)
            .collect()
    };

    let dead = pilot.iter().map(|hour| hour.dead.len()).min().unwrap_or_default() as f64;
    let mut priors = Priors::after(layout, &[], dead).with_security(is_secure, None);
    if telling.len() > 1 {
        let sample = fit_rows(&spaced(telling, LEARNING_HOURS), &priors, 0)?;
        let share = contingent_share(published, layout, &sample);
        priors = Priors::after(layout, &sample, dead).with_security(is_secure, Some(share));
    }
    let mut fits = fit_rows(rows, &priors, 1)?;
    let refit = |fits: &mut [Fit], priors: &Priors, may_change: &dyn Fn(&Fit) -> bool| {
        let again: Vec<usize> = (0..fits.len()).filter(|&at| may_change(&fits[at])).collect();
        let refits = fit_rows(&again.iter().map(|&at| rows[at]).collect::<Vec<_>>(), priors, 0)?;
        again.into_iter().zip(refits).for_each(|(at, fit)| fits[at] = fit);
        Result::Ok(())
    };
    let weighs_outages = |fit: &Fit| fit.weighs_outages;
    if let Some(branch) = lone_outage(published, &fits).filter(|_| is_secure.is_none()) {
        let (mut as_out, mut expecting) =
            (fits.clone(), priors.clone().with_security(Some(false), None));
        expecting.seen_switched[branch] = 1.0;
        refit(&mut as_out, &expecting, &weighs_outages)?;
        let binds = |fit: &&Fit| {
            fit.found.iter().any(|found| found.limit == branch && found.confidence > 0.5)
        };
        if as_out.iter().filter(binds).count() <= fits.iter().filter(binds).count() {
            fits = as_out;
        }
    }
    let share = contingent_share(published, layout, &fits);
    let (was_given, is_secure) = (is_secure.is_some(), is_secure.unwrap_or(share >= SECURE_SHARE));
    if !is_secure {
        refit(&mut fits, &priors.with_security(Some(false), None), &weighs_outages)?;
    } else if priors.shared == 0.0 {
        // The sample has missed the few hours that tell.
        refit(&mut fits, &priors.with_security(Some(true), Some(share)), &|fit| {
            fit.found.len() > 1
        })?;
    }
    if model.form != Form::Lossless {
        drop_loss_factors(&mut fits);
    }
    let found = || fits.iter().flat_map(|fit| &fit.found);
    let shown = found().filter(|found| published.shows_outage(found)).count();
    if is_secure && (was_given || shown as f64 >= MOSTLY_CONTINGENT * found().count() as f64) {
        fits.iter_mut().for_each(|fit| presume_twin_outages(layout, fit));
    }
    let has_followers = (is_secure || !was_given) && restate_followers(layout, &mut fits);
    let losses = match (model.form, layout.guesses_resistance) {
        (Form::Lossless, _) => Losses::Absent,
        (_, false) => Losses::Modelled,
        (_, true) => Losses::Guessed,
    };
    Ok(Findings {
        fits,
        losses,
        is_secure: is_secure || has_followers,
        wrong_reactances: Vec::new(),
    })
}

/// Restates each plain limit on parallel circuits as one after the outage of another of them,
/// where that has less rent. The two give the same prices.
fn presume_twin_outages(layout: &Layout, fit: &mut Fit) {
    for found in fit.found.iter_mut().filter(|found| found.outage.is_none()) {
        let (limit, side) = (found.limit, usize::from(found.shadow_price > 0.0));
        let can_trip = |&&twin: &&usize| twin != limit && layout.can_trip(twin);
        let restated = layout.corridor(limit).iter().filter(can_trip).map(|&branch| {
            let factor = layout.rerouting.factors(&[branch])[0][limit];
            let share = layout.edges[branch].susceptance / layout.edges[limit].susceptance;
            (Outage { branch, factor }, 1.0 + factor.abs() * share)
        });
        let Some((outage, times)) = restated.max_by(|left, right| left.1.total_cmp(&right.1))
        else {
            continue;
        };
        let [normal, emergency] =
            [layout.nodes.bounds, layout.market.emergency].map(|all| all[limit][side]);
        if (emergency / times).abs() < normal.abs() {
            found.outage = Some(outage);
            found.shadow_price /= times;
            found.standard_error /= times;
        }
    }
}
