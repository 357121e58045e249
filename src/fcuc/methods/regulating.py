"""Set each period's voltages, which is the first cure for a voltage that fails after a loss."""

from dataclasses import dataclass, field, replace

import numpy as np

from fcuc.arrays import Bools, Floats
from fcuc.dynamics.criteria import VOLTAGE_SCALE_PU
from fcuc.grid.scenarios import NO_TRIP
from fcuc.grid.voltage_control import control_voltage
from fcuc.grid.voltage_cuts import voltage_cut
from fcuc.security.assessor import TripAssessor, step_size_mw
from fcuc.security.cuts import LINE
from fcuc.security.points import Pattern, Points
from fcuc.security.steady_state import SteadyState
from fcuc.uc.problem import Problem

_RISES = {"voltage": 1.0, "high_voltage": -1.0}  # the way that cures each criterion
_BEYOND_PU = 0.002  # a cut asks for this much more than the voltage missed its limit by
_MOST_ROUNDS = 3


@dataclass(eq=False)
class _Demands:
    """What the voltages after a loss ask of one pattern's settings in one period."""

    rounds: list[list[Floats]] = field(default_factory=list)
    is_exhausted: bool = False  # the settings can do no more
    met_at_mw: Floats | float = np.inf  # the dispatch for which the settings were last found


class Regulator:
    def __init__(self, problem: Problem, steady: SteadyState) -> None:
        self._settings, self._steady, grid = problem.settings, steady, problem.grid
        self._limits_pu = grid.voltage_limits_pu(self._settings.v_min_pu, self._settings.v_max_pu)
        self._demands: dict[tuple[int, Pattern], _Demands] = {}

    def regulated(self, points: Points) -> Points:
        """With settings. A period that has hardly moved, and keeps its limits, keeps its own."""
        if not self._settings.voltage_control:
            return points
        demands, stale = self._demands_of(points), np.ones(len(points), bool)
        if points.settings.size:
            pairs = zip(points.mw, demands, strict=True)
            moved_mw = np.array([np.abs(mw - own.met_at_mw).max() for mw, own in pairs])
            stale = moved_mw > step_size_mw(points.grid)
            stale |= (moved_mw > 0) & ~self._keeps_limits(points)
        rows, settings = (
            np.flatnonzero(stale),
            points.grid.controls.filled(points.settings, len(points)),
        )
        cuts = [[cut for made in demands[row].rounds for cut in made] for row in rows]
        if len(rows):
            settings[rows] = self.anew(points[rows], cuts).settings
        for row in rows:
            demands[row].met_at_mw = points.mw[row]
        points = replace(points, settings=settings)
        # Cuts that cost a limit before any loss ask for too much, and the latest are taken back.
        asked = np.array([row for row in rows if demands[row].rounds], int)
        if not len(asked) or (kept := self._keeps_limits(points[asked])).all():
            return points
        for own in (demands[row] for row in asked[~kept]):
            own.rounds.pop()
            own.is_exhausted, own.met_at_mw = True, np.inf
        return self.regulated(points)

    def anew(self, points: Points, cuts: list[list[Floats]] | None = None) -> Points:
        """With settings found for these very points. Shunts and taps stay put if they can."""
        if not (self._settings.voltage_control and len(points)):
            return points
        scenarios = points.scenarios(np.full(len(points), NO_TRIP))
        given = self._limits_pu, self._settings.reactive_limits, points.settings, cuts
        return replace(points, settings=control_voltage(points.grid, scenarios, *given))

    def absorb_trips(self, points: Points, assessor: TripAssessor, margins: Floats) -> Bools:
        """Ask the settings to cure the voltages that fail, and blank those margins.

        Gives the points that will get new settings.
        """
        asked, kinds = np.zeros(len(points), bool), np.array([c.kind for c in assessor.checks])
        fails = np.isfinite(margins) & (margins < -assessor.precision.tolerance)
        rows, checks = np.nonzero(fails & np.isin(kinds, list(_RISES)))
        if not (self._settings.voltage_control and len(rows)):
            return asked
        buses, demands = assessor.critical_buses(points[rows], checks), self._demands_of(points)
        for row, flow in enumerate(self._steady.flows(points)):
            own, failing = demands[row], (rows == row) & (buses >= 0)
            own.is_exhausted |= failing.any() and len(own.rounds) >= _MOST_ROUNDS
            if own.is_exhausted or flow is None or not failing.any():
                continue
            own.rounds.append([])
            for check, bus in zip(checks[failing].tolist(), buses[failing].tolist(), strict=True):
                trip = points[[row]].scenarios(np.array([assessor.checks[check].contingency]))
                rise_pu = _RISES[kinds[check]] * (
                    _BEYOND_PU - margins[row, check] * VOLTAGE_SCALE_PU
                )
                own.rounds[-1].append(voltage_cut(points.grid, trip, flow, bus, rise_pu))
            own.met_at_mw, asked[row], margins[row, checks[failing]] = np.inf, True, np.nan
        return asked

    def _demands_of(self, points: Points) -> list[_Demands]:
        keys = zip(points.period.tolist(), points.patterns, strict=True)
        return [self._demands.setdefault(key, _Demands()) for key in keys]

    def _keeps_limits(self, points: Points) -> Bools:
        """Those that voltage control answers for."""
        steady = self._steady
        own = [check.kind != LINE for check in steady.checks]
        is_broken = steady.assess(points)[:, own] < -steady.precision.tolerance
        return is_broken.sum(axis=1) == 0
