"""A registered network as one `.npz` file of arrays and JSON. Reading it executes nothing."""

import io
import json
import zipfile
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from enum import StrEnum

import numpy as np
from pydantic import TypeAdapter

from fcuc.arrays import Floats
from fcuc.errors import StorageError
from fcuc.learning.concave import ConcaveNetwork
from fcuc.learning.inputs import InputLayout
from fcuc.learning.network import CriterionNetwork, NadirNetwork, ReluNetwork, StabilityNetwork
from fcuc.tracking.pair import ModelCard, ModelPair

FORMAT_VERSION = 4
FILE_NAME = "network.npz"
_HEADER = "header.json"
_CONCAVE = "concave."
_SCHEDULED = "scheduled_errors."


class Role(StrEnum):
    NADIR = "nadir"
    STABILITY = "stability"


@dataclass(frozen=True)
class Header:
    format_version: int
    role: Role
    layers: int
    nominal_hz: float
    logarithmic: bool  # of the pair's nadir network
    card: ModelCard
    shift_hz: float = 0.0  # format 1 had none
    others: dict[str, int] = field(default_factory=dict)  # the layers of each, from format 3
    is_concave: bool = False  # from format 4; such a network has named arrays, and no `layers`


@dataclass(frozen=True, eq=False)
class StoredNetwork:
    header: Header
    network: ReluNetwork | ConcaveNetwork
    validation_errors_hz: Floats
    others: dict[str, CriterionNetwork]  # kept in the nadir's file
    scheduled_errors: dict[str, Floats]  # likewise

    def as_nadir(self) -> NadirNetwork | ConcaveNetwork:
        header = self.header
        if isinstance(self.network, ConcaveNetwork):
            return self.network
        return NadirNetwork(self.network, header.nominal_hz, header.logarithmic, header.shift_hz)

    def as_stability(self) -> StabilityNetwork:
        assert isinstance(self.network, ReluNetwork)
        return StabilityNetwork(self.network)


def network_of(pair: ModelPair, role: Role) -> ReluNetwork | ConcaveNetwork:
    own = pair.nadir if role is Role.NADIR else pair.stability
    return own if isinstance(own, ConcaveNetwork) else own.network


def encode(pair: ModelPair, role: Role) -> bytes:
    network, nadir = network_of(pair, role), pair.nadir
    others = pair.others if role is Role.NADIR else {}
    layers = {name: len(other.network.weights) for name, other in others.items()}
    header = Header(FORMAT_VERSION, role, 0, nadir.nominal_hz, False, pair.card, others=layers)
    if isinstance(nadir, NadirNetwork):
        header = replace(header, logarithmic=nadir.logarithmic, shift_hz=nadir.shift_hz)
    arrays = {"validation_errors_hz": pair.validation_errors_hz}
    if isinstance(network, ConcaveNetwork):
        header = replace(header, is_concave=True)
        arrays |= {_CONCAVE + name: array for name, array in network.weights.items()}
    else:
        header, arrays = replace(header, layers=len(network.weights)), arrays | _layers(network, "")
    for name, other in others.items():
        arrays |= {f"{name}.errors": other.validation_errors} | _layers(other.network, f"{name}.")
    if role is Role.NADIR:
        arrays |= {_SCHEDULED + name: errors for name, errors in pair.scheduled_errors.items()}
    content = io.BytesIO()
    np.savez(content, allow_pickle=False, **arrays)
    with zipfile.ZipFile(content, "a") as archive:
        archive.writestr(zipfile.ZipInfo(_HEADER), TypeAdapter(Header).dump_json(header, indent=1))
    return content.getvalue()


def decode(content: bytes, source: str) -> StoredNetwork:
    """`source` names the file in errors."""
    try:
        with np.lib.npyio.NpzFile(io.BytesIO(content), allow_pickle=False) as archive:
            header = _header(bytes(archive[_HEADER]), source)
            network: ReluNetwork | ConcaveNetwork = _network(archive, "", header.layers)
            if header.is_concave:
                network = ConcaveNetwork(_named(archive, _CONCAVE), header.nominal_hz)
            errors_hz = np.asarray(archive["validation_errors_hz"], float)
            others = {
                name: CriterionNetwork(
                    _network(archive, f"{name}.", layers),
                    np.asarray(archive[f"{name}.errors"], float),
                )
                for name, layers in header.others.items()
            }
            scheduled = _named(archive, _SCHEDULED)
        if header.format_version < 3 and isinstance(network, ReluNetwork):
            # Its inputs end before those of a farm's loss.
            first = np.pad(network.weights[0], ((0, 2 * len(header.card.farms)), (0, 0)))
            network = ReluNetwork((first, *network.weights[1:]), network.biases)
        stored = StoredNetwork(header, network, errors_hz, others, scheduled)
        every_error = np.concatenate([errors_hz, *scheduled.values()])
        _check(header.card, network, 1 if header.role is Role.NADIR else 2, every_error)
        for other in others.values():
            _check(header.card, other.network, 1, other.validation_errors)
    except StorageError:
        raise
    except Exception as error:  # zipfile, numpy and json have a dozen ways to object
        cause = str(error).partition("\n")[0]
        raise StorageError(f"{source}: the stored network is damaged ({cause})") from error
    return stored


def _layers(network: ReluNetwork, prefix: str) -> dict[str, Floats]:
    kinds = (("weight", network.weights), ("bias", network.biases))
    return {f"{prefix}{kind}{k}": array for kind, arrays in kinds for k, array in enumerate(arrays)}


def _named(archive: Mapping[str, Floats], prefix: str) -> dict[str, Floats]:
    own = (name for name in archive if name.startswith(prefix))
    return {name.removeprefix(prefix): np.asarray(archive[name], float) for name in own}


def _network(archive: Mapping[str, Floats], prefix: str, layers: int) -> ReluNetwork:
    weights, biases = (
        tuple(np.asarray(archive[f"{prefix}{kind}{layer}"], float) for layer in range(layers))
        for kind in ("weight", "bias")
    )
    return ReluNetwork(weights, biases)


def _header(text: bytes, source: str) -> Header:
    if (version := json.loads(text)["format_version"]) > FORMAT_VERSION:
        raise StorageError(
            f"{source}: stored in format {version}, and this fcuc reads up to format "
            f"{FORMAT_VERSION}: upgrade fcuc, or train again"
        )
    return TypeAdapter(Header).validate_json(text)


def _check(
    card: ModelCard, network: ReluNetwork | ConcaveNetwork, outputs: int, errors: Floats
) -> None:
    if isinstance(network, ConcaveNetwork):
        resources = len(card.units + card.farms + card.batteries)
        network.check(len(card.units), resources, len(card.events), len(card.loads))
        arrays = tuple(network.weights.values())
    else:
        _check_layers(card, network, outputs)
        arrays = (*network.weights, *network.biases)
    if not all(np.isfinite(array).all() for array in (*arrays, errors)):
        raise ValueError("it holds numbers that are not finite")


def _check_layers(card: ModelCard, network: ReluNetwork, outputs: int) -> None:
    counts = map(len, (card.units, card.farms, card.loads, card.events, card.batteries))
    width = InputLayout.sized(*counts, responds=bool(card.responding)).size
    for weight, bias in zip(network.weights, network.biases, strict=True):
        if bias.ndim != 1 or weight.shape != (width, len(bias)):
            raise ValueError("its layers do not fit together")
        width = len(bias)
    if width != outputs:
        raise ValueError(f"it has {width} outputs")
