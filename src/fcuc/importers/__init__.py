"""Turn other tools' data into a study.

Each kind of source has a package that reads it into an `ImportedStudy`, which `writing` saves.
"""

from pathlib import Path

from fcuc.errors import InputError
from fcuc.importers import rts_gmlc
from fcuc.importers.imported import ImportedStudy

_SOURCES = (rts_gmlc,)  # each has DESCRIPTION, recognises(path) and read(path)


def import_source(path: Path) -> ImportedStudy:
    for source in _SOURCES:
        if source.recognises(path):
            return source.read(path)
    cause = "not a source that can be imported" if path.exists() else "no such file or folder"
    raise InputError(f"{path}: {cause}; give {' or '.join(s.DESCRIPTION for s in _SOURCES)}")
