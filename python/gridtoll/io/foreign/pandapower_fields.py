"""What becomes of each of pandapower's tables and columns. Whatever is not listed is named."""

from __future__ import annotations

import re
from collections.abc import Sized
from functools import cache
from typing import Any

import numpy as np

from gridtoll.errors import some_of
from gridtoll.io.foreign.fields import name_added_columns, name_rows
from gridtoll.io.foreign.libraries import calling
from gridtoll.io.foreign.pandapower_tables import Elements, Tables
from gridtoll.support.omissions import Cost

_POWER = "bus p_mw scaling controllable min_p_mw max_p_mw min_q_mvar max_q_mvar"
_PHASES = "bus scaling p_a_mw p_b_mw p_c_mw q_a_mvar q_b_mvar q_c_mvar"
_WARD = "bus ps_mw qs_mvar pz_mw qz_mvar"
_TAP = """hv_bus lv_bus vn_hv_kv vn_lv_kv pfe_kw i0_percent max_loading_percent tap_side tap_neutral
    tap_pos tap_step_percent tap_step_degree tap_changer_type tap_phase_shifter tap_dependency_table
    id_characteristic_table"""
# With `in_service`, each is mapped, or else named, by the module that reads its table.
READ = {
    "bus": "name vn_kv min_vm_pu max_vm_pu",
    "load": f"{_POWER} q_mvar",
    "sgen": f"{_POWER} q_mvar",
    "storage": f"{_POWER} q_mvar",
    "gen": f"{_POWER} vm_pu min_vm_pu max_vm_pu slack",
    "ext_grid": "bus vm_pu va_degree controllable min_p_mw max_p_mw min_q_mvar max_q_mvar",
    "motor": "bus pn_mech_mw cos_phi efficiency_percent loading_percent scaling",
    "asymmetric_load": _PHASES,
    "asymmetric_sgen": _PHASES,
    "shunt": "bus p_mw q_mvar vn_kv step step_dependency_table id_characteristic_table",
    "ward": _WARD,
    "xward": f"{_WARD} r_ohm x_ohm vm_pu",
    "switch": "bus element et closed z_ohm",
    "line": """name from_bus to_bus length_km r_ohm_per_km x_ohm_per_km c_nf_per_km g_us_per_km
        max_i_ka df parallel max_loading_percent""",
    "trafo": f"""{_TAP} name sn_mva vk_percent vkr_percent shift_degree parallel df tap2_side
        tap2_neutral tap2_pos tap2_step_percent tap2_step_degree tap2_changer_type
        leakage_resistance_ratio_hv leakage_reactance_ratio_hv""",
    "trafo3w": f"""{_TAP} name mv_bus vn_mv_kv sn_hv_mva sn_mv_mva sn_lv_mva vk_hv_percent
        vk_mv_percent vk_lv_percent vkr_hv_percent vkr_mv_percent vkr_lv_percent shift_mv_degree
        shift_lv_degree tap_at_star_point""",
    "impedance": "name from_bus to_bus sn_mva rft_pu xft_pu rtf_pu xtf_pu gf_pu bf_pu gt_pu bt_pu",
    "dcline": """name from_bus to_bus p_mw loss_percent loss_mw max_p_mw vm_from_pu vm_to_pu
        min_q_from_mvar max_q_from_mvar min_q_to_mvar max_q_to_mvar""",
    "poly_cost": """element et cp0_eur cp1_eur_per_mw cp2_eur_per_mw2 cq1_eur_per_mvar
        cq2_eur_per_mvar2""",
    "pwl_cost": "element et points power_type",
    "controller": "object order level",
}
# These change AC results if they are set.
AC_ONLY = {
    "load": """const_z_p_percent const_i_p_percent const_z_q_percent const_i_q_percent
        const_z_percent const_i_percent""",
    "gen": "reactive_capability_curve",
    "sgen": "reactive_capability_curve",
    "poly_cost": "cq0_eur",
}
LABELS = "name type std_type zone geo"
_CURVE = "id_q_capability_characteristic curve_style"
_TAP_RANGE = "tap_min tap_max tap_set_vm_pu oltc vector_group"
# These serve short circuits, unbalanced flows, controllers, or options that are named if set.
IRRELEVANT = {
    "bus": "pf_converged",
    "load": "sn_mva cos_phi",
    "sgen": f"{_CURVE} sn_mva k rx current_source generator_type max_ik_ka kappa lrc_pu",
    "storage": "sn_mva soc_percent min_e_mwh max_e_mwh",
    "gen": f"""{_CURVE} sn_mva vn_kv xdss_pu rdss_ohm cos_phi pg_percent power_station_trafo
        slack_weight""",
    "ext_grid": """s_sc_max_mva s_sc_min_mva rx_max rx_min r0x0_max r0x0_min x0x_max x0x_min
        slack_weight""",
    "motor": "cos_phi_n efficiency_n_percent lrc_pu rx vn_kv",
    "asymmetric_load": "sn_mva sn_a_mva sn_b_mva sn_c_mva",
    "asymmetric_sgen": "sn_mva sn_a_mva sn_b_mva sn_c_mva current_source",
    "shunt": "max_step",
    "xward": "slack_weight",
    "switch": "in_ka",
    "line": """r0_ohm_per_km x0_ohm_per_km c0_nf_per_km g0_us_per_km endtemp_degree alpha
        temperature_degree_celsius tdpf wind_speed_m_per_s wind_angle_degree emissivity
        conductor_outer_diameter_m air_temperature_degree_celsius solar_absorptivity
        reference_temperature_degree_celsius solar_radiation_w_per_sq_m r_theta_kelvin_per_mw
        mc_joule_per_m_k""",
    "trafo": f"""{_TAP_RANGE} tap2_min tap2_max vk0_percent vkr0_percent mag0_percent mag0_rx
        si0_hv_partial pt_percent xn_ohm rn_ohm power_station_unit""",
    "trafo3w": f"""{_TAP_RANGE} vk0_hv_percent vk0_mv_percent vk0_lv_percent vkr0_hv_percent
        vkr0_mv_percent vkr0_lv_percent vk0_x vkr0_x""",
    "impedance": "rft0_pu xft0_pu rtf0_pu xtf0_pu gf0_pu bf0_pu gt0_pu bt0_pu",
    "poly_cost": "redispatch_up_eur_per_mw redispatch_down_eur_per_mw",
    "controller": "initial_run recycle",
}
# Results, settings that pandapower has applied, and what its other tools work with.
_OTHER_ENTRIES = re.compile(
    r"_.*|res_.*|.*_geodata|.*characteristic(_table)?|q_capability_curve_table|measurement|group"
    r"|protection|output_writer|std_types|f_hz|sn_mva|(OPF_)?converged|user_pf_options"
)
_AC_TABLES = ("svc", "ssc")
_SOLVER_OPTIONS = re.compile(
    r"algorithm|init.*|max_iteration|tolerance_mva|numba|lightsim2grid|recycle|trafo_loading|mode|ac"
    r"|v_debug|only_v_results|use_umfpack|permc_spec|check_connectivity|voltage_depend_loads"
)
_DEFAULT_OPTIONS = {
    "calculate_voltage_angles": (True, "auto"),
    "trafo_model": ("t",),
    "trafo3w_losses": ("hv",),
    "switch_rx_ratio": (2,),
}


