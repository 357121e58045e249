"""Propose a commitment by choosing a pattern for each period."""

import logging
from dataclasses import replace

import numpy as np

from fcuc.arrays import Bools, Floats, Ints
from fcuc.security.assessor import Assessor
from fcuc.security.cuts import NOT_CONVEX, Cut, Cuts, Source
from fcuc.security.points import Points
from fcuc.security.prediction import LARGEST_ALLOWANCE, Prediction
from fcuc.uc.commitment import CostBound, Knowledge, Need, Proposal, Proposer, solve_ordinary
from fcuc.uc.dispatch import Dispatcher
from fcuc.uc.formulation.builder import build_model
from fcuc.uc.formulation.pattern_choice import add_pattern_choice
from fcuc.uc.formulation.security import add_cuts
from fcuc.uc.patterns.pool import every_pattern
from fcuc.uc.patterns.pricing import BOUND_MARGIN
from fcuc.uc.patterns.table import PatternTable
from fcuc.uc.problem import Problem
from fcuc.uc.solver import Deadline, OutOfTimeError, Solved, relative_gap, solve

logger = logging.getLogger(__name__)

_FIRST_WIDTH = 0.004  # above the cheapest path, within which patterns reach the first solve
_FIRST_GAP = 0.01
_WIDENING = 2.5
_DOUBTFUL_WIDTH = 0.01  # as far as a shortfall that was never assessed widens the choice
_MANY = 2000  # rows to price
_MOST_SOLVES = 25
# HiGHS's own cuts and its trial branches add little to the floors.
_PLAIN_BRANCHING = {
    "mip_pool_soft_limit": 1,
    "mip_allow_cut_separation_at_nodes": False,
    "mip_pscost_minreliable": 1,
}


