"""How much of each limit some rights take up, with or without an outage."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from gridtoll.case.arrays import Floats, texts
from gridtoll.errors import InputError, Problem, some_of
from gridtoll.network.dc import DcNetwork
from gridtoll.network.security import Security
from gridtoll.rights.book import Book

_TOLERANCE_MW = 1e-6


@dataclass(frozen=True)
class Cut:
    """`direction * (flow[branch] + factor * flow[outage]) <= limit`. An outage of -1 is none."""

    branch: int
    outage: int
    factor: float
    direction: float
    limit: float

    def of(self, flows: Floats) -> Floats:
        return np.asarray(flows[self.branch] + self.factor * flows[self.outage])


class Usage:
    """An option counts only in the direction in which it adds to a flow."""

    def __init__(
        self, network: DcNetwork, bids: Book, held: Book, security: Security | None
    ) -> None:
        self._network, self._bids, self._held, self._security = network, bids, held, security
        self.held_injection = np.asarray(
            (held.most * ~held.is_option) @ held.paths, dtype=np.float64
        )
        self.held_flow = network.flows(self.held_injection[np.newaxis])[0]
        # Branches by options: per MW for those that are bid, and in MW for those that are held.
        self._bid_options = self.per_mw(bids.select(bids.is_option))
        self._held_options = self.per_mw(held.select(held.is_option)) * held.most[held.is_option]
        self._emergency = network.emergency_limits()

    def per_mw(self, book: Book) -> Floats:
        flows = np.empty((len(self._network.from_bus), len(book)))
        paths = book.paths
        for first in range(0, len(book), 512):
            flows[:, first : first + 512] = (
                self._network.flows(paths[first : first + 512].toarray())
                - self._network.factorise().idle_flow()
            ).T
        return flows

    def base_cut(self, branch: int, direction: float) -> Cut:
        return Cut(
            branch,
            -1,
            0.0,
            direction,
            self._network.max_flow[branch] if direction > 0 else -self._network.min_flow[branch],
        )

    def of_options(self, cut: Cut) -> Floats:
        return np.maximum(cut.direction * cut.of(self._bid_options), 0)

    def room(self, cut: Cut) -> float:
        """What the options that are held leave of a limit."""
        return cut.limit - float(np.maximum(cut.direction * cut.of(self._held_options), 0).sum())

    def broken(self, flow: Floats, awards: Floats, known: list[Cut], *, most: int = 1) -> list[Cut]:
        """The worst limits, besides the `known`, that obligations' flows and options break."""
        mw = awards[self._bids.is_option]
        optional = np.hstack([self._bid_options[:, mw > 0] * mw[mw > 0], self._held_options])
        signs = np.concatenate(
            [self._bids.sign[self._bids.is_option][mw > 0], np.ones(self._held_options.shape[1])]
        )
        cuts = []
        for direction, limit in ((1, self._network.max_flow), (-1, -self._network.min_flow)):
            excess = direction * flow + np.maximum(direction * optional, 0) @ signs - limit
            cuts += [
                self.base_cut(branch, direction)
                for branch in np.flatnonzero(excess > _TOLERANCE_MW).tolist()
            ]
        for branch, outage, factor, over in (
            self._security.overloads(flow[:, np.newaxis], (optional, signs), most=most)
            if self._security
            else []
        ):
            cuts.append(
                Cut(
                    branch,
                    outage,
                    factor,
                    np.sign(over),
                    np.sign(over) * self._emergency[branch, int(over > 0)],
                )
            )
        seen = {(cut.branch, cut.outage, cut.direction) for cut in known}
        return [cut for cut in cuts if (cut.branch, cut.outage, cut.direction) not in seen]

    def require_feasible(self) -> None:
        cuts = self.broken(self.held_flow, np.zeros(len(self._bids)), [])
        if not cuts:
            return
        ids = texts(self._network.case.branches, "branch")
        held = self._held
        problems = []
        flows = self.per_mw(held) * held.most
        for cut in cuts:
            use = cut.direction * cut.of(flows)
            mw = cut.direction * cut.of(self.held_flow) + cut.limit - self.room(cut)
            names = [
                held.ids[row]
                for row in np.argsort(-use, kind="stable")[:5].tolist()
                if use[row] > _TOLERANCE_MW
            ]
            when = "" if cut.outage < 0 else f" with branch {ids[cut.outage]!r} out"
            message = (
                f"branch {ids[cut.branch]!r} already carries {mw:,.6g} MW{when}, above its "
                f"limit of {cut.limit:,.6g}; the rights that load it most: "
                f"{some_of(names) or 'none'}"
            )
            problems.append(Problem(message, held.rows.origin.source))
        raise InputError(problems)
