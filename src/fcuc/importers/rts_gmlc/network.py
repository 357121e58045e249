"""RTS-GMLC's buses, branches and machines, as a case with no dynamic models."""

import math
from collections.abc import Iterator

from fcuc.errors import InputError
from fcuc.grid.case import Case, Record
from fcuc.grid.readers.table import Row
from fcuc.importers.rts_gmlc.source import NAME, Source

_BASE_MVA = 100.0
_TAP_RANGE = 0.1
_REACTIVE_OF_RATING = 0.9  # the share of a machine's MVA that the power flow lets it give as Mvar


def case(source: Source) -> Case:
    kv = _base_kv(source)
    generators = [_generator(row, kv) for row in source.machines]
    reference = {row.count("Bus ID") for row in source.buses if row.text("Bus Type") == "Ref"}
    slack = next((record for record in generators if record["bus"] in reference), None)
    if slack is None:
        raise InputError(f"{source.buses[0].path}: no bus of Bus Type Ref has a machine")
    return {
        "Bus": [_bus(row) for row in source.buses],
        "Area": [{"idx": area} for area in sorted({row.count("Area") for row in source.buses})],
        "Line": [_line(row, kv) for row in source.branches],
        "PQ": [r for row in source.buses if (r := _load(row))["p0"] or r["q0"]],
        "Shunt": [r for row in source.buses if (r := _shunt(row))["g"] or r["b"]],
        "Slack": [slack],
        "PV": [
            *(record for record in generators if record is not slack),
            *({"Vn": kv[end["bus"]], **end} for end in _dc_ends(source)),
        ],
    }


def study_keys(source: Source) -> dict[str, object]:
    ratios = {"min_ratio": 1 - _TAP_RANGE, "max_ratio": 1 + _TAP_RANGE}
    return {
        "constant_power": [{"bus": end["bus"], "id": end["subidx"]} for end in _dc_ends(source)],
        "switched_shunts": [
            {"shunt": _shunt(row)["idx"], "levels_mvar": [0, row.number("MVAR Shunt B")]}
            for row in _reactors(source)
        ],
        "tap_changers": [{"branch": row.text("UID"), **ratios} for row in _transformers(source)],
    }


def assumptions(source: Source) -> Iterator[str]:
    yield "Loads draw constant current after a loss. Lines are held to their continuous ratings."
    if reactors := _reactors(source):
        buses = ", ".join(row.identifier("Bus ID") for row in reactors)
        yield f"The shunts can be switched off (bus {buses})."
    if transformers := _transformers(source):
        yield (
            f"The taps of the transformers between voltage levels ({len(transformers)}) move by "
            f"{_TAP_RANGE:.0%} either way."
        )
    for row in source.dc_branches:
        yield (
            f"The DC link {row.text('UID')} always carries {row.number('MW Load'):g} MW from bus "
            f"{row.count('From Bus')} to bus {row.count('To Bus')}, with no losses and no Mvar. "
            "Its ends are the two entries under constant_power, and its loss is not studied."
        )


def _base_kv(source: Source) -> dict[int, float]:
    return {row.count("Bus ID"): row.number("BaseKV", at_least=0.1) for row in source.buses}


def _reactors(source: Source) -> list[Row]:
    return [row for row in source.buses if row.number("MVAR Shunt B")]


def _transformers(source: Source) -> list[Row]:
    kv = _base_kv(source)
    return [r for r in source.branches if kv[r.count("From Bus")] != kv[r.count("To Bus")]]


def _pu(row: Row, column: str) -> float:
    return round(row.number(column) / _BASE_MVA, 10)


def _bus(row: Row) -> Record:
    return {
        "idx": row.count("Bus ID"),
        "name": row.text("Bus Name"),
        "Vn": row.number("BaseKV"),
        "v0": row.number("V Mag", at_least=0.5),
        "a0": round(math.radians(row.number("V Angle")), 8),
        "area": row.count("Area"),
    }


def _at_bus(row: Row, device: str) -> Record:
    bus = row.count("Bus ID")
    return {"idx": f"{device}_{bus}", "bus": bus, "Vn": row.number("BaseKV")}


def _load(row: Row) -> Record:
    return _at_bus(row, "load") | {"p0": _pu(row, "MW Load"), "q0": _pu(row, "MVAR Load")}


def _shunt(row: Row) -> Record:
    admittance = {"g": _pu(row, "MW Shunt G"), "b": _pu(row, "MVAR Shunt B")}
    return _at_bus(row, "shunt") | {"Sn": _BASE_MVA} | admittance


def _line(row: Row, kv: dict[int, float]) -> Record:
    start, end, ratio = row.count("From Bus"), row.count("To Bus"), row.number("Tr Ratio", 0)
    if not (row.number("R") or row.number("X")):
        raise row.error("R and X are both 0")
    return {
        "idx": row.text("UID"),
        "bus1": start,
        "bus2": end,
        "Sn": _BASE_MVA,
        "Vn1": kv[start],
        "Vn2": kv[end],
        "r": row.number("R"),
        "x": row.number("X"),
        "b": row.number("B"),
        "trans": int(ratio > 0),
        "tap": ratio or 1.0,
        "rate_a": row.number("Cont Rating", at_least=0),
    }


def _generator(row: Row, kv: dict[int, float]) -> Record:
    # The condensers are published with no rating.
    least_mva = math.ceil(row.number("QMax MVAR") / _REACTIVE_OF_RATING)
    return {
        "idx": row.text(NAME),
        "bus": row.count("Bus ID"),
        "subidx": row.count("Gen ID"),
        "Vn": kv[row.count("Bus ID")],
        "Sn": row.number("Base MVA", at_least=0) or least_mva,
        "v0": row.number("V Setpoint p.u.", at_least=0.5),
        "p0": _pu(row, "MW Inj"),
        "pmin": _pu(row, "PMin MW"),
        "pmax": _pu(row, "PMax MW"),
        "qmin": _pu(row, "QMin MVAR"),
        "qmax": _pu(row, "QMax MVAR"),
    }


def _dc_ends(source: Source) -> Iterator[Record]:
    """A generator at each end, for the study to hold at constant power."""
    for row in source.dc_branches:
        if row.text("Control Mode").casefold() != "power":
            raise row.error(f"Control Mode is {row.text('Control Mode')!r}; only Power is read")
        name, sent_pu = row.text("UID"), _pu(row, "MW Load")
        for end, p_pu in (("From", -sent_pu), ("To", sent_pu)):
            where = {"idx": f"{name}_{end.lower()}", "bus": row.count(f"{end} Bus")}
            yield where | {"subidx": name, "p0": p_pu, "q0": 0.0}
