"""HiGHS, behind the few calls that scheduling needs."""

import math
import time
from dataclasses import dataclass

from pyomo.common.gc_manager import PauseGC
from pyomo.contrib.solver.common.results import Results, TerminationCondition
from pyomo.contrib.solver.solvers.highs import Highs

from fcuc.errors import InfeasibleError
from fcuc.scheduling.model.variables import Model, Plan

# The relaxations are tight, so a little branching beats restarts and sub-MIP heuristics.
_OPTIONS = {
    "mip_allow_restart": False,
    "mip_heuristic_run_feasibility_jump": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_root_reduced_cost": False,
}
_INFEASIBLE = (TerminationCondition.provenInfeasible, TerminationCondition.infeasibleOrUnbounded)


class OutOfTimeError(InfeasibleError):
    """The time limit passed before any schedule was found."""

    def __init__(self) -> None:
        super().__init__(
            "no schedule was found within the time limit, though one may exist: "
            "raise scheduling.time_limit_s, or choose another encoding"
        )


class Deadline:
    def __init__(self, seconds: float) -> None:
        self._end = time.monotonic() + seconds

    @property
    def remaining_s(self) -> float:
        return max(self._end - time.monotonic(), 0.0)

    @property
    def has_passed(self) -> bool:
        return self.remaining_s == 0


@dataclass(frozen=True, eq=False)
class Solved:
    plan: Plan
    objective: float
    bound: float
    hit_time_limit: bool

    @property
    def gap(self) -> float:
        return relative_gap(self.objective, self.bound)


def relative_gap(objective: float, bound: float) -> float:
    return min(max(objective - bound, 0.0) / max(abs(objective), 1e-9), 1.0)


class Solver:
    """Keeps its model in HiGHS, so that a re-solve after a small change is quick."""

    def __init__(self, model: Model, gap: float) -> None:
        self._model, self._gap = model, gap
        self._highs = Highs()

    def solve(self, deadline: Deadline) -> Solved | None:
        """None if the model is infeasible."""
        with PauseGC():  # handing a model over makes many objects and no garbage
            results = self._run(deadline, "choose")
        if results.termination_condition in _INFEASIBLE:
            results = self._run(deadline, "off")  # presolve can be wrong about this
        ending = results.termination_condition
        if ending in _INFEASIBLE:
            return None
        timed_out = ending is TerminationCondition.maxTimeLimit
        if results.incumbent_objective is None:
            raise OutOfTimeError if timed_out else RuntimeError(f"HiGHS ended with {ending.name}")
        results.solution_loader.load_solution()
        bound = -math.inf if results.objective_bound is None else results.objective_bound
        return Solved(self._model.plan(), results.incumbent_objective, bound, timed_out)

    def _run(self, deadline: Deadline, presolve: str) -> Results:
        # Options persist between solves, so each call sets all of them. `threads` is left alone,
        # because HiGHS fails if it changes within a process.
        return self._highs.solve(
            self._model.pyomo,
            load_solutions=False,
            raise_exception_on_nonoptimal_result=False,
            warmstart_discrete_vars=True,
            time_limit=max(deadline.remaining_s, 0.01),
            rel_gap=self._gap,
            solver_options={"presolve": presolve, **_OPTIONS},
        )
