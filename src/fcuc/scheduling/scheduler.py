"""Alternate between the MILP and the AC power flow until they agree."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pyomo.environ as pyo

from fcuc.arrays import Bools
from fcuc.errors import InfeasibleError
from fcuc.grid.schedule import Schedule
from fcuc.scheduling.encodings.base import Encoding
from fcuc.scheduling.flow import SolvedPoint
from fcuc.scheduling.model.builder import build_model
from fcuc.scheduling.model.variables import Model, Plan
from fcuc.scheduling.network_state import NetworkState
from fcuc.scheduling.solver import Deadline, OutOfTimeError, Solved, Solver
from fcuc.scheduling.staged import solve_commitment
from fcuc.scheduling.validator import find_violations, operating_cost

logger = logging.getLogger(__name__)

_COMMITMENTS = 40
_DISPATCH_STEPS = 25
_LOOSENING_STEPS = 3
# A commitment found at the time limit still needs its dispatch. An LP will end by itself.
_LP_GRACE_S = 60.0
_MILP_GRACE_S = 1.0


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
                solved = solve_commitment(model, gap, deadline)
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
        solver: Solver | None = None
        points: list[SolvedPoint | None] = []
        schedule = source.plan.schedule
        self.network.lift_step_limits()
        for step in range(_DISPATCH_STEPS):
            if solver is None:
                model = build_model(self.network, self.encodings, fixed=source.plan)
                if held is not None:
                    model.hold(*held)
                solver = Solver(model, self.problem.settings.mip_gap / 10)
            grace_s = _MILP_GRACE_S if model.has_binaries else _LP_GRACE_S
            solved = solver.solve(Deadline(max(deadline.remaining_s / 4, grace_s)))
            if solved is None:
                break
            self._check(model)
            schedule = solved.plan.schedule
            points = self.network.flows.solve_all(schedule)
            solutions = [point for point in points if point is not None]
            if len(solutions) < len(points):
                break
            drifting = self.network.update_losses(solutions)
            relinearised = self.network.relinearise(solutions, closing_in=step >= _LOOSENING_STEPS)
            revised = [encoding.add_violated(schedule) for encoding in self.encodings]
            if not drifting or step >= _LOOSENING_STEPS:
                revised += [e.follow(schedule, step <= _LOOSENING_STEPS) for e in self.encodings]
            if relinearised or any(revised):
                solver = None
            elif drifting:
                model.pyomo.loss_mw.store_values(dict(enumerate(self.network.loss_mw.tolist())))
            else:
                schedule = replace(schedule, q_mvar=np.array([p.flow.q_mvar for p in solutions]))
                return self._validated(model, replace(solved.plan, schedule=schedule), source)
        if held is None:
            self._unsettled = self.network.give_up(schedule, points)
        return None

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
