"""Writes reference.md from the docstrings, the schemas and the commands' help: `make reference`."""

from __future__ import annotations

import inspect
import re
import textwrap
import typing
from collections.abc import Callable, Iterable, Iterator
from math import inf
from pathlib import Path
from typing import Any

import typer

import gridtoll as gt
from gridtoll import cli
from gridtoll.case import market_schemas, rights_schemas
from gridtoll.case.schemas import HOURLY_TABLES, PERIOD_HOURS, SCHEMAS
from gridtoll.results import Result
from gridtoll.support.docstrings import docstring_of, entries, sections
from gridtoll.tables.schema import Field, Schema
from gridtoll.tables.time_headers import DATE_HEADERS, HOUR_HEADERS, TIME_HEADERS

PAGE = Path(__file__).with_name("reference.md")
OTHER_TABLES = [
    one
    for module in (market_schemas, rights_schemas)
    for one in vars(module).values()
    if isinstance(one, Schema)
]
_HEADERS = {"Args": "Argument", "Attributes": "Attribute", "Models": "Model"}
_VALUES = {"text": "text", "flag": "true or false", "time": "time or hour", "month": "month"}
# Each function yields blocks of Markdown, which the page separates by empty lines.
Blocks = Iterator[str]


def prose(text: str) -> str:
    """Plain text on one line, in which only `code` is markup."""
    parts = " ".join(text.split()).split("`")
    parts[::2] = [re.sub(r"(\*|<(?!=)|(?<!\w)_|_(?!\w))", r"\\\1", part) for part in parts[::2]]
    return "`".join(parts)


def paragraphs(text: str) -> Blocks:
    return (prose(paragraph) for paragraph in text.split("\n\n") if paragraph.strip())


def codes(names: Iterable[str]) -> str:
    return ", ".join(f"`{name}`" for name in dict.fromkeys(names))


def table(header: list[str], rows: Iterable[list[str]]) -> str:
    lines = (
        "| " + " | ".join(cell.replace("|", r"\|") for cell in row) + " |"
        for row in (header, ["---"] * len(header), *rows)
    )
    return "\n".join(lines)


def signature(name: str, function: Callable[..., Any]) -> str:
    """Without annotations, whose spelling depends on the version of Python."""
    parameters = inspect.signature(function).parameters.values()
    bare = [one.replace(annotation=one.empty) for one in parameters if one.name != "self"]
    return textwrap.fill(
        f"{name}{inspect.Signature(bare)}", 100, initial_indent=" " * 4, subsequent_indent=" " * 8
    )


def described(owner: object) -> Blocks:
    for title, text in sections(owner).items():
        items = entries(owner, title)
        if title in _HEADERS:
            names = {name: f"**{name}" if f"**{name}:" in text else name for name in items}
            rows = ([f"`{names[name]}`", prose(about)] for name, about in items.items())
            yield table([_HEADERS[title], "Meaning"], rows)
        elif title == "Columns":
            yield f"**Columns:** {', '.join(f'[`{name}`](#table-{name})' for name in items)}."
        elif title == "Methods":
            yield "**Methods:**"
            yield "\n".join(method(name, about) for name, about in items.items())
        elif title:
            yield f"**{title}:** {prose(text)}"
        else:
            yield from paragraphs(text)


def method(name: str, text: str) -> str:
    rule, *notes = re.split(r"\n {8}(?:- (?=`)|(?=Source: ))", text)
    return "\n".join([f"- **`{name}`**: {prose(rule)}", *(f"  - {prose(note)}" for note in notes)])


def public(name: str) -> Blocks:
    value = getattr(gt, name)
    # Anchors ignore case, and would not tell `Auction` from `auction`.
    yield f"### Class `{name}`" if inspect.isclass(value) else f"### `{name}`"
    if "Args" in sections(value):
        yield signature(name, value)
    yield from described(value)
    members = vars(value) if inspect.isclass(value) else {}
    members = {key: member for key, member in members.items() if not key.startswith("_")}
    listed = entries(value, "Attributes")
    if properties := [
        [f"`{key}`", prose(docstring_of(member))]
        for key, member in members.items()
        if isinstance(member, property) and key not in listed and value is not gt.Case
    ]:
        yield table(["Attribute", "Meaning"], properties)
    for key, member in members.items():
        if inspect.isfunction(member):
            yield f"#### `{name}.{key}`"
            yield signature(key, member)
            yield from described(member)


def allowed(least: float, most: float) -> str:
    if least == -inf:
        return "number"
    return f"{least:g} or more" if most == inf else f"{least:g} to {most:g}"


