"""PSS/E power flow files of versions 30 to 36. See docs/cases.md."""

from dataclasses import dataclass
from pathlib import Path

from fcuc.errors import InputError
from fcuc.grid.case import Case, DeviceId
from fcuc.grid.readers.faults import Faults
from fcuc.grid.readers.psse_raw import dc_lines, equipment, transformers
from fcuc.grid.readers.psse_raw.islands import settle_islands
from fcuc.grid.readers.psse_raw.network import TIE_REACTANCE_PU, Network, StepUp
from fcuc.grid.readers.psse_raw.operating_point import set_operating_point
from fcuc.grid.readers.psse_raw.sections import RawFile, split_file

_ONE_LINE_READERS = {
    "load": equipment.add_load,
    "fixed shunt": equipment.add_fixed_shunt,
    "switched shunt": equipment.add_switched_shunt,
    "generator": equipment.add_generator,
    "branch": equipment.add_line,
    "switching device": equipment.add_switching_device,
    "area": equipment.add_area,
}
# Equipment that we have no model of, with the field that is 0 when it is off, and its default.
_UNSUPPORTED = {
    "multi-terminal DC": ("MDC", 0),
    "FACTS": ("MODE", 1),
    "induction machine": ("STAT", 1),
}


@dataclass(frozen=True, eq=False)
class RawCase:
    """Each generator's `v0` is the voltage of its own bus at the file's operating point."""

    case: Case
    frequency_hz: float
    base_mva: float
    notes: tuple[str, ...]
    circuit_ids: dict[DeviceId, str]  # by Line idx
    dc_lines: dict[str, tuple[DeviceId, ...]]  # name -> the PQ idx of its two converters
    step_ups: dict[DeviceId, StepUp]  # by generator idx; they are not yet in `case`


def read_raw(path: Path, text: str) -> RawCase:
    raw = split_file(path, text)
    network = _network(raw)
    island_of = settle_islands(network)
    if not network.case["Slack"]:
        raise InputError(
            f"{path}, line 1: no machine runs; each has STAT 0 or a bus of type 1 or 4"
        )
    network.notes += _simplifications(raw, network)
    set_operating_point(network, island_of, by_droop=bool(raw.records["voltage droop"]))
    return RawCase(
        {model: records for model, records in network.case.items() if records},
        raw.frequency_hz,
        raw.base_mva,
        tuple(network.notes),
        network.circuit_ids,
        network.dc_lines,
        network.step_ups,
    )


def _network(raw: RawFile) -> Network:
    network, faults = Network(raw.base_mva, list(raw.notes)), Faults()
    for row in raw.rows("bus"):
        with faults.gathered():
            equipment.add_bus(network, row)
    faults.raise_any()  # else every device at a faulty bus would be listed too
    if not network.buses:
        raise InputError(f"{raw.path}, line 4: the file lists no bus")

    for section, add in _ONE_LINE_READERS.items():
        for row in raw.rows(section):
            with faults.gathered():
                add(network, row)
    for section, read in (
        ("two-terminal DC", dc_lines.add_two_terminal),
        ("VSC DC", dc_lines.add_vsc),
    ):
        for lines in raw.records[section]:
            with faults.gathered():
                read(network, raw, lines)
    tables: dict[int, transformers.CorrectionTable] = {}
    for lines in raw.records["impedance correction"]:
        with faults.gathered():
            tables.update([transformers.read_table(raw, lines)])
    for lines in raw.records["transformer"]:
        with faults.gathered():
            transformers.add_transformer(network, raw, lines, tables)
    _refuse_unsupported(raw, network, faults)
    faults.raise_any()
    return network


def _refuse_unsupported(raw: RawFile, network: Network, faults: Faults) -> None:
    for section, (status, default) in _UNSUPPORTED.items():
        for row in raw.rows(section):
            with faults.gathered():
                if row.integer(status, default):
                    raise row.error(
                        f"not supported in service; set {status} to 0, and put a load or shunt "
                        "of the same power in its place"
                    )
        if count := len(raw.records[section]):
            network.notes.append(f"left out {count} {section} record(s) that are out of service")
    if gne := raw.records["GNE"]:
        with faults.gathered():
            raise gne[0][0].error(
                "GNE devices are not supported; put a load or shunt in their place"
            )


def _simplifications(raw: RawFile, network: Network) -> list[str]:
    notes = []
    if network.ties:
        notes.append(f"{network.ties} zero-impedance tie(s) have {TIE_REACTANCE_PU:g} pu instead")
    if raw.records["switched shunt"]:
        notes.append("switched shunts are held at their initial value")
    if raw.records["voltage droop"]:
        notes.append("voltage droop controls act only through the saved voltages")
    if any(row.text("DGENF") == "1" and row.number("DGENP", 0.0) for row in raw.rows("load")):
        notes.append("distributed generation is netted from its load")
    return notes
