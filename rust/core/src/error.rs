//! What can go wrong before or outside any one hour.

/// A calculation that could not start or was stopped.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum Error {
    /// Arrays that do not fit each other, or hold an index or a value out of range.
    #[error("invalid input: {0}")]
    Invalid(&'static str),
    /// Susceptances that cancel, so that injections do not determine flows.
    #[error("the susceptances cancel at bus {bus}")]
    Singular {
        /// A bus in the part that cancels.
        bus: usize,
    },
    /// A loop of zero-reactance branches whose phase shifts do not add up to zero.
    #[error("branch {branch} closes a loop of zero reactance with a phase shift")]
    ShiftedLoop {
        /// A branch of the loop.
        branch: usize,
    },
    /// A factorisation needs more memory than there is.
    #[error("out of memory")]
    OutOfMemory,
    /// The caller asked to stop.
    #[error("cancelled")]
    Cancelled,
}

/// A result with this crate's [`Error`].
pub type Result<T> = std::result::Result<T, Error>;

impl From<faer::sparse::FaerError> for Error {
    fn from(_: faer::sparse::FaerError) -> Self {
        Self::OutOfMemory
    }
}

pub(crate) fn require(holds: bool, what: &'static str) -> Result<()> {
    if holds { Ok(()) } else { Err(Error::Invalid(what)) }
}
