"""A report as one HTML file, or its charts as Plotly figures."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import pyarrow as pa

from gridtoll._core import __version__
from gridtoll.errors import require_choice
from gridtoll.io.output import Output
from gridtoll.report.contents import Contents, contents_of
from gridtoll.report.section import Listing, Section, label
from gridtoll.report.sections import parts_of
from gridtoll.report.translations import LANGUAGES, Language, Words
from gridtoll.support.provenance import current_record
from gridtoll.tables.format_version import FORMAT_VERSION

REPORT = "report.html"
_MOST_LISTED = 100


def write_report(output: Output, contents: Contents, lang: Language) -> None:
    import jinja2
    from plotly.offline import get_plotlyjs

    say, record = Words(lang), current_record()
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
    template = jinja2.Template(
        Path(__file__).with_name("document.html").read_text(encoding="utf-8"), autoescape=True
    )
    page = template.render(
        say=say,
        name=contents.case.name if contents.case else "",
        findings=[part for part in parts if isinstance(part, str)],
        sections=sections,
        figures={section.key: section.figure for section in sections if section.figure},
        warnings=list(record.warnings)[:_MOST_LISTED],
        made=[
            Listing.of(table, dict.fromkeys(table.column_names, ""), say, most)
            for table, most in ((settings, _MOST_LISTED), (inputs, 5000))
            if table.num_rows
        ],
        plotly=get_plotlyjs(),
        format_version=FORMAT_VERSION,
    )
    output.file(REPORT).write_text(page, encoding="utf-8")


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
        section.key: Figure(section.figure).update_layout(
            title_text=label(section.title, 200), margin_t=90
        )
        for section in sections
        if section.figure
    }
