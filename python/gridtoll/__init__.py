"""gridtoll: the economics of electricity transmission, for every hour of a year.

The names listed here are the public interface. The submodules are not.
"""

from gridtoll._core import __version__
from gridtoll.case.case import Case
from gridtoll.case.hourly import Hourly
from gridtoll.case.synthetic import synthetic_year
from gridtoll.congestion.prices import Prices
from gridtoll.congestion.recover import Recovery, recover_shadow_prices
from gridtoll.congestion.score import Score, score_recovery
from gridtoll.errors import GridtollError, GridtollWarning, InputError
from gridtoll.io.case_writer import write_case
from gridtoll.io.cases import example, read_case
from gridtoll.io.foreign.pandapower import from_pandapower
from gridtoll.io.foreign.pypsa import from_pypsa
from gridtoll.io.prices import read_prices
from gridtoll.market.dispatch import Dispatch, dispatch
from gridtoll.network.factors import lodf, ptdf
from gridtoll.network.flow import PowerFlow, power_flow

__all__ = [
    "Case",
    "Dispatch",
    "GridtollError",
    "GridtollWarning",
    "Hourly",
    "InputError",
    "PowerFlow",
    "Prices",
    "Recovery",
    "Score",
    "__version__",
    "dispatch",
    "example",
    "from_pandapower",
    "from_pypsa",
    "lodf",
    "power_flow",
    "ptdf",
    "read_case",
    "read_prices",
    "recover_shadow_prices",
    "score_recovery",
    "synthetic_year",
    "write_case",
]
