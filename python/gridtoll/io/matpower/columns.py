"""MATPOWER's names for the columns of its tables."""

from __future__ import annotations

BUS = "BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN LAM_P LAM_Q MU_VMAX MU_VMIN"
GEN = (
    "GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN PC1 PC2 QC1MIN QC1MAX QC2MIN QC2MAX "
    "RAMP_AGC RAMP_10 RAMP_30 RAMP_Q APF MU_PMAX MU_PMIN MU_QMAX MU_QMIN"
)
BRANCH = (
    "F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS ANGMIN ANGMAX PF QF PT QT "
    "MU_SF MU_ST MU_ANGMIN MU_ANGMAX"
)
GEN_1 = " ".join(GEN.split()[:10] + GEN.split()[21:])
BRANCH_1 = " ".join(BRANCH.split()[:11] + BRANCH.split()[13:19])
COST = "MODEL STARTUP SHUTDOWN NCOST COST"
DCLINE = (
    "F_BUS T_BUS BR_STATUS PF PT QF QT VF VT PMIN PMAX QMINF QMAXF QMINT QMAXT LOSS0 LOSS1 MU_PMIN "
    "MU_PMAX MU_QMINF MU_QMAXF MU_QMINT MU_QMAXT"
)
STORAGE = (
    "storage_bus ps qs energy energy_rating charge_rating discharge_rating charge_efficiency "
    "discharge_efficiency thermal_rating qmin qmax r x p_loss q_loss status"
)
IF_MAP = "IFNUM BRANCHIDX"
IF_LIMS = "IFNUM LOWER UPPER"

# Each name's value, as `define_constants` sets them.
CONSTANTS = {
    name: number
    for names in (BUS, GEN, BRANCH, COST, "PQ PV REF NONE", "PW_LINEAR POLYNOMIAL")
    for number, name in enumerate(names.split(), start=1)
}

# What each `idx_` function returns, which is not always in the order of the columns.
INDEX_FUNCTIONS = {
    "idx_bus": ["PQ", "PV", "REF", "NONE", *BUS.split()],
    "idx_gen": GEN.split()[:10] + GEN.split()[21:] + GEN.split()[10:21],
    "idx_brch": [
        *BRANCH.split()[:11],
        *BRANCH.split()[13:19],
        "ANGMIN",
        "ANGMAX",
        "MU_ANGMIN",
        "MU_ANGMAX",
    ],
    "idx_cost": ["PW_LINEAR", "POLYNOMIAL", *COST.split()],
}
