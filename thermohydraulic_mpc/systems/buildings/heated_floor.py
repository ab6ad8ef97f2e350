"""The heated floor of one zone."""

import math
from typing import Any

from pyomo.dae import ContinuousSet
from pyomo.network import Port

from thermohydraulic_mpc.components.base.arguments import require_count, require_positive
from thermohydraulic_mpc.components.base.assembly import Assembly
from thermohydraulic_mpc.components.base.quantities import JOULES_PER_KELVIN, WATTS_PER_KELVIN
from thermohydraulic_mpc.components.pipe import Pipe
from thermohydraulic_mpc.components.solid_volume import SolidVolume
from thermohydraulic_mpc.systems.floor_heating import WATER_PER_AREA

# For each m² of floor, in J/K and W/K: 6 cm of screed over pipes that lie 15 cm apart.
HEAT_CAPACITY, PIPE_CONDUCTANCE, SURFACE_CONDUCTANCE = 1.3e5, 12.0, 9.0


class HeatedFloor(Assembly):
    """A `pipe` without pressure loss under `slab_1` and so on, which give `heat` to the `room`.

    Ports: `inlet`, `outlet`. Controls: none.

    Args:
        area: m². It gives the water in the pipes, and the other values if they are left out.
        heat_capacity: J/K, of all slabs together.
        pipe_conductance, surface_conductance: W/K, from water to slab and from slab to room.
        max_temperature: the slabs' limit in K, or None.
    """

    def __init__(
        self,
        *,
        time: ContinuousSet,
        room: Port,
        area: float,
        cells: int = 2,
        heat_capacity: Any = None,
        pipe_conductance: Any = None,
        surface_conductance: Any = None,
        max_temperature: Any = 302.15,
    ) -> None:
        super().__init__(time=time)
        require_count(self, cells=cells)
        require_positive(
            self,
            area=area,
            heat_capacity=heat_capacity,
            pipe_conductance=pipe_conductance,
            surface_conductance=surface_conductance,
        )
        for name, given, usual, unit in (
            ("heat_capacity", heat_capacity, HEAT_CAPACITY, JOULES_PER_KELVIN),
            ("pipe_conductance", pipe_conductance, PIPE_CONDUCTANCE, WATTS_PER_KELVIN),
            ("surface_conductance", surface_conductance, SURFACE_CONDUCTANCE, WATTS_PER_KELVIN),
        ):
            self.add(name, self.parameter(usual * area if given is None else given, unit))
        self.pipe = Pipe(
            time=time,
            length=area,
            inner_diameter=math.sqrt(4 * WATER_PER_AREA / math.pi),
            cells=cells,
            nominal_mass_flow=1.0,
            nominal_pressure_loss=0.0,
        )
        self.expose("inlet", self.pipe.inlet)
        self.expose("outlet", self.pipe.outlet)
        self.slabs: list[SolidVolume] = []
        for number, surface in enumerate(self.pipe.surfaces, 1):
            slab = SolidVolume(
                time=time, heat_capacity=self.heat_capacity / cells, max_temperature=max_temperature
            )
            self.slabs.append(self.add(f"slab_{number}", slab))
            self.conduct(f"screed_{number}", surface, slab.heat, self.pipe_conductance / cells)
            self.conduct(f"surface_{number}", slab.heat, room, self.surface_conductance / cells)

        @self.expression
        def heat(b: Any, t: float) -> Any:
            return sum(b.component(f"surface_{k}").heat_flow[t] for k in range(1, cells + 1))

    def conductance(self) -> Any:
        """From the water to the room."""
        return 1 / (1 / self.pipe_conductance + 1 / self.surface_conductance)
