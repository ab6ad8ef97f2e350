"""Where pipes split and meet."""

from typing import Any

from pyomo.dae import ContinuousSet
from pyomo.network import Port

from thermohydraulic_mpc.components.base.arguments import require_count, require_non_negative
from thermohydraulic_mpc.components.base.component import Component
from thermohydraulic_mpc.components.base.ports import backward_flow, forward_flow
from thermohydraulic_mpc.components.base.quantities import SPECIFIC_HEAT, units
from thermohydraulic_mpc.components.fluid import Fluid

ONE_LITRE = 1e-3


class Junction(Component):
    """A node at which pipes split and meet, with one `pressure` and one mixed `temperature`.

    The flows that enter add up to those that leave. With a sum over the flows that enter, by
    whichever port,

        mass * d(temperature)/dt = sum(flow * (its temperature - temperature))

    - Ports: `inlet_1`, `inlet_2` and so on, or `inlet` if there is only one, and likewise the
      outlets.
    - State: `temperature`, unless the volume is zero.
    - It has no controls and no inputs.

    Args:
        time: The model's time set.
        inlets: The number of inlets. A dead end may have none.
        outlets: The number of outlets. A dead end may have none.
        volume: The mixed volume in m³, which keeps the temperature defined while the flow stops or
            reverses. With zero, the junction mixes instantly, and the flow must run forwards at all
            times.
        fluid: The liquid. By default it is that of the circuit, or else `WATER`.

    Attributes:
        inlets: The list of the inlet ports, in order.
        outlets: The list of the outlet ports, in order.
    """

    def __init__(
        self,
        *,
        time: ContinuousSet,
        inlets: int,
        outlets: int,
        volume: float = ONE_LITRE,
        fluid: Fluid | None = None,
    ) -> None:
        super().__init__(time=time)
        # A dead end has ports on one side only.
        counts = {"inlets": inlets, "outlets": outlets}
        require_count(self, **({side: n for side, n in counts.items() if n != 0} or counts))
        require_non_negative(self, volume=volume)
        self.pressure = self.variable("pressure")
        self.temperature = self.variable("temperature")
        # A lone port's flow is the sum of the other side's, and needs no bound of its own.
        self.inlets = self._add_ports("inlet", inlets, not volume and (inlets > 1 or outlets == 1))
        self.outlets = self._add_ports("outlet", outlets, not volume and outlets > 1)
        if not volume and inlets > 1:
            self.envelope.mixed += [port.mass_flow for port in self.inlets]
        self.holds(fluid)
        if volume:
            self.mass = self.fluid_parameter(lambda f: volume * f.density, units.kg)
            self.specific_heat = self.fluid_parameter(lambda f: f.specific_heat, SPECIFIC_HEAT)
            self.temperature_rate = self.rate(self.temperature, self.mass * self.specific_heat)

        @self.equation
        def mass_balance(b: Any, t: float) -> Any:
            inflow, outflow = (sum(p.mass_flow[t] for p in side) for side in (b.inlets, b.outlets))
            return inflow == outflow

        @self.equation
        def energy_balance(b: Any, t: float) -> Any:
            own = b.temperature[t]
            if not volume and inlets == 1:
                return own == b.inlet_temperature[t]
            if not volume:
                return sum(p.mass_flow[t] * (p.temperature[t] - own) for p in b.inlets) == 0
            carried = sum(forward_flow(p.mass_flow[t]) * (p.temperature[t] - own) for p in b.inlets)
            carried += sum(
                backward_flow(p.mass_flow[t]) * (p.reverse_temperature[t] - own) for p in b.outlets
            )
            return b.mass * b.temperature_rate[t] == carried

    def _add_ports(self, side: str, count: int, one_way: bool) -> list[Port]:
        add = self.add_inlet if side == "inlet" else self.add_outlet
        names = [side] if count == 1 else [f"{side}_{number}" for number in range(1, count + 1)]
        for name in names:
            flow = self.variable("mass_flow", bounds=(0, None) if one_way else None)
            if one_way:
                self.envelope.one_way.append(flow)
            self.add_component(f"{name}_mass_flow", flow)
            add(name, flow, self.pressure, self.temperature)
        return [self.component(name) for name in names]


class Splitter(Junction):
    """A `Junction` that divides one flow among several outlets.

    The circuit's pumps and pressure losses decide how the flow is divided.

    - Ports: `inlet`, and `outlet_1`, `outlet_2` and so on, which the list `outlets` holds.
    - State: `temperature`, unless the volume is zero.
    - It has no controls and no inputs.

    Args:
        time: The model's time set.
        outlets: The number of outlets.
        volume: The mixed volume in m³. With zero, the flow must run forwards at all times.
        fluid: The liquid. By default it is that of the circuit, or else `WATER`.
    """

    def __init__(
        self,
        *,
        time: ContinuousSet,
        outlets: int = 2,
        volume: float = ONE_LITRE,
        fluid: Fluid | None = None,
    ) -> None:
        super().__init__(time=time, inlets=1, outlets=outlets, volume=volume, fluid=fluid)


class Mixer(Junction):
    """A `Junction` that mixes several flows into one.

    - Ports: `outlet`, and `inlet_1`, `inlet_2` and so on, which the list `inlets` holds.
    - State: `temperature`, unless the volume is zero.
    - It has no controls and no inputs.

    Args:
        time: The model's time set.
        inlets: The number of inlets.
        volume: The mixed volume in m³. With zero, the flows must run forwards and never all stop.
        fluid: The liquid. By default it is that of the circuit, or else `WATER`.
    """

    def __init__(
        self,
        *,
        time: ContinuousSet,
        inlets: int = 2,
        volume: float = ONE_LITRE,
        fluid: Fluid | None = None,
    ) -> None:
        super().__init__(time=time, inlets=inlets, outlets=1, volume=volume, fluid=fluid)
