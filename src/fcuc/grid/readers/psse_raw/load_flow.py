"""The power flow of a raw file, with PSS/E's voltage controls: remote buses and reactive limits.

Taps, switched shunts and the DC lines' power stay as saved.
"""

import warnings
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from fcuc.arrays import Complexes, Floats, Ints
from fcuc.grid.readers.psse_raw.network import Network, Regulator

_TOLERANCE_PU = 1e-8
_LIMIT_TOLERANCE_PU = 1e-6
_ABSURD_FLOW_PU = 300.0
_MAX_ITERATIONS = 30
_MAX_SWITCHINGS = 40
_MAX_RELEASES = 3  # of one plant from its limit, so that the switching cannot cycle
_LARGEST_STEP = 0.5  # radians or per unit


@dataclass(frozen=True, eq=False)
class Plant:
    """The running regulators of one bus. As in PSS/E, they act as one."""

    bus: int  # positions in `LoadFlow.buses`
    regulated: int
    v_set_pu: float
    members: list[Regulator]

    @property
    def q_min_pu(self) -> float:
        return sum(member.q_min_pu for member in self.members)

    @property
    def q_max_pu(self) -> float:
        return sum(member.q_max_pu for member in self.members)


@dataclass(frozen=True, eq=False)
class State:
    voltage_pu: Complexes
    unmet_pu: Complexes  # at each bus: its plant's reactive power, and the slack's extra output


