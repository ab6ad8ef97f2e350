"""The sun that enters a room."""

from typing import Any

from pyomo.dae import ContinuousSet

from thermohydraulic_mpc.components.base.arguments import (
    require_count,
    require_non_negative,
    require_share,
)
from thermohydraulic_mpc.components.base.component import Component
from thermohydraulic_mpc.components.base.quantities import IRRADIANCE, units


class Window(Component):
    """The solar gain through a window, which is shared between a room's air and its mass.

    What a window loses is not part of it, but of its zone's `loss_conductance`. It lets in

        solar_gain = solar_aperture * irradiance

    - Ports: the heat port `air`, and `mass` for the floor or wall on which the sun falls. Several
      of these are named `mass_1`, `mass_2` and so on. Each port takes one Arc.
    - Input: `irradiance`.
    - It has no states and no controls.

    Args:
        time: The model's time set.
        solar_aperture: The effective area in m². With the irradiance on the window's own plane, it
            is the area of the glass times its g-value and its unshaded share.
        air_share: The share of the gain that warms the air at once.
        masses: The number of ports that share the rest equally.
        irradiance: The solar irradiance in W/m². It is an input.

    Attributes:
        solar_gain: The heat that it lets in, in W.
        masses: The list of the ports for the mass.
    """

    def __init__(
        self,
        *,
        time: ContinuousSet,
        solar_aperture: Any,
        air_share: Any = 0.3,
        masses: int = 1,
        irradiance: Any = None,
    ) -> None:
        super().__init__(time=time)
        require_non_negative(self, solar_aperture=solar_aperture)
        require_share(self, air_share=air_share)
        require_count(self, masses=masses)
        self.solar_aperture = self.parameter(solar_aperture, units.m**2)
        self.air_share = self.parameter(air_share, units.dimensionless)
        self.irradiance = self.input(irradiance, IRRADIANCE)

        @self.expression
        def solar_gain(b: Any, t: float) -> Any:
            return b.solar_aperture * b.irradiance[t]

        # A port counts the heat that enters its component, so these two are negative.
        @self.expression
        def air_heat_flow(b: Any, t: float) -> Any:
            return -b.air_share * b.solar_gain[t]

        @self.expression
        def mass_heat_flow(b: Any, t: float) -> Any:
            return -(1 - b.air_share) / masses * b.solar_gain[t]

        self._add_port("air", self.air_heat_flow)
        names = ["mass"] if masses == 1 else [f"mass_{k}" for k in range(1, masses + 1)]
        self.masses = [self._add_port(name, self.mass_heat_flow) for name in names]

    def _add_port(self, name: str, heat_flow: Any) -> Any:
        temperature = self.variable("temperature", bounds=(None, None))
        self.add_component(f"{name}_port_temperature", temperature)
        self.add_heat_port(name, temperature, heat_flow)
        return self.component(name)
