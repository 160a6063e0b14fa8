"""Synthetic cases with coupled hours, and the plain full model that they are checked against."""

import warnings
from dataclasses import dataclass

import highspy
import numpy as np

import gridtoll as gt


def random_tables(seed, *, periods=None, buses=None, quadratic=None, scarce=False):
    """Keywords of a case. Odd seeds have round figures, and so ties and degenerate optima."""
    rng = np.random.default_rng(seed)
    periods, count = periods or int(rng.integers(1, 14)), buses or int(rng.integers(2, 9))
    quadratic = seed % 5 == 0 if quadratic is None else quadratic

    def draw(low, high, size=None):
        value = rng.uniform(low, high, size)
        return np.round(value, -1) if seed % 2 else value

    def maybe(share):
        return rng.random() < share

    def bus():
        return f"b{rng.integers(count)}"

    ends = [(int(rng.integers(at)), at) for at in range(1, count)]
    ends += [tuple(rng.choice(count, 2, replace=False)) for _ in range(count // 2 + 1)]
    branches = [
        {"branch": f"l{at}", "from_bus": f"b{a}", "to_bus": f"b{b}", "x": rng.uniform(0.05, 0.3)}
        | {"rating_mw": draw(40, 160)}
        for at, (a, b) in enumerate(ends)
    ]
    generators, offers = [], []
    for at in range(count + 2):
        unit = {"generator": f"g{at}", "bus": bus(), "p_max_mw": draw(40, 140)}
        unit |= dict.fromkeys(("marginal_cost", "quadratic_cost", "ramp_up_mw", "ramp_down_mw"))
        unit["p_min_mw"] = draw(0, 12) * maybe(0.15)
        if maybe(0.25):
            offers += [
                {"generator": f"g{at}", "mw": unit["p_max_mw"] / 2, "price": draw(5, 80)}
                for _ in range(2)
            ]
        else:
            unit["marginal_cost"] = draw(-20, 0) if maybe(0.05) else draw(0, 70)
            unit["quadratic_cost"] = rng.uniform(0.01, 0.2) if quadratic and maybe(0.6) else None
        unit |= {f"ramp_{way}_mw": draw(5, 40) for way in ("up", "down") if maybe(0.5)}
        generators.append(unit)
    storage = []
    for at in range(int(rng.integers(1, 5))):
        energy = draw(20, 200)
        cyclic = maybe(0.35)
        storage.append(
            {
                "storage": f"s{at}",
                "bus": bus(),
                "discharge_mw": draw(10, 50),
                "charge_mw": draw(10, 50) * maybe(0.6),
                "energy_mwh": energy,
                "min_mwh": 0.1 * energy * maybe(0.2),
                "charge_efficiency": rng.choice([1, 0.9]),
                "discharge_efficiency": rng.choice([1, 0.8]),
                "standing_loss": 0.01 * maybe(0.25),
                "initial_mwh": None if cyclic else energy * rng.choice([0.2, 0.5, 1]),
                "final_mwh": energy * 0.2 if maybe(0.6 if scarce else 0.15) else None,
                "cyclic": cyclic,
                "marginal_cost": rng.choice([0, 0, 2.0]),
                "downstream": f"s{rng.integers(at)}" if at and maybe(0.4) else None,
                "downstream_factor": rng.choice([1, 0.6, 1.5]),
                "spills_downstream": not maybe(0.3),
            }
        )
    hour, budgets = np.arange(periods), []
    for at in range(int(rng.integers(3))):
        start = int(rng.integers(periods))
        end = int(rng.integers(start, periods)) + 1
        amount = draw(10, 50) * (end - start)
        side = (
            {"min": amount * (1 + scarce) / 2, "max": None}
            if maybe(0.3)
            else {"min": None, "max": amount}
        )
        budgets += [
            {"budget": f"u{at}", "generator": f"g{member}", "factor": rng.choice([1, 0.4, 2])}
            | {"start": start, "end": end}
            | side
            for member in rng.choice(count + 2, int(rng.integers(1, 4)), replace=False)
        ]
    tables = {
        "buses": {"bus": [f"b{at}" for at in range(count)]},
        "branches": branches,
        "generators": generators,
        "offers": offers or None,
        "storage": storage,
        "budgets": budgets or None,
        "load_mw": {"hour": hour} | {f"b{at}": draw(5, 65, periods) for at in range(count)},
        "inflow_mw": {"hour": hour, "s0": draw(0, 40, periods)}
        | {row["storage"]: draw(0, 30, periods) for row in storage[1:] if maybe(0.5)},
        "available_mw": {"hour": hour, "g0": draw(20, 120, periods)},
        "period_hours": rng.choice([0.5, 1, 3], periods) if maybe(0.4) else np.ones(periods),
    }
    if not scarce and maybe(0.6):
        tables["rationing"] = [
            {"step": "a", "share": 0.1, "cost": 300},
            {"step": "b", "share": 0.9, "cost": 2000},
        ]
    if maybe(0.3):
        link = {"link": "k", "from_bus": "b0", "to_bus": f"b{count - 1}", "max_mw": draw(10, 40)}
        tables["links"] = [link | {"efficiency": rng.choice([1, 0.95]), "marginal_cost": 0.5}]
    if maybe(0.3):
        tables["interfaces"] = [
            {"interface": "i", "branch": f"l{at}", "min_mw": -50, "max_mw": 50} for at in (0, 1)
        ]
    if maybe(0.3):
        tables["outages"] = [{"branch": f"l{len(ends) - 1}", "start": periods // 2, "end": periods}]
    return tables


def random_case(seed, **options):
    return gt.Case(**random_tables(seed, **options))


def quietly(tables, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", gt.GridtollWarning)
        return gt.dispatch(gt.Case(**tables), **options)


def cost_of(market):
    return market.hours["cost"].to_numpy().sum()


def one_bus(load, generators=None, **tables):
    units = generators or [
        {"generator": "base", "p_max_mw": 100, "marginal_cost": 10},
        {"generator": "peak", "p_max_mw": 100, "marginal_cost": 50},
    ]
    names = {key for unit in units for key in unit}
    return gt.Case(
        {"bus": ["a"]},
        generators=[dict.fromkeys(names) | {"bus": "a"} | unit for unit in units],
        load_mw={"hour": range(len(load)), "a": load},
        **tables,
    )


def battery(**changes):
    row = {"storage": "s", "bus": "a", "discharge_mw": 40, "charge_mw": 40, "energy_mwh": 100}
    return [row | changes]


def reservoir(name="s", **changes):
    return battery(storage=name, charge_mw=0, **changes)


def close(found, expected):
    np.testing.assert_allclose(np.ravel(found), np.ravel(expected), atol=1e-6)


@dataclass
class Optimum:
    cost: float
    lmp: np.ndarray
    water_value: np.ndarray
    level: np.ndarray
    generation: np.ndarray


class _Model:
    def __init__(self):
        self.columns, self.rows = [], []

    def variable(self, lower, upper, cost=0.0, quadratic=0.0):
        self.columns.append((lower, upper, cost, 2 * quadratic))
        return len(self.columns) - 1

    def row(self, terms, lower, upper):
        summed = {}
        for column, value in terms:
            summed[column] = summed.get(column, 0) + value
        self.rows.append((summed, lower, upper))
        return len(self.rows) - 1

    def solve(self):
        model = highspy.Highs()
        model.setOptionValue("output_flag", False)
        model.setOptionValue("primal_feasibility_tolerance", 1e-9)
        lower, upper, cost, slope = np.array(self.columns, dtype=float).T.copy()
        model.addVars(len(cost), lower, upper)
        model.changeColsCost(len(cost), np.arange(len(cost), dtype=np.int32), cost)
        for terms, least, most in self.rows:
            columns, values = np.array(list(terms), np.int32), np.array(list(terms.values()), float)
            model.addRow(least, most, len(terms), columns, values)
        # HiGHS often fails on quadratic costs, so each is the highest of more and more tangents.
        sloped = np.flatnonzero(slope)
        for _ in sloped:
            model.addCol(1, 0, np.inf, 0, [], [])
        while True:
            model.run()
            if model.getModelStatus() == highspy.HighsModelStatus.kInfeasible:
                return None
            assert model.getModelStatus() == highspy.HighsModelStatus.kOptimal
            values = np.array(model.getSolution().col_value)
            missed = slope[sloped] * values[sloped] ** 2 / 2 - values[len(cost) :]
            if (missed < 1e-8).all():
                return model.getObjectiveValue(), values, np.array(model.getSolution().row_dual)
            for at in np.flatnonzero(missed >= 1e-8):
                column, rate = sloped[at], slope[sloped[at]] * values[sloped[at]]
                columns = np.array([len(cost) + at, column], np.int32)
                model.addRow(-rate * values[column] / 2, np.inf, 2, columns, np.array([1, -rate]))


def _flows(model, tables, out, injected, is_intact):
    """Angles and flows with some branches out, and a balance at each bus. Gives the balances."""
    angle = {bus: model.variable(-np.inf, np.inf) for bus in injected}
    model.columns[angle["b0"]] = (0, 0, 0, 0)
    terms, flow = {bus: list(own) for bus, (own, _) in injected.items()}, {}
    for line in tables["branches"]:
        if line["branch"] not in out:
            a, b = line["from_bus"], line["to_bus"]
            rating = (
                line["rating_mw"]
                if is_intact
                else line.get("emergency_rating_mw") or line["rating_mw"]
            )
            flow[line["branch"]] = own = model.variable(-rating, rating)
            model.row([(own, line["x"]), (angle[a], -1), (angle[b], 1)], 0, 0)
            terms[a].append((own, -1))
            terms[b].append((own, 1))
    if members := tables.get("interfaces"):
        inside = [(flow[row["branch"]], 1) for row in members if row["branch"] in flow]
        model.row(inside, members[0]["min_mw"], members[0]["max_mw"])
    return [model.row(terms[bus], load, load) for bus, (_, load) in injected.items()]


def full_optimum(tables, contingencies=(), *, more_load=None, more_water=None, before=None):
    """Every period, angle and limit in one model, written from the manual. None if infeasible.

    `more_load` is MW by period and bus that cannot be shed, `more_water` MWh by period and store,
    and `before` the generators' MW in the period before the first.
    """
    model, lengths = _Model(), tables["period_hours"]
    units, stores = tables["generators"], tables["storage"]
    fed = {row["downstream"] for row in stores}
    output, state, balances = [], [], []
    for t, h in enumerate(lengths):
        injected = {bus: ([], tables["load_mw"][bus][t]) for bus in tables["buses"]["bus"]}
        for at, (bus, (terms, load)) in enumerate(injected.items()):
            for step in tables.get("rationing", ()):
                terms.append((model.variable(0, step["share"] * load, h * step["cost"]), 1))
            injected[bus] = terms, load + (0 if more_load is None else more_load[t, at])
        output.append({})
        for unit in units:
            name = unit["generator"]
            blocks = [row for row in tables["offers"] or () if row["generator"] == name]
            most = tables["available_mw"][name][t] if name == "g0" else unit["p_max_mw"]
            cost = (h * (unit[column] or 0) for column in ("marginal_cost", "quadratic_cost"))
            output[t][name] = p = model.variable(min(unit["p_min_mw"], most), most, *cost)
            if blocks:
                parts = [(model.variable(0, row["mw"], h * row["price"]), 1) for row in blocks]
                model.row([*parts, (p, -1)], 0, 0)
            injected[unit["bus"]][0].append((p, 1))
            ramps = (unit[f"ramp_{way}_mw"] for way in ("down", "up"))
            down, up = (np.inf if ramp is None else h * ramp for ramp in ramps)
            if t:
                model.row([(p, 1), (output[t - 1][name], -1)], -down, up)
            elif before is not None:
                model.row(
                    [(p, 1)], before[len(output[t]) - 1] - down, before[len(output[t]) - 1] + up
                )
        for link in tables.get("links", ()):
            for sends, receives in (("from_bus", "to_bus"), ("to_bus", "from_bus")):
                sent = model.variable(0, link["max_mw"], h * link["marginal_cost"])
                injected[link[sends]][0].append((sent, -1))
                injected[link[receives]][0].append((sent, link["efficiency"]))
        state.append({})
        for store in stores:
            name = store["storage"]
            inflow = tables["inflow_mw"].get(name, np.zeros(len(lengths)))[t]
            is_free = store["charge_mw"] == 0 or store["downstream"] or name in fed
            final = store["final_mwh"] if t == len(lengths) - 1 else None
            state[t][name] = own = {
                "charge": model.variable(0, store["charge_mw"]),
                "discharge": model.variable(0, store["discharge_mw"], h * store["marginal_cost"]),
                "spill": model.variable(0, np.inf if is_free else inflow),
                "level": model.variable(final or store["min_mwh"], final or store["energy_mwh"]),
                "inflow": inflow,
            }
            injected[store["bus"]][0].extend([(own["discharge"], 1), (own["charge"], -1)])
        hour = tables["load_mw"]["hour"][t]
        out = {
            row["branch"] for row in tables.get("outages", ()) if row["start"] <= hour < row["end"]
        }
        balances.append([_flows(model, tables, out, injected, True)])
        balances[t] += [
            _flows(model, tables, out | {one}, injected, False) for one in set(contingencies) - out
        ]
    levels = np.zeros((len(lengths), len(stores)), dtype=int)
    for t, h in enumerate(lengths):
        for at, store in enumerate(stores):
            own, kept = state[t][store["storage"]], (1 - store["standing_loss"]) ** h
            gained = h * own["inflow"] + (0 if more_water is None else more_water[t, at])
            terms = [(own["level"], 1), (own["charge"], -h * store["charge_efficiency"])]
            terms += [(own["discharge"], h / store["discharge_efficiency"]), (own["spill"], h)]
            if t or store["cyclic"]:
                terms.append((state[t - 1][store["storage"]]["level"], -kept))
            else:
                gained += kept * store["initial_mwh"]
            for above in (row for row in stores if row["downstream"] == store["storage"]):
                theirs, passed = state[t][above["storage"]], h * above["downstream_factor"]
                terms.append((theirs["discharge"], -passed / above["discharge_efficiency"]))
                terms.append((theirs["spill"], -passed * above["spills_downstream"]))
            levels[t, at] = model.row(terms, gained, gained)
    for name in {row["budget"] for row in tables["budgets"] or ()}:
        members = [row for row in tables["budgets"] if row["budget"] == name]
        span, least, most = (
            range(members[0]["start"], members[0]["end"]),
            members[0]["min"],
            members[0]["max"],
        )
        terms = [
            (output[t][row["generator"]], row["factor"] * lengths[t])
            for t in span
            for row in members
        ]
        model.row(terms, -np.inf if least is None else least, np.inf if most is None else most)
    if (solved := model.solve()) is None:
        return None
    cost, values, duals = solved
    return Optimum(
        cost,
        np.array([duals[rows].sum(axis=0) / h for rows, h in zip(balances, lengths, strict=True)]),
        -duals[levels],
        values[[[own["level"] for own in period.values()] for period in state]],
        values[[list(period.values()) for period in output]],
    )
