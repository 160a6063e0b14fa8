//! An offer as the simplex holds it: its range, its output and where it stands.

/// Where an offer stands.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum State {
    AtLower,
    AtUpper,
    /// A flat offer that sets the price at its site.
    Marginal,
    /// An offer with a slope, and the output it would choose if it had no limits.
    Sloped(f64),
}

#[derive(Clone, Debug)]
pub(super) struct Unit {
    /// The offer's index in the whole problem.
    pub offer: usize,
    /// The index of its site among its supply's.
    pub site: usize,
    pub price: f64,
    pub tie_break: f64,
    pub slope: f64,
    pub lower: f64,
    pub upper: f64,
    pub output: f64,
    pub state: State,
}

impl Unit {
    /// It has no range yet.
    pub fn new(offer: usize, site: usize, price: f64, slope: f64) -> Self {
        Self {
            offer,
            site,
            price,
            tie_break: 0.0,
            slope,
            lower: 0.0,
            upper: 0.0,
            output: 0.0,
            state: if slope > 0.0 { State::Sloped(0.0) } else { State::AtLower },
        }
    }

    #[inline(always)]
    pub fn rest_at(&mut self, state: State) {
        self.state = state;
        self.output = match state {
            State::AtLower => self.lower,
            State::AtUpper => self.upper,
            State::Marginal => self.output,
            State::Sloped(wanted) => self.within_range(wanted),
        };
    }

    /// The nearest output that it can have. `max` and `min` would spend more on NaN than on this.
    #[inline(always)]
    pub fn within_range(&self, mw: f64) -> f64 {
        let mw = if mw > self.lower { mw } else { self.lower };
        if mw < self.upper { mw } else { self.upper }
    }

    #[inline(always)]
    pub fn rest_at_bound(&mut self, is_upper: bool) {
        self.state = if is_upper { State::AtUpper } else { State::AtLower };
        // Offers are at either bound in no pattern, so a branch would be mispredicted.
        self.output = [self.lower, self.upper][usize::from(is_upper)];
    }

    /// How far an offer that rests at one bound is from the other, with its sign.
    #[inline(always)]
    pub fn leeway(&self) -> f64 {
        (self.upper - self.output) + (self.lower - self.output)
    }

    /// Whether a small change of price changes its output.
    pub fn is_responsive(&self) -> bool {
        matches!(self.state, State::Sloped(wanted) if self.lower < wanted && wanted < self.upper)
    }
}
