"""Generating units and wind farms."""

import math
from dataclasses import dataclass, field


@dataclass(frozen=True)
class Unit:
    """One row of the units table. `fixed_cost_per_h` is the cost at minimum output."""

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
class WindFarm:
    """A curtailable plant at unity power factor, with no frequency response."""

    name: str
    bus: str
    capacity_mw: float
