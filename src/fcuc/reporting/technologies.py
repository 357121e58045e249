"""A large fleet is shown by technology."""

from collections import defaultdict

from fcuc.grid.network import Grid
from fcuc.grid.plants import Battery, Farm, Unit
from fcuc.reporting.wording import printable

MOST_UNITS_SHOWN = 24  # one by one


def is_grouped(grid: Grid) -> bool:
    return len(grid.units) > MOST_UNITS_SHOWN and any(unit.kind for unit in grid.units)


def by_technology(plants: tuple[Unit | Farm | Battery, ...]) -> dict[str, list[int]]:
    """The positions of each technology's plants, with the technologies in order of appearance."""
    positions = defaultdict(list)
    for position, plant in enumerate(plants):
        positions[_technology(plant)].append(position)
    return dict(positions)


def _technology(plant: Unit | Farm | Battery) -> str:
    if isinstance(plant, Unit):
        return printable(plant.kind or "other units").replace("_", " ").capitalize()
    if isinstance(plant, Farm):
        return "Solar farms" if plant.solar else "Wind farms"
    return "Batteries"
