"""Plants read from a dyr file, each on its own line to a stiff grid, against `wecc_plant`."""

from itertools import product

import numpy as np
import pytest

from fcuc.grid.readers.corrections import correct_case
from fcuc.grid.readers.psse_dyr import read_dyr
from tests.grid.models.wecc_plant import STEP_S, Plants, dyr_text, plant
from tests.grid.readers.andes_runs import simulate

HUB, X_PU, LOADING, VOLTAGE_PU, FALL_PU = 1000, 0.15, 0.6, 1.02, 0.008
ON_S, OFF_S, END_S = 0.1, 0.6, 1.6
SAG, DIP, SWELL = 0.1 - 0.25j, -3.5j, 1.3j  # the admittance that a plant's bus gains for a while
TABLES = {"Vp1": 0.5, "Ip1": 0.3, "Vp2": 0.95, "Ip2": 1.1, "Vq1": 0.5, "Iq1": 0.5, "Vq2": 0.9}
TABLES |= {"Iq2": 0.2}
DROOP, VOLTAGE = {"Fflag": 1}, {"RefFlag": 1, "Kp": 4, "Ki": 10}
OWN_LINE = {"BUS1": "own", "BUS2": HUB}

PLANTS = {}
for model, pf, v, q in product(("REECA1", "REECB1"), *[(0, 1)] * 3):
    for flags in (None, *product((0, 1), repeat=3)):
        control = flags and dict(zip(("VCFlag", "RefFlag", "Fflag"), flags, strict=True))
        if control and len(PLANTS) % 3:
            control |= OWN_LINE | ({"BUSR": HUB} if len(PLANTS) % 5 == 0 else {})
        data = plant(model, control=control, PFFLAG=pf, VFLAG=v, QFLAG=q)
        PLANTS[f"{model} PF {pf} V {v} Q {q}, plant {flags}"] = data, SAG
SPECIAL = {
    "left to ANDES": (plant("REECB1", {"Iqrmax": 99, "Iqrmin": -99}, Kqv=0), SAG),
    "own reference": (plant("REECB1", Vref0=1.025, Kqv=4, dbd2=0.02), SAG),
    "no lags": (plant("REECA1", control=DROOP | {"Tfltr": 0, "Tp": 0, "Tg": 0}, Trv=0, Tp=0), SAG),
    "total power": (plant("REECB1", control=DROOP | {"Pmax": 0.63}), SAG),
    "power order": (plant("REECB1", control=DROOP, PMAX=0.63), SAG),
    "ramp": (plant("REECB1", control=DROOP, dPmax=0.02), SAG),
    "power error": (plant("REECB1", control=DROOP | {"femax": 0.02}), SAG),
    "total reactive": (plant("REECB1", control=VOLTAGE | {"Qmax": 0.2}), SAG),
    "voltage error": (plant("REECB1", control=VOLTAGE | {"emax": 0.005}), SAG),
    "reactive order": (plant("REECB1", control=VOLTAGE, QFLAG=1, VFLAG=1, QMax=0.18), SAG),
    "voltage order": (plant("REECB1", control=VOLTAGE, QFLAG=1, VMAX=1.025), SAG),
    "voltage limits": (
        plant("REECA1", control=VOLTAGE | {"Qmin": 0.9, "Qmax": 1.03}, QFLAG=1),
        SAG,
    ),
    "flow towards": (plant("REECB1", control={"BUS1": HUB, "BUS2": "own", "Ki": 0.2}), SAG),
    "frozen": (plant("REECA1", control=VOLTAGE | {"Kp": 0}, QFLAG=1, VFLAG=1), DIP),
    "injection limit": (plant("REECA1", Kqv=2, Iqh1=0.2), DIP),
    "held injection": (plant("REECA1", Thld=0.4, Iqfrz=0.2), DIP),
    "continued injection": (plant("REECA1", Thld=-0.4, Vref0=1.1), DIP),
    "tables": (plant("REECA1", **TABLES), DIP),
    "held active current": (plant("REECA1", Thld2=0.4, **TABLES | {"Ip1": 0.1, "Ip2": 0.8}), DIP),
    "recovery": (
        plant("REECA1", {"Rrpwr": 0.2}, Thld2=0.1, Iq2=0, Vp1=0.7, Ip1=0.1, Vp2=1, Ip2=1),
        DIP,
    ),
    "reactive rate": (plant("REECB1", {"Iqrmax": 0.3}), DIP),
    "low voltage logic": (plant("REECB1", {"Lvplsw": 1, "Lvpl1": 0.8}), DIP),
    "low voltage gain": (plant("REECB1", {"Lvpnt1": 0.9}), DIP),
    "high voltage": (plant("REECA1", {"Volim": 1.1}, Vup=1.1), SWELL),
}
for model, first in product(("REECA1", "REECB1"), (0, 1)):
    SPECIAL[f"{model} priority {first}"] = plant(model, PQFLAG=first, Kqv=2, Imax=0.95), DIP
PLANTS |= SPECIAL
RATINGS_MVA = np.resize([40.0, 900.0], len(PLANTS))
TIMES_S = np.array([0.05, 0.3, 0.45, 0.58, 0.9, 1.3, 1.58])


