"""What programs can see of gridtoll: names, arguments, attributes, columns and flags.

`python tests/release/surface.py NAME`, run with a release installed, records that release as
`NAME.json`. A record is never written again.
"""

import contextlib
import dataclasses
import inspect
import io
import json
import sys
import tempfile
import typing
import warnings
from pathlib import Path

import numpy as np
import pyarrow as pa
import typer

import gridtoll as gt
from gridtoll import cli

TIME = np.datetime64("2025-01-31T23", "s") + np.arange(2) * np.timedelta64(1, "h")
PATH = {"source_bus": ["A"], "sink_bus": ["C"]}
BIDS = {"bid": ["b"], "max_mw": [500], "price": [7]} | PATH
RIGHTS = {"right": ["r"], "mw": [10]} | PATH
TRANSACTIONS = {"transaction": ["t"], "mw": [5], "distance_km": [9], "path": ["AC"]} | PATH
# Every method of the release, with every option of its own.
FOR_AGENTS = {
    "postage_stamp": {"basis": "sum", "by_voltage": True, "generator_share": 0.4},
    "tracing": {"generator_share": 0.4, "flows": None, "tolerance_mw": 2},
    "areas_of_influence": {"reference": "B"},
    "equivalent_bilateral_exchanges": {"generator_share": 0.4},
    "zbus": {},
    "aumann_shapley": {"generator_share": 0.4},
    "energy_distance": {"plants": None},
    "benefit": {
        "plants": None,
        "branches": ["AB"],
        "cost_period": "month",
        "annual_rate": 0.1,
        "years": 2,
        "cut": 0.02,
        "filter_weight": 0.4,
        "scheduler": None,
    },
}
FOR_TRANSACTIONS = {
    "postage_stamp": {"basis": "peak", "peak_mw": 200},
    "contract_path": {"rule": "flow"},
    "mw_mile_distance": {},
    "mw_mile_electrical": {},
    "mw_mile_flow": {},
    "mw_mile_capacity": {"use": "dominant"},
    "flow_based": {},
    "modulus": {"stacked": True},
    "line_sensitivity": {"step_mw": 1, "bilateral": True},
    "incremental": {},
    "marginal": {"prices": "before"},
    "composite": {"embedded": "modulus", "short_run": "marginal", "stacked": True},
}
FOR_LOSSES = {
    "pro_rata": {"generator_share": 0.4},
    "tracing": {"generator_share": 0.4},
    "incremental": {},
    "zbus": {},
    "aumann_shapley": {"generator_share": 0.4, "parts": True},
}


def sample_case():
    """A synthetic triangle that every calculation runs on."""
    return gt.Case(
        {"bus": ["A", "B", "C"], "base_kv": [230] * 3, "load_mw": [0, 0, 150]},
        {
            "branch": ["AB", "BC", "AC"],
            "from_bus": ["A", "B", "A"],
            "to_bus": ["B", "C", "C"],
            "r": [0.01] * 3,
            "x": [0.1] * 3,
            "b": [0.02] * 3,
            "rating_mw": [300, 300, 80],
            "emergency_rating_mw": [300, 300, 170],
            "cost": [100, 200, 300],
            "length_km": [1, 2, 3],
        },
        {
            "generator": ["GA", "GB"],
            "bus": ["A", "B"],
            "p_max_mw": [200, 200],
            "marginal_cost": [10, 30],
        },
        rationing={"share": [1], "cost": [900]},
        load_mw=gt.Hourly([[150], [140]], ["C"], TIME),
    )


def describe_surface():
    with warnings.catch_warnings(), tempfile.TemporaryDirectory() as folder:
        warnings.simplefilter("ignore", gt.GridtollWarning)
        return (
            {f"name {name}": _describe_name(getattr(gt, name)) for name in gt.__all__}
            | {f"result {call}": _describe(value) for call, value in sample_results(Path(folder))}
            | {f"command {name}": flags for name, flags in _describe_commands().items()}
            | {f"files {name}": files for name, files in _command_files(Path(folder))}
        )


def _signature(function):
    try:
        parameters = inspect.signature(function).parameters.values()
    except ValueError:
        return {}
    return {
        one.name: {
            "kind": one.kind.name,
            "position": at if one.kind <= one.POSITIONAL_OR_KEYWORD else None,
            "default": "required" if one.default is one.empty else repr(one.default),
        }
        for at, one in enumerate(parameters)
    }


def _describe_name(value):
    if not inspect.isclass(value):
        return {"arguments": _signature(value)} if callable(value) else {}
    # The other classes are built by their functions, from parts that are not public.
    is_built = dataclasses.is_dataclass(value) or value in (gt.Case, gt.Hourly, gt.InputError)
    return {
        "arguments": _signature(value) if is_built else {},
        "bases": {base.__name__: True for base in value.__mro__[1:]},
        "methods": {
            name: {"arguments": _signature(member)}
            for name, member in inspect.getmembers(value, inspect.isfunction)
            if not name.startswith("_")
        },
    }


