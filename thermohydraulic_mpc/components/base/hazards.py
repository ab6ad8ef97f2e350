"""Limits that no liquid can pass: vacuum and freezing."""

from typing import Any

from pyomo.core.base.block import BlockData

from thermohydraulic_mpc.components.base.circuits import parts
from thermohydraulic_mpc.components.base.component import Component
from thermohydraulic_mpc.components.base.envelope import PhysicalLimit
from thermohydraulic_mpc.components.base.inputs import LEAST_KELVINS
from thermohydraulic_mpc.components.base.quantities import units

ATMOSPHERE = 101325.0


def keep_above_vacuum(part: Component, pressure: Any) -> None:
    """Limit a pressure at which the circuit's can be lowest.

    Along level pipes it only falls with the flow, so these are the suction sides of whatever
    drives a flow, and the upper ends of slopes.
    """
    part.vacuum = part.parameter(0.0, units.Pa)
    part.limit(pressure, part.vacuum)
    problem = (
        "is below vacuum, where the liquid would boil. Raise the circuit's static or reference "
        "pressure, or lower the flow"
    )
    part.envelope.limits.append(PhysicalLimit(part.limits[-1], problem))


def use_gauge_pressures(model: BlockData) -> None:
    """Count the block's pressures from the atmosphere's, so that vacuum is negative."""
    for part in parts(model):
        if part.component("vacuum") is not None:
            part.vacuum.set_value(-ATMOSPHERE)


def add_freezing_point(part: Component) -> Any:
    """The liquid's, as a Param. Where it is unknown, only what no liquid bears is ruled out."""
    part.freezing_point = part.fluid_parameter(lambda f: f.freezing_point or LEAST_KELVINS, units.K)
    return part.freezing_point


def keep_from_freezing(part: Component, temperature: Any, least: Any, most: Any = None) -> None:
    """Limit a temperature to `least`, which stands for the freezing point."""
    part.limit(temperature, least, most)
    problem = "is below the liquid's freezing point. Take less heat from it, or give it more flow"
    part.envelope.limits.append(PhysicalLimit(part.limits[-1], problem))
