"""Many plants in one ANDES run, each at two ratings and on its own line to a stiff grid."""

from dataclasses import dataclass

import numpy as np
from scipy import signal

from fcuc.grid.readers.corrections import correct_case
from fcuc.grid.readers.records import with_defaults
from tests.grid.readers.andes_runs import simulate

RATINGS_MVA, LOADING, STEP_AT_S = (40.0, 900.0), 0.6, 0.2
ROUND = {
    "M": 8, "D": 10, "xd": 1.8, "xq": 1.7, "xd1": 0.3, "xq1": 0.55, "xd2": 0.25, "xq2": 0.25,
    "xl": 0.15, "ra": 0.003, "Td10": 5, "Td20": 0.04, "Tq10": 0.5, "Tq20": 0.05, "S10": 0.1,
    "S12": 0.4,
}  # fmt: skip


def lags(*time_constants):
    """The polynomial in s of (1 + s T1) (1 + s T2) ..."""
    return np.poly([-1 / t for t in time_constants]) * np.prod(time_constants)


def response(transfer, time_s, given):
    return signal.lsim(transfer, given, time_s)[1]


def spokes(plants, fall_pu):
    """`plants` maps a name to its devices and the admittance, on its base, that its bus gains.

    At the same time the grid's speed begins to fall by `fall_pu`, with a lag of 0.5 s.
    """
    case = {
        "Bus": [{"idx": "hub"}],
        "Slack": [{"idx": "hub", "bus": "hub"}],
        "GENCLS": [{"idx": "hub", "bus": "hub", "gen": "hub", "Sn": 1e7, "M": 200, "D": 400}],
        "Shunt": [{"idx": "hub", "bus": "hub", "Sn": 1e7, "g": 400 * fall_pu, "u": 0}],
        "Toggle": [{"model": "Shunt", "dev": "hub", "t": STEP_AT_S}],
    }
    case["GENCLS"][0]["xd1"] = 1e-3
    for plant, (devices, step_pu) in plants.items():
        for mva in RATINGS_MVA:
            idx = f"{plant} {mva:g}"
            step = {"bus": idx, "Sn": mva, "g": step_pu.real, "b": step_pu.imag, "u": 0}
            records = {
                "Bus": {},
                "Line": {"bus1": idx, "bus2": "hub", "Sn": mva, "r": 0, "x": 0.15},
                "PV": {"bus": idx, "Sn": mva, "p0": LOADING * mva / 100, "v0": 1.02},
                "Shunt": step,
                "Toggle": {"model": "Shunt", "dev": idx, "t": STEP_AT_S},
            }
            links = {"bus": idx, "gen": idx, "Sn": mva, "syn": idx, "avr": idx}
            for model, data in devices.items():
                records[model] = {
                    k: links[k] for k in links.keys() & with_defaults(model, {})
                } | data
            for model, record in records.items():
                case.setdefault(model, []).append({"idx": idx} | record)
    return case


@dataclass
class Bench:
    system: object

    @classmethod
    def run(cls, plants, end_s, step_s=0.02, fall_pu=0.0):
        case = correct_case(spokes(plants, fall_pu), 100.0)[0]
        return cls(simulate(case, tf=end_s, tstep=step_s))

    @property
    def time_s(self):
        return np.arange(0, self.system.dae.ts.t[-1], 0.002)

    def trace(self, group, variable, plant, mva=RATINGS_MVA[-1]):
        idx, series = f"{plant} {mva:g}", self.system.dae.ts
        model = self.system.groups[group].idx2model(idx)
        found = getattr(model, variable)
        values = getattr(series, found.v_code)[:, found.a[model.idx2uid(idx)]]
        return np.interp(self.time_s, series.t, values)

    def change(self, *where):
        values = self.trace(*where)
        return values - values[0]

    def assert_flat_start_and_any_rating(self, group, variable, plant, power=False):
        small, large = (
            self.change(group, variable, plant, mva) * (100 / mva if power else 1)
            for mva in RATINGS_MVA
        )
        assert np.abs(large[self.time_s < STEP_AT_S - 0.01]).max() < 1e-5
        assert np.abs(large).max() > 1e-3
        assert np.abs(small - large).max() < 1e-3 * np.abs(large).max()
