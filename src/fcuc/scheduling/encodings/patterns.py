"""The nadir limit as a choice among commitment patterns, each with its own caps."""

from dataclasses import dataclass

import numpy as np

from fcuc.arrays import Bools, Floats
from fcuc.grid.schedule import Schedule
from fcuc.scheduling.caps.columns import Columns, columns_of, cost_bounds
from fcuc.scheduling.caps.table import CapTable
from fcuc.scheduling.encodings.base import Encoding
from fcuc.scheduling.model.objective import running_cost
from fcuc.scheduling.model.variables import Model, Plan, distance, total, values, weighted
from fcuc.scheduling.prediction import predicted_nadirs_hz

_FIRST_BUDGET = 40  # columns for each period, on average, that the first solve gets
_SPARE_WIDTH = 0.002
_WORTH_LOOSENING_MW = 0.5
_RETREAT_MW = 0.02
_TOLERANCE_MW = 0.01


@dataclass(frozen=True, eq=False)
class Hole:
    """Insecure outputs of a unit, between two secure stretches."""

    period: int
    on: Bools
    unit: int
    from_mw: float
    to_mw: float


class PatternEncoding(Encoding):
    """With a weight `w` for each pattern of a period:

        sum w = 1     u = sum w on     P <= sum w cap     running cost >= sum w floor

    Binary `u` leaves one pattern. The last row cuts off nothing, and makes the relaxation tight.
    """

    def __init__(self, table: CapTable) -> None:
        super().__init__(table.security.rule)
        self.table = table
        self.trusts_predictor = True
        self._holes: list[Hole] = []
        self._budget = _FIRST_BUDGET
        self._width = np.inf  # share above the least bound, beyond which columns are left out
        self._over_budget = False
        self._least_bound, self._omitted_bound = 0.0, np.inf

    @property
    def omitted_bound(self) -> float:
        return self._omitted_bound

    def blocked_periods(self) -> list[int]:
        """Those that no pattern can serve securely."""
        return [t for t in range(len(self.table.periods)) if not len(columns_of(self.table, t))]

    def distrust_predictor(self) -> None:
        """Leave the caps to whoever corrects the table."""
        self.trusts_predictor = False
        self._holes.clear()
        self.table.open_to_correction()

    def add_to(self, model: Model) -> None:
        if model.fixed is None:
            for period, columns in enumerate(self._shortlist(model.periods)):
                self._add_choice(model, period, columns)
        else:
            self._add_fixed_caps(model, model.fixed)
        for hole in self._holes:
            if hole.period < model.periods:
                self._add_hole(model, hole)

    def widen(self, objective: float | None) -> bool:
        if objective is None:
            self._width, needed = np.inf, np.isfinite(self._omitted_bound)
        else:
            # The next solve will cost about the same, so it starts at the width this one needed.
            self._width = max(objective / self._least_bound - 1, 0.0) + _SPARE_WIDTH
            needed = self._omitted_bound < objective * (1 - self.table.problem.settings.mip_gap)
        if needed and self._over_budget:
            self._budget *= 2
        return bool(needed)

    def add_violated(self, schedule: Schedule) -> bool:
        if self.table.exact is None:
            return False
        known = len(self._holes)
        for period, unit in np.argwhere(self._failing(schedule)).tolist():
            on = schedule.on[period]
            if not any(
                (hole.period, hole.unit) == (period, unit) and (hole.on == on).all()
                for hole in self._holes
            ):
                holes = self.table.exact.holes(period, on, unit)
                self._holes += [Hole(period, on, unit, *ends) for ends in holes]
        return len(self._holes) > known

    def follow(self, schedule: Schedule, may_loosen: bool) -> bool:
        """Anchor the caps anew where the forward pass fails, or leaves room at a cap."""
        if self.table.exact is not None or not self.trusts_predictor:
            return False
        failing, changed = self._failing(schedule), False
        p_max_mw = self.table.problem.grid.p_max_mw
        for period, caps in enumerate(self.table.periods):
            on, p_mw = schedule.on[period], schedule.p_mw[period]
            old_mw = caps.caps_mw()[caps.row_of(on)]
            held_back = on & (np.abs(p_mw - old_mw) < _TOLERANCE_MW) & (old_mw < p_max_mw)
            if not (failing[period].any() or (may_loosen and held_back.any())):
                continue
            new_mw = self.table.anchored.at_dispatch(period, on, p_mw, schedule.wind_mw[period])
            new_mw = np.minimum(new_mw, self.table.inertia_caps_mw(on))
            if may_loosen:
                if not (failing[period] | held_back & (new_mw > p_mw + _WORTH_LOOSENING_MW)).any():
                    continue
            else:
                new_mw = np.minimum(old_mw, new_mw - _RETREAT_MW * failing[period])
            caps.pinned_mw[caps.row_of(on)], changed = new_mw, True
        return changed

    def check(self, model: Model) -> None:
        on, p_mw = values(model.on) > 0.5, values(model.p_mw)
        for period, counted in enumerate(self.rule.counted(on, p_mw)):
            _, cap_mw = self._limits_mw(period, on[period])
            if (p_mw[period] > cap_mw + _TOLERANCE_MW)[counted].any():
                raise RuntimeError(f"period {period + 1} passes the caps of its own pattern")

    def _failing(self, schedule: Schedule) -> Bools:
        security = self.table.security
        return predicted_nadirs_hz(self.table.problem, security, schedule) < security.required_hz

    def _limits_mw(self, period: int, on: Bools) -> tuple[Floats, Floats]:
        caps = self.table.periods[period]
        return caps.low_mw[caps.row_of(on)], caps.caps_mw()[caps.row_of(on)]

    def _shortlist(self, periods: int) -> list[Columns]:
        columns = [columns_of(self.table, period) for period in range(periods)]
        self._omitted_bound = np.inf
        if not all(columns):
            return [period[np.zeros(len(period), bool)] for period in columns]
        bounds = cost_bounds(self.table.problem, columns)
        self._least_bound = max(float(bounds[0].min()), 1.0)
        ranked, wanted = np.sort(np.concatenate(bounds)), self._least_bound * (1 + self._width)
        # Every period's cheapest column has the least bound, but for rounding.
        affordable = ranked[min(self._budget * periods, len(ranked)) - 1] + 1e-3
        threshold, self._over_budget = min(wanted, affordable), affordable < wanted
        self._omitted_bound = min(float(b[b > threshold].min(initial=np.inf)) for b in bounds)
        return [period[b <= threshold] for period, b in zip(columns, bounds, strict=True)]

    def _add_choice(self, model: Model, t: int, columns: Columns) -> None:
        if not len(columns):
            model.add(total(model.on[t]) <= -1)
            return
        grid = model.problem.grid
        weights = model.continuous(0.0, np.ones(len(columns)))
        model.add(total(weights) == 1)
        least = float(columns.floor.min())
        model.add(running_cost(model, t) >= weighted(columns.floor - least, weights, least))
        for g, unit in enumerate(grid.units):
            on, p_mw, counted = model.on[t, g], model.p_mw[t, g], model.counted[t, g]
            model.add(on == total(weights[columns.on[:, g]]))
            model.add(p_mw <= weighted(columns.high_mw[:, g], weights))
            if (columns.least_mw[:, g] > unit.p_min_mw).any():
                model.add(p_mw >= weighted(columns.least_mw[:, g], weights))
            if model.leader is not None:
                model.add(model.leader[t, g] == total(weights[columns.leader[:, g]]))
                waived_mw = float((columns.high_mw - columns.cap_mw)[:, g].max())
                if waived_mw > _TOLERANCE_MW / 10:
                    cap_mw = np.minimum(columns.cap_mw, columns.high_mw)[:, g]
                    model.add(p_mw <= weighted(cap_mw, weights) + waived_mw * (on - counted))
                if (columns.low_mw[:, g] > unit.p_min_mw).any():
                    waived = unit.p_max_mw * (on - counted)
                    model.add(p_mw >= weighted(columns.low_mw[:, g], weights) - waived)

    def _add_fixed_caps(self, model: Model, fixed: Plan) -> None:
        for t, on in enumerate(fixed.schedule.on):
            low_mw, cap_mw = self._limits_mw(t, on)
            for g in np.flatnonzero(fixed.counted[t]):
                model.add(model.p_mw[t, g] <= float(cap_mw[g]))
                model.p_mw[t, g].setlb(float(low_mw[g]))

    def _add_hole(self, model: Model, hole: Hole) -> None:
        t, g = hole.period, hole.unit
        (above,) = model.binaries((1,))
        waived = distance(model.on[t], hole.on) + 1 - model.counted[t, g]
        span_mw = model.problem.grid.units[g].p_max_mw
        model.add(model.p_mw[t, g] <= hole.from_mw + span_mw * (above + waived))
        model.add(model.p_mw[t, g] >= hole.to_mw - span_mw * (1 - above + waived))
