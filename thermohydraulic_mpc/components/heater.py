"""An electric flow heater."""

from typing import Any

from pyomo.dae import ContinuousSet

from thermohydraulic_mpc.components.base.arguments import require_fraction, require_non_negative
from thermohydraulic_mpc.components.base.component import Component
from thermohydraulic_mpc.components.base.envelope import SetPoint
from thermohydraulic_mpc.components.base.on_off import add_on_off
from thermohydraulic_mpc.components.base.ports import forward_flow
from thermohydraulic_mpc.components.base.quantities import SPECIFIC_HEAT, units
from thermohydraulic_mpc.components.base.ramps import larger
from thermohydraulic_mpc.components.fluid import Fluid


class ElectricHeater(Component):
    """An electric flow heater, which raises the temperature of the liquid that passes.

    It holds no liquid, has no pressure loss, and is off while the flow runs backwards. In forward
    flow,

        outlet_temperature = inlet_temperature + temperature_lift
        heat = mass_flow * specific_heat * temperature_lift = efficiency * electric_power

    - Ports: `inlet` and `outlet`.
    - Control: `temperature_lift`, in K.
    - It has no states and no inputs.

    Args:
        time: The model's time set.
        max_temperature_lift: The upper bound of the lift, in K.
        max_power: The most electric power in W, or None for no bound.
        efficiency: The heat divided by the electric power.
        fluid: The liquid. By default it is that of the circuit, or else `WATER`.
        min_heat: The least heat in W that it gives while it runs. With it, it is switched on and
            off.
        min_on_time: The time in s for which it must run once it has started. It needs `min_heat`.
        min_off_time: The time in s for which it must pause once it has stopped. It needs
            `min_heat`.
        start_cost: The cost of each start in EUR. It needs `min_heat`.

    Attributes:
        heat: The heat that it gives, in W.
        electric_power: The power that it takes, in W. List the heater among the loads of a `Meter`
            to pay for it.
    """

    def __init__(
        self,
        *,
        time: ContinuousSet,
        max_temperature_lift: float = 20.0,
        max_power: float | None = None,
        efficiency: float = 1.0,
        fluid: Fluid | None = None,
        min_heat: Any = None,
        min_on_time: float = 0.0,
        min_off_time: float = 0.0,
        start_cost: Any = 0.0,
    ) -> None:
        super().__init__(time=time)
        require_non_negative(self, max_temperature_lift=max_temperature_lift, max_power=max_power)
        require_fraction(self, efficiency=efficiency)
        self.efficiency = self.parameter(efficiency, units.dimensionless)
        self.holds(fluid)
        self.specific_heat = self.fluid_parameter(lambda f: f.specific_heat, SPECIFIC_HEAT)
        self.temperature_lift = self.variable(
            "temperature_difference", bounds=(0.0, max_temperature_lift), control=True
        )
        self.electric_power = self.variable("power", bounds=(0.0, max_power))
        self.mass_flow = self.variable("mass_flow")
        self.pressure = self.variable("pressure")
        self.add_passage(self.mass_flow, self.pressure, self.pressure)
        self.regulate(
            self.temperature_lift, "heating", self.outlet_temperature, capacity=self.electric_power
        )
        self.envelope.floored.append(self.temperature_lift)
        if max_power is not None:
            set_point = SetPoint(self.temperature_lift, self.electric_power, _lift_reached)
            self.envelope.set_points.append(set_point)
        add_on_off(
            self,
            self.temperature_lift,
            self.electric_power,
            self.efficiency,
            min_heat=min_heat,
            min_on_time=min_on_time,
            min_off_time=min_off_time,
            start_cost=start_cost,
        )

        @self.expression
        def heat(b: Any, t: float) -> Any:
            return b.efficiency * b.electric_power[t]

        @self.equation
        def warming(b: Any, t: float) -> Any:
            return b.outlet_temperature[t] == b.inlet_temperature[t] + b.temperature_lift[t]

        @self.equation
        def energy_balance(b: Any, t: float) -> Any:
            return (
                b.heat[t] == b.specific_heat * forward_flow(b.mass_flow[t]) * b.temperature_lift[t]
            )


def _lift_reached(b: Any, t: float, wanted: Any, reciprocal_capacity: Any) -> Any:
    power = b.specific_heat * forward_flow(b.mass_flow[t]) * wanted / b.efficiency
    return wanted / larger(1.0, power * reciprocal_capacity)
