"""The tables of an auction of transmission rights."""

from __future__ import annotations

from gridtoll.case.market_schemas import SINK, SOURCE
from gridtoll.tables.schema import Field, Schema

_KIND = Field("kind", "text", "type tipo hedge_type", about="obligation (the default) or option.")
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
        Field("price", aliases="precio", required=True, about="Money per MW and hour."),
        Field(
            "time",
            "time",
            "hour hora fecha",
            about="The period that it is for. With this column, each period is an auction.",
        ),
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
    ),
    aliases="derechos_existentes",
    about="A row per FTR that is held. A source or a sink may be a zone or hub.",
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
