import numpy as np
import pandas as pd
import pytest

from fcuc.errors import InputError
from fcuc.tracking.library import mlflow
from tests.tracking.pairs import LABELS, register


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


def test_both_models_load_and_predict_through_pyfunc(tracker, monkeypatch):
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
