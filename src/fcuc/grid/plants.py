"""Generating units, wind and solar farms, and batteries."""

import math
from dataclasses import dataclass, field, replace

CURRENT_LIMIT_PU = 1.15  # of a new converter's rating: its full power down to 0.87 pu of voltage
FIELD_USED = 0.97  # of an exciter's ceiling; the machine's own saturation needs the rest


@dataclass(frozen=True)
class Unit:
    """One row of the units table. Both its fixed and its marginal cost are at minimum output."""

    name: str
    bus: str
    p_min_mw: float
    p_max_mw: float
    fixed_cost_per_h: float
    marginal_cost_per_mwh: float
    startup_cost: float
    ramp_up_mw_per_h: float
    ramp_down_mw_per_h: float
    min_up_h: float
    min_down_h: float
    machine_id: str | None = None
    q_min_mvar: float | None = None
    q_max_mvar: float | None = None
    must_run: bool = False
    initial_h: float | None = None  # hours on if positive, off if negative
    initial_p_mw: float | None = None
    in_service: bool = True  # if not, it is off from the start, whatever its initial state
    overload_mw: float = 0.0  # what the turbine may give above `p_max_mw` after a trip
    segments: tuple[tuple[float, float], ...] = ()  # from this many MW up, this cost for each MWh
    quadratic_cost_per_mw2_h: float = 0.0  # on the square of the output above the minimum
    warm_after_h: float | None = None  # once it has been off this long, a start has the warm cost
    warm_startup_cost: float | None = None
    cold_after_h: float | None = None
    cold_startup_cost: float | None = None
    shutdown_cost: float = 0.0
    startup_limit_mw: float | None = None  # the most that it gives in its first period on
    shutdown_limit_mw: float | None = None  # and in its last
    energy_mwh_per_day: float | None = None
    kind: str | None = None  # the technology, which chooses typical dynamics
    co2_t_per_mwh: float | None = None
    unread: tuple[tuple[str, str], ...] = field(default=(), compare=False)  # heading and cell


@dataclass(frozen=True)
class Machine:
    """What the dynamic data say about a unit, in a few numbers."""

    rating_mva: float
    inertia_s: float  # H, on the machine's rating
    droop_mw_per_hz: float  # sustained response; 0 with no governor
    governor_max_mw: float  # where that response ends: at its own limit, or at the unit's
    v_set_pu: float
    own_max_mw: float = math.inf  # where the case's data alone would end it
    q_min_mvar: float = -math.inf  # the units table's, or else the case's
    q_max_mvar: float = math.inf
    max_mva: float = math.inf  # the rating, unless the case gives the machine on another base
    field_ceiling_pu: float = math.inf  # the most that its exciter can give at 1 pu of voltage
    xd_pu: float = 0.0  # the synchronous reactances, on the rating
    xq_pu: float = 0.0


@dataclass(frozen=True)
class FastResponse:
    """How a converter answers a fall in frequency, with the power that is held back for it."""

    droop: float = 0.01  # the share of nominal frequency, past the dead band, for its whole rating
    dead_band_hz: float = 0.05
    delay_s: float = 0.2  # the time constant of its power
    inertia_s: float = 0.0  # synthetic H, on its rating


@dataclass(frozen=True)
class Farm:
    """A curtailable wind or solar plant."""

    name: str
    bus: str
    capacity_mw: float
    solar: bool = False
    response: FastResponse | None = None  # from what it is curtailed by
    supports_voltage: bool = False
    power_factor: float = 1.0  # that it can reach at full output, either way

    @property
    def rating_mw(self) -> float:
        return self.capacity_mw


@dataclass(frozen=True)
class Battery:
    """Its output is negative while it charges."""

    name: str
    bus: str
    power_mw: float
    energy_mwh: float
    initial_mwh: float
    final_mwh: float  # the least that the last period leaves
    charge_efficiency: float = 0.95
    discharge_efficiency: float = 0.95
    wear_cost_per_mwh: float = 2.0  # of what it discharges
    response: FastResponse | None = FastResponse()
    sustain_h: float = 0.25  # how long the energy held back must keep the response up
    grid_forming: bool = False
    supports_voltage: bool = False
    power_factor: float = 1.0  # that it can reach at full output, either way

    @property
    def rating_mw(self) -> float:
        return self.power_mw

    def scaled(self, factor: float) -> "Battery":
        sizes = ("power_mw", "energy_mwh", "initial_mwh", "final_mwh")
        return replace(self, **{name: factor * getattr(self, name) for name in sizes})


def reactive_share(plant: Farm | Battery) -> float:
    """The Mvar that a schedule may ask of it either way, as a share of its rating."""
    return math.tan(math.acos(plant.power_factor))
