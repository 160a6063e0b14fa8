"""New Zealand's grid, prices and true shadow prices, and the scoring that comes with them."""

from collections import Counter
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

import gridtoll as gt

RUNS = ("nov15", "dec02", "dec08", "dec31", "jan06")
MAIN_CORRIDOR = "AVI_BEN1.1"
# The left side of its constraint is this many times one circuit's flow.
MAIN_FACTOR = 2.137732


@dataclass
class NewZealand:
    folder: object

    @cached_property
    def case(self):
        return gt.read_case(self.folder / "network")

    def hourly(self, run, name="prices", sign=1):
        table = pd.read_csv(self.folder / f"{run}_{name}.csv.gz", index_col=0)
        times = table.index.to_numpy().astype("datetime64[s]")
        return gt.Hourly(sign * table.to_numpy(), list(table.columns), times)

    def with_injections(self, run):
        load = self.hourly(run, "injection_mw", -1)
        return self.case.replace(load_mw=gt.Hourly(np.nan_to_num(load), load.ids, load.time))

    @cached_property
    def ends(self):
        row = {key: at for at, key in enumerate(self.case.buses["bus"].to_pylist())}
        columns = (self.case.branches[end].to_pylist() for end in ("from_bus", "to_bus"))
        return np.array([[row[key] for key in column] for column in columns])

    @cached_property
    def island(self):
        ends, buses = self.ends[:, np.array(self.case.branches["in_service"])], self.case.buses
        graph = coo_array((np.ones(ends.shape[1]), tuple(ends)), (buses.num_rows,) * 2)
        return connected_components(graph, directed=False)[1]

    @cached_property
    def weights(self):
        """Nodes by buses, for the nodes that lie within one of the two main islands."""
        table = self.case.zones.to_pandas().pivot(index="zone", columns="bus", values="weight")
        table = table.reindex(columns=self.case.buses["bus"].to_pylist()).fillna(0)
        table = table.div(table.sum(axis=1), axis=0)
        main = np.argsort(-np.bincount(self.island))[:2]
        return table[np.isclose(table.to_numpy() @ (self.island[:, None] == main), 1).any(axis=1)]

    @cached_property
    def element(self):
        """By branch id, a number that branches with the same pattern of prices share."""
        weights = self.weights.to_numpy()
        patterns, island = weights @ gt.ptdf(self.case).T, self.island[weights.argmax(axis=1)]
        for own in np.unique(island):
            patterns[island == own] -= patterns[island == own].mean(axis=0)
        patterns /= np.maximum(np.linalg.norm(patterns, axis=0), 1e-9)
        numbers = connected_components(np.abs(patterns.T @ patterns) > 0.9999)[1]
        return dict(zip(self.case.branches["branch"].to_pylist(), numbers, strict=True))

    def sizes(self, rows):
        """By time and element, from rows of time, branch and shadow price."""
        sizes = Counter()
        for time, branch, price in rows:
            if branch in self.element:
                sizes[str(time), self.element[branch]] += abs(price)
        return sizes

    def truth(self, run):
        table = pd.read_csv(self.folder / f"{run}_constraints.csv")
        branch = table["constraint"].replace("NSY_ROX_S_P_1", "NSY_ROX.1").str.split("__").str[0]
        return self.sizes(zip(table["time"], branch, table["shadow_price"], strict=True))

    def score(self, recoveries):
        """Of a recovery for each run."""
        claims, finds, errors, sure = [], [], [], []
        for run, recovery in recoveries.items():
            rows = recovery.binding.to_pandas()
            found, true = (
                self.sizes(rows[["time", "branch", "shadow_price"]].values),
                self.truth(run),
            )
            claims += [key in true for key, size in found.items() if size > 1]
            large = [key for key, size in true.items() if size > 1]
            finds += [found[key] > 0.5 for key in large]
            main = (key for key in large if key[1] == self.element[MAIN_CORRIDOR])
            errors += [abs(found[key] / (MAIN_FACTOR * true[key]) - 1) for key in main]
            confident = rows[rows["confidence"] >= 0.9][["time", "branch", "shadow_price"]]
            sure += [key in true for key in self.sizes(confident.values)]
        precision, recall = np.mean(claims), np.mean(finds)
        return {
            "precision": precision,
            "recall": recall,
            "f1": 2 * precision * recall / (precision + recall),
            "main_error": np.median(errors),
            "confident_right": np.mean(sure),
        }
