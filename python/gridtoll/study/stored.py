"""Results in a folder, read when they are asked for."""

from __future__ import annotations

import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import pyarrow as pa

from gridtoll.case.hourly import Hourly, as_hourly
from gridtoll.congestion.result import Recovery
from gridtoll.congestion.score import Score
from gridtoll.errors import InputError, Problem, raise_if_any, some_of
from gridtoll.io.output import WORK
from gridtoll.market.result import Dispatch
from gridtoll.results import Result
from gridtoll.support.arrays import nullable
from gridtoll.support.docstrings import borrows_attributes
from gridtoll.support.system_errors import reason_for
from gridtoll.tables.files import File
from gridtoll.tables.format_version import read_manifest
from gridtoll.tables.names import as_id
from gridtoll.tables.numerals import read_numbers
from gridtoll.tables.reader import read_table
from gridtoll.tables.sheet import as_text
from gridtoll.tables.time_reader import read_times


def open_study(path: str | os.PathLike[str]) -> Study:
    """Opens what a study, or any command with `--out`, last wrote to a folder.

    Args:
        path: The folder.

    Returns:
        A `Study`, which reads each table when it is asked for.

    Raises:
        InputError: The folder holds no results, an unfinished study, or a later format.
    """
    folder = Path(path).expanduser()
    manifest = read_manifest(folder)
    if not manifest.get("complete") or not manifest.get("written"):
        is_begun = manifest.get("complete") is False or (folder / WORK).exists()
        raise InputError(
            Problem(
                "holds an unfinished study; run it again to resume"
                if is_begun
                else "holds no results of gridtoll",
                str(folder),
            )
        )
    return Study(folder, manifest)


