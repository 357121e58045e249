"""Batteries, sun and reserves in samples, labels, features and baselines."""

import csv
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from fcuc.dynamics.outcome import Outcome, Status
from fcuc.grid.plants import Battery, Farm, FastResponse
from fcuc.labeling.dataset import Dataset
from fcuc.labeling.encoding import encode_scenarios
from fcuc.labeling.export import write_labels
from fcuc.labeling.space import draw_scenarios
from fcuc.learning.baselines.ramp import RampedGovernor
from fcuc.learning.baselines.sfr import AggregatedSfr
from fcuc.learning.features import aggregate_features, nadir_features
from fcuc.learning.inputs import InputLayout, input_vectors
from fcuc.learning.network import NadirNetwork, ReluNetwork, StabilityNetwork
from fcuc.learning.stress import RichFeatures
from fcuc.learning.variations import draw_variations
from fcuc.tracking import pyfunc
from fcuc.tracking.model_files import Role, decode, encode
from fcuc.tracking.pair import ModelPair
from tests.labeling.fakes import toy_study

FARMS = (
    Farm("Wind", "1", 150.0, response=FastResponse(0.04)),
    *(Farm(f"Sun{k}", "1", 100.0, solar=True) for k in (1, 2)),
)
BATTERIES = (Battery("B", "1", 50, 100, 50, 50), Battery("Mute", "1", 20, 40, 0, 0, response=None))
PLAIN = toy_study()
STUDY = replace(PLAIN, grid=replace(PLAIN.grid, farms=FARMS, batteries=BATTERIES))
GRID = STUDY.grid
DRAWN = draw_scenarios(STUDY, 0, "train", 0, 1000, "infeeds")


@pytest.mark.parametrize(
    "points", [DRAWN, draw_variations(GRID, DRAWN, 1000, np.random.default_rng(0))]
)
def test_samples_are_possible_and_reach_what_schedules_favour(points):
    assert points.output_mw.sum(axis=1) == pytest.approx(1.01 * points.load_mw, rel=0.01)
    headroom_mw = GRID.converter_rating_mw - points.converter_mw
    assert (points.reserve_mw >= 0).all() and (points.reserve_mw <= headroom_mw + 1e-9).all()
    assert points.reserve_mw.any(axis=0).tolist() == GRID.responds.tolist()
    assert np.mean(~points.wind_mw[:, 1:].any(axis=1)) == pytest.approx(0.45, abs=0.06)
    output_mw, reserve_mw = points.battery_mw[:, 0], points.reserve_mw[:, 3]
    assert (output_mw.min(), output_mw.max()) == (-50, 50) and np.mean(output_mw == 0) > 0.25
    assert np.mean(np.isclose(reserve_mw, 50 - output_mw)) > 0.4 and np.mean(reserve_mw == 0) > 0.1
    assert set(points.lost) == set(range(len(GRID.resources))) and (points.lost_mw > 0).all()


def test_a_label_key_holds_the_new_fields_only_where_they_are_used():
    plain = draw_scenarios(PLAIN, 0, "train", 0, 2)
    derated = replace(plain, derating_mw=np.array([[0.0] * 6, [1.0] + [0.0] * 5]))
    before, after = encode_scenarios(plain), encode_scenarios(derated)
    assert len(before[0]) == 8 * (4 + 2 * 6 + 3 + 2 * len(GRID.loads))
    assert before[0] == after[0] and before[1] != after[1]
    point = DRAWN[0]
    others = [replace(point, **{f: getattr(point, f) + 1}) for f in ("battery_mw", "reserve_mw")]
    assert len({encode_scenarios(scenario)[0] for scenario in (point, *others)}) == 3


