"""What a method hands back."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace

from fcuc.grid.schedule import Schedule
from fcuc.methods.dispatching import Dispatch
from fcuc.methods.search import Search
from fcuc.security.cuts import Cuts
from fcuc.security.verification import Verification
from fcuc.uc.commitment import CostBound, unconstrained_bound
from fcuc.uc.solver import Deadline, OutOfTimeError, relative_gap

_BOUND_TIME_S = 20.0
_ROUNDING = 1e-4  # of the cost: the MILP adds a little, to break ties
_NO_ASSUMPTION = "it ignores losses, the network and security, and so assumes nothing"


@dataclass(frozen=True, eq=False)
class Solution:
    schedule: Schedule
    cost: float  # fixed, marginal, start-up and shedding costs, without penalties
    mip_gap: float  # the solver's, in the last solve
    round_seconds: tuple[float, ...]  # building and solving, for each commitment
    hit_time_limit: bool
    encoding: str  # none, patterns, outer or big_m
    cuts: tuple[Cuts, ...]  # by period
    cost_bound: CostBound | None
    first_cost: float  # of the first commitment, as the MILP saw it
    stability_penalty: float = 0.0  # what the classifier's objections add to the objective
    verification: Verification | None = None  # the reference simulator's, under `verified`
    simulated_trips: int = 0  # before the final verification
    reasons: Mapping[tuple[int, int], str] = field(default_factory=dict)  # by period and unit

    @property
    def solve_seconds(self) -> float:
        return sum(self.round_seconds)


def solution_of(search: Search, found: Dispatch) -> Solution:
    last = search.last
    assert last is not None and search.first_cost is not None
    return Solution(
        schedule=found.schedule,
        cost=found.cost,
        mip_gap=relative_gap(last.objective, last.bound),
        round_seconds=tuple(search.round_seconds),
        hit_time_limit=search.out_of_time,
        encoding=search.proposer.name,
        cuts=search.pricing_cuts(found),
        cost_bound=_cost_bound(search, found),
        first_cost=search.first_cost,
        stability_penalty=found.penalty,
    )


def _cost_bound(search: Search, found: Dispatch) -> CostBound | None:
    problem, bound = search.problem, None
    if problem.forecast.kept is not None:
        return None  # a day of a backtest is bound only from the state that it was given
    if not problem.is_long:  # and so is a window
        with suppress(OutOfTimeError):
            deadline = Deadline(problem.settings.time_limit_s)
            bound = search.proposer.cost_bound(search.known, found.points, deadline)
    # A schedule that passes for less shows that the bound's assumption does not hold.
    if bound and not (found.passes and bound.cost > found.cost + _ROUNDING * abs(found.cost)):
        return replace(bound, cost=min(bound.cost, found.cost)) if found.passes else bound
    with suppress(OutOfTimeError):
        return CostBound(unconstrained_bound(problem, Deadline(_BOUND_TIME_S)), _NO_ASSUMPTION)
    return None
