"""The tables that allocation and settlement take beside a case."""

from __future__ import annotations

from gridtoll.tables.schema import Field, Schema

SOURCE = Field(
    "source_bus",
    "text",
    "source from from_bus origen nodo_origen barra_origen inyeccion nodo_de_inyeccion",
    required=True,
    about="Where the power is injected.",
)
SINK = Field(
    "sink_bus",
    "text",
    "sink to to_bus destino nodo_destino barra_destino retiro nodo_de_retiro",
    required=True,
    about="Where the power is withdrawn.",
)
_BRANCH = "line linea rama"
_GENERATOR = "generador central planta plant"
_MONTH = Field(
    "month", "month", "mes periodo", required=True, about="The calendar month, as 2025-01."
)

TRANSACTIONS = Schema(
    "transactions",
    "transaction",
    (
        Field("transaction", "text", "transaccion contrato id", required=True, about="Its id."),
        Field("seller", "text", "vendedor", about="Who sells; the source bus by default."),
        Field("buyer", "text", "comprador", about="Who buys; the sink bus by default."),
        SOURCE,
        SINK,
        Field(
            "mw",
            aliases="potencia potencia_mw",
            units="mw",
            required=True,
            least=0,
            about="MW, the same in every hour.",
        ),
        Field(
            "distance_km",
            aliases="distance distancia distancia_km",
            units="km",
            least=0,
            about="Distance from source to sink, in km.",
        ),
        Field(
            "path",
            "text",
            "ruta trayectoria",
            about="The branches and links of its contract path, as L1;L2.",
        ),
        Field(
            "opportunity_cost",
            aliases="opportunity costo_de_oportunidad coste_de_oportunidad costo_oportunidad",
            least=0,
            about="Money that the network forgoes by carrying it, for all the case's hours "
            "together. It is a part of a composite charge; 0 by default.",
        ),
    ),
    about="A row per wheeling transaction between two buses, for `allocate_costs`.",
)
FLOWS = Schema(
    "flows",
    "branch",
    (
        Field("branch", "text", _BRANCH, required=True, about="The branch's id."),
        Field(
            "flow_mw",
            aliases="flow flujo flujo_mw",
            units="mw",
            required=True,
            about="MW into it at its from end.",
        ),
        Field(
            "loss_mw",
            aliases="loss losses perdidas perdidas_mw",
            units="mw",
            about="MW lost in it; 0 by default.",
        ),
    ),
    about="A row per branch with its measured flow, for the option `flows` of `allocate_costs`.",
)
PLANTS = Schema(
    "plants",
    "generator",
    (
        Field("generator", "text", _GENERATOR, required=True, about="The generator's id."),
        Field(
            "branch",
            "text",
            _BRANCH,
            about="The branch or link that the row is for. Without this column, all.",
        ),
        Field(
            "relevant",
            "flag",
            "relevante",
            about="Whether the generator is among those that pay for it.",
        ),
        Field(
            "energy",
            aliases="energy_gwh energy_mwh month_energy_gwh energia energia_gwh",
            least=0,
            about="Its energy, in one unit for all rows.",
        ),
        Field(
            "upstream_energy",
            aliases="upstream_energy_gwh upstream_energy_mwh energia_aguas_arriba",
            least=0,
            about="Its energy upstream of the branch, in one unit for all rows.",
        ),
        *(
            Field(name + suffix, about=f"{about}, in {unit}.")
            for name, about in (
                ("benefit", "The present value of what the branch adds to its profit"),
                ("profit_with", "The present value of its profit with the branch"),
                ("profit_without", "The present value of its profit without the branch"),
                ("previous_payment", "What it paid in the year before"),
            )
            for suffix, unit in (("", "money"), ("_musd", "millions"))
        ),
    ),
    unique=False,
    about="Figures by generator that replace computed ones, for the option `plants` of "
    "`allocate_costs`.",
    irrelevant="kind company owner",
)
USAGE = Schema(
    "usage",
    "agent",
    (
        _MONTH,
        Field("agent", "text", f"agente generator {_GENERATOR}", required=True, about="Who pays."),
        Field("side", "text", about="generator or load, to tell apart agents with one id."),
        Field(
            "owner",
            "text",
            "company empresa propietario",
            about="Who is invoiced; the agent by default.",
        ),
        Field(
            "energy",
            aliases="energy_gwh energy_mwh energia energia_gwh energia_mwh",
            least=0,
            about="The month's energy, in one unit for all rows.",
        ),
        Field(
            "distance",
            aliases="distancia",
            least=0,
            about="What its energy is divided by, above 0 and in any unit; 1 by default.",
        ),
        Field("charge", aliases="cargo", about="Money, used if there is no column `energy`."),
    ),
    aliases="generation generacion uso",
    unique=False,
    about="A row per month and agent, with energy or a charge, for `settle`.",
    irrelevant="method",
)
ASSETS = Schema(
    "assets",
    "branch",
    (
        _MONTH,
        Field("branch", "text", _BRANCH, about="Its id; empty for money that belongs to none."),
        Field("kind", "text", "tipo", about="branch or link, to tell apart assets with one id."),
        Field(
            "owner",
            "text",
            "company empresa propietario",
            about="Who is paid; the asset by default.",
        ),
        Field("cost", aliases="costo coste", required=True, about="The month's cost, in money."),
        Field(
            "charged",
            aliases="cobrado asignado",
            required=True,
            about="The part of it that the month's charges pay.",
        ),
        Field(
            "unallocated",
            aliases="sin_asignar no_asignado",
            about="The part that found no payer; 0 by default.",
        ),
        Field(
            "credited",
            aliases="acreditado",
            about="The part that nodal prices paid; 0 by default.",
        ),
        Field(
            "surplus",
            aliases="excedente",
            about="What they paid beyond the cost; 0 by default.",
        ),
    ),
    aliases="by_asset activos",
    unique=False,
    about="A row per month and branch or link, for `settle`: the `by_asset` of `allocate_costs`.",
    irrelevant="income method",
)
MONTHS = Schema(
    "months",
    "month",
    (
        _MONTH,
        Field(
            "update_factor",
            aliases="factor factor_de_actualizacion",
            least=0,
            about="Multiplies the month's amount; by default it follows the index.",
        ),
    ),
    aliases="meses",
    unique=False,
    about="A row per month, for `settle`. It may have a column of readings for each index.",
    irrelevant="*",
)
INDEX = Schema(
    "index",
    "index",
    (
        Field(
            "index",
            "text",
            "indice",
            required=True,
            about="The header of its readings in `months`.",
        ),
        Field(
            "weight",
            aliases="peso",
            required=True,
            least=0,
            about="A fraction. The weights add up to 1.",
        ),
        Field(
            "base_value",
            aliases="valor_base",
            required=True,
            least=0,
            about="The reading at which the amount is not updated.",
        ),
    ),
    aliases="indices",
    about="A row per price index that updates the monthly amount, for `settle`.",
)
PARAMETERS = Schema(
    "parameters",
    "name",
    (
        Field(
            "name",
            "text",
            "nombre parameter parametro",
            required=True,
            about="base_monthly_charge or annual_rate.",
        ),
        Field(
            "value",
            aliases="valor",
            required=True,
            about="Money for the charge, and a fraction for the rate.",
        ),
    ),
    aliases="parametros",
    about="A row per setting, in a folder for `gridtoll settle`.",
)
