"""Typical dynamic data by technology. docs/typical-dynamics.md gives their basis.

Every kind uses GENROU, SEXS and WSIEG1, so that a fleet of them simulates quickly.
"""

from dataclasses import dataclass

from fcuc.grid.case import Record

DROOP = 0.05  # on the turbine's MW, not the machine's MVA
DEAD_BAND_HZ = 0.036
# With no stabiliser, a transient gain above 10 leaves the swings between areas poorly damped.
EXCITER = {"TATB": 0.1, "TB": 10.0, "K": 100.0, "TE": 0.1, "EMIN": -3.0, "EMAX": 5.0}


@dataclass(frozen=True)
class Technology:
    inertia_s: float  # H, where the study gives none
    machine: Record  # GENROU, on the machine's MVA
    governor: Record | None  # WSIEG1, on the turbine's MW


_ROUND_ROTOR = {
    "xd": 1.8, "xq": 1.7, "xd1": 0.3, "xq1": 0.55, "xd2": 0.25, "xq2": 0.25, "xl": 0.15, "ra": 0.0,
    "Td10": 8.0, "Tq10": 0.4, "Td20": 0.03, "Tq20": 0.05, "S10": 0.1, "S12": 0.4,
}  # fmt: skip
# Salient poles have no transient circuit on the q axis, so X'q is Xq.
_SALIENT_POLE = _ROUND_ROTOR | {
    "xd": 1.0, "xq": 0.65, "xq1": 0.65, "xd2": 0.22, "xq2": 0.22, "Td10": 6.0, "Td20": 0.05,
    "Tq20": 0.1,
}  # fmt: skip

_REHEAT_STEAM = {
    "T1": 0.1, "T2": 0.0, "T3": 0.15, "UO": 0.1, "UC": -1.0,
    "T4": 0.3, "K1": 0.3, "T5": 8.0, "K3": 0.42, "T6": 0.4, "K5": 0.28,
}  # fmt: skip
# The lead and lag are those of GGOV1's usual PI controller, closed through its droop.
_GAS_TURBINE = {
    "T1": 11.7, "T2": 5.0, "T3": 0.5, "UO": 0.1, "UC": -0.1,
    "T4": 0.1, "K1": 1.0, "T5": 0.0, "K3": 0.0, "T6": 0.0, "K5": 0.0,
}  # fmt: skip
# The steam turbine's third follows the boiler, minutes after the nadir.
_COMBINED_CYCLE = _GAS_TURBINE | {"K1": 2 / 3, "T5": 300.0, "K3": 1 / 3}
# A temporary droop of 0.38 that resets in 5 s. The water column, which starts in 1 s, is three lags
# of the same mean delay: its own formula would lift a closing turbine above the power available.
_HYDRO = {
    "T1": 38.0, "T2": 5.0, "T3": 0.5, "UO": 0.1, "UC": -0.1,
    "T4": 0.5, "K1": 0.0, "T5": 0.5, "K3": 0.0, "T6": 0.5, "K5": 1.0,
}  # fmt: skip

TECHNOLOGIES = {
    "steam": Technology(3.0, _ROUND_ROTOR, _REHEAT_STEAM),
    "combined_cycle": Technology(5.0, _ROUND_ROTOR, _COMBINED_CYCLE),
    "combustion_turbine": Technology(2.8, _ROUND_ROTOR, _GAS_TURBINE),
    "hydro": Technology(3.5, _SALIENT_POLE, _HYDRO),
    "nuclear": Technology(5.0, _ROUND_ROTOR, None),
    "condenser": Technology(1.25, _ROUND_ROTOR, None),
}
