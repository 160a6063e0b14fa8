"""Other ways to say a column's name, by its name in a schema.

A header is the column if, but for the words that qualify it, it has the words of its name, of an
alias or of a phrase here. Words are compared by their meaning, so one language is enough.
"""

from __future__ import annotations

_END = "bus id point punto terminal"
_RATING = "max thermal transmission flow normal nominal continuous power operation a"
_OUTPUT = "p power active generation installed effective net nominal technical tecnico"
_OFFERED = "offered ofertada ofertado requested solicitada"
_STORE_POWER = "max limit power nominal"
_LEVEL = "level energy stored"
_BOUND = "limit total t tCO2 tco2 tonnes toneladas"
_RAMP = "max limit tasa h hour"

QUALIFIERS = {
    "bus": "connection conexion",
    "from_bus": _END,
    "to_bus": _END,
    "source_bus": _END,
    "sink_bus": _END,
    "load_mw": "p power active base",
    "load_mvar": "power base",
    "base_kv": "nominal level nivel",
    "r": "series serie",
    "x": "series serie",
    "tap": "ratio",
    "rating_mw": _RATING,
    "rating_from_mw": _RATING,
    "rating_to_mw": _RATING,
    "emergency_rating_mw": _RATING,
    "p_min_mw": f"{_OUTPUT} limit stable",
    "p_max_mw": _OUTPUT,
    "q_min_mvar": "power limit",
    "q_max_mvar": "power limit",
    "max_mw": f"flow power transmission thermal {_OFFERED}",
    "min_mw": "flow power transmission limit quantity",
    "mw": f"power block bloque contracted contratada {_OFFERED}",
    "marginal_cost": "generation production",
    "in_service": "is flag",
    "weight": "factor load",
    "price": _OFFERED,
    "start": "date time term",
    "end": "date time term",
    "discharge_mw": _STORE_POWER,
    "charge_mw": _STORE_POWER,
    "min_mwh": _LEVEL,
    "initial_mwh": _LEVEL,
    "final_mwh": _LEVEL,
    "ramp_up_mw": _RAMP,
    "ramp_down_mw": _RAMP,
    "max": _BOUND,
    "min": _BOUND,
    "factor": "emission t CO2 tCO2 tco2",
}
PHRASES = {
    "bus": "bus_i",
    "from_bus": "start_bus bus_i f_bus",
    "to_bus": "end_bus bus_j t_bus",
    "source_bus": "injection",
    "sink_bus": "withdrawal",
    "load_mvar": "reactive_load q_load",
    "base_kv": "base_voltage",
    "v_pu": "voltage_magnitude",
    "v_set": "voltage_setpoint voltage_set_point",
    "b": "susceptance charging",
    "g": "conductance",
    "shift_deg": "phase_shift",
    "rating_mw": "max_mw f_max s_max s_nom p_max",
    "emergency_rating_mw": "emergency_mw",
    "p_max_mw": "max_capacity p_nom installed_power effective_power nameplate nameplate_capacity",
    "q_min_mvar": "reactive_min",
    "q_max_mvar": "reactive_max",
    "max_mw": "max_quantity max_limit",
    "mw": "capacity",
    "marginal_cost": "incremental_cost cvu price offer_price",
    "in_service": "active enabled online habilitado operation service_status operating_status",
    "side": "buy_sell trade_type",
    "kind": "obligation_option",
    "bidder": "participant market_participant",
    "holder": "owner participant",
    "weight": "distribution participation",
    "time_of_use": "class_type",
    "angle_deg": "voltage_angle",
    "factor": "sign signo",
    "storage": "plant",
    "discharge_mw": "turbine turbinado",
    "charge_mw": "charging pump pumping",
    "energy_mwh": "energy_capacity max_energy max_level max_mwh max_capacity e_nom",
    "charge_efficiency": "charging_efficiency pump_efficiency eficiencia_de_bombeo",
    "discharge_efficiency": "turbine_efficiency efficiency_dispatch",
    "ramp_up_mw": "toma_de_carga",
    "max": "limit tope",
}
