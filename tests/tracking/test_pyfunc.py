import numpy as np
import pandas as pd
import pytest

from fcuc.dynamics.outcome import Outcome, Status
from fcuc.errors import InputError
from fcuc.grid.readers.study import load_study
from fcuc.labeling.dataset import Dataset
from fcuc.labeling.export import write_labels
from fcuc.labeling.space import draw_scenarios
from fcuc.learning.inputs import InputLayout
from fcuc.learning.network import NadirNetwork, ReluNetwork, StabilityNetwork
from fcuc.tracking.library import mlflow
from fcuc.tracking.model_files import Role, encode
from fcuc.tracking.pair import ModelPair
from fcuc.tracking.pyfunc import save_model
from tests.conftest import ISLAND
from tests.tracking.pairs import LABELS, STUDY, register


def input_frame(card, points):
    columns = {"lost_unit": [card.units[lost] for lost in points.lost]}
    for field, names in [
        ("on", card.units),
        ("p_mw", card.units),
        ("wind_mw", card.farms),
        ("load_p_mw", card.loads),
        ("load_q_mvar", card.loads),
    ]:
        columns |= {f"{field}.{name}": getattr(points, field)[:, n] for n, name in enumerate(names)}
    return pd.DataFrame(columns)


def test_both_models_load_and_predict_through_pyfunc(tracker, monkeypatch, tmp_path):
    pair, points = register(tracker).pair, LABELS.scenarios
    monkeypatch.setenv("MLFLOW_TRACKING_URI", tracker.store.uri)
    nadir = mlflow.pyfunc.load_model("models:/toy-nadir@champion")
    stability = mlflow.pyfunc.load_model("models:/toy-stability/1")
    frame = input_frame(pair.card, points).iloc[:, ::-1]

    assert nadir.predict(frame)["nadir_hz"].tolist() == pytest.approx(pair.nadir.nadir_hz(points))
    probability = stability.predict(frame)["probability_stable"].to_numpy()
    assert np.log(probability / (1 - probability)) == pytest.approx(pair.stability.margin(points))
    with pytest.raises(InputError, match="'Z' is none of A, B, C, D"):
        nadir.predict(frame.assign(lost_unit="Z"))
    with pytest.raises(InputError, match="row 1: lost_unit 'A' is off"):
        nadir.predict(frame.assign(lost_unit="A", **{"on.A": False}))

    write_labels(tmp_path / "labels.csv", STUDY.grid, LABELS)
    labels = pd.read_csv(tmp_path / "labels.csv")
    labels.loc[(windy := np.flatnonzero(LABELS.stable)[1]), "W_wind_mw"] = 900.0
    found = nadir.predict(labels[LABELS.stable])
    assert found["nadir_hz"][0] == pytest.approx(pair.nadir.nadir_hz(points)[0])
    assert found.index[~found["in_domain"]].tolist() == [windy]
    assert nadir.predict(nadir.input_example)["nadir_hz"][0] == pytest.approx(found["nadir_hz"][0])
    with pytest.raises(InputError, match="no column 'B_on'"):
        nadir.predict(labels.drop(columns="B_on"))


def test_labels_with_batteries_and_a_studys_own_events_fit_too(tmp_path):
    (tmp_path / "study.yaml").write_text(
        f"base: {ISLAND.parent / 'island-battery.yaml'}\n"
        "contingencies: [{name: Gas, lose: [GasA, GasB]}]"
    )
    study = load_study(tmp_path / "study.yaml")
    points = draw_scenarios(study, 0, "train", 0, 60, "infeeds", 0.3)
    labels = Dataset(points, (Outcome(Status.STABLE, None, 49.5),) * 60)
    weights = np.random.default_rng(0).normal(0, 1e-3, (InputLayout.of(study.grid).size, 1))
    network = ReluNetwork((weights, np.ones((1, 1))), (np.full(1, 5.0), np.zeros(1)))
    networks = NadirNetwork(network, 50.0), StabilityNetwork(network)
    pair = ModelPair.of(study, *networks, labels, labels, features="full", contingencies="infeeds")
    save_model(tmp_path / "model", encode(pair, Role.NADIR), pair, Role.NADIR)
    write_labels(tmp_path / "labels.csv", study.grid, labels)

    model = mlflow.pyfunc.load_model(tmp_path / "model")
    table = pd.read_csv(tmp_path / "labels.csv")
    assert "Gas" in set(table["tripped_unit"])
    expected = pair.nadir.nadir_hz(points)
    assert model.predict(table)["nadir_hz"].tolist() == pytest.approx(expected)
    assert model.predict(model.input_example)["nadir_hz"].tolist() == pytest.approx(expected[:3])
