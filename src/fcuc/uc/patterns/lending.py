"""A row's dual values put a floor under its pattern in the periods like its own."""

import numpy as np

from fcuc.arrays import Floats, Ints
from fcuc.security.cuts import COLLAPSE, NOT_CONVEX, STABILITY, Cut
from fcuc.security.prediction import Prediction
from fcuc.uc.patterns.floors import dual_floor
from fcuc.uc.patterns.rows import NO_ROW, Rows

TRUST = 0.75  # of what cuts made far away add to a floor
NEARLY_MET = 0.1  # of margin
_FAR = 0.5  # of margin
_FULL_DOUBT = 0.5  # of the mean capacity of a unit, as a distance between two periods


def doubt_of(cut: Cut) -> float:
    """The margin by which it may be too strict in a distant period."""
    if cut.check.kind in (STABILITY, COLLAPSE):  # a retreat has no slope by the load
        return np.inf
    if cut.margin < -_FAR:  # near collapse a predictor is flat
        return -2 * cut.margin
    return NEARLY_MET if cut.check.kind in NOT_CONVEX else 0.0


def kinds_of_period(table: Rows, prediction: Prediction | None) -> Ints:
    """Two periods have the same number if only their load, wind and reserves differ."""
    forecast = table.problem.forecast
    given = (
        forecast.derating_mw,
        forecast.load_weights,
        forecast.rooftop_mw,
        forecast.overvoltage_pu,
    )
    parts = (0 * forecast.load_mw, *given, prediction.gains if prediction else None)
    described = np.column_stack([part for part in parts if part is not None])
    first: dict[bytes, int] = {}
    return np.array([first.setdefault(row.tobytes(), t) for t, row in enumerate(described)])


def lend(table: Rows, rows: Ints, pull: Floats, kind: Ints) -> None:
    """A row that was started twice lends the lesser of what its two starts found."""
    kin = table.of_pattern[table["pattern"][rows]]
    alike = kind == kind[table["period"][rows], None]
    borrows = (kin != NO_ROW) & (kin != rows[:, None]) & ~table["settled"][kin] & alike
    k, period = np.nonzero(borrows)
    own, lender = kin[k, period], rows[k]
    floor = _carried(table, lender, own, pull[k], table["shortfall"][lender] > 0)
    # It is doubted as much as the lender's own floor, and more the more it differs from that.
    estimate, price = table["estimate"][lender], table.problem.shortfall_price
    floor -= table["floor"][lender] + price * table["shortfall"][lender] - estimate
    premium = estimate - table["merit"][lender]
    floor -= (1 - TRUST) * np.abs(floor - table["merit"][own] - premium)
    twice = np.flatnonzero(table["restarted"][lender])
    first = _carried(table, lender[twice], own[twice], table["first_pull"][lender[twice]], True)
    floor[twice] = np.minimum(floor[twice], first)
    np.maximum.at(table["lent"], own, floor)
    table["estimate"][own] = np.maximum(table["estimate"][own], table["lent"][own])


def _carried(
    table: Rows, lender: Ints, own: Ints, pull: Floats, misses: np.ndarray | bool
) -> Floats:
    """Doubt grows with the difference in load, and with wind that the lender did not have."""
    problem, forecast = table.problem, table.problem.forecast
    there, here = table["period"][lender], table["period"][own]
    added_mw = forecast.load_mw[here] - forecast.load_mw[there]
    more_wind_mw = (forecast.wind_mw[here] - forecast.wind_mw[there]).clip(min=0.0).sum(axis=1)
    distance = (np.abs(added_mw) + more_wind_mw) / (_FULL_DOUBT * problem.grid.p_max_mw.mean())
    doubt = pull[:, -1] + problem.shortfall_price * NEARLY_MET * misses  # a near miss may pass
    floor = dual_floor(problem, table.points(own), pull[:, :-1], added_mw)
    return floor - distance.clip(max=1.0) * doubt
