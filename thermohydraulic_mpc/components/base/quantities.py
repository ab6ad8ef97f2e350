"""The kinds of variable that components have, with their units, sizes and roles."""

from dataclasses import dataclass
from enum import Enum
from typing import Any

from pyomo.core.base.units_container import units

if "EUR" not in units.pint_registry:
    units.load_definitions_from_strings(["EUR = [euro]"])

JOULES_PER_KELVIN = units.J / units.K
WATTS_PER_KELVIN = units.W / units.K
KILOGRAMS_PER_SECOND = units.kg / units.s
SPECIFIC_HEAT = units.J / units.kg / units.K
DENSITY = units.kg / units.m**3
IRRADIANCE = units.W / units.m**2


class Role(Enum):
    """Which part of the decomposition a variable belongs to. Flows are hydraulic too."""

    FLOW = "flow"
    HYDRAULIC = "hydraulic"
    THERMAL = "thermal"


@dataclass(frozen=True)
class Quantity:
    """`scale` is the size of a change that matters: one kelvin, not three hundred."""

    units: Any
    role: Role
    start: float
    scale: float
    bounds: tuple[float | None, float | None] = (None, None)


QUANTITIES = {
    "temperature": Quantity(units.K, Role.THERMAL, 283.15, 1.0, (0.0, None)),
    "temperature_difference": Quantity(units.K, Role.THERMAL, 1.0, 1.0),
    "power": Quantity(units.W, Role.THERMAL, 1e3, 1e4),
    # A part of some heat. Unlike a setting, it decides no flow.
    "share": Quantity(units.dimensionless, Role.THERMAL, 1.0, 0.3, (0.0, 1.0)),
    "mass_flow": Quantity(KILOGRAMS_PER_SECOND, Role.FLOW, 1.0, 1.0),
    # A valve's opening or a pump's speed decides a flow, so it is held whenever flows are.
    "setting": Quantity(units.dimensionless, Role.FLOW, 1.0, 0.3, (0.0, 1.0)),
    "pressure": Quantity(units.Pa, Role.HYDRAULIC, 2e5, 1e4),
    "pressure_difference": Quantity(units.Pa, Role.HYDRAULIC, 1e3, 1e4),
}


def time_unit(time: Any) -> Any:
    """Seconds, unless the set's block has `time_units`, as an IDAES flowsheet does."""
    unit = getattr(time.parent_block(), "time_units", None)
    return units.s if unit is None else unit


def seconds_in(time: Any) -> float:
    """The length of a time set's unit."""
    unit = time_unit(time)
    return 1.0 if unit is units.s else float(units.convert_value(1.0, unit, units.s))
