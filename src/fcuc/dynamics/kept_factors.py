"""Spare stock ANDES from building and factorising the same matrix again.

It renews its Jacobian only now and then, yet factorises at every iteration. Remembering the last
matrix and its factors changes no digit of any result.
"""

from typing import Any

from andes.linsolvers.suitesparse import KLUSolver
from andes.routines.daeint import Trapezoid


def keep_factors(tds: Any) -> None:
    """After `TDS.init`, which chooses the method."""
    if type(tds.method) is Trapezoid and type(tds.solver.worker) is KLUSolver:
        tds.method, tds.solver.worker = _Trapezoid(), _Solver()
        dae = tds.system.dae

        def copy_templates() -> None:  # ANDES sorts their entries into new matrices each time
            vars(dae).update({name: +template for name, template in dae.tpl.items()})

        dae.restore_sparse = copy_templates


class _Trapezoid(Trapezoid):
    _step_s: float | None = None

    def calc_jac(self, tds: Any, gxs: Any, gys: Any) -> Any:
        is_renewed = tds.solver.worker.factorize  # ANDES sets it with each new Jacobian
        if is_renewed or tds.h != self._step_s:
            self._matrix, self._step_s = Trapezoid.calc_jac(tds, gxs, gys), float(tds.h)
        return self._matrix


class _Solver(KLUSolver):
    _matrix = None

    def _numeric(self, matrix: Any, symbolic: Any) -> Any:
        if matrix is not self._matrix:
            self._factors, self._matrix = super()._numeric(matrix, symbolic), matrix
        return self._factors
