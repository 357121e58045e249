"""Give the units of a case the economics that a source has for them."""

import math
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from fcuc.errors import InputError
from fcuc.grid.plants import Unit
from fcuc.importers.cost_curves import over_range
from fcuc.importers.imported import Economics
from fcuc.importers.technology import SOLAR, STORAGE, WIND, said_of

_ROUNDING_MW = 0.1
_CONVERTERS = (WIND, SOLAR, STORAGE)


def with_economics(units: Sequence[Unit], economics: Economics, source: Path) -> Economics:
    """`units` are in the case's order. They keep their names, places and ranges."""
    offer_of = _matches(units, economics.units)
    if not offer_of:
        raise InputError(
            f"{source}: none of its generators has the bus and the size of a machine of the case; "
            "are they of the same grid?"
        )
    taken = {offer.name for offer in offer_of.values()}
    spare = [o.name for o in economics.units if o.name not in taken and o.kind not in _CONVERTERS]
    paired = [(unit, offer_of[unit.name]) for unit in units if unit.name in offer_of]
    assumptions = (
        "Each unit has the economics of the source's generator with its bus and maximum output; "
        "several such are paired in order. Ranges of output are the case's. The source's network, "
        "farms, storage and series are not used.",
        *economics.assumptions,
        *said_of(
            [unit.name for unit, offer in paired if not _same_size(unit, offer)],
            "Paired as the last one left at their bus, though the source has another maximum",
        ),
        *said_of(
            [unit.name for unit, offer in paired if offer.kind in _CONVERTERS],
            "Wind, solar or storage in the source, but machines in the case, so always available",
        ),
        *said_of(
            [unit.name for unit in units if unit.name not in offer_of],
            "Not found in the source, so their economics are PLACEHOLDERS",
        ),
        *said_of(spare, "Generators of the source that match no machine, and are not used"),
    )
    priced = (_priced(u, offer_of[u.name]) if u.name in offer_of else u for u in units)
    return Economics(tuple(priced), assumptions)


def _same_size(unit: Unit, offer: Unit) -> bool:
    return math.isclose(unit.p_max_mw, offer.p_max_mw, abs_tol=_ROUNDING_MW)


def _matches(units: Sequence[Unit], offers: Sequence[Unit]) -> dict[str, Unit]:
    """By the unit's name. Sources have no machine IDs, or not the case's."""
    offer_of: dict[str, Unit] = {}
    for bus in dict.fromkeys(unit.bus for unit in units):
        wanting = [unit for unit in units if unit.bus == bus]
        left = [offer for offer in offers if offer.bus == bus]
        left.sort(key=lambda offer: offer.kind in _CONVERTERS)
        for unit in wanting.copy():
            if offer := next((offer for offer in left if _same_size(unit, offer)), None):
                offer_of[unit.name] = offer
                wanting.remove(unit)
                left.remove(offer)
        if len(wanting) == len(left) == 1:
            offer_of[wanting[0].name] = left[0]
    return offer_of


def _priced(unit: Unit, offer: Unit) -> Unit:
    return replace(
        over_range(offer, unit.p_min_mw, unit.p_max_mw),
        name=unit.name,
        machine_id=unit.machine_id,
        q_min_mvar=unit.q_min_mvar,
        q_max_mvar=unit.q_max_mvar,
        initial_p_mw=None,  # it may lie outside the case's range
        kind=None if offer.kind in _CONVERTERS else offer.kind,
    )
