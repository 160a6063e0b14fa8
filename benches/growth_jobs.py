"""Every public calculation, with each of its methods and models, as a job of `growth.py`."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from operator import attrgetter
from typing import Any, Literal, get_args, get_origin, get_type_hints

import gridtoll as gt
from gridtoll.allocation.methods import COST_METHODS, LOSS_METHODS
from gridtoll.allocation.methods.declaration import Payers
from growth_inputs import Inputs

# A setting, a bundled case, converters of other programs' objects, and the end of `run_study`.
NOT_CALCULATIONS = ("set_threads", "example", "from_pandapower", "from_pypsa", "open_study")


@dataclass(frozen=True)
class Job:
    function: Callable[..., Any]
    # By argument, the attribute of `Inputs` that it is given.
    inputs: dict[str, str]
    options: dict[str, Any] = field(default_factory=dict)
    variant: str = ""
    has_hours: bool = True

    @property
    def name(self) -> str:
        chosen = [self.options.get(name, "") for name in ("method", "model")]
        return " ".join(filter(None, [self.function.__name__, *chosen, self.variant]))

    def arguments(self, inputs: Inputs) -> dict[str, Any]:
        return {name: attrgetter(own)(inputs) for name, own in self.inputs.items()} | self.options

    def run(self, arguments: dict[str, Any]) -> Any:
        """Results make their tables when asked, so each is asked for. A study's are files."""
        result = self.function(**arguments)
        for name in () if isinstance(result, gt.Study) else getattr(result, "tables", ()):
            getattr(result, name)
        return result


def choices(function: Callable[..., Any], argument: str) -> tuple[str, ...]:
    """Those that its annotation lists, if it lists any."""
    hint = get_type_hints(function)[argument]
    literals = [own for own in (hint, *get_args(hint)) if get_origin(own) is Literal]
    return tuple(choice for own in literals for choice in get_args(own))


def _jobs() -> Iterator[Job]:
    case, secure = {"case": "case"}, {"contingencies": "all"}
    dispatched = case | {"market": "market"}
    for function in (gt.ptdf, gt.lodf, gt.synthetic_year):
        yield Job(function, case, has_hours=False)
    yield Job(gt.write_case, {"case": "metered_case", "path": "out"})
    yield Job(gt.read_case, {"path": "case_folder"})
    yield Job(gt.read_prices, {"paths": "price_file"}, {"timezone": "UTC"})
    for model in choices(gt.power_flow, "model"):
        yield Job(gt.power_flow, dispatched, {"model": model})

    for model in choices(gt.dispatch, "model"):
        yield Job(gt.dispatch, case, {"model": model})
    yield Job(gt.dispatch, case, {"model": "dc"} | secure, "N-1")
    yield Job(gt.dispatch, {"case": "coupled_case"}, {"model": "dc"}, "coupled")
    for method in choices(gt.recover_shadow_prices, "method"):
        options = {"method": method} | ({"tolerance": 0.015} if method == "screened" else {})
        yield Job(gt.recover_shadow_prices, case | {"prices": "cents"}, options)
    yield Job(gt.score_recovery, {"found": "recovery", "truth": "market"})
    yield Job(gt.plots, {"result": "market"})

    for name, method in COST_METHODS.items():
        deals = {} if Payers.AGENTS in method.bills else {"transactions": "transactions"}
        yield Job(gt.allocate_costs, dispatched | deals, {"method": name})
    for model in choices(gt.allocate_costs, "model"):
        yield Job(gt.allocate_costs, dispatched, {"method": "areas_of_influence", "model": model})
    for name in LOSS_METHODS:
        yield Job(gt.allocate_losses, dispatched, {"method": name})
    yield Job(gt.settle, {"usage": "usage"})

    for model in choices(gt.auction, "model"):
        yield Job(gt.auction, case | {"bids": "hourly_bids"}, {"model": model})
    yield Job(gt.auction, case | {"bids": "term_bids"}, {"model": "dc"}, "terms")
    yield Job(gt.auction, case | {"bids": "bids"}, {"model": "dc"} | secure, "N-1", False)
    proposal = case | {"new_branches": "new_line", "existing_rights": "rights"}
    yield Job(gt.assess_expansion, proposal, has_hours=False)
    yield Job(gt.pay_rights, {"rights": "rights", "prices": "market"})
    yield Job(gt.value_paths, {"paths": "paths", "prices": "market"})
    yield Job(gt.settle_energy, {"market": "market"})
    yield Job(gt.run_study, case | {"out": "out"})


JOBS = {job.name: job for job in _jobs()}
