"""What the `[system]` tables of all kinds share."""

from dataclasses import asdict, dataclass, replace
from typing import Annotated, Any, ClassVar

import pandas as pd

from thermohydraulic_mpc.algebra.arrays import Vector
from thermohydraulic_mpc.cases.declared_units import Declared
from thermohydraulic_mpc.cases.fields import (
    Money,
    Positive,
    Power,
    Price,
    Reading,
    Table,
    Temperature,
    Wait,
    in_unit,
)
from thermohydraulic_mpc.cases.kinds.tariff_table import TariffTable
from thermohydraulic_mpc.components.base.component import Component
from thermohydraulic_mpc.components.fluid import GLYCOL, HOT_WATER, WATER, Fluid
from thermohydraulic_mpc.errors import InputError, suggestion


@dataclass(frozen=True)
class InputKind(Declared):
    required: bool = True


class FluidTable(Table):
    density: Annotated[float, Positive, in_unit("kg/m^3")] | None = None
    specific_heat: Annotated[float, Positive, in_unit("J/kg/K")] | None = None
    viscosity: Annotated[float, Positive, in_unit("Pa s")] | None = None
    conductivity: Annotated[float, Positive, in_unit("W/m/K")] | None = None


FLUIDS = {"water": WATER, "hot_water": HOT_WATER, "glycol": GLYCOL}


def _named_fluid(given: Any) -> Any:
    if not isinstance(given, str):
        return given
    if given not in FLUIDS:
        raise InputError(f"'{given}' is unknown. {suggestion(given, FLUIDS)}")
    return FluidTable.model_construct(**asdict(FLUIDS[given]))


class SystemTable(Table):
    """Keys that are left out are None here, and take the defaults of the system's class.

    Attributes:
        kind: Which system this is. It decides the other keys. The kind "python" runs code.
        initial_temperature: The plant's temperatures at the start.
    """

    inputs: ClassVar[dict[str, InputKind]]
    block: ClassVar[type[Component]]
    usual_fluid: ClassVar[Fluid] = WATER

    kind: str
    initial_temperature: Temperature = 279.15
    fluid: Annotated[
        FluidTable, Reading(_named_fluid, {"enum": list(FLUIDS)}, or_as_typed=True)
    ] = FluidTable()
    surcharge: Price | None = None
    tariff: TariffTable | None = None

    def options(self) -> dict[str, Any]:
        own = self.model_dump(exclude_none=True, exclude={"kind", "initial_temperature"})
        return {**own, "fluid": self.liquid()}

    def liquid(self) -> Fluid | None:
        """The one that the case states, or else the kind's usual one."""
        return replace(self.usual_fluid, **self.fluid.model_dump(exclude_none=True))

    def volumes(self) -> int:
        """About how many there will be, as far as the case file tells."""
        return 1

    def required_inputs(self) -> set[str]:
        return {name for name, kind in self.inputs.items() if kind.required}

    def scheduled_inputs(self, edges: pd.DatetimeIndex) -> dict[str, Vector]:
        return {}

    def starting_temperatures(self, model: Any) -> float | dict[str, float]:
        """The plant's temperatures at the start: one for all, or each by name."""
        return self.initial_temperature

    def parts_with_inputs(self) -> set[str]:
        """The parts whose inputs are named as in `bedroom.min_temperature`."""
        return set()


class OnOffTable(Table):
    min_heat: Power | None = None
    min_on_time: Wait | None = None
    min_off_time: Wait | None = None
    start_cost: Money | None = None
