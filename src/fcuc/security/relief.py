"""Carry a cut over to other commitments, by measuring what switching each unit would do.

This is how a unit comes to be started for a voltage, a reactive limit or a collapse: the cut can
then be met only by a dispatch that cures it, or by switching units that were seen to help.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from fcuc.arrays import Bools
from fcuc.security.assessor import Assessor
from fcuc.security.cuts import COLLAPSE, STABILITY, TIGHT, Check, Cut, Cuts
from fcuc.security.points import Points

_HOPE = 1.25  # gains need not add up, so each is taken as larger than measured
_FULL_RELIEF = 10.0  # more than any margin falls short by


def with_relief(
    points: Points,
    cuts: Sequence[Cuts],
    assessor: Assessor,
    switchable: Bools,
    most: int,
    regulated: Callable[[Points], Points],
) -> list[Cuts]:
    """For each point, up to `most` of its binding cuts get relief for its `switchable` units."""
    chosen = [
        (row, cut)
        for row in np.flatnonzero(switchable.any(axis=1)).tolist()
        for cut in _binding(points, row, cuts[row], assessor)[:most]
    ]
    if not chosen:
        return list(cuts)
    rows = np.array([row for row, _ in chosen])
    at = points[rows].at(np.array([cut.at_mw for _, cut in chosen]))
    checks = np.array([_check_of(cut, assessor) for _, cut in chosen])
    lost = np.array([cut.check.contingency for _, cut in chosen])
    tripped = at.columns.widened(at.scenarios(lost).tripped)

    which, unit = np.nonzero(switchable[rows] & ~tripped[:, : at.on.shape[1]])
    switched = _switched(at[which], unit, tripped[which])
    possible = np.abs((switched.mw - at.mw[which]).sum(axis=1)) < 1e-3
    which, unit, switched = which[possible], unit[possible], regulated(switched[possible])
    measured = assessor.margins(switched, checks[which]) if len(which) else np.empty(0)

    widened = {}
    for k, (_, cut) in enumerate(chosen):
        mine, relief = which == k, np.full(len(cut.on), _FULL_RELIEF)
        by_dispatch = cut.constant + switched.mw[mine] @ cut.slopes
        if cut.check in assessor.position:
            relief[unit[mine]] = _HOPE * np.clip(measured[mine] - by_dispatch, 0.0, _FULL_RELIEF)
        elif (cured := measured[mine] > -np.inf).any():
            relief[unit[mine]] = _FULL_RELIEF * cured
        widened[cut] = replace(cut, relief=relief)
    return [tuple(widened.get(cut, cut) for cut in own) for own in cuts]


def _binding(points: Points, row: int, cuts: Cuts, assessor: Assessor) -> list[Cut]:
    """The tightest cut of each check that holds the point back or fails, the worst first."""
    own = [
        cut
        for cut in cuts
        if cut.source is assessor.source
        and cut.belongs_to(points, row)
        and (cut.check in assessor.position or cut.check.kind in (STABILITY, COLLAPSE))
        and cut.margin_at(points, row) < TIGHT
    ]
    tightest: dict[Check, Cut] = {}
    for cut in sorted(own, key=lambda cut: cut.margin_at(points, row)):
        tightest.setdefault(cut.check, cut)
    return [cut for cut in tightest.values() if cut.relief is None]


def _check_of(cut: Cut, assessor: Assessor) -> int:
    first = cut.check._replace(kind=assessor.checks[0].kind)
    return assessor.position[cut.check if cut.check in assessor.position else first]


def _switched(points: Points, unit: np.ndarray, frozen: Bools) -> Points:
    """A unit starts at its minimum, or stops, and all but the frozen ones make up for it."""
    each, on, mw, frozen = np.arange(len(points)), points.on.copy(), points.mw.copy(), frozen.copy()
    on[each, unit], frozen[each, unit] = ~on[each, unit], True
    mw[each, unit] = on[each, unit] * points.grid.p_min_mw[unit]
    return replace(points, on=on, mw=mw).balanced((mw - points.mw).sum(axis=1), frozen)
