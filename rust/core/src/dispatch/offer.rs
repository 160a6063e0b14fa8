//! The variables of the dispatch: where each injects, what it costs and what bounds it.

/// What sets the range of an [`Offer`] in each hour.
#[derive(Clone, Copy, Debug)]
pub enum Source {
    /// The part of a generator's output between two levels, which may be infinite.
    Generator {
        /// The generator.
        index: usize,
        /// The output at which this block starts.
        start: f64,
        /// The output at which it ends.
        end: f64,
    },
    /// This share of the bus's demand may go unserved. A negative share is that part of a
    /// negative demand, which may be refused.
    Demand(f64),
    /// Up to this generator's minimum output may be withdrawn again.
    Spill(usize),
    /// What a DC link carries in one direction, which is never negative.
    Link {
        /// The limit that bounds the link's flow. It has no weights on branches.
        limit: usize,
        /// Whether this is the flow's negative part.
        is_reverse: bool,
    },
}

/// The buses at which one MW of an offer injects, and how much.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Site {
    /// One MW at one bus.
    Bus(usize),
    /// `(bus, MW)` at both ends of a link.
    Ends([(usize, f64); 2]),
}

impl Site {
    /// The sum of some value by bus, such as a price or a shift factor, times the MW injected.
    #[inline(always)]
    pub(super) fn weigh(&self, by_bus: impl Fn(usize) -> f64) -> f64 {
        match *self {
            Self::Bus(bus) => by_bus(bus),
            Self::Ends([from, to]) => from.1 * by_bus(from.0) + to.1 * by_bus(to.0),
        }
    }

    /// Visits each bus with its MW.
    #[inline(always)]
    pub(super) fn for_each(&self, mut visit: impl FnMut(usize, f64)) {
        match *self {
            Self::Bus(bus) => visit(bus, 1.0),
            Self::Ends(ends) => ends.into_iter().for_each(|(bus, mw)| visit(bus, mw)),
        }
    }

    /// Its first bus.
    #[inline(always)]
    pub(super) fn bus(&self) -> usize {
        let (Self::Bus(bus) | Self::Ends([(bus, _), _])) = *self;
        bus
    }
}

/// An offer's marginal cost at zero output.
#[derive(Clone, Copy, Debug)]
pub enum Price {
    /// The same in every hour.
    Fixed(f64),
    /// A column of the hourly costs, times a sign.
    Hourly(usize, f64),
}

/// A variable `mw`, at a cost of `price * mw + slope * mw^2 / 2`.
#[derive(Clone, Copy, Debug)]
pub struct Offer {
    /// Where it injects.
    pub site: Site,
    /// The marginal cost at zero output.
    pub price: Price,
    /// The rise of marginal cost per MW.
    pub slope: f64,
    /// What limits it.
    pub source: Source,
}
