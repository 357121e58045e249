"""Turn other tools' data into a study.

Each kind of source has a package that reads it into an `ImportedStudy`, which `writing` saves.
"""

from pathlib import Path
from types import ModuleType

from fcuc.errors import InputError
from fcuc.importers import matpower, pypsa_network, rts_gmlc
from fcuc.importers.imported import Economics, ImportedStudy

# Each has DESCRIPTION, recognises(path), read(path) and read_economics(path).
_SOURCES = (rts_gmlc, matpower, pypsa_network)


def import_source(path: Path) -> ImportedStudy:
    return _reader_of(path).read(path)


def import_economics(path: Path) -> Economics:
    return _reader_of(path).read_economics(path)


def _reader_of(path: Path) -> ModuleType:
    for source in _SOURCES:
        if source.recognises(path):
            return source
    cause = "not a source that can be imported" if path.exists() else "no such file or folder"
    raise InputError(f"{path}: {cause}; give {'; or '.join(s.DESCRIPTION for s in _SOURCES)}")
