"""Small random model pairs for the toy study."""

import numpy as np

from fcuc.learning.inputs import InputLayout
from fcuc.learning.network import NadirNetwork, ReluNetwork, StabilityNetwork
from fcuc.tracking.pair import ModelPair
from fcuc.tracking.registry import Registry
from tests.learning import toy

STUDY = toy.study()
LABELS = toy.labels(40)


def make_pair(seed=0, study=STUDY):
    rng = np.random.default_rng(seed)

    def network(outputs):
        first = rng.normal(0, 1e-3, (InputLayout.of(toy.GRID).size, 3))
        weights = (first, rng.normal(size=(3, outputs)))
        return ReluNetwork(weights, (rng.uniform(size=3), rng.normal(size=outputs)))

    nadir, stability = NadirNetwork(network(1), 50.0, True, 0.3), StabilityNetwork(network(2))
    return ModelPair.of(
        study, nadir, stability, LABELS, LABELS, features="load", contingencies="all"
    )


def register(tracker, seed=0, study=STUDY):
    with tracker.run("train") as run:
        return Registry(tracker).register(run.id, make_pair(seed, study), {"roi.mea_e": 0.0123})
