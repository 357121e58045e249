"""What an RTS-GMLC unit costs to run and to start, from its heat rates and its fuel's price."""

import itertools
from typing import Any

from fcuc.grid.readers.table import Row

_MMBTU_PER_MWH = 1e-3  # for each Btu/kWh
_TONNES_PER_LB = 0.45359237e-3
_CURVE_ROUNDING = 1e-3  # of PMax
_DIGITS = 6


def running_costs(row: Row) -> dict[str, Any]:
    """Fields of a `Unit`. CO2 is the mean at full output."""
    price, upkeep = row.number("Fuel Price $/MMBTU", 0), row.number("VOM", 0)
    p_min_mw, p_max_mw = row.number("PMin MW", 0), row.number("PMax MW", 0)
    if not (price and p_max_mw):  # the heat rates of hydro units and condensers are placeholders
        return {
            "fixed_cost_per_h": upkeep * p_min_mw,
            "marginal_cost_per_mwh": upkeep,
            "co2_t_per_mwh": 0.0,
        }
    corners_mw, rates = _heat_curve(row, p_min_mw, p_max_mw)
    least_mmbtu_per_h = row.number("HR_avg_0", 0) * _MMBTU_PER_MWH * p_min_mw
    full_mmbtu_per_h = least_mmbtu_per_h + sum(
        rate * (end - start)
        for rate, (start, end) in zip(rates, itertools.pairwise(corners_mw), strict=True)
    )
    slopes = [round(rate * price + upkeep, _DIGITS) for rate in rates] or [upkeep]
    kinks = zip(corners_mw[1:], itertools.pairwise(slopes), strict=False)
    co2_t_per_mmbtu = row.number("Emissions CO2 Lbs/MMBTU", 0) * _TONNES_PER_LB
    return {
        "fixed_cost_per_h": round(least_mmbtu_per_h * price + upkeep * p_min_mw, _DIGITS),
        "marginal_cost_per_mwh": slopes[0],
        "segments": tuple((mw, slope) for mw, (before, slope) in kinks if slope != before),
        "co2_t_per_mwh": round(co2_t_per_mmbtu * full_mmbtu_per_h / p_max_mw, 4),
    }


def switching_costs(row: Row) -> dict[str, Any]:
    """Fields of a `Unit`. A start is warm, or cold, once the unit has been off for that time.

    A kind of start that the minimum down time rules out is dropped.
    """
    price, other = row.number("Fuel Price $/MMBTU", 0), row.number("Non Fuel Start Cost $", 0)
    cost_after_h: dict[float, float] = {}
    for state in ("Hot", "Warm", "Cold"):  # of two with the same time, the colder counts
        off_h = max(row.number(f"Start Time {state} Hr", 0), row.number("Min Down Time Hr", 0))
        if off_h < max(cost_after_h, default=0):
            raise row.error(f"Start Time {state} Hr is {off_h:g}, below that of a hotter start")
        cost = row.number(f"Start Heat {state} MBTU", 0) * price + other
        cost_after_h[off_h] = round(cost, _DIGITS)
    (_, first), *cooled = cost_after_h.items()
    fields = {"startup_cost": first, "shutdown_cost": row.number("Non Fuel Shutdown Cost $", 0)}
    for state, (off_h, cost) in zip(("cold", "warm"), reversed(cooled), strict=False):
        if cost != first:
            fields |= {f"{state}_after_h": off_h, f"{state}_startup_cost": cost}
    return fields


def _heat_curve(row: Row, p_min_mw: float, p_max_mw: float) -> tuple[list[float], list[float]]:
    """The corners in MW, and the MMBtu for each further MWh between them."""
    corners_mw, rates = [row.number("Output_pct_0") * p_max_mw], list[float]()
    for point in itertools.count(1):
        share, rate = f"Output_pct_{point}", f"HR_incr_{point}"
        if not row.has(share) or row.text(share) == "NA":
            break
        corners_mw.append(round(row.number(share) * p_max_mw, 4))
        rates.append(row.number(rate, 0) * _MMBTU_PER_MWH)
        if corners_mw[-1] <= corners_mw[-2]:
            raise row.error(f"{share} is {row.number(share):g}, not above the one before it")
        if rates != sorted(rates):
            raise row.error(f"{rate} is below the one before it; only convex costs are scheduled")
    ends_mw = corners_mw[0], corners_mw[-1]
    if max(abs(ends_mw[0] - p_min_mw), abs(ends_mw[1] - p_max_mw)) > _CURVE_ROUNDING * p_max_mw:
        raise row.error(
            "the Output_pct columns run from {:g} to {:g} MW, ".format(*ends_mw)
            + f"but PMin MW is {p_min_mw:g} and PMax MW {p_max_mw:g}"
        )
    return corners_mw, rates
