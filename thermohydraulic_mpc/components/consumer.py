"""A consumer's substation."""

from typing import Any

from pyomo.core import ceil
from pyomo.dae import ContinuousSet

from thermohydraulic_mpc.components.base.arguments import require_non_negative, require_positive
from thermohydraulic_mpc.components.base.component import Component
from thermohydraulic_mpc.components.base.hazards import (
    add_freezing_point,
    keep_above_vacuum,
    keep_from_freezing,
)
from thermohydraulic_mpc.components.base.inputs import unnamed
from thermohydraulic_mpc.components.base.ports import forward_flow
from thermohydraulic_mpc.components.base.quantities import (
    KILOGRAMS_PER_SECOND,
    SPECIFIC_HEAT,
    units,
)
from thermohydraulic_mpc.components.base.ramps import larger, ramp
from thermohydraulic_mpc.components.fluid import Fluid
from thermohydraulic_mpc.errors import InputError

DEFAULT_DROP = 20.0
# The share of the least pressure difference at which the valve is fully open.
VALVE_AUTHORITY = 0.5
# A valve that aims at a return temperature opens no further than for a drop this small.
LEAST_DROP = 3.0 * units.K
ROUNDING = 0.5 * units.K
NO_LIMIT = {1: 1.0 * units.K, -1: 1000.0 * units.K}


