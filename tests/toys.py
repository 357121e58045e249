"""A small grid, hand-made networks and an analytic stand-in for a simulator."""

from dataclasses import dataclass, field, replace
from itertools import pairwise

import numpy as np

from fcuc.dynamics.outcome import Outcome, Status
from fcuc.grid.forecast import Forecast
from fcuc.grid.network import Branch, Grid, Load
from fcuc.grid.plants import Farm, Machine, Unit
from fcuc.grid.powerflow import solve_power_flows
from fcuc.learning.concave import ConcaveNetwork
from fcuc.learning.inputs import InputLayout
from fcuc.learning.network import NadirNetwork, ReluNetwork

LOOSE = 1e4  # MW/h


def unit(name, p_min, p_max, fixed, marginal, startup=0.0, ramp=LOOSE, hold_h=1, **extra):
    return Unit(
        name, name, p_min, p_max, fixed, marginal, startup, ramp, ramp, hold_h, hold_h, **extra
    )


FLEET = (
    unit("A", 20, 200, 300, 10, 400),
    unit("B", 20, 160, 400, 18, 300),
    unit("C", 15, 140, 450, 25, 200),
    unit("D", 10, 120, 500, 33, 100),
)


def line(start, end, impedance, charging=0.0, tap=1.0, rating=None):
    series = 1 / impedance
    own = series + 0.5j * charging
    return Branch(
        f"{start}-{end}", start, end, own / tap**2, -series / tap, -series / tap, own, rating
    )


def machine_of(unit):
    limits = {} if unit.q_max_mvar is None else {"q_max_mvar": unit.q_max_mvar}
    return Machine(unit.p_max_mw or 100.0, 5.0, unit.p_max_mw / 3, unit.p_max_mw, 1.0, **limits)


def star_grid(units=FLEET, impedance=0.02j, farms=0, ratings=None, load_q_share=0.1, **line_data):
    """Each unit's bus has one line to the hub, which holds the load and any farms."""
    buses = (*dict.fromkeys(u.bus for u in units), "hub")
    hub = len(buses) - 1
    return Grid(
        base_mva=100.0,
        frequency_hz=60.0,
        buses=buses,
        branches=tuple(
            line(index, hub, impedance, rating=(ratings or {}).get(bus), **line_data)
            for index, bus in enumerate(buses[:-1])
        ),
        shunt_pu=np.zeros(len(buses), complex),
        loads=(Load("L", "hub", 100.0, 100.0 * load_q_share),),
        units=tuple(units),
        machines=tuple(map(machine_of, units)),
        farms=tuple(Farm(f"W{index}", "hub", 500.0) for index in range(farms)),
    )


def with_unit(grid, index, **changes):
    units = list(grid.units)
    units[index] = replace(units[index], **changes)
    return replace(grid, units=tuple(units), machines=tuple(map(machine_of, units)))


def day(*load_mw, wind_mw=None, period_h=1.0):
    wind = np.zeros((len(load_mw), 0)) if wind_mw is None else np.array(wind_mw, float)
    return Forecast(np.array(load_mw, float), wind, period_h)


def large_fleet(count, seed=0):
    rng = np.random.default_rng(seed)
    return tuple(
        unit(
            f"U{i}",
            0.25 * size,
            size,
            size * rng.uniform(3, 9),
            rng.uniform(10, 40),
            10 * size,
            0.5 * size,
            3,
        )
        for i, size in enumerate(rng.uniform(80, 260, count).round())
    )


def linear_nadir(grid, per_lost_mw=0.01, per_unit_on=-0.1, constant=0.3):
    """`drop = constant + per_lost_mw lost + per_unit_on count`, with no hidden layer."""
    layout = InputLayout.of(grid)
    weight = np.zeros((layout.size, 1))
    weight[layout.lost_mw, 0], weight[layout.on, 0] = per_lost_mw, per_unit_on
    return NadirNetwork(ReluNetwork((weight,), (np.array([constant]),)), 60.0)


def bumpy_nadir(grid, bump_mw=(60, 80, 100)):
    """A drop of 0.005 Hz for each lost MW, with a bump of 1 Hz: two secure stretches."""
    layout = InputLayout.of(grid)
    first = np.zeros((layout.size, 4))
    first[layout.lost_mw] = 1.0
    slope = 1 / (bump_mw[1] - bump_mw[0])
    last = np.array([[0.005], [slope], [-2 * slope], [slope]])
    return NadirNetwork(ReluNetwork((first, last), (-np.array([0.0, *bump_mw]), np.zeros(1))), 60.0)