class LoadFlow:
    def __init__(self, network: Network, island_of: dict[int, int]) -> None:
        self.buses = [bus for bus in network.buses.values() if bus["u"]]
        self.position = {bus["idx"]: k for k, bus in enumerate(self.buses)}
        self.saved_pu = np.array([bus["v0"] * np.exp(1j * bus["a0"]) for bus in self.buses])
        self.swing = np.array([self.position[r["bus"]] for r in network.case["Slack"]], int)
        self.plants = self._plants(network, island_of)
        self._admittance_pu = self._admittance(network)
        # Drawn at each bus, by powers of the voltage from 0 to 2.
        self._drawn_pu = np.zeros((3, len(self.buses)), complex)
        for load in (r for r in network.case["PQ"] if r["u"]):
            at, s_pu = self.position[load["bus"]], complex(load["p0"], load["q0"])
            if part := network.dependences.get(load["idx"]):
                s_pu -= part.at(self.buses[at]["v0"])
                self._drawn_pu[1:, at] += part.current_pu, part.admittance_pu
            self._drawn_pu[0, at] += s_pu
        for generator in (r for r in network.case["PV"] + network.case["Slack"] if r["u"]):
            self._drawn_pu[0, self.position[generator["bus"]]] -= generator["p0"]
        # Few writers save the voltage of a star point, and a wrong one can mislead the solver.
        for star in (self.position[bus] for bus in network.star_buses & self.position.keys()):
            if own_pu := self._admittance_pu[star, star]:
                self.saved_pu[star] -= (self._admittance_pu[[star]] @ self.saved_pu)[0] / own_pu

    def saved_imbalance_pu(self) -> Complexes:
        """What each bus lacks at the saved voltages, with every device as in its record."""
        sent = self.saved_pu * np.conj(self._admittance_pu @ self.saved_pu)
        lacking = sent + np.polyval(self._drawn_pu[::-1], np.abs(self.saved_pu))
        for plant in self.plants:
            lacking[plant.bus] -= 1j * sum(member.record["q0"] for member in plant.members)
        return lacking

    def holding(self, voltages_pu: list[float]) -> State | None:
        """Each plant holds its own bus at the given voltage, whatever its limits."""
        held = {plant.bus: v_pu for plant, v_pu in zip(self.plants, voltages_pu, strict=True)}
        return self._solve(self._start_pu(), held, {bus: {bus: 1.0} for bus in held}, {})

    def regulated(self) -> State | None:
        """Each plant holds its regulated bus at the set-point, or stays at a reactive limit."""
        limited = {p.bus: p.q_max_pu for p in self.plants if p.q_min_pu == p.q_max_pu}
        limited = {bus: q_pu for bus, q_pu in limited.items() if bus not in self.swing}
        releases = dict.fromkeys(limited, _MAX_RELEASES)
        voltage_pu = self._start_pu()
        for _ in range(_MAX_SWITCHINGS):
            held: dict[int, float] = {}
            shares: dict[int, dict[int, float]] = {}
            for plant in (plant for plant in self.plants if plant.bus not in limited):
                held.setdefault(plant.regulated, plant.v_set_pu)
                shares.setdefault(plant.regulated, {})[plant.bus] = plant.members[0].share / 100
            if (state := self._solve(voltage_pu, held, shares, limited)) is None:
                return None
            before, voltage_pu = dict(limited), state.voltage_pu
            for plant in (plant for plant in self.plants if plant.bus not in self.swing):
                self._switch(plant, state, limited, releases)
            if limited == before:
                return state
        return None

    def _start_pu(self) -> Complexes:
        """The saved voltages, evened out where they would drive absurd flows through a tie."""
        if np.abs(self.saved_imbalance_pu()).max() < _ABSURD_FLOW_PU:
            return self.saved_pu
        # Tie each bus to a source at its saved voltage. Only the stiffest branches pull it away.
        source_pu = -1j * _ABSURD_FLOW_PU
        anchored = self._admittance_pu + source_pu * sparse.eye_array(len(self.buses))
        return spsolve(anchored.tocsc(), source_pu * self.saved_pu)

    @staticmethod
    def _switch(
        plant: Plant, state: State, limited: dict[int, float], releases: dict[int, int]
    ) -> None:
        if plant.bus not in limited:
            q_pu = state.unmet_pu[plant.bus].imag
            allowed_pu = min(max(q_pu, plant.q_min_pu), plant.q_max_pu)
            if abs(q_pu - allowed_pu) > _LIMIT_TOLERANCE_PU:
                limited[plant.bus] = allowed_pu
        elif releases.setdefault(plant.bus, 0) < _MAX_RELEASES:
            excess_pu = abs(state.voltage_pu[plant.regulated]) - plant.v_set_pu
            at_top = limited[plant.bus] == plant.q_max_pu
            if (excess_pu if at_top else -excess_pu) > _LIMIT_TOLERANCE_PU:
                del limited[plant.bus]
                releases[plant.bus] += 1

    def _solve(
        self,
        start_pu: Complexes,
        held: dict[int, float],
        shares: dict[int, dict[int, float]],
        fixed_q_pu: dict[int, float],
    ) -> State | None:
        """Newton's method. For each held bus, the reactive power that holds it is the unknown."""
        count = len(self.buses)
        magnitude, angle = np.abs(start_pu), np.angle(start_pu)
        magnitude[list(held)] = list(held.values())
        free = np.setdiff1d(np.arange(count), list(held))
        turning = np.setdiff1d(np.arange(count), self.swing)
        sharing = sparse.lil_array((count, len(held)))
        for column, bus in enumerate(held):
            for plant_bus, share in shares[bus].items():
                sharing[plant_bus, column] = share
        sharing, fixed_pu, q_pu = sharing.tocsr(), np.zeros(count), np.zeros(len(held))
        fixed_pu[list(fixed_q_pu)] = list(fixed_q_pu.values())
        for _ in range(_MAX_ITERATIONS):
            voltage = magnitude * np.exp(1j * angle)
            sent = voltage * np.conj(self._admittance_pu @ voltage)
            unmet = sent + np.polyval(self._drawn_pu[::-1], magnitude)
            residual = np.append(unmet.real[turning], unmet.imag - fixed_pu - sharing @ q_pu)
            if np.abs(residual).max() < _TOLERANCE_PU:
                return State(voltage, unmet)
            with warnings.catch_warnings(action="ignore"):  # a singular matrix gives NaN
                step = spsolve(self._jacobian(voltage, sent, turning, free, sharing), -residual)
            if not np.isfinite(step).all():
                return None
            moves = len(turning) + len(free)
            step *= _LARGEST_STEP / np.abs(step[:moves]).max(initial=_LARGEST_STEP)
            angle[turning] += step[: len(turning)]
            magnitude[free] += step[len(turning) : moves]
            q_pu += step[moves:]
            if magnitude.min() <= 0:
                return None
        return None

    def _jacobian(
        self,
        voltage: Complexes,
        sent: Complexes,
        turning: Ints,
        free: Ints,
        sharing: sparse.csr_array,
    ) -> sparse.csc_array:
        magnitude: Floats = np.abs(voltage)
        diagonal = sparse.diags_array
        terms = diagonal(voltage) @ (self._admittance_pu @ diagonal(voltage)).conj()
        load_slope = self._drawn_pu[1] + 2 * self._drawn_pu[2] * magnitude
        by_angle = (1j * (diagonal(sent) - terms)).tocsc()[:, turning]
        by_magnitude = (diagonal(sent) + terms) @ diagonal(1 / magnitude) + diagonal(load_slope)
        by_voltage = sparse.hstack([by_angle, by_magnitude.tocsc()[:, free]], format="csr")
        blocks = [[by_voltage.real[turning], None], [by_voltage.imag, -sharing]]
        return sparse.block_array(blocks, format="csc")

    def _plants(self, network: Network, island_of: dict[int, int]) -> list[Plant]:
        at_bus: dict[int, list[Regulator]] = {}
        for regulator in (r for r in network.regulators if r.record["u"]):
            at_bus.setdefault(regulator.record["bus"], []).append(regulator)
        plants = []
        for bus, members in at_bus.items():
            own, remote = self.position[bus], members[0].regulated_bus
            regulated = self.position[remote] if island_of[remote] == island_of[bus] else own
            if own in self.swing or regulated in self.swing:
                regulated = own
            plants.append(Plant(own, regulated, members[0].v_set_pu, members))
        return plants

    def _admittance(self, network: Network) -> sparse.csr_array:
        entries = [(0, 0, 0j)]
        for line in (r for r in network.case["Line"] if r["u"]):
            start, end = self.position[line["bus1"]], self.position[line["bus2"]]
            scale, ratio = line["Sn"] / network.base_mva, line["tap"] * np.exp(1j * line["phi"])
            series = scale / complex(line["r"], line["x"])
            near, far = (
                scale * complex(line.get(f"g{k}", 0), line.get(f"b{k}", 0) + line.get("b", 0) / 2)
                for k in "12"
            )
            entries += [
                (start, start, (series + near) / line["tap"] ** 2),
                (start, end, -series / np.conj(ratio)),
                (end, start, -series / ratio),
                (end, end, series + far),
            ]
        for shunt in (r for r in network.case["Shunt"] if r["u"]):
            at = self.position[shunt["bus"]]
            entries.append((at, at, complex(shunt["g"], shunt["b"])))
        rows, columns, values = zip(*entries, strict=True)
        return sparse.coo_array((values, (rows, columns)), (len(self.buses),) * 2).tocsr()
