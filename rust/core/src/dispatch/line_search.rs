//! The exact maximum of the dual objective along a ray.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

const SCANS: usize = 16;
/// Lengths that a scan compares at once.
const RUN: usize = 16;

/// What changes at a point of the ray.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Event {
    /// The price crosses a flat offer, which moves to its other bound.
    Offer(usize),
    /// A constraint's multiplier crosses zero, so that it moves to its other limit.
    Constraint(usize),
    /// A sloped offer leaves a bound.
    Released,
    /// A sloped offer reaches a bound.
    Saturated,
}

/// Where the search ended.
#[derive(Debug, PartialEq)]
pub(super) struct Stop {
    pub length: f64,
    /// The kink that holds the maximum, unless that lies between two.
    pub at: Option<Event>,
}

/// A concave, piecewise quadratic function of the step length, given by its breakpoints.
#[derive(Debug, Default)]
pub(super) struct Ray {
    events: Vec<(Event, f64)>,
    /// By event, where it lies; infinite once it has been passed.
    lengths: Vec<f64>,
    /// The same for each unit's own kink, and by how much the slope falls there.
    offer_lengths: Vec<f64>,
    offer_sizes: Vec<f64>,
    queue: BinaryHeap<Reverse<(u64, usize)>>,
    curvature: f64,
    sloped: usize,
    /// The kinks that the last search went past.
    pub passed: Vec<Event>,
}

impl Ray {
    pub fn clear(&mut self) {
        self.events.clear();
        self.lengths.clear();
        self.queue.clear();
        self.passed.clear();
        (self.curvature, self.sloped) = (0.0, 0);
    }

    /// The length and the size of a kink for each unit, all of which are to be written. An infinite
    /// length is no kink.
    #[inline(always)]
    pub fn offers(&mut self, units: usize) -> (&mut [f64], &mut [f64]) {
        self.offer_lengths.resize(units.next_multiple_of(RUN), f64::INFINITY);
        self.offer_sizes.resize(units, 0.0);
        (&mut self.offer_lengths[..units], &mut self.offer_sizes)
    }

    /// Records that the slope falls by `size` at `length`.
    #[inline(always)]
    pub fn kink(&mut self, length: f64, size: f64, event: Event) {
        self.lengths.push(if length > 0.0 { length.min(f64::MAX) } else { 0.0 });
        self.events.push((event, size));
    }

    /// Records that the slope falls at the rate `curvature` between two lengths.
    #[inline(always)]
    pub fn bend(&mut self, start: f64, end: f64, curvature: f64) {
        if end <= 0.0 {
            return;
        }
        if start > 0.0 {
            self.kink(start, curvature, Event::Released);
        } else {
            self.curvature += curvature;
            self.sloped += 1;
        }
        self.kink(end, curvature, Event::Saturated);
    }

    /// Walks from the initial `slope` until it is within `flat` of zero; `None` if it never is.
    #[inline(always)]
    pub fn maximise(&mut self, mut slope: f64, flat: f64) -> Option<Stop> {
        let (mut length, mut taken) = (0.0, 0);
        loop {
            let (next, index) = self.nearest(taken)?;
            taken += 1;
            let gap = next - length;
            if self.sloped > 0 && slope - self.curvature * gap <= flat {
                break Some(Stop { length: length + gap.min(slope / self.curvature), at: None });
            }
            slope -= self.curvature * gap;
            length += gap;
            let event = match index.checked_sub(self.events.len()) {
                Some(unit) => (Event::Offer(unit), self.offer_sizes[unit]),
                None => self.events[index],
            };
            match event {
                (Event::Released, size) => {
                    self.curvature += size;
                    self.sloped += 1;
                }
                (Event::Saturated, size) => {
                    self.sloped -= 1;
                    self.curvature =
                        if self.sloped > 0 { (self.curvature - size).max(0.0) } else { 0.0 };
                }
                (event, size) if slope - size <= flat => {
                    break Some(Stop { length, at: Some(event) });
                }
                (event, size) => {
                    slope -= size;
                    self.passed.push(event);
                }
            }
        }
    }

