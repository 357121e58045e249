"""What a row of `mpc.gencost` makes a unit cost."""

import math
from dataclasses import replace
from itertools import pairwise

import numpy as np

from fcuc.grid.plants import Unit
from fcuc.grid.readers.unit_details import MAX_SEGMENTS
from fcuc.importers.cost_curves import Point, lower_hull, over_range, through
from fcuc.importers.matpower.case_file import MatrixRow

_PIECEWISE, _POLYNOMIAL = 1, 2
_FIRST_PARAMETER = 4
_ROUNDING = 1e-4  # of the highest cost


def with_costs(unit: Unit, row: MatrixRow) -> tuple[Unit, bool]:
    """And whether its curve is the file's own, not a convex stand-in."""
    model, count = row.whole("MODEL"), row.whole("NCOST")
    if model not in (_PIECEWISE, _POLYNOMIAL):
        raise row.error(f"MODEL is {model}, but must be 1 (piecewise linear) or 2 (polynomial)")
    needed = count * (2 if model == _PIECEWISE else 1)
    given, spare = np.split(np.array(row.values[_FIRST_PARAMETER:]), [max(needed, 0)])
    if len(given) != needed or spare.any() or not np.isfinite(given).all():
        raise row.error(
            f"NCOST is {count}, so {needed} numbers must follow it, and then only zeros"
        )
    if min(row["STARTUP"], row["SHUTDOWN"]) < 0:
        raise row.error("STARTUP and SHUTDOWN cannot be negative")
    unit = replace(unit, startup_cost=row["STARTUP"], shutdown_cost=row["SHUTDOWN"])
    if model == _POLYNOMIAL:
        return _polynomial(unit, given.tolist())
    points = list(zip(given[::2].tolist(), given[1::2].tolist(), strict=True))
    if count < 2 or any(end[0] <= start[0] for start, end in pairwise(points)):
        raise row.error("a piecewise linear cost needs two or more points, at rising outputs")
    unit, is_exact = _piecewise(unit, points)
    if len(unit.segments) >= MAX_SEGMENTS:
        raise row.error(f"{len(unit.segments) + 1} cost segments; the limit is {MAX_SEGMENTS}")
    return unit, is_exact


def _polynomial(unit: Unit, highest_first: list[float]) -> tuple[Unit, bool]:
    *higher, quadratic, linear, constant = [0.0, 0.0, 0.0, *highest_first]
    if any(higher) or quadratic < 0:
        span_mw = max(unit.p_max_mw - unit.p_min_mw, 1.0)
        outputs_mw = (unit.p_min_mw + np.linspace(0, span_mw, MAX_SEGMENTS + 1)).round(6)
        points = zip(
            outputs_mw.tolist(), np.polyval(highest_first, outputs_mw).tolist(), strict=True
        )
        return through(unit, lower_hull(list(points))), False
    from_zero = replace(
        unit,
        p_min_mw=0.0,
        fixed_cost_per_h=constant,
        marginal_cost_per_mwh=linear,
        quadratic_cost_per_mw2_h=quadratic,
    )
    return over_range(from_zero, unit.p_min_mw, unit.p_max_mw), True


def _piecewise(unit: Unit, points: list[Point]) -> tuple[Unit, bool]:
    corners = lower_hull(points)
    outputs_mw, costs = np.transpose(points)
    gap = (costs - np.interp(outputs_mw, *np.transpose(corners))).max()
    return through(unit, corners), math.isclose(gap, 0, abs_tol=_ROUNDING * np.abs(costs).max())
