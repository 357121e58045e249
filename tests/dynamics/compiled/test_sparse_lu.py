import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

from fcuc.dynamics.compiled.sparse_lu import (
    Pattern,
    elimination_order,
    empty_factors,
    factorise,
    solve,
)


def pattern_of(matrix, order):
    return Pattern(matrix.indptr.astype(np.uint32), matrix.indices.astype(np.uint32), *order)


@settings(derandomize=True, deadline=None, max_examples=60)
@given(st.integers(2, 40), st.integers(0, 10_000))
def test_it_solves_as_lapack_does_even_with_an_order_made_for_other_values(size, seed):
    rng = np.random.default_rng(seed)
    kept = (rng.random((size, size)) < 0.15) | (np.eye(size)[rng.permutation(size)] > 0)
    typical = sparse.csc_array(kept * rng.normal(size=(size, size)))
    pattern = pattern_of(typical, elimination_order(typical))
    matrix = typical.copy()
    matrix.data = rng.normal(size=matrix.nnz) * 10.0 ** rng.integers(-2, 3, matrix.nnz)
    right, found = rng.normal(size=size), np.zeros(size)

    factors = empty_factors(size, size * size)
    assert factorise(pattern, matrix.data, factors)
    solve(pattern, factors, right.copy(), found)
    expected = np.linalg.solve(matrix.toarray(), right)
    assert np.abs(found - expected).max() < 1e-6 * np.abs(expected).max()


@pytest.mark.parametrize("entries", [[1.0, 2, 2, 4], [0.0, 0, 1, 1], [np.nan, 1, 1, 2]])
def test_a_singular_matrix_is_reported(entries):
    matrix = sparse.csc_array(np.ones((2, 2)))
    pattern = pattern_of(matrix, elimination_order(matrix))
    assert not factorise(pattern, np.array(entries), empty_factors(2, 4))
