"""Every word of a report, in English and in Spanish."""

from __future__ import annotations

from typing import Any, Literal

Language = Literal["en", "es"]
LANGUAGES = ("en", "es")

_WORDS = {
    "title": ("Transmission report", "Informe de transmisión"),
    "findings": ("Findings", "Hallazgos"),
    "congested": (
        "The grid was congested in {0:,} of {1:,} hours, with a congestion rent of {2:,.0f}.",
        "La red estuvo congestionada en {0:,} de {1:,} horas, con una renta de congestión de "
        "{2:,.0f}.",
    ),
    "worst": (
        "{0} had the largest rent, {1:,.0f}, over {2:,.0f} hours.",
        "{0} tuvo la mayor renta, {1:,.0f}, en {2:,.0f} horas.",
    ),
    "longest": (
        "{0} was congested the longest: {1:,.0f} hours.",
        "{0} estuvo congestionado más tiempo: {1:,.0f} horas.",
    ),
    "right": (
        "From prices alone, the shadow prices were recovered rightly in {0:.1%} of hours.",
        "Solo con los precios se recuperaron bien los precios sombra en el {0:.1%} de las horas.",
    ),
    "fit": (
        "In a typical congested hour, the branches found explain {0:.1%} of the price spread; "
        "{1:,} hours are not explained. A good fit is observations, not proof.",
        "En una hora congestionada típica, las ramas halladas explican el {0:.1%} de la "
        "dispersión de precios; {1:,} horas quedan sin explicar. Un buen ajuste es un indicio, "
        "no una prueba.",
    ),
    "failed_count": (
        "{0:,} hours failed and are left out.",
        "{0:,} horas fallaron y quedan fuera.",
    ),
    "pays": (
        "{0} pays the most on average: from {1:,.0f} to {2:,.0f}, depending on the method.",
        "{0} es quien más paga en promedio: de {1:,.0f} a {2:,.0f}, según el método.",
    ),
    "loses": (
        "{0} bears the most losses on average: from {1:,.2f} to {2:,.2f} MWh, depending on the "
        "method.",
        "{0} carga con más pérdidas en promedio: de {1:,.2f} a {2:,.2f} MWh, según el método.",
    ),
    "cleared": (
        "{0:,} of {1:,} bids were awarded, {2:,.0f} MW in all, for a net income of {3:,.2f}.",
        "Se adjudicaron {0:,} de {1:,} ofertas, {2:,.0f} MW en total, con un ingreso neto de "
        "{3:,.2f}.",
    ),
    "local": ("The optimum is a local one.", "El óptimo es local."),
    "money": (
        "Money ($) is in the currency of the inputs.",
        "El dinero ($) está en la moneda de los datos de entrada.",
    ),
    "map": (
        "Prices differ across the thick corridors, which collect the rent",
        "Los precios difieren a través de los corredores gruesos, que recaudan la renta",
    ),
    "map_links": ("DC links are green.", "Los enlaces de corriente continua van en verde."),
    "map_interfaces": (
        "The members of a congested interface are pink.",
        "Las ramas de una interfaz congestionada van en rosa.",
    ),
    "map_flat": ("The network and its mean prices", "La red y sus precios medios"),
    "map_part": (
        "The {0:,} of {1:,} buses nearest to the congestion.",
        "Los {0:,} de {1:,} nodos más cercanos a la congestión.",
    ),
    "map_drawn": (
        "The layout is automatic, not geographic.",
        "La disposición es automática, no geográfica.",
    ),
    "by_rent": ("{0} collects {1:.0%} of the rent", "{0} recauda el {1:.0%} de la renta"),
    "by_hours": ("{0} is congested the longest", "{0} es el que más tiempo se congestiona"),
    "heat": (
        "Congestion costs the most around {0}:00",
        "La congestión cuesta más hacia las {0}:00",
    ),
    "duration": (
        "The dearest and cheapest nodes differ by {0:,.2f} $/MWh on average",
        "El nodo más caro y el más barato difieren en {0:,.2f} $/MWh en promedio",
    ),
    "trial": (
        "On the diagonal, a recovered shadow price is the true one",
        "En la diagonal, el precio sombra recuperado es el verdadero",
    ),
    "trial_note": (
        "Each method on a sample of {0:,} hours.",
        "Cada método en una muestra de {0:,} horas.",
    ),
    "fit_chart": (
        "{0:.0%} of congested hours are explained to 90% or better",
        "El {0:.0%} de las horas congestionadas se explica al 90% o más",
    ),
    "groups": ("Limits that the prices cannot tell apart", "Límites que los precios no distinguen"),
    "unexplained": (
        "Hours that the network does not explain, the worst first",
        "Horas que la red no explica, de peor a mejor",
    ),
    "comparison": ("Who pays the most under each method", "Quién paga más con cada método"),
    "loss_comparison": (
        "Who bears the most losses under each method",
        "Quién carga con más pérdidas con cada método",
    ),
    "awards": (
        "The largest awards, with their clearing prices",
        "Las mayores adjudicaciones, con sus precios de cierre",
    ),
    "lines": (
        "Full lines earn for capacity; the others for admittance",
        "Las líneas llenas cobran por capacidad; las demás, por admitancia",
    ),
    "failed": ("Hours that failed", "Horas que fallaron"),
    "warnings": ("Warnings", "Advertencias"),
    "none": ("None.", "Ninguna."),
    "made": ("How this was made", "Cómo se hizo"),
    "more": ("and {0:,} more", "y {0:,} más"),
    "interface": ("Interface", "Interfaz"),
    "link": ("DC link", "Enlace de CC"),
    "limits": ("The limits that set the prices", "Los límites que fijan los precios"),
    "limit": ("Limit", "Límite"),
    "outage": ("Branch out", "Rama fuera"),
    "limit_mw": ("Limit (MW)", "Límite (MW)"),
    "shadow_price": ("Shadow price", "Precio sombra"),
    "corridor": ("Corridor", "Corredor"),
    "branches": ("Branches", "Ramas"),
    "hours": ("Hours", "Horas"),
    "hour": ("Hour", "Hora"),
    "time": ("Time", "Fecha y hora"),
    "hour_of_day": ("Hour of the day", "Hora del día"),
    "day": ("Day", "Día"),
    "rent": ("Rent ($)", "Renta ($)"),
    "mean_shadow_price": ("Mean shadow price ($/MWh)", "Precio sombra medio ($/MWh)"),
    "price": ("Price ($/MWh)", "Precio ($/MWh)"),
    "mean_price": ("Mean price ($/MWh)", "Precio medio ($/MWh)"),
    "share_of_hours": ("Hours at or above the price (%)", "Horas con ese precio o más (%)"),
    "min_lmp": ("Cheapest node", "Nodo más barato"),
    "mean_lmp": ("Mean of nodes", "Media de los nodos"),
    "max_lmp": ("Dearest node", "Nodo más caro"),
    "true": ("True shadow price ($/MWh)", "Precio sombra verdadero ($/MWh)"),
    "recovered": ("Recovered ($/MWh)", "Recuperado ($/MWh)"),
    "method": ("Method", "Método"),
    "hours_right": ("Hours right", "Horas correctas"),
    "precision": ("Precision", "Precisión"),
    "recall": ("Recall", "Exhaustividad"),
    "explained": ("Spread explained", "Dispersión explicada"),
    "charge": ("Charge ($)", "Cargo ($)"),
    "loss_mwh": ("Losses (MWh)", "Pérdidas (MWh)"),
    "agent": ("Agent", "Agente"),
    "generator": ("Generator {0}", "Generador {0}"),
    "load": ("Load {0}", "Carga {0}"),
    "bid": ("Bid", "Oferta"),
    "bidder": ("Bidder", "Oferente"),
    "mw": ("Award (MW)", "Adjudicación (MW)"),
    "clearing_price": ("Clearing price ($/MW)", "Precio de cierre ($/MW)"),
    "payment": ("Payment ($)", "Pago ($)"),
    "capacity_payment": ("Capacity", "Capacidad"),
    "admittance_payment": ("Admittance", "Admitancia"),
    "status": ("Status", "Estado"),
    "detail": ("Detail", "Detalle"),
    "file": ("File", "Archivo"),
    "option": ("Option", "Opción"),
    "value": ("Value", "Valor"),
}


class Words:
    def __init__(self, lang: Language) -> None:
        self.lang, self._at = lang, LANGUAGES.index(lang)

    def __call__(self, key: str, *values: Any) -> str:
        """A key without a translation, such as a method's name, stands for itself."""
        return _WORDS[key][self._at].format(*values) if key in _WORDS else key
