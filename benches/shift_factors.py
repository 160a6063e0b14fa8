"""The full PTDF, factorisation included."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

import gridtoll as gt
from harness import Comparison, Floats, agree, best, best_from_scratch, matpower_tables, path_of
from peers import lightsim_grid, pypsa_network

CASE = "case9241_pegase"


def compare() -> Iterator[Comparison]:
    from lightsim2grid.algorithm import AlgorithmType
    from pandapower.pypower.makePTDF import makePTDF

    job = f"Full PTDF, {CASE}"
    case = gt.read_case(path_of(CASE))
    tables = matpower_tables(path_of(CASE))
    ours, factors = best_from_scratch(case, gt.ptdf, 5)
    rows = np.arange(0, len(factors), 37)
    sample, shape = factors[rows], factors.shape
    del factors
    yield Comparison(job, "`np.ones` of that shape", ours, best(lambda: np.ones(shape), 5)[0])

    grid, order = lightsim_grid(tables)
    grid.change_algorithm(AlgorithmType.DC_KLU)

    def by_lightsim() -> Floats:
        grid.dc_pf(np.ones(shape[1], complex), 1, 1e-8)
        return grid.get_ptdf_solver()

    seconds, theirs = best(by_lightsim, 2)
    agree(sample, theirs[order[rows]], atol=1e-7)
    del theirs
    yield Comparison(job, "lightsim2grid (KLU)", ours, seconds)

    branches = np.pad(tables["branch"], ((0, 0), (0, 15)))
    seconds, theirs = best(
        lambda: makePTDF(100.0, tables["bus"], branches, using_sparse_solver=True), 1
    )
    agree(sample, theirs[rows], atol=1e-7)
    del theirs
    yield Comparison(job, "pandapower (sparse)", ours, seconds)

    network = pypsa_network(case)
    network.determine_network_topology()
    island = network.sub_networks["obj"].iloc[0]
    seconds, _ = best(island.calculate_PTDF, 1)
    theirs = island.PTDF[rows][:, island.buses_o.get_indexer(network.buses.index)]
    agree(sample - sample[:, :1], theirs - theirs[:, :1], atol=1e-7)
    yield Comparison(job, "PyPSA", ours, seconds)
