"""A report's words about coupled hours, in English and in Spanish."""

COUPLED_WORDS = {
    "one_problem": (
        "The coupled hours were scheduled as one problem, with perfect foresight.",
        "Las horas acopladas se programaron como un solo problema, con previsión perfecta.",
    ),
    "rolling": (
        "The coupled hours were scheduled in {0:,} windows of up to {1} h, each seeing up to {2} h "
        "further.",
        "Las horas acopladas se programaron en {0:,} ventanas de hasta {1} h, cada una con hasta "
        "{2} h de anticipación.",
    ),
    "rolling_blind": (
        "The coupled hours were scheduled in {0:,} windows of up to {1} h, none seeing beyond its "
        "end.",
        "Las horas acopladas se programaron en {0:,} ventanas de hasta {1} h, sin anticipación.",
    ),
    "dc_schedule": (
        "Levels, water values and budgets are those of the lossless DC schedule.",
        "Los niveles, los valores del agua y las cuotas son los del programa de CC sin pérdidas.",
    ),
    "stores_gave": (
        "Storage gave the grid {0:z,.0f} MWh, took {1:z,.0f} MWh and spilled {2:z,.0f} MWh.",
        "El almacenamiento entregó {0:z,.0f} MWh a la red, tomó {1:z,.0f} MWh y vertió {2:z,.0f} "
        "MWh.",
    ),
    "levels": ("How full the stores were", "Nivel de los embalses y almacenamientos"),
    "level_share": ("Level (% of capacity)", "Nivel (% de la capacidad)"),
    "period_number": ("Period", "Periodo"),
    "all_stores": ("All stores", "Todos"),
    "largest_stores": (
        "The {0} largest of {1:,} stores are drawn.",
        "Se muestran los {0} mayores de {1:,}.",
    ),
    "means_over": ("Each point is a mean over {0} h.", "Cada punto es la media de {0} h."),
    "water_values": (
        "Water values: what stored energy was worth",
        "Valor del agua y de la energía almacenada",
    ),
    "water_values_note": (
        "What one more MWh in a store would have saved.",
        "Lo que habría ahorrado un MWh más almacenado.",
    ),
    "water_value": ("Water value{mwh}", "Valor del agua{mwh}"),
    "spill": (
        "{0:,.0f} MWh were spilled, the most by {1}",
        "Se vertieron {0:,.0f} MWh; el mayor vertimiento fue el de {1}",
    ),
    "spill_mw": ("Spill (MW)", "Vertimiento (MW)"),
    "stores": ("The stores, the largest first", "Embalses y almacenamientos, de mayor a menor"),
    "storage": ("Store", "Almacenamiento"),
    "energy_mwh": ("Capacity (MWh)", "Capacidad (MWh)"),
    "discharged_mwh": ("Discharged (MWh)", "Descarga (MWh)"),
    "charged_mwh": ("Charged (MWh)", "Carga (MWh)"),
    "spilled_mwh": ("Spilled (MWh)", "Vertimiento (MWh)"),
    "final_mwh": ("Final level (MWh)", "Nivel final (MWh)"),
    "mean_water_value": ("Mean water value{mwh}", "Valor medio del agua{mwh}"),
    "store_generator": ("Store {0} (discharging)", "Almacenamiento {0} (descarga)"),
    "store_load": ("Store {0} (charging)", "Almacenamiento {0} (carga)"),
    "budgets": (
        "Budgets of energy, fuel or emissions",
        "Cuotas de energía, combustible o emisiones",
    ),
    "budgets_note": (
        "Each is in its own unit. The shadow price is money per unit: positive at the maximum, "
        "negative at the minimum.",
        "Cada una está en su propia unidad. El precio sombra es por unidad: positivo en el máximo "
        "y negativo en el mínimo.",
    ),
    "budget": ("Budget", "Cuota"),
    "used": ("Used", "Consumo"),
    "min": ("Minimum", "Mínimo"),
    "max": ("Maximum", "Máximo"),
    "budget_price": ("Mean shadow price", "Precio sombra medio"),
    "solved_windows": (
        "The windows that failed are left out.",
        "Las ventanas que fallaron quedan fuera.",
    ),
    "failed_windows": ("Windows that failed", "Ventanas que fallaron"),
    "infeasible: storage": ("infeasible: storage", "infactible: almacenamiento"),
    "infeasible: ramp": ("infeasible: ramp", "infactible: rampa"),
    "infeasible: budget": ("infeasible: budget", "infactible: cuota"),
    "infeasible: coupled to other hours": (
        "infeasible: coupled to other hours",
        "infactible: acoplada a otras horas",
    ),
}
