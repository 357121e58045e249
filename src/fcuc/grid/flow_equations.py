"""The AC power-flow equations of one network, for many operating points at once.

Buses are ordered so that the Jacobian is banded, which LAPACK solves far faster than a full one.
"""

import numpy as np
from scipy import sparse
from scipy.linalg.lapack import dgbsv
from scipy.sparse.csgraph import reverse_cuthill_mckee

from fcuc.arrays import Bools, Complexes, Floats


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
        order = reverse_cuthill_mckee(sparse.csr_array(linked), symmetric_mode=True)
        # A bus's angle and active power come at twice its place, magnitude and reactive power next.
        self._angle = 2 * np.argsort(order)
        rows = self._angle[self._bus] + np.array([[0], [0], [1], [1]])
        columns = self._angle[self._other] + np.array([[0], [1], [0], [1]])
        self._band = int(np.abs(rows - columns).max())
        self._height = 3 * self._band + 1
        self._places = (columns * self._height + 2 * self._band + rows - columns).ravel()

    def injected_pu(self, voltage_pu: Complexes) -> tuple[Complexes, Complexes]:
        """Each bus's injection, and the terms of which it is the sum."""
        terms = voltage_pu[:, self._bus] * np.conj(self._admittance_pu * voltage_pu[:, self._other])
        return np.add.reduceat(terms, self._first, axis=1), terms

    def newton_step(
        self, voltage_pu: Complexes, error_pu: Complexes, held: Bools, share: Floats
    ) -> tuple[Floats, Floats, Floats]:
        """The changes of angle, of magnitude and of the generation that the buses `share`.

        `held` buses keep their magnitude. A singular point's changes are NaN.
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
        right = np.zeros((len(held), 2, 2 * held.shape[1]))
        right[:, 0, self._angle], right[:, 1, self._angle] = -error_pu.real, share
        right[:, 0, self._angle + 1] = -error_pu.imag * ~held
        right[each, :, self._angle[slack]] = 0.0
        for own_entries, own_right in zip(entries, right, strict=True):
            own_right[:] = self._solved(own_entries, own_right)

        angle, magnitude = right[:, :, self._angle], right[:, :, self._angle + 1]
        rise = by_angle.real[:, None] * angle[:, :, self._other]
        rise += by_magnitude.real[:, None] * magnitude[:, :, self._other]
        by_error, by_share = np.add.reduceat(rise, self._first, axis=2)[each, :, slack].T
        shift = (error_pu.real[each, slack] + by_error) / (share[each, slack] - by_share)
        angle, magnitude = (part[:, 0] + shift[:, None] * part[:, 1] for part in (angle, magnitude))
        return angle, magnitude, shift

    def _solved(self, entries: Floats, right: Floats) -> Floats:
        banded = np.zeros((right.shape[1], self._height))
        banded.ravel()[self._places] = entries
        *_, solution, singular = dgbsv(self._band, self._band, banded.T, right.T, overwrite_ab=True)
        return np.full(right.shape, np.nan) if singular else solution.T
