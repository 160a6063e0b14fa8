"""The tables that couple the hours of a case: stores and budgets."""

from __future__ import annotations

from dataclasses import replace

from gridtoll.case.network_schemas import (
    BUS_HEADERS,
    IN_SERVICE,
    OWNER,
    PRICE_UNITS,
    limit_column,
    text_column,
)
from gridtoll.tables.schema import Field, Schema

GENERATOR_HEADERS = "gen unit generador unidad central planta"


def _level(name: str, aliases: str, about: str) -> Field:
    converts = (("gwh", 1e3),)
    return Field(
        name, aliases=aliases, units="mwh", least=0, about=about, unit_text="MWh", converts=converts
    )


def _share(name: str, aliases: str, about: str) -> Field:
    return Field(name, aliases=aliases, units="pu", least=0, most=1, about=about)


def _efficiency(name: str, aliases: str, about: str) -> Field:
    return replace(_share(name, aliases, about), unit_text="pu", converts=(("percent", 0.01),))


def _bound(name: str, aliases: str, about: str) -> Field:
    """Its unit is that of the factors, which no header can be trusted to convert."""
    return replace(
        limit_column(name, aliases, "", about=about),
        unit_text="MWh times factor",
        refuses="kwh gwh twh kw mw gw percent pu scaled",
    )


STORAGE = Schema(
    "storage",
    "storage",
    (
        text_column(
            "storage",
            "store battery reservoir almacenamiento bateria embalse",
            required=True,
            about="Its id.",
        ),
        text_column("bus", BUS_HEADERS, required=True, about="The bus that it is at."),
        Field(
            "discharge_mw",
            aliases="descarga_mw potencia_de_descarga",
            units="mw",
            required=True,
            least=0,
            about="The most MW that it gives the grid.",
        ),
        Field(
            "charge_mw",
            aliases="carga_mw potencia_de_carga bombeo_mw",
            units="mw",
            least=0,
            about="The most MW that it takes from the grid; 0 by default.",
        ),
        replace(
            _level(
                "energy_mwh",
                "capacity_mwh energia_mwh capacidad_mwh",
                "The most that it holds, in MWh.",
            ),
            required=True,
        ),
        _level("min_mwh", "nivel_minimo minimo_mwh", "The least that it holds; 0 by default."),
        _efficiency(
            "charge_efficiency",
            "eficiencia_de_carga",
            "MWh stored per MWh taken, above 0; 1 by default.",
        ),
        _efficiency(
            "discharge_efficiency",
            "eficiencia_de_descarga",
            "MWh given per MWh drawn from the store, above 0; 1 by default.",
        ),
        replace(
            _share(
                "standing_loss",
                "self_discharge autodescarga",
                "The share of its level that is lost in an hour; 0 by default.",
            ),
            unit_text="pu per hour",
        ),
        _level(
            "initial_mwh",
            "nivel_inicial inicial_mwh",
            "Its level before the first period; `min_mwh` by default.",
        ),
        _level("final_mwh", "nivel_final", "Its level after the last period; free if empty."),
        Field("cyclic", "flag", "ciclico", about="Whether it starts at the level that it ends at."),
        Field(
            "marginal_cost",
            aliases="costo_marginal coste_marginal costo_variable costo coste",
            units=PRICE_UNITS,
            about="Money per MWh given to the grid; 0 by default.",
        ),
        text_column(
            "downstream", "aguas_abajo", about="The store that receives the water that it releases."
        ),
        Field(
            "downstream_factor",
            aliases="factor_aguas_abajo",
            least=0,
            about="MWh that `downstream` gains per MWh released here; 1 by default.",
        ),
        Field(
            "spills_downstream",
            "flag",
            "vierte_aguas_abajo",
            about="Whether its spill reaches `downstream` too, as by default.",
        ),
        IN_SERVICE,
        OWNER,
    ),
    aliases="stores batteries reservoirs almacenamiento baterias embalses",
    about="A row per battery, pumped storage plant or reservoir.",
    irrelevant="technology tecnologia type tipo",
    advice=(
        ("m3 volumen", "a store holds MWh, so convert water by its plant's MWh per m3"),
        ("efficiency", "give charge_efficiency and discharge_efficiency"),
        ("soc", "give initial_mwh, min_mwh or final_mwh, in MWh"),
        ("inflow", "give an hourly table inflow_mw"),
        ("hours duration duracion", "give energy_mwh"),
        ("power p", "give discharge_mw, and charge_mw if it can charge"),
    ),
)
BUDGETS = Schema(
    "budgets",
    "budget",
    (
        text_column("budget", "presupuesto cuota", required=True, about="The budget's id."),
        text_column("generator", GENERATOR_HEADERS, required=True, about="A member."),
        Field(
            "factor",
            aliases="coefficient coeficiente",
            about="What a MWh of the member counts for, as in fuel or tonnes; 1 by default.",
        ),
        Field(
            "start",
            "time",
            "from inicio desde",
            about="Its first period, as a time or an hour's number; the case's first if empty.",
        ),
        Field(
            "end", "time", "until to fin hasta", about="The first period after it; none if empty."
        ),
        _bound("min", "minimum minimo", "Lower bound; none if empty."),
        _bound("max", "maximum maximo", "Upper bound; none if empty."),
    ),
    aliases="presupuestos cuotas",
    unique=False,
    about="Energy, fuel or emissions over a span: min <= sum(factor x MWh) <= max. A row per "
    "member; the span and the bounds stand on one row, or alike on all.",
)
RAMPS = tuple(
    Field(
        f"ramp_{way}_mw",
        aliases=f"ramp_{way} rampa_de_{spanish} rampa_{spanish}_mw",
        units="mw",
        least=0,
        may_be_infinite=True,
        unit_text="MW per hour",
        converts=(("mwmin", 60.0),),
        needs_unit=True,
        about=f"The most that its output may {verb}, in MW per hour; no limit by default.",
    )
    for way, spanish, verb in (("up", "subida", "rise"), ("down", "bajada", "fall"))
)