def _describe(value, depth=0):
    if isinstance(value, pa.Table):
        return {
            "columns": {field.name: f"{at}: {field.type}" for at, field in enumerate(value.schema)}
        }
    if isinstance(value, gt.Hourly) and depth:
        return {"ids": ", ".join(value.ids), "hours": len(value)}
    if type(value).__name__ not in gt.__all__ or depth:
        return type(value).__name__
    attributes = {}
    for name in (name for name in dir(value) if not name.startswith("_")):
        with contextlib.suppress(gt.InputError):
            attributes[name] = _describe(getattr(value, name), depth + 1)
    return attributes


def sample_results(folder):
    case = sample_case()
    market = gt.dispatch(case)
    yield "case", case
    yield "hourly", market.lmp
    for model in ("dc", "single_node", "dc_losses", "ac"):
        yield f"dispatch {model}", gt.dispatch(case, model=model)
    yield "dispatch contingencies", gt.dispatch(case, contingencies="all")
    for model in ("dc", "ac"):
        yield f"power_flow {model}", gt.power_flow(case, model=model, generation=market.generation)
    for method in ("sparse", "least_squares", "screened"):
        yield (
            f"recover {method}",
            (found := gt.recover_shadow_prices(case, market.lmp, method=method)),
        )
    yield "recover contingencies", gt.recover_shadow_prices(case, market.lmp, contingencies="all")
    yield "score", gt.score_recovery(found, market)
    yield "prices", gt.read_prices(market.lmp.to_arrow())
    for methods, more in ((FOR_AGENTS, {}), (FOR_TRANSACTIONS, {"transactions": TRANSACTIONS})):
        for method, options in methods.items():
            charges = gt.allocate_costs(case, method, by_branch=True, **more, **options)
            yield f"allocate_costs {method} {' '.join(more)}", charges
    for method, options in FOR_LOSSES.items():
        yield f"allocate_losses {method}", gt.allocate_losses(case, method, **options)
    monthly = gt.allocate_costs(case, "tracing", by_month=True)
    yield "allocate_costs by_month", monthly
    yield "settle", gt.settle(monthly.by_agent)
    for model in ("dc", "dc_losses", "ac"):
        yield f"auction {model}", (cleared := gt.auction(case, BIDS, model=model))
    yield "auction hourly", gt.auction(case, BIDS, hourly=True, contingencies="all")
    yield "settle_energy", gt.settle_energy(market, auction=cleared)
    yield "pay_rights", gt.pay_rights(RIGHTS, market)
    if hasattr(gt, "value_paths"):
        yield "value_paths", gt.value_paths(RIGHTS, market)
    line = {"branch": ["new"], "from_bus": ["A"], "to_bus": ["C"], "x": [0.1], "rating_mw": [50]}
    yield "assess_expansion", gt.assess_expansion(case, line, existing_rights=RIGHTS, bids=BIDS)
    yield "run_study", gt.run_study(case, folder / "study", lang=None)


def _choices(annotation):
    if typing.get_origin(annotation) is typing.Literal:
        return dict.fromkeys(typing.get_args(annotation), True)
    return {choice: True for part in typing.get_args(annotation) for choice in _choices(part)}


def _describe_commands():
    group = typer.main.get_command(cli.app)
    return {
        name: {
            flag: {
                "required": one.required,
                "default": repr(one.default),
                "multiple": one.multiple,
                "choices": _choices(typing.get_type_hints(command.callback)[one.name]),
            }
            for one in command.params
            for flag in one.opts
        }
        for name, command in {"gridtoll": group, **group.commands}.items()
    }


def _command_files(folder):
    case, prices, bids = folder / "case", folder / "prices.csv", folder / "bids.csv"
    gt.write_case(sample_case(), case)
    prices.write_text("time,A,B,C\n2025-01-01 00:00,10,30,50\n")
    bids.write_text("bid,source_bus,sink_bus,max_mw,price\nb,A,C,500,7\n")
    commands = {
        "study": ["study", "--keep", "lmp,congestion,generation,shed,flow,shadow_price"],
        **{
            f"dispatch {model}": ["dispatch", "--model", model]
            for model in ("dc", "single_node", "dc_losses", "ac")
        },
        "recover": ["recover", "--prices", prices],
        "allocate": ["allocate", "--by-branch"],
        "allocate losses": ["allocate", "--losses"],
        "settle": ["settle"],
        "auction": ["auction", "--bids", bids],
        "ptdf": ["ptdf"],
    }
    for name, (command, *flags) in commands.items():
        out = folder / "out" / name
        with contextlib.suppress(SystemExit), contextlib.redirect_stdout(io.StringIO()):
            cli.main([str(word) for word in (command, case, "--out", out, *flags)])
        stored = gt.open_study(out)
        yield (
            name,
            {path.name: True for path in sorted(out.iterdir())}
            | {table: _describe(stored[table]) for table in stored.tables},
        )


if __name__ == "__main__":
    lines = (f"{json.dumps(key)}: {json.dumps(value)}" for key, value in describe_surface().items())
    with Path(__file__).with_name(f"{sys.argv[1]}.json").open("x") as record:
        record.write("{\n" + ",\n".join(lines) + "\n}\n")
