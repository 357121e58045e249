"""Show that an event took away what it names, by Kirchhoff's current law.

At the end of a run, power must balance at each bus of the event among the devices that should be
left. This is worked out from the study's own description and the run's voltages. It uses nothing
with which either simulator switches, so a switch that did nothing leaves a mismatch.
"""

from collections import defaultdict

import numpy as np

from fcuc.arrays import Complexes
from fcuc.dynamics.outcome import Outcome, Status, Trajectory
from fcuc.grid.contingency import Contingency
from fcuc.grid.scenarios import NO_TRIP, Scenarios
from fcuc.grid.study import Study

_EXPONENT = {"power": 0, "current": 1, "impedance": 2}
_MISMATCH_PU = 0.002  # of the power base: a device that carries less cannot be told from none
_MISMATCH_SHARE = 0.002  # of all that flows at the bus
_USUAL_TOLERANCE = 1e-4  # a looser solver leaves a larger mismatch

_Term = tuple[float, float, float]  # a share, and its exponents of voltage and frequency


class EventCheck:
    def __init__(self, study: Study, solver_tolerance: float) -> None:
        self._grid = study.grid
        self._slack = max(solver_tolerance / _USUAL_TOLERANCE, 1.0)
        self._laws = _load_laws(study)
        self._branches_at = _by_bus(*study.grid.branch_ends.tolist())
        self._loads_at = _by_bus(study.grid.load_bus.tolist())
        self._resources_at = _by_bus(study.grid.resource_bus.tolist())

    def checked(self, outcome: Outcome, run: Trajectory | None, scenario: Scenarios) -> Outcome:
        """`outcome`, or a failure of the simulator. `scenario` is a batch of one."""
        if run is None or outcome.status is not Status.STABLE or scenario.lost[0] == NO_TRIP:
            return outcome
        grid = self._grid
        event = grid.contingencies[int(scenario.lost[0])]
        buses = {
            *(int(grid.resource_bus[k]) for k in event.resources),
            *(int(grid.load_bus[k]) for k in event.loads),
            *(end for k in event.branches for end in grid.branch_ends[:, k].tolist()),
        }
        for bus in sorted(buses):
            flows_mva = [
                *self._into_network(bus, event, run, scenario),
                *self._into_loads(bus, event, run, scenario),
                *(-given for given in self._from_plants(bus, event, run)),
            ]
            allowed_mva = _MISMATCH_PU * grid.base_mva + _MISMATCH_SHARE * sum(map(abs, flows_mva))
            if not (mismatch_mva := abs(sum(flows_mva))) <= self._slack * allowed_mva:
                detail = (
                    f"the loss of {event.name} did not take effect: without what it names, "
                    f"bus {grid.buses[bus]} is out of balance by {mismatch_mva:.1f} MVA"
                )
                status, end_time_s = Status.SIMULATOR_FAILURE, outcome.end_time_s
                return Outcome(status, outcome.p_mw, end_time_s=end_time_s, detail=detail)
        return outcome

    def _into_network(
        self, bus: int, event: Contingency, run: Trajectory, scenario: Scenarios
    ) -> list[complex]:
        assert run.last_angle_rad is not None
        grid, controls = self._grid, self._grid.controls
        voltage_pu: Complexes = run.voltage_pu[-1] * np.exp(1j * run.last_angle_rad)
        shunt_pu, turned = grid.shunt_pu[bus], dict[int, float]()
        if grid.switched_shunts or grid.tap_changers:
            [settings] = controls.filled(scenario.settings, 1)
            added_mvar = (settings - controls.saved)[controls.shunts][controls.shunt_bus == bus]
            shunt_pu += 1j * added_mvar.sum() / grid.base_mva
            ratios = controls.saved[controls.taps] / settings[controls.taps]
            turned = dict(zip(controls.tap_branch.tolist(), ratios.tolist(), strict=True))
        flows_pu = [abs(voltage_pu[bus]) ** 2 * shunt_pu.conjugate()]
        for k in self._branches_at[bus].difference(event.branches):
            branch = grid.branches[k]
            start, end = voltage_pu[branch.from_bus] * turned.get(k, 1), voltage_pu[branch.to_bus]
            if branch.from_bus == bus:
                flows_pu.append(start * (branch.y_ff_pu * start + branch.y_ft_pu * end).conjugate())
            if branch.to_bus == bus:
                flows_pu.append(end * (branch.y_tf_pu * start + branch.y_tt_pu * end).conjugate())
        return [complex(flow_pu) * grid.base_mva for flow_pu in flows_pu]

    def _into_loads(
        self, bus: int, event: Contingency, run: Trajectory, scenario: Scenarios
    ) -> list[complex]:
        voltage = float(run.voltage_pu[-1, bus] / run.voltage_pu[0, bus])
        frequency = float(run.frequency_hz[-1, bus]) / self._grid.frequency_hz
        drawn_mva = []
        for k in self._loads_at[bus].difference(event.loads):
            active, reactive = (
                sum(share * voltage**a * frequency**b for share, a, b in terms)
                for terms in self._laws[k]
            )
            p_mw, q_mvar = scenario.load_p_mw[0, k], scenario.load_q_mvar[0, k]
            drawn_mva.append(complex(active * p_mw, reactive * q_mvar))
        return drawn_mva

    def _from_plants(self, bus: int, event: Contingency, run: Trajectory) -> list[complex]:
        assert run.last_machine_mva is not None
        given_mva = []
        for k in self._resources_at[bus].difference(event.resources):
            if (name := self._grid.resources[k].name) in run.machines:
                given_mva.append(complex(run.last_machine_mva[run.machines.index(name)]))
            elif name in run.converters:
                at = -1, run.converters.index(name)
                given_mva.append(complex(run.converter_mw[at], run.converter_mvar[at]))
        return given_mva


def _by_bus(*buses_of_devices: list[int]) -> dict[int, set[int]]:
    devices = defaultdict(set)
    for buses in buses_of_devices:
        for position, bus in enumerate(buses):
            devices[bus].add(position)
    return devices


def _load_laws(study: Study) -> list[tuple[list[_Term], list[_Term]]]:
    """For each load, the terms of its active and of its reactive power."""
    own: dict[object, tuple[list[_Term], list[_Term]]] = defaultdict(lambda: ([], []))
    for model in ("FLoad", "ZIP"):
        for device in (device for device in study.case.get(model, []) if device["u"]):
            for side, terms in zip("pq", own[device["pq"]], strict=True):
                if model == "FLoad":
                    terms.append((device[f"k{side}"] / 100, device[f"a{side}"], device[f"b{side}"]))
                else:
                    terms += [(device[f"k{side}{x}"] / 100, a, 0) for a, x in enumerate("piz")]
    plain: tuple[list[_Term], list[_Term]] = [(1, _EXPONENT[study.load_model], 0)], [(1, 2, 0)]
    return [own.get(load["idx"], plain) for load in study.case["PQ"]]
