"""The `[system]` table of underground heating."""

from typing import Annotated, Any

from thermohydraulic_mpc.cases.fields import (
    Conductance,
    Conductivity,
    Count,
    Fraction,
    Length,
    MassFlow,
    Positive,
    Power,
    Reading,
    Temperature,
    TemperatureDifference,
    in_unit,
    quantity,
    quantity_form,
)
from thermohydraulic_mpc.cases.kinds.system_table import InputKind, OnOffTable, SystemTable
from thermohydraulic_mpc.series.units import PRICE
from thermohydraulic_mpc.systems.underground_heating import UndergroundHeating


def _one_or_each(given: Any) -> float | list[float]:
    if isinstance(given, list):
        return [quantity(one, "Pa") for one in given]
    return quantity(given, "Pa")


class UndergroundHeatingTable(OnOffTable, SystemTable):
    block = UndergroundHeating
    inputs = {
        "price": InputKind(PRICE),
        "air_temperature": InputKind("K"),
        "soil_temperature": InputKind("K"),
        "min_temperature": InputKind("K", required=False),
        "max_temperature": InputKind("K", required=False),
    }

    pipes: Count | None = None
    cells_per_pipe: Count | None = None
    cell_length: Length | None = None
    cell_width: Length | None = None
    cell_height: Length | None = None
    soil_conductivity: Conductivity | None = None
    soil_heat_capacity: Annotated[float, Positive, in_unit("J/m^3/K")] | None = None
    pipe_conductance: Conductance | None = None
    nominal_pressure_loss: Annotated[
        Any, Reading(_one_or_each, quantity_form("Pa"), {"type": "array"})
    ] = None
    nominal_mass_flow: MassFlow | None = None
    min_mass_flow: MassFlow | None = None
    max_mass_flow: MassFlow | None = None
    pump_efficiency: Fraction | None = None
    max_temperature_lift: TemperatureDifference | None = None
    max_heater_power: Power | None = None
    heater_efficiency: Fraction | None = None
    min_temperature: Temperature | None = None
    max_temperature: Temperature | None = None

    def volumes(self) -> int:
        return 2 * (self.cells_per_pipe or 3) * (2 * (self.pipes or 2) + 1)
