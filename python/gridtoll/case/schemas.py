"""The tables of a case: those that say how its network is run, and the list of them all."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass
from math import inf

from gridtoll.case.coupling_schemas import BUDGETS, GENERATOR_HEADERS, RAMPS, STORAGE
from gridtoll.case.network_schemas import (
    BRANCH_HEADERS,
    BRANCHES,
    BUS_HEADERS,
    BUSES,
    IN_SERVICE,
    INTERFACES,
    LINKS,
    OWNER,
    PRICE_UNITS,
    REACTIVE_TERMS,
    limit_column,
    text_column,
)
from gridtoll.case.time_of_use import HOLIDAYS, TIME_OF_USE
from gridtoll.tables.schema import Field, Schema
from gridtoll.tables.wide import count_time_headers

GENERATORS = Schema(
    "generators",
    "generator",
    (
        text_column("generator", GENERATOR_HEADERS, required=True, about="Its id."),
        text_column("bus", BUS_HEADERS, required=True, about="The bus that it feeds."),
        OWNER,
        text_column(
            "technology",
            "tecnologia",
            about="Free text. In a synthetic year, solar and wind follow the weather.",
        ),
        Field(
            "p_mw",
            aliases="pg generacion generacion_mw",
            units="mw",
            about="Output when nothing is dispatched, in MW; 0 by default.",
        ),
        Field(
            "q_mvar",
            aliases="qg",
            units="mvar",
            about="MVAr where it does not hold the voltage; 0 by default.",
        ),
        limit_column(
            "p_min_mw",
            "p_min pmin pmin_mw minimo minimo_mw potencia_minima potencia_minima_mw",
            "mw",
            about="Minimum output, in MW; 0 by default.",
        ),
        limit_column(
            "p_max_mw",
            "p_max pmax pmax_mw capacity capacity_mw capacidad capacidad_mw potencia_maxima "
            "potencia_maxima_mw",
            "mw",
            about="Capacity, in MW. Dispatch needs it, or offers, or `available_mw`.",
        ),
        limit_column(
            "q_min_mvar",
            "q_min qmin",
            "mvar",
            about="Least reactive output, in MVAr; no limit by default.",
        ),
        limit_column(
            "q_max_mvar",
            "q_max qmax",
            "mvar",
            about="Greatest reactive output, in MVAr; no limit by default.",
        ),
        Field(
            "v_set",
            aliases="vg",
            units="pu",
            least=0,
            about="Voltage that it holds, per unit; its bus's `v_pu` by default.",
        ),
        Field(
            "condenser",
            "flag",
            "synchronous_condenser condensador condensador_sincrono compensador_sincrono",
            about="Whether it holds its voltage in an hour in which a dispatch leaves it "
            "idle. By default only a unit whose `p_max_mw` is 0 does.",
        ),
        Field(
            "on_schedule",
            "flag",
            about="Whether it keeps its `p_mw` and `q_mvar` in a power flow without a market, and "
            "leaves the slack and the voltage to the other units of its bus, if there are any.",
        ),
        IN_SERVICE,
        Field(
            "marginal_cost",
            aliases="costo_marginal coste_marginal costo_variable costo coste",
            units=PRICE_UNITS,
            about="Money per MWh; `heat_rate` times `fuel_price` by default.",
        ),
        Field(
            "quadratic_cost",
            aliases="costo_cuadratico",
            about="Money per hour and MW^2; 0 by default.",
        ),
        Field("fixed_cost", aliases="costo_fijo", about="Money per hour in service; 0 by default."),
        Field("heat_rate", aliases="regimen_termico", least=0, about="Units of fuel per MWh."),
        Field(
            "fuel_price",
            aliases="precio_combustible precio_del_combustible",
            about="Money per unit of fuel.",
        ),
        *RAMPS,
        *REACTIVE_TERMS,
    ),
    aliases="gen gens generadores unidades centrales",
    about="A row per generator. At p MW it costs fixed_cost + marginal_cost p + "
    "quadratic_cost p^2 an hour, unless it has offers.",
    advice=(("ramp mwmin", "ramp limits are ramp_up_mw and ramp_down_mw, in MW per hour"),),
)
OFFERS = Schema(
    "offers",
    "generator",
    (
        text_column(
            "generator", GENERATOR_HEADERS, required=True, about="The generator that offers it."
        ),
        Field(
            "mw",
            aliases="cantidad potencia",
            units="mw",
            required=True,
            least=0,
            may_be_infinite=True,
            about="The block's own width, in MW.",
        ),
        Field("price", aliases="precio", units=PRICE_UNITS, required=True, about="Money per MWh."),
    ),
    aliases="ofertas",
    unique=False,
    about="A row per block, in place of a generator's marginal cost. Blocks are stacked "
    "cheapest first, from zero or from a negative `p_min_mw`.",
)
RATIONING = Schema(
    "rationing",
    "step",
    (
        text_column("step", "escalon tramo paso", about="Its id."),
        Field(
            "share",
            aliases="fraccion proporcion",
            units="pu",
            required=True,
            least=0,
            most=1,
            about="The step's own width, as a fraction of the load. The shares add up to 1 at "
            "most.",
        ),
        Field(
            "cost",
            aliases="costo coste",
            units=PRICE_UNITS,
            required=True,
            about="The value of lost load, in money per MWh.",
        ),
    ),
    aliases="racionamiento",
    about="A row per step of load that may be shed, at every bus. Without it none is.",
)
OUTAGES = Schema(
    "outages",
    "branch",
    (
        text_column("branch", BRANCH_HEADERS, required=True, about="The branch that is out."),
        Field(
            "start",
            "time",
            "time hour from inicio desde hora fecha",
            required=True,
            about="The first period out, as a time or an hour's number.",
        ),
        Field(
            "end",
            "time",
            "until to fin hasta",
            about="The first period back; never if empty. Without this column a row is one period.",
        ),
    ),
    aliases="salidas indisponibilidades mantenimientos",
    unique=False,
    about="A row per span in which a branch is out of service.",
)
# The columns that mark CENACE's catalogue of NodosP.
CATALOGUE_COLUMNS = ("zona_de_carga", "clave", "region_de_transmision")
ZONES = Schema(
    "zones",
    "zone",
    (
        text_column("zone", "zona zona_de_carga hub", required=True, about="The zone's id."),
        text_column("bus", f"{BUS_HEADERS} region", required=True, about="A bus of the zone."),
        Field(
            "weight",
            aliases="share peso factor participacion",
            least=0,
            about="The bus's share, on any scale; equal shares by default.",
        ),
    ),
    aliases="zonas",
    unique=False,
    other_headers=CATALOGUE_COLUMNS,
    about="Load zones and hubs, as a row per zone and bus; or CENACE's catalogue of NodosP.",
)
ON_OFF_HOURS = Schema(
    "on_off_hours",
    "generator",
    (
        text_column("generator", GENERATOR_HEADERS, required=True, about="The generator."),
        Field(
            "first_hour",
            aliases="primera_hora hora_de_encendido",
            required=True,
            least=0,
            most=23,
            about="The first hour of the day, from 0.",
        ),
        Field(
            "last_hour",
            aliases="ultima_hora hora_de_apagado",
            required=True,
            least=0,
            most=23,
            about="The last hour, included; it may be past midnight.",
        ),
    ),
    aliases="horas_de_operacion",
    unique=False,
    about="A row per span of each day in which a generator may run. One with no row always may.",
)
BUS_LOADS = Schema(
    "loads",
    "bus",
    (
        text_column("bus", BUS_HEADERS, required=True, about="The bus that it draws from."),
        Field(
            "load_mw",
            aliases="load demand demanda carga pd p_mw mw",
            units="mw",
            required=True,
            about="Active load, in MW.",
        ),
        Field("load_mvar", aliases="qd q_mvar mvar", units="mvar", about="Reactive load, in MVAr."),
        IN_SERVICE,
    ),
    unique=False,
    about="A row per load, in a file beside `buses` that have none. A bus has the sum of its rows.",
    irrelevant="id load_id",
)
TABLES = (
    *(BUSES, BRANCHES, INTERFACES, LINKS, GENERATORS, OFFERS, RATIONING, OUTAGES, ON_OFF_HOURS),
    *(STORAGE, BUDGETS, TIME_OF_USE, HOLIDAYS),
)
SCHEMAS = {schema.name: schema for schema in (*TABLES, ZONES)}


@dataclass(frozen=True)
class HourlySchema:
    """A wide table with a column per row of the tables `of`, or per value of their `column`."""

    name: str
    of: tuple[Schema, ...]
    aliases: str
    least: float = -inf
    most: float = inf
    column: str | None = None
    _: KW_ONLY
    about: str
    may_be_infinite: bool = False

    def count_known(self, cells: list[str]) -> int:
        return count_time_headers(cells)


MARGINAL_COST = HourlySchema(
    "marginal_cost",
    (GENERATORS, LINKS),
    "marginal_costs costo_variable costos_variables coste_variable",
    about="Money per MWh, by link or by generator without offers, in place of its own. An "
    "id that both tables have is the generator's, and the link is written as `link 7`.",
)
RATING_MW = HourlySchema(
    "rating_mw",
    (BRANCHES, INTERFACES, LINKS),
    "rating ratings capacidad_mw limite_mw limites_mw",
    0,
    about="MW by branch, interface or link. It replaces a branch's normal ratings; of an "
    "interface or a link it replaces the wider stated bound and caps the other. An "
    "id that an earlier of these tables has too is written in full, as `link 7`.",
)
HOURLY_TABLES = (
    HourlySchema(
        "load_mw",
        (BUSES,),
        "load demand demanda demanda_mw carga carga_mw",
        about="MW by bus, or by zone. A bus without a column keeps its own load.",
    ),
    HourlySchema(
        "power_factor",
        (BUSES,),
        "factor_de_potencia factor_potencia",
        -1,
        1,
        about="The load's power factor by bus, leading if negative. A bus without a column "
        "keeps its ratio of MVAr to MW.",
    ),
    HourlySchema(
        "load_profile",
        (BUSES,),
        "perfil_de_carga perfil_de_demanda",
        0,
        column="area",
        about="A multiplier of the buses' own load, by area. A grid without areas takes one "
        "column.",
    ),
    HourlySchema(
        "available_mw",
        (GENERATORS,),
        "availability disponibilidad disponible_mw",
        0,
        about="MW by generator, in place of `p_max_mw`. `p_min_mw` gives way to it.",
    ),
    HourlySchema(
        "min_mw",
        (GENERATORS,),
        "p_min_mw minimo_mw potencia_minima generacion_minima",
        about="MW by generator, in place of `p_min_mw`, as for a unit commitment. It gives "
        "way to a lower availability, with a warning.",
    ),
    HourlySchema(
        "inflow_mw",
        (STORAGE,),
        "inflow inflows afluencia afluencias afluencia_mw aportes aportes_mw",
        about="MW that flow into a store, before its discharge efficiency. A negative one is "
        "drawn from it.",
    ),
    MARGINAL_COST,
    RATING_MW,
)

PERIOD_HOURS = HourlySchema(
    "period_hours",
    (),
    "duracion",
    0,
    about="Each period's length in hours, above 0: one number or one per period, or in a file "
    "one column. By default the usual step between times, if that is a day or less, and "
    "otherwise 1.",
)