def name_the_rest(tables: Tables) -> None:
    omissions, unknown = tables.omissions, []
    for kind, entry in tables.net.items():
        if kind in READ:
            _name_columns(tables[kind])
        elif _OTHER_ENTRIES.fullmatch(str(kind)) or isinstance(entry, str):
            continue
        elif kind in empty_network() and hasattr(entry, "columns"):
            cost = Cost.AC_ONLY if kind in _AC_TABLES else Cost.CHANGES_RESULTS
            name_rows(omissions, cost, f"{kind} is left out", entry.index[tables[kind].in_service])
        elif len(entry) if isinstance(entry, Sized) else entry:
            unknown.append(kind)
    if unknown:
        omissions.add(Cost.UNKNOWN, f"unknown tables are left out ({some_of(unknown)})")
    options = [
        option
        for option, value in tables.net.get("user_pf_options", {}).items()
        if not _SOLVER_OPTIONS.fullmatch(option)
        and value not in _DEFAULT_OPTIONS.get(option, (False, None))
    ]
    if options:
        omissions.add(Cost.AC_ONLY, f"user_pf_options are left out ({some_of(options)})")


def _name_columns(elements: Elements) -> None:
    if not len(elements):
        return
    kind, frame = elements.kind, elements[elements.in_service].frame
    for column in AC_ONLY.get(kind, "").split():
        elements.name(f"{column} is left out", elements.flags(column), Cost.AC_ONLY)
    lists = (READ[kind], AC_ONLY.get(kind, ""), IRRELEVANT.get(kind, ""), LABELS, "in_service")
    known = set(" ".join(lists).split())
    others = [column for column in frame if column not in known]
    if kind == "shunt" and (elements.numbers("scaling", 1) == 1).all():
        # Some of pandapower's own networks have it, though nothing reads it.
        others = [column for column in others if column != "scaling"]
    own = [column for column in others if column in empty_network()[kind]]
    for column in own:
        cells = elements.frame[column]
        is_set = np.asarray(cells.notna() & ~cells.isin([0, ""]))
        elements.name(f"{column} is left out", is_set, Cost.UNKNOWN)
    added = {column: frame[column] for column in others if column not in own}
    name_added_columns(elements.tables.omissions, kind, added)


@cache
def empty_network() -> Any:
    """The tables that the installed pandapower defines. Making them is slow, and copying is not."""
    with calling("pandapower", "pandapower cannot make an empty network") as pandapower:
        return pandapower.create_empty_network(add_stdtypes=False)
