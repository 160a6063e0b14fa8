"""How each market lays out its price files. To add a market, add a record to `MARKETS`."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import replace

from gridtoll.io.prices.records import DAY_AHEAD, REAL_TIME, Market, Report, WebService

GENERIC = Market(
    "generic",
    columns={
        "lmp": "lmp price precio costo_marginal cmg spp",
        "energy": "energy energia",
        "loss": "loss losses perdidas",
        "congestion": "congestion",
        "other": "other",
        "node": """node bus nodo nodop barra clave pnode node_name bus_name nombre_nodo
            nombre_barra node_id bus_id zone zona hub name nombre""",
        "time": "snapshot",
        "hour": "he hb",
        "year": "year ano anio",
        "month": "month mes",
        "minute": "minute minuto min",
        "duration": "duration_h period_hours",
        "component": "price_type component componente value",
        "amount": "value valor",
        "run": "market run market_run market_type mercado proceso",
        "unit": "unit units unidad currency moneda",
    },
    irrelevant="""id index type tipo node_type voltage kv tension area region sistema system
        weekday latitude longitude """,
    run_words={
        "day_?ahead|dia_(en_)?adelant[a-z]+|dam|da": DAY_AHEAD,
        "real_?time|tiempo_real|rtm|rt": REAL_TIME,
    },
)
# Where a file has several headers of one role, these win, and then those of the earlier market.
PLAIN_HEADERS = {"lmp", "energy", "loss", "losses", "congestion"}

_NEW_ZEALAND = Market(
    "New Zealand",
    known_by="""point_of_connection+trading_period dollars_per_megawatt_hour
        trading_date+trading_period+node+price""",
    currency="NZD",
    timezone="Pacific/Auckland",
    date_order="dmy",
    # A day has 46, 48 or 50 trading periods, from 1.
    reports=(Report(30, "start"),),
    numbering="count",
    columns={"lmp": "dollars_per_megawatt_hour", "node": "point_of_connection"},
    irrelevant="island",
)

MARKETS = (
    Market(
        "CENACE",
        known_by="precio_marginal_local precio_zonal pml_cng pz_cng",
        currency="MXN",
        timezone="America/Mexico_City",
        date_order="dmy",
        reports=(Report(60, "hour_ending"),),
        numbering="count",
        timezone_by_title={
            "baja_california_sur|bcs": "America/Mazatlan",
            "baja_california|bca": "America/Tijuana",
            "interconectado_nacional|sin": "America/Mexico_City",
        },
        names_day_in_title=True,
        has_unnamed_cells=True,
        columns={
            "lmp": "pml pz pnd precio_marginal_local precio_zonal",
            "energy": "pml_ene pz_ene componente_energia componente_de_energia",
            "loss": "pml_per pz_per componente_perdidas componente_de_perdidas",
            "congestion": "pml_cng pz_cng componente_congestion componente_de_congestion",
            "node": "clave_del_nodo clv_nodo zona_de_carga zona_carga",
        },
        run_words={"[a-z]*mtr": REAL_TIME, "[a-z]*mda": DAY_AHEAD},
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
        reports=(
            Report(60, "start", known_by_title=r"\d*(dam|rt)lbmp"),
            Report(
                5,
                "end",
                REAL_TIME,
                known_by_title=r"\d+realtime",
                written_as=r"\d\d/\d\d/\d{4} \d\d:\d\d:\d\d",
            ),
        ),
        subtracts_congestion=True,
        columns={
            "lmp": "lbmp",
            "loss": "marginal_cost_losses",
            # Its older files cut the header short.
            "congestion": "marginal_cost_congestion marginal_cost_congestio",
            "node_id": "ptid",
        },
        run_words={r"\d*damlbmp": DAY_AHEAD, r"\d*(rtlbmp|realtime)": REAL_TIME},
    ),
    Market(
        "SPP",
        known_by="""gmt_interval_end gmt_interval interval+settlement_location
            interval+settlement_location_name""",
        currency="USD",
        timezone="America/Chicago",
        date_order="mdy",
        reports=(
            Report(60, "end", known_by_title="da_lmp"),
            Report(5, "end", REAL_TIME, known_by="gmt_interval", known_by_title="rtbm"),
        ),
        columns={
            "energy": "mec",
            "loss": "mlc",
            "congestion": "mcc",
            "node": "settlement_location settlement_location_name",
        },
        irrelevant="baa",
        run_words={"rtbm": REAL_TIME},
    ),
    Market(
        "PJM",
        known_by="datetime_beginning_utc datetime_beginning_ept",
        currency="USD",
        timezone="America/New_York",
        date_order="mdy",
        reports=(
            Report(60, "start", known_by="total_lmp_da"),
            Report(5, "start", REAL_TIME, known_by_title="fivemin"),
        ),
        columns={
            "lmp": "total_lmp total_lmp_da total_lmp_rt",
            "energy": "system_energy_price_da system_energy_price_rt",
            "loss": "marginal_loss_price marginal_loss_price_da marginal_loss_price_rt",
            "congestion": "congestion_price congestion_price_da congestion_price_rt",
            "node": "pnode_name",
            "node_id": "pnode_id",
            "is_current": "row_is_current",
        },
        irrelevant="equipment version_nbr",
    ),
    Market(
        "CAISO",
        known_by="intervalstarttime_gmt",
        currency="USD",
        timezone="America/Los_Angeles",
        date_order="mdy",
        # Its files also state where each period ends.
        reports=(
            Report(60, "start"),
            Report(15, "start", REAL_TIME, known_by="prc"),
            Report(5, "start", REAL_TIME, known_by_title="intvl"),
        ),
        columns={
            "energy": "mce",
            "loss": "mcl",
            "congestion": "mcc",
            "other": "mghg",
            "date": "opr_dt",
            "interval": "opr_interval",
            "component": "lmp_type",
            "amount": "mw prc",
            "run": "market_run_id",
        },
        irrelevant="node_id_xml xml_data_item pnode_resmrid grp_type pos group",
        run_words={"rtpd": REAL_TIME, "hasp": "hour-ahead"},
    ),
    Market(
        "MISO",
        known_by_title="eastern standard time",
        currency="USD",
        # It keeps Eastern Standard Time all year. The sign in this name is POSIX's.
        timezone="Etc/GMT+5",
        date_order="mdy",
        reports=(Report(60, "hour_ending"),),
        columns={"loss": "mlc", "congestion": "mcc"},
        hour_prefix="he_",
    ),
    Market(
        "ERCOT",
        known_by="""settlement_point_price+delivery_date sced_timestamp delivery_date+dst_flag
            delivery_date+repeated_hour_flag""",
        currency="USD",
        timezone="America/Chicago",
        date_order="mdy",
        reports=(
            Report(60, "hour_ending", DAY_AHEAD, known_by="hour_ending"),
            Report(15, "hour_ending", REAL_TIME, known_by="delivery_interval"),
            # A SCED run's prices hold until the next run, some five minutes later.
            Report(5, "start", REAL_TIME, known_by="sced_timestamp"),
        ),
        numbering="clock",
        columns={
            "lmp": "settlement_point_price",
            "node": "settlement_point settlement_point_name electrical_bus",
            "node_type": "settlement_point_type",
            "run_time": "sced_timestamp",
            "interval": "delivery_interval",
            "repeated": "dst_flag repeated_hour_flag repeat_hour_flag",
        },
        # Load zones have a second price, weighted by energy.
        suffix_by_type={"LZEW": "_EW", "LZ_DCEW": "_EW"},
    ),
    Market(
        "ISO-NE",
        known_by="""h+location_id h+location h+location_name location_id+local_time
            location_id+marginal_loss_component""",
        currency="USD",
        timezone="America/New_York",
        date_order="mdy",
        reports=(
            Report(60, "hour_ending", known_by="hour_ending"),
            Report(5, "start", REAL_TIME, known_by="local_time"),
        ),
        numbering="clock",
        names_day_in_title=True,
        columns={
            "lmp": "locational_marginal_price",
            "node": "location_name",
            "node_id": "location_id",
            "row_mark": "h",
        },
        irrelevant="location_type",
        run_words={"dalmp": DAY_AHEAD},
        published_in_title=r"Report generated: (.*\d)",
    ),
    Market(
        "Chile",
        known_by="barra_mnemotecnico costo_en_dolares barra_transf barra_info",
        currency="USD",
        timezone="America/Santiago",
        date_order="dmy",
        reports=(Report(60, "hour_ending"), Report(15, "start", known_by="fecha_minuto")),
        numbering="clock",
        pads_skipped_hour=True,
        columns={
            "lmp": "costo_en_dolares cmg_usd_mwh",
            "node": "barra_info",
            "node_id": "barra_mnemotecnico barra_transf",
            "run_time": "fecha_minuto",
            "hour": "hra",
        },
        irrelevant="barra_referencia_mnemotecnico costo_en_pesos cmg_clp_kwh",
        units={"costo_en_pesos": "CLP/kWh"},
        run_words={"programados?": DAY_AHEAD, "(cmg|marginal(es)?)_real(es)?": REAL_TIME},
    ),
    _NEW_ZEALAND,
    # The regulator's replica of the market's solver writes one case after another.
    replace(
        _NEW_ZEALAND,
        known_by="vspd_dollars_per_megawatt_hour",
        repeats_periods=True,
        columns={"lmp": "vspd_dollars_per_megawatt_hour"},
    ),
    # A library's layout for many markets. Its stamps state their offsets, and both ends.
    Market(
        "gridstatus",
        columns={"other": "ghg", "node": "location"},
        irrelevant="location_short_name",
    ),
    GENERIC,
)


def market_of(headers: Collection[str], titles: list[str]) -> Market:
    """The market of a file with these plain headers, and these rows above them."""
    text = "\n".join(titles).lower()
    known = [market for market in MARKETS if has_headers(headers, market.known_by)]
    known += [
        market for market in MARKETS if market.known_by_title and market.known_by_title in text
    ]
    return known[0] if known else GENERIC


def has_headers(headers: Collection[str], known_by: str) -> bool:
    return any(
        all(name in headers for name in names.split("+"))
        for names in known_by.replace("_", "").split()
    )
