"""A decision tree that tells secure from insecure, with a nadir predictor's interface."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from fcuc.arrays import Floats
from fcuc.errors import InputError
from fcuc.grid.network import Grid
from fcuc.grid.scenarios import Scenarios
from fcuc.labeling.dataset import Dataset
from fcuc.learning.features import Features, aggregate_features, nadir_features
from fcuc.learning.settings import FeatureSet

if TYPE_CHECKING:
    from sklearn.tree import DecisionTreeClassifier

VERDICT_STEP_HZ = 0.01
_DEPTH = 8
_SMALLEST_LEAF = 5


@dataclass(frozen=True, eq=False)
class SecurityTree:
    """Knows one limit only: its nadir is `VERDICT_STEP_HZ` above or below it, so add no margin."""

    features: Features
    tree: "DecisionTreeClassifier"
    limit_hz: float

    def nadir_hz(self, scenarios: Scenarios) -> Floats:
        if not len(scenarios):
            return np.empty(0)
        secure = self.tree.predict(self.features(scenarios))
        return self.limit_hz + np.where(secure, VERDICT_STEP_HZ, -VERDICT_STEP_HZ)


def fit_security_tree(grid: Grid, dataset: Dataset, limit_hz: float) -> SecurityTree:
    """Unstable labels are insecure. The tree gets the sums that it could not form by itself."""
    from sklearn.tree import DecisionTreeClassifier  # slow to import

    labels = dataset[dataset.stable | dataset.unstable]
    if not len(labels):
        raise InputError("no training label has a simulated trip, so no tree can be fitted")
    features = Features.of_columns(
        nadir_features(grid, FeatureSet.LOAD).matrix, aggregate_features(grid).matrix
    )
    tree = DecisionTreeClassifier(max_depth=_DEPTH, min_samples_leaf=_SMALLEST_LEAF, random_state=0)
    tree.fit(features(labels.scenarios), labels.stable & (labels.nadir_hz >= limit_hz))
    return SecurityTree(features, tree, limit_hz)
