//! The exact maximum of the dual objective along a ray.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

const SCANS: usize = 8;
const SPENT: u64 = u64::MAX;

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
    /// By event, where it lies; [`SPENT`] once it has been passed.
    keys: Vec<u64>,
    queue: BinaryHeap<Reverse<(u64, usize)>>,
    curvature: f64,
    sloped: usize,
    /// The kinks that the last search went past.
    pub passed: Vec<Event>,
}

impl Ray {
    pub fn clear(&mut self) {
        self.events.clear();
        self.keys.clear();
        self.queue.clear();
        self.passed.clear();
        (self.curvature, self.sloped) = (0.0, 0);
    }

    /// Records that the slope falls by `size` at `length`.
    #[inline(always)]
    pub fn kink(&mut self, length: f64, size: f64, event: Event) {
        // Non-negative floats sort as their bits do.
        let key = if length > 0.0 { length.to_bits() } else { 0 };
        self.keys.push(key);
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
            let (key, index) = self.nearest(taken)?;
            taken += 1;
            let gap = f64::from_bits(key) - length;
            if self.sloped > 0 && slope - self.curvature * gap <= flat {
                break Some(Stop { length: length + gap.min(slope / self.curvature), at: None });
            }
            slope -= self.curvature * gap;
            length += gap;
            match self.events[index] {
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

    /// Takes the next event. Most walks are short, and a few scans cost less than a heap.
    #[inline(always)]
    fn nearest(&mut self, taken: usize) -> Option<(u64, usize)> {
        if taken < SCANS {
            let key = self.keys.iter().fold(SPENT, |least, &key| least.min(key));
            let index =
                self.keys.iter().position(|&other| other == key).filter(|_| key != SPENT)?;
            self.keys[index] = SPENT;
            return Some((key, index));
        }
        if taken == SCANS {
            let left = self.keys.iter().enumerate().filter(|(_, key)| **key != SPENT);
            self.queue.extend(left.map(|(index, &key)| Reverse((key, index))));
        }
        self.queue.pop().map(|Reverse(entry)| entry)
    }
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
