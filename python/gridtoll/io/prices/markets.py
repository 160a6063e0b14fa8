"""How each market lays out its price files. To add a market, add a record to `MARKETS`."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

from gridtoll.tables.dates import DateOrder
from gridtoll.tables.schema import DATE_HEADERS, HOUR_HEADERS, TIME_HEADERS

DAY_AHEAD, REAL_TIME = "day-ahead", "real-time"


@dataclass(frozen=True)
class WebService:
    """The keys of a JSON answer: of its list of nodes, of each one's hours, and of its title."""

    nodes: str
    hours: str
    title: tuple[str, ...]


@dataclass(frozen=True)
class Market:
    """Headers are folded and without their units, and a list of them is separated by spaces."""

    name: str

    # A file is this market's if it has one of these headers, or else these words in a title.
    known_by: str = ""
    known_by_title: str | None = None

    # These hold for the files that are this market's.
    currency: str | None = None
    timezone: str | None = None
    date_order: DateOrder | None = None
    # Whether it publishes lmp = energy + loss - congestion.
    subtracts_congestion: bool = False
    # Patterns for words in the titles or the file's name, and the time zone or the market run
    # that each means. The first that matches holds.
    timezone_by_title: Mapping[str, str] = field(default_factory=dict)
    run_by_title: Mapping[str, str] = field(default_factory=dict)
    # Whether a file without a column of dates has to name its day in a title.
    names_day_in_title: bool = False
    # Whether rows may end in cells that have no header.
    has_unnamed_cells: bool = False

    # These hold for any file, since people rename and drop a market's other columns.
    # Headers by role. The roles are `node`; the parts of a price, `lmp`, `energy`, `loss`,
    # `congestion` and `other`; `component` and `amount`, for a row per part; and the stamps:
    # `utc_start`, `utc_end`, `time` (a local start), or `date` with `hour` (ending, from 1).
    columns: Mapping[str, str] = field(default_factory=dict)
    # The start of its headers for the hours of a day, which then imply its `date_order`.
    hour_prefix: str | None = None
    # The column that tells apart nodes of one name.
    node_id: str | None = None
    # The column that is false in rows that have since been corrected.
    is_current: str | None = None
    # The price columns of the day-ahead and the real-time run, which must not come together.
    run_columns: tuple[str, str] | None = None
    # Patterns for when a file was published: in a title, with a group for the day-first stamp,
    # and in its name, with a group each from the year to the second.
    published_in_title: str | None = None
    published_in_name: str | None = None
    web_service: WebService | None = None


GENERIC = Market(
    "generic",
    columns={
        "lmp": """lmp settlement_point_price settlementpointprice spp price precio costo_marginal
            cmg""",
        "energy": "energy energy_component energia",
        "loss": "loss losses loss_component perdidas",
        "congestion": "congestion congestion_component",
        "node": """node bus nodo nodop barra clave settlement_point settlementpoint pnode pnode_id
            node_id bus_id zone zona name nombre""",
        "utc_start": "time_utc",
        "time": " ".join(sorted(TIME_HEADERS)),
        "date": " ".join([*sorted(DATE_HEADERS), "delivery_date"]),
        "hour": " ".join(sorted(HOUR_HEADERS)),
        "component": "price_type component componente value",
        "amount": "value valor",
    },
)
# Where a file has several headers of one role, these win, and then those of the earlier market.
PLAIN_HEADERS = {"lmp", "energy", "loss", "losses", "congestion", *DATE_HEADERS, *HOUR_HEADERS}

