"""A counterflow heat exchanger."""

from itertools import pairwise
from typing import Any

from pyomo.dae import ContinuousSet

from thermohydraulic_mpc.components.base.arguments import require_count, require_positive
from thermohydraulic_mpc.components.base.assembly import Assembly
from thermohydraulic_mpc.components.fluid import Fluid
from thermohydraulic_mpc.components.water_volume import WaterVolume


class HeatExchanger(Assembly):
    """A counterflow heat exchanger between two circuits, with a fixed conductance.

    Each side is a row of `WaterVolume` cells without pressure loss. Between two cells that face
    each other flows the heat

        conductance / cells * (primary temperature - secondary temperature)

    - Ports: `primary_inlet`, `primary_outlet`, `secondary_inlet` and `secondary_outlet`.
    - States: `primary_1.temperature`, `secondary_1.temperature` and so on, counted from each side's
      inlet.
    - It has no controls and no inputs.

    Args:
        time: The model's time set.
        conductance: The heat transfer coefficient times the whole area (UA), in W/K.
        cells: The number of cells on each side. Give several for each transfer unit (NTU), since
            few cells transfer too little.
        volume: The liquid on each side, in m³.
        fluid: The liquid of the primary side. By default it is that of its circuit, or else
            `WATER`.
        secondary_fluid: The liquid of the secondary side. By default it is `fluid` if that is
            given, and otherwise that of its own circuit.

    Attributes:
        heat: The heat that passes from the primary to the secondary side, in W.
    """

    def __init__(
        self,
        *,
        time: ContinuousSet,
        conductance: float,
        cells: int = 10,
        volume: float = 0.01,
        fluid: Fluid | None = None,
        secondary_fluid: Fluid | None = None,
    ) -> None:
        super().__init__(time=time)
        require_positive(self, conductance=conductance, volume=volume)
        require_count(self, cells=cells)
        primary = self._add_side("primary", cells, volume, fluid)
        secondary = self._add_side("secondary", cells, volume, secondary_fluid or fluid)
        for number, (giving, taking) in enumerate(zip(primary, secondary[::-1], strict=True), 1):
            self.conduct(f"plate_{number}", giving.heat, taking.heat, conductance / cells)

        @self.expression
        def heat(b: Any, t: float) -> Any:
            return sum(b.component(f"plate_{k}").heat_flow[t] for k in range(1, cells + 1))

    def _add_side(
        self, side: str, count: int, volume: float, fluid: Fluid | None
    ) -> list[WaterVolume]:
        cells = [
            self.add(f"{side}_{k}", WaterVolume(time=self.time, volume=volume / count, fluid=fluid))
            for k in range(1, count + 1)
        ]
        for number, (upstream, downstream) in enumerate(pairwise(cells), 1):
            self.join(f"{side}_face_{number}", upstream.outlet, downstream.inlet)
        self.expose(f"{side}_inlet", cells[0].inlet, side)
        self.expose(f"{side}_outlet", cells[-1].outlet, side)
        return cells