def column(field: Field) -> list[str]:
    return [
        f"`{field.name}`",
        "yes" if field.required else "",
        _VALUES.get(field.kind) or allowed(field.least, field.most),
        prose(field.about),
        codes(field.aliases.split()),
    ]


def input_table(schema: Schema) -> Blocks:
    yield f"### Table `{schema.name}`"
    names = f" Other names of its file or sheet: {codes(schema.aliases.split())}."
    yield prose(schema.about) + (names if schema.aliases else "")
    header = ["Column", "Required", "Values", "Meaning and unit", "Other headers"]
    yield table(header, map(column, schema.fields))


def input_tables() -> Blocks:
    yield (
        "Names and headers match whatever their case, accents and punctuation. A required column "
        "has to be there; a calculation may need others too. Money is in any one currency."
    )
    for schema in SCHEMAS.values():
        yield from input_table(schema)
    yield "### Hourly tables"
    yield (
        f"Each has a column per id, after a column of times ({codes(sorted(TIME_HEADERS))}), of "
        f"dates ({codes(sorted(DATE_HEADERS))}) or of hours ({codes(sorted(HOUR_HEADERS))}), or "
        "after a date and an hour."
    )
    yield table(
        ["Table", "Values", "Meaning and unit", "Other names of its file or sheet"],
        (
            [
                f"`{one.name}`",
                allowed(one.least, one.most),
                prose(one.about),
                codes(one.aliases.split()),
            ]
            for one in (*HOURLY_TABLES, PERIOD_HOURS)
        ),
    )
    for schema in OTHER_TABLES:
        yield from input_table(schema)


def choices(annotation: object) -> list[str]:
    if typing.get_origin(annotation) is typing.Literal:
        return list(typing.get_args(annotation))
    return [choice for part in typing.get_args(annotation) for choice in choices(part)]


def flags(command: Any) -> Iterator[list[str]]:
    """From the declarations, as what typer prints depends on its version and on the terminal."""
    hints = typing.get_type_hints(command.callback, include_extras=True)
    defaults = inspect.signature(command.callback).parameters
    for parameter in command.params:
        kind, declared = typing.get_args(hints[parameter.name])
        default = defaults[parameter.name].default
        words = [flag for flag in parameter.opts if flag.startswith("-")]
        if kind is not bool:
            words.append(declared.metavar or "|".join(choices(kind)) or parameter.name.upper())
        if default is inspect.Parameter.empty:
            shown = "required"
        else:
            shown = "" if default is None or default is False else f"`{default}`"
        yield [f"`{' '.join(words)}`", shown, prose(declared.help)]


def commands() -> Blocks:
    group: Any = typer.main.get_command(cli.app)
    header = ["Argument", "Default", "Meaning"]
    yield prose(docstring_of(cli))
    yield "These go before the command's name:"
    yield table(header, flags(group))
    for name, command in group.commands.items():
        yield f"### `gridtoll {name}`"
        # What follows a backspace is the list of methods, which the functions have in full.
        about, has_methods, _ = docstring_of(command.callback).partition("\b")
        yield prose(about.split("\n\n")[0])
        if has_methods:
            yield "The methods of cost allocation are under [`allocate_costs`](#allocate_costs)."
        yield table(header, flags(command))


def page() -> str:
    names = [name for name in gt.__all__ if callable(getattr(gt, name))]
    classes = [name for name in names if inspect.isclass(getattr(gt, name))]
    results = [name for name in classes if issubclass(getattr(gt, name), Result)]
    groups = {
        "Functions": [name for name in names if name not in classes],
        "Results": results,
        "Other classes": [name for name in classes if name not in results],
    }
    parts = {
        title: [block for name in group for block in public(name)]
        for title, group in groups.items()
    } | {"Input tables": list(input_tables()), "Commands": list(commands())}
    parts["Results"][:0] = [
        "Each has this method:",
        signature("show", Result.show),
        *described(Result.show),
    ]
    blocks = [
        "# Reference",
        "`make reference` writes this page from the text of `help()` and `--help`, so change that "
        "and not this. Every name is in `gridtoll`.",
        table(["Section", "Entries"], ([link(title), index(parts[title])] for title in parts)),
    ]
    for title, part in parts.items():
        blocks += [f"## {title}", *part]
    return "\n\n".join(blocks) + "\n"


def link(heading: str) -> str:
    anchor = heading.lower().replace("`", "").replace(" ", "-")
    return f"[{re.sub(r'^(Class|Table) ', '', heading)}](#{anchor})"


def index(blocks: list[str]) -> str:
    return ", ".join(link(block[4:]) for block in blocks if block.startswith("### "))


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8", newline="\n")
