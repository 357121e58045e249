"""The tables of RTS-GMLC's `SourceData` folder."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import Self

from fcuc.errors import InputError
from fcuc.grid.readers.table import Row, read_table

NAME, TYPE = "GEN UID", "Unit Type"
KIND_OF_TYPE = {
    "STEAM": "steam",
    "CC": "combined_cycle",
    "CT": "combustion_turbine",
    "NUCLEAR": "nuclear",
    "HYDRO": "hydro",
    "ROR": "hydro",
    "SYNC_COND": "condenser",
}
HYDRO, WIND, SOLAR = ("HYDRO", "ROR"), ("WIND",), ("PV", "CSP")
_TYPES = (*KIND_OF_TYPE, *WIND, *SOLAR, "RTPV", "STORAGE")

# The columns that are read. The first names the row.
_BUS = (
    "Bus ID", "Bus Name", "BaseKV", "Bus Type", "MW Load", "MVAR Load", "V Mag", "V Angle",
    "MW Shunt G", "MVAR Shunt B", "Area",
)  # fmt: skip
_BRANCH = ("UID", "From Bus", "To Bus", "R", "X", "B", "Cont Rating", "Tr Ratio")
_DC_BRANCH = ("UID", "From Bus", "To Bus", "Control Mode", "MW Load")
_GEN = (
    NAME, "Bus ID", "Gen ID", TYPE, "MW Inj", "V Setpoint p.u.", "PMax MW", "PMin MW",
    "QMax MVAR", "QMin MVAR", "Min Down Time Hr", "Min Up Time Hr", "Ramp Rate MW/Min",
    "Start Time Cold Hr", "Start Time Warm Hr", "Start Time Hot Hr", "Start Heat Cold MBTU",
    "Start Heat Warm MBTU", "Start Heat Hot MBTU", "Non Fuel Start Cost $",
    "Non Fuel Shutdown Cost $", "Fuel Price $/MMBTU", "Output_pct_0", "HR_avg_0", "VOM",
    "Emissions CO2 Lbs/MMBTU", "Inertia MJ/MW", "Base MVA", "Transformer X p.u.", "Unit X p.u.",
    "Pump Load MW", "Storage Roundtrip Efficiency",
)  # fmt: skip
_STORAGE = ("Storage", NAME, "Max Volume GWh", "Initial Volume GWh", "position")
_POINTERS = ("Simulation", "Category", "Object", "Parameter", "Data File")


@dataclass(frozen=True)
class Source:
    folder: Path  # SourceData
    buses: tuple[Row, ...]
    branches: tuple[Row, ...]
    dc_branches: tuple[Row, ...]
    generators: tuple[Row, ...]
    storage: tuple[Row, ...]
    pointers: tuple[Row, ...]

    @classmethod
    def read(cls, root: Path) -> Self:
        folder = find(root, "SourceData") or root
        source = cls(
            folder,
            _named_rows(folder, "bus.csv", _BUS),
            _named_rows(folder, "branch.csv", _BRANCH),
            _named_rows(folder, "dc_branch.csv", _DC_BRANCH, is_optional=True),
            _named_rows(folder, "gen.csv", _GEN),
            _named_rows(folder, "storage.csv", _STORAGE, is_optional=True),
            _rows(folder, "timeseries_pointers.csv", _POINTERS),
        )
        source._check()
        return source

    def of_type(self, *types: str) -> list[Row]:
        return [row for row in self.generators if type_of(row) in types]

    @property
    def machines(self) -> list[Row]:
        return self.of_type(*KIND_OF_TYPE)

    def _check(self) -> None:
        buses = {row.count("Bus ID") for row in self.buses}
        ends = [(row, f"{end} Bus") for row in self.branches + self.dc_branches for end in _ENDS]
        for row, column in (*ends, *((row, "Bus ID") for row in self.generators)):
            if row.count(column) not in buses:
                raise row.error(f"{column} is {row.count(column)}, which bus.csv does not have")
        for row in self.generators:
            if type_of(row) not in _TYPES:
                raise row.error(f"{TYPE} is {row.text(TYPE)!r}, not one of {', '.join(_TYPES)}")


_ENDS = ("From", "To")


def type_of(generator: Row) -> str:
    return generator.text(TYPE).upper()


def find(folder: Path, relative: str) -> Path | None:
    """Whatever the letter case: the published pointers spell some folders and files otherwise."""
    for part in PurePosixPath(relative.replace("\\", "/")).parts:
        try:
            names = [part] if (folder / part).exists() else sorted(p.name for p in folder.iterdir())
        except (OSError, ValueError):
            return None
        if not (alike := [name for name in names if name.casefold() == part.casefold()]):
            return None
        folder /= alike[0]
    return folder


def _rows(folder: Path, name: str, columns: Sequence[str]) -> tuple[Row, ...]:
    if (path := find(folder, name)) is None:
        raise InputError(f"{folder}: it has no {name}")
    table = read_table(path, columns)
    table.require(columns)
    return table.rows


def _named_rows(
    folder: Path, name: str, columns: Sequence[str], is_optional: bool = False
) -> tuple[Row, ...]:
    if is_optional and find(folder, name) is None:
        return ()
    rows, first_with = _rows(folder, name, columns), dict[str, Row]()
    for row in rows:
        label = row.identifier(columns[0])
        if (first := first_with.setdefault(label.casefold(), row)) is not row:
            raise row.error(f"{columns[0]} {label} is repeated from row {first.position}")
    return rows
