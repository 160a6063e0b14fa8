"""The result of a recovery."""

from __future__ import annotations

from functools import cached_property

import numpy as np
import pyarrow as pa

from gridtoll.case.case import Case
from gridtoll.case.hourly import Hourly
from gridtoll.case.periods import Periods
from gridtoll.congestion.breakdowns import by_area, by_month
from gridtoll.congestion.certainty import is_in_doubt, rent_part, split_rent
from gridtoll.congestion.components import networks_in, price_parts
from gridtoll.congestion.estimates import Estimates, Fits
from gridtoll.congestion.observations import Nodes
from gridtoll.congestion.suggestions import suggested_interfaces, suspected_outages
from gridtoll.market.result import Dispatch
from gridtoll.network.binding import Binding
from gridtoll.network.dc import DcNetwork
from gridtoll.results import Result
from gridtoll.support.arrays import Flags, Floats, Integers, nullable, texts
from gridtoll.support.docstrings import borrows_attributes

# An hour with less of its spread explained is reported as unexplained.
_WELL_EXPLAINED = 0.9
# The tables that do not grow with hours times branches.
RECOVERY_TABLES = (
    *("hours", "binding", "corridors", "branches", "groups", "months", "areas"),
    *("suspected_outages", "suggested_interfaces"),
)


