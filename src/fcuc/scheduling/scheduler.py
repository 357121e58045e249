"""Alternate between the MILP and the AC power flow until they agree."""

import logging
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pyomo.environ as pyo

from fcuc.arrays import Bools
from fcuc.errors import InfeasibleError
from fcuc.grid.schedule import Schedule
from fcuc.scheduling.encodings.base import Encoding
from fcuc.scheduling.model.builder import build_model
from fcuc.scheduling.model.variables import Model, Plan
from fcuc.scheduling.network_state import NetworkState
from fcuc.scheduling.solver import Deadline, OutOfTimeError, Solved, Solver
from fcuc.scheduling.validator import find_violations, operating_cost

logger = logging.getLogger(__name__)

_BALANCED_MW = 0.03
_COMMITMENTS = 40
_DISPATCH_STEPS = 25
_LOOSENING_STEPS = 3
_DISPATCH_GRACE_S = 5.0  # a commitment found at the time limit still needs its dispatch
_STRIKES = 3  # network failures of a period before its pattern is given up


@dataclass(frozen=True, eq=False)
class Candidate:
    """A validated schedule that balances in AC, and the MILP solve that gave its commitment."""

    plan: Plan
    cost: float
    source: Solved

    @property
    def schedule(self) -> Schedule:
        return self.plan.schedule


