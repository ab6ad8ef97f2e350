"""Vapour-compression machines, as a share of Carnot's performance."""

from typing import Any

from pyomo.dae import ContinuousSet

from thermohydraulic_mpc.components.base.arguments import require_fraction, require_positive
from thermohydraulic_mpc.components.base.quantities import units
from thermohydraulic_mpc.components.base.ramps import ramp
from thermohydraulic_mpc.components.generator import Generator

LIFT_ROUNDING = 2.0 * units.K


class HeatPump(Generator):
    """Heats with `cop = carnot_fraction * outlet_temperature / lift`.

    Ports: `inlet`, `outlet`. Control: `heat`. The lift is from the input `ambient_temperature`,
    in K, of the air, ground or water from which the heat comes, to the outlet.

    Args:
        max_heat: W.
        min_lift: K. A smaller lift counts as this, since a compressor needs some pressure ratio.
        options: `control`, `min_temperature`, `max_temperature`, `volume`, `fluid`, and
            `min_heat` with its rules, as for every generator.
    """

    def __init__(
        self,
        *,
        time: ContinuousSet,
        max_heat: float | None,
        carnot_fraction: float = 0.45,
        min_lift: float = 15.0,
        ambient_temperature: Any = None,
        **options: Any,
    ) -> None:
        super().__init__(time=time, max_heat=max_heat, **options)
        require_fraction(self, carnot_fraction=carnot_fraction)
        require_positive(self, min_lift=min_lift)
        self.carnot_fraction = self.parameter(carnot_fraction, units.dimensionless)
        self.min_lift = self.parameter(min_lift, units.K)
        self.ambient_temperature = self.input(ambient_temperature, units.K)

        @self.expression
        def cop(b: Any, t: float) -> Any:
            lift = b.direction * (b.outlet_temperature[t] - b.ambient_temperature[t])
            lift = b.min_lift + ramp(lift - b.min_lift, LIFT_ROUNDING)
            return b.carnot_fraction * b.outlet_temperature[t] / lift

        @self.expression
        def electric_power(b: Any, t: float) -> Any:
            return b.heat[t] / b.cop[t]


class Chiller(HeatPump):
    """A HeatPump that takes `heat` out of the liquid, and rejects it at `ambient_temperature`."""

    direction = -1
