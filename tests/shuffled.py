"""The same case with its rows shuffled, its hours reversed, and other ids."""

import numpy as np
import pyarrow as pa

import gridtoll as gt

_TABLES = ("buses", "branches", "generators", "links", "interfaces", "offers", "rationing")
_HOURLY = ("load_mw", "available_mw", "min_mw", "marginal_cost", "rating_mw")
_IDS = ("bus", "from_bus", "to_bus", "branch", "generator", "link", "interface")


class Shuffled:
    def __init__(self, case, seed):
        rng = np.random.default_rng(seed)
        tables = {name: getattr(case, name) for name in _TABLES if getattr(case, name).num_rows}
        columns = [
            table[key] for table in tables.values() for key in _IDS if key in table.column_names
        ]
        ids = sorted({key for column in columns for key in column.to_pylist()})
        self.new = dict(zip(ids, map(str, rng.permutation(len(ids))), strict=True))
        self.old = {new: old for old, new in self.new.items()}
        changed = {
            name: self._renamed(table.take(rng.permutation(table.num_rows)))
            for name, table in tables.items()
        }
        for name in _HOURLY:
            if (table := getattr(case, name)) is not None:
                headers = [key.rpartition(" ") for key in table.ids]
                renamed = [kind + space + self.new[key] for kind, space, key in headers]
                changed[name] = gt.Hourly(np.asarray(table)[::-1], renamed)
        if (profile := case.load_profile) is not None:
            changed["load_profile"] = gt.Hourly(np.asarray(profile)[::-1], profile.ids)
        self.case = gt.Case(**changed)

    def _renamed(self, table):
        return pa.table(
            {
                name: [self.new[key] for key in cells] if name in _IDS else cells
                for name, cells in table.to_pydict().items()
            }
        )

    def restore(self, hourly, ids):
        """An hourly result of the shuffled case, laid out as the first case's."""
        return np.column_stack([hourly[self.new[key]] for key in ids])[::-1]
