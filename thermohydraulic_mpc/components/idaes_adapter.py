"""The way through an IDAES unit model."""

from typing import Any

from pyomo.dae import ContinuousSet

from thermohydraulic_mpc.components.base.component import Component
from thermohydraulic_mpc.components.base.quantities import DENSITY, units
from thermohydraulic_mpc.components.fluid import Fluid
from thermohydraulic_mpc.errors import InputError


class IdaesAdapter(Component):
    """An adapter that leads the liquid of a circuit through an IDAES unit model.

    It hands the flow, the temperature and the pressure at `inlet` to the unit, and takes them back
    to `outlet`. The flow must not reverse.

    - Ports: `inlet` and `outlet` for the circuit, and `to_unit` and `from_unit` in the terms of the
      property package.
    - It has no states, controls or inputs of its own.

    Args:
        time: The flowsheet's time set.
        properties: The parameter block of the unit's property package. Its states need
            `temperature`, `pressure`, and `flow_mass` or `flow_vol`.
        fluid: The liquid, whose density converts a volume flow. By default it is that of the
            circuit, or else `WATER`.

    Attributes:
        leaving: The state block of `to_unit`. Fix any further state variable of it yourself, such
            as a composition.
        returning: The state block of `from_unit`.
    """

    def __init__(self, *, time: ContinuousSet, properties: Any, fluid: Fluid | None = None) -> None:
        super().__init__(time=time)
        if not hasattr(properties, "build_state_block"):
            raise InputError(
                f"IdaesAdapter: properties is a {type(properties).__name__}. Give the parameter "
                "block of an IDAES property package."
            )
        self.holds(fluid)
        self.density = self.fluid_parameter(lambda f: f.density, DENSITY)
        for side in ("inlet", "outlet"):
            self.add_component(f"{side}_mass_flow", self.variable("mass_flow", bounds=(0, None)))
            self.envelope.one_way.append(self.component(f"{side}_mass_flow"))
            self.add_component(f"{side}_pressure", self.variable("pressure"))
        self.outlet_temperature = self.variable("temperature", bounds=(None, None))
        returning = self.add_outlet(
            "outlet", self.outlet_mass_flow, self.outlet_pressure, self.outlet_temperature
        )
        self.add_inlet("inlet", self.inlet_mass_flow, self.inlet_pressure, returning)
        for states, port, side in (
            ("leaving", "to_unit", "inlet"),
            ("returning", "from_unit", "outlet"),
        ):
            self.add_component(states, properties.build_state_block(time, defined_state=True))
            self._add_port(states, port)
            for quantity in ("mass_flow", "temperature", "pressure"):
                self._link(states, f"{side}_{quantity}", quantity)

    def _add_port(self, states: str, name: str) -> None:
        block = self.component(states)
        port, references = block.build_port()
        self.add_component(name, port)
        for reference, member in references:
            self.add_component(block.get_port_reference_name(member, name), reference)

    def _link(self, states: str, own: str, quantity: str) -> None:
        def rule(b: Any, t: float) -> Any:
            state, ours = b.component(states)[t], b.component(own)[t]
            if quantity != "mass_flow":
                theirs = getattr(state, quantity)
            elif "flow_vol" in state.define_state_vars():
                theirs = b.density * state.flow_vol
            else:
                theirs = state.flow_mass
            return ours == units.convert(theirs, to_units=ours.get_units())

        rule.__name__ = f"{own}_link"
        self.equation(rule)
