//! Finds the loads that follow one profile, as those of an area do.

use super::charged::Side;

/// Two loads follow one profile if they are in proportion but for this relative error.
const ROUNDING: f64 = 1e-13;

/// Some sides whose MW are multiples of those of the first in every hour: `(column, multiple)`.
pub(super) type Profile = Vec<(usize, f64)>;

/// Those with more than `least` members among the `candidates`, which are columns of `sides`.
/// `hours` are the rows of MW by participant.
pub(super) fn profiles(
    sides: &[Side],
    candidates: impl Iterator<Item = usize>,
    hours: &[&[f64]],
    least: usize,
) -> Vec<Profile> {
    // Sides in proportion have the same mean of any function of the hour, weighted by their MW.
    let mut sums: Vec<_> = candidates.map(|column| (column, 0.0, 0.0)).collect();
    for (index, hour) in hours.iter().enumerate() {
        let mark = 2.0 + (index as f64).sin();
        for (column, energy, marked) in &mut sums {
            let mw = sides[*column].mw(hour);
            (*energy, *marked) = (*energy + mw, *marked + mark * mw);
        }
    }
    let mean = |&(_, energy, marked): &(usize, f64, f64)| marked / energy;
    sums.sort_by(|left, right| mean(left).total_cmp(&mean(right)));
    (sums.chunk_by(|left, right| mean(right) - mean(left) < 100.0 * ROUNDING))
        .filter(|alike| alike.len() > least)
        .map(|alike| {
            let (first, energy, _) = alike[0];
            let mut members: Profile = alike.iter().map(|own| (own.0, own.1 / energy)).collect();
            for hour in hours {
                let unit = sides[first].mw(hour);
                members.retain(|&(column, multiple)| {
                    (sides[column].mw(hour) - multiple * unit).abs() <= ROUNDING * multiple * unit
                });
            }
            members
        })
        .filter(|members| members.len() > least)
        .collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_load_that_only_has_the_same_mean_is_left_out() {
        let sides = [0, 1, 2, 3].map(|participant| Side { participant, sign: 1.0 });
        let marks = [0.0, 1.0, 2.0].map(|hour: f64| hour.sin());
        let swing = [1, 2, 0].map(|at| marks[at] - marks[(at + 1) % 3]);
        let hours = [0, 1, 2].map(|at| [2.0, 6.0, 2.0 + swing[at], 1.0 + at as f64]);
        let found =
            profiles(&sides, [0, 1, 3].into_iter(), &hours.each_ref().map(|own| &own[..]), 1);
        assert_eq!(found.concat().len(), 2);
        let found = profiles(&sides, [0, 2].into_iter(), &hours.each_ref().map(|own| &own[..]), 1);
        assert!(found.is_empty());
    }
}
