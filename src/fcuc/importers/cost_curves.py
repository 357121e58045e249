"""Put a source's cost curve into the form of a units table."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

from fcuc.grid.plants import Unit

Point = tuple[float, float]  # MW, and the cost of an hour there
_DIGITS = 8


def over_range(unit: Unit, p_min_mw: float, p_max_mw: float) -> Unit:
    """The same cost at every output, stated from another minimum. The end pieces run on."""
    shift_mw, quadratic = p_min_mw - unit.p_min_mw, unit.quadratic_cost_per_mw2_h
    slope = unit.marginal_cost_per_mwh
    cost_per_h = unit.fixed_cost_per_h + slope * shift_mw + quadratic * shift_mw**2
    for from_mw, next_slope in unit.segments:
        if from_mw <= p_min_mw:
            cost_per_h += (next_slope - slope) * (p_min_mw - from_mw)
            slope = next_slope
    rise = 2 * quadratic * shift_mw

    def within(limit_mw: float | None) -> float | None:
        if limit_mw is None:
            return None
        return p_max_mw if limit_mw >= unit.p_max_mw else min(max(limit_mw, p_min_mw), p_max_mw)

    return replace(
        unit,
        p_min_mw=p_min_mw,
        p_max_mw=p_max_mw,
        fixed_cost_per_h=round(cost_per_h, _DIGITS),
        marginal_cost_per_mwh=round(slope + rise, _DIGITS),
        segments=tuple(
            (mw, round(cost + rise, _DIGITS))
            for mw, cost in unit.segments
            if p_min_mw < mw < p_max_mw
        ),
        startup_limit_mw=within(unit.startup_limit_mw),
        shutdown_limit_mw=within(unit.shutdown_limit_mw),
    )


def through(unit: Unit, corners: Sequence[Point]) -> Unit:
    """The unit with the piecewise linear cost of these corners, which are convex."""
    (_, first), *segments = [(a[0], _slope(a, b)) for a, b in pairwise(corners)]
    from_first_corner = replace(
        unit,
        p_min_mw=corners[0][0],
        fixed_cost_per_h=corners[0][1],
        marginal_cost_per_mwh=first,
        segments=tuple(segments),
    )
    return over_range(from_first_corner, unit.p_min_mw, unit.p_max_mw)


def lower_hull(points: Sequence[Point]) -> list[Point]:
    """The corners of the highest convex curve under points that are in order of output."""
    hull: list[Point] = []
    for point in points:
        while len(hull) > 1 and _slope(hull[-2], hull[-1]) >= _slope(hull[-1], point):
            hull.pop()
        hull.append(point)
    return hull


def _slope(start: Point, end: Point) -> float:
    return (end[1] - start[1]) / (end[0] - start[0])
