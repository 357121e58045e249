import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fcuc.dynamics.compiled import lanes
from fcuc.dynamics.compiled.elimination import pivot_columns, plan_elimination
from fcuc.dynamics.compiled.sparse_lu import empty_factors, factorise, solve


def solved(typical, matrices, right):
    """A matrix and a right side for each lane, by a plan made for `typical`."""
    rows, columns = np.nonzero(typical)
    pivots = pivot_columns(len(typical), rows, columns, typical[rows, columns], rows >= 0)
    plan = plan_elimination(rows, columns, pivots)
    entries, found, factors = lanes.zeros(len(plan.row)), right.T.copy(), empty_factors(plan)
    entries[plan.entries_at(rows, columns)] = matrices[:, rows, columns].T
    factorise(plan, entries, factors)
    solve(factors, found)
    return found[factors.row_of_column].T


@settings(derandomize=True, deadline=None, max_examples=60)
@given(st.integers(2, 40), st.integers(0, 10_000))
def test_each_lane_is_solved_as_lapack_does_whatever_is_zero_in_the_others(size, seed):
    rng = np.random.default_rng(seed)
    strong = size * np.eye(size)[rng.permutation(size)]
    others = (rng.random((size, size)) < 0.15) * rng.uniform(-1, 1, (size, size))
    others[np.diag_indices(size)] = 0
    matrices = strong + others * (rng.random((lanes.WIDTH, size, size)) < 0.3)
    right = rng.normal(size=(lanes.WIDTH, size))

    found = solved(strong + others, matrices, right)
    assert found == pytest.approx(np.linalg.solve(matrices, right[:, :, None])[:, :, 0])
    alone = solved(strong + others, matrices[[3] * lanes.WIDTH], right[[3] * lanes.WIDTH])
    assert (alone == found[3]).all()


@pytest.mark.parametrize("entries", [[1.0, 2, 2, 4], [0.0, 0, 1, 1], [np.nan, 1, 1, 2]])
def test_a_singular_lane_shows_it_and_spoils_no_other(entries):
    matrices = np.tile([[2.0, 1.0], [1.0, 3.0]], (lanes.WIDTH, 1, 1))
    matrices[5] = np.reshape(entries, (2, 2))
    found = solved(matrices[0], matrices, np.tile([3.0, 4.0], (lanes.WIDTH, 1)))
    assert not np.isfinite(found[5]).all()
    assert np.delete(found, 5, axis=0) == pytest.approx(1.0)