def network():
    """The grid's speed falls by `FALL_PU`, with a lag of 0.5 s."""
    grid = {"idx": HUB, "bus": HUB, "Sn": 1e9}
    case = {
        "Bus": [{"idx": HUB}],
        "Slack": [{"idx": HUB, "bus": HUB}],
        "GENCLS": [grid | {"gen": HUB, "M": 200, "D": 400, "xd1": 1e-3}],
        "Shunt": [grid | {"g": 400 * FALL_PU, "u": 0}],
        "Toggle": [{"model": "Shunt", "dev": HUB, "t": ON_S}],
        "Line": [],
        "PV": [],
    }
    for bus, ((_, step), mva) in enumerate(zip(PLANTS.values(), RATINGS_MVA, strict=True), 1):
        at = {"idx": bus, "bus": bus, "Sn": mva}
        ends = dict(zip(("bus1", "bus2"), (bus, HUB)[:: 1 if bus % 4 else -1], strict=True))
        case["Bus"].append({"idx": bus})
        case["Line"].append({"idx": bus, "Sn": mva, "r": 0, "x": X_PU} | ends)
        case["PV"].append(at | {"u": 1, "p0": LOADING * mva / 100, "v0": VOLTAGE_PU})
        case["Shunt"].append(at | {"g": step.real, "b": step.imag, "u": 0})
        case["Toggle"] += [{"model": "Shunt", "dev": bus, "t": t} for t in (ON_S, OFF_S)]
    return case


@pytest.fixture(scope="module")
def simulated(tmp_path_factory):
    path, case = tmp_path_factory.mktemp("plants") / "case.dyr", network()
    texts = (
        dyr_text(bus, records).replace("own", str(bus))
        for bus, (records, _) in enumerate(PLANTS.values(), 1)
    )
    path.write_text("".join(texts))
    ids = {record["idx"]: "1" for record in case["PV"] + case["Slack"]}
    case = correct_case(case | read_dyr(path, case, ids, 100.0)[0], 100.0)[0]
    assert len(case["REGCA1"]) == len(case["REECB1"]) == 1 and correct_case(case, 100.0) == (
        case,
        (),
    )
    system = simulate(case, tf=END_S, tstep=0.02)
    series = system.dae.ts
    names = [f"REGCA1_{bus}_1" for bus in range(1, len(PLANTS) + 1)]
    p, q = (series.y[:, system.RenGen.get(key, names, "a").astype(int)] for key in ("Pe", "Qe"))
    power = p + 1j * q
    return np.array([np.interp(TIMES_S, series.t, s) for s in (power * 100 / RATINGS_MVA).T])


@pytest.fixture(scope="module")
def integrated():
    records, steps = zip(*PLANTS.values(), strict=True)
    controls = [r.get("REPCA1", {}) for r in records]
    at_hub, leaving, arriving = (
        np.array([c.get(key) == HUB for c in controls]) for key in ("BUSR", "BUS2", "BUS1")
    )
    numeric = [
        r | {"REPCA1": c | {"BUS1": 0, "BUS2": 0}} if c else r
        for r, c in zip(records, controls, strict=True)
    ]

    def measured(v, s):
        """With the grid's voltage on the real axis."""
        current = (v - 1) / (1j * X_PU)
        flow = np.select([leaving, arriving], [v * current.conj(), -current.conj()], s)
        return v, s, (np.where(at_hub, 1, v), np.where(arriving, 1, v)), flow

    v = np.full(len(records), VOLTAGE_PU * np.exp(1j * np.arcsin(LOADING * X_PU / VOLTAGE_PU)))
    plants = Plants(numeric, *measured(v, v * np.conj((v - 1) / (1j * X_PU))))
    lagged = washed = np.where(at_hub, 0, np.angle(v))
    grid_rad, powers = 0.0, []
    for t in np.arange(0, END_S, STEP_S):
        divider = 1 + 1j * X_PU * np.array(steps) * (ON_S <= t < OFF_S)
        for _ in range(4):  # |divider V - j X I| = 1, where I depends a little on V
            drop = 1j * X_PU * plants.current(abs(v)) / divider
            size = drop.real + np.sqrt(abs(divider) ** -2 - drop.imag**2)
            v = size / (divider * (size - drop))
        powers.append(s := size * plants.current(size).conj())
        grid_rad -= 120 * np.pi * FALL_PU * (1 - np.exp(-max(t - ON_S, 0) / 0.5)) * STEP_S
        # ANDES's meter, as it is by default: a lag of 0.02 s, then a washout of 0.1 s.
        lagged = lagged + (grid_rad + np.where(at_hub, 0, np.angle(v)) - lagged) * STEP_S / 0.02
        washed = washed + (lagged - washed) * STEP_S / 0.1
        plants.step(*measured(v, s), 1 + (lagged - washed) / 0.1 / (120 * np.pi))
    return np.array(powers)[np.round(TIMES_S / STEP_S).astype(int)].T


def test_every_combination_of_flags_follows_the_diagrams(simulated, integrated):
    errors = dict(zip(PLANTS, np.abs(simulated - integrated).max(axis=1), strict=True))
    assert {name: e for name, e in errors.items() if e > 0.002 and name not in SPECIAL} == {}


@pytest.mark.parametrize("name", SPECIAL)
def test_limits_and_dips_follow_the_diagrams(simulated, integrated, name):
    row = list(PLANTS).index(name)
    assert simulated[row] == pytest.approx(integrated[row], abs=0.005)


def test_repca1_limits_the_total_power(simulated):
    assert simulated[list(PLANTS).index("total power"), -1].real == pytest.approx(0.63, abs=0.001)
