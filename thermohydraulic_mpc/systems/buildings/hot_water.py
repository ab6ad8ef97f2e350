"""Giving a house a hot-water tank."""

from typing import Any

from thermohydraulic_mpc.components.hot_water_tank import HotWaterTank
from thermohydraulic_mpc.systems.buildings.options import is_wanted, part_from


def add_hot_water(house: Any, given: Any) -> HotWaterTank | None:
    """Add the tank `hot_water` with these options, or with none for True, if it is wanted."""
    if not is_wanted(given):
        return None
    tank: HotWaterTank = part_from("hot_water", given, HotWaterTank, {}, time=house.time)
    house.hot_water = tank
    return tank