def random_network(grid, seed, hidden=(4,), outputs=1, reads_dispatch=False):
    """Inputs are scaled as training would scale them, so that ReLUs switch within range."""
    rng, layout = np.random.default_rng(seed), InputLayout.of(grid)
    sizes = (layout.size, *hidden, outputs)
    weights = [rng.normal(size=(a, b)) / np.sqrt(b) for a, b in pairwise(sizes)]
    weights[0][: layout.lost_mw.start] *= 0.5
    weights[0][layout.lost_mw] /= 60
    weights[0][layout.p_mw.start :] /= 400
    if not reads_dispatch:
        weights[0][layout.p_mw.start : layout.load_p_mw.start] = 0.0
    return ReluNetwork(tuple(weights), tuple(0.3 * rng.normal(size=size) for size in sizes[1:]))


def random_nadir(grid, seed, hidden=(4,), reads_dispatch=False, noise_hz=0.15):
    """The linear drop, carried through one more neuron in each layer, plus a random network."""
    noise, trend = random_network(grid, seed, hidden, 1, reads_dispatch), linear_nadir(grid).network
    weights = [np.hstack([noise.weights[0], trend.weights[0]])]
    biases = [np.append(noise.biases[0], trend.biases[0] + 1)]
    for weight, bias in zip(noise.weights[1:-1], noise.biases[1:-1], strict=True):
        weights.append(np.pad(weight, (0, 1)))
        weights[-1][-1, -1] = 1.0
        biases.append(np.append(bias, 0.0))
    weights.append(np.vstack([noise_hz * noise.weights[-1], [[1.0]]]))
    return NadirNetwork(ReluNetwork(tuple(weights), (*biases, np.array([-1.0]))), 60.0)


def concave_physics(grid, gain=4.0):
    """`Physics` as one plane: `lost <= drop (capacity + 0.2 headroom) / gain + 0.5 reserve`."""
    is_unit = np.arange(resources := len(grid.resources)) < len(grid.units)
    size_mw = np.append(grid.p_max_mw, grid.converter_rating_mw)
    responds, none = np.append(grid.p_max_mw > 0, grid.responds), np.zeros(resources)
    weights = {
        "by_on": np.column_stack([is_unit * size_mw, none, none]) / 100,
        "by_response": np.column_stack([none, is_unit & responds, ~is_unit & responds]) / 100,
        "by_output": np.zeros((resources, 3)),
        "cap_mw": 2 * size_mw,
        "cap_growth": none,
        "slopes": [[0.0], [0.0], [0.5]],
        "drop_slopes": [[1 / gain], [0.2 / gain], [0.0]],
        "contingency": np.zeros((len(grid.contingencies), 9)),
        "by_load": np.zeros((len(grid.loads), 9)),
        "is_free": np.zeros(3),
        **dict.fromkeys(("governor_max_mw", "turbine_max_mw"), grid.p_max_mw),
        **dict.fromkeys(("growth", "softness"), np.ones(1)),
        **dict.fromkeys(("drop_bias", "load_damping", "mean_load"), 0.0),
        "drop_hz": 1.0,
        "scale_mw": 100.0,
        "load_scale_mw": 100.0,
    }
    return ConcaveNetwork({name: np.array(own, float) for name, own in weights.items()}, 60.0)


@dataclass
class Physics:
    """The drop grows with the lost power, and falls with the machines and headroom that remain."""

    grid: Grid
    gain: float = 4.0
    unstable_above_mw: float = np.inf
    sag_pu_per_mw: float = 0.0
    response_mw: float = 0.0  # ideal, besides the converters' own
    rows: int = field(default=0, init=False)

    def nadir_hz(self, scenarios):
        remaining = scenarios.survivors
        headroom_mw = (remaining * (self.grid.p_max_mw - scenarios.p_mw)).sum(axis=1)
        support_mw = remaining @ self.grid.p_max_mw + 0.2 * headroom_mw
        fast_mw = 0.5 * scenarios.surviving_reserve_mw.sum(axis=1) + self.response_mw
        lost_mw = np.maximum(scenarios.lost_mw - fast_mw, 0.1 * scenarios.lost_mw)
        return 60 - self.gain * lost_mw / np.maximum(support_mw, 1.0)

    def __call__(self, scenarios):
        self.rows += len(scenarios)
        outcomes, flows = [], solve_power_flows(self.grid, scenarios)
        for row, nadir_hz in enumerate(self.nadir_hz(scenarios).tolist()):
            if (flow := flows[row]) is None:
                outcomes.append(Outcome(Status.NO_POWER_FLOW))
            elif scenarios.lost_mw[row] > self.unstable_above_mw:
                outcomes.append(Outcome(Status.ANGLE, tuple(flow.p_mw)))
            else:
                sag_pu = self.sag_pu_per_mw * scenarios.lost_mw[row]
                measured = {"rocof_hz_s": 1.6 * (60 - nadir_hz), "voltage_pu": 1 - sag_pu}
                outcomes.append(Outcome(Status.STABLE, tuple(flow.p_mw), nadir_hz, **measured))
        return outcomes
