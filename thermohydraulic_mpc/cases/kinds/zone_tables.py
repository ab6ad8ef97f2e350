"""The table of one zone of a building, and those of its parts."""

from typing import Annotated, Any

from pydantic import Field

from thermohydraulic_mpc.cases.fields import (
    TRUE_OR_FALSE,
    Area,
    Conductance,
    Count,
    HeatCapacity,
    NonNegative,
    NonNegativeNumber,
    PositiveNumber,
    Power,
    Reading,
    Table,
    Temperature,
    TemperatureDifference,
    in_unit,
)

ZONE_LIMITS = ("min_temperature", "max_temperature")
#: The inputs that a zone may have of its own.
ZONE_INPUTS = ("heat_gain", *ZONE_LIMITS)


def _switched(given: Any) -> Any:
    """`true` is a part with its defaults, and `false` is none."""
    return {} if given is True else None if given is False else given


Switched = Reading(_switched, TRUE_OR_FALSE, or_as_typed=True)


class WallTable(Table):
    conductance: Conductance | None = None
    heat_capacity: HeatCapacity | None = None
    layers: Count | None = None
    mass_position: Annotated[PositiveNumber, Field(lt=1)] | None = None


class WindowTable(Table):
    solar_aperture: Annotated[float, NonNegative, in_unit("m^2")] | None = None
    air_share: Annotated[NonNegativeNumber, Field(le=1)] | None = None


class FloorTable(Table):
    area: Area | None = None
    cells: Count | None = None
    heat_capacity: HeatCapacity | None = None
    pipe_conductance: Conductance | None = None
    surface_conductance: Conductance | None = None
    max_temperature: Temperature | None = None


class RadiatorTable(Table):
    nominal_heat: Power | None = None
    exponent: PositiveNumber | None = None
    heat_capacity: HeatCapacity | None = None
    cells: Count | None = None
    nominal_supply_temperature: Temperature | None = None
    nominal_return_temperature: Temperature | None = None
    nominal_room_temperature: Temperature | None = None


class ValveTable(Table):
    set_temperature: Temperature | None = None
    proportional_band: TemperatureDifference | None = None


class ZoneTable(Table):
    floor_area: Area
    heat_capacity: HeatCapacity | None = None
    loss_conductance: Conductance | None = None
    ground_conductance: Conductance | None = None
    wall: Annotated[WallTable | None, Switched] = WallTable()
    window: Annotated[WindowTable | None, Switched] = None
    windows: dict[str, Annotated[WindowTable, Switched]] = {}
    floor: Annotated[FloorTable | None, Switched] = None
    radiator: Annotated[RadiatorTable | None, Switched] = None
    valve: Annotated[ValveTable | None, Switched] = None
    flow_share: PositiveNumber | None = None
    neighbours: dict[str, Conductance] = {}
    constant_gain: Annotated[float, in_unit("W")] | None = None
    gain_share: NonNegativeNumber | None = None
    min_temperature: Temperature | None = None
    max_temperature: Temperature | None = None

    def options(self) -> dict[str, Any]:
        """A wall is the one part that a zone has unless it says otherwise."""
        return {"wall": False, **self.model_dump(exclude_none=True)}

    def volumes(self) -> int:
        wall = (self.wall.layers or 1) if self.wall else 0
        floor = 2 * (self.floor.cells or 2) if self.floor else 0
        radiator = (self.radiator.cells or 3) if self.radiator else 0
        return 1 + wall + floor + radiator
