"""Put checks into words: why there is no schedule, and why a unit runs."""

from dataclasses import dataclass

import numpy as np

from fcuc.arrays import Floats
from fcuc.dynamics.criteria import VOLTAGE_SCALE_PU, Criteria
from fcuc.errors import InfeasibleError
from fcuc.grid.network import Grid
from fcuc.grid.schedule import Schedule
from fcuc.methods.dispatching import Dispatch
from fcuc.methods.search import Search
from fcuc.security.assessor import Assessor
from fcuc.security.cuts import CLASSIFIER, COLLAPSE, STABILITY, TIE, Check, Source
from fcuc.security.steady_state import POWER_FLOW
from fcuc.uc.commitment import Need
from fcuc.uc.diagnosis import cannot_follow, infeasible, no_commitment
from fcuc.uc.problem import Problem

_OF_UNIT = {
    "q_min": "lower reactive limit",
    "q_max": "upper reactive limit",
    "mva": "MVA rating",
    "field": "field ceiling",
}
_SOURCES = {Source.PREDICTOR: "predicted", Source.POWER_FLOW: "by power flow"}
_KEYS = {
    "v_min": "scheduling.v_min_pu",
    "v_max": "scheduling.v_max_pu",
    "line": "scheduling.line_limits=false",
    **dict.fromkeys(_OF_UNIT, "scheduling.reactive_limits=false"),
}


def check_words(grid: Grid, criteria: Criteria | None, check: Check) -> str:
    """Such as "the nadir after the loss of G9"."""
    kind, element = check.kind, check.element
    if kind in _OF_UNIT:
        return f"the {_OF_UNIT[kind]} of {grid.units[element].name}"
    if kind in ("v_min", "v_max"):
        side = "lowest" if kind == "v_min" else "highest"
        return f"the {side} voltage allowed at bus {grid.buses[element]}"
    if kind == "line":
        return f"the rating of branch {grid.branches[element].name}"
    if check.contingency < 0:
        return "a solution of the AC power flow"
    words = {c.name: f"the {c.words}" for c in (criteria.limited if criteria else ())}
    words |= dict.fromkeys((STABILITY, COLLAPSE, CLASSIFIER), "stability") | {TIE: "the nadir"}
    lost = grid.contingencies[check.contingency].name
    return f"{words[kind]} after the loss of {lost}" + ", with forecast error" * bool(element)


def need_words(grid: Grid, criteria: Criteria, need: Need) -> str:
    """Why a unit runs in a period."""
    if need.extra_cost <= 0:
        return "its start-up cost, ramps or minimum times, given the periods around"
    if need.cut is None:
        return "capacity" if np.isinf(need.extra_cost) else "it is cheaper"
    source = _SOURCES.get(need.cut.source, "simulated")
    words = f"{check_words(grid, criteria, need.cut.check)} ({source})"
    return words if np.isinf(need.extra_cost) else f"a cheaper way to keep {words}"


class NoneSecureError(InfeasibleError):
    """With how far a high voltage fails each period, and the schedule that came closest."""

    def __init__(
        self,
        message: str,
        periods: tuple[int, ...] = (),
        overvoltage_pu: dict[int, float] | None = None,
        closest: Schedule | None = None,
    ) -> None:
        super().__init__(message, periods)
        self.overvoltage_pu, self.closest = overvoltage_pu or {}, closest


@dataclass(frozen=True)
class _Obstacle:
    limit: str
    reason: str
    keys: tuple[str, ...] = ()  # that relax it


