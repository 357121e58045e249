"""What a plant is, from the words that a source has for it, and what is assumed of such plants."""

import re
from collections.abc import Iterator, Sequence

from fcuc.grid.readers.faults import listing

WIND, SOLAR, STORAGE = "wind", "solar", "storage"  # behind converters; the rest are kinds of unit
UNKNOWN_MACHINE = "steam"
MACHINE_POWER_FACTOR = 0.85
CONVERTER = {"supports_voltage": True, "power_factor": 0.95}

# The first that has any of a plant's words is taken, so a design comes before a fuel.
_WORDS_OF = {
    WIND: "wind onwind offwind",
    SOLAR: "solar pv photovoltaic",
    STORAGE: "battery bess ess storage",
    "condenser": "condenser syncgen sync",
    "nuclear": "nuclear uranium",
    "hydro": "hydro ror reservoir water phs hydrops",
    "combined_cycle": "ccgt cc combined",
    "steam": "steam coal lignite biomass wood waste refuse geothermal rfo",
    "combustion_turbine": "ocgt gt ct combustion peaker gas ng oil dfo diesel jetfuel",
}


def technology_of(description: str) -> str | None:
    words = set(re.findall("[a-z]+", description.casefold()))
    return next((name for name, known in _WORDS_OF.items() if words & set(known.split())), None)


def usual_rating_mva(p_max_mw: float) -> float:
    return round(p_max_mw / MACHINE_POWER_FACTOR, 3)


def said_of(names: Sequence[str], assumption: str) -> Iterator[str]:
    """The assumption and whom it concerns, if anyone."""
    if names:
        yield f"{assumption}: {listing(names)}."