class Scheduler:
    def __init__(self, network: NetworkState, encodings: Sequence[Encoding]) -> None:
        self.network, self.problem, self.encodings = network, network.problem, encodings
        self._strikes: Counter[int] = Counter()
        self._unsettled: list[int] = []

    def schedule(
        self, deadline: Deadline, start: Plan | None = None, solved: Solved | None = None
    ) -> Candidate | None:
        """Commit (unless `solved`) and dispatch; again if that fails. None if infeasible."""
        for attempt in range(_COMMITMENTS):
            assumed_mw = self.network.loss_mw
            solved = solved or self.commit(deadline, start)
            if solved is None:
                return None
            candidate = self.dispatch(solved, deadline)
            if candidate is not None:
                return candidate
            if deadline.has_passed:
                raise OutOfTimeError
            # Forgetting the higher losses of a failed pattern would bring that pattern back.
            for state, loss_mw in zip(self.network.periods, assumed_mw.tolist(), strict=True):
                state.loss_mw = max(state.loss_mw, loss_mw) if attempt else state.loss_mw
            start, solved = solved.plan, None
        periods = tuple(period + 1 for period in self._unsettled)
        raise InfeasibleError(
            f"none of {_COMMITMENTS} commitments had a dispatch that holds in the AC power flow "
            f"(periods {', '.join(map(str, periods)) or 'unknown'})",
            periods,
        )

    def recommit(self, candidate: Candidate, deadline: Deadline) -> Candidate:
        """Solve once more if the dispatch showed the MILP's losses or caps to be well off."""
        source = candidate.source
        drift = abs(candidate.cost - source.objective) / max(candidate.cost, 1.0)
        if drift <= max(self.problem.settings.mip_gap, 1e-5) or source.hit_time_limit:
            return candidate
        try:
            again = self.schedule(deadline, candidate.plan)
        except InfeasibleError:
            return candidate
        return again if again is not None and again.cost <= candidate.cost + 1.0 else candidate

    def commit(
        self, deadline: Deadline, start: Plan | None = None, periods: int | None = None
    ) -> Solved | None:
        """Solve the MILP. Given `periods`, only ask whether that many have any solution."""
        gap = self.problem.settings.mip_gap if periods is None else 1.0
        earlier: Solved | None = None
        while True:
            model = build_model(self.network, self.encodings, periods=periods)
            if start is not None:
                model.suggest(start)
            try:
                solved = Solver(model, gap).solve(deadline)
            except OutOfTimeError:
                if earlier is None:
                    raise
                return replace(earlier, hit_time_limit=True)
            if solved is None:
                if any(encoding.widen(None) for encoding in self.encodings):
                    continue
                return None
            if periods is not None:
                return solved
            self._check(model)
            bound = min([solved.bound, *(encoding.omitted_bound for encoding in self.encodings)])
            earlier, start = replace(solved, bound=bound), solved.plan
            logger.debug("MILP: objective %.0f, gap %.5f", earlier.objective, earlier.gap)
            again = [encoding.add_violated(start.schedule) for encoding in self.encodings]
            again += [encoding.widen(solved.objective) for encoding in self.encodings]
            if not any(again):
                return earlier
            if deadline.has_passed:
                return replace(earlier, hit_time_limit=True)

    def dispatch(
        self, source: Solved, deadline: Deadline, held: tuple[Schedule, Bools] | None = None
    ) -> Candidate | None:
        """Re-solve at a fixed commitment until it balances in AC. `held` periods do not move."""
        solver, breaking = None, []
        for step in range(_DISPATCH_STEPS):
            if solver is None:
                model = self._dispatch_model(source.plan, held)
                solver = Solver(model, self.problem.settings.mip_gap / 10)
            solved = solver.solve(Deadline(max(deadline.remaining_s / 4, _DISPATCH_GRACE_S)))
            if solved is None:
                break
            self._check(model)
            schedule = self._with_reactive_power(solved.plan.schedule)
            if schedule is None:
                return None
            drifting, breaking = self._learn_from_flows(model, schedule, step)
            revised = [encoding.add_violated(schedule) for encoding in self.encodings]
            if not drifting or step >= _LOOSENING_STEPS:
                revised += [e.follow(schedule, step <= _LOOSENING_STEPS) for e in self.encodings]
            self._unsettled = sorted({*drifting, *breaking})
            if breaking or any(revised):
                solver = None
            elif not drifting:
                return self._validated(model, replace(solved.plan, schedule=schedule), source)
        self._strike(source.plan.schedule, breaking if held is None else [])
        return None

    def _dispatch_model(self, plan: Plan, held: tuple[Schedule, Bools] | None) -> Model:
        model = build_model(self.network, self.encodings, fixed=plan)
        if held is not None:
            model.hold(*held)
        return model

    def _with_reactive_power(self, schedule: Schedule) -> Schedule | None:
        """None if a period has no AC solution; the model will then keep away from its point."""
        q_mvar, self._unsettled = np.zeros_like(schedule.p_mw), []
        for t, on in enumerate(schedule.on):
            point = self.network.flows.solve(t, on, schedule.p_mw[t], schedule.wind_mw[t])
            if point is None:
                logger.debug("period %d has no AC power flow solution", t + 1)
                self.network.exclude(t, on, float(schedule.wind_mw[t].sum()))
                self._unsettled.append(t)
            else:
                q_mvar[t] = point.flow.q_mvar
        return None if self._unsettled else replace(schedule, q_mvar=q_mvar)

    def _learn_from_flows(
        self, model: Model, schedule: Schedule, step: int
    ) -> tuple[list[int], list[int]]:
        """The periods whose losses were off, and those whose network rows have changed."""
        drifting, breaking = [], []
        for t, state in enumerate(self.network.periods):
            on, p_mw, wind_mw = schedule.on[t], schedule.p_mw[t], schedule.wind_mw[t]
            point = self.network.flows.solve(t, on, p_mw, wind_mw)
            assert point is not None
            if abs(point.flow.loss_mw - state.loss_mw) > _BALANCED_MW:
                model.pyomo.loss_mw[t] = state.loss_mw = point.flow.loss_mw
                drifting.append(t)
            stale = state.anchor is not None and state.anchor.is_far_from(point)
            if self.network.watch(t, point) or (stale and step < _LOOSENING_STEPS):
                state.anchor = point
                breaking.append(t)
        return drifting, breaking

    def _strike(self, schedule: Schedule, periods: list[int]) -> None:
        """Linearising about one pattern and then another could otherwise go on for ever."""
        self._strikes.update(periods)
        for t in periods:
            if self._strikes[t] >= _STRIKES:
                self.network.exclude(t, schedule.on[t], float(schedule.wind_mw[t].sum()))

    def _check(self, model: Model) -> None:
        for encoding in self.encodings:
            encoding.check(model)

    def _validated(self, model: Model, plan: Plan, source: Solved) -> Candidate:
        grid, forecast = self.problem.grid, self.problem.forecast
        violations = find_violations(grid, forecast, plan.schedule, self.problem.settings)
        if violations:
            raise RuntimeError(
                f"the model's solution is invalid: {'; '.join(map(str, violations))}"
            )
        cost = operating_cost(grid, forecast, plan.schedule)
        if not np.isclose(cost, pyo.value(model.pyomo.cost), rtol=1e-5, atol=1.0):
            raise RuntimeError(
                f"the model costs {pyo.value(model.pyomo.cost)}, its schedule {cost}"
            )
        return Candidate(plan, cost, source)
