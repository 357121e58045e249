"""A solar farm, a battery or a wind farm with controls: a converter, and nothing behind it.

ANDES's plant control leaves its gains and limits on the system base. Those that depend on the
operating point are set for each trial, in `dynamics/headroom.py`.
"""

from fcuc.grid.case import Case, Record
from fcuc.grid.plants import CURRENT_LIMIT_PU, Battery, Farm, FastResponse, reactive_share

_REACTIVE_SHARE = 0.33  # of the rating, where no power factor is stated: 0.95 at full output
_VOLTAGE_DROOP_PU = 0.05  # the change of voltage that calls for all of that
_VOLTAGE_DEAD_BAND_PU = 0.005
_VOLTAGE_DELAY_S = 1.0
_RAMP_PER_S = 10.0  # of the rating

CONVERTER = {
    "Tg": 0.02, "Rrpwr": 10.0, "Brkpt": 0.9, "Zerox": 0.4, "Lvplsw": 0, "Lvpl1": 1.22,
    "Volim": 1.2, "Lvpnt1": 0.8, "Lvpnt0": 0.4, "Iolim": -1.3, "Tfltr": 0.02, "Khv": 0.7,
    "Iqrmax": 99.0, "Iqrmin": -99.0,
}  # fmt: skip
# Active current comes first. ANDES fails to initialise unless the flat tables lie below Imax.
_ELECTRICAL = {
    "PFFLAG": 0, "VFLAG": 0, "QFLAG": 0, "PFLAG": 0, "PQFLAG": 1, "Vdip": 0.6, "Vup": 1.3,
    "Kqv": 0.0, "Imax": CURRENT_LIMIT_PU + 1e-4, "PMAX": 1.12, "PMIN": 0.0,
    **{f"I{axis}{point}": CURRENT_LIMIT_PU for axis in "pq" for point in range(1, 5)},
}  # fmt: skip
NO_PLANT_CONTROL = {"VCFlag": 0, "RefFlag": 0, "Fflag": 0, "PLflag": 0}
# Slow enough that the jump of the bus's angle at a trip is not taken for a steep fall.
_ROCOF_METER = {"Tf": 0.05, "Tw": 0.05, "Tr": 0.1}


def converter_plant(
    idx: str, bus: Record, plant: Farm | Battery, base_mva: float, frequency_hz: float
) -> Case:
    """The plant's devices, all named `idx`."""
    source = {"bus": bus["idx"], "gen": idx, "Sn": plant.rating_mw}
    devices: dict[str, Record] = {"PV": {"bus": bus["idx"], "Vn": bus["Vn"], "Sn": plant.rating_mw}}
    if plant.response and control_model(plant) == "GFMVSM":
        devices["GFMVSM"] = source | _grid_forming(
            plant.response, _support_share(plant), frequency_hz
        )
    else:
        devices |= _grid_following(source, plant, plant.rating_mw / base_mva, frequency_hz)
    return {model: [{"idx": idx, **record}] for model, record in devices.items()}


def control_model(plant: Farm | Battery) -> str:
    """The model whose PMIN and PMAX bound the plant's power."""
    if isinstance(plant, Battery) and plant.grid_forming:
        return "GFMVSM"
    return "REECA1E" if plant.response and plant.response.inertia_s else "REECA1"


def _grid_following(
    source: Record, plant: Farm | Battery, rating_pu: float, frequency_hz: float
) -> dict[str, Record]:
    idx, response, control = source["gen"], plant.response, {"reg": source["gen"], **_ELECTRICAL}
    devices = {"REGCA1": source | CONVERTER | {"Rrpwr": _RAMP_PER_S * rating_pu}}
    if response and response.inertia_s:
        devices["BusROCOF"] = {"bus": source["bus"], "fn": frequency_hz, **_ROCOF_METER}
        # The power order's own lag must be a step long, or ANDES lets it jump past PMAX.
        control |= {"busroc": idx, "Kdf": 2 * response.inertia_s * rating_pu, "Tpord": 0.05}
    devices[control_model(plant)] = control
    if response or plant.supports_voltage:
        devices["REPCA1"] = {
            "ree": idx,
            **NO_PLANT_CONTROL,
            **(_frequency_droop(response, rating_pu, frequency_hz) if response else {}),
            **(_voltage_droop(_support_share(plant) * rating_pu) if plant.supports_voltage else {}),
        }
    return devices


def _support_share(plant: Farm | Battery) -> float:
    """The most Mvar that it gives after a loss, as a share of its rating."""
    return reactive_share(plant) or _REACTIVE_SHARE


def _grid_forming(response: FastResponse, most_pu: float, frequency_hz: float) -> Record:
    return {
        "fn": frequency_hz, "M": 2 * response.inertia_s, "R": response.droop,
        "db": response.dead_band_hz / frequency_hz, "Tp": response.delay_s,
        "Rq": _VOLTAGE_DROOP_PU / most_pu, "Tv": _VOLTAGE_DELAY_S, "Qmax": most_pu,
        "Imax": CURRENT_LIMIT_PU,
    }  # fmt: skip


def _voltage_droop(most_pu: float) -> Record:
    """REPCA1's settings for reactive power in proportion to the fall from the first voltage."""
    return {
        "RefFlag": 1, "Kp": most_pu / _VOLTAGE_DROOP_PU, "Ki": 0.0, "Vfrz": 0.0,
        "dbd1": -_VOLTAGE_DEAD_BAND_PU, "dbd2": _VOLTAGE_DEAD_BAND_PU,
        "Qmax": most_pu, "Qmin": -most_pu, "Tft": 0.0, "Tfv": _VOLTAGE_DELAY_S,
    }  # fmt: skip


def _frequency_droop(response: FastResponse, rating_pu: float, frequency_hz: float) -> Record:
    dead_band_pu = response.dead_band_hz / frequency_hz
    return {
        "Fflag": 1, "Dup": rating_pu / response.droop, "Ddn": 0.0, "Kpg": 1.0, "Kig": 0.0,
        "fdbd1": -dead_band_pu, "fdbd2": dead_band_pu, "femax": 1e6, "femin": -1e6,
        "Tg": response.delay_s,
    }  # fmt: skip
