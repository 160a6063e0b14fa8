"""What the columns of each market's price files are called."""

from __future__ import annotations

import re
from dataclasses import dataclass

from gridtoll.tables.names import fold
from gridtoll.tables.schema import DATE_HEADERS, HOUR_HEADERS, TIME_HEADERS

COMPONENTS = ("lmp", "energy", "loss", "congestion", "other")

# Folded headers, without their units. Where a file has several of a kind, the first here wins.
_HEADERS = {
    "lmp": """lmp lbmp total_lmp total_lmp_da total_lmp_rt pml pz pnd precio_marginal_local
        precio_zonal settlement_point_price settlementpointprice spp price precio costo_marginal
        cmg""",
    "energy": """energy mec mce system_energy_price_da system_energy_price_rt pml_ene pz_ene
        componente_energia componente_de_energia energy_component energia""",
    "loss": """loss losses mlc mcl marginal_loss_price marginal_loss_price_da marginal_loss_price_rt
        marginal_cost_losses pml_per pz_per componente_perdidas componente_de_perdidas
        loss_component perdidas""",
    "congestion": """congestion mcc congestion_price congestion_price_da congestion_price_rt
        marginal_cost_congestion marginal_cost_congestio pml_cng pz_cng componente_congestion
        componente_de_congestion congestion_component""",
    "other": "ghg mghg",
    "node": """clave_del_nodo clv_nodo zona_de_carga zona_carga settlement_location pnode_name
        location node bus nodo nodop barra clave settlement_point settlementpoint pnode pnode_id
        node_id bus_id zone zona name nombre""",
    "utc_start": "intervalstarttime_gmt datetime_beginning_utc interval_start_utc time_utc",
    "utc_end": "gmtintervalend",
    "time": " ".join(["interval_start", "datetime_beginning_ept", *sorted(TIME_HEADERS)]),
    "date": " ".join([*sorted(DATE_HEADERS), "opr_dt", "market_day", "delivery_date"]),
    "hour": " ".join([*sorted(HOUR_HEADERS), "opr_hr"]),
    # CAISO and MISO have a row per component, and this column says which.
    "component": "lmp_type price_type component componente value",
    "amount": "mw prc value valor",
}
_ROLES = {role: names.split() for role, names in _HEADERS.items()}
_KNOWN = {name for names in _ROLES.values() for name in names}
_HOUR_COLUMN = re.compile(r"(?:he|h|hora|hour)_?(\d\d?)")


def plain(header: str) -> str:
    return fold(re.sub(r"[(\[].*", "", header))


def component_named(word: str) -> str | None:
    return next((name for name in COMPONENTS if fold(word) in _ROLES[name]), None)


def count_known(cells: list[str]) -> int:
    return sum(plain(cell) in _KNOWN for cell in cells[:40] if cell.lstrip("+-.0123456789"))


@dataclass(frozen=True)
class Columns:
    """Where a file has each kind of column."""

    names: list[str]
    at: dict[str, int]
    # Columns named for an hour of the day, by its number.
    hours: dict[int, int]

    @classmethod
    def of(cls, header: list[str]) -> Columns:
        names = [plain(name) for name in header]
        first = {name: at for at, name in reversed(list(enumerate(names)))}
        at = {
            role: first[found[0]]
            for role, known in _ROLES.items()
            if (found := [name for name in known if name in first])
        }
        hours = {
            int(match[1]): at
            for at, name in enumerate(names)
            if (match := _HOUR_COLUMN.fullmatch(name))
        }
        if "component" in at and at["component"] == at.get("amount"):
            del at["amount" if hours else "component"]
        return cls(names, at, hours)

    @property
    def is_long(self) -> bool:
        """Whether the nodes run down the rows."""
        return "node" in self.at and (
            len(self.hours) > 1 or any(role in self.at for role in (*COMPONENTS, "amount"))
        )

    @property
    def is_nyiso(self) -> bool:
        return "lbmp" in self.names

    @property
    def is_cenace(self) -> bool:
        return not {"precio_marginal_local", "precio_zonal", "pml_cng", "pz_cng"}.isdisjoint(
            self.names
        )
