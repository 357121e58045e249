"""Beyond a few hundred trips, the figures beside the verdict rest on fewer, and say so."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np

from fcuc.dynamics.criteria import Criteria
from fcuc.pipeline.planning import _verify_largest_first
from fcuc.reporting.verdict import verdict_text
from fcuc.security.tolerance import tolerated_load_error
from tests.reporting.made_up import small_content, stable

CONTENT = small_content(periods=10, names=[f"U{n}" for n in range(60)], farms=0)


def test_the_ordinary_uc_is_tried_against_its_largest_losses_and_claims_no_more():
    study = SimpleNamespace(grid=CONTENT.grid, forecast=CONTENT.forecast)
    found = _verify_largest_first(
        study, CONTENT.plan.schedule, Criteria(59), "infeeds", lambda t: [stable(59.5)] * len(t)
    )
    assert found.scenarios.lost.tolist() == [*range(6)] * 10  # the first units give the most
    ordinary = replace(CONTENT.plan, verification=found, contingencies="infeeds")
    assert "secure in at most 10 of 10 hours" in verdict_text(replace(CONTENT, ordinary=ordinary))


def test_the_load_error_is_tried_on_the_tightest_trips():
    lost = set()

    def simulator(trips):
        lost.update(trips.lost.tolist())
        return [stable(59.5)] * len(trips)

    tolerated = tolerated_load_error(CONTENT.grid, CONTENT.plan.verification, simulator)
    assert lost == {0, 1, 2} and np.all(tolerated == 0.05)
    plan = replace(CONTENT.plan, tolerated_load_error=tolerated)
    assert "3 tightest trips only" in verdict_text(replace(CONTENT, plan=plan))
