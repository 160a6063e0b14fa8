"""The DC, lossy and AC equations of a network, as dispatch and auctions both state them.

Powers are in per unit inside a program, and in MW outside.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from gridtoll.network.ac import AcNetwork
from gridtoll.network.controls import Controls
from gridtoll.network.dc import BASE_MVA, DcNetwork
from gridtoll.network.limits import LimitKind, PostOutage
from gridtoll.network.losses import STIFFEST
from gridtoll.network.ratings import end_ratings
from gridtoll.solvers.ipopt import Point, Program, Symbols
from gridtoll.support.arrays import Floats, numbers

_ENDS = ("from", "to")


@dataclass(frozen=True)
class EndPrices:
    """By `Equations.priced` limit, the value per MW, or per MVA, of the bound on what enters at
    each end. That of an interface's from end is its upper bound, as it is after an outage."""

    at_from: Floats
    at_to: Floats


class Equations:
    """`active` and `reactive` are what leaves each bus for its branches and its shunts."""

    def __init__(
        self,
        program: Program,
        network: DcNetwork,
        model: str,
        controls: Controls,
        *,
        with_shunt_mw: bool,
        post_outage: tuple[PostOutage, ...] = (),
    ) -> None:
        self.program, self.network, self.model, self._controls = program, network, model, controls
        case, grid = network.case, network.factorise()
        self._limits = limits = network.limits.after_outages(post_outage)
        later = np.arange(len(limits.kind), len(limits))
        self._sums = np.append(limits.of_kind(LimitKind.INTERFACE), later)
        # The branches, the interfaces and the limits after outages.
        self.priced = np.append(np.arange(limits.branches), self._sums)
        self.buses, self.live = case.buses.num_rows, network.susceptance != 0
        is_tap = controls.of_kind("tap_from", "tap_to")
        self._settings = program.variable("control", controls.least, controls.most, is_tap)
        free = np.where(np.isin(np.arange(self.buses), grid.slacks()), 0, np.inf)
        angle = program.variable("angle", -free, free)
        across = program.pick(angle, network.from_bus) - program.pick(angle, network.to_bus)
        self._limit_angles(across)
        nudge = program.parameter("nudge", 1)
        across = across + nudge - network.shift - np.pi / 180 * self._control("shift_deg")
        ends = self._ac(across, with_shunt_mw) if model == "ac" else self._dc(across)
        self.active = self._at_buses(ends["p_from"], ends["p_to"]) + ends.pop("p_shunt", 0)
        self.reactive = (
            self._at_buses(ends["q_from"], ends["q_to"]) + ends["q_shunt"]
            if model == "ac"
            else None
        )
        program.report(across=across, **{name: BASE_MVA * power for name, power in ends.items()})
        for end in ("p_from", "p_to"):
            # The nudge is zero; it is there to differentiate each flow by its own angle.
            program.report(
                **{
                    f"{end}_per_radian": program.math.jtimes(
                        ends[end], nudge, program.math.DM.ones(1)
                    )
                }
            )
        self._limit_flows(ends)
        self._limit_sums(ends)

    def _control(self, kind: str, *, on_buses: bool = False, neutral: float = 0.0) -> Symbols:
        own = np.flatnonzero(self._controls.of_kind(kind))
        count = self.buses if on_buses else len(self.live)
        return neutral + self.program.gather(
            self.program.pick(self._settings, own) - neutral, self._controls.row[own], count
        )

    def _at_buses(self, at_from: Symbols, at_to: Symbols) -> Symbols:
        return self.program.gather(
            at_from, self.network.from_bus, self.buses
        ) + self.program.gather(at_to, self.network.to_bus, self.buses)

    def _series(self) -> tuple[Symbols, Symbols]:
        """The conductance, and the susceptance as this model takes it."""
        branches = self.network.case.branches
        model = "series" if self.model == "ac" else self.network.model
        r, x = numbers(branches, "r", 0), numbers(branches, "x", 1)
        x = np.where(np.abs(x) + np.abs(r) * (model == "series") < 1 / STIFFEST, 1 / STIFFEST, x)
        r = r + self._control("series_r")
        x = x + self._control("series_x")
        tap = numbers(branches, "tap", 1)
        b = (
            x / (r**2 + x**2)
            if model == "series"
            else 1 / (x * np.where((tap == 0) | (model == "reactance"), 1, tap))
        )
        live = self.live.astype(np.float64)
        return (r / (r**2 + x**2) + self._control("series_g")) * live, (
            b + self._control("series_b")
        ) * live

    def _dc(self, across: Symbols) -> dict[str, Symbols]:
        g, b = self._series()
        half_loss = g * across**2 / 2 if self.model == "dc_losses" else 0
        return {"p_from": b * across + half_loss, "p_to": half_loss - b * across}

    def _ac(self, across: Symbols, with_shunt_mw: bool) -> dict[str, Symbols]:
        program = self.program
        case = self.network.case
        ac = AcNetwork.of(self.network.case)
        least = numbers(case.buses, "v_min", 0.9)
        most = numbers(case.buses, "v_max", 1.1)
        voltage = program.variable("voltage", np.minimum(least, most), np.maximum(least, most), 1.0)
        (g, b), charging = self._series(), ac.charging * self.live / 2
        own = {
            "from": program.pick(voltage, ac.from_bus) / np.abs(ac.ratio),
            "to": program.pick(voltage, ac.to_bus),
        }
        tapped = {end: own[end] / self._control(f"tap_{end}", neutral=1.0) for end in own}
        both, ends = tapped["from"] * tapped["to"], {}
        for end, sign in (("from", 1), ("to", -1)):
            along = tapped[end] ** 2 - both * program.math.cos(across)
            ahead = sign * both * program.math.sin(across)
            ends[f"p_{end}"] = g * along + b * ahead + own[end] ** 2 * charging.real
            ends[f"q_{end}"] = (
                b * along
                - g * ahead
                - own[end] ** 2
                * (self._control(f"shunt_{end}") * self.live.astype(np.float64) + charging.imag)
            )
        switched, injected = (
            self._control(kind, on_buses=True) / BASE_MVA for kind in ("bus_shunt_mvar", "bus_mvar")
        )
        return ends | {
            "p_shunt": voltage**2 * (ac.shunt.real * with_shunt_mw),
            "q_shunt": -(voltage**2) * (switched + ac.shunt.imag) - injected,
        }

    def _limit_angles(self, across: Symbols) -> None:
        least, most = (
            np.radians(numbers(self.network.case.branches, name, default))
            for name, default in (("angle_min_deg", -np.inf), ("angle_max_deg", np.inf))
        )
        rows = self._angled = np.flatnonzero(self.live & (np.isfinite(least) | np.isfinite(most)))
        self.program.constrain(
            "angle_limit", self.program.pick(across, rows), least[rows], most[rows]
        )

    def _limit_flows(self, ends: dict[str, Symbols]) -> None:
        self._rated, self._scale = {}, {}
        for end, rating in zip(_ENDS, end_ratings(self.network.case) / BASE_MVA, strict=True):
            rows = self._rated[end] = np.flatnonzero(self.live & np.isfinite(rating))
            active = self.program.pick(ends[f"p_{end}"], rows)
            if self.model == "ac":
                # Squared, to be smooth at zero, and scaled so that the dual is about per MVA.
                self._scale[end] = 2 * np.maximum(rating[rows], 1e-6)
                active = (active**2 + self.program.pick(ends[f"q_{end}"], rows) ** 2) / self._scale[
                    end
                ]
            self.program.constrain(f"limit_{end}", active, -np.inf, np.inf)

    def _limit_sums(self, ends: dict[str, Symbols]) -> None:
        """A transfer is metered where it enters its members, which differs with its direction.
        After an outage it gains a share of the tripped branch's mean flow."""
        limits, gather, count = self._limits, self.program.gather, len(self._sums)
        row, branch, weight = limits.weights(limits.monitored[self._sums])
        later = np.flatnonzero(limits.outage[self._sums] >= 0)
        factors = [limit.factor for limit in limits.post_outage]
        mean = (ends["p_from"] - ends["p_to"]) / 2
        moved = gather(mean, later, count, factors, limits.outage[self._sums[later]])
        for end, sign in zip(_ENDS, (1, -1), strict=True):
            entering = sum(
                gather(ends[name], row, count, np.maximum(along * weight, 0), branch)
                for name, along in (("p_from", sign), ("p_to", -sign))
            )
            self.program.constrain(f"sum_{end}", entering + sign * moved, -np.inf, np.inf)

    def ratings(self, hour: int) -> Floats:
        """In one of the case's hours, the MW or MVA of each of the limits of `EndPrices`."""
        lower, upper = self._limits.bounds.at(self._sums, hour).T
        return np.hstack([end_ratings(self.network.case, hour), [upper, -lower]])

    def bounds(self, hour: int) -> dict[str, tuple[Floats, Floats]]:
        """The limits of one of the case's hours, for `Program.solve`."""
        ratings, bounds = self.ratings(hour) / BASE_MVA, {}
        for end, rating in zip(_ENDS, ratings, strict=True):
            most = rating[self._rated[end]]
            most = most**2 / self._scale[end] if self.model == "ac" else most
            bounds[f"limit_{end}"] = np.full(len(most), -np.inf), most
        # A bound that forces a transfer is metered in the direction of that transfer.
        ahead, back = ratings[:, len(self.live) :]
        is_forced = (back < 0) | ((back == 0) & (ahead == 0)), ahead < 0
        for at, (end, own, other) in enumerate((("from", ahead, back), ("to", back, ahead))):
            bounds[f"sum_{end}"] = (
                np.where(is_forced[at], -other, -np.inf),
                np.where(is_forced[1 - at], np.inf, own),
            )
        return bounds

    def end_prices(self, point: Point, hour: int) -> EndPrices:
        """For an objective in money per hour, divided by the base power."""
        ratings = self.ratings(hour) / BASE_MVA
        prices = np.zeros(ratings.shape)
        for at, end in enumerate(_ENDS):
            rows = self._rated[end]
            prices[at, rows] = point.duals[f"limit_{end}"]
            if self.model == "ac":
                prices[at, rows] *= 2 * np.maximum(ratings[at, rows], 1e-6) / self._scale[end]
        signed = point.duals["sum_from"] - point.duals["sum_to"]
        prices[:, len(self.live) :] = signed, -signed
        prices[prices < _trace(point)] = 0
        return EndPrices(*prices)

    def angle_prices(self, point: Point) -> Floats:
        """By branch of a DC model, the signed value of its angle limits per MW of its mean flow."""
        prices, rows = np.zeros(len(self.live)), self._angled
        prices[rows] = point.duals["angle_limit"] * BASE_MVA / self.network.susceptance[rows]
        return np.where(np.abs(prices) < _trace(point), 0, prices)


def _trace(point: Point) -> float:
    """An interior point leaves a trace of a price on every limit."""
    return 1e-7 * (1 + float(np.abs(point.duals["balance"]).max()))
