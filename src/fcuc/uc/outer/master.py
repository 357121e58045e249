"""The master problem: the unit commitment, with the rows that outer approximation has added."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from fcuc.arrays import Bools, Floats, Ints
from fcuc.security.cuts import Cut, Cuts
from fcuc.security.points import NO_LEADER, Points
from fcuc.uc.formulation.balance import add_curtailment
from fcuc.uc.formulation.builder import build_model
from fcuc.uc.formulation.variables import Variables, rounded, total
from fcuc.uc.outer.growing import GrowingProgram, Term
from fcuc.uc.outer.loss_rows import Embedded, LossRows
from fcuc.uc.outer.network_rows import NetworkRows, has_losses
from fcuc.uc.problem import Problem
from fcuc.uc.solver import Answer, compile_model

_MOST_SEPARATIONS = 40
_FEASIBLE = 1e-4
_CUT_SCALE = 1e3
_ROUNDING = 1e-7  # of a margin


class Master:
    """`on`, `mw` and the other arrays of integers are columns of `program`, by period."""

    def __init__(self, problem: Problem, embedded: Embedded | None) -> None:
        self.problem, model = problem, build_model(problem)
        generates, periods = problem.grid.p_max_mw > 0, problem.forecast.periods
        for t in range(periods):  # nothing survives the loss of a lone unit
            model.add(total(model.on[t, generates]) >= (2 if embedded else 1))
        if not has_losses(problem):  # which would otherwise say what to curtail
            add_curtailment(model)
        model.mention(model.mw)
        compiled, variables = compile_model(model)
        column = {id(variable): k for k, variable in enumerate(variables)}

        def columns_of(own: Variables) -> Ints:
            return np.array([column[id(variable)] for variable in own.flat]).reshape(own.shape)

        assert compiled.integer is not None
        self.program, self.integer = GrowingProgram(compiled), np.flatnonzero(compiled.integer)
        self.on, self.mw = columns_of(model.on), columns_of(model.mw)
        self._others = np.setdiff1d(self.integer, self.on)  # such as the way that a battery goes
        rows = np.unique(sparse.coo_array(sparse.csc_array(compiled.matrix)[:, self._others]).row)
        self._rows_of_others = sparse.csr_array(compiled.matrix)[rows], compiled.row_bounds[:, rows]
        self._slacks = [(t, column[id(slack)]) for t, slack in model.hard_slacks()]
        self.network = NetworkRows(problem, self.program, self.mw)
        given = problem, self.program, self.on, self.mw
        self.losses = LossRows(*given, embedded) if embedded else None
        self._families = [*self.network.families, *([self.losses.planes] if self.losses else [])]
        self._cut_slacks: dict[str, Ints] = {}
        self._cut_rows = np.zeros(0, int)

    def solve(self, ahead: bool = False) -> Answer | None:
        """The linear program, again and again until its solution breaks no row that it lacks."""
        for _ in range(_MOST_SEPARATIONS):
            if (answer := self.program.solve()) is None or not self.separate(answer.x, ahead):
                break
        return answer

    def separate(self, x: Floats, ahead: bool = False) -> int:
        return self.network.separate(x) + (self.losses.separate(x, ahead) if self.losses else 0)

    def allow(self, bounds: Floats) -> None:
        """Hold `on` within these lowest and highest values, and free the other binaries."""
        self.program.bound_columns(self._others, 0.0, 1.0)
        self.program.bound_columns(self.on, *bounds)

    def settle_other_binaries(self, x: Floats) -> bool:
        """Fix those that cannot be rounded as `x` stands at their nearest. False if all can."""
        stuck = self._others[~self._may_round(x).any(axis=0)]
        self.program.bound_columns(stuck, x[stuck].round(), x[stuck].round())
        return bool(len(stuck))

    def whole_values(self, x: Floats) -> Floats:
        """Of all the binaries, for a solution in which each can be rounded."""
        whole = x.round()
        whole[self._others] = ~self._may_round(x)[0]
        return whole[self.integer]

    @property
    def corrections(self) -> list[Floats]:
        """A copy of those to the losses, to the lines, and to any limits on a loss."""
        return [rows.corrections.copy() for rows in self._families]

    def shadow_prices(self, answer: Answer) -> list[Floats]:
        return [rows.shadow_prices(answer) for rows in self._families]

    def points(self, x: Floats) -> Points:
        periods = np.arange(len(self.on))
        no_leader = np.full(len(periods), NO_LEADER)
        return rounded(self.problem.points(periods, x[self.on] > 0.5, no_leader, x[self.mw]))

    def shortfall(self, x: Floats) -> Floats:
        """The margin that each period misses on its hard checks."""
        missed = self.network.shortfall(x) + (self.losses.shortfall(x) if self.losses else 0.0)
        for kind, slacks in self._cut_slacks.items():
            if not self.problem.is_soft(kind):
                missed += x[slacks]
        for period, slack in self._slacks:
            missed[period] += x[slack]
        return missed * (missed > _ROUNDING)

    def hold_to(self, cuts: Sequence[Cuts]) -> None:
        """Put these local cuts in place of the last. Their rows are as in `add_cuts`."""
        self.program.remove_rows(self._cut_rows)
        placed = [(t, cut) for t, own in enumerate(cuts) for cut in own]
        self._cut_rows = np.zeros(0, int)
        if placed:
            period = np.array([t for t, _ in placed])
            relief = np.array([self._relief(t, cut) for t, cut in placed])
            on = np.array([cut.on for _, cut in placed])
            terms: list[Term] = [
                (self.mw[period], np.array([cut.slopes for _, cut in placed])),
                (self.on[period], np.where(on, -relief, relief)),
                (np.array([self._slacks_of(cut.check.kind)[t] for t, cut in placed]), 1.0),
            ]
            constant = np.array([cut.constant for _, cut in placed]) + (on * relief).sum(axis=1)
            # Margins are small beside megawatts, and the solver's tolerances are absolute.
            scaled = [(columns, _CUT_SCALE * weights) for columns, weights in terms]
            self._cut_rows = self.program.add_rows(-_CUT_SCALE * constant, scaled, np.inf)

    def _may_round(self, x: Floats) -> Bools:
        """Rows: whether each of the other binaries could be 0, and 1, with no other change."""
        matrix, (low, high) = self._rows_of_others
        entries, activity = sparse.coo_array(matrix[:, self._others]), matrix @ x[: matrix.shape[1]]
        may, rows = np.ones((2, len(self._others)), bool), entries.row
        for value in (0, 1):
            moved = activity[rows] + entries.data * (value - x[self._others][entries.col])
            is_broken = (moved < low[rows] - _FEASIBLE) | (moved > high[rows] + _FEASIBLE)
            may[value, entries.col[is_broken]] = False
        return may

    def _relief(self, t: int, cut: Cut) -> Floats:
        ends_mw = self.problem.widest_mw[:, t]
        most_missed = max(-cut.constant - float((cut.slopes * ends_mw).min(axis=0).sum()), 0.0)
        relief = np.full(len(cut.on), np.inf) if cut.relief is None else cut.relief
        return np.minimum(relief, most_missed)

    def _slacks_of(self, kind: str) -> Ints:
        if kind not in self._cut_slacks:
            free, price = np.full(len(self.on), np.inf), self.problem.price_of(kind)
            self._cut_slacks[kind] = self.program.add_columns(0.0, free, price)
        return self._cut_slacks[kind]
