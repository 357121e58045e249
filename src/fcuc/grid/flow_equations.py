"""The AC power-flow equations of one network, for many operating points at once."""

from contextlib import suppress
from functools import lru_cache
from typing import Any

import numpy as np
from kvxopt import klu
from kvxopt.base import matrix, spmatrix

from fcuc.arrays import Bools, Complexes, Floats, Ints


class FlowEquations:
    """Arrays have a row for each point and a column for each bus."""

    def __init__(self, admittance_pu: Complexes) -> None:
        linked = (
            (admittance_pu != 0) | (admittance_pu.T != 0) | np.eye(len(admittance_pu), dtype=bool)
        )
        self._bus, self._other = np.nonzero(linked)
        self._admittance_pu = admittance_pu[linked]
        self._own = np.flatnonzero(self._bus == self._other)
        self._first = np.searchsorted(self._bus, np.arange(len(linked)))
        # Angles and active powers come first, then magnitudes and reactive powers.
        self.places = (
            (self._bus + len(linked) * np.array([[0], [0], [1], [1]])).ravel(),
            (self._other + len(linked) * np.array([[0], [1], [0], [1]])).ravel(),
        )

    def injected_pu(self, voltage_pu: Complexes) -> tuple[Complexes, Complexes]:
        """Each bus's injection, and the terms of which it is the sum."""
        # With `*`, NumPy may swap a large batch's operands, and that rounds a complex product anew.
        currents_pu = np.multiply(self._admittance_pu, voltage_pu.take(self._other, axis=1))
        terms = np.multiply(voltage_pu.take(self._bus, axis=1), currents_pu.conj())
        return np.add.reduceat(terms, self._first, axis=1), terms

    def response(
        self, voltage_pu: Complexes, held: Bools, share: Floats, added_pu: Complexes
    ) -> tuple[Floats, Floats, Floats]:
        """The changes of angle, of magnitude and of the generation that the buses `share`.

        `added_pu` holds several injections for each point, and so does each answer. `held` buses
        keep their magnitude. A singular point's changes are NaN.
        """
        (injected, terms), each = self.injected_pu(voltage_pu), np.arange(len(held))
        by_angle, by_magnitude = -1j * terms, terms
        by_angle[:, self._own] += 1j * injected
        by_magnitude[:, self._own] += injected
        by_magnitude /= np.abs(voltage_pu)[:, self._other]
        # The bus with the largest share is first taken as a slack, whose balance is restored after.
        slack, is_own = share.argmax(axis=1), self._bus == self._other
        at_slack, at_held = self._bus == slack[:, None], held[:, self._bus]
        entries = np.hstack(
            [
                np.where(at_slack, is_own, by_angle.real),
                np.where(at_slack, 0.0, by_magnitude.real),
                np.where(at_held, 0.0, by_angle.imag),
                np.where(at_held, is_own, by_magnitude.imag),
            ]
        )
        right = np.zeros((len(held), added_pu.shape[1] + 1, 2, held.shape[1]))
        right[:, :-1, 0], right[:, :-1, 1] = added_pu.real, added_pu.imag * ~held[:, None]
        right[:, -1, 0] = share
        right[each, :, 0, slack] = 0.0
        solved = self._solved(entries, right.reshape(*right.shape[:2], -1))

        angle, magnitude = np.split(solved, 2, axis=2)
        rise = by_angle.real[:, None] * angle[:, :, self._other]
        rise += by_magnitude.real[:, None] * magnitude[:, :, self._other]
        at_slack_pu = np.add.reduceat(rise, self._first, axis=2)[each, :, slack]
        shift = at_slack_pu[:, :-1] - added_pu.real[each, :, slack]
        shift /= share[each, slack, None] - at_slack_pu[:, -1:]
        angle, magnitude = (x[:, :-1] + shift[..., None] * x[:, -1:] for x in (angle, magnitude))
        return angle, magnitude, shift

    def _solved(self, entries: Floats, right: Floats) -> Floats:
        jacobian, pattern, by_column = _analysed(self)
        solutions, entries = np.full(right.shape, np.nan), entries[:, by_column]
        for point in np.flatnonzero(np.isfinite(entries).all(axis=1)).tolist():
            jacobian.V, solution = matrix(entries[point]), matrix(right[point].T)
            with suppress(ArithmeticError):
                klu.solve(jacobian, pattern, klu.numeric(jacobian, pattern), solution)
                solutions[point] = np.asarray(solution).T
        return solutions


@lru_cache(maxsize=4)  # not an attribute, since KLU's analysis cannot be pickled
def _analysed(equations: FlowEquations) -> tuple[Any, Any, Ints]:
    """A Jacobian to fill, its analysis, and the order in which it holds the entries."""
    rows, columns = equations.places
    jacobian = spmatrix(1.0, matrix(rows), matrix(columns))
    return jacobian, klu.symbolic(jacobian), np.lexsort((rows, columns))
