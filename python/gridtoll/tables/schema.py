"""What a table is expected to hold: its columns, their values and their other names."""

from __future__ import annotations

import re
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from math import inf
from typing import Literal

from gridtoll.tables.names import fold
from gridtoll.tables.near_misses import PHRASES, QUALIFIERS
from gridtoll.tables.vocabulary import MONEY, Meaning, meaning_of, without_brackets, words_of

_TRUE = (
    "1 1_0 true t yes y on si s verdadero active activo activa in_service en_servicio online "
    "enabled closed cerrado cerrada"
)
_FALSE = (
    "0 0_0 false f no n off falso inactive inactivo inactiva out_of_service fuera_de_servicio "
    "offline disabled open abierto abierta"
)
FLAGS = dict.fromkeys(_TRUE.split(), True) | dict.fromkeys(_FALSE.split(), False)

_YEAR, _LETTER = re.compile(r"(19|20)\d\d"), re.compile(r"[^\W\d]")
# Aliases that mean something else beside another word: `Bus A` is no `to_bus`.
_PREPOSITIONS = ("a", "de")
_MONEY_WORDS = words_of("cost price payment charge charged benefit profit")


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
    _: KW_ONLY
    # What it means, with its unit and its default, for `help()` and the reference.
    about: str
    # Its unit as messages write it, if not as the first of `units`.
    unit_text: str = ""
    # Other units that a header may state, each with what one of it is in the field's own.
    converts: tuple[tuple[str, float], ...] = ()
    # For a field without `units`, those that it cannot be in.
    refuses: str = ""
    # Whether people give it in several units, so that a header without one leaves a doubt.
    needs_unit: bool = False

    @property
    def is_money(self) -> bool:
        return self.kind == "number" and bool(meaning_of(self.name).words & _MONEY_WORDS)

    @property
    def may_be_percent(self) -> bool:
        return self.units == "pu" or not (self.units or self.refuses or self.is_money)

    def takes(self, header: str) -> bool:
        """Whether the unit that a header states, if any, is this column's."""
        unit = meaning_of(header).unit
        if unit is None or unit == meaning_of(self.name).unit or unit in dict(self.converts):
            return True
        if self.refuses:
            return set(unit.split("_")).isdisjoint(self.refuses.split())
        if self.units:
            return set(unit.split("_")) <= set(self.units.split())
        if self.is_money:
            return unit == MONEY or (self.name, unit) == ("fuel_price", "mmbtu")
        if self.name == "heat_rate":
            return "kwh" not in unit
        return self.kind == "number" and (unit != "percent" or self.name == "weight")


@dataclass(frozen=True)
class Schema:
    """A table. `key` is the column that names a row in messages."""

    name: str
    key: str
    fields: tuple[Field, ...]
    aliases: str = ""
    unique: bool = True
    # The folded headers of another layout that the table may come in.
    other_headers: tuple[str, ...] = ()
    _: KW_ONLY
    about: str
    # Folded headers that change nothing, such as the other columns of a result that serves as
    # this table. `*` is any header that is not like a field's.
    irrelevant: str = ""
    # Words or units, and what to say of an unused column that has one of them.
    advice: tuple[tuple[str, str], ...] = ()

    def field_for(self, header: str) -> Field | None:
        """The column that a header names, in whatever unit, or plainly means."""
        named = self.named(header)
        near = [] if named else [field for field in self.near(header) if field.takes(header)]
        return named or (near[0] if len(near) == 1 else self.named(without_brackets(header)))

    def named(self, header: str) -> Field | None:
        """The column that has this name or alias."""
        return self._names.get(fold(header))

    def near(self, header: str) -> list[Field]:
        """The columns whose words a header has, in whatever unit."""
        meaning = meaning_of(header)
        words = frozenset(word for word in meaning.words if not _YEAR.fullmatch(word))
        if not words <= self._words:
            return []
        spellings = [
            (field, own)
            for field, qualifiers, owns in self._meanings
            for own in owns
            if _says(Meaning(words, meaning.unit), own, qualifiers)
        ]
        # Without a unit, `loads` is the column that has the alias `load`, not `load_mvar`.
        alike = [field for field, own in spellings if own == Meaning(words, meaning.unit)]
        return list(dict.fromkeys(alike or [field for field, _ in spellings]))

    @cached_property
    def _names(self) -> dict[str, Field]:
        fields = reversed(self.fields)
        return {name: field for field in fields for name in (field.name, *field.aliases.split())}

    @cached_property
    def _words(self) -> frozenset[str]:
        return frozenset(
            word
            for _, qualifiers, owns in self._meanings
            for own in owns
            for word in own.words | qualifiers
        )

    @cached_property
    def _meanings(self) -> list[tuple[Field, frozenset[str], set[Meaning]]]:
        # `line_limit` is a limit in the table of lines, but `line_id` is not `bus_id`.
        subject = words_of(f"{self.key} {self.name}")
        meanings = []
        for field in self.fields:
            names = f"{field.name} {field.aliases} {PHRASES.get(field.name, '')}"
            qualifiers = f"{QUALIFIERS.get(field.name, '')} value"
            if field.kind == "text" and field.name != "name":
                is_named_apart = field.name == self.key and self.named("name")
                qualifiers += " id" if is_named_apart else " id name"
            if field.name == self.key:
                names += " id" if self.named("name") else " id name"
            own = {meaning_of(name) for name in names.split() if name not in _PREPOSITIONS}
            meanings.append((field, words_of(qualifiers) | subject, own))
        return meanings

    def count_known(self, cells: list[str]) -> int:
        """How many of a row's cells are headers of this table."""
        return sum(
            self.field_for(cell) is not None or fold(cell) in self.other_headers
            for cell in cells[:100]
            if _LETTER.search(cell)
        )


def _says(header: Meaning, name: Meaning, qualifiers: frozenset[str]) -> bool:
    if name.unit == "amp":  # MATPOWER's rate_a
        return False
    if not name.words:
        return header.unit == name.unit and header.words <= qualifiers
    if core := name.words - qualifiers:
        return header.words - qualifiers == core
    return name.words <= header.words <= qualifiers
