"""A registered network as one `.npz` file of arrays and JSON. Reading it executes nothing."""

import io
import json
import zipfile
from dataclasses import dataclass
from enum import StrEnum

import numpy as np
from pydantic import TypeAdapter

from fcuc.arrays import Floats
from fcuc.errors import StorageError
from fcuc.learning.inputs import InputLayout
from fcuc.learning.network import NadirNetwork, ReluNetwork, StabilityNetwork
from fcuc.tracking.pair import ModelCard, ModelPair

FORMAT_VERSION = 2
FILE_NAME = "network.npz"
_HEADER = "header.json"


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


@dataclass(frozen=True, eq=False)
class StoredNetwork:
    header: Header
    network: ReluNetwork
    validation_errors_hz: Floats

    def as_nadir(self) -> NadirNetwork:
        header = self.header
        return NadirNetwork(self.network, header.nominal_hz, header.logarithmic, header.shift_hz)

    def as_stability(self) -> StabilityNetwork:
        return StabilityNetwork(self.network)


def network_of(pair: ModelPair, role: Role) -> ReluNetwork:
    return (pair.nadir if role is Role.NADIR else pair.stability).network


def encode(pair: ModelPair, role: Role) -> bytes:
    network, nadir = network_of(pair, role), pair.nadir
    layers = len(network.weights)
    header = Header(
        FORMAT_VERSION, role, layers, nadir.nominal_hz, nadir.logarithmic, pair.card, nadir.shift_hz
    )
    arrays = {"validation_errors_hz": pair.validation_errors_hz}
    for layer in range(layers):
        arrays |= {f"weight{layer}": network.weights[layer], f"bias{layer}": network.biases[layer]}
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
            weights, biases = (
                tuple(
                    np.asarray(archive[f"{kind}{layer}"], float) for layer in range(header.layers)
                )
                for kind in ("weight", "bias")
            )
            errors_hz = np.asarray(archive["validation_errors_hz"], float)
        stored = StoredNetwork(header, ReluNetwork(weights, biases), errors_hz)
        _check(stored)
    except StorageError:
        raise
    except Exception as error:  # zipfile, numpy and json have a dozen ways to object
        cause = str(error).partition("\n")[0]
        raise StorageError(f"{source}: the stored network is damaged ({cause})") from error
    return stored


def _header(text: bytes, source: str) -> Header:
    if (version := json.loads(text)["format_version"]) > FORMAT_VERSION:
        raise StorageError(
            f"{source}: stored in format {version}, and this fcuc reads up to format "
            f"{FORMAT_VERSION}: upgrade fcuc, or train again"
        )
    return TypeAdapter(Header).validate_json(text)


def _check(stored: StoredNetwork) -> None:
    card, network = stored.header.card, stored.network
    width = InputLayout.sized(len(card.units), len(card.farms), len(card.loads)).size
    for weight, bias in zip(network.weights, network.biases, strict=True):
        if bias.ndim != 1 or weight.shape != (width, len(bias)):
            raise ValueError("its layers do not fit together")
        width = len(bias)
    if width != (1 if stored.header.role is Role.NADIR else 2):
        raise ValueError(f"it has {width} outputs")
    arrays = (*network.weights, *network.biases, stored.validation_errors_hz)
    if not all(np.isfinite(array).all() for array in arrays):
        raise ValueError("it holds numbers that are not finite")