def test_exported_labels_hold_batteries_and_reserves(tmp_path):
    write_labels(tmp_path / "a.csv", GRID, Dataset(DRAWN[:20], (Outcome(Status.ANGLE),) * 20))
    header, *rows = csv.reader((tmp_path / "a.csv").read_text().splitlines())
    assert header[-5:-1] == ["B_p_mw", "Mute_p_mw", "Wind_reserve_mw", "B_reserve_mw"]
    assert header[-1] == "high_voltage_pu"  # last, so that released columns keep their places
    expected = np.hstack([DRAWN.battery_mw, DRAWN.reserve_mw[:, [0, 3]]])[:20]
    assert np.array([row[-5:-1] for row in rows], float) == pytest.approx(expected, abs=1e-3)


def test_a_lost_battery_takes_its_output_and_its_reserve_with_it():
    points = DRAWN[DRAWN.lost == 9]
    vectors, layout = input_vectors(points), InputLayout.of(GRID)
    assert vectors.shape[1] == layout.size and (vectors[:, layout.lost_battery] == [1, 0]).all()
    lost_mw, *_, reserve_mw = aggregate_features(GRID)(points).T
    assert lost_mw == pytest.approx(points.battery_mw[:, 0])
    assert reserve_mw == pytest.approx(points.reserve_mw[:, 0]) and points.reserve_mw[:, 3].any()


def test_networks_read_a_farms_reserve_in_a_study_with_no_battery():
    study = replace(STUDY, grid=replace(GRID, batteries=()))
    points = draw_scenarios(study, 0, "train", 0, 50)
    more = replace(points, reserve_mw=points.reserve_mw * 2)
    for features in (nadir_features(study.grid, "paper"), RichFeatures(study.grid, points)):
        assert np.isfinite(features(points)).all() and (features(points) != features(more)).any()


def test_a_stored_model_keeps_its_batteries_and_serves_a_table():
    weights = np.random.default_rng(0).normal(0, 1e-3, (InputLayout.of(GRID).size, 3))
    nadir = NadirNetwork(ReluNetwork((weights[:, :1],), (np.zeros(1),)), GRID.frequency_hz)
    stability = StabilityNetwork(ReluNetwork((weights[:, 1:],), (np.zeros(2),)))
    points = DRAWN[:100]
    labels = Dataset(points, (Outcome(Status.STABLE, nadir_hz=GRID.frequency_hz - 0.5),) * 100)
    pair = ModelPair.of(
        STUDY, nadir, stability, labels, labels, features="full", contingencies="infeeds"
    )
    stored = decode(encode(pair, Role.NADIR), "memory")
    assert stored.as_nadir().nadir_hz(points) == pytest.approx(nadir.nadir_hz(points))
    table = {"lost_unit": [GRID.resources[k].name for k in points.lost]}
    for field, names in pyfunc._columns(pair.card).items():
        values = (
            points.reserve_mw[:, GRID.responds] if field == "reserve_mw" else getattr(points, field)
        )
        table |= {name: column for (_, name), column in zip(names, values.T, strict=True)}
    predicted = pyfunc._Predictor(stored, {}).predict(pd.DataFrame(table))["nadir_hz"]
    assert predicted.to_numpy() == pytest.approx(nadir.nadir_hz(points))


@pytest.mark.parametrize(
    "model",
    [AggregatedSfr(GRID, 0.4, 8.0, 0.3), RampedGovernor(GRID, GRID.frequency_hz - 1, 0.3, 5.0)],
)
def test_to_a_baseline_a_small_reserve_is_that_much_less_lost(model):
    points = DRAWN[DRAWN.lost == 0][:20]
    none = replace(points, reserve_mw=0 * points.reserve_mw)
    held = replace(none, reserve_mw=none.reserve_mw + np.array([0, 0, 0, 3.0, 0]))
    smaller = replace(none, p_mw=none.p_mw - 3 * none.tripped[:, :6])
    assert model.nadir_hz(held) == pytest.approx(model.nadir_hz(smaller), abs=1e-6)
    assert (model.nadir_hz(held) >= model.nadir_hz(none)).all()