def failure(
    search: Search, closest: Dispatch | None, assessor: Assessor | None, criteria: Criteria | None
) -> InfeasibleError:
    """Name the periods that fail, what fails in each, and the keys that would relax it."""
    problem = search.problem
    if closest is None:
        return no_commitment(problem, search.proposer.unserved_periods())
    failing = closest.incurable if closest.incurable.any() else closest.failing
    if search.last is not None and (failing & (search.last.shortfall > 0)).any():
        failing = failing & (search.last.shortfall > 0)
    obstacles, overvoltage_pu = {}, {}
    for t in np.flatnonzero(failing).tolist():
        steady, trips = closest.steady_margins[t], closest.trip_margins[t]
        if (steady < -search.steady.precision.tolerance).any():
            check, margin = _worst(problem, search.steady, steady)
            obstacles[t] = _before_any_loss(problem, check, margin)
            if check.kind == "v_max":
                overvoltage_pu[problem.forecast.skipped + t + 1] = -margin * VOLTAGE_SCALE_PU
        elif assessor and criteria and (trips < 0).any():
            how = _SOURCES.get(assessor.source, "simulated")
            obstacles[t] = _after_a_loss(
                problem.grid, criteria, how, *_worst(problem, assessor, trips)
            )
        else:
            obstacles[t] = _Obstacle("the balance", cannot_follow(problem, t))
    limits = " and ".join(dict.fromkeys(obstacle.limit for obstacle in obstacles.values()))
    keys = dict.fromkeys(key for obstacle in obstacles.values() for key in obstacle.keys)
    advice = [f"To relax that, set {' or '.join(keys)}."] * bool(keys)
    advice += ["scheduling.shed_cost_per_mwh lets load be shed."] * (not problem.shed_cost)
    reasons = {t: obstacle.reason for t, obstacle in obstacles.items()}
    if search.was_cut_short:
        advice = ["The search ran out of scheduling.max_rounds or of time, so one may exist."]
    headline = f"no schedule was found that meets {limits}"
    error = infeasible(problem, headline, reasons, " ".join(advice))
    return NoneSecureError(str(error), error.periods, overvoltage_pu, closest.schedule)


def _worst(problem: Problem, assessor: Assessor, margins: Floats) -> tuple[Check, float]:
    hard = [not problem.is_soft(check.kind) for check in assessor.checks]
    position = int(np.nanargmin(np.where(hard, margins, np.nan)))
    return assessor.checks[position], float(margins[position] + assessor.aims[position])


def _before_any_loss(problem: Problem, check: Check, margin: float) -> _Obstacle:
    grid, settings, limit = problem.grid, problem.settings, "the network's limits"
    if check.kind == POWER_FLOW:
        return _Obstacle(limit, "no AC power flow solution was found")
    reason = f"{check_words(grid, None, check)} is passed by {-margin:.1%} of the rating"
    if check.kind in ("v_min", "v_max"):
        low_pu, high_pu = grid.voltage_limits_pu(settings.v_min_pu, settings.v_max_pu)[
            :, check.element
        ]
        limit_pu, sign = (low_pu, 1) if check.kind == "v_min" else (high_pu, -1)
        voltage_pu = limit_pu + sign * margin * VOLTAGE_SCALE_PU
        bus = grid.buses[check.element]
        reason = f"bus {bus} is at {voltage_pu:.3f} pu before any loss, beyond {limit_pu:g}"
        if limit_pu not in (settings.v_min_pu, settings.v_max_pu):
            return _Obstacle(limit, reason, ("the study's voltage_limits",))
    return _Obstacle(limit, reason, (_KEYS[check.kind],))


def _after_a_loss(
    grid: Grid, criteria: Criteria, how: str, check: Check, margin: float
) -> _Obstacle:
    criterion = next(c for c in criteria.limited if c.name == check.kind)
    after = f"after the loss of {grid.contingencies[check.contingency].name}"
    after += ", with forecast error" * bool(check.element)
    keys = ("contingencies=all",) * (check.contingency >= len(grid.units))
    keys += ("uncertainty",) * bool(check.element)
    limit = f"the {criterion.words} limit of {criterion.limit:g} {criterion.unit}".strip()
    if np.isinf(margin):
        return _Obstacle(limit, f"no dispatch tried is stable and within limits {after}", keys)
    value = f"{criterion.value(margin):.3f} {criterion.unit}".strip()
    reason = f"the best {how} {criterion.words} is {value}, {after}"
    return _Obstacle(limit, reason, (f"limits.{criterion.field}", *keys))
