"""Turn simulated losses into caps."""

from dataclasses import dataclass

import numpy as np

from fcuc.arrays import Bools, Floats
from fcuc.grid.schedule import Schedule
from fcuc.scheduling.caps.table import CapTable
from fcuc.verification.result import Verification

_AT_CAP_MW = 0.02
_NEAR = 0.9  # severity above which a row says where its cap lies
_SECANT_MW = 1.0
_EXPONENTS = (0.7, 3.0)  # of severity against lost power
_UNSTABLE_RETREAT = 0.88
_FIRST_CAUTION = 0.002
_MOST_CAUTION = 0.5


@dataclass(eq=False)
class _Record:
    """The latest simulation of one pattern in one period."""

    p_mw: Floats
    severity: Floats
    ceiling_mw: Floats  # no margin is given back above an output that was unstable or overruled


class Corrections:
    """Measured caps replace predicted ones, and correct the period's other patterns by ratio.

    Caps aim at a severity of `1 - guard`. A row passes up to `1 - guard / 2`, and gets margin back
    below `1 - guard - band`.
    """

    def __init__(self, table: CapTable, guard: float, band: float, first_retreat: float) -> None:
        self._table, self._grid = table, table.problem.grid
        self._target, self._passing, self._slack = 1 - guard, 1 - guard / 2, 1 - guard - band
        self._first_retreat = first_retreat
        self._records: dict[tuple[int, int], _Record] = {}
        self._ratio = np.ones(table.problem.shape)
        self._doubts = np.zeros(table.problem.shape[0], int)
        self._benefit = np.zeros(table.problem.shape[0])
        self._hope = 1.0

    def failing(self, severity: Floats) -> Bools:
        return severity > self._passing

    def hold_back(self, verification: Verification, severity: Floats) -> tuple[Floats, Bools]:
        """Lower a machine that oscillates or cannot start steadily, whichever unit is lost.

        Gives the severity without the rows dealt with here, and the periods that must move.
        """
        names, left = [unit.name for unit in self._grid.units], severity.copy()
        held_before = np.isfinite([caps.ceiling_mw for caps in self._table.periods])
        for row, outcome in enumerate(verification.outcomes):
            name = outcome.swinging_unit or outcome.strained_unit
            if name and not (outcome.swinging_unit and self._cap_may_do(verification, row)):
                t, unit = verification.period[row], names.index(name)
                retreat = _UNSTABLE_RETREAT if held_before[t, unit] else self._first_retreat
                lower_mw = retreat * verification.scenarios.p_mw[row, unit]
                # Caps bind only the units whose loss counts.
                if severity[t, unit] > 0 and lower_mw > self._grid.p_min_mw[unit]:
                    self._table.periods[t].ceiling_mw[unit] = lower_mw
                    left[t, verification.scenarios.lost[row]] = 0.0
        return left, (left != severity).any(axis=1)

    def learn(
        self, schedule: Schedule, severity: Floats, give_back: bool, final: bool = False
    ) -> Bools:
        """Correct the caps, and say in which periods the dispatch must or may now move.

        A `final` word is the judge's: only rows past the limit move, and they never move back.
        """
        return np.array(
            [
                self.learn_period(t, on, schedule.p_mw[t], severity[t], give_back, final)
                for t, on in enumerate(schedule.on)
            ]
        )

    def learn_period(
        self,
        t: int,
        on: Bools,
        p_mw: Floats,
        severity: Floats,
        give_back: bool,
        final: bool = False,
    ) -> bool:
        caps = self._table.periods[t]
        row = caps.row_of(on)
        old_mw, earlier = caps.caps_mw()[row], self._records.get((t, row))
        ceiling_mw = earlier.ceiling_mw if earlier else np.full(len(on), np.inf)
        stable, unstable = (severity > 0) & np.isfinite(severity), np.isinf(severity)
        failing = severity > 1 if final else self.failing(severity)

        measured_mw = self._measured_caps(p_mw, severity, earlier)
        ceiling_mw = np.where(unstable | (failing & final), measured_mw, ceiling_mw)
        at_cap = (p_mw > old_mw - _AT_CAP_MW) & (old_mw < self._grid.p_max_mw)
        held_back = give_back & stable & at_cap & (severity < self._slack) & (old_mw < ceiling_mw)
        free = stable & ~at_cap & ~failing & (give_back | (measured_mw < old_mw))
        free &= (severity > _NEAR) | (measured_mw > old_mw) & (old_mw < self._grid.p_max_mw)
        # A row that passed keeps the right to stand where it is.
        measured_mw = np.where(failing, measured_mw, np.maximum(measured_mw, p_mw + 1e-4))
        new_mw = np.where(failing | held_back | free, measured_mw, old_mw)
        new_mw = np.where(stable & ~failing, np.maximum(new_mw, p_mw), new_mw)
        caps.pinned_mw[row] = np.minimum(new_mw, ceiling_mw)
        self._records[t, row] = _Record(p_mw, severity, ceiling_mw)

        if earlier is None and failing.any():
            self._doubts[t] += 3 if unstable.any() else 1
            self._benefit[t] = 0.0
        telling = stable & (at_cap | (severity > _NEAR)) & (caps.predicted_mw[row] > 0)
        if telling.any():
            ratio = measured_mw[telling] / caps.predicted_mw[row, telling]
            self._ratio[t] = np.median(ratio)
            self._ratio[t, telling] = ratio
        self._rescale(t)
        return bool((failing | held_back).any())

    def set_benefit_of_doubt(self, share: float) -> None:
        """Raise the caps of untried patterns, in each period until one of them fails there."""
        self._benefit[:] = share
        for t in range(len(self._benefit)):
            self._rescale(t)

    def raise_hopes(self) -> bool:
        """Trust unmeasured patterns more, since the caps as they are leave no schedule."""
        if self._doubts.max() > 1:
            self._doubts[:] = 0
        elif self._hope < 1.5:
            self._hope = 1 + max(3 * (self._hope - 1), 0.02)
        else:
            return False
        for t in range(len(self._doubts)):
            self._rescale(t)
        return True

    def _cap_may_do(self, verification: Verification, row: int) -> bool:
        """Whether the lost unit stood at a cap that has not yet been lowered for instability."""
        t, point = int(verification.period[row]), verification.scenarios[row]
        caps, lost = self._table.periods[t], point.lost[0]
        pattern = caps.row_of(point.on[0])
        earlier = self._records.get((t, pattern))
        at_cap = point.lost_mw[0] > caps.caps_mw()[pattern, lost] - _AT_CAP_MW
        return bool(at_cap and not (earlier and np.isinf(earlier.severity[lost])))

    def _measured_caps(self, p_mw: Floats, severity: Floats, earlier: _Record | None) -> Floats:
        """A secant step on logarithms; in proportion while there is only one measurement."""
        known = (severity > 0) & np.isfinite(severity)
        exponent, retreat = np.ones(len(p_mw)), np.full(len(p_mw), self._first_retreat)
        if earlier is not None:
            retreat[np.isinf(earlier.severity)] = _UNSTABLE_RETREAT
            pair = known & (earlier.severity > 0) & np.isfinite(earlier.severity)
            pair &= (np.abs(p_mw - earlier.p_mw) > _SECANT_MW) & (p_mw * earlier.p_mw > 0)
            rise = np.log(severity[pair] / earlier.severity[pair])
            exponent[pair] = np.clip(rise / np.log(p_mw[pair] / earlier.p_mw[pair]), *_EXPONENTS)
        factor = (self._target / np.where(known, severity, 1.0)) ** (1 / exponent)
        caps_mw = np.maximum(p_mw, 1e-3) * np.where(known, factor, retreat)
        # Only a failure at the minimum output rules a pattern out.
        p_min_mw = self._grid.p_min_mw
        caps_mw = np.where(p_mw > p_min_mw + _SECANT_MW, np.maximum(caps_mw, p_min_mw), caps_mw)
        return np.where(~known & (p_mw <= p_min_mw + _SECANT_MW), -1.0, caps_mw)

    def _rescale(self, t: int) -> None:
        """Each new pattern that fails doubles the caution, so the solver cannot hop for ever."""
        doubts = int(self._doubts[t])
        caution = min(_FIRST_CAUTION * 2 ** (doubts - 1), _MOST_CAUTION) if doubts > 1 else 0.0
        self._table.periods[t].scale = (
            self._ratio[t] * self._hope * (1 + self._benefit[t] - caution)
        )
