"""The sections of a RAW file, and the fields of its records, by revision."""

from __future__ import annotations

from math import nan

REVISIONS = range(29, 36)

# What comments call the sections, where it is not their name here.
SYNONYMS = {
    "SYSTEM SWITCHING DEVICE": "SWITCHING DEVICE",
    "FIXED BUS SHUNT": "FIXED SHUNT",
    "NON TRANSFORMER BRANCH": "BRANCH",
    "AREA INTERCHANGE": "AREA",
    "TWO TERMINAL DC LINE": "TWO TERMINAL DC",
    "VSC DC LINE": "VOLTAGE SOURCE CONVERTER",
    "TRANSFORMER IMPEDANCE CORRECTION": "IMPEDANCE CORRECTION",
    "MULTI TERMINAL DC LINE": "MULTI TERMINAL DC",
    "INTERAREA TRANSFER": "INTER AREA TRANSFER",
    "FACTS CONTROL DEVICE": "FACTS DEVICE",
    "GNE": "GNE DEVICE",
}
# Solver settings, names, and interchange targets, which the generators' outputs already meet.
IRRELEVANT_SECTIONS = (
    "SYSTEM WIDE",
    "AREA",
    "MULTI SECTION LINE",
    "ZONE",
    "INTER AREA TRANSFER",
    "OWNER",
)

_OWNERS = "O1 F1 O2 F2 O3 F3 O4 F4"
_STEPS = " ".join(f"N{step} B{step}" for step in range(1, 9))
_SWITCHED_STEPS = " ".join(f"S{step} N{step} B{step}" for step in range(1, 9))
FURTHER_RATINGS = [f"RATE{number}" for number in range(4, 13)]
_TWELVE_RATINGS = " ".join(["RATEA RATEB RATEC", *FURTHER_RATINGS])

# The fields that change nothing that a case holds. Any other that is not read is named.
IRRELEVANT = {
    # Ratings that stand for currents are the same MVA at nominal voltage.
    "CASE": "REV XFRRAT NXFRAT BASFRQ",
    # EVHI and EVLO hold after a contingency, which is studied in the DC model.
    "BUS": "ZONE OWNER EVHI EVLO",
    "LOAD": "ID AREA ZONE OWNER SCALE INTRPT LOADTYPE",
    "FIXED SHUNT": "ID",
    # The machine's and its step-up transformer's impedances are for faults and dynamics.
    "GENERATOR": f"ID NREG MBASE ZR ZX RT XT GTAP RMPCT BASLOD {_OWNERS}",
    # LEN has no stated unit.
    "BRANCH": f"CKT MET LEN {_OWNERS}",
    "SWITCHING DEVICE": "CKT NSTAT MET STYPE",
    "TRANSFORMER": f"CKT NMETR VECGRP {_OWNERS}",
    "IMPEDANCES": "",
    # The settings of a control, which is named by its COD or MODSW.
    "WINDING": "CONT NODE RMA RMI VMA VMI NTP CR CX CNXA",
    "SWITCHED SHUNT": f"ID ADJM VSWHI VSWLO SWREG NREG RMPCT RMIDNT {_SWITCHED_STEPS}",
}


def section_order(revision: int) -> list[str]:
    shunts = ["SWITCHED SHUNT"]
    return [
        *["SYSTEM WIDE"] * (revision >= 34),
        "BUS",
        "LOAD",
        *["FIXED SHUNT"] * (revision >= 31),
        "GENERATOR",
        "BRANCH",
        *["SWITCHING DEVICE"] * (revision >= 34),
        "TRANSFORMER",
        "AREA",
        "TWO TERMINAL DC",
        "VOLTAGE SOURCE CONVERTER",
        *shunts * (revision < 31),
        "IMPEDANCE CORRECTION",
        "MULTI TERMINAL DC",
        "MULTI SECTION LINE",
        "ZONE",
        "INTER AREA TRANSFER",
        "OWNER",
        "FACTS DEVICE",
        *shunts * (revision >= 31),
        "GNE DEVICE",
        "INDUCTION MACHINE",
        "SUBSTATION",
    ]


def layout(record: str, revision: int) -> dict[str, float]:
    """A record's fields in order, each with its default: NaN if it has no fixed one.

    A transformer is the records TRANSFORMER and IMPEDANCES, and then a WINDING for each.
    """

    def since(first: int, fields: str, before: str = "") -> str:
        return fields if revision >= first else before

    only_34 = revision == 34
    ratings = since(34, _TWELVE_RATINGS, "RATEA RATEB RATEC")
    fields = {
        "CASE": "IC SBASE=100 REV XFRRAT NXFRAT BASFRQ",
        "BUS": "I=? NAME BASKV IDE=1 "
        + since(
            31,
            "AREA=1 ZONE OWNER VM=1 VA NVHI=1.1 NVLO=0.9 EVHI EVLO",
            "GL BL AREA=1 ZONE VM=1 VA OWNER",
        ),
        "LOAD": "I=? ID STAT=1 AREA ZONE PL QL IP IQ YP YQ OWNER SCALE INTRPT "
        f"{since(34, 'DGENP DGENQ DGENF')} {since(35, 'LOADTYPE')}",
        "FIXED SHUNT": "I=? ID STAT=1 GL BL",
        "GENERATOR": f"I=? ID PG QG QT=9999 QB=-9999 VS=1 IREG {since(35, 'NREG')} MBASE ZR ZX RT "
        f"XT GTAP STAT=1 RMPCT PT=9999 PB=-9999 {since(35, 'BASLOD')} {_OWNERS} WMOD WPF=1 "
        + "NREG"
        * only_34,
        "BRANCH": f"I=? J=? CKT R X=? B {since(34, 'NAME')} {ratings} GI BI GJ BJ STAT=1 "
        f"{since(31, 'MET')} LEN {_OWNERS}",
        "SWITCHING DEVICE": f"I=? J=? CKT X=0.0001 {_TWELVE_RATINGS} STAT=1 NSTAT MET STYPE NAME",
        "TRANSFORMER": f"I=? J=? K CKT CW=1 CZ=1 CM=1 MAG1 MAG2 NMETR NAME STAT=1 {_OWNERS} VECGRP "
        + since(34, "ZCOD"),
        "IMPEDANCES": "R1-2 X1-2=? SBASE1-2 R2-3 X2-3=? SBASE2-3 R3-1 X3-1=? SBASE3-1 VMSTAR=1 "
        "ANSTAR",
        "WINDING": f"WINDV=? NOMV ANG {ratings} COD CONT {since(35, 'NODE')} RMA RMI VMA VMI NTP "
        "TAB CR CX CNXA " + "NODE" * only_34,
        "SWITCHED SHUNT": f"I=? {since(35, 'ID')} MODSW=1 {since(32, 'ADJM STAT=1')} VSWHI VSWLO "
        f"SWREG {since(35, 'NREG')} {since(30, 'RMPCT')} RMIDNT BINIT "
        f"{since(35, _SWITCHED_STEPS, _STEPS)} " + "NREG" * only_34,
    }[record]
    parts = (field.partition("=") for field in fields.split())
    return {name: nan if default == "?" else float(default or 0) for name, _, default in parts}
