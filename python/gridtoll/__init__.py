"""gridtoll: the economics of electricity transmission, for every hour of a year.

The names listed here are the public interface. The submodules are not.
"""

from gridtoll._core import __version__, set_threads
from gridtoll.allocation.charges import Charges
from gridtoll.allocation.costs import allocate_costs
from gridtoll.allocation.losses import Losses, allocate_losses
from gridtoll.allocation.settlement import Settlement, settle
from gridtoll.case.case import Case
from gridtoll.case.hourly import Hourly
from gridtoll.case.synthetic import synthetic_year
from gridtoll.congestion.prices import Prices
from gridtoll.congestion.recover import recover_shadow_prices
from gridtoll.congestion.result import Recovery
from gridtoll.congestion.score import Score, score_recovery
from gridtoll.errors import GridtollError, GridtollWarning, InputError
from gridtoll.io.case_writer import write_case
from gridtoll.io.cases import example, read_case
from gridtoll.io.foreign.pandapower import from_pandapower
from gridtoll.io.foreign.pypsa import from_pypsa
from gridtoll.io.prices import read_prices
from gridtoll.market.dispatch import dispatch
from gridtoll.market.result import Dispatch
from gridtoll.network.factors import lodf, ptdf
from gridtoll.network.flow_result import PowerFlow
from gridtoll.network.power_flow import power_flow
from gridtoll.report.document import plots
from gridtoll.rights.auction import auction
from gridtoll.rights.energy import EnergySettlement, settle_energy
from gridtoll.rights.expansion import Expansion, assess_expansion
from gridtoll.rights.paths import PathValues, value_paths
from gridtoll.rights.payouts import Payouts, pay_rights
from gridtoll.rights.result import Auction
from gridtoll.study.run import run_study
from gridtoll.study.stored import Study, open_study

__all__ = [
    "Auction",
    "Case",
    "Charges",
    "Dispatch",
    "EnergySettlement",
    "Expansion",
    "GridtollError",
    "GridtollWarning",
    "Hourly",
    "InputError",
    "Losses",
    "PathValues",
    "Payouts",
    "PowerFlow",
    "Prices",
    "Recovery",
    "Score",
    "Settlement",
    "Study",
    "__version__",
    "allocate_costs",
    "allocate_losses",
    "assess_expansion",
    "auction",
    "dispatch",
    "example",
    "from_pandapower",
    "from_pypsa",
    "lodf",
    "open_study",
    "pay_rights",
    "plots",
    "power_flow",
    "ptdf",
    "read_case",
    "read_prices",
    "recover_shadow_prices",
    "run_study",
    "score_recovery",
    "set_threads",
    "settle",
    "settle_energy",
    "synthetic_year",
    "value_paths",
    "write_case",
]
