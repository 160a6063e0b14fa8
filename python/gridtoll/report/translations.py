"""Every word of a report, in English and in Spanish."""

from __future__ import annotations

import re
from typing import Any, Literal

from gridtoll.errors import InputError
from gridtoll.report.coupled_words import COUPLED_WORDS

Language = Literal["en", "es"]
LANGUAGES = ("en", "es")

_WORDS = {
    "title": ("Transmission report", "Informe de transmisión"),
    "findings": ("Findings", "Hallazgos"),
    "period": ("{0} to {1}", "Del {0} al {1}"),
    "undated": ("Periods without dates", "Periodos sin fecha"),
    "period_count": ("{0:,} periods", "{0:,} periodos"),
    "congested": (
        "The grid was congested in {0} of {1} hours, with a congestion rent of {2}.",
        "La red estuvo congestionada en {0} de {1} horas, con una renta de congestión de {2}.",
    ),
    "congested_unrated": (
        "The grid was congested in {0} of {1} hours.",
        "La red estuvo congestionada en {0} de {1} horas.",
    ),
    "dispatch_rent": (
        "That rent is recovered from the prices. The dispatch's own is {0}.",
        "Esa renta se recupera de los precios. La del propio despacho es de {0}.",
    ),
    "certainty": ("How much of the rent to believe", "Qué tan confiable es la renta"),
    "confident_rent": ("Confident", "Confiable"),
    "ambiguous_rent": ("Ambiguous", "Ambigua"),
    "unexplained_rent": ("Unexplained", "Sin explicar"),
    "confident_rent_meaning": (
        "The prices point to these corridors.",
        "Los precios señalan a estos corredores.",
    ),
    "ambiguous_rent_meaning": (
        "Other corridors could give the same prices.",
        "Otros corredores podrían dar los mismos precios.",
    ),
    "unexplained_rent_meaning": (
        "From hours whose prices this network does not reproduce.",
        "De horas cuyos precios esta red no reproduce.",
    ),
    "ratings": (
        "The rent is an estimate: it rests on the ratings of the case '{0}', not on the limits "
        "that the operator applied.",
        "La renta es una estimación: se basa en las capacidades del caso «{0}», no en los límites "
        "que aplicó el operador.",
    ),
    "simulated_ratings": (
        "The rent is an estimate: it rests on the ratings of the case '{0}', not on an operator's "
        "limits.",
        "La renta es una estimación: se basa en las capacidades del caso «{0}», no en los límites "
        "de un operador.",
    ),
    "unrated": (
        "Shadow prices on a limit without a rating, and so without a rent: {0:,} of {1:,}.",
        "Precios sombra de un límite sin capacidad y, por tanto, sin renta: {0:,} de {1:,}.",
    ),
    "fitted": ("The prices were fitted {0} and {1}.", "Los precios se ajustaron {0} y {1}."),
    "simulated": (
        "The prices are simulated, by a dispatch {0} and {1}.",
        "Los precios son simulados, mediante un despacho {0} y {1}.",
    ),
    "with_losses": ("with marginal losses", "con pérdidas marginales"),
    "without_losses": ("without marginal losses", "sin pérdidas marginales"),
    "with_contingencies": (
        "with limits after an outage (N-1)",
        "con límites ante contingencias (N-1)",
    ),
    "without_contingencies": (
        "without limits after an outage (N-1)",
        "sin límites ante contingencias (N-1)",
    ),
    "money": ("Money is in {0}.", "Los importes están en {0}."),
    "money_unknown": (
        "Money is in the currency of the inputs.",
        "Los importes están en la moneda de los datos de entrada.",
    ),
    "worst": (
        "{0} had the largest rent, {1}, over {2} hours.",
        "{0} tuvo la mayor renta, {1}, en {2} horas.",
    ),
    "longest": (
        "{0} was congested the longest: {1} hours.",
        "{0} estuvo congestionado más tiempo: {1} horas.",
    ),
    "fit": (
        "In a typical congested hour, the limits found explain {0:.1%} of the price spread; "
        "{1} hours are not explained. A good fit is evidence, not proof.",
        "En una hora congestionada típica, los límites hallados explican el {0:.1%} de la "
        "dispersión de precios; {1} horas quedan sin explicar. Un buen ajuste es un indicio, "
        "no una prueba.",
    ),
    "failed_count": ("{0} hours failed and are left out.", "{0} horas fallaron y quedan fuera."),
    "pays": (
        "Of the methods that bill {3}, {0} pays the most on average: from {1} to {2}.",
        "Entre los métodos que cobran {3}, {0} es quien más paga en promedio: de {1} a {2}.",
    ),
    "pays_by_one": (
        "Under {2}, which bills {3}, {0} pays the most: {1}.",
        "Con {2}, que cobra {3}, {0} es quien más paga: {1}.",
    ),
    "loses": (
        "Of the methods that bill {3}, {0} bears the most losses on average: from {1} to {2} MWh.",
        "Entre los métodos que cobran {3}, {0} carga con más pérdidas en promedio: de {1} a {2} "
        "MWh.",
    ),
    "loses_by_one": (
        "Under {2}, which bills {3}, {0} bears the most losses: {1} MWh.",
        "Con {2}, que cobra {3}, {0} carga con más pérdidas: {1} MWh.",
    ),
    "bills_generator_load": ("generators and loads", "a generadores y cargas"),
    "bills_generator": ("generators alone", "solo a generadores"),
    "bills_load": ("loads alone", "solo a cargas"),
    "to_recover": ("The cost to recover is {0}.", "El costo por recuperar es de {0}."),
    "to_recover_net": (
        "The cost to recover is {0}. Nodal prices have paid {1} of it, which leaves {2} to "
        "allocate.",
        "El costo por recuperar es de {0}. Los precios nodales ya pagaron {1}, y quedan {2} por "
        "asignar.",
    ),
    "to_recover_more": (
        "The cost to recover is {0}. Assets that lose money at nodal prices make the credit "
        "negative, {1}, so there is {2} to allocate.",
        "El costo por recuperar es de {0}. Las instalaciones que pierden dinero a precios nodales "
        "hacen negativo lo acreditado, {1}, y hay {2} por asignar.",
    ),
    "has_surplus": (
        "Nodal prices have paid {0} to some assets beyond their cost. That surplus lowers no one's "
        "charge.",
        "Los precios nodales pagaron {0} a algunas instalaciones por encima de su costo. Ese "
        "excedente no reduce ningún cargo.",
    ),
    "books": ("Where the cost goes", "Cómo se reparte el costo"),
    "books_note": (
        "Generators + loads + unallocated + credited = cost. Credited is what nodal prices have "
        "already paid; unallocated is what no one pays, and is negative if more is collected.",
        "Generadores + cargas + sin asignar + acreditado = costo. Lo acreditado es lo que ya "
        "pagaron los precios nodales; lo que queda sin asignar no lo paga nadie, y es negativo si "
        "se cobra de más.",
    ),
    "unpaid": ("Why some of it is unallocated", "Por qué queda una parte sin asignar"),
    "tariffs": ("Tariffs per {0}", "Tarifas por {0}"),
    "tariffs_note": (
        "Tariff x quantity = charge. A group without any quantity has no tariff.",
        "Tarifa x cantidad = cargo. Un grupo sin cantidad alguna no tiene tarifa.",
    ),
    "kW-month": ("kW-month", "kW-mes"),
    "by_part": (
        "The parts of each transaction's charge",
        "Las partes del cargo de cada transacción",
    ),
    "choices": (
        "The choices that move these results",
        "Las decisiones que mueven estos resultados",
    ),
    "every_method": ("Every method", "Todos los métodos"),
    "choices_made": ("Choices", "Decisiones"),
    "choice_generator_share": ("generators' share", "parte de los generadores"),
    "choice_seller_share": ("sellers' share", "parte de los vendedores"),
    "choice_reference": ("reference bus", "nodo de referencia"),
    "choice_model": ("power flow", "flujo de potencia"),
    "choice_market": ("dispatch", "despacho"),
    "choice_contingencies": ("contingencies", "contingencias"),
    "choice_susceptance": ("susceptance", "susceptancia"),
    "choice_credit_rent": ("rent credited", "renta acreditada"),
    "choice_required_revenue": ("required revenue", "ingreso requerido"),
    "choice_in_base": ("transactions in the base case", "transacciones en el caso base"),
    "choice_by_voltage": ("by voltage level", "por nivel de tensión"),
    "choice_true": ("yes", "sí"),
    "choice_false": ("no", "no"),
    "generators": ("Generators", "Generadores"),
    "loads": ("Loads", "Cargas"),
    "all_generators": ("All generators", "Todos los generadores"),
    "all_loads": ("All loads", "Todas las cargas"),
    "other_agents": ("{0:,} more", "{0:,} más"),
    "total": ("Total", "Total"),
    "generators_part": (
        "Generators' part of the charges",
        "Parte de los generadores en los cargos",
    ),
    "unallocated": ("Unallocated", "Sin asignar"),
    "credited": ("Credited", "Acreditado"),
    "surplus": ("Surplus", "Excedente"),
    "cost": ("Cost", "Costo"),
    "reason": ("Reason", "Motivo"),
    "payers": ("Payers", "Quiénes pagan"),
    "quantity": ("Quantity ({0})", "Cantidad ({0})"),
    "tariff": ("Tariff", "Tarifa"),
    "transaction": ("Transaction", "Transacción"),
    "operation": ("Operation", "Operación"),
    "opportunity": ("Opportunity", "Oportunidad"),
    "reinforcement": ("Reinforcement", "Refuerzo"),
    "existing_system": ("Existing system", "Sistema existente"),
    "cleared": (
        "{0:,} of {1:,} bids were awarded, {2:,.0f} MW in all, for a net income of {3}.",
        "Se adjudicaron {0:,} de {1:,} ofertas, {2:,.0f} MW en total, con un ingreso neto de {3}.",
    ),
    "right": (
        "From prices alone, the shadow prices were recovered rightly in {0:.1%} of hours.",
        "Solo con los precios se recuperaron bien los precios sombra en el {0:.1%} de las horas.",
    ),
    "local": ("The optimum is a local one.", "El óptimo es local."),
    "map": (
        "Where the grid was congested, and which way",
        "Dónde se congestionó la red, y en qué sentido",
    ),
    "map_arrows": (
        "An arrow points the way of the flow that was at its limit; two mean that it often bound "
        "each way.",
        "La flecha indica el sentido del flujo que llegó a su límite; dos, que llegó a menudo en "
        "ambos.",
    ),
    "map_most": (
        "The {0:,} largest of {1:,} congested corridors are marked.",
        "Se marcan los {0:,} mayores de {1:,} corredores congestionados.",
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
    "direction_note": (
        "In the table, → is from the first bus named to the second, and ← the other way, with the "
        "share of its congested hours.",
        "En la tabla, → va del primer nodo nombrado al segundo, y ← al revés, con la parte de sus "
        "horas de congestión.",
    ),
    "by_hours": ("{0} is congested the longest", "{0} es el que más tiempo se congestiona"),
    "by_month": ("By month, the rent was highest in {0}", "Por mes, la renta fue mayor en {0}"),
    "months": ("Congestion by month", "Congestión por mes"),
    "areas": (
        "Congestion inside and between areas",
        "Congestión dentro de las áreas y entre ellas",
    ),
    "areas_note": (
        "A limit between two areas counts once, in the row of that pair. Rents add up to the "
        "whole; hours overlap.",
        "Un límite entre dos áreas cuenta una sola vez, en la fila de ese par. Las rentas suman el "
        "total; las horas se traslapan.",
    ),
    "inside": ("Inside {0}", "Dentro de {0}"),
    "no_area": ("No area", "Sin área"),
    "duration": (
        "The dearest and cheapest nodes differ by {0} on average",
        "El nodo más caro y el más barato difieren en {0} en promedio",
    ),
    "unexplained_hours": (
        "Hours that the network does not explain, the worst first",
        "Horas que la red no explica, de peor a mejor",
    ),
    "suspected_outages": (
        "Branches that the prices show in another state than the case's",
        "Ramas que los precios muestran en un estado distinto al del caso",
    ),
    "branch": ("Branch", "Rama"),
    "state": ("Seems to be", "Parece estar"),
    "state_out": ("Out of service", "Fuera de servicio"),
    "state_in_service": ("In service", "En servicio"),
    "first": ("First seen", "Primera vez"),
    "last": ("Last seen", "Última vez"),
    "suggested_interfaces": (
        "Branches that bind in a fixed ratio, and are probably one limit",
        "Ramas que se congestionan en proporción fija y probablemente son un solo límite",
    ),
    "weighted_sum": ("Weights on their flows", "Pesos de sus flujos"),
    "after_outages": (
        "Limits that bind after an outage (N-1)",
        "Límites activos ante una contingencia (N-1)",
    ),
    "failed_hours": ("Hours that failed", "Horas que fallaron"),
    "statuses": ("The hours by their status", "Las horas según su estado"),
    "heat": (
        "Congestion costs the most around {0}:00",
        "La congestión cuesta más hacia las {0}:00",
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
    "comparison": (
        "Who pays the most, by methods that bill {0}",
        "Quién paga más, con los métodos que cobran {0}",
    ),
    "loss_comparison": (
        "Who bears the most losses, by methods that bill {0}",
        "Quién carga con más pérdidas, con los métodos que cobran {0}",
    ),
    "awards": (
        "The largest awards, with their clearing prices",
        "Las mayores adjudicaciones, con sus precios de cierre",
    ),
    "lines": (
        "Full lines earn for capacity; the others for admittance",
        "Las líneas llenas cobran por capacidad; las demás, por admitancia",
    ),
    "warnings": ("Warnings", "Advertencias"),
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
    "hours": ("Hours", "Horas"),
    "hour": ("Hour", "Hora"),
    "time": ("Time", "Fecha y hora"),
    "hour_of_day": ("Hour of the day", "Hora del día"),
    "day": ("Day", "Día"),
    "mean_shadow_price": ("Mean shadow price{mwh}", "Precio sombra medio{mwh}"),
    "price": ("Price{mwh}", "Precio{mwh}"),
    "mean_price": ("Mean price{mwh}", "Precio medio{mwh}"),
    "share_of_hours": ("Hours at or above the price (%)", "Horas con ese precio o más (%)"),
    "min_lmp": ("Cheapest node", "Nodo más barato"),
    "mean_lmp": ("Mean of nodes", "Media de los nodos"),
    "max_lmp": ("Dearest node", "Nodo más caro"),
    "true": ("True shadow price{mwh}", "Precio sombra verdadero{mwh}"),
    "recovered": ("Recovered{mwh}", "Recuperado{mwh}"),
    "method": ("Method", "Método"),
    "hours_right": ("Hours right", "Horas correctas"),
    "precision": ("Precision", "Precisión"),
    "recall": ("Recall", "Exhaustividad"),
    "explained": ("Spread explained", "Dispersión explicada"),
    "loss_mwh": ("Losses (MWh)", "Pérdidas (MWh)"),
    "agent": ("Agent", "Agente"),
    "generator": ("Generator {0}", "Generador {0}"),
    "load": ("Load {0}", "Carga {0}"),
    "bid": ("Bid", "Oferta"),
    "bidder": ("Bidder", "Oferente"),
    "mw": ("Award (MW)", "Adjudicación (MW)"),
    "clearing_price": ("Clearing price{mwh}", "Precio de cierre{mwh}"),
    "source_bus": ("Source", "Origen"),
    "sink_bus": ("Sink", "Destino"),
    "right_kind": ("Kind", "Tipo"),
    "obligation_buy": ("Obligation", "Obligación"),
    "obligation_sell": ("Obligation, sold", "Obligación, vendida"),
    "option_buy": ("Option", "Opción"),
    "option_sell": ("Option, sold", "Opción, vendida"),
    "term": ("Term", "Vigencia"),
    "one_hour": ("One hour", "Una hora"),
    "term_note": (
        "A term runs from its start to the first moment after it.",
        "La vigencia va de su inicio al primer instante que ya no cubre.",
    ),
    "auction_map": (
        "Where capacity sold out, and which way",
        "Dónde se agotó la capacidad, y en qué sentido",
    ),
    "adjustments": ("Existing rights that did not fit", "Derechos existentes que no cabían"),
    "honoured": (
        "The network cannot carry the existing rights. They were honoured, by widening limits.",
        "La red no admite los derechos existentes. Se respetaron, ampliando límites.",
    ),
    "scaled": (
        "The network could not carry the existing rights. Some were scaled down.",
        "La red no admitía los derechos existentes. Algunos se redujeron.",
    ),
    "right_id": ("Right", "Derecho"),
    "before_mw": ("Before (MW)", "Antes (MW)"),
    "after_mw": ("After (MW)", "Después (MW)"),
    "capacity_payment": ("Capacity", "Capacidad"),
    "admittance_payment": ("Admittance", "Admitancia"),
    "status": ("Status", "Estado"),
    "detail": ("Detail", "Detalle"),
    "file": ("File", "Archivo"),
    "option": ("Option", "Opción"),
    "value": ("Value", "Valor"),
    "branches": ("Branch ids", "Claves de rama"),
    "members": ("Limits of each group", "Límites de cada grupo"),
    "synthetic": ("(synthetic year, seed {0})", "(año sintético, semilla {0})"),
    "direction": ("Direction", "Sentido"),
    "month": ("Month", "Mes"),
    "area": ("Area", "Área"),
    "priced_hours": ("Hours with prices", "Horas con precios"),
    "per": ("{0} per {1}", "{0} por {1}"),
    "congested_hours": ("Hours congested", "Horas con congestión"),
    "meaning": ("Meaning", "Significado"),
    "rent": ("Rent{money}", "Renta{money}"),
    "charge": ("Charge{money}", "Cargo{money}"),
    "payment": ("Payment{money}", "Pago{money}"),
    "rent_millions": ("Rent{millions}", "Renta{millions}"),
    "charge_millions": ("Charge{millions}", "Cargo{millions}"),
    "payment_millions": ("Payment{millions}", "Pago{millions}"),
    "warnings_note": ("", "Los mensajes del programa están en inglés."),
    "save_chart": ("Download plot as a PNG", "Descargar como PNG"),
    "reset_chart": ("Reset axes", "Restablecer los ejes"),
    # The statuses of recovery, and those of dispatch and auctions.
    "ok": ("ok", "correcta"),
    "ambiguous": ("ambiguous", "ambigua"),
    "unexplained": ("unexplained", "sin explicar"),
    "no_prices": ("no prices", "sin precios"),
    "ok_meaning": (
        "The limits found, if any, are probably the right ones.",
        "Los límites hallados, si los hay, son probablemente los correctos.",
    ),
    "ambiguous_meaning": (
        "The prices are explained, but the limits may be others.",
        "Los precios se explican, pero los límites podrían ser otros.",
    ),
    "unexplained_meaning": (
        "This network does not reproduce the prices.",
        "Esta red no reproduce los precios.",
    ),
    "no_prices_meaning": ("There is nothing to fit.", "No hay nada que ajustar."),
    "failed": ("failed", "fallida"),
    "unbounded": ("unbounded", "no acotada"),
    "infeasible": ("infeasible", "infactible"),
    "locally infeasible": ("locally infeasible", "localmente infactible"),
    "infeasible: short of generation": (
        "infeasible: short of generation",
        "infactible: falta generación",
    ),
    "infeasible: short of load": ("infeasible: short of load", "infactible: falta demanda"),
    "infeasible: short of transmission": (
        "infeasible: short of transmission",
        "infactible: falta transmisión",
    ),
    **COUPLED_WORDS,
}


# The units that words may end in: with a currency, and without.
_UNITS = {
    "money": ((" ({0})", " ({0})"), ("", "")),
    "millions": ((" (millions of {0})", " (millones de {0})"), (" (millions)", " (millones)")),
    "mwh": ((" ({0}/MWh)", " ({0}/MWh)"), (" (per MWh)", " (por MWh)")),
}


def require_currency(currency: str | None) -> None:
    """A currency stands in the titles of charts, where Plotly would read markup."""
    if currency is not None and not (
        isinstance(currency, str)
        and currency.isprintable()
        and re.fullmatch(r"[^<>& ][^<>&]{0,15}", currency)
    ):
        raise InputError(f"currency must be a short name, such as USD or MXN; got {currency!r}")


class Words:
    def __init__(self, lang: Language, currency: str | None = None) -> None:
        self.lang, self.currency, self._at = lang, currency, LANGUAGES.index(lang)
        self._units = {
            name: forms[currency is None][self._at].format(currency)
            for name, forms in _UNITS.items()
        }

    def __call__(self, key: str, *values: Any) -> str:
        """A key without a translation, such as a method's name, stands for itself."""
        return _WORDS[key][self._at].format(*values, **self._units) if key in _WORDS else key

    def money(self, amount: float, decimals: int = 0, per: str = "") -> str:
        """As in `12 USD` or `12 USD/MWh`; without a currency, `12` or `12 per MWh`."""
        figures = f"{amount:z,.{decimals}f}"
        if self.currency:
            return f"{figures} {self.currency}" + f"/{per}" * bool(per)
        return self("per", figures, per) if per else figures

    def money_note(self) -> str:
        return self("money", self.currency) if self.currency else self("money_unknown")