class PatternProposer(Proposer):
    """The MILP gets only the patterns that could beat its answer, and their cuts as needed.

    A pattern is priced for one period alone, so the batteries are held to a plan: the latest
    dispatch's, and at first one that keeps their reserve. The dispatch then moves them freely.
    """

    name = "patterns"

    def __init__(self, problem: Problem, prediction: Prediction | None) -> None:
        super().__init__(problem)
        self._free = problem  # with the batteries held to no plan
        self.table = PatternTable(problem, prediction)
        self._width = _FIRST_WIDTH
        self._with_cuts: set[int] = set()  # rows whose predicted cuts the MILP has needed
        self._is_secured = prediction is not None
        self._proposed: set[bytes] = set()
        self._fell_short = False  # in the latest proposal

    def propose(self, known: Knowledge, gap: float, deadline: Deadline) -> Proposal | None:
        start = known.latest
        self._learn(known)
        if start is None and not self._fill_table(deadline):
            return None
        best = self._best_of_table(known, gap, deadline, known.best or start)
        if best:
            self._proposed.add(best.solved.points.on.tobytes())
            self._fell_short = bool(best.solved.shortfall.any())
        return best

    def dispatcher(self, points: Points) -> Dispatcher:
        return Dispatcher(self._free, points)

    def corrected(
        self, prediction: Prediction, points: Points, simulation: Assessor, margins: Floats
    ) -> Prediction:
        return prediction.corrected(points, simulation, margins)

    def unserved_periods(self) -> list[int]:
        return self.table.unserved_periods()

    def cost_bound(self, known: Knowledge, points: Points, deadline: Deadline) -> CostBound | None:
        """It takes held-out errors that the search made full allowance for."""
        prediction = known.prediction
        if prediction is None or not prediction.hopeful:
            return None
        if self._problem.grid.batteries:  # the floors hold for one plan of theirs only
            return None
        allowed = prediction.predictors.allowances(prediction.criteria)
        if not allowed or max(allowed.values()) > LARGEST_ALLOWANCE:
            return None
        errors = " or ".join(
            f"{abs(c.scale) * (BOUND_MARGIN - aim):.2g} {c.unit} in the {c.words}"
            for c, aim in zip(prediction.criteria, prediction.aims, strict=False)
        )
        return CostBound(
            self._relaxed_bound(known, self._problem.settings.mip_gap, deadline),
            f"it assumes that no prediction is too cautious by over {errors}, and that no pattern "
            "has a cheaper dispatch far from the one found",
        )

    def _relaxed_bound(self, known: Knowledge, gap: float, deadline: Deadline) -> float:
        """The MILP's bound with each limit that is curved eased a little."""
        self._learn(known)
        self.table.relax()
        self._with_cuts.clear()

        def eased(cut: Cut) -> Cut:
            margin = BOUND_MARGIN * (
                cut.source is not Source.POWER_FLOW or cut.check.kind in NOT_CONVEX
            )
            return replace(cut, margin=cut.margin + margin, relief=None)

        cuts = tuple(tuple(map(eased, own)) for own in known.cuts)
        found = self._best_of_table(replace(known, cuts=cuts), gap, deadline, known.latest, False)
        return found.solved.bound if found else -np.inf

    def needs(self, known: Knowledge, points: Points, asked: Bools) -> dict[tuple[int, int], Need]:
        """By period and unit, for those `asked` about: what switching it off alone would do."""
        table, (periods, units) = self.table, np.nonzero(asked)
        without = points.on[periods] & (np.arange(asked.shape[1]) != units[:, None])
        table.add(periods, without)
        choices = [
            table.rows.of_any_leader(t, on) for t, on in zip(periods.tolist(), without, strict=True)
        ]
        table.settle(np.array([row for rows in choices for row in rows], int))
        own, needs = table.shortlist(table.rows.of_points(points)).floor, {}
        for t, unit, rows in zip(periods.tolist(), units.tolist(), choices, strict=True):
            needs[t, unit] = Need(None, np.inf)  # too little capacity is left
            if rows:
                best = np.array([table.best_of(rows)])
                found, (cuts,) = table.shortlist(best), table.rows.cuts(best)
                worst = min(cuts, key=lambda cut: cut.margin_at(found.points, 0), default=None)
                missed = found.shortfall[0] > 0
                needs[t, unit] = Need(worst, np.inf if missed else float(found.floor[0] - own[t]))
        return needs

    def _fill_table(self, deadline: Deadline) -> bool:
        """False if not even the ordinary UC has a schedule."""
        problem = self._problem
        if problem.grid.batteries:
            sparing = replace(problem, spares_batteries=self._is_secured)
            ordinary = solve_ordinary(sparing, problem.guessed_loss_mw, _FIRST_GAP, deadline)
            if ordinary is None:
                return False
            self._hold_storage(ordinary.points)
        self.table.add(*every_pattern(problem))
        return True

    def _hold_storage(self, points: Points) -> None:
        if self._problem.grid.batteries:
            plan = points.mw[:, points.columns.storage]
            self._problem = replace(self._problem, storage_plan=plan)
            self.table.hold_storage(self._problem)

    def _learn(self, known: Knowledge) -> None:
        if known.prediction is not None:
            self.table.follow(known.prediction)
        if known.latest is not None:
            self._hold_storage(known.latest)
            self.table.adopt(known.latest, known.cuts)

    def _best_of_table(
        self,
        known: Knowledge,
        gap: float,
        deadline: Deadline,
        start: Points | None,
        checked: bool = True,
    ) -> Proposal | None:
        """Solve, and again while a pattern left out, or a cut left out, could change the answer."""
        best: Proposal | None = None
        best_cost = np.inf  # under all its patterns' cuts
        for _ in range(_MOST_SOLVES * (not self.table.unserved_periods())):
            try:
                bounds, wanted, least = self.table.bounds(self._width, deadline)
                solved = self._solve(known, np.flatnonzero(wanted), gap, deadline, start)
            except OutOfTimeError:
                if best is None:
                    raise
                return replace(best, solved=replace(best.solved, hit_time_limit=True))
            omitted = float(bounds[~wanted].min(initial=np.inf))
            objective = solved.objective if solved else np.inf
            logger.debug("%d patterns, width %.3f: %.0f", wanted.sum(), self._width, objective)
            if solved:
                latest = self._with_predicted_cuts(known, solved)
                cost = self._cost_with_cuts(latest, gap) if checked else objective
                if best is None or cost < best_cost:
                    best, best_cost = latest, cost
                bound, start = min(solved.bound, omitted), best.solved.points
                proved = replace(best.solved, bound=bound, hit_time_limit=solved.hit_time_limit)
                best = replace(best, solved=proved)
            to_beat = objective - (self._doubted_penalty(solved) if solved else 0.0)
            if omitted < to_beat * (1 - gap * np.sign(to_beat)):
                needed = (to_beat - bounds.min()) / least
                next_in = (omitted - bounds.min()) / least + 1e-9
                self._width = max(min(_WIDENING * self._width, needed + gap), next_in)
            elif not solved or relative_gap(best_cost, objective) <= gap:
                break
        return best

    def _doubted_penalty(self, solved: Solved) -> float:
        """The price of a shortfall, unless it is time to try every pattern against that.

        Tangents can show one that the dispatch will not have, so it is assessed first. And in a
        period in which every pattern falls short, other periods' patterns will not help.
        """
        is_new = solved.points.on.tobytes() not in self._proposed and not self._fell_short
        is_dear = self._width >= _DOUBTFUL_WIDTH and (~self.table.rows["settled"]).sum() > _MANY
        waits = is_dear and (is_new or self.table.least_shortfall() > 0)
        return waits * self._problem.shortfall_price * float(solved.shortfall.sum())

    def _solve(
        self, known: Knowledge, rows: Ints, gap: float, deadline: Deadline, start: Points | None
    ) -> Solved | None:
        model, points = build_model(self._problem), self.table.rows.points(rows)
        cuts: list[Cuts] = []
        for t, own in enumerate(known.cuts):
            of_period = rows[points.period == t]
            add_pattern_choice(model, t, self.table.shortlist(of_period))
            listed = {on.tobytes() for on in points.on[points.period == t]}
            predicted = self.table.rows.cuts(of_period[np.isin(of_period, list(self._with_cuts))])
            every = dict.fromkeys((*(cut for cuts in predicted for cut in cuts), *own))
            cuts.append(tuple(c for c in every if c.relief is not None or c.on.tobytes() in listed))
        add_cuts(model, cuts)
        if start is not None:
            model.suggest(start)
        return solve(model, gap, deadline, options=_PLAIN_BRANCHING)

    def _with_predicted_cuts(self, known: Knowledge, solved: Solved) -> Proposal:
        """It starts from each pattern's own cheapest dispatch."""
        rows = self.table.rows.of_points(solved.points)
        pairs = zip(known.cuts, self.table.rows.cuts(rows), strict=True)
        cuts = [tuple(dict.fromkeys((*predicted, *own))) for own, predicted in pairs]
        return Proposal(replace(solved, points=self.table.rows.points(rows)), cuts)

    def _cost_with_cuts(self, proposal: Proposal, gap: float) -> float:
        """Ramps and cuts together may cost more than the floors told the MILP.

        It then gets those patterns' cuts in every period, or it would only shift their starts.
        """
        solved, table = proposal.solved, self.table.rows
        rows = table.of_points(solved.points)
        if self._with_cuts.issuperset(rows.tolist()):
            return solved.objective
        dispatcher = Dispatcher(self._problem, solved.points)
        cost = dispatcher.solve(solved.points, table.balance(rows), proposal.cuts).objective
        if relative_gap(cost, solved.objective) > gap:
            self._with_cuts.update(table.of_pattern[table["pattern"][rows]].ravel().tolist())
        return cost
