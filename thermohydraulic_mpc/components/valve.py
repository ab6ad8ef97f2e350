"""A throttling valve."""

from typing import Any

from pyomo.dae import ContinuousSet

from thermohydraulic_mpc.components.base.arguments import require_fraction, require_positive
from thermohydraulic_mpc.components.base.component import Component
from thermohydraulic_mpc.components.base.quantities import KILOGRAMS_PER_SECOND, units
from thermohydraulic_mpc.components.correlations import orifice_loss


class Valve(Component):
    """A throttling valve with a linear characteristic, for flow in either direction.

    It holds no liquid. Its loss is quadratic, but for a linear part near zero flow:

        area = leakage + (1 - leakage) * opening
        inlet_pressure - outlet_pressure
            = nominal_pressure_loss * (mass_flow / (nominal_mass_flow * area))**2

    - Ports: `inlet` and `outlet`.
    - Control: `opening`, from 0 to 1.
    - It has no states and no inputs.

    Args:
        time: The model's time set.
        nominal_mass_flow: The flow in kg/s at which the fully open valve has its nominal loss.
        nominal_pressure_loss: The pressure loss in Pa at that flow.
        leakage: The share of the open flow that passes the shut valve. It keeps the pressure behind
            the valve defined.
    """

    def __init__(
        self,
        *,
        time: ContinuousSet,
        nominal_mass_flow: float,
        nominal_pressure_loss: float,
        leakage: float = 1e-4,
    ) -> None:
        super().__init__(time=time)
        require_positive(
            self, nominal_mass_flow=nominal_mass_flow, nominal_pressure_loss=nominal_pressure_loss
        )
        require_fraction(self, leakage=leakage)
        self.nominal_mass_flow = self.parameter(nominal_mass_flow, KILOGRAMS_PER_SECOND)
        self.nominal_pressure_loss = self.parameter(nominal_pressure_loss, units.Pa)
        self.opening = self.variable("setting", control=True)
        self.mass_flow = self.variable(
            "mass_flow", start=nominal_mass_flow, scale=nominal_mass_flow
        )
        self.inlet_pressure = self.variable("pressure")
        self.outlet_pressure = self.variable("pressure")
        self.add_passage(self.mass_flow, self.inlet_pressure, self.outlet_pressure, adiabatic=True)

        @self.equation
        def momentum_balance(b: Any, t: float) -> Any:
            area = leakage + (1 - leakage) * b.opening[t]
            loss = orifice_loss(b.mass_flow[t] / (b.nominal_mass_flow * area))
            return b.inlet_pressure[t] - b.outlet_pressure[t] == b.nominal_pressure_loss * loss
