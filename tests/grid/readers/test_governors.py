"""Every governor model in stock ANDES, side by side on one grid, against its block diagram."""

from dataclasses import dataclass

import numpy as np
import pytest
from scipy import signal
from scipy.integrate import solve_ivp

from fcuc.grid.readers.andes_system import bare_system
from fcuc.grid.readers.corrections import correct_case
from fcuc.grid.readers.governors import GovernorResponse, governor_response
from tests.grid.readers.andes_runs import simulate

LOADING, RATINGS_MVA = 0.6, (40.0, 900.0)
STEAM = {"R": 0.05, "T1": 0.3, "T2": 0.4, "T3": 1.0, "Dt": 0.5, "VMAX": 1.0}
IEEEG1 = {"K": 20, "T1": 0.2, "T2": 0.1, "T3": 0.2, "UO": 0.2, "UC": -0.2, "PMAX": 1.0}
IEEEG1 |= {"T4": 0.2, "K1": 0.3, "T5": 1.0, "K3": 0.7}
IEESGO = {"T1": 0.1, "T2": 0.05, "T3": 0.15, "T4": 0.3, "T5": 1.0, "T6": 0.4, "PMAX": 1.0}
IEESGO |= {"K1": 20, "K2": 0.7, "K3": 0.4}
GAST = {"R": 0.05, "T1": 0.4, "T2": 0.1, "T3": 0.5, "AT": 1.0, "KT": 2, "VMAX": 1.1}
WATER = {"Tr": 0.6, "Tw": 0.5, "At": 1.2, "qNL": 0.08}
HYGOV = WATER | {"R": 0.08, "r": 0.1, "Tf": 0.05, "Tg": 0.3, "VELM": 0.2, "Dt": 0.3}
HYGOV4 = WATER | {"Rperm": 0.08, "Rtemp": 0.1, "Tp": 0.05, "Tg": 0.03, "Hdam": 1.1}
HYGOV4 |= {"UO": 0.1, "UC": -0.1}
FREE = {
    "TG2": {"R": 0.05, "T1": 0.3, "T2": 1.0, "pmax": 1.0},
    "TGOV1": STEAM,
    "TGOV1N": STEAM,
    "TGOV1DB": STEAM,
    "TGOV1NDB": STEAM,
    "IEEEG1": IEEEG1,
    "IEESGO": IEESGO,
    "GAST": GAST,
    "HYGOV": HYGOV,
    "HYGOVDB": HYGOV,
    "HYGOV4": HYGOV4,
}
CAPPED = {
    "TG2": {"pmax": 0.62},
    "TGOV1": {"VMAX": 0.62, "Dt": 0},
    "IEEEG1": {"PMAX": 0.62},
    "IEESGO": {"PMAX": 0.62},
    "GAST": {"AT": 0.62},
    "HYGOV": {"GMAX": 0.6, "Dt": 0},
    "HYGOV4": {"PMAX": 0.525},
}
SLOW = {"IEEEG1": {"UO": 0.002}, "HYGOV": {"VELM": 0.002, "At": 1, "Dt": 0}}
PLANTS = {
    f"{kind} {model}": (model, FREE[model] | changes)
    for kind, models in (("free", {m: {} for m in FREE}), ("capped", CAPPED), ("slow", SLOW))
    for model, changes in models.items()
}


def side_by_side(base_mva):
    """Each plant at each rating, on a spoke to a hub. At 0.1 s the hub's load grows."""
    case = {model: [] for model in ("Bus", "Line", "PV", "GENCLS", *FREE)}
    for plant, (model, data) in PLANTS.items():
        for mva in RATINGS_MVA:
            idx = f"{plant} {mva:g}"
            case["Bus"].append({"idx": idx})
            case["Line"].append({"bus1": idx, "bus2": "hub", "Sn": mva, "r": 0, "x": 0.1})
            case["PV"].append({"idx": idx, "bus": idx, "Sn": mva, "p0": LOADING * mva / base_mva})
            machine = {"idx": idx, "bus": idx, "gen": idx, "Sn": mva, "M": 8, "xd1": 0.2, "D": 20}
            case["GENCLS"].append(machine)
            case[model].append({"idx": idx, "syn": idx} | data)
    load_pu = sum(generator["p0"] for generator in case["PV"])
    case["Bus"].append({"idx": "hub"})
    case["Slack"] = [case["PV"].pop()]
    case["PQ"] = [{"bus": "hub", "p0": load_pu}]
    case["Shunt"] = [{"idx": "step", "bus": "hub", "Sn": base_mva, "g": 0.25 * load_pu, "u": 0}]
    case["Toggle"] = [{"model": "Shunt", "dev": "step", "t": 0.1}]
    return case


