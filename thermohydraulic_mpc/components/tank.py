"""A stratified storage tank."""

from functools import partial
from typing import Any

from pyomo.core import Constraint, sqrt
from pyomo.dae import ContinuousSet

from thermohydraulic_mpc.components.base.arguments import (
    require_count,
    require_non_negative,
    require_ordered,
    require_positive,
)
from thermohydraulic_mpc.components.base.component import Component
from thermohydraulic_mpc.components.base.ports import backward_flow, forward_flow
from thermohydraulic_mpc.components.base.quantities import (
    JOULES_PER_KELVIN,
    KILOGRAMS_PER_SECOND,
    SPECIFIC_HEAT,
    WATTS_PER_KELVIN,
    units,
)
from thermohydraulic_mpc.components.fluid import Fluid

# An inversion of one kelvin fades in about this time, and a larger one sooner.
OVERTURN = 1800.0 * units.s * units.K


class StorageTank(Component):
    """A stratified storage tank between a charging and a discharging circuit.

    Its layers are well mixed and of equal volume. They are counted from the supply end, which is
    the top of a hot tank and the bottom of a cold one. Only the difference of the two flows passes
    between the layers. With a sum over the flows that enter a layer,

        layer_capacity * d(temperature)/dt
            = specific_heat * sum(flow * (its temperature - temperature))
            - loss_conductance / layers * (temperature - ambient_temperature)

    Neighbouring layers also mix slowly, and overturn where they are inverted.

    - Ports: `charge_inlet` and `discharge_outlet` at the supply end, and `charge_outlet` and
      `discharge_inlet` at the other.
    - States: `layer_1_temperature` and so on.
    - Inputs: `ambient_temperature`, and any limits as `min_layer_1_temperature` and so on.
    - It has no controls.

    Args:
        time: The model's time set.
        volume: The volume of the whole tank, in m³.
        layers: The number of layers.
        loss_conductance: The conductance from the whole tank to its surroundings, in W/K.
        ambient_temperature: The temperature of these surroundings in K. It is an input.
        mixing_time: The time in s in which neighbouring layers at rest exchange the tank's whole
            mass.
        cooling: Whether the supply end is the cold one.
        buoyancy: Whether inverted layers overturn. Without this, the tank is linear at fixed flows.
        min_temperature: A lower limit of every layer, in K.
        max_temperature: An upper limit of every layer, in K.
        fluid: The liquid. By default it is that of the circuit, or else `WATER`.

    Attributes:
        layers: The list of the layers' temperatures, from the supply end.
        heat_loss: The heat that it loses, in W.
    """

    def __init__(
        self,
        *,
        time: ContinuousSet,
        volume: float,
        layers: int = 5,
        loss_conductance: float = 0.0,
        ambient_temperature: Any = 288.15,
        mixing_time: float = 7.2e5,
        cooling: bool = False,
        buoyancy: bool = True,
        min_temperature: Any = None,
        max_temperature: Any = None,
        fluid: Fluid | None = None,
    ) -> None:
        super().__init__(time=time)
        require_positive(self, volume=volume, mixing_time=mixing_time)
        require_count(self, layers=layers)
        require_non_negative(self, loss_conductance=loss_conductance)
        require_ordered(self, min_temperature=min_temperature, max_temperature=max_temperature)
        self.holds(fluid)
        self.specific_heat = self.fluid_parameter(lambda f: f.specific_heat, SPECIFIC_HEAT)
        self.layer_capacity = self.fluid_parameter(
            lambda f: volume * f.density * f.specific_heat / layers, JOULES_PER_KELVIN
        )
        self.mixing_flow = self.fluid_parameter(
            lambda f: volume * f.density / mixing_time, KILOGRAMS_PER_SECOND
        )
        self.loss_conductance = self.parameter(loss_conductance, WATTS_PER_KELVIN)
        self.ambient_temperature = self.input(ambient_temperature, units.K)
        self._upwards = (-1 if cooling else 1) if buoyancy else 0
        self.layers = [self.variable("temperature") for _ in range(layers)]
        for number, layer in enumerate(self.layers, 1):
            self.add_component(f"layer_{number}_temperature", layer)
            self.add_component(f"layer_{number}_rate", self.rate(layer, self.layer_capacity))
            self.limit(layer, min_temperature, max_temperature)
        ends = self.layers[0], self.layers[-1]
        for path, (entry, leaving) in (("charge", ends), ("discharge", ends[::-1])):
            flow, pressure = self.variable("mass_flow"), self.variable("pressure")
            self.add_component(f"{path}_mass_flow", flow)
            self.add_component(f"{path}_pressure", pressure)
            self.add_inlet(f"{path}_inlet", flow, pressure, entry, path)
            self.add_outlet(f"{path}_outlet", flow, pressure, leaving, path)
        for index in range(layers):
            balance = Constraint(time, rule=partial(_energy_balance, index))
            self.add_component(f"layer_{index + 1}_balance", balance)

        @self.expression
        def heat_loss(b: Any, t: float) -> Any:
            mean = sum(layer[t] for layer in b.layers) / layers
            return b.loss_conductance * (mean - b.ambient_temperature[t])


def _energy_balance(index: int, b: Any, t: float) -> Any:
    count, own = len(b.layers), b.layers[index][t]
    charge, discharge = b.charge_mass_flow[t], b.discharge_mass_flow[t]
    net = charge - discharge
    # The mixing also rounds the kink of upwinding, at which an idle tank sits.
    stirred = sqrt(net**2 + (2 * b.mixing_flow) ** 2)
    entering = []
    if index == 0:
        entering.append((forward_flow(charge), b.charge_inlet_temperature[t]))
        entering.append((backward_flow(discharge), b.discharge_outlet_reverse_temperature[t]))
    if index == count - 1:
        entering.append((forward_flow(discharge), b.discharge_inlet_temperature[t]))
        entering.append((backward_flow(charge), b.charge_outlet_reverse_temperature[t]))
    gained = b.loss_conductance / count * (b.ambient_temperature[t] - own)
    for side in (-1, 1):
        if 0 <= index + side < count:
            other = b.layers[index + side][t]
            entering.append(((stirred - side * net) / 2, other))
            if b._upwards:
                inversion = side * b._upwards * (other - own)
                gained += (
                    b.layer_capacity / OVERTURN * (inversion + abs(inversion)) / 2 * (other - own)
                )
    gained += b.specific_heat * sum(flow * (other - own) for flow, other in entering)
    return b.layer_capacity * b.component(f"layer_{index + 1}_rate")[t] == gained
