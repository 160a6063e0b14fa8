"""What a MATPOWER case has and a `Case` cannot hold. Whatever is not listed here is named."""

from __future__ import annotations

import numpy as np

from gridtoll.io.matpower.columns import CONSTANTS
from gridtoll.io.matpower.matrices import Fields, Matrix, has
from gridtoll.network.ac import components
from gridtoll.support.omissions import Cost, Omissions
from gridtoll.tables.names import as_id

_READ = (
    "version baseMVA bus gen branch gencost dcline dclinecost if.map if.lims bus_name branch_name "
    "gentype genfuel"
)
_LABELS = "areas gen_name name comments"
# What MATPOWER adds to a case that it has solved.
_RESULTS = "success et iterations order f x mu om var lin nle nli nln qdc nlc cost raw g dg task"
_NOT_MODELLED = {
    name: what
    for what, names in {
        "user constraints": "A l u",
        "user costs": "N Cw H fparm",
        "user variables": "z0 zl zu",
        "callbacks": "userfcn",
        "interface data other than map and lims": "if",
        "reserves": "reserves",
        "soft limits": "softlims",
        "storage units in a struct": "storage",
        "switches": "switch",
    }.items()
    for name in names.split()
}


def name_other_fields(fields: Fields, omissions: Omissions) -> None:
    known = {*_READ.split(), *_LABELS.split()}
    if has(fields, "storage"):
        known |= {"storage", "time_elapsed"}
    if "success" in fields:
        known |= {*_RESULTS.split(), "if.P", "if.mu"}
    for name in fields:
        parts = name.split(".")
        if not has(fields, name) or not known.isdisjoint((name, parts[0], ".".join(parts[:2]))):
            continue
        if what := _NOT_MODELLED.get(parts[0]):
            what = f"{what} are not modelled, and are left out"
            omissions.add(Cost.CHANGES_RESULTS, what, [name if parts[0] == "if" else parts[0]])
        else:
            omissions.add(Cost.UNKNOWN, "unknown fields are left out", parts[:1])


def name_extra_columns(name: str, matrix: Matrix, omissions: Omissions) -> None:
    known = len(matrix.columns)
    if len(extra := np.flatnonzero(np.nan_to_num(matrix.values[:, known:]).any(axis=0))):
        omissions.add(Cost.UNKNOWN, f"{name} has unknown columns, left out", extra + known + 1)


def name_capability_curves(gen: Matrix, omissions: Omissions) -> None:
    """Only a curve that cuts into the unit's limits makes a difference."""
    first, width = gen["PC1"], gen["PC2"] - gen["PC1"]
    cuts = np.zeros(len(gen), dtype=bool)
    with np.errstate(all="ignore"):
        for side, outward in (("MIN", -1), ("MAX", 1)):
            slope = (gen[f"QC2{side}"] - gen[f"QC1{side}"]) / width
            for mw in (gen["PMIN"], gen["PMAX"]):
                curve = gen[f"QC1{side}"] + np.where(slope == 0, 0, slope * (mw - first))
                cuts |= outward * curve < outward * gen[f"Q{side}"]
    if len(rows := np.flatnonzero(cuts & (width != 0) & (gen["GEN_STATUS"] > 0))):
        what = "capability curves (PC1 to QC2MAX) are left out, for generator"
        omissions.add(Cost.AC_ONLY, what, rows + 1)


def name_shared_references(bus: Matrix, branch: Matrix, omissions: Omissions) -> None:
    """MATPOWER's OPF holds the angle of each, which a market has no means to do."""
    references = np.flatnonzero(bus["BUS_TYPE"] == CONSTANTS["REF"])
    if len(references) < 2:
        return
    ends = branch.values[branch["BR_STATUS"] != 0, :2]
    ends = ends[np.isin(ends, bus["BUS_I"][bus["BUS_TYPE"] != CONSTANTS["NONE"]]).all(axis=1)]
    order = np.argsort(bus["BUS_I"])
    first, second = order[np.searchsorted(bus["BUS_I"], ends, sorter=order)].T
    island = components(len(bus), first, second)[references]
    if len(shared := references[np.bincount(island)[island] > 1]):
        omissions.add(
            Cost.CHANGES_RESULTS,
            "reference buses that share an island hold their angles in a power flow, but not in "
            "a dispatch",
            map(as_id, bus["BUS_I"][shared]),
        )