@borrows_attributes(Dispatch)
class Recovery(Result):
    """The result of `recover_shadow_prices`.

    Shadow prices have the signs of a `Dispatch`'s. The rent of a limit without a rating is empty.

    The rent of a row of `binding` is unexplained if its hour is, else confident if its `confidence`
    is 0.9 or more, and else ambiguous. A row without a confidence is confident if the method is
    "sparse", its hour is ok, and it is in no group but one of parallel circuits.

    Attributes:
        hours: A row per period: `time` or `hour` (its start), `status` (ok if its limits are
            probably right, ambiguous if one that matters has a `confidence` below 0.9, unexplained
            if `explained` is, or no_prices), `explained` (1 less the share of the prices' centred
            sum of squares that limits and losses leave), `binding` (how many limits), `noise` (that
            of one price, money/MWh; from "sparse" only).
        binding: {Dispatch.binding} Also `group` (its number in `groups`, if it is in one), and from
            "sparse" `standard_error` (money/MWh, if the limits found are the right ones) and
            `confidence` (the probability that this corridor binds).
        corridors: {Dispatch.corridors} Also the rent's three parts: `confident_rent`,
            `ambiguous_rent` and `unexplained_rent`.
        branches: A row per branch, for its own limit: `branch`, `from_bus`, `to_bus`, `hours` (h
            congested), `forward_hours` (h with a positive shadow price), `mean_shadow_price` (its
            mean size in those `hours`, money/MWh), `rent` (money).
        groups: Limits that the prices cannot tell apart, as a row per member: `group` (a number),
            `limit` (its id), `kind` (branch or interface), `branch` (empty for an interface).
        months: A row per month of local time: `month` (as 2024-03; one row with none if the
            periods have no dates), `priced_hours` (h with prices), `hours` (h in which a limit
            binds or that are unexplained), `rent` (money, of the limits with a rating), its parts
            `confident_rent`, `ambiguous_rent` and `unexplained_rent`, and `unrated` (how many rows
            of `binding` have no rent).
        areas: A row for the congested limits inside each area of the buses, and one for those
            between each pair, the largest rent first: `area` (empty if none of a limit's buses has
            one), `other_area` (empty inside an area; an interface may list several), `hours` (h in
            which one of them binds), and as in `months` `rent`, `confident_rent`, `ambiguous_rent`,
            `unexplained_rent` and `unrated`. Rents add up to the whole; hours overlap.
        suspected_outages: The branches that the prices show in another state than the case's:
            `branch`, `from_bus`, `to_bus`, `state` (out, or in_service), `first` and `last` (the
            periods in which it first and last shows), `hours` (h in which it shows).
        suggested_interfaces: Branches whose shadow prices keep a fixed ratio, and so are probably
            one limit, as a row per member: `interface` (a name), `branch`, `factor` (its weight),
            `hours` (h in which all bind). With a `max_mw`, it is a case's table of `interfaces`.
        shadow_price: An `Hourly`. {Dispatch.shadow_price}
        congestion: An `Hourly` by node: the part of its price that the limits found cause, from the
            slack's, in money/MWh. NaN where the node has no price, or is dead.
        loss: Likewise the marginal loss part, which has whatever else the fit leaves. It is zero if
            the prices include no losses.
    """

    def __init__(
        self, network: DcNetwork, periods: Periods, method: str, fits: Fits, nodes: Nodes
    ) -> None:
        self._network, self._periods, self._method = network, periods, method
        self._fits, self._nodes = fits, nodes

    @property
    def case(self) -> Case:
        """The case that the prices were fitted on, with the zones that were used."""
        return self._network.case

    @property
    def with_losses(self) -> bool:
        """Whether the prices were taken to include marginal losses."""
        return self._fits.with_losses

    @property
    def with_contingencies(self) -> bool:
        """Whether the prices were taken to include limits after an outage (N-1)."""
        return self._fits.with_outages

    @property
    def tables(self) -> list[str]:
        return [*RECOVERY_TABLES, "shadow_price", "congestion", "loss"]

    @cached_property
    def _entries(self) -> Estimates:
        fits, hours = self._fits, np.arange(len(self._periods))
        dense = [] if fits.matrix is None else [Estimates.of_matrix(fits.matrix, self._network)]
        return Estimates.join([*((hours, part) for part in dense), *fits.parts], fits.limits)

    @cached_property
    def _binding(self) -> Binding:
        entries = self._entries
        return Binding(
            self.case,
            self._fits.limits,
            self._periods,
            ~np.isnan(self._fits.explained),
            entries.hour,
            entries.limit,
            entries.shadow_price,
            self._fits.with_outages,
        )

    @cached_property
    def shadow_price(self) -> Hourly:
        if self._fits.matrix is None:
            return self._binding.to_hourly()
        return Hourly(self._fits.matrix, texts(self.case.branches, "branch"), self._periods)

    @cached_property
    def binding(self) -> pa.Table:
        entries = self._entries
        return self._binding.to_table(
            standard_error=nullable(entries.standard_error),
            group=pa.array(entries.group, mask=entries.group < 0),
        ).append_column("confidence", nullable(entries.confidence))

    @cached_property
    def groups(self) -> pa.Table:
        groups = self._entries.groups
        members = np.array([limit for group in groups for limit in group], dtype=np.int64)
        labels = self._fits.limits.labels(members)
        return pa.table(
            {
                "group": np.repeat(np.arange(len(groups)), [len(group) for group in groups]),
                **{name: labels[name] for name in ("branch", "limit", "kind")},
            }
        )

    @cached_property
    def hours(self) -> pa.Table:
        explained, rows = self._fits.explained, self._entries
        in_doubt = is_in_doubt(rows, self._fits.noise)
        status = np.select(
            [np.isnan(explained), explained < _WELL_EXPLAINED, in_doubt],
            ["no_prices", "unexplained", "ambiguous"],
            "ok",
        )
        return pa.table(
            {
                self._periods.column: self._periods.to_arrow(),
                "status": pa.array(status),
                "explained": nullable(self._fits.explained),
                "binding": np.bincount(self._entries.hour, minlength=len(self._periods)),
                "noise": nullable(self._fits.noise),
            }
        )

    @cached_property
    def branches(self) -> pa.Table:
        return self._binding.by_branch()

    @cached_property
    def corridors(self) -> pa.Table:
        return self._binding.by_corridor(**self._rent_parts)

    @cached_property
    def months(self) -> pa.Table:
        return by_month(self._periods, self.hours, self._rent_parts)

    @cached_property
    def areas(self) -> pa.Table:
        return by_area(self.case, self._periods, self.hours, self.binding, self._rent_parts)

    @cached_property
    def suspected_outages(self) -> pa.Table:
        return suspected_outages(self.case, self._periods, self._fits.switched)

    @cached_property
    def suggested_interfaces(self) -> pa.Table:
        # The other methods give every branch a share of every shadow price.
        rows = self._entries.where(~np.isnan(self._entries.confidence))
        return suggested_interfaces(self._fits.limits, self._periods, rows)

    @cached_property
    def _parts(self) -> tuple[Floats, Floats]:
        return price_parts(self._network, self._periods, self._fits, self._entries, self._nodes)

    @cached_property
    def congestion(self) -> Hourly:
        return Hourly(self._parts[0], self._nodes.ids, self._periods)

    @cached_property
    def loss(self) -> Hourly:
        return Hourly(self._parts[1], self._nodes.ids, self._periods)

    @cached_property
    def _rent_parts(self) -> dict[str, Floats]:
        return split_rent(self.case, self._method, self.hours, self.binding, self.groups)

    def _preview(self) -> pa.Table:
        return self.corridors

    def _summary(self) -> str:
        return f"Recovery by {self._method} on {self.case.name}: {self._periods.describe_length()}"


def recovered_binding(found: Recovery) -> Binding:
    return found._binding


def priced_nodes(found: Recovery) -> Nodes:
    return found._nodes


def confident_rows(found: Recovery) -> Flags:
    part = rent_part(found.case, found._method, found.hours, found.binding, found.groups)
    return np.asarray(part == 0)


def fitted_networks(found: Recovery) -> list[tuple[Integers, DcNetwork]]:
    return list(networks_in(found._network, found._periods, found._fits))


def published_congestion(found: Recovery) -> Hourly:
    """The congestion part of the published prices, or else the whole."""
    signal = found._fits.lmp if found._fits.congestion is None else found._fits.congestion
    return Hourly(signal, found._nodes.ids, found._periods)


def live_prices(found: Recovery) -> Hourly:
    """The published prices, without those of dead nodes."""
    return Hourly(found._fits.live_lmp(), found._nodes.ids, found._periods)
