"""The tables that calculations take beside a case."""

from __future__ import annotations

from gridtoll.tables.schema import Field, Schema

_SOURCE = Field(
    "source_bus",
    "text",
    "source from from_bus origen nodo_origen barra_origen inyeccion nodo_de_inyeccion",
    required=True,
)
_SINK = Field(
    "sink_bus",
    "text",
    "sink to to_bus destino nodo_destino barra_destino retiro nodo_de_retiro",
    required=True,
)
_BRANCH = "line linea rama"
_GENERATOR = "generador central planta plant"
_MONTH = Field("month", "month", "mes periodo", required=True)

TRANSACTIONS = Schema(
    "transactions",
    "transaction",
    (
        Field("transaction", "text", "transaccion contrato id", required=True),
        Field("seller", "text", "vendedor"),
        Field("buyer", "text", "comprador"),
        _SOURCE,
        _SINK,
        Field("mw", aliases="potencia potencia_mw", units="mw", required=True, least=0),
        Field("distance_km", aliases="distance distancia distancia_km", units="km", least=0),
        Field("path", "text", "ruta trayectoria"),
    ),
)
FLOWS = Schema(
    "flows",
    "branch",
    (
        Field("branch", "text", _BRANCH, required=True),
        Field("flow_mw", aliases="flow flujo flujo_mw", units="mw", required=True),
        Field("loss_mw", aliases="loss losses perdidas perdidas_mw", units="mw"),
    ),
)
PLANTS = Schema(
    "plants",
    "generator",
    (
        Field("generator", "text", _GENERATOR, required=True),
        Field("branch", "text", _BRANCH),
        Field("relevant", "flag", "relevante"),
        Field(
            "energy", aliases="energy_gwh energy_mwh month_energy_gwh energia energia_gwh", least=0
        ),
        Field(
            "upstream_energy",
            aliases="upstream_energy_gwh upstream_energy_mwh energia_aguas_arriba",
            least=0,
        ),
        *(
            Field(name + unit)
            for name in ("benefit", "profit_with", "profit_without", "previous_payment")
            for unit in ("", "_musd")
        ),
    ),
    unique=False,
)
USAGE = Schema(
    "usage",
    "agent",
    (
        _MONTH,
        Field("agent", "text", f"agente generator {_GENERATOR}", required=True),
        Field("side", "text"),
        Field("owner", "text", "company empresa propietario"),
        Field("energy", aliases="energy_gwh energy_mwh energia energia_gwh energia_mwh", least=0),
        Field("distance", aliases="distancia", least=0),
        Field("charge", aliases="cargo"),
    ),
    aliases="generation generacion uso",
    unique=False,
)
MONTHS = Schema(
    "months",
    "month",
    (_MONTH, Field("update_factor", aliases="factor factor_de_actualizacion", least=0)),
    aliases="meses",
    unique=False,
)
INDEX = Schema(
    "index",
    "index",
    (
        Field("index", "text", "indice", required=True),
        Field("weight", aliases="peso", required=True, least=0),
        Field("base_value", aliases="valor_base", required=True, least=0),
    ),
    aliases="indices",
)
PARAMETERS = Schema(
    "parameters",
    "name",
    (
        Field("name", "text", "nombre parameter parametro", required=True),
        Field("value", aliases="valor", required=True),
    ),
    aliases="parametros",
)
_KIND = Field("kind", "text", "type tipo hedge_type")
BIDS = Schema(
    "bids",
    "bid",
    (
        Field("bid", "text", "oferta puja id", required=True),
        Field("bidder", "text", "oferente participante"),
        _SOURCE,
        _SINK,
        _KIND,
        Field("side", "text", "lado operacion"),
        Field("min_mw", aliases="minimo minimo_mw", units="mw", least=0),
        Field("max_mw", aliases="mw maximo maximo_mw cantidad", units="mw", required=True, least=0),
        Field("price", aliases="precio", required=True),
        Field("time", "time", "hour hora fecha"),
    ),
    aliases="pujas",
    unique=False,
)
RIGHTS = Schema(
    "existing_rights",
    "right",
    (
        Field("right", "text", "derecho bid id", required=True),
        Field("holder", "text", "titular bidder"),
        _SOURCE,
        _SINK,
        _KIND,
        Field("mw", aliases="cantidad", units="mw", required=True, least=0),
    ),
    aliases="derechos_existentes",
)
CONTROLS = Schema(
    "controls",
    "element",
    (
        Field("element", "text", "branch bus elemento", required=True),
        Field("control", "text", required=True),
        Field("min", aliases="minimo", required=True),
        Field("max", aliases="maximo", required=True),
    ),
    aliases="controles",
    unique=False,
)