@borrows_attributes(Dispatch, Recovery, Score)
class Study(Result):
    """The result of `run_study` and `open_study`: tables in a folder.

    `study["hours"]`, or `study.hours`, reads one as an Arrow table. The matrices, from `lmp` to
    `ramp_price`, are those of a `Dispatch`, stored as `keep` says: `time` or `hour`, then a column
    per id. A folder that another command wrote has that command's tables instead.

    Attributes:
        hours: {Dispatch.hours} Also `min_lmp`, `mean_lmp` and `max_lmp` (money/MWh, over the
            buses), and from the recovery `recovery_status` (as a `Recovery`'s status),
            `explained` (1 less the residual's share of the prices' centred sum of squares),
            `binding` (how many limits), `noise` (that of one price, money/MWh; from "sparse" only).
        binding: As recovered from the prices. {Recovery.binding}
        true_binding: As dispatched. {Dispatch.binding}
        corridors: As recovered. {Recovery.corridors}
        branches: As recovered. {Recovery.branches}
        groups: {Recovery.groups}
        months: As recovered. {Recovery.months}
        areas: As recovered. {Recovery.areas}
        buses: A row per bus: `bus`, `hours` (h solved), `mean_lmp` (money/MWh).
        score: {Score.score}
        charges: If costs are allocated, a row per method and payer: `method`, `agent` (a generator,
            or a load's bus), `side` (generator or load), `charge` (money), `owner` (if any has
            one).
        unallocated: If costs are allocated, a row per method: `method`, `amount` (money that found
            no payer), `credited` (money that nodal prices paid towards the cost), `surplus` (and
            beyond it).
        by_asset: If costs are allocated, that table of `Charges` for each `method`: `branch`,
            `cost`, `charged`, `unallocated`, `credited`, `surplus`, `income`, `owner`, `kind`.
        tariffs: With `tariff`, that table of `Charges` for each `method`: `side`, `base_kv`,
            `area`, `charge`, `quantity`, `unit`, `tariff`.
        choices: If costs are allocated, a row per `method` and `choice` that moves its result, with
            the `value` (text).
        stores: If the case has stores, a row per store: `storage` (its id), `charged_mwh`,
            `discharged_mwh` and `spilled_mwh` (in the hours solved), `final_mwh` (its level after
            the last period; empty if that failed), `mean_level_mwh`, `mean_water_value`
            (money/MWh).
        budgets: {Dispatch.budgets}
        windows: {Dispatch.windows}
        lmp: Money/MWh by bus.
        congestion: Money/MWh by bus.
        generation: MW by generator.
        shed: MW by bus.
        flow: MW by branch.
        shadow_price: Money/MWh by branch, as dispatched.
        interface_flow: MW by interface, if the case has any and `keep` is not empty.
        link_flow: MW sent by link, if the case has any and `keep` is not empty.
        storage_mw: {Dispatch.storage_mw}
        charge_mw: {Dispatch.charge_mw}
        discharge_mw: {Dispatch.discharge_mw}
        level_mwh: {Dispatch.level_mwh}
        spill_mw: {Dispatch.spill_mw}
        water_value: {Dispatch.water_value}
        ramp_price: {Dispatch.ramp_price}
        path: The folder.
        options: The same as `settings`, with those of the dispatch under "dispatch".
    """

    def __init__(self, path: Path, manifest: dict[str, Any]) -> None:
        self.path, self._manifest = path, manifest
        self._files = {
            Path(name).stem: path / Path(name).name
            for name in manifest["written"]
            if not name.endswith(".html")
        }

    @property
    def tables(self) -> list[str]:
        return list(self._files)

    @property
    def options(self) -> dict[str, Any]:
        return dict(self._manifest.get("options", {}))

    @property
    def settings(self) -> dict[str, Any]:
        """The keyword arguments of `run_study` that shaped it, as they were stored."""
        options = self.options
        return dict(options.pop("dispatch", {})) | options

    @property
    def warnings(self) -> tuple[str, ...]:
        """The warnings of the study or the command that stored it."""
        return tuple(self._manifest.get("warnings", ()))

    def _preview(self) -> pa.Table:
        return self["corridors" if "corridors" in self._files else self.tables[0]]

    def __getitem__(self, name: str) -> pa.Table:
        return self._read(name, None)

    def __getattr__(self, name: str) -> pa.Table:
        if name.startswith("_") or name not in self._files:
            raise AttributeError(name)
        return self[name]

    def hourly(self, name: str, ids: Iterable[str | int] | None = None) -> Hourly:
        """Reads a stored matrix, or some of its columns.

        Args:
            name: The table, such as "lmp".
            ids: The columns to read; by default all.

        Returns:
            An `Hourly`.

        Raises:
            InputError: There is no such table or column, or the file cannot be read.
        """
        return as_hourly(
            self._read(name, None if ids is None else [as_id(key) for key in ids]), name
        )[0]

    def _read(self, name: str, ids: list[str] | None) -> pa.Table:
        import pyarrow.parquet as pq

        if name not in self._files:
            raise InputError(
                Problem(f"has no table {name!r}; it has {some_of(self._files, 20)}", str(self.path))
            )
        path = self._files[name]
        try:
            source = pq.ParquetFile(path) if path.suffix == ".parquet" else self._read_text(name)
            names = source.schema.names
            if unknown := set(ids or ()) - set(names):
                raise InputError(Problem(f"has no column {some_of(sorted(unknown))}", str(path)))
            columns = None if ids is None else [names[0], *ids]
            return (
                source.read(columns)
                if path.suffix == ".parquet"
                else source.select(columns or names)
            )
        except (OSError, pa.ArrowException) as error:
            raise InputError(Problem(f"cannot be read: {reason_for(error)}", str(path))) from None

    def _read_text(self, name: str) -> pa.Table:
        """CSV and workbooks have lost their types, so the manifest names the columns of text."""
        sheet = read_table(File.read(self._files[name]), lambda cells: 1)
        problems = list[Problem]()
        text, columns = self._manifest.get("text_columns", {}).get(name, []), []
        for at, column in enumerate(sheet.header):
            if column in text or (at == 0 and column in ("time", "hour")):
                columns.append(
                    as_text(sheet.columns[at]) if column in text else read_times(sheet, at)
                )
            else:
                columns.append(nullable(read_numbers(sheet, [at], problems)[0]))
        raise_if_any(problems)
        return pa.table(columns, names=sheet.header)

    def _summary(self) -> str:
        return f"Study in {self.path}: {', '.join(self._files)}"
