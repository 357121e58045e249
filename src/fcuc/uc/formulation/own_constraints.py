"""The user's own constraints, from `scheduling.constraints`."""

import numpy as np
from pyomo.core.expr import polynomial_degree
from pyomo.core.expr.relational_expr import RelationalExpression

from fcuc.errors import InputError
from fcuc.targets import function_of
from fcuc.uc.formulation.variables import Expression, Model, Variables


class ModelView:
    """What a constraint is given. Variables are by name, and then by period from 0.

    `periods` may be fewer than the forecast's, while the cause of an infeasibility is sought.
    """

    def __init__(self, model: Model, key: str) -> None:
        self._model, self._key = model, key
        self.grid, self.forecast = model.problem.grid, model.problem.forecast
        self.periods = model.periods
        units = [unit.name for unit in self.grid.units]
        self.on, self.start, self.stop = (
            dict(zip(units, variables.T, strict=True))
            for variables in (model.on, model.start, model.stop)
        )
        self.p_mw = {each.name: model.mw[:, k] for k, each in enumerate(self.grid.resources)}

    def variables(self, low: float = 0.0, high: float = np.inf) -> Variables:
        """A new continuous variable for each period."""
        return self._model.continuous(low, np.full(self.periods, high))

    def add(self, row: Expression) -> None:
        """A linear inequality or equation in these variables."""
        if isinstance(row, bool | np.bool_):
            if not row:
                raise InputError(f"{self._key}: a row without any variable can never hold")
            return
        if not isinstance(row, RelationalExpression):
            raise InputError(f"{self._key}: add() takes one comparison, such as a + b <= 10")
        if any(polynomial_degree(side) not in (0, 1) for side in row.args):
            raise InputError(f"{self._key}: the MILP takes linear rows only, not {row}")
        self._model.add(row)


def add_own_constraints(model: Model) -> None:
    for name, spec in model.problem.settings.constraints.items():
        key = f"scheduling.constraints.{name}"
        function_of(key, spec)(ModelView(model, key))
