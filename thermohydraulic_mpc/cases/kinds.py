"""The kinds of system that a case file can describe: its `[system]` table and its inputs."""

from dataclasses import dataclass
from typing import Annotated, Any, ClassVar

from pydantic import BeforeValidator
from pyomo.dae import ContinuousSet

from thermohydraulic_mpc.cases.fields import (
    Count,
    Fraction,
    Length,
    MassFlow,
    NonNegative,
    Positive,
    Power,
    Table,
    Temperature,
    TemperatureDifference,
    in_unit,
)
from thermohydraulic_mpc.components.component import Component
from thermohydraulic_mpc.components.fluid import Fluid
from thermohydraulic_mpc.series.units import parse_quantity
from thermohydraulic_mpc.systems.underground_heating import UndergroundHeating


@dataclass(frozen=True)
class InputKind:
    unit: str
    required: bool = True


class FluidTable(Table):
    density: Annotated[float, Positive, in_unit("kg/m^3")] | None = None
    specific_heat: Annotated[float, Positive, in_unit("J/kg/K")] | None = None
    viscosity: Annotated[float, Positive, in_unit("Pa s")] | None = None
    conductivity: Annotated[float, Positive, in_unit("W/m/K")] | None = None


class SystemTable(Table):
    """Keys that are left out are None here, and take the defaults of the system's class."""

    inputs: ClassVar[dict[str, InputKind]]
    block: ClassVar[type[Component]]

    kind: str
    initial_temperature: Temperature = 279.15
    fluid: FluidTable = FluidTable()

    def build(self, time: ContinuousSet) -> Component:
        own = self.model_dump(exclude_none=True, exclude=set(SystemTable.model_fields))
        fluid = Fluid(**self.fluid.model_dump(exclude_none=True))
        return self.block(time=time, **own, **{"fluid": fluid})


def _one_or_each(given: Any) -> float | list[float]:
    if isinstance(given, list):
        return [parse_quantity(one, "Pa") for one in given]
    return parse_quantity(given, "Pa")


class UndergroundHeatingTable(SystemTable):
    block = UndergroundHeating
    inputs = {
        "price": InputKind("EUR/J"),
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
    soil_conductivity: Annotated[float, NonNegative, in_unit("W/m/K")] | None = None
    soil_heat_capacity: Annotated[float, Positive, in_unit("J/m^3/K")] | None = None
    pipe_conductance: Annotated[float, NonNegative, in_unit("W/K")] | None = None
    nominal_pressure_loss: Annotated[Any, BeforeValidator(_one_or_each)] = None
    nominal_mass_flow: MassFlow | None = None
    min_mass_flow: MassFlow | None = None
    max_mass_flow: MassFlow | None = None
    pump_efficiency: Fraction | None = None
    max_temperature_lift: TemperatureDifference | None = None
    max_heater_power: Power | None = None
    heater_efficiency: Fraction | None = None
    min_temperature: Temperature | None = None
    max_temperature: Temperature | None = None


KINDS: dict[str, type[SystemTable]] = {"underground_heating": UndergroundHeatingTable}
