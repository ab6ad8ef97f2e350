"""A three-way mixing valve."""

from typing import Any

from pyomo.dae import ContinuousSet

from thermohydraulic_mpc.components.base.arguments import (
    require_fraction,
    require_ordered,
    require_positive,
)
from thermohydraulic_mpc.components.base.component import Component
from thermohydraulic_mpc.components.base.ports import backward_flow, forward_flow
from thermohydraulic_mpc.components.base.quantities import (
    KILOGRAMS_PER_SECOND,
    SPECIFIC_HEAT,
    units,
)
from thermohydraulic_mpc.components.correlations import orifice_loss
from thermohydraulic_mpc.components.fluid import Fluid
from thermohydraulic_mpc.components.junction import ONE_LITRE


class MixingValve(Component):
    """A three-way mixing valve, which shuts its bypass as it opens its supply.

    With equal pressures at the two inlets, `opening` is the supply's share of the flow. The two
    flows mix in a small volume. Each seat has a quadratic loss,

        pressure loss = nominal_pressure_loss * (flow / (nominal_mass_flow * area))**2

    where the area is `leakage + (1 - leakage) * opening` for the supply, and the same with
    `1 - opening` for the bypass.

    - Ports: `supply_inlet`, `bypass_inlet` and `outlet`.
    - State: `outlet_temperature`.
    - Control: `opening`, from 0 to 1.
    - Inputs: `set_temperature` and the limits of the outlet, if they are given.

    Args:
        time: The model's time set.
        nominal_mass_flow: The flow in kg/s at which a fully open seat has its nominal loss.
        nominal_pressure_loss: The pressure loss in Pa at that flow.
        leakage: The share of the open flow that passes a shut seat.
        set_temperature: The temperature in K at which a thermostat holds the outlet. By default the
            valve has the set point of the generators.
        cooling: Whether the supply is the colder of the two inlets.
        min_temperature: A lower limit of the outlet in K, which becomes an input.
        max_temperature: An upper limit of the outlet in K, which becomes an input.
        volume: The volume in m³ in which the two flows mix.
        fluid: The liquid. By default it is that of the circuit, or else `WATER`.
    """

    def __init__(
        self,
        *,
        time: ContinuousSet,
        nominal_mass_flow: float,
        nominal_pressure_loss: float,
        leakage: float = 1e-3,
        set_temperature: Any = None,
        cooling: bool = False,
        min_temperature: Any = None,
        max_temperature: Any = None,
        volume: float = ONE_LITRE,
        fluid: Fluid | None = None,
    ) -> None:
        super().__init__(time=time)
        require_positive(
            self,
            nominal_mass_flow=nominal_mass_flow,
            nominal_pressure_loss=nominal_pressure_loss,
            volume=volume,
        )
        require_fraction(self, leakage=leakage)
        require_ordered(self, min_temperature=min_temperature, max_temperature=max_temperature)
        self.holds(fluid)
        self.mass = self.fluid_parameter(lambda f: volume * f.density, units.kg)
        self.specific_heat = self.fluid_parameter(lambda f: f.specific_heat, SPECIFIC_HEAT)
        self.nominal_mass_flow = self.parameter(nominal_mass_flow, KILOGRAMS_PER_SECOND)
        self.nominal_pressure_loss = self.parameter(nominal_pressure_loss, units.Pa)
        self.opening = self.variable("setting", control=True)
        self.outlet_temperature = own = self.variable("temperature")
        self.temperature_rate = self.rate(own, self.mass * self.specific_heat)
        self.limit(own, min_temperature, max_temperature)
        self.mass_flow = self.variable("mass_flow")
        self.outlet_pressure = self.variable("pressure")
        for seat in ("supply", "bypass"):
            self._add_seat(seat, leakage)
        self.add_outlet("outlet", self.mass_flow, self.outlet_pressure, own)
        self._add_regulator(set_temperature, cooling)

        @self.equation
        def mass_balance(b: Any, t: float) -> Any:
            return b.mass_flow[t] == b.supply_mass_flow[t] + b.bypass_mass_flow[t]

        @self.equation
        def energy_balance(b: Any, t: float) -> Any:
            own = b.outlet_temperature[t]
            carried = backward_flow(b.mass_flow[t]) * (b.outlet_reverse_temperature[t] - own)
            for port in (b.supply_inlet, b.bypass_inlet):
                carried += forward_flow(port.mass_flow[t]) * (port.temperature[t] - own)
            return b.mass * b.temperature_rate[t] == carried

    def _add_seat(self, seat: str, leakage: float) -> None:
        flow, pressure = self.variable("mass_flow"), self.variable("pressure")
        self.add_component(f"{seat}_mass_flow", flow)
        self.add_component(f"{seat}_pressure", pressure)
        self.add_inlet(f"{seat}_inlet", flow, pressure, self.outlet_temperature)

        def momentum_balance(b: Any, t: float) -> Any:
            port = b.component(f"{seat}_inlet")
            lift = b.opening[t] if seat == "supply" else 1 - b.opening[t]
            area = leakage + (1 - leakage) * lift
            loss = orifice_loss(port.mass_flow[t] / (b.nominal_mass_flow * area))
            return port.pressure[t] - b.outlet_pressure[t] == b.nominal_pressure_loss * loss

        momentum_balance.__name__ = f"{seat}_momentum_balance"
        self.equation(momentum_balance)

    def _add_regulator(self, set_temperature: Any, cooling: bool) -> None:
        if set_temperature is None:
            # A control that holds a Var is taken for a generator's, which decides no flow.
            self.mixed_temperature = self.input(self.outlet_temperature, units.K)
            self.regulate(self.opening, "cooling" if cooling else "heating", self.mixed_temperature)
            return
        self.set_temperature = self.input(set_temperature, units.K)

        @self.expression
        def control_error(b: Any, t: float) -> Any:
            return (-1 if cooling else 1) * (b.outlet_temperature[t] - b.set_temperature[t])

        self.regulate(self.opening, "balance", self.control_error)
