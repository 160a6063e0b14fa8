"""What CENACE says in a file's titles and name, and its web service's JSON."""

from __future__ import annotations

import json
import re
from pathlib import PurePath

from gridtoll.tables.dates import DateError, parse_stamps
from gridtoll.tables.files import File
from gridtoll.tables.names import fold
from gridtoll.tables.sheet import Sheet, as_sheet

# The longer name first.
_SYSTEMS = (
    ("baja_california_sur|bcs", "America/Mazatlan"),
    ("baja_california|bca", "America/Tijuana"),
    ("interconectado_nacional|sin", "America/Mexico_City"),
)
_MONTHS = "ene feb mar abr may jun jul ago sep oct nov dic"


def _says(sheet: Sheet, choices: tuple[tuple[str, str], ...]) -> str | None:
    for text in (" ".join(sheet.titles), PurePath(sheet.origin.source).name):
        for words, meaning in choices:
            if re.search(f"(?:^|_)(?:{words})(?:_|$)", fold(text)):
                return meaning
    return None


def timezone(sheet: Sheet) -> str:
    return _says(sheet, _SYSTEMS) or "America/Mexico_City"


def market(sheet: Sheet) -> str | None:
    return _says(sheet, (("[a-z]*mtr", "real-time"), ("[a-z]*mda", "day-ahead")))


def month(sheet: Sheet) -> int | None:
    """The month of a monthly report, from 1."""
    said = _says(sheet, tuple((f"mes_(?:de_)?{name}[a-z0-9]*", name) for name in _MONTHS.split()))
    return None if said is None else _MONTHS.split().index(said) + 1


def published(sheet: Sheet) -> int:
    """When the file was made, in seconds; 0 if it does not say."""
    stamps = [
        match[1] for title in sheet.titles if (match := re.search(r"creado el (.*\d)", title))
    ]
    if named := re.search(
        r"v(\d{4})[ _](\d\d)[ _](\d\d)_(\d\d)[ _](\d\d)[ _](\d\d)", sheet.origin.source
    ):
        stamps.append("{}-{}-{} {}:{}:{}".format(*named.groups()))
    try:
        return int(parse_stamps(stamps[:1], "dmy").seconds[0]) if stamps else 0
    except DateError:
        return 0


def read_json(file: File) -> Sheet:
    """An answer of SW-PML or SW-PEND, or a plain list of rows."""
    try:
        answer = json.loads(file.utf8()[0])
    except (ValueError, RecursionError) as error:
        raise file.error(f"is not valid JSON: {error}", getattr(error, "lineno", None)) from None
    if isinstance(answer, list):
        return as_sheet(answer, file.name)
    try:
        rows = [
            {key: value for key, value in node.items() if key != "Valores"} | hour
            for node in answer["Resultados"]
            for hour in node["Valores"]
        ]
    except (KeyError, TypeError, AttributeError):
        raise file.error(
            "is not an answer of CENACE's web service: it needs Resultados with Valores"
        ) from None
    sheet = as_sheet(rows, file.name)
    sheet.titles = [f"{answer.get('sistema', '')} {answer.get('proceso', '')}"]
    return sheet
