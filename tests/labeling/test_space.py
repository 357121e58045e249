from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fcuc.errors import InputError
from fcuc.labeling.encoding import encode_scenarios
from fcuc.labeling.space import draw_scenarios
from tests.labeling.fakes import toy_study

STUDY = toy_study()


@settings(derandomize=True, deadline=None, max_examples=25)
@given(st.integers(0, 700), st.integers(0, 300), st.integers(-1, 2**70))
def test_a_sample_depends_only_on_seed_stream_and_position(start, count, seed):
    whole = encode_scenarios(draw_scenarios(STUDY, seed, "train", 0, 1000))
    part = encode_scenarios(draw_scenarios(STUDY, seed, "train", start, count))
    assert part == whole[start : start + count]


def test_seeds_streams_and_blocks_share_no_sample():
    draws = [draw_scenarios(STUDY, s, name, 0, 600) for s in (0, 1) for name in ("train", "test")]
    assert len({row for draw in draws for row in encode_scenarios(draw)}) == 2400


@settings(derandomize=True, deadline=None, max_examples=25)
@given(st.integers(3, 48), st.integers(0, 5), st.sampled_from([0.0, 0.3, 0.7, 1.0]))
def test_samples_balance_within_limits(units, farms, share):
    study = toy_study(units, farms, (150.0 * units, 250.0 * units), share)
    grid, drawn = study.grid, draw_scenarios(study, 0, "train", 0, 300)
    assert drawn.p_mw.sum(axis=1) + drawn.wind_mw.sum(axis=1) == pytest.approx(1.01 * drawn.load_mw)
    assert (drawn.on * grid.p_min_mw <= drawn.p_mw).all()
    assert (drawn.p_mw <= drawn.on * grid.p_max_mw).all()
    assert ((drawn.wind_mw >= 0) & (drawn.wind_mw <= 150)).all()
    assert drawn.on.sum(axis=1).min() >= max(2, share * units - 1e-6)
    assert drawn.on[np.arange(300), drawn.lost].all()


def test_loads_deviate_by_thirty_percent_and_keep_their_sign():
    study = toy_study(load_range_mw=(1100.0, 1100.0))
    drawn = draw_scenarios(study, 0, "train", 0, 4000)
    p_mw, q_mvar = study.grid.share_load(np.array([1100.0]))
    for scale in (drawn.load_p_mw / p_mw, drawn.load_q_mvar / q_mvar):
        assert (scale.mean(), scale.std()) == pytest.approx((1.0, 0.3), abs=0.01)
        assert scale.min() >= 0


def test_calm_and_windy_hours_and_every_commitment_size_occur():
    drawn = draw_scenarios(STUDY, 0, "train", 0, 4000)
    assert (drawn.wind_mw == 0).all(axis=1).mean() > 0.02
    assert (drawn.wind_mw > 135).all(axis=1).mean() > 0.04
    assert set(drawn.on.sum(axis=1)) == {2, 3, 4, 5, 6}


def test_must_run_units_are_sampled_off_too():
    units = tuple(replace(unit, must_run=True) for unit in STUDY.grid.units)
    study = replace(STUDY, grid=replace(STUDY.grid, units=units))
    assert (~draw_scenarios(study, 0, "train", 0, 200).on).any(axis=0).all()


def test_largest_changes_only_the_lost_unit():
    any_unit, largest = (draw_scenarios(STUDY, 0, "train", 0, 600, c) for c in ("all", "largest"))
    assert np.array_equal(any_unit.p_mw, largest.p_mw)
    assert np.array_equal(largest.lost_mw, largest.p_mw.max(axis=1))
    assert (any_unit.lost != largest.lost).mean() > 0.5


@pytest.mark.parametrize(
    ("study", "contingencies", "message"),
    [
        (toy_study(load_range_mw=(9000.0, 9500.0)), "all", "balance a load of 9000 to 9500 MW"),
        (toy_study(units=1), "all", "at least two units"),
        (STUDY, "some", "all or largest"),
    ],
)
def test_impossible_requests_are_refused(study, contingencies, message):
    with pytest.raises(InputError, match=message):
        draw_scenarios(study, 0, "train", 0, 1, contingencies)
