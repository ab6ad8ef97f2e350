"""A greenhouse whose soil is warmed by a heat pump. Change it into your own system.

All values here are in SI units. Those of the case file are converted before they arrive.
"""

from typing import Any

from pyomo.dae import ContinuousSet
from pyomo.environ import units
from pyomo.network import Arc

import thermohydraulic_mpc as th


class GlassHouse(th.Component):
    """Air and plants at one temperature, behind glass."""

    def __init__(self, *, time: ContinuousSet, area: float, air_temperature: Any) -> None:
        super().__init__(time=time)
        # A case can set a parameter by its name, and `thmpc fit` can find it from a log.
        self.heat_capacity = self.parameter(30e3 * area, units.J / units.K)
        self.conductance = self.parameter(4 * area, units.W / units.K)
        self.air_temperature = self.input(air_temperature, units.K)

        self.temperature = self.variable("temperature")
        self.temperature_rate = self.rate(self.temperature, self.heat_capacity)
        # The limits become the inputs min_temperature and max_temperature, with these defaults.
        self.limit(self.temperature, 283.15, 298.15)
        # This makes the port `heat`, and `heat_flow`, which is what enters there.
        self.add_heat_node(self.temperature)

        @self.equation
        def energy_balance(b: Any, t: float) -> Any:
            lost = b.conductance * (b.temperature[t] - b.air_temperature[t])
            return b.heat_capacity * b.temperature_rate[t] == b.heat_flow[t] - lost


def build(time: ContinuousSet, area: float, max_heat: float, surcharge: float = 0.0) -> Any:
    """The case calls this with its time set and with the keys of [system.arguments]."""
    site = th.Component(time=time)
    # An input without a value has to be in the case's [inputs]. Several parts may follow one.
    site.price = site.input(None, units.EUR / units.J)
    site.air_temperature = site.input(None, units.K)

    site.pump = th.Pump(time=time, min_mass_flow=0.05, max_mass_flow=0.6)
    site.heat_pump = th.HeatPump(
        time=time, max_heat=max_heat, ambient_temperature=site.air_temperature
    )
    site.pipe = th.Pipe(time=time, length=150, inner_diameter=0.032)
    site.soil = th.SolidVolume(time=time, heat_capacity=300e3 * area, max_temperature=303.15)
    site.house = GlassHouse(time=time, area=area, air_temperature=site.air_temperature)
    site.bedding = th.Conduction(time=time, conductance=20 * area)
    site.surface = th.Conduction(time=time, conductance=10 * area)
    site.meter = th.Meter(
        time=time, loads=[site.pump, site.heat_pump], price=site.price, surcharge=surcharge
    )

    site.feed = Arc(source=site.pump.outlet, destination=site.heat_pump.inlet)
    site.supply = Arc(source=site.heat_pump.outlet, destination=site.pipe.inlet)
    site.drain = Arc(source=site.pipe.outlet, destination=site.pump.inlet)
    site.from_pipe = Arc(source=site.pipe.surfaces[0], destination=site.bedding.start)
    site.to_soil = Arc(source=site.bedding.end, destination=site.soil.heat)
    site.from_soil = Arc(source=site.soil.heat, destination=site.surface.start)
    site.to_house = Arc(source=site.surface.end, destination=site.house.heat)
    return site
