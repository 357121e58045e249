"""Whole commitments of the master problem, by LP-based branch and bound with lazy rows.

The relaxation runs the largest units at a fraction, which shrinks the very loss that binds. A
few branches on them close most of the gap, where a solver's own cuts close little. So a short
best-first tree gives the bound, and a dive from its best leaf gives a commitment. HiGHS then
searches a small problem in full. Work is counted in nodes, so that the machine decides no result.
"""

import logging
from dataclasses import dataclass

import numpy as np

from fcuc.arrays import Bools, Floats
from fcuc.uc.outer.master import Master
from fcuc.uc.solver import Answer, Deadline, OutOfTimeError, relative_gap, run

logger = logging.getLogger(__name__)

_WHOLE = 1e-6
_TREE_WORK = 15_000  # branchings times commitments
_BRANCHINGS = (7, 100)  # the fewest and the most
_SURE = 0.8  # in a dive, a unit this far on is committed without trying it off
_ALIKE = 0.75  # a dive takes units down to this share of the largest undecided one's size together
_SMALL = 300  # commitments, up to which HiGHS searches them all
_MOST_NODES, _MOST_SEARCHES = 500, 10


@dataclass(frozen=True, eq=False)
class Node:
    """`bounds` are the lowest and the highest `on`, by period and unit."""

    bounds: Floats
    answer: Answer
    corrections: list[Floats]  # the master's, when it was solved
    prices: list[Floats]  # of each of those
    parent: "Node | None"

    def bound_with(self, corrections: list[Floats]) -> float:
        """No schedule under it costs less with other corrections, as its duals stay feasible."""
        changes = zip(self.prices, corrections, self.corrections, strict=True)
        own = self.answer.objective - sum(float((p * (new - old)).sum()) for p, new, old in changes)
        return own if self.parent is None else max(own, self.parent.bound_with(corrections))


