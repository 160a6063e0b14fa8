"""The tables of a case's network: buses, branches, interfaces and DC links."""

from __future__ import annotations

from dataclasses import replace
from math import inf

from gridtoll.tables.schema import Field, Schema


def text_column(name: str, aliases: str = "", *, required: bool = False, about: str) -> Field:
    return Field(name, "text", aliases, required=required, about=about)


def limit_column(name: str, aliases: str, units: str, least: float = -inf, *, about: str) -> Field:
    return Field(name, "number", aliases, units, least=least, may_be_infinite=True, about=about)


BUS_HEADERS = "bus_id node nodo barra nudo"
BRANCH_HEADERS = "line linea rama enlace branch_id line_id"
PRICE_UNITS = "mwh usd_mwh us_mwh mxn_mwh eur_mwh"
_NAME = text_column("name", "nombre", about="A name to show beside the id.")
OWNER = text_column(
    "owner",
    "propietario dueno empresa",
    about="The company that owns it; by default it stands for itself.",
)
IN_SERVICE = Field(
    "in_service",
    "flag",
    "status en_servicio estado",
    about="Whether it is in service; true by default.",
)

BUSES = Schema(
    "buses",
    "bus",
    (
        text_column("bus", BUS_HEADERS, required=True, about="Its id."),
        _NAME,
        text_column(
            "type",
            "tipo",
            about="slack, pv, pq or isolated. An island with no slack takes its lowest id.",
        ),
        text_column(
            "area",
            about="The column of `load_profile` that its load follows, and "
            "its row of a recovery's `areas`.",
        ),
        replace(
            OWNER, about="The company that pays for its load; by default it stands for itself."
        ),
        Field(
            "base_kv",
            aliases="kv tension tension_kv voltaje voltaje_kv",
            units="kv",
            least=0,
            about="Nominal voltage, in kV.",
        ),
        Field(
            "load_mw",
            aliases="load demand demand_mw pd demanda demanda_mw carga carga_mw",
            units="mw",
            about="Active load, in MW; 0 by default.",
        ),
        Field(
            "load_mvar",
            aliases="demand_mvar qd demanda_mvar carga_mvar",
            units="mvar",
            about="Reactive load, in MVAr; 0 by default.",
        ),
        Field(
            "shunt_mw",
            aliases="gs",
            units="mw",
            about="MW that its shunt draws at 1 per unit; 0 by default.",
        ),
        Field(
            "shunt_mvar",
            aliases="bs",
            units="mvar",
            about="MVAr that its shunt injects at 1 per unit; 0 by default.",
        ),
        Field(
            "v_min",
            aliases="vmin",
            units="pu",
            least=0,
            about="Lowest voltage, per unit; 0.9 by default.",
        ),
        Field(
            "v_max",
            aliases="vmax",
            units="pu",
            least=0,
            about="Highest voltage, per unit; 1.1 by default.",
        ),
        Field(
            "v_pu",
            aliases="vm",
            units="pu",
            least=0,
            about="Voltage that a power flow starts from, per unit; 1 by default.",
        ),
        Field(
            "angle_deg",
            aliases="va",
            units="deg degrees grados",
            about="Angle that a power flow starts from, in degrees; 0 by default.",
        ),
        Field(
            "lat",
            aliases="latitude latitud",
            least=-90,
            most=90,
            about="Latitude for the map, in degrees.",
        ),
        Field(
            "lon",
            aliases="longitude longitud",
            least=-180,
            most=360,
            about="Longitude for the map, in degrees.",
        ),
    ),
    aliases="bus nodes nodos barras nudos",
    about="A row per bus (node).",
)
_FROM_BUS = text_column(
    "from_bus",
    "from fbus de desde origen nodo_origen barra_origen nodo_de_origen barra_de_origen "
    "nodo_envio barra_envio nodo_desde barra_desde",
    required=True,
    about="The bus that a positive flow leaves.",
)
_TO_BUS = text_column(
    "to_bus",
    "to tbus a hasta destino nodo_destino barra_destino nodo_de_destino "
    "barra_de_destino nodo_recepcion barra_recepcion nodo_hasta barra_hasta",
    required=True,
    about="The bus that a positive flow reaches.",
)
_RATING = (
    "rating rate_a ratea limit limit_mw capacity capacity_mw capacidad capacidad_mw limite "
    "limite_mw"
)
_COST = Field(
    "cost",
    aliases="costo coste",
    least=0,
    about="Money to allocate, for all the case's hours together.",
)
_LENGTH = Field(
    "length_km", aliases="length longitud longitud_km", units="km", least=0, about="Length, in km."
)
BRANCHES = Schema(
    "branches",
    "branch",
    (
        text_column("branch", BRANCH_HEADERS, required=True, about="Its id."),
        _NAME,
        _FROM_BUS,
        _TO_BUS,
        Field(
            "r",
            aliases="resistance resistencia r_pu resistencia_pu",
            units="pu",
            about="Series resistance, per unit; 0 by default.",
        ),
        Field(
            "x",
            aliases="reactance reactancia x_pu reactancia_pu",
            units="pu",
            about="Series reactance, per unit. Every model of the network needs it.",
        ),
        Field(
            "g",
            aliases="conductancia g_pu",
            units="pu",
            about="Total shunt conductance, per unit; 0 by default.",
        ),
        Field(
            "b",
            aliases="susceptancia b_pu",
            units="pu",
            about="Total charging susceptance, per unit; 0 by default.",
        ),
        Field(
            "tap",
            aliases="ratio relacion",
            units="pu",
            least=0,
            about="Off-nominal turns ratio at the from end; 1 if empty or 0.",
        ),
        Field(
            "shift_deg",
            aliases="shift desfase",
            units="deg degrees grados",
            about="Phase shift, in degrees; 0 by default.",
        ),
        limit_column(
            "rating_mw",
            _RATING,
            "mw mva",
            0,
            about="Limit either way, in MW (MVA in AC). Empty is no limit; 0 allows no flow.",
        ),
        limit_column(
            "rating_from_mw",
            "",
            "mw mva",
            0,
            about="Most MW that may enter at the from end; `rating_mw` by default.",
        ),
        limit_column(
            "rating_to_mw",
            "",
            "mw mva",
            0,
            about="Most MW that may enter at the to end; `rating_mw` by default.",
        ),
        limit_column(
            "emergency_rating_mw",
            "limite_de_emergencia",
            "mw mva",
            0,
            about="Limit after a contingency (N-1), in MW; the normal one by default.",
        ),
        limit_column(
            "angle_min_deg",
            "angmin",
            "deg degrees grados",
            about="Least from angle less to angle, in degrees; no limit by default.",
        ),
        limit_column(
            "angle_max_deg",
            "angmax",
            "deg degrees grados",
            about="Greatest from angle less to angle, in degrees; no limit by default.",
        ),
        IN_SERVICE,
        _COST,
        limit_column(
            "reinforcement_cost",
            "costo_de_refuerzo coste_de_refuerzo costo_refuerzo",
            "",
            0,
            about="Money per MW added to its rating, for all the case's hours together; `cost` / "
            "`rating_mw` by default, and inf if it cannot be reinforced.",
        ),
        _LENGTH,
        OWNER,
    ),
    aliases="branch lines lineas ramas enlaces",
    about="A row per AC line or transformer. Per unit is on 100 MVA.",
)
_MIN_MW = limit_column(
    "min_mw",
    "min p_min pmin p_min_mw minimo minimo_mw flujo_minimo limite_inferior",
    "mw",
    about="Lower bound, in MW; none if empty.",
)
_MAX_MW = limit_column(
    "max_mw",
    "max p_max pmax p_max_mw maximo maximo_mw flujo_maximo limite_superior limit limit_mw limite "
    "limite_mw",
    "mw",
    about="Upper bound, in MW; none if empty.",
)
INTERFACES = Schema(
    "interfaces",
    "interface",
    (
        text_column(
            "interface",
            "flowgate nomogram interfaz interfase enlace nomograma",
            required=True,
            about="The interface's id.",
        ),
        text_column(
            "branch",
            BRANCH_HEADERS.replace(" enlace", ""),
            required=True,
            about="A member. A link cannot be one.",
        ),
        Field(
            "factor",
            aliases="weight coefficient peso coeficiente",
            about="The weight of the member's flow; 1 by default.",
        ),
        _MIN_MW,
        _MAX_MW,
    ),
    aliases="interface flowgates nomograms interfases nomogramas",
    unique=False,
    about="Flowgates: min_mw <= sum(factor x flow) <= max_mw, also after contingencies. A "
    "row per member; at least one bound stands on one row, or alike on all.",
)
LINKS = Schema(
    "links",
    "link",
    (
        text_column(
            "link",
            "link_id dc_link dcline hvdc enlace enlace_dc enlace_cc",
            required=True,
            about="Its id.",
        ),
        _NAME,
        _FROM_BUS,
        _TO_BUS,
        replace(
            _MAX_MW,
            aliases=f"{_MAX_MW.aliases} rating_mw {_RATING}",
            required=True,
            about="Highest flow, in MW.",
        ),
        replace(_MIN_MW, about="Lowest flow, in MW; minus `max_mw` by default, and 0 for one way."),
        Field(
            "efficiency",
            aliases="eficiencia rendimiento",
            units="pu",
            least=0,
            most=1,
            about="MW received per MW sent, above 0; 1 by default.",
        ),
        Field(
            "marginal_cost",
            aliases="costo_marginal coste_marginal costo_variable peaje",
            units=PRICE_UNITS,
            about="Money per MWh sent; 0 by default.",
        ),
        Field(
            "signed",
            "flag",
            "con_signo",
            about="Whether a reverse flow gains power and earns the cost, as in PyPSA and "
            "MATPOWER. By default losses and cost apply in the direction of flow.",
        ),
        Field(
            "p_mw",
            aliases="flow flow_mw flujo flujo_mw",
            units="mw",
            about="MW sent when nothing is dispatched; by default as little as it may.",
        ),
        IN_SERVICE,
        _COST,
        _LENGTH,
        OWNER,
    ),
    aliases="dc_links dcline dclines enlaces_dc enlaces_cc enlaces_hvdc lineas_dc lineas_cc",
    about="A row per DC link, within an island or between islands. Its flow is the MW "
    "sent, negative from the to bus.",
)

# Columns of the generators.
REACTIVE_TERMS = (
    Field(
        "mvar_per_mw",
        aliases="mvar_por_mw",
        about="A fixed ratio of MVAr to MW in an AC dispatch, as a dispatchable load has. It "
        "takes the place of the reactive limits.",
    ),
    Field(
        "reactive_cost",
        aliases="costo_reactivo",
        about="Money per MVArh injected, in an AC dispatch; 0 by default.",
    ),
    Field(
        "reactive_quadratic_cost",
        aliases="costo_reactivo_cuadratico",
        about="Money per hour and MVAr^2, in an AC dispatch; 0 by default.",
    ),
)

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
