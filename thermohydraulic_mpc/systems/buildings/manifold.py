"""Where a building's flow is shared among its zones, and collected again."""

from collections.abc import Mapping
from typing import Any

from pyomo.dae import ContinuousSet

from thermohydraulic_mpc.components.base.component import Component
from thermohydraulic_mpc.components.base.quantities import KILOGRAMS_PER_SECOND, units


class Manifold(Component):
    """Sends each circuit its share of the flow. What none takes goes straight to the return.

    The circuits are balanced, so that the pressure loss depends on the whole flow alone.

    Ports: `inlet`, `outlet`, and `to_NAME` and `from_NAME` for each circuit. Controls: none.

    Args:
        shares: by the circuit's name, an Expression over time. They add up to at most 1.
    """

    def __init__(
        self,
        *,
        time: ContinuousSet,
        shares: Mapping[str, Any],
        nominal_mass_flow: float,
        nominal_pressure_loss: Any,
    ) -> None:
        super().__init__(time=time)
        self.shares = dict(shares)
        self.nominal_mass_flow = self.parameter(nominal_mass_flow, KILOGRAMS_PER_SECOND)
        self.nominal_pressure_loss = self.parameter(nominal_pressure_loss, units.Pa)
        self.mass_flow = self.variable("mass_flow")
        self.inlet_pressure = self.variable("pressure")
        self.outlet_pressure = self.variable("pressure")
        self.add_passage(self.mass_flow, self.inlet_pressure, self.outlet_pressure)
        for name in shares:
            self._add_circuit(name, nominal_mass_flow / len(shares))

        @self.equation
        def momentum_balance(b: Any, t: float) -> Any:
            loss = b.nominal_pressure_loss * (b.mass_flow[t] / b.nominal_mass_flow) ** 2
            return b.inlet_pressure[t] - b.outlet_pressure[t] == loss

        @self.equation
        def energy_balance(b: Any, t: float) -> Any:
            """Mixing by shares, unlike mixing by flows, holds while the pump stands still too."""
            supply = b.inlet_temperature[t]
            cooling = sum(
                share[t] * (supply - b.component(f"from_{name}").temperature[t])
                for name, share in b.shares.items()
            )
            return b.outlet_temperature[t] == supply - cooling

    def _add_circuit(self, name: str, typical_flow: float) -> None:
        sent = self.variable("mass_flow", bounds=(0, None), start=typical_flow, scale=typical_flow)
        returned, pressure = self.variable("mass_flow"), self.variable("pressure")
        self.add_component(f"to_{name}_mass_flow", sent)
        self.add_component(f"from_{name}_mass_flow", returned)
        self.add_component(f"from_{name}_pressure", pressure)
        self.add_outlet(f"to_{name}", sent, self.inlet_pressure, self.inlet_temperature)
        self.add_inlet(f"from_{name}", returned, pressure, self.outlet_temperature)

        def sharing(b: Any, t: float) -> Any:
            return b.component(f"to_{name}").mass_flow[t] == b.shares[name][t] * b.mass_flow[t]

        sharing.__name__ = f"sharing_{name}"
        self.equation(sharing)
