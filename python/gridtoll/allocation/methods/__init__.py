"""The methods of allocation, in the order in which they are listed and compared."""

from gridtoll.allocation.methods import (
    benefit,
    circuit_costs,
    circuit_losses,
    composite,
    contract_path,
    energy_distance,
    long_run,
    mw_mile,
    postage_stamp,
    power_losses,
    shift_factors,
    short_run,
    tracing,
    wheeling,
)
from gridtoll.allocation.methods.declaration import CostMethod, LossMethod

_SIMPLE = (
    postage_stamp.postage_stamp,
    tracing.tracing,
    shift_factors.areas_of_influence,
    shift_factors.equivalent_bilateral_exchanges,
    circuit_costs.zbus,
    circuit_costs.aumann_shapley,
    energy_distance.energy_distance,
    benefit.benefit,
    contract_path.contract_path,
    mw_mile.mw_mile_distance,
    mw_mile.mw_mile_electrical,
    mw_mile.mw_mile_flow,
    wheeling.mw_mile_capacity,
    wheeling.flow_based,
    wheeling.modulus,
    wheeling.line_sensitivity,
    short_run.incremental,
    short_run.marginal,
    long_run.long_run_incremental,
    long_run.long_run_marginal,
)
COST_METHODS: dict[str, CostMethod] = {
    method.name: method for method in (*_SIMPLE, composite.composite_of(_SIMPLE))
}
LOSS_METHODS: dict[str, LossMethod] = {
    method.name: method
    for method in (
        power_losses.pro_rata,
        power_losses.tracing,
        power_losses.incremental,
        circuit_losses.zbus,
        circuit_losses.aumann_shapley,
    )
}
