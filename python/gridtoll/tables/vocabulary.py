"""What a name means, whatever its language, word order and spelling: its words and its unit."""

from __future__ import annotations

import re
from dataclasses import dataclass
from functools import lru_cache

from gridtoll.tables.names import fold, set_of

# The units of an amount in a currency, and of one in its thousands or millions.
MONEY, SCALED_MONEY = "money", "scaled"


def _by_first_word(groups: str) -> dict[str, str]:
    lines = (line.split() for line in groups.strip().splitlines())
    return {word: line[0] for line in lines for word in line}


_UNITS = _by_first_word("""
    mw megawatt megawatts megavatios
    mva
    mvar mvars mvr
    mwh mwhr
    kw
    kva
    kvar
    kwh
    gw
    gwh
    twh
    mwmin
    m3 cumecs
    kv
    ka
    amp amps ampere amperes amperios
    ohm ohms ohmios \u03c9
    siemens mho
    mmbtu mbtu gj
    pu
    percent pct porcentaje porciento
    km kms kilometers kilometres kilometros
    mi mile
    deg degree degrees grados
    rad radian radians radianes
    scaled musd kusd mmusd meur keur million millions millones thousand thousands miles cents
""")
# Too short to be told from words, unless they stand alone in brackets.
_LETTER_UNITS = {"a": "amp", "v": "volt", "w": "watt", "m": "metre", "s": "siemens"}
_LETTER_UNITS |= dict.fromkeys(("kt", "mt", "ktco2", "mtco2"), SCALED_MONEY)
_CURRENCIES = set_of(
    "money usd us eur gbp mxn clp cop pen brl ars nzd aud cad soles pesos dollars dolares"
)
_LINKING_WORDS = set_of("de del la el los las en por y of the in per and or for")
# Each line is one meaning. Plurals are found by rule.
_SYNONYMS = _by_first_word("""
    bus node nodo nudo barra busbar
    branch br line linea rama circuit circuito
    generator gen unit generador unidad central planta plant
    id uid identifier identificador code codigo clave key number num no nro numero
    name nombre label
    from source origin origen desde sending send envio salida fr
    to sink target destination destino hasta receiving receive recepcion llegada
    start begin beginning inicio inicial first primera
    end finish fin final termino last ultima
    limit rating rated rate capacity cap limite capacidad lim
    max maximum maximo maxima upper superior
    min minimum minimo minima lower inferior
    load demand demanda carga consumption consumo
    power potencia
    active activo activa real
    reactive reactivo reactiva
    v voltage volt voltaje tension
    nominal nom
    cost costo coste
    price precio
    weight peso ponderacion ponderador weighting
    share participacion fraction fraccion proporcion
    quantity cantidad qty volume volumen size amount
    status state estado estatus
    operation operacion operating operative operativo operativa
    type tipo kind
    owner company propietario propietaria dueno empresa
    thermal termico termica
    transmission transmision transporte transfer transferencia
    flow flujo
    emergency emergencia contingency contingencia
    length longitud largo
    reactance reactancia
    resistance resistencia
    susceptance susceptancia
    installed instalada instalado
    effective efectiva efectivo
    net neta neto
    available availability disponible disponibilidad avail
    generation generacion output production produccion
    fuel combustible
    fixed fijo
    zone zona
    hour hora hr
    date fecha
    profile perfil
    offer oferta
    bid puja
    right derecho ftr dft crr tcc
    existing existente
    transaction transaccion
    buy compra
    sell venta
    value valor
    distribution distribucion
    magnitude mag
    angle angulo
    service servicio inservice
    storage store almacenamiento battery bateria reservoir embalse bess
    energy energia
    level nivel
    discharge descarga discharging
    efficiency eficiencia rendimiento eff
    ramp rampa ramping
    up subida ascenso
    down bajada descenso
    inflow afluencia aporte
    budget presupuesto
    emission emision emisiones
""")
_REMARKS = set_of(
    "remark note nota comment comentario observacion observation obs description descripcion "
    "memo readme leeme"
)
_PROVENANCE = re.compile(r"(data_|datos_)?(sources?|fuentes?)(_de.*)?")
_FRONT_MATTER = re.compile(
    r"(\d+_)?(read_me|about|info|licen[cs]e|licencia|changelog|citation|authors|requirements|cover|"
    r"portada|contents|contenido|instructions|instrucciones|legend|leyenda|glossary|glosario)"
)
_CAMEL_HUMP = re.compile(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})|(?<=[a-zA-Z])(?=\d)")
_BRACKETS = re.compile(r"[(\[](.*?)[)\]]")
# Words that people run together, as in `frombus` and `maxmw`.
_PARTS = {*_SYNONYMS, *_UNITS, *set_of("marginal variable f p q r s x")} - {
    "v",
    "no",
    "fr",
    "mi",
    "ka",
}


