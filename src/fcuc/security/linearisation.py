"""Turn an assessment into cuts: tangents where there is a margin, retreats where there is none."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fcuc.arrays import Bools, Floats, Ints
from fcuc.grid.contingency import TIE_MW
from fcuc.grid.scenarios import NO_TRIP
from fcuc.security.assessor import Assessor, Precision, step_size_mw
from fcuc.security.cuts import COLLAPSE, STABILITY, TIE, TIGHT, Cut, Cuts, Source
from fcuc.security.points import NO_LEADER, SHED, Points

_SAME_SLOPES_STEPS = 2.0  # within this many finite-difference steps, simulated slopes are reused
_MOST_SHED_TRIED = 0.3  # of the load
_LEAD_MW = TIE_MW + 0.01  # clear of the tie, whatever the solver's tolerances

_Row = tuple[int, int]  # a point, and a check


@dataclass(frozen=True, eq=False)
class Revision:
    cuts: list[Cuts]  # for each point
    margins: Floats  # as `Assessor.assess` gives them
    changed: Bools  # whether the point's cuts would now lead the optimiser elsewhere


def revise_cuts(
    points: Points,
    cuts: Sequence[Cuts],
    assessor: Assessor,
    precision: Precision | None = None,
    absorbers: Sequence[Callable[[Points, Any, Floats], Bools]] = (),
) -> Revision:
    """Assess the points. Retire the cuts that prove too strict, and add those that are missing.

    Margins are not concave, so a tangent may cut off points that pass. It stays only while no
    measurement shows that. The `absorbers` see the margins first, and blank those that they cure
    by other means.
    """
    precision = precision or assessor.precision
    margins = assessor.assess(points)
    _measure_binding(points, cuts, assessor, margins)
    measured, absorbed = margins.copy(), np.zeros(len(points), bool)
    for absorb in absorbers:
        absorbed |= absorb(points, assessor, margins)
    revised, changed = [], np.zeros(len(points), bool)
    tangents: list[_Row] = []
    retreats: list[_Row] = []
    for row in range(len(points)):
        kept, wanted, changed[row] = _review(
            points, row, cuts[row], margins[row], assessor, precision
        )
        tied = [check for check in wanted if _is_tied(points, row, assessor, check)]
        own = [check for check in wanted if check not in tied]
        if (margins[row, own] >= -precision.tolerance).all():  # else the leader must move first
            failing = (check for check in tied if margins[row, check] < -precision.tolerance)
            kept += [_tie_cut(points, row, assessor, check) for check in failing]
        tangents += [(row, k) for k in own if np.isfinite(margins[row, k])][: precision.most_cuts]
        retreats += [(row, k) for k in own if np.isinf(margins[row, k])][: precision.most_retreats]
        revised.append(kept)
    for wanted_rows, make in ((tangents, _tangents), (retreats, _retreats)):
        if wanted_rows:
            rows, checks = np.array(wanted_rows).T
            earlier = [cuts[row] for row in rows]
            made = make(points[rows], checks, margins[rows, checks], earlier, assessor)
            for row, cut in zip(rows, made, strict=True):
                revised[row].append(cut)
    return Revision(list(map(tuple, revised)), measured, changed | absorbed)


def _measure_binding(
    points: Points, cuts: Sequence[Cuts], assessor: Assessor, margins: Floats
) -> None:
    """Fill in the skipped checks whose cuts bind, or such a cut could never prove too strict."""
    if assessor.source not in (Source.SIMULATOR, Source.REFERENCE):
        return
    skipped = {
        (row, check)
        for row, own in enumerate(cuts)
        for cut in own
        if cut.source is assessor.source
        and (check := assessor.position.get(cut.check)) is not None
        and np.isnan(margins[row, check])
        and cut.belongs_to(points, row)
        and cut.margin_at(points, row) < TIGHT
    }
    if skipped:
        rows, checks = np.array(sorted(skipped)).T
        found = assessor.margins(points[rows], checks)
        margins[rows, checks] = np.where(np.isfinite(found), found, np.nan)


def _review(
    points: Points, row: int, cuts: Cuts, margins: Floats, assessor: Assessor, precision: Precision
) -> tuple[list[Cut], list[int], bool]:
    """The cuts to keep, the checks that need a new one, worst first, and whether that matters."""
    tolerance, kept, released = precision.tolerance, [], np.zeros(len(margins), bool)
    believed, changed = np.full(len(margins), np.inf), False
    before_any_loss = assessor.source is Source.POWER_FLOW
    for cut in cuts:
        margin, check = cut.margin_at(points, row), assessor.position.get(cut.check)
        if margin == np.inf or (cut.source is Source.POWER_FLOW) != before_any_loss:
            pass
        elif check is None:
            first = assessor.position.get(cut.check._replace(kind=assessor.checks[0].kind), 0)
            passes = margins[first] >= -tolerance
            if passes and cut.source < assessor.source and cut.check.kind != TIE:
                changed |= margin < TIGHT  # a lesser source feared a run that passes
                continue
            if margin < -TIGHT and cut.belongs_to(points, row) and cut.source >= assessor.source:
                hopeless = cut.check.kind == COLLAPSE
                believed[slice(None) if hopeless else first] = -np.inf  # known to fail here
        elif cut.source <= assessor.source and margin < margins[check] - 2 * tolerance:
            released[check] |= margin < TIGHT
            continue
        elif cut.source >= assessor.source and cut.belongs_to(points, row):
            believed[check] = min(believed[check], margin)
        kept.append(cut)
    with np.errstate(invalid="ignore"):
        missed = (margins < -tolerance) & (believed - margins > tolerance)
    unguarded = (margins < precision.near - tolerance) & np.isposinf(believed)
    wanted = np.flatnonzero(missed | unguarded | (released & np.isfinite(margins)))
    changed |= bool(missed.any() or released.any())
    return kept, wanted[np.argsort(margins[wanted], kind="stable")].tolist(), changed


def _tangents(
    points: Points, checks: Ints, margins: Floats, earlier: Sequence[Cuts], assessor: Assessor
) -> list[Cut]:
    slopes, slopes_at_mw = np.zeros(points.mw.shape), points.mw.copy()
    unknown = np.ones(len(points), bool)
    if assessor.source in (Source.SIMULATOR, Source.REFERENCE):
        reach_mw = _SAME_SLOPES_STEPS * step_size_mw(points.grid)
        for row, cuts in enumerate(earlier):
            for cut in cuts:
                same = cut.check == assessor.checks[checks[row]] and cut.belongs_to(points, row)
                near = np.abs(cut.slopes_at_mw - points.mw[row]).max() < reach_mw
                if same and near and cut.source is not Source.PREDICTOR:
                    slopes[row], slopes_at_mw[row] = cut.slopes, cut.slopes_at_mw
                    unknown[row] = False
    if unknown.any():
        slopes[unknown] = assessor.slopes(points[unknown], checks[unknown])
    return [
        _cut(points, row, assessor, check, margins[row], slopes[row], slopes_at_mw[row])
        for row, check in enumerate(checks)
    ]


def _retreats(
    points: Points, checks: Ints, _: Floats, earlier: Sequence[Cuts], assessor: Assessor
) -> list[Cut]:
    """Go back towards a safer dispatch until there is something to measure.

    If a limit is broken there, its tangent is the cut. If not, the cut is that retreat itself.
    """
    safe_mw, margins, directions = _safer_points(points, checks, assessor)
    failing_mw = points.mw.copy()
    for _step in range(assessor.precision.bisections):
        if len(rows := np.flatnonzero(margins >= 0)):
            middle = points[rows].at((safe_mw[rows] + failing_mw[rows]) / 2)
            found = assessor.margins(middle, checks[rows])
            measured = found > -np.inf
            failing_mw[rows[~measured]] = middle.mw[~measured]
            safe_mw[rows[measured]], margins[rows[measured]] = middle.mw[measured], found[measured]

    edge, cuts = points.at(safe_mw), []
    for row, check in enumerate(checks):
        kind, margin = (STABILITY, 0.0) if margins[row] > -np.inf else (COLLAPSE, -1.0)
        cut = _cut(edge, row, assessor, check, margin, directions[row] / points.mw[row].max())
        cuts.append(replace(cut, check=cut.check._replace(kind=kind), aim=0.0))
    if broken := np.flatnonzero((margins < 0) & (margins > -np.inf)).tolist():
        known = [earlier[row] for row in broken]
        made = _tangents(edge[broken], checks[broken], margins[broken], known, assessor)
        for row, tangent in zip(broken, made, strict=True):
            is_new = not any(np.array_equal(c.at_mw, tangent.at_mw) for c in earlier[row])
            if is_new and tangent.margin_at(points, row) < tangent.margin / 2:
                cuts[row] = tangent
    return cuts


def _safer_points(
    points: Points, checks: Ints, assessor: Assessor
) -> tuple[Floats, Floats, Floats]:
    """The first retreat that gives a margin, that margin, and the direction of the retreat."""
    changes = [mask * (points.low_mw - points.mw) for mask in assessor.suspects(points, checks)]
    changes += [points.levelled().mw - points.mw, np.zeros(points.mw.shape)]
    changes[-1][:, SHED] = _MOST_SHED_TRIED * (points.high_mw - points.mw)[:, SHED]
    safe_mw, margins = points.mw.copy(), np.full(len(points), -np.inf)
    directions = np.zeros(points.mw.shape)
    for change_mw in changes:
        moved = points.moved(change_mw)
        worth_trying = np.isneginf(margins) & (np.abs(moved.mw - points.mw).max(axis=1) > 0.1)
        if len(rows := np.flatnonzero(worth_trying)):
            margins[rows] = assessor.margins(moved[rows], checks[rows])
            cured = rows[margins[rows] > -np.inf]
            safe_mw[cured] = moved.mw[cured]
            directions[cured] = change_mw[cured] / np.abs(change_mw[cured]).max(axis=1)[:, None]
    return safe_mw, margins, directions


def _is_tied(points: Points, row: int, assessor: Assessor, check: int) -> bool:
    leader = points.leader[row]
    return leader != NO_LEADER and assessor.checks[check].contingency not in (NO_TRIP, leader)


def _tie_cut(points: Points, row: int, assessor: Assessor, check: int) -> Cut:
    slopes = np.zeros(points.mw.shape[1])
    slopes[[points.leader[row], assessor.checks[check].contingency]] = 0.01, -0.01
    cut = _cut(points, row, assessor, check, slopes @ points.mw[row] - 0.01 * _LEAD_MW, slopes)
    return replace(cut, check=cut.check._replace(kind=TIE), aim=0.0)


def _cut(
    points: Points,
    row: int,
    assessor: Assessor,
    check: int,
    margin: float,
    slopes: Floats,
    slopes_at_mw: Floats | None = None,
) -> Cut:
    leader = NO_LEADER if assessor.source is Source.POWER_FLOW else int(points.leader[row])
    at_mw, aim = points.mw[row], float(assessor.aims[check])
    where = points.on[row], leader, at_mw
    slopes_at_mw = at_mw if slopes_at_mw is None else slopes_at_mw
    return Cut(
        assessor.checks[check], assessor.source, *where, float(margin), aim, slopes, slopes_at_mw
    )
