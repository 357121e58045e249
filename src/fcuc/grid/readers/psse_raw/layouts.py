"""The order of a raw file's sections, and of the fields that are read, in each version."""

import functools

VERSIONS = range(30, 37)

# The words by which a closing record's comment announces a section that some writers leave out.
OPTIONAL_SECTIONS = {
    "voltage droop": "DROOP",
    "rating set": "RATING",
    "switching device": "SWITCHING",
}

_TWELVE_RATES = "RATE1 RATE2 RATE3" + " _" * 9
# By the first version that has the layout. `_` is a field that is not read.
_COLUMNS = {
    "header": {30: "IC SBASE REV _ _ BASFRQ"},
    "bus": {
        30: "I NAME BASKV IDE GL BL AREA ZONE VM VA OWNER",
        31: "I NAME BASKV IDE AREA ZONE OWNER VM VA",
    },
    "load": {
        30: "I ID STATUS _ _ PL QL IP IQ YP YQ OWNER",
        34: "I ID STATUS _ _ PL QL IP IQ YP YQ OWNER _ _ DGENP DGENQ DGENF",
    },
    "fixed shunt": {30: "I ID STATUS GL BL"},
    "generator": {
        30: "I ID PG QG QT QB VS IREG MBASE ZR ZX RT XT GTAP STAT RMPCT PT PB"
        + " _" * 8
        + " WMOD WPF",
        35: "I ID PG QG QT QB VS IREG _ MBASE ZR ZX RT XT GTAP STAT RMPCT PT PB"
        + " _" * 9
        + " WMOD WPF",
    },
    "branch": {
        30: "I J CKT R X B RATE1 RATE2 RATE3 GI BI GJ BJ STAT",
        34: f"I J CKT R X B _ {_TWELVE_RATES} GI BI GJ BJ STAT",
        36: f"I J CKT R X B _ {_TWELVE_RATES} GI BI GJ BJ STAT BP",
    },
    "switching device": {30: f"I J CKT X {_TWELVE_RATES} STAT", 36: "I J CKT X _ STAT"},
    "transformer": {30: "I J K CKT CW CZ CM MAG1 MAG2 _ _ STAT" + " _" * 9 + " ZCOD"},
    "transformer impedance": {
        30: "R1-2 X1-2 SBASE1-2 R2-3 X2-3 SBASE2-3 R3-1 X3-1 SBASE3-1 VMSTAR ANSTAR"
    },
    "transformer winding": {
        30: "WINDV NOMV ANG RATE1 RATE2 RATE3 COD _ _ _ _ _ _ TAB",
        34: f"WINDV NOMV ANG {_TWELVE_RATES} COD _ _ _ _ _ _ TAB",
        35: f"WINDV NOMV ANG {_TWELVE_RATES} COD _ _ _ _ _ _ _ TAB",
    },
    "area": {30: "I _ _ _ ARNAME"},
    "two-terminal DC": {30: "NAME MDC RDC SETVL VSCHD _ RCOMP"},
    "DC converter": {
        30: "IP NB ANMX ANMN RC XC EBAS TR TAP _ _ _ _ _ _ _ XCAP",
        35: "IP NB ANMX ANMN RC XC EBAS TR TAP _ _ _ _ _ _ _ _ XCAP",
    },
    "VSC DC": {30: "NAME MDC RDC"},
    "VSC converter": {
        30: "IBUS TYPE MODE DCSET ACSET ALOSS BLOSS MINLOSS _ _ _ MAXQ MINQ REMOT RMPCT",
        35: "IBUS TYPE MODE DCSET ACSET ALOSS BLOSS MINLOSS _ _ _ MAXQ MINQ REMOT _ RMPCT",
    },
    "multi-terminal DC": {30: "NAME NCONV NDCBS NDCLN MDC"},
    "FACTS": {30: "NAME I J MODE"},
    "switched shunt": {
        30: "I _ _ _ _ _ _ BINIT",
        32: "I _ _ STAT _ _ _ _ _ BINIT",
        35: "I _ _ _ STAT _ _ _ _ _ _ BINIT",
    },
    "induction machine": {30: "I ID STAT"},
}


def section_order(version: int) -> list[str]:
    """The sections up to the last that can hold equipment. Later ones only describe it."""
    since = {
        "bus": 30, "load": 30, "fixed shunt": 31, "voltage droop": 36, "generator": 30,
        "rating set": 36, "branch": 30, "switching device": 34, "transformer": 30, "area": 30,
        "two-terminal DC": 30, "VSC DC": 30, "impedance correction": 30, "multi-terminal DC": 30,
        "multi-section line": 30, "zone": 30, "inter-area transfer": 30, "owner": 30, "FACTS": 30,
        "switched shunt": 31, "GNE": 31, "induction machine": 33,
    }  # fmt: skip
    order = [name for name, first in since.items() if version >= first]
    if version == 30:
        order.insert(order.index("VSC DC") + 1, "switched shunt")
    return order


@functools.cache
def columns(kind: str, version: int) -> dict[str, int]:
    layouts = _COLUMNS[kind]
    names = layouts[max(first for first in layouts if first <= version)].split()
    return {name: position for position, name in enumerate(names) if name != "_"}