MARKETS = (
    Market(
        "CENACE",
        known_by="precio_marginal_local precio_zonal pml_cng pz_cng",
        currency="MXN",
        timezone="America/Mexico_City",
        timezone_by_title={
            "baja_california_sur|bcs": "America/Mazatlan",
            "baja_california|bca": "America/Tijuana",
            "interconectado_nacional|sin": "America/Mexico_City",
        },
        run_by_title={"[a-z]*mtr": REAL_TIME, "[a-z]*mda": DAY_AHEAD},
        names_day_in_title=True,
        has_unnamed_cells=True,
        columns={
            "lmp": "pml pz pnd precio_marginal_local precio_zonal",
            "energy": "pml_ene pz_ene componente_energia componente_de_energia",
            "loss": "pml_per pz_per componente_perdidas componente_de_perdidas",
            "congestion": "pml_cng pz_cng componente_congestion componente_de_congestion",
            "node": "clave_del_nodo clv_nodo zona_de_carga zona_carga",
        },
        published_in_title=r"creado el (.*\d)",
        published_in_name=r"v(\d{4})[ _](\d\d)[ _](\d\d)_(\d\d)[ _](\d\d)[ _](\d\d)",
        web_service=WebService("Resultados", "Valores", ("sistema", "proceso")),
    ),
    Market(
        "NYISO",
        known_by="lbmp",
        currency="USD",
        timezone="America/New_York",
        date_order="mdy",
        subtracts_congestion=True,
        columns={
            "lmp": "lbmp",
            "loss": "marginal_cost_losses",
            # Its older files cut the header short.
            "congestion": "marginal_cost_congestion marginal_cost_congestio",
        },
    ),
    Market(
        "SPP",
        known_by="gmtintervalend",
        currency="USD",
        timezone="America/Chicago",
        date_order="mdy",
        columns={
            "energy": "mec",
            "loss": "mlc",
            "congestion": "mcc",
            "node": "settlement_location",
            "utc_end": "gmtintervalend",
        },
    ),
    Market(
        "PJM",
        known_by="datetime_beginning_utc datetime_beginning_ept",
        currency="USD",
        timezone="America/New_York",
        date_order="mdy",
        columns={
            "lmp": "total_lmp total_lmp_da total_lmp_rt",
            "energy": "system_energy_price_da system_energy_price_rt",
            "loss": "marginal_loss_price marginal_loss_price_da marginal_loss_price_rt",
            "congestion": "congestion_price congestion_price_da congestion_price_rt",
            "node": "pnode_name",
            "utc_start": "datetime_beginning_utc",
            "time": "datetime_beginning_ept",
        },
        node_id="pnode_id",
        is_current="row_is_current",
        run_columns=("total_lmp_da", "total_lmp_rt"),
    ),
    Market(
        "CAISO",
        known_by="intervalstarttime_gmt",
        currency="USD",
        timezone="America/Los_Angeles",
        date_order="mdy",
        columns={
            "energy": "mce",
            "loss": "mcl",
            "congestion": "mcc",
            "other": "mghg",
            "utc_start": "intervalstarttime_gmt",
            "date": "opr_dt",
            "hour": "opr_hr",
            "component": "lmp_type",
            "amount": "mw prc",
        },
    ),
    Market(
        "MISO",
        known_by_title="eastern standard time",
        currency="USD",
        # It keeps Eastern Standard Time all year. The sign in this name is POSIX's.
        timezone="Etc/GMT+5",
        date_order="mdy",
        columns={"loss": "mlc", "congestion": "mcc", "date": "market_day"},
        hour_prefix="he_",
    ),
    # A library's layout for many markets. Its stamps state their offsets.
    Market(
        "gridstatus",
        columns={
            "other": "ghg",
            "node": "location",
            "utc_start": "interval_start_utc",
            "time": "interval_start",
        },
    ),
    GENERIC,
)


def market_of(headers: list[str], titles: list[str]) -> Market:
    """The market of a file with these folded headers, and these rows above them."""
    present, text = set(headers), "\n".join(titles).lower()
    known = [market for market in MARKETS if not present.isdisjoint(market.known_by.split())]
    known += [
        market for market in MARKETS if market.known_by_title and market.known_by_title in text
    ]
    return known[0] if known else GENERIC
