"""The cheapest dispatch of a whole horizon, at a fixed commitment and under given cuts."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from fcuc.security.cuts import Cuts
from fcuc.security.points import Points
from fcuc.security.steady_state import Balance
from fcuc.uc.formulation.balance import add_curtailment
from fcuc.uc.formulation.blocks import Blocks
from fcuc.uc.formulation.builder import build_model
from fcuc.uc.formulation.embedding import BigM
from fcuc.uc.formulation.variables import rounded
from fcuc.uc.problem import Problem
from fcuc.uc.solver import Deadline, Program, Solved, compile_model, load, run

_LEAST_TIME_S = 60.0  # a commitment found at the time limit still needs its dispatch


class Dispatcher:
    """Each period is a block with its cuts, and the model's rows tie the periods together."""

    def __init__(self, problem: Problem, fixed: Points, big_m: BigM | None = None) -> None:
        self._problem, self._big_m = problem, big_m
        self._model = model = build_model(problem, fixed)
        add_curtailment(model)
        if big_m:
            big_m.add_to(model)
        self._program, self._variables = compile_model(model)
        position = {id(variable): k for k, variable in enumerate(model.mw.flat)}
        self._in_mw = np.array([position.get(id(variable), -1) for variable in self._variables])

    def solve(
        self, points: Points, balance: Balance, cuts: Sequence[Cuts], move_price: float = 0.0
    ) -> Solved:
        """Each MW away from `points` costs `move_price`. Whatever cannot be met is a shortfall."""
        prices, model = np.full(points.mw.shape[1], move_price), self._program
        blocks = Blocks(self._problem, points, balance, cuts, prices)
        first, own = blocks.program, self._in_mw < 0
        # The model's `mw` are the blocks' own columns, and its other variables come after those.
        shared = blocks.mw_columns.ravel()[self._in_mw]
        columns = np.where(own, len(first.cost) + np.cumsum(own) - 1, shared)
        place = sparse.eye_array(len(first.cost) + own.sum(), format="csr")
        assert model.integer is not None
        program = Program(
            cost=np.append(first.cost, model.cost[own]),
            matrix=sparse.vstack(
                [first.matrix @ place[: len(first.cost)], model.matrix @ place[columns]]
            ),
            row_bounds=np.hstack([first.row_bounds, model.row_bounds]),
            bounds=np.hstack([first.bounds, model.bounds[:, own]]),
            integer=np.pad(model.integer[own], (len(first.cost), 0)),
            offset=model.offset,
        )
        answer = run(
            program, 0.0, Deadline(max(self._problem.settings.time_limit_s, _LEAST_TIME_S))
        )
        if answer is None:
            raise RuntimeError("a commitment that the MILP proposed has no dispatch")
        mw, _, shortfall = blocks.read(answer.x)
        if self._big_m:
            load(self._variables, answer.x[columns])
            self._big_m.check()
            shortfall += self._model.shortfall()
        return Solved(rounded(points.at(mw)), shortfall, answer.objective, answer.bound, False)
