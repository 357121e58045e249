"""The cheapest dispatch of a whole horizon, at a fixed commitment and under given cuts."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from scipy import sparse

from fcuc.arrays import Bools, Floats, Ints
from fcuc.security.assessor import TripAssessor
from fcuc.security.cuts import Cut, Cuts
from fcuc.security.points import SHED, Points
from fcuc.security.steady_state import Balance, SteadyState
from fcuc.uc.formulation.balance import RESERVE, add_curtailment
from fcuc.uc.formulation.blocks import Blocks
from fcuc.uc.formulation.builder import build_model
from fcuc.uc.formulation.embedding import BigM
from fcuc.uc.formulation.variables import Expression, Model, rounded
from fcuc.uc.problem import Problem
from fcuc.uc.solver import Answer, Deadline, Program, Solved, compile_model, load, run

_LEAST_TIME_S = 60.0  # a commitment found at the time limit still needs its dispatch
_GAP = 1e-6
_ROUNDING_MW = 1e-3


@dataclass(frozen=True, eq=False)
class Duals:
    load_price: Floats  # of one more MW in each period, by the slopes that the cuts have
    binding: list[tuple[int, Cut, float]]  # period, cut, and the saving from one more margin


class Dispatching(ABC):
    """Dispatches one commitment. What it does not absorb into its own rows becomes local cuts."""

    @abstractmethod
    def solve(
        self, points: Points, balance: Balance, cuts: Sequence[Cuts], move_price: float = 0.0
    ) -> Solved:
        """Each MW away from `points` costs `move_price`. Whatever cannot be met is a shortfall."""

    def absorb_flows(self, points: Points, steady: SteadyState, margins: Floats) -> Bools:
        """Correct its rows by these margins and blank those that it used. Gives what will move."""
        return np.zeros(len(points), bool)

    def absorb_trips(self, points: Points, assessor: TripAssessor, margins: Floats) -> Bools:
        """Likewise, for the margins after a loss."""
        return np.zeros(len(points), bool)

    def with_own_cuts(self, points: Points, balance: Balance, cuts: Sequence[Cuts]) -> list[Cuts]:
        """`cuts`, and those of its own rows that bind, so that cuts alone can price the points."""
        return list(cuts)


class Dispatcher(Dispatching):
    """Each period is a block with its cuts, and the model's rows tie the periods together."""

    def __init__(self, problem: Problem, fixed: Points, big_m: BigM | None = None) -> None:
        self._problem, self._big_m = problem, big_m
        patterns = fixed.on.tobytes(), fixed.leader.tobytes()
        self._model, self._program, self._variables = _model_of(problem, *patterns, big_m)
        position = {id(variable): k for k, variable in enumerate(self._model.mw.flat)}
        self._in_mw = np.array([position.get(id(variable), -1) for variable in self._variables])

    def solve(
        self, points: Points, balance: Balance, cuts: Sequence[Cuts], move_price: float = 0.0
    ) -> Solved:
        blocks, program, columns = self._assemble(points, balance, cuts, move_price)
        answer = self._run(program)
        mw, _, shortfall = blocks.read(answer.x)
        if self._big_m or self._problem.reserve_mw.any():
            load(self._variables, answer.x[columns])
            shortfall += self._model.shortfall()
        if self._big_m:
            self._big_m.check()
        lacks_reserve = self._model.missed(RESERVE) * points.load_mw > _ROUNDING_MW
        figures = answer.objective, answer.bound, False
        return Solved(rounded(points.at(mw)), shortfall, *figures, lacks_reserve)

    def duals(
        self, points: Points, balance: Balance, cuts: Sequence[Cuts], move_price: float
    ) -> Duals:
        """Of the linear program that is left once each battery's direction is chosen."""
        blocks, program, _ = self._assemble(points, balance, cuts, move_price)
        assert program.integer is not None
        bounds, shed = program.bounds.copy(), blocks.mw_columns[:, SHED]
        if program.integer.any():
            bounds[:, program.integer] = self._run(program).x[program.integer].round()
        answer = self._run(replace(program, bounds=bounds, integer=None))
        # To shed one MW is to have one MW less load, but for the price of shedding.
        load_price = self._problem.shed_cost - answer.reduced_costs[shed]
        return Duals(load_price, blocks.shadow_prices(answer.row_duals))

    def _assemble(
        self, points: Points, balance: Balance, cuts: Sequence[Cuts], move_price: float
    ) -> tuple[Blocks, Program, Ints]:
        """With the column of each of the model's variables."""
        prices, model = np.full(points.mw.shape[1], move_price), self._program
        prices[points.columns.ceilings] = 0.0  # reserve that is free is always worth holding
        blocks = Blocks(self._problem, points, balance, cuts, prices)
        first, own = blocks.program, self._in_mw < 0
        # The model's `mw` are the blocks' own columns, and its other variables come after those.
        shared = blocks.mw_columns.ravel()[self._in_mw]
        columns = np.where(own, len(first.cost) + np.cumsum(own) - 1, shared)
        place = sparse.eye_array(len(first.cost) + own.sum(), format="csr")
        assert model.integer is not None
        # The blocks have the running costs already; the model adds its rewards for reserve.
        cost = np.append(first.cost, model.cost[own])
        is_ceiling = np.isin(columns, blocks.mw_columns[:, points.columns.ceilings])
        cost[columns[is_ceiling]] = model.cost[is_ceiling]
        program = Program(
            cost=cost,
            matrix=sparse.vstack(
                [first.matrix @ place[: len(first.cost)], model.matrix @ place[columns]]
            ),
            row_bounds=np.hstack([first.row_bounds, model.row_bounds]),
            bounds=np.hstack([first.bounds, model.bounds[:, own]]),
            integer=np.pad(model.integer[own], (len(first.cost), 0)),
            offset=model.offset,
        )
        return blocks, program, columns

    def _run(self, program: Program) -> Answer:
        seconds = max(self._problem.settings.time_limit_s, _LEAST_TIME_S)
        if (answer := run(program, _GAP * (not self._big_m), Deadline(seconds))) is None:
            raise RuntimeError("a commitment that the MILP proposed has no dispatch")
        return answer


@lru_cache(maxsize=2)  # a commitment is dispatched when proposed, assessed and confirmed
def _model_of(
    problem: Problem, on: bytes, leader: bytes, big_m: BigM | None
) -> tuple[Model, Program, list[Expression]]:
    periods, mw = np.arange(problem.shape[0]), np.zeros((problem.shape[0], problem.columns.width))
    patterns = np.frombuffer(on, bool).reshape(problem.shape), np.frombuffer(leader, int)
    model = build_model(problem, problem.points(periods, *patterns, mw))
    add_curtailment(model)
    if big_m:
        big_m.add_to(model)
    return model, *compile_model(model)