@dataclass(frozen=True)
class Meaning:
    words: frozenset[str]
    unit: str | None


@lru_cache(maxsize=8192)
def meaning_of(name: str) -> Meaning:
    """`'Límites de transmisión (MW)'` gives the words `limit` and `transmission`, in `mw`."""
    letters = [_LETTER_UNITS.get(fold(inside)) for inside in _BRACKETS.findall(name)]
    if any(letters):
        name = _BRACKETS.sub(" ", name)
    tokens = _tokens(name)
    units = [_UNITS[token] for token in tokens if token in _UNITS] + [*filter(None, letters)]
    if not units and _CURRENCIES.intersection(tokens):
        units = [MONEY]
    words = [token for token in tokens if token not in _UNITS and token not in _CURRENCIES]
    if not units and len(words) > 1 and words[-1] == "a":
        words, units = words[:-1], ["amp"]
    return Meaning(
        frozenset(_canonical(word) for word in words if word not in _LINKING_WORDS),
        "_".join(dict.fromkeys(units)) or None,
    )


def _tokens(name: str) -> list[str]:
    name = re.sub(r"(?i)(base[\s_]*)?(?<!\d)100[\s_]*mva([\s_]*base)?", " ", name)
    name = re.sub(r"(?i)(?<![a-z])(k|m|mm)\s?(us)?[$€£]|[$€£]\s?(k|m|mm|000)\b", " scaled ", name)
    name = re.sub(r"[$€£]", " money ", name).replace("%", " percent ").replace("#", " id ")
    name = re.sub(r"(?i)\bn[°º]", " id ", name).replace("°", " deg ")
    # Elsewhere `MW min` is a minimum.
    per = r"[\s_]*(/|per|por)" + "?" * ("ramp" in name.lower())
    name = re.sub(rf"(?i)mw{per}[\s_]*min(ut[eo])?(?![a-z])", " mwmin ", name)
    name = re.sub(r"(?i)(?<![a-z])h?m[3³]([/_]?s)?(?![a-z\d])", " m3 ", name)
    name = re.sub(r"MVAr|MVar|MWh|GWh|kWh|kVAr|kVA|kV|kW|kA\b|[kM]USD", r" \g<0> ", name)
    tokens = [
        token
        for piece in name.split()
        for token in fold(piece if fold(piece) in _UNITS else _CAMEL_HUMP.sub(" ", piece)).split(
            "_"
        )
    ]
    joined = re.sub(r"\b(p u|per unit|por unidad)\b", "pu", " ".join(tokens))
    return [part for token in joined.split() for part in _apart(token)]


def _apart(token: str) -> list[str]:
    if token not in _PARTS and _canonical(token) not in _PARTS and len(token) < 30:
        for at in range(1, len(token)):
            if token[:at] in _PARTS and token[at:] in _PARTS:
                return [token[:at], token[at:]]
    return [token]


def _canonical(word: str) -> str:
    singulars = [word, re.sub("ies$", "y", word), word.removesuffix("s"), word.removesuffix("es")]
    known = next((form for form in singulars if form in _SYNONYMS or form in _REMARKS), None)
    if known is not None:
        return _SYNONYMS.get(known, known)
    return word.removesuffix("s") if len(word) > 3 else word


def words_of(phrases: str) -> frozenset[str]:
    return frozenset(word for phrase in phrases.split() for word in meaning_of(phrase).words)


def spelled(unit: str) -> str:
    """As messages write it, unless a field has its own words. MWh alone is what money is per."""
    return {"mw": "MW", "mvar": "MVAr", "kv": "kV", "mwh": "money per MWh"}.get(unit, unit)


def without_brackets(name: str) -> str:
    return _BRACKETS.sub("", name)


def is_remark(name: str) -> bool:
    """Whether a column, a sheet or a file of this name is for people to read."""
    bare = without_brackets(name).strip() or name
    return bool(meaning_of(bare).words & _REMARKS or _PROVENANCE.fullmatch(fold(bare)))


def is_for_people(name: str) -> bool:
    """Whether a sheet or a file of this name holds remarks, a licence, a cover or the like."""
    return is_remark(name) or _FRONT_MATTER.fullmatch(fold(name)) is not None


def unit_in(cell: str) -> str | None:
    """The unit that is all that a cell holds, such as `[MW]` or `$/MWh`."""
    meaning = meaning_of(f"({cell.strip('()[] ')})") if len(cell) < 30 else None
    return meaning.unit if meaning and meaning.words <= {"h", "hour", "year", "ano"} else None
