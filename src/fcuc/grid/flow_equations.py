"""The AC power-flow equations of one network, for many operating points at once."""

import numpy as np

from fcuc.arrays import Bools, Complexes, Floats, Ints
from fcuc.grid.sparse import SparsePattern


class FlowEquations:
    """Arrays have a row for each point and a column for each bus.

    Where shunts or taps have moved, `admittances_pu` gives each point's own entries of the matrix.
    """

    def __init__(self, admittance_pu: Complexes) -> None:
        linked = (
            (admittance_pu != 0) | (admittance_pu.T != 0) | np.eye(len(admittance_pu), dtype=bool)
        )
        self._bus, self._other = np.nonzero(linked)
        self.admittance_pu = admittance_pu[linked]
        self._own = np.flatnonzero(self._bus == self._other)
        self._first = np.searchsorted(self._bus, np.arange(len(linked)))
        # Angles and active powers come first, then magnitudes and reactive powers.
        self.places = (
            (self._bus + len(linked) * np.array([[0], [0], [1], [1]])).ravel(),
            (self._other + len(linked) * np.array([[0], [1], [0], [1]])).ravel(),
        )
        self._jacobian = SparsePattern(*self.places)

    def entry(self, bus: Ints, other: Ints) -> Ints:
        """Where these elements of the matrix lie among its entries."""
        size = len(self._first)
        return np.searchsorted(self._bus * size + self._other, bus * size + other)

    def matrix_rows(self, admittances_pu: Complexes, buses: Ints) -> Complexes:
        """For each point, these buses' rows of its matrix."""
        rows = np.zeros((len(admittances_pu), len(buses), len(self._first)), complex)
        row, entry = np.nonzero(buses[:, None] == self._bus)
        rows[:, row, self._other[entry]] = admittances_pu[:, entry]
        return rows

    def injected_pu(
        self, voltage_pu: Complexes, admittances_pu: Complexes | None = None
    ) -> tuple[Complexes, Complexes]:
        """Each bus's injection, and the terms of which it is the sum."""
        entries_pu = self.admittance_pu if admittances_pu is None else admittances_pu
        # With `*`, NumPy may swap a large batch's operands, and that rounds a complex product anew.
        currents_pu = np.multiply(entries_pu, voltage_pu.take(self._other, axis=1))
        terms = np.multiply(voltage_pu.take(self._bus, axis=1), currents_pu.conj())
        return np.add.reduceat(terms, self._first, axis=1), terms

    def derivatives(
        self, voltage_pu: Complexes, admittances_pu: Complexes | None = None
    ) -> tuple[Complexes, Complexes, Complexes]:
        """The injections, and by entry their slopes against angle and against magnitude."""
        injected, terms = self.injected_pu(voltage_pu, admittances_pu)
        by_angle, by_magnitude = -1j * terms, terms
        by_angle[:, self._own] += 1j * injected
        by_magnitude[:, self._own] += injected
        by_magnitude /= np.abs(voltage_pu)[:, self._other]
        return injected, by_angle, by_magnitude

    def response(
        self,
        voltage_pu: Complexes,
        held: Bools,
        share: Floats,
        added_pu: Complexes,
        admittances_pu: Complexes | None = None,
    ) -> tuple[Floats, Floats, Floats]:
        """The changes of angle, of magnitude and of the generation that the buses `share`.

        `added_pu` holds several injections for each point, and so does each answer. `held` buses
        keep their magnitude. A singular point's changes are NaN.
        """
        _, by_angle, by_magnitude = self.derivatives(voltage_pu, admittances_pu)
        each = np.arange(len(held))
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
        solved = self._jacobian.solve(entries, right.reshape(*right.shape[:2], -1))

        angle, magnitude = np.split(solved, 2, axis=2)
        rise = by_angle.real[:, None] * angle[:, :, self._other]
        rise += by_magnitude.real[:, None] * magnitude[:, :, self._other]
        at_slack_pu = np.add.reduceat(rise, self._first, axis=2)[each, :, slack]
        shift = at_slack_pu[:, :-1] - added_pu.real[each, :, slack]
        shift /= share[each, slack, None] - at_slack_pu[:, -1:]
        angle, magnitude = (x[:, :-1] + shift[..., None] * x[:, -1:] for x in (angle, magnitude))
        return angle, magnitude, shift
