"""What becomes of each of PyPSA's components and attributes. Whatever is not listed is named."""

from __future__ import annotations

import re
from typing import Any

import numpy as np

from gridtoll.errors import some_of
from gridtoll.io.foreign.fields import name_added_columns, name_rows
from gridtoll.io.foreign.pypsa_attributes import Component, pypsa_is_at_least
from gridtoll.support.omissions import Cost, Omissions

_OPERATION = """active p_nom p_nom_extendable p_nom_set p_nom_min p_nom_max p_min_pu p_max_pu p_set
    marginal_cost marginal_cost_quadratic committable maintainable ramp_limit_up ramp_limit_down
    ramp_limit_start_up ramp_limit_shut_down up_time_before p_init"""
_STORE = """active bus carrier sign p_set q_set marginal_cost marginal_cost_quadratic
    marginal_cost_storage standing_loss"""
_BRANCH = """active bus0 bus1 type num_parallel r x g b s_nom s_nom_extendable s_nom_set s_nom_min
    s_nom_max s_max_pu v_ang_max"""
# Each is mapped, or else named, by the module that reads its component.
READ = {
    "Bus": "v_nom x y carrier v_mag_pu_set v_mag_pu_min v_mag_pu_max",
    "Generator": f"{_OPERATION} bus control carrier sign q_set e_sum_min e_sum_max efficiency",
    "GlobalConstraint": "type carrier_attribute sense constant investment_period",
    "Line": f"{_BRANCH} length",
    "Link": f"{_OPERATION} bus0 bus1 efficiency delay length",
    "Load": "active bus p_set q_set sign",
    "ShuntImpedance": "active bus g b",
    "StorageUnit": f"""{_STORE} p_nom p_nom_extendable p_nom_set p_nom_min p_nom_max p_min_pu
        p_max_pu p_dispatch_set p_store_set max_hours efficiency_store efficiency_dispatch inflow
        spill_cost state_of_charge_initial state_of_charge_set cyclic_state_of_charge""",
    "Store": f"""{_STORE} e_nom e_nom_extendable e_nom_set e_nom_min e_nom_max e_min_pu e_max_pu
        e_initial e_set e_cyclic""",
    "Transformer": f"""{_BRANCH} model tap_ratio tap_side tap_position phase_shift phase_shift_min
        phase_shift_max""",
}
_INVESTMENT = """capital_cost overnight_cost discount_rate fom_cost build_year lifetime p_nom_mod
    s_nom_mod e_nom_mod terrain_factor"""
# These act only through `committable` and `maintainable`.
_COMMITMENT = """start_up_cost shut_down_cost stand_by_cost min_up_time min_down_time
    down_time_before maintenance_duration maintenance_pu maintenance_events"""
# PyPSA's own examples keep these from the map that their lines were drawn from.
_MAP_TAGS = (
    "voltage cables wires frequency from_relation length_m r_ohmkm x_ohmkm c_nfkm i_th_max_a"
)
IRRELEVANT = {
    "Bus": "type unit location",
    # A generator's weight serves clustering, and a global constraint's bus investment.
    "Generator": f"{_INVESTMENT} {_COMMITMENT} type weight",
    "GlobalConstraint": "bus",
    "Line": f"{_INVESTMENT} {_MAP_TAGS} carrier v_nom",
    "Link": f"{_INVESTMENT} {_COMMITMENT} type carrier cyclic_delay",
    "Load": "type carrier",
    "ShuntImpedance": "v_nom",
    # The flags by period act only with investment periods, and only generators control a bus.
    "StorageUnit": f"""{_INVESTMENT} type control state_of_charge_initial_per_period
        cyclic_state_of_charge_per_period""",
    "Store": f"{_INVESTMENT} type e_initial_per_period e_cyclic_per_period",
    "Transformer": _INVESTMENT,
}
# PyPSA has applied the standard types. A carrier's figures are read with global constraints.
IRRELEVANT_COMPONENTS = ("Carrier", "LineType", "TransformerType", "Shape", "SubNetwork")
_READ_AS_CURVES = ("marginal_cost", "efficiency", "capital_cost")
# A link with a third port is a turbine or is left out whole. Without one these do nothing.
_FURTHER_PORT = re.compile(r"(bus|efficiency|delay|cyclic_delay|p)([2-9]|\d\d+)")
# The results of other versions.
_RESULT = re.compile(r"mu_.*|.*_opt|n_mod")


def name_the_rest(network: Any, omissions: Omissions) -> None:
    for name in sorted(set(network.all_components) - set(IRRELEVANT_COMPONENTS)):
        component = Component.of(network, name, omissions)
        if name in READ:
            known = {"name", *READ[name].split(), *IRRELEVANT[name].split()}
            _name_attributes(component, known - _unused_by_pypsa())
            _name_series(component)
        else:
            component.name(f"{component.kind} are left out", component.active)


def _unused_by_pypsa() -> set[str]:
    return set() if pypsa_is_at_least(1, 4) else {"v_ang_max"}


def _is_passed_over(component: Component, attribute: str) -> bool:
    if component.kind == "links" and _FURTHER_PORT.fullmatch(str(attribute)):
        return True
    if attribute in component.defaults.index:
        return bool(component.defaults.at[attribute, "status"] == "Output")
    return bool(_RESULT.fullmatch(str(attribute)))


def _name_attributes(component: Component, known: set[str]) -> None:
    static, defaults, kind = component.static, component.defaults, component.kind
    if not len(static):
        return
    others = [
        attribute
        for attribute in dict.fromkeys([*static, *component.series])
        if attribute not in known and not _is_passed_over(component, attribute)
    ]
    for attribute in defaults.index.intersection(others):
        default = defaults.at[attribute, "default"]
        is_set = np.zeros(len(static), dtype=bool)
        if attribute in static:
            is_set |= _differs(static[attribute], default).to_numpy(bool)
        if attribute in component.series:
            is_hourly = _differs(component.series[attribute], default).any()
            is_set |= static.index.isin(is_hourly.index[is_hourly])
        component.name(f"the {attribute} of {kind} is left out", is_set, Cost.UNKNOWN)
    added = [name for name in others if name in static and name not in defaults.index]
    name_added_columns(component.omissions, kind, static.loc[component.active, added])
    for attribute in component.curves:
        if attribute not in _READ_AS_CURVES and not _is_passed_over(component, attribute):
            what = f"the piecewise {attribute} of {kind} is left out"
            component.name(what, component.has_curve(attribute), Cost.UNKNOWN)


def _differs(values: Any, default: Any) -> Any:
    return values.notna() & (values != default)


def _name_series(component: Component) -> None:
    """Those that PyPSA does not define, or that belong to no row."""
    defaults, kind, unknown = component.defaults, component.kind, []
    for attribute, series in component.series.items():
        if series.empty or _is_passed_over(component, attribute):
            continue
        if attribute in defaults.index and defaults.at[attribute, "varying"]:
            what = f"series of {attribute} for {kind} that do not exist are left out"
            strays = series.columns.difference(component.static.index)
            name_rows(component.omissions, Cost.CHANGES_RESULTS, what, strays)
        else:
            unknown.append(attribute)
    if unknown:
        what = f"unknown series of {kind} are left out ({some_of(unknown)})"
        component.omissions.add(Cost.UNKNOWN, what)
