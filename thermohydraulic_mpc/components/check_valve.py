"""A valve that lets liquid pass one way."""

from typing import Any

from pyomo.dae import ContinuousSet

from thermohydraulic_mpc.components.base.arguments import require_fraction, require_positive
from thermohydraulic_mpc.components.base.component import Component
from thermohydraulic_mpc.components.base.quantities import KILOGRAMS_PER_SECOND, units
from thermohydraulic_mpc.components.base.ramps import ramp
from thermohydraulic_mpc.components.correlations import orifice_loss

# The pressure against which `leakage` is stated.
BACK_PRESSURE = 1e5 * units.Pa


class CheckValve(Component):
    """A non-return valve, which is open from `inlet` to `outlet` and shut against the other way.

    Put one behind each of several parallel pumps, or a pump that stops is driven backwards. It
    holds no liquid. In forward flow,

        inlet_pressure - outlet_pressure
            = nominal_pressure_loss * (mass_flow / nominal_mass_flow)**2

    - Ports: `inlet` and `outlet`.
    - It has no states, controls or inputs.

    Args:
        time: The model's time set.
        nominal_mass_flow: The flow in kg/s at which the open valve has its nominal loss.
        nominal_pressure_loss: The pressure loss in Pa at that flow.
        leakage: The share of the nominal flow that leaks back for each bar against the valve. It
            keeps the pressure behind the valve defined.
    """

    def __init__(
        self,
        *,
        time: ContinuousSet,
        nominal_mass_flow: float,
        nominal_pressure_loss: float = 2e3,
        leakage: float = 1e-4,
    ) -> None:
        super().__init__(time=time)
        require_positive(
            self, nominal_mass_flow=nominal_mass_flow, nominal_pressure_loss=nominal_pressure_loss
        )
        require_fraction(self, leakage=leakage)
        self.nominal_mass_flow = self.parameter(nominal_mass_flow, KILOGRAMS_PER_SECOND)
        self.nominal_pressure_loss = self.parameter(nominal_pressure_loss, units.Pa)
        self.mass_flow = self.variable(
            "mass_flow", start=nominal_mass_flow, scale=nominal_mass_flow
        )
        self.inlet_pressure = self.variable("pressure")
        self.outlet_pressure = self.variable("pressure")
        self.add_passage(self.mass_flow, self.inlet_pressure, self.outlet_pressure, adiabatic=True)

        @self.equation
        def momentum_balance(b: Any, t: float) -> Any:
            share = b.mass_flow[t] / b.nominal_mass_flow
            # The rounding lies wholly on the shut side, so that the valve never drives a flow.
            leak = ramp(-share / leakage - 0.1, 0.1)
            loss = b.nominal_pressure_loss * orifice_loss(share) - BACK_PRESSURE * leak
            return b.inlet_pressure[t] - b.outlet_pressure[t] == loss
