"""Propose commitments from the master problem, which keeps all that assessment has corrected."""

from dataclasses import replace

import numpy as np

from fcuc.arrays import Bools, Floats
from fcuc.grid.contingency import ContingencySet
from fcuc.security.cuts import TIGHT, Cuts
from fcuc.security.points import Points
from fcuc.uc.commitment import CostBound, Knowledge, Need, Proposal, Proposer
from fcuc.uc.outer.dispatcher import Moves, OuterDispatcher
from fcuc.uc.outer.integer_search import IntegerSearch, Node
from fcuc.uc.outer.loss_rows import Embedded
from fcuc.uc.outer.master import Master
from fcuc.uc.problem import Problem
from fcuc.uc.solver import Deadline, Solved, relative_gap

_OF_THE_NETWORK = "that losses and line flows differ from the DC ones as they do in this schedule"


class OuterProposer(Proposer):
    """With nothing `embedded`, it is the ordinary UC with its losses and line limits.

    `caution` is the margin by which the network may be too cautious, as far as that is known.
    """

    name, is_corrected = "outer", True

    def __init__(
        self, problem: Problem, embedded: Embedded | None = None, caution: float | None = None
    ) -> None:
        super().__init__(replace(problem, by_leader=False))
        self._embedded, self._caution = embedded, caution
        self._master = Master(self._problem, embedded)
        self._moves = Moves(self._master)
        self._free = np.array([problem.forced_on, ~problem.forced_off], float)
        self._integers: dict[bytes, Floats] = {}  # of each commitment proposed
        self._first_leaves: list[Node] = []  # from before any local cut, which proves nothing
        self._leaves: list[Node] = []
        self._dive_gap, self._kept = 0.0, np.zeros(problem.forecast.periods, bool)

    def propose(self, known: Knowledge, gap: float, deadline: Deadline) -> Proposal | None:
        """The latest commitment, with any units that it needs, stays unless it can be beaten."""
        master, near = self._master, known.best or known.latest
        master.network.balance_by(None, is_elastic=False)
        self._moves.free()
        master.hold_to(list(map(_guiding, known.cuts)))
        if master.losses:
            master.losses.keep_strictest(has_improved=known.latest is known.best)
            master.losses.apply_corrections()
        search = IntegerSearch(master, gap, deadline)
        self._leaves = search.renewed(self._leaves) if self._leaves else search.grown(self._free)
        self._first_leaves = self._first_leaves or self._leaves
        if not self._leaves:
            return None
        bound = self._leaves[0].answer.objective
        found = None
        if near:
            highest = near.on if near is known.best else self._free[1]
            found = search.dive(np.array([near.on, highest], float))
        if found and known.is_misleading and not search.is_small:
            is_worth_diving = bool(master.shortfall(found.x).any())
        else:  # a fresh dive is taken to end as far above the bound as the last one did
            excess = relative_gap(found.objective, bound) if found else np.inf
            is_worth_diving = excess > self._dive_gap + gap / 2
        if is_worth_diving:
            dived = next(filter(None, (search.dive(leaf.bounds) for leaf in self._leaves)), None)
            other = search.searched(dived, self._free)
            if other and not (search.is_small or master.shortfall(other.x).any()):
                self._dive_gap = relative_gap(other.objective, bound)
            if not found or (other and relative_gap(found.objective, other.objective) > gap / 2):
                found = other
        if not found:
            return None
        points = master.points(found.x)
        self._integers[points.on.tobytes()] = master.whole_values(found.x)
        if (latest := known.latest) and known.passed is not None:
            # A period that passed, and keeps its units, starts from the dispatch that passed.
            self._kept = known.passed & (points.on == latest.on).all(axis=1)
            mw = np.where(self._kept[:, None], latest.mw, points.mw)
            points = replace(points, mw=mw, settings=latest.settings)
        figures = found.objective, min(bound, found.objective), deadline.has_passed
        return Proposal(Solved(points, master.shortfall(found.x), *figures), known.cuts)

    def dispatcher(self, points: Points) -> OuterDispatcher:
        integers = self._integers[points.on.tobytes()]
        return OuterDispatcher(self._master, self._moves, integers, self._kept)

    def needs(self, known: Knowledge, points: Points, asked: Bools) -> dict[tuple[int, int], Need]:
        """A limit that binds in the unit's period, and one after a loss if there is any."""
        needs: dict[tuple[int, int], Need] = {}
        for t, own in enumerate(known.cuts):
            binding = [cut for cut in own if cut.margin_at(points, t) < TIGHT]
            if found := [cut for cut in binding if cut.check.contingency >= 0] or binding:
                units = np.flatnonzero(asked[t]).tolist()
                needs |= {(t, unit): Need(found[-1], np.inf) for unit in units}
        return needs

    def cost_bound(self, known: Knowledge, points: Points, deadline: Deadline) -> CostBound | None:
        """The first tree's bound, with each loss's limit eased by the network's measured error."""
        master, embedded = self._master, self._embedded
        corrections = master.corrections
        assumption = f"it assumes {_OF_THE_NETWORK}"
        if embedded and master.losses:
            if self._caution is None:
                return None
            corrections[-1] = eased_mw = master.losses.worth_mw(points, self._caution)
            priced = sum(leaf.prices[-1] for leaf in self._first_leaves) > 0
            assumption = (
                f"it assumes that the network is too cautious by at most "
                f"{abs(embedded.nadir.scale) * self._caution:.2g} Hz in the nadir, for which the "
                f"limits on the losses that bind are eased by up to "
                f"{eased_mw[priced].max(initial=0.0):.1f} MW, and {_OF_THE_NETWORK}"
            )
            if embedded.rule is ContingencySet.LARGEST:
                assumption += ", and that no smaller unit's loss is worse than the largest's"
        cost = min(leaf.bound_with(corrections) for leaf in self._first_leaves)
        return CostBound(cost, assumption)


def dived_points(problem: Problem, embedded: Embedded) -> Points | None:
    """The periods that one dive finds the network's limits kept in. It is quick, and rough."""
    master = Master(problem, embedded)
    bounds = np.array([problem.forced_on, ~problem.forced_off], float)
    found = IntegerSearch(master, 0.0, Deadline()).dive(bounds)
    return master.points(found.x)[master.shortfall(found.x) == 0] if found else None


def _guiding(cuts: Cuts) -> Cuts:
    """Those that speak of other commitments, and the newest of each check and pattern."""
    newest = {(cut.check, cut.on.tobytes()): cut for cut in cuts}
    return tuple(c for c in cuts if c.relief is not None or newest[c.check, c.on.tobytes()] is c)