@dataclass
class Run:
    case: dict
    base_mva: float
    system: object

    def machine(self, plant, mva):
        return next(row for row in self.case["GENCLS"] if row["idx"] == f"{plant} {mva:g}")

    def response(self, plant, mva):
        return governor_response(self.case, self.machine(plant, mva), 60.0, self.base_mva)

    def trace(self, plant, mva):
        """Time, the fall in speed, and the turbine's added power on the plant's own base."""
        machines, series = self.system.GENCLS, self.system.dae.ts
        place = machines.idx2uid(f"{plant} {mva:g}")
        time = np.linspace(0, series.t[-1], 601)
        fall = 1 - series.x[:, machines.omega.a[place]]
        power = series.y[:, machines.tm.a[place]] * self.base_mva / mva - LOADING
        return time, np.interp(time, series.t, fall), np.interp(time, series.t, power)


@pytest.fixture(scope="module", params=[100.0, 1000.0])
def run(request):
    case, _ = correct_case(side_by_side(request.param), request.param)
    return Run(case, request.param, simulate(case, request.param, tf=12, tstep=0.04))


def test_every_governor_of_andes_is_covered():
    assert set(FREE) == set(bare_system().groups["TurbineGov"].models)


@pytest.mark.parametrize("plant", PLANTS)
def test_response_does_not_depend_on_the_rating(run, plant):
    small, large = (run.trace(plant, mva)[2] for mva in RATINGS_MVA)
    assert small[-1] > 0.01
    assert small == pytest.approx(large, abs=1e-4)


@pytest.mark.parametrize("model", FREE)
def test_settles_on_the_stated_droop(run, model):
    _, fall, power = run.trace(f"free {model}", 900)
    expected_mw = run.response(f"free {model}", 900).droop_mw_per_hz * 60 * fall[-1]
    assert 900 * power[-1] == pytest.approx(expected_mw, rel=0.02)


@pytest.mark.parametrize("model", CAPPED)
def test_stops_at_the_stated_maximum(run, model):
    power = run.trace(f"capped {model}", 900)[2]
    max_mw = run.response(f"capped {model}", 900).max_mw
    assert 900 * (LOADING + power[-1]) == pytest.approx(max_mw, abs=0.5)


@pytest.mark.parametrize("model", SLOW)
def test_rate_limit_is_on_the_plants_own_base(run, model):
    time, _, power = run.trace(f"slow {model}", 900)
    assert (power[-1] - power[-101]) / (time[-1] - time[-101]) == pytest.approx(0.002, rel=0.02)


def lags(*time_constants):
    return np.poly([-1 / t for t in time_constants]) * np.prod(time_constants)


# Numerator and denominator in s, from the standard block diagrams and the data above.
TRANSFER = {
    "TG2": (20 * lags(0.3), lags(1.0)),
    "TGOV1": (np.polyadd(20 * lags(0.4), 0.5 * lags(0.3, 1.0)), lags(0.3, 1.0)),
    "GAST": ([20], lags(0.4, 0.1)),
    "IEEEG1": (20 * lags(0.1, 0.3), lags(0.2, 0.2, 0.2, 1.0)),
    "IEESGO": (
        20 * np.polymul(lags(0.05), np.polyadd(0.3 * lags(1.0, 0.4), [0.42 * 0.4, 0.7])),
        lags(0.1, 0.15, 0.3, 1.0, 0.4),
    ),
}


@pytest.mark.parametrize("model", TRANSFER)
def test_follows_its_transfer_function(run, model):
    time, fall, power = run.trace(f"free {model}", 900)
    assert power == pytest.approx(signal.lsim(TRANSFER[model], fall, time)[1], abs=4e-4)


def test_replaced_hygov_follows_the_standard_hygov_diagram(run):
    time, fall, power = run.trace("free HYGOV", 900)
    p = HYGOV
    start = LOADING / p["At"] + p["qNL"]

    def derivatives(t, state):
        error, integral, gate, flow = state
        wanted = integral + error / p["r"]
        return [
            (np.interp(t, time, fall) - p["R"] * (wanted - start) - error) / p["Tf"],
            error / (p["r"] * p["Tr"]),
            (wanted - gate) / p["Tg"],
            (1 - (flow / gate) ** 2) / p["Tw"],
        ]

    states = solve_ivp(derivatives, (0, time[-1]), [0, *[start] * 3], t_eval=time, rtol=1e-7).y
    gate, flow = states[2:]
    expected = p["At"] * (flow / gate) ** 2 * (flow - p["qNL"]) + p["Dt"] * gate * fall
    assert power == pytest.approx(expected - LOADING, abs=4e-4)


def test_droop_by_hand():
    machine = {"idx": 1, "Sn": 600.0}
    case = {"GENROU": [machine], "IEESGO": [{"idx": 1, "syn": 1, "K1": 20, "PMAX": 0.9}]}
    response = governor_response(correct_case(case, 100)[0], machine, 50, 100)
    assert (response.droop_mw_per_hz, response.max_mw) == pytest.approx((600 / 2.5, 540))


@pytest.mark.parametrize("governors", [[], [{"idx": 1, "syn": 1, "u": 0}], [{"idx": 1, "syn": 2}]])
def test_no_governor_in_service_gives_no_droop(governors):
    machine = {"idx": 1, "Sn": 600.0}
    case = {"GENROU": [machine], "TGOV1": governors}
    assert governor_response(case, machine, 60, 100) == GovernorResponse(0, 600)