class IntegerSearch:
    def __init__(self, master: Master, gap: float, deadline: Deadline) -> None:
        self._master, self._gap, self._deadline = master, gap, deadline
        problem = master.problem
        self._size_mw = np.maximum(problem.grid.p_max_mw, problem.grid.p_max_mw.mean() / 100)
        held_h = np.array([unit.min_up_h + unit.min_down_h for unit in problem.grid.units])
        periods = (held_h / problem.forecast.period_h).clip(1, problem.forecast.periods)
        self._reach = self._size_mw * periods  # how much one decision on the unit settles
        self.is_small = (~(problem.forced_on | problem.forced_off)).sum() <= _SMALL

    def grown(self, bounds: Floats) -> list[Node]:
        """The leaves of a new tree, the best first. There are none if there is no commitment."""
        leaves, pseudocosts = self._solved([bounds], None), dict[int, float]()
        for _ in range(int(np.clip(_TREE_WORK / bounds[0].size, *_BRANCHINGS))):
            if not leaves or self._deadline.has_passed:
                break
            if (partly := self._partly((best := leaves[0]).answer)).max() <= _WHOLE:
                break
            # A unit is expected to raise the bound as it did before, or else as others have.
            expected = np.full(len(self._reach), np.median([*pseudocosts.values()] or [1.0]))
            expected[list(pseudocosts)] = list(pseudocosts.values())
            weight = partly.max(axis=0) * (partly.max(axis=0) > _WHOLE) * self._reach
            unit = int((weight * expected).argmax())
            periods = np.flatnonzero(partly[:, unit] >= partly[:, unit].max() / 2)
            place = np.zeros(partly.shape, bool)
            place[periods[len(periods) // 2], unit] = True
            children = self._solved([np.where(place, way, best.bounds) for way in (1.0, 0.0)], best)
            rises = [max(c.answer.objective - best.answer.objective, _WHOLE) for c in children]
            pseudocosts[unit] = float(np.exp(np.log(rises or [_WHOLE]).mean()) / weight[unit])
            leaves = sorted(children + leaves[1:], key=lambda leaf: leaf.answer.objective)
        logger.debug("Bounds: %s", [round(leaf.answer.objective) for leaf in leaves[:8]])
        return leaves

    def renewed(self, leaves: list[Node]) -> list[Node]:
        """An earlier tree's leaves, solved again until the best is one that has been."""
        corrections, fresh = self._master.corrections, set[Node]()
        while leaves := sorted(leaves, key=lambda leaf: leaf.bound_with(corrections)):
            if leaves[0] in fresh:
                break
            fresh.update(again := self._solved([leaves[0].bounds], leaves[0]))
            leaves = again + leaves[1:]
        return leaves

    def dive(self, bounds: Floats) -> Answer | None:
        """The largest units are decided first, and the smaller ones fill what they leave."""
        master, answer, is_checked = self._master, self._at(bounds), True
        while answer is not None:
            if self._deadline.has_passed:
                raise OutOfTimeError
            partly = self._partly(answer) > _WHOLE
            if master.settle_other_binaries(answer.x) or not (partly.any() or is_checked):
                answer, is_checked = master.solve(), True
            elif partly.any():
                bounds, answer = self._decided(bounds, answer, partly)
                is_checked = False
            else:
                logger.debug("Dived to %.0f", answer.objective)
                break
        return answer

    def searched(self, found: Answer | None, bounds: Floats) -> Answer | None:
        """By HiGHS, if the problem is small or nothing was `found`. Rows are added as it goes."""
        master = self._master
        for _ in range(_MOST_SEARCHES):
            if found and not self.is_small:
                break
            master.allow(bounds)
            whole = found and master.whole_values(found.x).tolist()
            start = whole and dict(zip(master.integer.tolist(), whole, strict=True))
            options = {"mip_max_nodes": _MOST_NODES} if found else {}
            program = master.program.program(master.integer)
            if (hoped := run(program, self._gap, self._deadline, start or None, options)) is None:
                break
            whole_values = hoped.x[master.integer].round()
            master.program.bound_columns(master.integer, whole_values, whole_values)
            checked = master.solve()
            found = min(filter(None, (found, checked)), key=lambda a: a.objective, default=None)
            # Unless rows that it lacked have made its answer dearer, it has no better one.
            if found and relative_gap(found.objective, hoped.objective) <= self._gap / 2:
                break
        return found

    def _at(self, bounds: Floats) -> Answer | None:
        self._master.allow(bounds)
        return self._master.solve(ahead=True)

    def _decided(
        self, bounds: Floats, before: Answer, partly: Bools
    ) -> tuple[Floats, Answer | None]:
        """One step of a dive, among the largest units that are partly on.

        Those that are nearly on are committed. Otherwise the one that is most on is tried both
        ways. To go without it means without its idle peers too, or each would take its turn.
        """
        master, on = self._master, before.x[self._master.on]
        peers = self._size_mw >= _ALIKE * self._size_mw[partly.any(axis=0)].max()
        value = np.where(partly & peers, on, 0.0)
        unit = np.arange(len(peers)) == value.max(axis=0).argmax()
        place = unit & (value >= value.max() - _WHOLE)
        idle = place.any(axis=1)[:, None] & peers & (on < _WHOLE)
        attempts = (
            [np.where(value >= _SURE, 1.0, bounds)] * bool(value.max() >= _SURE),
            [np.where(place, 1.0, bounds), np.where(place | idle, 0.0, bounds)],
            [np.where(place & (place.cumsum(axis=0) == 1), way, bounds) for way in (1.0, 0.0)],
        )
        best: tuple[Floats, Answer | None] = bounds, None
        allowed = master.shortfall(before.x).sum()
        for ways in attempts:
            for fixed in ways:
                master.program.bound_columns(master.on, *fixed)
                if answer := master.program.solve(best[1].objective if best[1] else np.inf):
                    best = fixed, answer
            if best[1] and master.shortfall(best[1].x).sum() <= allowed:
                break
        master.program.bound_columns(master.on, *best[0])
        return best

    def _solved(self, each: list[Floats], parent: Node | None) -> list[Node]:
        master = self._master
        return [
            Node(bounds, answer, master.corrections, master.shadow_prices(answer), parent)
            for bounds in each
            if (answer := self._at(bounds))
        ]

    def _partly(self, answer: Answer) -> Floats:
        on = answer.x[self._master.on]
        return np.minimum(on, 1 - on)
