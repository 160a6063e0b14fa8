"""A report as one HTML file, or its charts as Plotly figures."""

from __future__ import annotations

from collections.abc import Iterable
from functools import cache
from pathlib import Path
from typing import Any

import pyarrow as pa

from gridtoll._core import __version__
from gridtoll.errors import require_choice
from gridtoll.io.output import Output
from gridtoll.report.charts import PART_COLOURS, label
from gridtoll.report.contents import Contents, contents_of
from gridtoll.report.findings import basis, headline, horizon, period_of, rent_parts
from gridtoll.report.names import case_name
from gridtoll.report.section import Listing, Section
from gridtoll.report.sections import parts_of
from gridtoll.report.translations import LANGUAGES, Language, Words
from gridtoll.support.provenance import current_record
from gridtoll.tables.format_version import FORMAT_VERSION

REPORT = "report.html"
_MOST_LISTED = 100
_TITLE_HEIGHT = 60


def write_report(output: Output, contents: Contents, say: Words) -> None:
    output.file(REPORT).write_bytes(render_report(contents, say))


def render_report(contents: Contents, say: Words) -> bytes:
    record, summary = current_record(), contents.summary
    parts = parts_of(contents, say)
    sections = [part for part in parts if isinstance(part, Section)]
    options = {
        name: ", ".join(map(str, value)) if isinstance(value, tuple | list) else str(value)
        for name, value in (record.options | contents.options).items()
        if value not in (None, (), [])
    }
    settings = pa.table(
        {"option": ["gridtoll", *options], "value": [__version__, *options.values()]}
    )
    inputs = pa.table({"file": list(record.files), "SHA-256": list(record.files.values())})
    template, plotly = _template()
    page = template.render(
        say=say,
        name=case_name(contents.case.name, say) if contents.case else "",
        findings=[*headline(contents, say), *(part for part in parts if isinstance(part, str))],
        period=period_of(summary, say) if summary else "",
        rent_parts=list(zip(rent_parts(summary, say), PART_COLOURS, strict=False))
        if summary
        else [],
        basis=[
            *(basis(summary, say) if summary else ()),
            *horizon(contents, say),
            say.money_note(),
        ],
        sections=sections,
        figures={
            section.key: [section.figure, *section.narrower]
            for section in sections
            if section.figure
        },
        warnings=_without_folders([*record.warnings, *contents.warnings], record.files),
        made=[
            Listing.of(table, dict.fromkeys(table.column_names, ""), say, most)
            for table, most in ((settings, _MOST_LISTED), (inputs, 5000))
            if table.num_rows
        ],
        plotly=plotly,
        format_version=FORMAT_VERSION,
    )
    return str(page).encode()


@cache
def _template() -> tuple[Any, str]:
    """With the script that draws the charts."""
    import jinja2
    from plotly.offline import get_plotlyjs

    source = Path(__file__).with_name("document.html").read_text(encoding="utf-8")
    return jinja2.Template(source, autoescape=True), get_plotlyjs()


def _without_folders(warnings: list[str], files: Iterable[str]) -> list[str]:
    """Each warning once. The files' whole paths are listed with their hashes."""
    listed = list(dict.fromkeys(warnings))[:_MOST_LISTED]
    for path in sorted(files, key=len, reverse=True):
        name = Path(path).name
        listed = [warning.replace(path, name) for warning in listed]
    return listed


def plots(result: object, *, lang: Language = "en") -> dict[str, Any]:
    """Draws the report's charts for one result.

    Args:
        result: A `Dispatch`, `Recovery`, `Charges`, `Losses` or `Auction`.
        lang: The language of the labels, "en" or "es".

    Returns:
        A dict of Plotly figures, by the name of each chart.

    Raises:
        InputError: The result is of another kind, or the language is unknown.
    """
    from plotly.graph_objects import Figure

    require_choice("lang", lang, LANGUAGES)
    sections = (
        part for part in parts_of(contents_of(result), Words(lang)) if isinstance(part, Section)
    )
    return {
        section.key: Figure(_with_title(section.figure, section.title))
        for section in sections
        if section.figure
    }


def _with_title(chart: dict[str, Any], title: str) -> dict[str, Any]:
    """The title has room of its own, since a map's labels are placed for the size that it has."""
    layout = chart["layout"]
    return chart | {
        "layout": layout
        | {
            "title": {"text": label(title, 200)},
            "height": layout["height"] + _TITLE_HEIGHT,
            "margin": layout["margin"] | {"t": layout["margin"]["t"] + _TITLE_HEIGHT},
        }
    }
