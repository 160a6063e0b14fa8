"""The rating after a contingency, from formats that give a branch three ratings."""

from __future__ import annotations

import numpy as np

from gridtoll.support.arrays import Flags, Floats


def emergency_ratings(
    normal: Floats, preferred: Floats, other: Floats
) -> tuple[Floats | None, Flags]:
    """The column `emergency_rating_mw`, if any branch needs it, and the branches left without
    because their further ratings are below the normal one. A rating of 0 is not given.

    One that equals the normal rating stays empty, so that it follows any change to that.
    """
    rating = np.zeros(len(normal))
    for given in (other, preferred):
        rating = np.where((given > 0) & (given >= normal), given, rating)
    differs = rating > normal
    is_lower = (rating == 0) & ((preferred != 0) | (other != 0))
    return np.where(differs, rating, np.nan) if differs.any() else None, is_lower
