"""The networks that are trained, registered and promoted together."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Self

from fcuc.arrays import Floats
from fcuc.grid.scenarios import Scenarios
from fcuc.grid.study import PLANT_LIMITS, Study
from fcuc.labeling.dataset import Dataset
from fcuc.learning.concave import ConcaveNetwork
from fcuc.learning.domain import InputDomain
from fcuc.learning.metrics import held_out_errors_hz
from fcuc.learning.network import CriterionNetwork, NadirNetwork, StabilityNetwork
from fcuc.learning.settings import ROI_DROP_HZ

_EXAMPLE_ROWS = 3


@dataclass(frozen=True)
class ModelCard:
    """What the networks were trained for. Names are in the order of the input vector."""

    study: str
    identity: dict[str, str]  # `Study.identity`
    units: tuple[str, ...]
    farms: tuple[str, ...]
    loads: tuple[str, ...]
    domain: InputDomain
    contingencies: str  # a `ContingencySet`
    features: str
    events: tuple[str, ...] = ()
    batteries: tuple[str, ...] = ()
    responding: tuple[str, ...] = ()  # the farms and batteries that hold a reserve


@dataclass(frozen=True, eq=False)
class ModelPair:
    nadir: NadirNetwork | ConcaveNetwork
    stability: StabilityNetwork
    card: ModelCard
    validation_errors_hz: Floats  # for `fcuc.learning.metrics.margin_hz`
    others: Mapping[str, CriterionNetwork] = field(default_factory=dict)  # by field of `Outcome`
    example: Scenarios | None = None  # for MLflow to show; a loaded pair has none
    scheduled_errors: Mapping[str, Floats] = field(default_factory=dict)  # as in `Predictors`

    @classmethod
    def of(
        cls,
        study: Study,
        nadir: NadirNetwork | ConcaveNetwork,
        stability: StabilityNetwork,
        train: Dataset,
        validation: Dataset,
        *,
        features: str,
        contingencies: str,
        roi_drop_hz: float = ROI_DROP_HZ,
        others: Mapping[str, CriterionNetwork] | None = None,
    ) -> Self:
        grid = study.grid
        card = ModelCard(
            study=study.name,
            identity=dict(study.identity),
            units=tuple(unit.name for unit in grid.units),
            farms=tuple(farm.name for farm in grid.farms),
            loads=tuple(load.name for load in grid.loads),
            domain=InputDomain.of(train.scenarios[train.stable]),
            contingencies=str(contingencies),
            features=str(features),
            events=tuple(event.name for event in grid.events),
            batteries=tuple(battery.name for battery in grid.batteries),
            responding=tuple(plant.name for plant in grid.converters if plant.response),
        )
        errors_hz = held_out_errors_hz(nadir, validation, grid.frequency_hz, roi_drop_hz)
        example = train.scenarios[train.stable][:_EXAMPLE_ROWS]
        return cls(nadir, stability, card, errors_hz, others or {}, example)


def predates_plant_limits(identity: Mapping[str, str]) -> bool:
    """Whether a model learnt from turbines that ran on to their machines' MVA ratings."""
    return PLANT_LIMITS not in identity


def predates_typical_dynamics(trained: Mapping[str, str], study: Study) -> bool:
    """Whether a model learnt from exactly this study, but before its plants were upgraded."""
    changed = differences(trained, study.identity)
    in_plants_only = bool(changed) and all(part.endswith(" data") for part in changed)
    return in_plants_only and trained == study.former_identity


def obstacles(trained: Mapping[str, str], study: Study) -> list[str]:
    """The differences that bar a model from a study.

    One that learnt from the study's earlier plants may still propose schedules, which simulation
    then corrects. For one from before the plant limits, the corrected data cannot be told from
    edited ones.
    """
    changed = differences(trained, study.identity)
    if predates_plant_limits(trained):
        corrected = (PLANT_LIMITS, "contingencies")
        return [part for part in changed if part not in corrected and not part.endswith(" data")]
    return [] if predates_typical_dynamics(trained, study) else changed


def differences(trained: Mapping[str, str], current: Mapping[str, str]) -> list[str]:
    """The parts in which two study identities differ."""
    return sorted(part for part in {*trained, *current} if trained.get(part) != current.get(part))
