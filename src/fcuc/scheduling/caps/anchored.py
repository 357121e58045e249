"""Caps for any predictor, found with the other units held at a dispatch of the pattern."""

from collections.abc import Callable

import numpy as np

from fcuc.arrays import Bools, Floats, Ints
from fcuc.learning.network import NadirPredictor
from fcuc.scheduling.caps.dispatch import cheapest_dispatch, even_dispatch
from fcuc.scheduling.network_state import NetworkState

Severity = Callable[[Ints, Floats], Floats]  # rows, lost MW -> drop over the drop allowed

_CLEARANCE_HZ = 1e-4
_ROWS_AT_ONCE = 512  # keeps a wide layer in the processor's cache
_ANCHORINGS = 3
_SETTLED_MW = 3.0
_HOPELESS = 0.9  # patterns whose caps give less than this share of what is needed stay rough
_ROOT_STEPS = 24
_ROOT_TOLERANCE = 5e-4
_BRACKET_MW = 0.05


class AnchoredCaps:
    """A cap outside the unit's range is extrapolated, as if the drop grew with the lost power."""

    def __init__(self, network: NetworkState, predictor: NadirPredictor, required_hz: float):
        self._network, self._problem, self._predictor = network, network.problem, predictor
        self._allowed_hz = max(self._problem.grid.frequency_hz - required_hz - _CLEARANCE_HZ, 1e-6)

    def at_own_dispatch(self, period: int, on: Bools, every_loss: bool, rough: bool) -> Floats:
        """Caps that hold at the cheapest dispatch under those same caps: a fixed point."""
        grid, thermal_mw = self._problem.grid, self._network.thermal_mw(period)
        low_mw, high_mw = on * grid.p_min_mw, on * grid.p_max_mw
        anchor_mw = even_dispatch(low_mw, high_mw, thermal_mw)
        caps_mw = self._at(period, on, anchor_mw, steps=0)
        rows = np.arange(0 if rough else len(on))
        for anchoring in range(_ANCHORINGS):
            usable_mw = caps_mw[rows] if every_loss else caps_mw[rows].max(axis=1, keepdims=True)
            hopeful = (usable_mw >= _HOPELESS * low_mw[rows]).all(axis=1)
            usable_mw = np.clip(usable_mw, low_mw[rows], high_mw[rows])
            hopeful &= usable_mw.sum(axis=1) >= _HOPELESS * thermal_mw
            moved_mw = cheapest_dispatch(self._problem, low_mw[rows], usable_mw, thermal_mw)
            # Where the caps fall short, the anchor still serves the load.
            moved_mw = even_dispatch(moved_mw, high_mw[rows], thermal_mw)
            if anchoring:
                hopeful &= np.abs(moved_mw - anchor_mw[rows]).max(axis=1) > _SETTLED_MW
            anchor_mw[rows] = moved_mw
            rows = rows[hopeful]
            caps_mw[rows] = self._at(period, on[rows], anchor_mw[rows], _ROOT_STEPS)
        return caps_mw

    def at_dispatch(self, period: int, on: Bools, p_mw: Floats, wind_mw: Floats) -> Floats:
        """One pattern's caps. A unit that is insecure where it stands gets a cap below that."""
        return self._at(period, on[None], p_mw[None], _ROOT_STEPS, wind_mw[None])[0]

    def _at(
        self, period: int, on: Bools, p_mw: Floats, steps: int, wind_mw: Floats | None = None
    ) -> Floats:
        problem, grid = self._problem, self._problem.grid
        patterns, lost = np.nonzero(on)
        left_over_mw = self._network.demand_mw(period) - p_mw.sum(axis=1)
        delivered_mw = np.clip(left_over_mw, 0.0, problem.available_wind_mw[period])
        farms_mw = problem.share_wind(period, delivered_mw) if wind_mw is None else wind_mw

        def severity(rows: Ints, lost_mw: Floats) -> Floats:
            nadir_hz = np.empty(len(rows))
            for first in range(0, len(rows), _ROWS_AT_ONCE):
                part = slice(first, first + _ROWS_AT_ONCE)
                chosen, units = patterns[rows[part]], lost[rows[part]]
                outputs_mw = p_mw[chosen]
                outputs_mw[np.arange(len(units)), units] = lost_mw[part]
                batch = problem.scenarios(period, on[chosen], outputs_mw, farms_mw[chosen], units)
                nadir_hz[part] = self._predictor.nadir_hz(batch)
            ratio = (grid.frequency_hz - nadir_hz) / self._allowed_hz
            return np.clip(np.nan_to_num(ratio, nan=1e3), 1e-2, 1e3)

        low_mw, high_mw = np.maximum(grid.p_min_mw[lost], 1e-3), grid.p_max_mw[lost]
        if wind_mw is not None:
            standing_mw = np.maximum(p_mw[on], low_mw)
            secure = severity(np.arange(len(lost)), standing_mw) <= 1
            low_mw = np.where(secure, standing_mw, low_mw)
            high_mw = np.where(secure, high_mw, standing_mw)
        caps_mw = np.zeros(on.shape)
        caps_mw[on] = _last_secure_output(severity, low_mw, high_mw, steps)
        return caps_mw


def _last_secure_output(severity: Severity, low_mw: Floats, high_mw: Floats, steps: int) -> Floats:
    """Where the severity reaches 1. With no steps, an estimate from the two ends.

    False position on logarithms is quick for a smooth predictor. Bisection takes over for one
    that moves in steps.
    """
    every = np.arange(len(low_mw))
    at_low, at_high = severity(every, low_mw), severity(every, high_mw)
    caps_mw = np.where(at_low > 1, low_mw / at_low, high_mw / at_high)
    rows = every[(at_low <= 1) & (at_high > 1)]
    left, right = np.log(low_mw[rows]), np.log(high_mw[rows])
    under, over = np.log(at_low[rows]), np.log(at_high[rows])
    caps_mw[rows] = np.exp(left + (right - left) * under / (under - over))
    for step in range(steps):
        share = (under + _ROOT_TOLERANCE / 2) / (under - over) if step < 5 else 0.5
        trial = left + (right - left) * np.clip(share, 1e-3, 1 - 1e-3)
        found = np.log(severity(rows, np.exp(trial)))
        secure = found <= 0
        left, under = np.where(secure, trial, left), np.where(secure, found, under)
        right, over = np.where(secure, right, trial), np.where(secure, over, found)
        caps_mw[rows] = np.exp(left)
        on_the_limit = secure & (found > -_ROOT_TOLERANCE) & (step < 5)
        going = ~on_the_limit & (np.exp(right) - np.exp(left) > _BRACKET_MW)
        if not going.any():
            break
        rows, left, right, under, over = (a[going] for a in (rows, left, right, under, over))
    return caps_mw
