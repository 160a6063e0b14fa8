"""A study's scenarios: the case again, with some of its tables changed."""

from __future__ import annotations

import inspect
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from gridtoll.case.case import Case
from gridtoll.case.synthetic import synthetic_year
from gridtoll.errors import InputError, StoppedError, some_of, warn
from gridtoll.support.arrays import texts


def checked_scenarios(scenarios: object) -> Mapping[str, Mapping[str, Any]]:
    scenarios = scenarios or {}
    if not isinstance(scenarios, Mapping) or not all(
        isinstance(changes, Mapping) for changes in scenarios.values()
    ):
        raise InputError(
            'scenarios must give each name its changes, as in {"dry": {"synthetic_year": 7}}'
        )
    known = {"synthetic_year", *inspect.signature(Case).parameters}
    for name, changes in scenarios.items():
        if not isinstance(name, str) or not re.fullmatch(r"\w[\w -]*", name):
            raise InputError(
                "a scenario's name becomes a folder's, so it takes letters, digits, spaces, - and "
                f"_; got {name!r}"
            )
        if unknown := [key for key in changes if key not in known]:
            raise InputError(
                f"scenario {name!r} changes {some_of(unknown)}, which a case does not have; it "
                f"can change {', '.join(sorted(known))}"
            )
    return scenarios


def scenario_case(case: Case, name: str, changes: Mapping[str, Any]) -> Case:
    tables = {key: table for key, table in changes.items() if key != "synthetic_year"}
    start = synthetic_year(case, changes["synthetic_year"]) if len(tables) < len(changes) else case
    changed = start.replace(**{"name": f"{start.name}: {name}"} | tables)
    if changed.inflow_mw is not None and case.inflow_mw is not None:
        wet = np.array(case.inflow_mw.ids)[np.asarray(case.inflow_mw).any(axis=0)]
        without = set(texts(changed.storage, "storage")) - set(changed.inflow_mw.ids)
        if dry := [store for store in wet.tolist() if store in without]:
            warn(
                f"scenario {name!r} replaces all of inflow_mw, so these stores, for which it has "
                f"no column, get no inflow: {some_of(dry)}"
            )
    return changed


@contextmanager
def naming_scenario(name: str) -> Iterator[None]:
    """Has an error say which scenario it is of. The case itself has the empty name."""
    try:
        yield
    except InputError as error:
        if not name or isinstance(error, StoppedError):
            raise
        raise InputError(
            replace(problem, message=f"{problem.message} (in scenario {name!r})")
            for problem in error.problems
        ) from None