class Consumer(Component):
    """A consumer's substation, whose valve draws the flow that its heat demand needs.

    It holds no liquid. In heating, and for as long as the supply is hot enough and the pressure
    difference large enough,

        mass_flow = max(heat_demand / (specific_heat * drop), bypass_mass_flow)
        heat = mass_flow * specific_heat * (inlet_temperature - outlet_temperature) = heat_demand

    The drop is `temperature_drop`, or the distance from the supply to `return_temperature`. Demand
    goes unmet where the supply is too close to the temperature of the room or the return, and where
    the pressure difference is below about half of `min_pressure_difference`.

    - Ports: `inlet` and `outlet`.
    - Inputs: `heat_demand`, and those that it uses of `return_temperature`, `room_temperature`,
      `supply_temperature_limit` and `min_pressure_difference`.
    - It has no states and no controls.

    Args:
        time: The model's time set.
        heat_demand: The heat that it asks for in W, which is positive in cooling too. It is an
            input.
        temperature_drop: The difference in K that its valve holds between inlet and outlet. Give at
            most one of this argument and the next two. The default is a drop of 20 K.
        return_temperature: The temperature in K at which its valve holds the outlet.
        mass_flow: The flow in kg/s that its valve holds, whatever the demand is.
        bypass_mass_flow: The flow in kg/s that passes even without demand, and keeps the pipes
            warm. It has no effect beside `mass_flow`.
        supply_temperature_limit: The lowest temperature in K that may arrive, or in cooling the
            highest. Without a bypass or a fixed flow, it applies only while there is demand.
        min_pressure_difference: A lower limit of the pressure difference across it, in Pa. With
            None, the consumer draws its flow at any pressure.
        room_temperature: The temperature in K past which it cannot take the liquid. A
            `return_temperature` takes its place. With None, the consumer takes its demand from any
            supply and is linear, and a return that would freeze breaks a limit.
        cooling: Whether the demand is for cooling, so that the liquid returns warmer.
        fluid: The liquid. By default it is that of the circuit, or else `WATER`.

    Attributes:
        heat: The part of the demand that it gets, in W.
        unmet_heat: The rest of the demand, in W.
        pressure_difference: The pressure at the inlet less that at the outlet, in Pa.
    """

    sets_flow = True

    def __init__(
        self,
        *,
        time: ContinuousSet,
        heat_demand: Any = None,
        temperature_drop: float | None = None,
        return_temperature: Any = None,
        mass_flow: Any = None,
        bypass_mass_flow: float = 0.0,
        supply_temperature_limit: Any = None,
        min_pressure_difference: float | None = None,
        room_temperature: float | None = 293.15,
        cooling: bool = False,
        fluid: Fluid | None = None,
    ) -> None:
        super().__init__(time=time)
        if sum(held is not None for held in (temperature_drop, return_temperature, mass_flow)) > 1:
            raise InputError(
                "Consumer: its valve holds one of temperature_drop, return_temperature and "
                "mass_flow. Leave the others out."
            )
        require_positive(
            self,
            temperature_drop=temperature_drop,
            mass_flow=mass_flow,
            min_pressure_difference=min_pressure_difference,
            room_temperature=room_temperature,
        )
        require_non_negative(self, bypass_mass_flow=bypass_mass_flow)
        self.direction = -1 if cooling else 1
        self.holds(fluid)
        self.specific_heat = self.fluid_parameter(lambda f: f.specific_heat, SPECIFIC_HEAT)
        self.heat_demand = self.input(heat_demand, units.W)
        self.mass_flow = self.variable("mass_flow", start=0.1, scale=0.1)
        self.inlet_pressure = self.variable("pressure")
        self.outlet_pressure = self.variable("pressure")
        self.add_passage(self.mass_flow, self.inlet_pressure, self.outlet_pressure)
        least_flow = mass_flow or bypass_mass_flow
        self.least_mass_flow = self.parameter(least_flow, KILOGRAMS_PER_SECOND)
        if return_temperature is not None:
            self.return_temperature = self.input(return_temperature, units.K)
        elif mass_flow is None:
            self.temperature_drop = self.parameter(temperature_drop or DEFAULT_DROP, units.K)
        self._add_flow(min_pressure_difference)
        self._add_heat(room_temperature, always_flows=bool(least_flow))
        if return_temperature is None and room_temperature is None and not cooling:
            self._limit_return(always=bool(least_flow))
        if supply_temperature_limit is not None:
            self._limit_supply(supply_temperature_limit, always=bool(least_flow))

    def _add_flow(self, min_pressure_difference: float | None) -> None:
        self.pressure_difference = self.variable(
            "pressure_difference", start=2 * (min_pressure_difference or 1e5)
        )
        self.limit(self.pressure_difference, min_pressure_difference)
        if min_pressure_difference is None:
            keep_above_vacuum(self, self.inlet_pressure)

        @self.equation
        def momentum_balance(b: Any, t: float) -> Any:
            return b.pressure_difference[t] == b.inlet_pressure[t] - b.outlet_pressure[t]

        @self.expression
        def wanted_mass_flow(b: Any, t: float) -> Any:
            drop = _aimed_drop(b, t)
            if drop is None:
                return b.least_mass_flow
            return larger(b.heat_demand[t] / (b.specific_heat * drop), b.least_mass_flow)

        @self.equation
        def valve(b: Any, t: float) -> Any:
            if min_pressure_difference is None:
                return b.mass_flow[t] == b.wanted_mass_flow[t]
            drive = b.pressure_difference[t] / (
                VALVE_AUTHORITY * min_pressure_difference * units.Pa
            )
            return b.mass_flow[t] == b.wanted_mass_flow[t] * (1 - ramp(1 - drive, 0.2))

    def _add_heat(self, room_temperature: float | None, always_flows: bool) -> None:
        if self.component("return_temperature") is None and room_temperature is not None:
            self.room_temperature = self.input(room_temperature, units.K)

        @self.expression
        def wanted_drop(b: Any, t: float) -> Any:
            if always_flows:
                return b.heat_demand[t] / (b.specific_heat * b.wanted_mass_flow[t])
            return _aimed_drop(b, t)

        @self.equation
        def energy_balance(b: Any, t: float) -> Any:
            drop = b.wanted_drop[t]
            floor = b.component("return_temperature")
            floor = b.component("room_temperature") if floor is None else floor
            if floor is not None:
                available = b.direction * (b.inlet_temperature[t] - floor[t])
                if b.component("return_temperature") is not None:
                    # The aim is the floor itself, so the rounding must lie beyond it.
                    available += ROUNDING
                drop = ramp(available, ROUNDING) - ramp(available - drop, ROUNDING)
            return b.outlet_temperature[t] == b.inlet_temperature[t] - b.direction * drop

        @self.expression
        def heat(b: Any, t: float) -> Any:
            drop = b.direction * (b.inlet_temperature[t] - b.outlet_temperature[t])
            return b.specific_heat * forward_flow(b.mass_flow[t]) * drop

        @self.expression
        def unmet_heat(b: Any, t: float) -> Any:
            return b.heat_demand[t] - b.heat[t]

    def _limit_supply(self, given: Any, always: bool) -> None:
        self.supply_temperature_limit = self.input(given, units.K)

        @self.expression
        def limit_in_force(b: Any, t: float) -> Any:
            limit = unnamed(b.supply_temperature_limit[t])
            return limit if always else _while_drawing(b, t, limit)

        if self.direction > 0:
            self.limit(self.inlet_temperature, minimum=self.limit_in_force)
        else:
            self.limit(self.inlet_temperature, maximum=self.limit_in_force)

    def _limit_return(self, always: bool) -> None:
        add_freezing_point(self)

        @self.expression
        def return_limit(b: Any, t: float) -> Any:
            return b.freezing_point if always else _while_drawing(b, t, b.freezing_point)

        keep_from_freezing(self, self.outlet_temperature, self.return_limit)


def _while_drawing(b: Any, t: float, limit: Any) -> Any:
    """A limit that lapses without demand, in a form that Pyomo accepts as a bound."""
    demand = unnamed(b.heat_demand[t]) / units.W
    is_drawing = ceil(demand / (1 + abs(demand)))
    return is_drawing * limit + (1 - is_drawing) * NO_LIMIT[b.direction]


def _aimed_drop(b: Any, t: float) -> Any:
    if b.component("return_temperature") is None:
        return b.component("temperature_drop")
    available = b.direction * (b.inlet_temperature[t] - b.return_temperature[t])
    return LEAST_DROP + ramp(available - LEAST_DROP, ROUNDING)
