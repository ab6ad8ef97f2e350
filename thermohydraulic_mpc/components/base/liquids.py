"""One liquid for each circuit."""

import warnings
from collections.abc import Iterable

from thermohydraulic_mpc.components.base.component import Component
from thermohydraulic_mpc.components.fluid import WATER, Fluid
from thermohydraulic_mpc.errors import InputError


def share_fluid(circuit: Iterable[Component]) -> None:
    """Give the liquid that some parts of a circuit state to those that state none."""
    members = list(circuit)
    stating = [(part, part.stated_fluid) for part in members if part.stated_fluid]
    if not stating:
        return
    first, fluid = stating[0]
    for part, other in stating:
        if other.specific_heat != fluid.specific_heat:
            raise InputError(
                f"'{first.name}' and '{part.name}' are in one circuit but hold different fluids, "
                f"with specific heats of {fluid.specific_heat:g} and {other.specific_heat:g} "
                "J/(kg K). Give them the same fluid, or put a HeatExchanger between them."
            )
    # Heat is conserved whatever the other properties are, but weight is not.
    for part, other in stating:
        if other.density != fluid.density:
            warnings.warn(
                f"'{first.name}' and '{part.name}' are in one circuit but hold fluids of "
                f"{fluid.density:g} and {other.density:g} kg/m³. Give them the same fluid, unless "
                "you mean the difference.",
                stacklevel=2,
            )
            break
    for part in members:
        if part.stated_fluid is None:
            _fill(part, fluid)


def _fill(part: Component, fluid: Fluid) -> None:
    part.stated_fluid = fluid
    for parameter, formula in part.fluid_parameters:
        # Any other value was set by the user.
        if parameter.value == formula(WATER):
            parameter.set_value(formula(fluid))
