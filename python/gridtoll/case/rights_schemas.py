"""The tables of an auction of transmission rights."""

from __future__ import annotations

from gridtoll.case.market_schemas import SINK, SOURCE
from gridtoll.case.time_of_use import CLASS_HEADERS
from gridtoll.tables.schema import Field, Schema

_PER_MW_HOUR = "mwh mw money"
_KIND = Field("kind", "text", "type tipo hedge_type", about="obligation (the default) or option.")
TERM = (
    Field(
        "start",
        "time",
        "start_time start_date term_start inicio fecha_inicio fecha_de_inicio desde",
        about="The first moment of its term, as a time or an hour's number; by default the first "
        "that there is.",
    ),
    Field(
        "end",
        "time",
        "end_time end_date term_end until fin fecha_fin fecha_de_fin hasta",
        about="The first moment after its term; by default the end of the hours.",
    ),
    Field(
        "time_of_use",
        "text",
        CLASS_HEADERS,
        about="The class of `time_of_use` whose hours it covers; all hours by default.",
    ),
)
BIDS = Schema(
    "bids",
    "bid",
    (
        Field(
            "bid",
            "text",
            "oferta puja id",
            required=True,
            about="Its id. Rows with one id are the steps of a curve.",
        ),
        Field(
            "bidder", "text", "oferente participante", about="Who bids; the bid's id by default."
        ),
        SOURCE,
        SINK,
        _KIND,
        Field("side", "text", "lado operacion", about="buy (the default) or sell."),
        Field(
            "min_mw",
            aliases="minimo minimo_mw",
            units="mw",
            least=0,
            about="MW that must be awarded, whatever the price; 0 by default.",
        ),
        Field(
            "max_mw",
            aliases="mw maximo maximo_mw cantidad",
            units="mw",
            required=True,
            least=0,
            about="The step's own width, in MW.",
        ),
        Field(
            "price",
            aliases="precio",
            units=_PER_MW_HOUR,
            required=True,
            about="Money per MW and hour.",
        ),
        Field(
            "time",
            "time",
            "hour hora fecha",
            about="The period that it is for. With this column, each period is an auction.",
        ),
        *TERM,
    ),
    aliases="pujas",
    unique=False,
    about="A row per step of a bid for an FTR. A source or a sink may be a zone or hub.",
)
RIGHTS = Schema(
    "existing_rights",
    "right",
    (
        Field("right", "text", "derecho bid id", required=True, about="Its id."),
        Field("holder", "text", "titular bidder", about="Who holds it."),
        SOURCE,
        SINK,
        _KIND,
        Field(
            "mw", aliases="cantidad", units="mw", required=True, least=0, about="Its size, in MW."
        ),
        Field(
            "side",
            "text",
            "lado operacion",
            about="buy (the default), or sell for a right that was sold, and so is owed.",
        ),
        *TERM,
        Field(
            "time", "time", "hour hora", about="The one period that it is for, if it has no term."
        ),
        Field(
            "clearing_price",
            aliases="price precio",
            units=_PER_MW_HOUR,
            about="What it cost, per MW and hour.",
        ),
        Field(
            "payment",
            aliases="pago",
            about="What it cost in all, if it has no price; negative for a sale.",
        ),
    ),
    aliases="derechos_existentes",
    unique=False,
    about="A row per FTR that is held, such as the `awards` or the `rights` of an auction. A "
    "source or a sink may be a zone or hub. Rows with one id are terms of one right.",
    irrelevant="duration_h",
)
PATHS = Schema(
    "paths",
    "path",
    (
        Field(
            "path",
            "text",
            "trayectoria ruta right bid id",
            about="Its name; by default its source and its sink.",
        ),
        SOURCE,
        SINK,
        *TERM,
    ),
    aliases="trayectorias rutas",
    unique=False,
    about="A row per path to value. A source or a sink may be a zone or hub.",
    # Bids and rights serve as paths.
    irrelevant=" ".join(
        f"{field.name} {field.aliases} duration_h"
        for field in (*BIDS.fields, *RIGHTS.fields)
        if field.name != "time"
    ),
)
CONTROLS = Schema(
    "controls",
    "element",
    (
        Field(
            "element",
            "text",
            "branch bus elemento",
            required=True,
            about="The id of a branch, or of a bus for bus_mvar and bus_shunt_mvar.",
        ),
        Field(
            "control",
            "text",
            required=True,
            about="shift_deg (degrees), or series_r, series_x, series_g or series_b (per unit), "
            "which add to the branch's own. In the AC model also tap_from and tap_to "
            "(ratios), shunt_from and shunt_to (per unit), and bus_mvar and bus_shunt_mvar "
            "(MVAr).",
        ),
        Field(
            "min",
            aliases="minimo",
            required=True,
            about="The lowest setting, in the control's unit.",
        ),
        Field(
            "max",
            aliases="maximo",
            required=True,
            about="The highest setting, in the control's unit.",
        ),
    ),
    aliases="controles",
    unique=False,
    about="A row per tap, phase shifter or compensator that an auction may move.",
)
