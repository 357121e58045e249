"""The patterns open to each period, with each unit's secure outputs."""

from dataclasses import dataclass, field

import numpy as np

from fcuc.arrays import Bools, Floats
from fcuc.learning.network import NadirNetwork
from fcuc.scheduling.caps.anchored import AnchoredCaps
from fcuc.scheduling.caps.exact import ExactCaps, has_exact_caps
from fcuc.scheduling.network_state import NetworkState
from fcuc.scheduling.security import Contingencies, Security

_LOSS_ALLOWANCE = 0.05  # of the load: losses are only a guess when patterns are admitted


@dataclass(eq=False)
class PeriodCaps:
    """A row for each pattern. A cap may lie outside the unit's range, on either side."""

    on: Bools
    low_mw: Floats
    predicted_mw: Floats
    scale: Floats  # corrects the predicted caps of each unit
    ceiling_mw: Floats  # of each unit, in every pattern
    pinned_mw: dict[int, Floats] = field(default_factory=dict)  # by row; these replace the rest
    rows: dict[bytes, int] = field(default_factory=dict)

    def row_of(self, on: Bools) -> int:
        return self.rows[on.tobytes()]

    def caps_mw(self) -> Floats:
        caps_mw = self.predicted_mw * self.scale
        for row, pinned_mw in self.pinned_mw.items():
            caps_mw[row] = pinned_mw
        return np.minimum(caps_mw, self.ceiling_mw)


class CapTable:
    """`rocof_hz_s` also caps each loss by the inertia that remains after it."""

    def __init__(
        self, network: NetworkState, security: Security, rocof_hz_s: float | None = None
    ) -> None:
        self.network, self.problem, self.security = network, network.problem, security
        self._rocof_hz_s = rocof_hz_s
        self.anchored = AnchoredCaps(network, security.nadir, security.required_hz)
        self.exact: ExactCaps | None = None
        if has_exact_caps(self.problem, security.nadir):
            assert isinstance(security.nadir, NadirNetwork)
            self.exact = ExactCaps(self.problem, security.nadir, security.required_hz)
        periods, units = self.problem.shape
        empty = np.zeros((0, units))
        self.periods = [
            PeriodCaps(empty > 0, empty, empty, np.ones(units), np.full(units, np.inf))
            for _ in range(periods)
        ]

    def add(self, period: int, patterns: Bools) -> int:
        """Admit the new patterns that could serve the period, and say how many they were."""
        caps = self.periods[period]
        on = np.unique(patterns[self._could_serve(period, patterns)], axis=0)
        on = on[np.array([pattern.tobytes() not in caps.rows for pattern in on], bool)]
        if len(on):
            low_mw, caps_mw = self._predict(period, on)
            caps.rows |= {pattern.tobytes(): row for row, pattern in enumerate(on, len(caps.on))}
            caps.on = np.vstack([caps.on, on])
            caps.low_mw = np.vstack([caps.low_mw, low_mw])
            caps.predicted_mw = np.vstack([caps.predicted_mw, caps_mw])
        return len(on)

    def open_to_correction(self) -> None:
        """From here on the predictor is only a guess, so every secure set is `[Pmin, cap]`."""
        grid, was_exact = self.problem.grid, self.exact is not None
        self.exact = None
        for period, caps in enumerate(self.periods):
            caps.pinned_mw.clear()
            if was_exact:
                # Exact caps stop at the unit's range, but a correction must know how far off it is.
                rough_mw = self._anchor(period, caps.on, rough=True)
                inside = (caps.predicted_mw >= grid.p_min_mw) & (caps.predicted_mw < grid.p_max_mw)
                caps.predicted_mw = np.where(inside, caps.predicted_mw, rough_mw)
                caps.low_mw = caps.on * grid.p_min_mw

    def inertia_caps_mw(self, on: Bools) -> Floats:
        """`2 H_remaining rocof / f0`, from the swing equation."""
        if self._rocof_hz_s is None:
            return np.full(on.shape, np.inf)
        grid = self.problem.grid
        stored_mws = on * np.array([m.inertia_s * m.rating_mva for m in grid.machines])
        remaining_mws = stored_mws.sum(axis=-1, keepdims=True) - stored_mws
        return 2 * remaining_mws * self._rocof_hz_s / grid.frequency_hz

    def _predict(self, period: int, on: Bools) -> tuple[Floats, Floats]:
        minimum_mw = on * self.problem.grid.p_min_mw
        if self.exact is None:
            return minimum_mw, self._anchor(period, on, rough=False)
        low_mw, caps_mw = self.exact.limits(period, on)
        return np.maximum(low_mw, minimum_mw), np.minimum(caps_mw, self.inertia_caps_mw(on))

    def _anchor(self, period: int, on: Bools, rough: bool) -> Floats:
        every_loss = self.security.rule is Contingencies.ALL
        caps_mw = self.anchored.at_own_dispatch(period, on, every_loss, rough)
        return np.minimum(caps_mw, self.inertia_caps_mw(on))

    def _could_serve(self, period: int, on: Bools) -> Bools:
        problem, grid = self.problem, self.problem.grid
        load_mw = problem.forecast.load_mw[period]
        needed_mw = load_mw - problem.available_wind_mw[period] + problem.reserve_mw[period]
        return (
            (on.sum(axis=1) >= 2)  # nothing survives the loss of a lone unit
            & (on @ grid.p_max_mw >= needed_mw)
            & (on @ grid.p_min_mw <= self.network.demand_mw(period) + _LOSS_ALLOWANCE * load_mw)
            & on[:, problem.forced_on[period]].all(axis=1)
            & ~on[:, problem.forced_off[period]].any(axis=1)
        )
