"""Quadratic losses in the DC model: a branch loses g a^2, half of it at each end."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from gridtoll.case.case import Memo
from gridtoll.network.dc import BASE_MVA, DcNetwork
from gridtoll.support.arrays import Floats, numbers

# The susceptance, in per unit, that stands for a branch without reactance.
STIFFEST = 1e6


def without_ties(network: DcNetwork) -> DcNetwork:
    """With an angle across every branch, however small."""
    is_tie = np.abs(network.susceptance) > STIFFEST * BASE_MVA
    if not is_tie.any():
        return network
    susceptance = np.where(is_tie, STIFFEST * BASE_MVA, network.susceptance)
    return replace(network, susceptance=susceptance, memo=Memo())


def end_losses(network: DcNetwork) -> Floats:
    """By branch, the MW lost at each end per MW squared of its mean flow."""
    branches, per_radian = network.case.branches, network.susceptance
    r, x = numbers(branches, "r", 0), numbers(branches, "x", 1)
    conductance = BASE_MVA * r / (r**2 + np.maximum(np.abs(x), 1 / STIFFEST) ** 2)
    per_radian = np.minimum(np.abs(per_radian), STIFFEST * BASE_MVA)
    return np.asarray(conductance / (2 * np.where(per_radian == 0, np.inf, per_radian) ** 2))
