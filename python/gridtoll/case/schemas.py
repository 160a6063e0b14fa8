"""The tables of a case: their columns, the values these may hold, and their other names."""

from __future__ import annotations

from dataclasses import dataclass, replace
from math import inf

from gridtoll.tables.schema import Field, Schema, count_time_headers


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
_FROM_BUS = _text(
    "from_bus",
    "from fbus de desde origen nodo_origen barra_origen nodo_de_origen barra_de_origen "
    "nodo_envio barra_envio nodo_desde barra_desde",
    required=True,
)
_TO_BUS = _text(
    "to_bus",
    "to tbus a hasta destino nodo_destino barra_destino nodo_de_destino "
    "barra_de_destino nodo_recepcion barra_recepcion nodo_hasta barra_hasta",
    required=True,
)
_RATING = (
    "rating rate_a ratea limit limit_mw capacity capacity_mw capacidad capacidad_mw limite "
    "limite_mw"
)
_COST = Field("cost", aliases="costo coste", least=0)
_LENGTH = Field("length_km", aliases="length longitud longitud_km", units="km", least=0)
BRANCHES = Schema(
    "branches",
    "branch",
    (
        _text("branch", _BRANCH, required=True),
        _NAME,
        _FROM_BUS,
        _TO_BUS,
        Field("r", aliases="resistance resistencia r_pu resistencia_pu", units="pu"),
        Field("x", aliases="reactance reactancia x_pu reactancia_pu", units="pu"),
        Field("g", aliases="conductancia g_pu", units="pu"),
        Field("b", aliases="susceptancia b_pu", units="pu"),
        Field("tap", aliases="ratio relacion", units="pu", least=0),
        Field("shift_deg", aliases="shift desfase", units="deg degrees grados"),
        _limit("rating_mw", _RATING, "mw mva", 0),
        _limit("rating_from_mw", "", "mw mva", 0),
        _limit("rating_to_mw", "", "mw mva", 0),
        _limit("emergency_rating_mw", "limite_de_emergencia", "mw mva", 0),
        _limit("angle_min_deg", "angmin", "deg degrees grados"),
        _limit("angle_max_deg", "angmax", "deg degrees grados"),
        _IN_SERVICE,
        _COST,
        _LENGTH,
        _OWNER,
    ),
    aliases="branch lines lineas ramas enlaces",
)
_MIN_MW = _limit(
    "min_mw", "min p_min pmin p_min_mw minimo minimo_mw flujo_minimo limite_inferior", "mw"
)
_MAX_MW = _limit(
    "max_mw",
    "max p_max pmax p_max_mw maximo maximo_mw flujo_maximo limite_superior limit limit_mw limite "
    "limite_mw",
    "mw",
)
INTERFACES = Schema(
    "interfaces",
    "interface",
    (
        _text("interface", "flowgate nomogram interfaz interfase enlace nomograma", required=True),
        _text("branch", _BRANCH.replace(" enlace", ""), required=True),
        Field("factor", aliases="weight coefficient peso coeficiente"),
        _MIN_MW,
        _MAX_MW,
    ),
    aliases="interface flowgates nomograms interfases nomogramas",
    unique=False,
)
LINKS = Schema(
    "links",
    "link",
    (
        _text("link", "link_id dc_link dcline hvdc enlace enlace_dc enlace_cc", required=True),
        _NAME,
        _FROM_BUS,
        _TO_BUS,
        replace(_MAX_MW, aliases=f"{_MAX_MW.aliases} rating_mw {_RATING}", required=True),
        _MIN_MW,
        Field("efficiency", aliases="eficiencia rendimiento", units="pu", least=0, most=1),
        Field(
            "marginal_cost",
            aliases="costo_marginal coste_marginal costo_variable peaje",
            units=_MONEY,
        ),
        Field("signed", "flag", "con_signo"),
        Field("p_mw", aliases="flow flow_mw flujo flujo_mw", units="mw"),
        _IN_SERVICE,
        _COST,
        _LENGTH,
        _OWNER,
    ),
    aliases="dc_links dcline dclines enlaces_dc enlaces_cc enlaces_hvdc lineas_dc lineas_cc",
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
# The columns that mark CENACE's catalogue of NodosP.
CATALOGUE_COLUMNS = ("zona_de_carga", "clave", "region_de_transmision")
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
    other_headers=CATALOGUE_COLUMNS,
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
TABLES = (BUSES, BRANCHES, INTERFACES, LINKS, GENERATORS, OFFERS, RATIONING, OUTAGES, ON_OFF_HOURS)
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

    def count_known(self, cells: list[str]) -> int:
        return count_time_headers(cells)


MARGINAL_COST = HourlySchema(
    "marginal_cost",
    (GENERATORS, LINKS),
    "marginal_costs costo_variable costos_variables coste_variable",
)
RATING_MW = HourlySchema(
    "rating_mw",
    (BRANCHES, INTERFACES, LINKS),
    "rating ratings capacidad_mw limite_mw limites_mw",
    0,
)
HOURLY_TABLES = (
    HourlySchema("load_mw", (BUSES,), "load demand demanda demanda_mw carga carga_mw"),
    HourlySchema("power_factor", (BUSES,), "factor_de_potencia factor_potencia", -1, 1),
    HourlySchema("load_profile", (BUSES,), "perfil_de_carga perfil_de_demanda", 0, column="area"),
    HourlySchema("available_mw", (GENERATORS,), "availability disponibilidad disponible_mw", 0),
    HourlySchema("min_mw", (GENERATORS,), "p_min_mw minimo_mw potencia_minima generacion_minima"),
    MARGINAL_COST,
    RATING_MW,
)

PERIOD_HOURS = HourlySchema("period_hours", (), "duracion", 0)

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
