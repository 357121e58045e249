"""What a method hands back."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from fcuc.grid.schedule import Schedule
from fcuc.methods.dispatching import Dispatch
from fcuc.methods.search import Search
from fcuc.security.cuts import Cuts
from fcuc.security.verification import Verification
from fcuc.uc.commitment import unconstrained_bound
from fcuc.uc.solver import Deadline, OutOfTimeError, relative_gap

_BOUND_TIME_S = 20.0
_NO_ASSUMPTION = "it ignores losses, the network and security, and so assumes nothing"


@dataclass(frozen=True)
class CostBound:
    """No secure schedule costs less than `cost`, if `assumption` holds."""

    cost: float
    assumption: str


@dataclass(frozen=True, eq=False)
class Solution:
    schedule: Schedule
    cost: float  # fixed, marginal, start-up and shedding costs, without penalties
    mip_gap: float  # the solver's, in the last solve
    round_seconds: tuple[float, ...]  # building and solving, for each commitment
    hit_time_limit: bool
    encoding: str  # none, patterns, generated or big_m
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


def solution_of(search: Search, found: Dispatch, bound: CostBound | None = None) -> Solution:
    last = search.last
    assert last is not None and search.first_cost is not None
    if bound is None and search.problem.forecast.kept is None:
        try:
            bound = CostBound(
                unconstrained_bound(search.problem, Deadline(_BOUND_TIME_S)), _NO_ASSUMPTION
            )
        except OutOfTimeError:
            bound = None
    return Solution(
        schedule=found.schedule,
        cost=found.cost,
        mip_gap=relative_gap(last.objective, last.bound),
        round_seconds=tuple(search.round_seconds),
        hit_time_limit=search.out_of_time,
        encoding=search.proposer.name,
        cuts=search.known.cuts,
        cost_bound=bound,
        first_cost=search.first_cost,
        stability_penalty=found.penalty,
    )
