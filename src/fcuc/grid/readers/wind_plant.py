"""A generic Type-3 wind farm, in the second-generation WECC models."""

from fcuc.grid.case import Case, Record
from fcuc.grid.readers.converter_plant import CONVERTER, NO_PLANT_CONTROL

# Constant reactive power, which is zero, and no extra current in a dip: unity power factor.
_ELECTRICAL = {
    "PFFLAG": 0, "VFLAG": 0, "QFLAG": 0, "PFLAG": 0, "PQFLAG": 0, "Vdip": 0.6, "Vup": 1.3,
    "Kqv": 0.0, "Imax": 1.3, "PMAX": 1.12, "PMIN": 0.0, "QMax": 0.44, "QMin": -0.44,
    # ANDES fails to initialise if these tables, flat here, lie above Imax.
    "Iq1": 1.1, "Iq2": 1.1, "Iq3": 1.1, "Iq4": 1.1, "Ip1": 1.2, "Ip2": 1.2, "Ip3": 1.2, "Ip4": 1.2,
}  # fmt: skip
_DRIVE_TRAIN = {"H": 5.0, "Htfrac": 0.86, "Freq1": 1.8, "Dshaft": 1.5}
_TORQUE_GAINS = {"Kpp": 3.0, "Kip": 0.6}


def type3_farm(idx: str, bus: Record, capacity_mw: float, base_mva: float) -> Case:
    """The farm's devices, all named `idx`."""
    # ANDES's torque loop acts on reference less speed, the reverse of the published model, and
    # leaves its gains on the system base.
    torque_gains = {name: -gain * capacity_mw / base_mva for name, gain in _TORQUE_GAINS.items()}
    devices: dict[str, Record] = {
        "PV": {"bus": bus["idx"], "Vn": bus["Vn"], "Sn": capacity_mw},
        "REGCA1": {"bus": bus["idx"], "gen": idx, "Sn": capacity_mw, **CONVERTER},
        "REECA1": {"reg": idx, **_ELECTRICAL},
        "REPCA1": {"ree": idx, **NO_PLANT_CONTROL},
        "WTDTA1": {"ree": idx, **_DRIVE_TRAIN},
        "WTARA1": {"rego": idx},
        "WTPTA1": {"rea": idx},
        "WTTQA1": {"rep": idx, "Tflag": 0, **torque_gains},
    }
    return {model: [{"idx": idx, **record}] for model, record in devices.items()}
