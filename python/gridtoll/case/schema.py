"""The tables of a case: their columns, the values these may hold, and their other names."""

from __future__ import annotations

import re
from dataclasses import dataclass
from math import inf
from typing import Literal

from gridtoll.case.names import fold


@dataclass(frozen=True)
class Field:
    """A column. `aliases` are other headers for it, folded and separated by spaces."""

    name: str
    kind: Literal["text", "number", "flag", "time", "month"] = "number"
    aliases: str = ""
    # The units that a header may state in brackets.
    units: str = ""
    required: bool = False
    least: float = -inf
    most: float = inf
    may_be_infinite: bool = False


@dataclass(frozen=True)
class Schema:
    """A table. `key` is the column that names a row in messages."""

    name: str
    key: str
    fields: tuple[Field, ...]
    aliases: str = ""
    unique: bool = True

    def field_for(self, header: str) -> Field | None:
        folded = fold(header)
        named = [
            field
            for field in self.fields
            if folded == field.name or folded in field.aliases.split()
        ]
        if named:
            return named[0]
        base = fold(re.sub(r"[(\[].*?[)\]]", "", header))
        return self.field_for(base) if base and base != folded else None

    def recognises(self, header: str) -> bool:
        return self.field_for(header) is not None


def stated_unit(header: str) -> str | None:
    unit = re.search(r"[(\[](.*?)[)\]]", header)
    return fold(unit[1]).replace("p_u", "pu") if unit else None


def _text(name: str, aliases: str = "", *, required: bool = False) -> Field:
    return Field(name, "text", aliases, required=required)


def _limit(name: str, aliases: str, units: str, least: float = -inf) -> Field:
    return Field(name, "number", aliases, units, least=least, may_be_infinite=True)


_BUS = "bus_id node nodo barra nudo"
_GENERATOR = "gen unit generador unidad central planta"
_BRANCH = "line linea rama enlace branch_id line_id"
_MONEY = "mwh usd_mwh us_mwh mxn_mwh eur_mwh"
_NAME = _text("name", "nombre")
_OWNER = _text("owner", "propietario dueno empresa")
_IN_SERVICE = Field("in_service", "flag", "status en_servicio estado")

