"""pandapower's JSON files.

A file names the module and class of each of its objects, and pandapower imports and calls what it
names. So the file is first read as plain data, and may name only what a network is made of.
"""

from __future__ import annotations

import importlib
import io
import json
import re
from collections.abc import Iterator
from enum import Enum
from typing import Any

from gridtoll.io.foreign.libraries import calling
from gridtoll.io.foreign.pandapower_fields import READ, empty_network
from gridtoll.tables.files import File

_DEEPEST = 50
# The columns that tie tables together.
_KEY = re.compile(r"name|(\w+_)?bus|element|et|points|power_type|object")
# Patterns of a module and a class, joined by a colon.
_PLAIN_DATA = re.compile(
    r"builtins:(complex|tuple|set|frozenset)"
    r"|numpy:(array|bool_?|u?int\d*|intc|longlong|float\d+)"
    r"|pandas(\.core\.(frame|series))?:(DataFrame|Series|\w*Index)"
    r"|geopandas\.geodataframe:GeoDataFrame|shapely:\w+|networkx:MultiGraph"
    r"|pandapower\.auxiliary:pandapowerNet"
    r"|(builtins|numpy|pandapower\.run):(function|method)"
)
_CONTROLLERS = re.compile(r"pandapower\.(control|timeseries|protection)(\.[a-zA-Z]\w*)*:\w+")
# pandapower parses the text of these again, and takes a table's text for a path if it can.
_HOLDS_JSON = re.compile(r".*:(\w*DataFrame|Series|pandapowerNet)")


def load_json(file: File) -> Any:
    """The network, or None if this is some other JSON file."""
    data, _ = file.utf8()
    if b"pandapowerNet" not in data and not (b'"bus"' in data and b'"ext_grid"' in data):
        return None
    text = data.decode()
    names = set(_classes_named(file, _parsed(file, text)))
    controllers = sorted(name for name in names if not _PLAIN_DATA.fullmatch(name))
    for name in controllers:
        if not _CONTROLLERS.fullmatch(name):
            raise _refusal(file, name)
    with calling("pandapower", "pandapower cannot read it", file.name) as pandapower:
        for name in controllers:
            module, _, attribute = name.partition(":")
            named = getattr(importlib.import_module(module), attribute, None)
            stored = (pandapower.io_utils.JSONSerializableClass, Enum)
            if not (isinstance(named, type) and issubclass(named, stored)):
                raise _refusal(file, name)
        net = pandapower.from_json(io.StringIO(text))
        if not isinstance(net, pandapower.pandapowerNet):
            raise file.error("is not a single pandapower network")
        for kind in READ:
            keys = set(filter(_KEY.fullmatch, empty_network()[kind]))
            if not keys <= set(getattr(net[kind], "columns", ())):
                raise file.error(f"has a damaged table {kind}")
    return net


def _refusal(file: File, name: str) -> Exception:
    return file.error(
        f"names the Python object {name.replace(':', '.')[:80]!r}, which is no part of a "
        "pandapower network; if you trust the file, load it yourself and call from_pandapower"
    )


def _parsed(file: File, text: str) -> Any:
    try:
        return json.loads(text)
    except RecursionError:
        raise file.error("is nested too deeply to be a pandapower network") from None
    except ValueError as error:
        raise file.error(f"is damaged JSON: {error}") from None


def _classes_named(file: File, value: Any, depth: int = 0) -> Iterator[str]:
    if depth > _DEEPEST:
        raise file.error("is nested too deeply to be a pandapower network")
    if isinstance(value, dict):
        if "_module" in value and "_class" in value:
            name = f"{value['_module']}:{value['_class']}"
            yield name
            inner = value.get("_object")
            if isinstance(inner, str) and (
                _HOLDS_JSON.fullmatch(name) or inner.lstrip().startswith(("{", "["))
            ):
                yield from _classes_named(file, _parsed(file, inner), depth + 1)
        value = list(value.values())
    if isinstance(value, list):
        for item in value:
            if isinstance(item, dict | list):
                yield from _classes_named(file, item, depth + 1)
