"""A house's tank of tap water."""

from typing import Any

from pyomo.dae import ContinuousSet

from thermohydraulic_mpc.components.base.arguments import (
    require_non_negative,
    require_ordered,
    require_positive,
)
from thermohydraulic_mpc.components.base.component import Component
from thermohydraulic_mpc.components.base.envelope import SetPoint
from thermohydraulic_mpc.components.base.quantities import (
    JOULES_PER_KELVIN,
    WATTS_PER_KELVIN,
    units,
)
from thermohydraulic_mpc.components.base.ramps import positive_part, ramp, smaller
from thermohydraulic_mpc.components.fluid import WATER
from thermohydraulic_mpc.errors import InputError

TAP_ROUNDING = 1.0 * units.K
# A thermostat calls for heat this far above the lower limit.
MARGIN = 2.0 * units.K
# While its generator runs anyway, a thermostat fills the tank to this far above the lower limit,
# or halfway to the upper.
RESERVE = 5.0 * units.K
# It acts on the temperature that the present rate would bring in this time. A tank hardly damps
# itself, and would otherwise overshoot and swing from step to step.
DERIVATIVE_TIME = 1800.0 * units.s


class HotWaterTank(Component):
    """A well-mixed tank of domestic hot water.

    Pass it to a generator as `charges`. A diverter valve then gives it that generator's heat for a
    part of each step, and `charge` is the mean of this:

        heat_capacity * d(temperature)/dt = charge - (heat_demand - unmet_heat) - heat_loss
        heat_loss = loss_conductance * (temperature - ambient_temperature)

    - State: `temperature`.
    - Control: `charge`, in W.
    - Inputs: `heat_demand`, `min_temperature`, `max_temperature`, `ambient_temperature`,
      `disinfecting` and `heating_up`. `weekly_disinfection` makes the last two.
    - It has no ports.

    Args:
        time: The model's time set.
        volume: The water in the tank, in m³.
        heat_demand: The draw-off in W: the heat in the water that leaves the taps, counted from
            `cold_temperature`. It is an input.
        min_temperature: The lower limit for comfort, in K.
        max_temperature: The upper limit, in K.
        disinfection_temperature: The lower limit during a disinfection, in K.
        disinfecting: An input that is 1 during a disinfection, and otherwise 0.
        heating_up: An input that is 1 while a thermostat heats up for a disinfection, which it
            cannot see coming.
        tap_temperature: The temperature in K to which the taps mix the water down. A cooler tank
            leaves a part of the demand unmet.
        cold_temperature: The temperature of the mains, in K.
        loss_conductance: The conductance from the water to its surroundings, in W/K.
        ambient_temperature: The temperature of these surroundings, in K.
        approach: The difference in K by which the generator's outlet is above the tank while it
            charges.

    Attributes:
        unmet_heat: The part of the draw-off that the tank is too cool to give, in W.
        heat_loss: The heat that it loses, in W.
        space_heat: What is left of the generator's heat for the rooms, in W. It exists once a
            generator charges the tank, and is never negative.
    """

    def __init__(
        self,
        *,
        time: ContinuousSet,
        volume: float = 0.2,
        heat_demand: Any = None,
        min_temperature: Any = 318.15,
        max_temperature: Any = 338.15,
        disinfection_temperature: float = 333.15,
        disinfecting: Any = 0.0,
        heating_up: Any = 0.0,
        tap_temperature: float = 313.15,
        cold_temperature: float = 283.15,
        loss_conductance: float = 1.5,
        ambient_temperature: Any = 288.15,
        approach: float = 5.0,
    ) -> None:
        super().__init__(time=time)
        require_positive(self, volume=volume, disinfection_temperature=disinfection_temperature)
        require_positive(self, tap_temperature=tap_temperature, cold_temperature=cold_temperature)
        require_non_negative(self, loss_conductance=loss_conductance, approach=approach)
        require_ordered(self, min_temperature=min_temperature, max_temperature=max_temperature)
        require_ordered(
            self, disinfection_temperature=disinfection_temperature, max_temperature=max_temperature
        )
        require_ordered(self, cold_temperature=cold_temperature, tap_temperature=tap_temperature)
        if cold_temperature == tap_temperature:
            raise InputError(
                "HotWaterTank: its taps are as cold as the mains. Raise tap_temperature."
            )
        capacity = volume * WATER.density * WATER.specific_heat
        self.heat_capacity = self.parameter(capacity, JOULES_PER_KELVIN)
        self.loss_conductance = self.parameter(loss_conductance, WATTS_PER_KELVIN)
        self.approach = self.parameter(approach, units.K)
        self.disinfection_temperature = self.parameter(disinfection_temperature, units.K)
        self.tap_temperature = self.parameter(tap_temperature, units.K)
        self.cold_temperature = self.parameter(cold_temperature, units.K)
        self.heat_demand = self.input(heat_demand, units.W)
        self.min_temperature = self.input(min_temperature, units.K)
        self.max_temperature = self.input(max_temperature, units.K)
        self.ambient_temperature = self.input(ambient_temperature, units.K)
        self.disinfecting = self.input(disinfecting, units.dimensionless)
        self.heating_up = self.input(heating_up, units.dimensionless)
        self.temperature = self.variable("temperature", start=323.15)
        self.temperature_rate = self.rate(self.temperature, self.heat_capacity)
        #: That of its generator, once it has one.
        self.max_charge = self.parameter(0.0, units.W)
        self.charge = self.variable(
            "power", bounds=(0.0, self.max_charge), start=0.0, scale=1e3, control=True
        )
        self.envelope.floored.append(self.charge)

        @self.expression
        def least_temperature(b: Any, t: float) -> Any:
            return _raised(b, t, b.disinfecting[t])

        self.limit(self.temperature, self.least_temperature, self.max_temperature)

        @self.expression
        def coil_temperature(b: Any, t: float) -> Any:
            return b.temperature[t] + b.approach

        @self.expression
        def heat_loss(b: Any, t: float) -> Any:
            return b.loss_conductance * (b.temperature[t] - b.ambient_temperature[t])

        @self.expression
        def unmet_heat(b: Any, t: float) -> Any:
            """Taps mix down to their temperature. From a cooler tank they draw the same flow."""
            lack = ramp(b.tap_temperature - b.temperature[t], TAP_ROUNDING)
            return b.heat_demand[t] * lack / (b.tap_temperature - b.cold_temperature)

        @self.equation
        def energy_balance(b: Any, t: float) -> Any:
            return b.heat_capacity * b.temperature_rate[t] == b.charge[t] - _outflow(b, t)

        @self.expression
        def control_error(b: Any, t: float) -> Any:
            rise = DERIVATIVE_TIME * (b.charge[t] - _outflow(b, t)) / b.heat_capacity
            return b.temperature[t] + rise - _aim(b, t, RESERVE)

        self.regulate(self.charge, "balance", self.control_error)

    def take_heat_from(self, generator: Any) -> None:
        """Join the tank to the generator that `charges` it, which calls this.

        :meta private:
        """
        kind = type(generator).__name__
        if generator.direction < 0:
            raise InputError(f"{kind}: it cools, and cannot charge a hot-water tank.")
        if generator.controls[0] is not generator.heat:
            raise InputError(
                f"{kind}: one outlet temperature cannot serve both the rooms and the hot-water "
                'tank. Give control="heat".'
            )
        if self.component("space_heat") is not None:
            raise InputError(f"{kind}: another generator charges this tank already. Keep one.")
        generator.diverted_heat = generator.input(self.charge, units.W)
        generator.diverted_temperature = generator.input(self.coil_temperature, units.K)
        self.generated_heat = self.input(generator.heat, units.W)
        most = generator.heat[self.time.first()].ub
        self.max_charge.set_value(most)
        self.space_heat = self.variable(
            "power", bounds=(0.0, None), start=most / 4, scale=most / 10
        )
        self.envelope.ceilings.append((self.charge, self.generated_heat))
        self.envelope.set_points.append(SetPoint(self.charge, self.space_heat, _charge_reached))

        @self.equation
        def diversion(b: Any, t: float) -> Any:
            return b.generated_heat[t] == b.charge[t] + b.space_heat[t]

        @self.expression
        def called_heat(b: Any, t: float) -> Any:
            """What a thermostat lets the generator give at least, whatever the rooms need."""
            lack = _aim(b, t, MARGIN) - b.temperature[t]
            return _outflow(b, t) + b.heat_capacity * lack / DERIVATIVE_TIME

        self.envelope.calls.append((generator.heat, self.called_heat))


def _outflow(b: Any, t: float) -> Any:
    return b.heat_demand[t] - b.unmet_heat[t] + b.heat_loss[t]


def _raised(b: Any, t: float, share: Any) -> Any:
    """The comfort temperature, taken this share of the way to that of the disinfection."""
    comfort = b.min_temperature[t]
    return comfort + share * positive_part(b.disinfection_temperature - comfort)


def _aim(b: Any, t: float, above: Any) -> Any:
    least = _raised(b, t, smaller(1.0, b.heating_up[t] + b.disinfecting[t]))
    return least + smaller(above, (b.max_temperature[t] - least) / 2)


def _charge_reached(b: Any, t: float, wanted: Any, reciprocal_capacity: Any) -> Any:
    return smaller(wanted, b.generated_heat[t])