BUSES = Schema(
    "buses",
    "bus",
    (
        _text("bus", _BUS, required=True),
        _NAME,
        _text("type", "tipo"),
        _text("area"),
        Field("base_kv", aliases="kv tension tension_kv voltaje voltaje_kv", units="kv", least=0),
        Field(
            "load_mw",
            aliases="load demand demand_mw pd demanda demanda_mw carga carga_mw",
            units="mw",
        ),
        Field("load_mvar", aliases="demand_mvar qd demanda_mvar carga_mvar", units="mvar"),
        Field("shunt_mw", aliases="gs", units="mw"),
        Field("shunt_mvar", aliases="bs", units="mvar"),
        Field("v_min", aliases="vmin", units="pu", least=0),
        Field("v_max", aliases="vmax", units="pu", least=0),
        Field("v_pu", aliases="vm", units="pu", least=0),
        Field("angle_deg", aliases="va", units="deg degrees grados"),
        Field("lat", aliases="latitude latitud", least=-90, most=90),
        Field("lon", aliases="longitude longitud", least=-180, most=360),
    ),
    aliases="bus nodes nodos barras nudos",
)
BRANCHES = Schema(
    "branches",
    "branch",
    (
        _text("branch", _BRANCH, required=True),
        _NAME,
        _text(
            "from_bus",
            "from fbus de desde origen nodo_origen barra_origen nodo_de_origen barra_de_origen "
            "nodo_envio barra_envio nodo_desde barra_desde",
            required=True,
        ),
        _text(
            "to_bus",
            "to tbus a hasta destino nodo_destino barra_destino nodo_de_destino "
            "barra_de_destino nodo_recepcion barra_recepcion nodo_hasta barra_hasta",
            required=True,
        ),
        Field("r", aliases="resistance resistencia r_pu resistencia_pu", units="pu"),
        Field("x", aliases="reactance reactancia x_pu reactancia_pu", units="pu"),
        Field("g", aliases="conductancia g_pu", units="pu"),
        Field("b", aliases="susceptancia b_pu", units="pu"),
        Field("tap", aliases="ratio relacion", units="pu", least=0),
        Field("shift_deg", aliases="shift desfase", units="deg degrees grados"),
        _limit(
            "rating_mw",
            "rating rate_a ratea limit limit_mw capacity capacity_mw capacidad capacidad_mw "
            "limite limite_mw",
            "mw mva",
            0,
        ),
        _limit("rating_from_mw", "", "mw mva", 0),
        _limit("rating_to_mw", "", "mw mva", 0),
        _limit("emergency_rating_mw", "limite_de_emergencia", "mw mva", 0),
        _limit("angle_min_deg", "angmin", "deg degrees grados"),
        _limit("angle_max_deg", "angmax", "deg degrees grados"),
        _IN_SERVICE,
        Field("cost", aliases="costo coste", least=0),
        Field("length_km", aliases="length longitud longitud_km", units="km", least=0),
        _OWNER,
    ),
    aliases="branch lines lineas ramas enlaces",
)
GENERATORS = Schema(
    "generators",
    "generator",
    (
        _text("generator", _GENERATOR, required=True),
        _text("bus", _BUS, required=True),
        _OWNER,
        _text("technology", "tecnologia"),
        Field("p_mw", aliases="pg generacion generacion_mw", units="mw"),
        Field("q_mvar", aliases="qg", units="mvar"),
        _limit(
            "p_min_mw",
            "p_min pmin pmin_mw minimo minimo_mw potencia_minima potencia_minima_mw",
            "mw",
        ),
        _limit(
            "p_max_mw",
            "p_max pmax pmax_mw capacity capacity_mw capacidad capacidad_mw potencia_maxima "
            "potencia_maxima_mw",
            "mw",
        ),
        _limit("q_min_mvar", "q_min qmin", "mvar"),
        _limit("q_max_mvar", "q_max qmax", "mvar"),
        Field("v_set", aliases="vg", units="pu", least=0),
        _IN_SERVICE,
        Field(
            "marginal_cost",
            aliases="costo_marginal coste_marginal costo_variable costo coste",
            units=_MONEY,
        ),
        Field("quadratic_cost", aliases="costo_cuadratico"),
        Field("fixed_cost", aliases="costo_fijo"),
        Field("heat_rate", aliases="regimen_termico", least=0),
        Field("fuel_price", aliases="precio_combustible precio_del_combustible"),
    ),
    aliases="gen gens generadores unidades centrales",
)
OFFERS = Schema(
    "offers",
    "generator",
    (
        _text("generator", _GENERATOR, required=True),
        Field(
            "mw",
            aliases="cantidad potencia",
            units="mw",
            required=True,
            least=0,
            may_be_infinite=True,
        ),
        Field("price", aliases="precio", units=_MONEY, required=True),
    ),
    aliases="ofertas",
    unique=False,
)
RATIONING = Schema(
    "rationing",
    "step",
    (
        _text("step", "escalon tramo paso"),
        Field("share", aliases="fraccion proporcion", units="pu", required=True, least=0, most=1),
        Field("cost", aliases="costo coste", units=_MONEY, required=True),
    ),
    aliases="racionamiento",
)
OUTAGES = Schema(
    "outages",
    "branch",
    (
        _text("branch", _BRANCH, required=True),
        Field("start", "time", "time hour from inicio desde hora fecha", required=True),
        Field("end", "time", "until to fin hasta"),
    ),
    aliases="salidas indisponibilidades mantenimientos",
    unique=False,
)
ZONES = Schema(
    "zones",
    "zone",
    (
        _text("zone", "zona zona_de_carga hub", required=True),
        _text("bus", f"{_BUS} region", required=True),
        Field("weight", aliases="share peso factor participacion", least=0),
    ),
    aliases="zonas",
    unique=False,
)
ON_OFF_HOURS = Schema(
    "on_off_hours",
    "generator",
    (
        _text("generator", _GENERATOR, required=True),
        Field(
            "first_hour", aliases="primera_hora hora_de_encendido", required=True, least=0, most=23
        ),
        Field("last_hour", aliases="ultima_hora hora_de_apagado", required=True, least=0, most=23),
    ),
    aliases="horas_de_operacion",
    unique=False,
)
TABLES = (BUSES, BRANCHES, GENERATORS, OFFERS, RATIONING, OUTAGES, ON_OFF_HOURS)
SCHEMAS = {schema.name: schema for schema in (*TABLES, ZONES)}


@dataclass(frozen=True)
class HourlySchema:
    """A wide table, whose columns are named by `column` of the table `of`."""

    name: str
    of: str
    column: str
    aliases: str
    least: float = -inf
    most: float = inf


HOURLY_TABLES = (
    HourlySchema("load_mw", "buses", "bus", "load demand demanda demanda_mw carga carga_mw"),
    HourlySchema("power_factor", "buses", "bus", "factor_de_potencia factor_potencia", -1, 1),
    HourlySchema("load_profile", "buses", "area", "perfil_de_carga perfil_de_demanda", 0),
    HourlySchema(
        "available_mw", "generators", "generator", "availability disponibilidad disponible_mw", 0
    ),
)

PERIOD_HOURS = HourlySchema("period_hours", "", "", "duracion", 0)

TIME_HEADERS = frozenset(
    {
        "time",
        "timestamp",
        "time_stamp",
        "datetime",
        "date_time",
        "snapshot",
        "tiempo",
        "fecha_hora",
        "fecha_y_hora",
    }
)
DATE_HEADERS = frozenset({"date", "day", "fecha", "dia"})
HOUR_HEADERS = frozenset({"hour", "hour_ending", "he", "period", "hora", "periodo"})

BUS_TYPES = {
    word: kind
    for kind, words in {
        "pq": "pq 1 load carga",
        "pv": "pv 2 generacion",
        "slack": "slack 3 ref reference swing referencia holgura compensador oscilante",
        "isolated": "isolated 4 aislado aislada",
    }.items()
    for word in words.split()
}
FLAGS = dict.fromkeys(
    ("1", "1_0", "true", "t", "yes", "y", "on", "si", "s", "verdadero"), True
) | dict.fromkeys(("0", "0_0", "false", "f", "no", "n", "off", "falso"), False)