    /// Takes the next event, counting the units' kinks after the others. Most walks are short, and
    /// a few scans cost less than a heap.
    #[inline(always)]
    fn nearest(&mut self, taken: usize) -> Option<(f64, usize)> {
        if taken < SCANS {
            let (listed, offered) = (least(&self.lengths), least(&self.offer_lengths));
            let (length, first, lengths) = if listed <= offered {
                (listed, 0, &mut self.lengths)
            } else {
                (offered, self.events.len(), &mut self.offer_lengths)
            };
            let index = position(lengths, length).filter(|_| length.is_finite())?;
            lengths[index] = f64::INFINITY;
            return Some((length, first + index));
        }
        if taken == SCANS {
            let all = self.lengths.iter().chain(&self.offer_lengths).enumerate();
            let left = all.filter(|(_, length)| length.is_finite());
            // Non-negative floats sort as their bits do.
            self.queue.extend(left.map(|(index, length)| Reverse((length.to_bits(), index))));
        }
        self.queue.pop().map(|Reverse((bits, index))| (f64::from_bits(bits), index))
    }
}

#[inline(always)]
fn least(lengths: &[f64]) -> f64 {
    let lesser = |left: f64, right: f64| if left < right { left } else { right };
    let (runs, rest) = lengths.as_chunks::<RUN>();
    let mut least = [f64::INFINITY; RUN];
    for run in runs {
        for lane in 0..RUN {
            least[lane] = lesser(least[lane], run[lane]);
        }
    }
    let quarters: [f64; 4] = std::array::from_fn(|at| {
        lesser(lesser(least[at], least[at + 4]), lesser(least[at + 8], least[at + 12]))
    });
    quarters.iter().chain(rest).copied().fold(f64::INFINITY, lesser)
}

#[inline(always)]
fn position(lengths: &[f64], wanted: f64) -> Option<usize> {
    let mut first = 0;
    for run in lengths.as_chunks::<RUN>().0 {
        if run.iter().fold(false, |any, &length| any | (length == wanted)) {
            break;
        }
        first += RUN;
    }
    Some(first + lengths[first..].iter().position(|&length| length == wanted)?)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn passes_small_kinks_and_stops_at_the_one_that_uses_up_the_slope() {
        let mut ray = Ray::default();
        ray.kink(3.0, 10.0, Event::Offer(1));
        ray.kink(1.0, 4.0, Event::Offer(0));
        assert_eq!(ray.maximise(6.0, 0.0), Some(Stop { length: 3.0, at: Some(Event::Offer(1)) }));
        assert_eq!(ray.passed, [Event::Offer(0)]);
    }

    #[test]
    fn a_long_walk_takes_the_kinks_of_units_and_the_others_in_one_order() {
        let mut ray = Ray::default();
        ray.kink(2.5, 1.0, Event::Constraint(7));
        ray.kink(30.5, 1.0, Event::Constraint(8));
        let (lengths, sizes) = ray.offers(50);
        sizes.fill(1.0);
        (0..50).for_each(|unit| lengths[unit] = (49 - unit) as f64);
        lengths[49] = f64::INFINITY;
        assert_eq!(
            ray.maximise(39.5, 0.0),
            Some(Stop { length: 38.0, at: Some(Event::Offer(11)) })
        );
        let mut passed: Vec<_> = (12..49).rev().map(Event::Offer).collect();
        passed.insert(30, Event::Constraint(8));
        passed.insert(2, Event::Constraint(7));
        assert_eq!(ray.passed, passed);
    }

    #[test]
    fn stops_inside_a_bend() {
        let mut ray = Ray::default();
        ray.bend(1.0, 9.0, 2.0);
        assert_eq!(ray.maximise(6.0, 0.0), Some(Stop { length: 4.0, at: None }));
    }

    #[test]
    fn finds_no_maximum_when_the_slope_outlasts_every_event() {
        let mut ray = Ray::default();
        ray.bend(-1.0, 1.0, 2.0);
        ray.kink(2.0, 1.0, Event::Constraint(1));
        assert_eq!(ray.maximise(6.0, 0.0), None);
    }
}
