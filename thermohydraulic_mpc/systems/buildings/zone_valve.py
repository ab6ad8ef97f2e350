"""The valve of one zone's circuit."""

from typing import Any

from pyomo.core import Var
from pyomo.dae import ContinuousSet

from thermohydraulic_mpc.components.base.arguments import require_positive
from thermohydraulic_mpc.components.base.component import Component
from thermohydraulic_mpc.components.base.quantities import units

# What passes a shut valve. It keeps the circuit's flow off its bound at zero.
LEAKAGE = 1e-3


class ZoneValve(Component):
    """Control: `opening`, the part of its share of the flow that a zone takes. No ports.

    Under a thermostat it is a proportional valve: fully open while the `room` is at or below the
    input `set_temperature`, and shut once it is `proportional_band` kelvins warmer.
    """

    def __init__(
        self, *, time: ContinuousSet, room: Var, set_temperature: Any, proportional_band: Any = 1.0
    ) -> None:
        super().__init__(time=time)
        require_positive(self, proportional_band=proportional_band)
        self.proportional_band = self.parameter(proportional_band, units.K)
        self.set_temperature = self.input(set_temperature, units.K)
        self.room_temperature = self.input(room, units.K)
        self.opening = self.variable("setting", control=True)

        @self.expression
        def passed_share(b: Any, t: float) -> Any:
            return LEAKAGE + (1 - LEAKAGE) * b.opening[t]

        @self.expression
        def control_error(b: Any, t: float) -> Any:
            aim = b.set_temperature[t] + b.proportional_band * (1 - b.opening[t])
            return b.room_temperature[t] - aim

        self.regulate(self.opening, "balance", self.control_error)
