"""What training hands back. Receiving it from a Ray actor imports no torch."""

from dataclasses import dataclass, field

from fcuc.learning.concave import ConcaveNetwork
from fcuc.learning.network import CriterionNetwork, NadirNetwork, StabilityNetwork

Curves = dict[str, tuple[float, ...]]  # such as "nadir.train_loss" -> its value in each epoch


@dataclass(frozen=True, eq=False)
class TrainedNadir:
    nadir: NadirNetwork | ConcaveNetwork
    curves: Curves
    seconds: float


@dataclass(frozen=True, eq=False)
class Trained:
    nadir: NadirNetwork | ConcaveNetwork
    stability: StabilityNetwork
    curves: Curves
    seconds: float  # all networks
    nadir_seconds: float
    others: dict[str, CriterionNetwork] = field(default_factory=dict)  # by field of `Outcome`
