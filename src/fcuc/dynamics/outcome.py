"""What a simulated trip comes to."""

from dataclasses import dataclass
from enum import StrEnum
from functools import cached_property

from fcuc.arrays import Complexes, Floats
from fcuc.dynamics.instants import Instants, instants_of


class Status(StrEnum):
    STABLE = "stable"
    NO_POWER_FLOW = "no_power_flow"  # no steady state before the trip
    NO_SOLUTION = "no_solution"  # the network has no solution after the trip
    ANGLE = "angle"
    LOW_VOLTAGE = "low_voltage"
    OSCILLATION = "oscillation"
    FREQUENCY_COLLAPSE = "frequency_collapse"  # the governors never arrest the fall
    SIMULATOR_FAILURE = "simulator_failure"  # says nothing about the grid

    @property
    def is_unstable(self) -> bool:
        """Whether the trip itself was simulated and the grid did not survive it."""
        return self not in (Status.STABLE, Status.NO_POWER_FLOW, Status.SIMULATOR_FAILURE)


@dataclass(frozen=True)
class Outcome:
    """A label. The measurements are None unless the status is stable."""

    status: Status
    p_mw: tuple[float, ...] | None = None  # the units' outputs in the solved power flow
    nadir_hz: float | None = None  # the lowest bus frequency, such as 59.12
    nadir_time_s: float | None = None  # after the trip
    nadir_bus: str | None = None
    rocof_hz_s: float | None = None  # steepest fall over the RoCoF window at any bus; positive
    end_time_s: float = 0.0  # where the simulation stopped
    detail: str = ""
    swinging_unit: str | None = None  # in an oscillation, the machine that swings most
    strained_unit: str | None = None  # in an unsteady start, the unit at fault; compiled only
    voltage_pu: float | None = None  # the lowest bus voltage, once settled
    voltage_bus: str | None = None
    settled_hz: float | None = None  # where governors and converters will hold the frequency
    peak_hz: float | None = None  # the highest bus frequency
    damping: float | None = None  # the damping ratio of the rotors' swing; None if there is none
    breach: str | None = None  # what a plant did that it cannot do; such a run is never secure
    high_voltage_pu: float | None = None  # the highest bus voltage, once settled
    high_voltage_bus: str | None = None


@dataclass(frozen=True, eq=False)
class Governors:
    """The sustained response of each machine of a trajectory, as its case gives it."""

    droop_mw_per_hz: Floats
    max_mw: Floats
    damping_mw_per_hz: Floats  # the machine's own, which nothing limits


@dataclass(frozen=True)
class ConverterDroop:
    """The sustained response of one converter of a trajectory."""

    converter: str
    bus: str
    mw_per_hz: float  # beyond the dead band
    dead_band_hz: float
    reserve_mw: float
    max_mva: float  # at 1 pu of voltage


@dataclass(frozen=True, eq=False)
class Trajectory:
    """A row for each instant. Bus columns follow `buses`; machine columns follow `machines`.

    `machines` and `converters` are those still connected after the trip.
    """

    buses: tuple[str, ...]
    machines: tuple[str, ...]
    trip_time_s: float
    time_s: Floats
    frequency_hz: Floats
    voltage_pu: Floats
    rotor_angle_rad: Floats
    rotor_speed_hz: Floats
    electrical_mw: Floats
    mechanical_mw: Floats
    inertia_mws: Floats  # H times rating, one for each machine
    governors: Governors
    field_pu: Floats
    converters: tuple[str, ...]
    converter_mw: Floats
    converter_mvar: Floats
    droops: tuple[ConverterDroop, ...] = ()
    last_angle_rad: Floats | None = None  # of each bus, at the last instant
    last_machine_mva: Complexes | None = None  # at each machine's terminals, likewise

    @cached_property
    def instants(self) -> Instants:
        return instants_of(self.time_s, self.trip_time_s)

    @cached_property
    def mean_speed_hz(self) -> Floats:
        """Of the centre of inertia."""
        return self.inertial_mean(self.rotor_speed_hz)

    def inertial_mean(self, values: Floats) -> Floats:
        return values @ self._inertia_share

    @cached_property
    def _inertia_share(self) -> Floats:
        return self.inertia_mws / self.inertia_mws.sum()


Simulated = tuple[Outcome, Trajectory | None]  # there is no trajectory if the run never started
