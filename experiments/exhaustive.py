"""The cheapest secure schedule of a small study, by trying every commitment in simulation.

No network, cut or MILP takes part. Each pattern's dispatch is the cheapest secure point of a grid,
polished by SLSQP. Ramps are left out, so the result can only be too low. The study must have no
batteries and no contingencies of its own.
"""

from functools import cache
from itertools import product

import numpy as np
from scipy.optimize import minimize

import fcuc
from experiments.common import execute, parser
from fcuc.dynamics.recipe import Recipe
from fcuc.grid.contingency import ContingencySet
from fcuc.grid.powerflow import solve_power_flow
from fcuc.pipeline.schedules import run
from fcuc.pipeline.session import Session
from fcuc.uc.problem import Problem

LEVELS = 5  # of each output, on the grid
STEP_MW = 0.1


class Hour:
    """One period at one pattern. `pinned` units have just started or are about to stop."""

    def __init__(self, search, period, on, pinned):
        self.search, self.period, self.on = search, period, np.array([on])
        empty = self.point(np.zeros(len(search.problem.mw_cost)))
        self.low_mw, self.high_mw = empty.low_mw[0], empty.high_mw[0].copy()
        self.high_mw[np.flatnonzero(pinned)] = self.low_mw[np.flatnonzero(pinned)]
        self.balancing = int(np.argmax(self.high_mw - self.low_mw))
        self.free = [k for k in np.flatnonzero(self.high_mw > self.low_mw) if k != self.balancing]
        self.cheapest, self.balanced = np.inf, cache(self.balanced)

    def point(self, mw):
        return self.search.problem.points(
            np.array([self.period]), self.on, np.array([-1]), mw[None]
        )

    def balanced(self, free_mw):
        mw, load_mw = self.low_mw.copy(), self.search.problem.forecast.load_mw[self.period]
        mw[self.free], loss_mw = free_mw, 0.0
        for _ in range(3):
            mw[self.balancing] += load_mw + loss_mw - mw.sum()
            flow = solve_power_flow(self.search.grid, self.point(mw).scenarios(np.array([-1])))
            loss_mw = flow.loss_mw if flow else loss_mw
        return mw

    def cost(self, free_mw):
        problem = self.search.problem
        return self.on[0] @ problem.no_load_cost + self.balanced(tuple(free_mw)) @ problem.mw_cost

    def margins(self, free_mw, until_one_fails=False):
        search, mw, k = self.search, self.balanced(tuple(free_mw)), self.balancing
        point = self.point(mw)
        found = [np.array([mw[k] - self.low_mw[k], self.high_mw[k] - mw[k]]) / 100]
        found.append(search.steady.assess(point)[0] + search.steady.aims)
        counted = search.rule.counted(self.on, point.p_mw, self.high_mw[None, len(self.on[0]) : -1])
        lost = np.flatnonzero(counted[0])
        for each in lost[np.argsort(-mw[lost])] if until_one_fails else lost:
            if until_one_fails and not all((part >= -1e-6).all() for part in found):
                return -np.ones(1)
            [outcome] = search.simulator.label(point.scenarios(np.array([each])))
            found.append(search.criteria.margins(outcome))
        margins = np.nan_to_num(np.concatenate(found), nan=-1).clip(-1, 1)
        if margins.min() >= -1e-6:
            self.cheapest = min(self.cheapest, self.cost(free_mw))
        return margins

    def solve(self):
        bounds = [(self.low_mw[k], self.high_mw[k]) for k in self.free]
        for start in sorted(product(*(np.linspace(*b, LEVELS) for b in bounds)), key=self.cost):
            if self.margins(start, until_one_fails=True).min() >= -1e-6:
                break
        else:
            start = tuple(np.mean(bounds, axis=1)) if bounds else ()
        if bounds:
            limits = {"type": "ineq", "fun": lambda x: 100 * (self.margins(x) - 1e-5)}
            options = {"eps": STEP_MW, "maxiter": 25, "ftol": 0.01}
            minimize(self.cost, start, bounds=bounds, constraints=limits, options=options)
        return self.cheapest


class Exhaustive:
    def __init__(self, study, config):
        self.grid, self.problem = study.grid, Problem(study.grid, study.forecast, config.scheduling)
        self.simulator = Recipe(study, config.simulation, "compiled").build()
        self.criteria, self.steady = config.limits.on_grid(study.grid), self.problem.steady_state()
        self.rule, self.known = ContingencySet.named(config.counted_losses), {}

    def commitments(self):
        """Each as its start-up cost, and the arguments of its `Hour`s."""
        every = list(product([False, True], repeat=self.problem.forecast.periods))
        allowed = [[s for s in every if keeps_minimum_times(u, s)] for u in self.grid.units]
        for states in product(*allowed):
            on = np.array(states).T
            if (on.sum(axis=1) >= 2).all():
                before, after = np.vstack([on[:1], on[:-1]]), np.vstack([on[1:], on[-1:]])
                pinned = on & ~(before & after)
                hours = [(t, tuple(on[t]), tuple(pinned[t])) for t in range(len(on))]
                yield ((on & ~before) @ self.problem.startup_cost).sum(), hours

    def merit_order_cost(self, key):
        """With no losses and no security."""
        hour, problem = Hour(self, *key), self.problem
        mw = hour.low_mw.copy()
        for k in np.argsort(problem.mw_cost):
            lacking_mw = problem.forecast.load_mw[hour.period] - mw.sum()
            mw[k] += np.clip(lacking_mw, 0, hour.high_mw[k] - mw[k])
        serves = mw.sum() >= problem.forecast.load_mw[hour.period] - 1e-9
        return hour.on[0] @ problem.no_load_cost + mw @ problem.mw_cost if serves else np.inf

    def cheapest(self):
        """Search the hours of the most hopeful commitment, until all of its hours are known."""
        commitments = list(self.commitments())
        keys = sorted({key for _, hours in commitments for key in hours})
        position = {key: k for k, key in enumerate(keys)}
        costs = np.array([self.merit_order_cost(key) for key in keys])
        hours = np.array([[position[key] for key in own] for _, own in commitments])
        startup_cost, searched = np.array([cost for cost, _ in commitments]), set()
        while True:
            totals = startup_cost + costs[hours].sum(axis=1)
            if not (open_hours := set(hours[totals.argmin()].tolist()) - searched):
                return totals.min(), len(commitments), len(searched)
            k = max(open_hours)
            costs[k] = Hour(self, *keys[k]).solve()
            searched.add(k)


def keeps_minimum_times(unit, states):
    """For hourly periods and no initial state: only a spell inside the horizon can be too short."""
    changes = np.flatnonzero(np.diff(states)) + 1
    least_h = [unit.min_up_h if states[t] else unit.min_down_h for t in changes[:-1]]
    return bool((np.diff(changes) >= least_h).all())


def main() -> None:
    options = parser(__doc__).parse_intermixed_args()
    keys = "study=examples/island/study.yaml", "compare=false", f"out={options.out / 'exhaustive'}"
    config = fcuc.configure(*keys, *options.overrides)
    with Session(config) as session:
        ours, study = execute(run, session, config).summary, session.study(config)
    print(f"Ours: {ours['cost']:,.1f}, with a bound of {ours['cost_bound']:,.1f}", flush=True)
    cost, commitments, searched = Exhaustive(study, config).cheapest()
    print(f"Exhaustive: {cost:,.1f}, from {commitments:,} commitments and {searched} dispatches")
    print(f"Difference: {ours['cost'] / cost - 1:+.3%}")


if __name__ == "__main__":
    main()
