"""Ordinary regressors on the network's features, to compare its accuracy with."""

from dataclasses import dataclass

from sklearn.base import RegressorMixin
from sklearn.ensemble import RandomForestRegressor
from sklearn.linear_model import LinearRegression
from sklearn.svm import SVR

from fcuc.arrays import Floats
from fcuc.errors import InputError
from fcuc.grid.network import Grid
from fcuc.grid.scenarios import Scenarios
from fcuc.labeling.dataset import Dataset
from fcuc.learning.features import Features, nadir_features


@dataclass(frozen=True, eq=False)
class Baseline:
    features: Features
    drop_model: RegressorMixin
    nominal_hz: float

    def nadir_hz(self, scenarios: Scenarios) -> Floats:
        return self.nominal_hz - self.drop_model.predict(self.features(scenarios))


def fit_baselines(grid: Grid, train: Dataset, feature_set: str, seed: int) -> dict[str, Baseline]:
    """Each baseline by the name it has in a table, fitted to the stable labels."""
    train = train[train.stable]
    if not len(train):
        raise InputError("no training label is stable, so no baseline can be fitted")
    features = nadir_features(grid, feature_set).standardised(train.scenarios)
    values, drop_hz = features(train.scenarios), grid.frequency_hz - train.nadir_hz
    models = {
        "linear regression": LinearRegression(),
        "SVR": SVR(epsilon=0.02),  # the default tube, 0.1 Hz, is wider than the errors compared
        "random forest": RandomForestRegressor(max_features=0.5, random_state=seed % 2**32),
    }
    return {
        name: Baseline(features, model.fit(values, drop_hz), grid.frequency_hz)
        for name, model in models.items()
    }
