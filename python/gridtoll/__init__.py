"""gridtoll: the economics of electricity transmission, for every hour of a year.

The names listed here are the public interface. The submodules are not.
"""

from gridtoll._core import __version__
from gridtoll.case.case import Case
from gridtoll.case.hourly import Hourly
from gridtoll.case.synthetic import synthetic_year
from gridtoll.congestion.recover import Recovery, recover_shadow_prices
from gridtoll.congestion.score import Score, score_recovery
from gridtoll.errors import GridtollError, GridtollWarning, InputError
from gridtoll.io.cases import example, read_case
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
    "Recovery",
    "Score",
    "__version__",
    "dispatch",
    "example",
    "lodf",
    "power_flow",
    "ptdf",
    "read_case",
    "recover_shadow_prices",
    "score_recovery",
    "synthetic_year",
]
