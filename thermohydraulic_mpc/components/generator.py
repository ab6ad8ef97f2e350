"""What boilers, heat pumps and chillers share."""

from typing import Any

from pyomo.dae import ContinuousSet

from thermohydraulic_mpc.components.base.arguments import (
    require_choice,
    require_ordered,
    require_positive,
)
from thermohydraulic_mpc.components.base.component import Component
from thermohydraulic_mpc.components.base.envelope import SetPoint
from thermohydraulic_mpc.components.base.hazards import add_freezing_point, keep_from_freezing
from thermohydraulic_mpc.components.base.on_off import add_on_off
from thermohydraulic_mpc.components.base.ports import backward_flow, forward_flow
from thermohydraulic_mpc.components.base.quantities import JOULES_PER_KELVIN, SPECIFIC_HEAT
from thermohydraulic_mpc.components.base.ramps import larger, positive_part
from thermohydraulic_mpc.components.fluid import Fluid
from thermohydraulic_mpc.errors import InputError

CUBIC_METRES_PER_WATT = 1e-6
# In kg/s. Around this flow, the side from which liquid arrives changes without a jump.
NO_FLOW = 1e-6


class Generator(Component):
    """Puts `heat` into the liquid that passes, or takes it out. Ports: `inlet`, `outlet`.

    Args:
        max_heat: W.
        control: "heat", or "outlet_temperature" for a unit that holds a set point as far as
            zero and `max_heat` allow. Then `max_heat` may be None, for a unit of any size.
        min_temperature, max_temperature: of the outlet, in K.
        volume: the liquid inside in m³, by default a litre for each kW. It takes up the heat while
            the flow stops. A unit that holds its outlet temperature has none.
        min_heat: W. With it the unit is off, or gives at least this.
        min_on_time, min_off_time: the seconds for which it must then run, and pause.
        start_cost: EUR for each start.
        charges: a HotWaterTank that gets a part of `heat`, the `diverted_heat`, in place of the
            liquid. That part is made at the `diverted_temperature`.
    """

    #: 1 for a unit that heats, and -1 for one that cools.
    direction = 1

    def __init__(
        self,
        *,
        time: ContinuousSet,
        max_heat: float | None,
        control: str = "heat",
        min_temperature: Any = None,
        max_temperature: Any = None,
        volume: float | None = None,
        fluid: Fluid | None = None,
        min_heat: Any = None,
        min_on_time: float = 0.0,
        min_off_time: float = 0.0,
        start_cost: Any = 0.0,
        charges: Any = None,
    ) -> None:
        super().__init__(time=time)
        require_choice(self, ("heat", "outlet_temperature"), control=control)
        require_positive(self, max_heat=max_heat, volume=volume)
        require_ordered(self, min_temperature=min_temperature, max_temperature=max_temperature)
        self.holds(fluid)
        self.specific_heat = self.fluid_parameter(lambda f: f.specific_heat, SPECIFIC_HEAT)
        self.mass_flow = self.variable("mass_flow")
        self.pressure = self.variable("pressure")
        self.heat = self.variable(
            "power",
            bounds=(0.0, max_heat),
            start=max_heat and max_heat / 4,
            scale=max_heat and max_heat / 10,
            control=control == "heat",
        )
        self.outlet_temperature = self.variable("temperature", control=control != "heat")
        if self.direction < 0 and min_temperature is None:
            freezing_point = add_freezing_point(self)
            keep_from_freezing(self, self.outlet_temperature, freezing_point, max_temperature)
        else:
            self.limit(self.outlet_temperature, min_temperature, max_temperature)
        own = self.outlet_temperature
        self.add_inlet("inlet", self.mass_flow, self.pressure, own)
        self.add_outlet("outlet", self.mass_flow, self.pressure, own)
        duty = "heating" if self.direction > 0 else "cooling"
        if control != "heat":
            self.regulate(own, duty, own)
            self.envelope.set_points.append(SetPoint(own, self.heat, _outlet_reached))
        elif max_heat is None:
            raise InputError(f"{type(self).__name__}: its control is heat. Give max_heat, in W.")
        else:
            content = volume or CUBIC_METRES_PER_WATT * max_heat
            self.heat_capacity = self.fluid_parameter(
                lambda f: f.density * content * f.specific_heat, JOULES_PER_KELVIN
            )
            self.temperature_rate = self.rate(own, self.heat_capacity)
            self.regulate(self.heat, duty, own)
            self.envelope.floored.append(self.heat)
            self.envelope.capped.append(self.heat)
        add_on_off(
            self,
            self.heat if control == "heat" else None,
            self.heat,
            1.0,
            min_heat=min_heat,
            min_on_time=min_on_time,
            min_off_time=min_off_time,
            start_cost=start_cost,
        )
        self.diverts = charges is not None
        if self.diverts:
            charges.take_heat_from(self)

        @self.equation
        def energy_balance(b: Any, t: float) -> Any:
            gained = heat_carried_in(b, t) + b.direction * b.heat[t]
            if b.diverts:
                gained -= b.diverted_heat[t]
            if control == "heat":
                return b.heat_capacity * b.temperature_rate[t] == gained
            return gained == 0


def heat_carried_in(b: Any, t: float) -> Any:
    """What liquid from either side brings into a mixed volume at the `outlet_temperature`."""
    flow, own = b.mass_flow[t], b.outlet_temperature[t]
    carried = forward_flow(flow) * (b.inlet_temperature[t] - own)
    carried += backward_flow(flow) * (b.outlet_reverse_temperature[t] - own)
    return b.specific_heat * carried


def _outlet_reached(b: Any, t: float, wanted: Any, reciprocal_capacity: Any) -> Any:
    """The liquid that arrives, taken towards the set point by no more than the capacity."""
    flow, inlet = b.mass_flow[t], b.inlet_temperature[t]
    backwards = backward_flow(flow) ** 2 / (flow**2 + NO_FLOW**2)
    arriving = inlet + backwards * (b.outlet_reverse_temperature[t] - inlet)
    lift = positive_part(b.direction * (wanted - arriving))
    load = b.specific_heat * abs(flow) * lift * reciprocal_capacity
    return arriving + b.direction * lift / larger(1.0, load)
