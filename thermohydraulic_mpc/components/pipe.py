"""A pipe: a chain of water volumes with a pressure loss, and optionally a wall."""

import math
import warnings
from collections.abc import Sequence
from itertools import pairwise
from numbers import Real
from typing import Any

from pyomo.dae import ContinuousSet
from pyomo.network import Port

from thermohydraulic_mpc.components.base.arguments import (
    require_choice,
    require_count,
    require_finite,
    require_non_negative,
    require_positive,
)
from thermohydraulic_mpc.components.base.assembly import Assembly
from thermohydraulic_mpc.components.base.hazards import keep_above_vacuum
from thermohydraulic_mpc.components.base.quantities import KILOGRAMS_PER_SECOND, units
from thermohydraulic_mpc.components.correlations import (
    film_coefficient,
    friction_over_laminar,
    shell_resistance,
)
from thermohydraulic_mpc.components.fluid import Fluid
from thermohydraulic_mpc.components.limited_transport import LimitedCell, add_limited_transport
from thermohydraulic_mpc.components.solid_volume import SolidVolume
from thermohydraulic_mpc.components.temperature_boundary import TemperatureBoundary
from thermohydraulic_mpc.components.water_volume import WaterVolume
from thermohydraulic_mpc.errors import InputError

GRAVITY = 9.81
TRANSPORTS = ("upwind", "limited")


class Pipe(Assembly):
    """A pipe with friction, a heat loss and optionally a wall, divided into cells along its length.

    Each cell is a `WaterVolume`, and the flow may stop or reverse. For an upwind cell in forward
    flow, and for the whole pipe,

        mass * specific_heat * d(temperature)/dt
            = mass_flow * specific_heat * (upstream temperature - temperature) + heat_flow
        inlet pressure - outlet pressure
            = (f * length / inner_diameter + minor_loss) * density * speed**2 / 2
            + density * g * rise

    Darcy's friction factor f is Colebrook's, blended into that of laminar flow.

    - Ports: `inlet`, `outlet`, and a heat port for each cell in the list `surfaces`.
    - States: `cell_1.temperature` and so on, and with a wall `wall_1.temperature` and so on.
    - Input: `ambient_temperature`, if it loses heat and has no `surroundings`.
    - It has no controls.

    Args:
        time: The model's time set.
        length: The length in m. A pipe of length zero holds no liquid and has no cells.
        inner_diameter: The inner diameter in m.
        cells: The number of cells.
        transport: With `"upwind"`, each cell is well mixed. With `"limited"`, each has a slope,
            which keeps a front sharper and a slow pipe's loss truer, but makes the energy balances
            nonlinear.
        roughness: The absolute roughness of the wall, in m.
        rise: The height of the outlet above the inlet, in m.
        nominal_mass_flow: The flow in kg/s to which `nominal_pressure_loss` and the wall's film
            coefficient refer.
        nominal_pressure_loss: The friction in Pa at the nominal flow. If it is given, friction goes
            with the square of the flow, in place of Darcy's.
        wall_heat_capacity: The wall's heat capacity for each metre, in J/(m K). If it is above
            zero, each cell has a `SolidVolume` as its wall, behind Gnielinski's film coefficient.
        minor_loss: The sum of the loss coefficients of bends and fittings, in velocity heads.
        loss_coefficient: The heat loss for each metre and kelvin, in W/(m K). By default it follows
            from the next four arguments, and with neither thickness the pipe loses nothing.
        insulation_thickness: The thickness of the insulation, in m.
        insulation_conductivity: The insulation's thermal conductivity, in W/(m K).
        wall_thickness: The thickness of the wall, in m.
        wall_conductivity: The wall's thermal conductivity, in W/(m K).
        ambient_temperature: The temperature in K to which it loses heat. It is an input.
        surroundings: Heat ports that take the loss in place of the ambient, such as those of soil
            volumes. Give one for the whole pipe, or one for each cell.
        fluid: The liquid. By default it is that of the circuit, or else `WATER`.

    Attributes:
        cells: The list of the cells, from the inlet to the outlet.
        surfaces: The list of the heat ports, each on its cell's wall if there is one.
        mass_flow: The flow from inlet to outlet, in kg/s.
        pressure_loss: The friction in Pa, without the minor losses and the static head.
        heat_loss: The heat that it loses in W, if it has a loss.
    """

    def __init__(
        self,
        *,
        time: ContinuousSet,
        length: float,
        inner_diameter: float,
        cells: int = 1,
        transport: str = "upwind",
        roughness: float = 4.5e-5,
        rise: float = 0.0,
        nominal_mass_flow: float | None = None,
        nominal_pressure_loss: float | None = None,
        wall_heat_capacity: float = 0.0,
        minor_loss: float = 0.0,
        loss_coefficient: float | None = None,
        insulation_thickness: float = 0.0,
        insulation_conductivity: float = 0.035,
        wall_thickness: float = 0.0,
        wall_conductivity: float = 50.0,
        ambient_temperature: Any = None,
        surroundings: Port | Sequence[Port] | None = None,
        fluid: Fluid | None = None,
    ) -> None:
        super().__init__(time=time)
        require_positive(
            self,
            inner_diameter=inner_diameter,
            nominal_mass_flow=nominal_mass_flow,
            insulation_conductivity=insulation_conductivity,
            wall_conductivity=wall_conductivity,
        )
        require_count(self, cells=cells)
        require_choice(self, TRANSPORTS, transport=transport)
        require_finite(self, rise=rise)
        require_non_negative(
            self,
            length=length,
            roughness=roughness,
            minor_loss=minor_loss,
            insulation_thickness=insulation_thickness,
            wall_thickness=wall_thickness,
            nominal_pressure_loss=nominal_pressure_loss,
            wall_heat_capacity=wall_heat_capacity,
            loss_coefficient=loss_coefficient,
        )
        if nominal_mass_flow is None and (wall_heat_capacity or nominal_pressure_loss is not None):
            raise InputError(
                "Pipe: wall_heat_capacity and nominal_pressure_loss refer to a nominal flow. "
                "Give nominal_mass_flow, in kg/s."
            )
        self.holds(fluid)
        cell_length = length / cells
        self.cells: list[WaterVolume] = []
        self.surfaces: list[Port] = []
        section = math.pi * inner_diameter**2 / 4
        if loss_coefficient is None and (insulation_thickness or wall_thickness):
            outer_diameter = inner_diameter + 2 * wall_thickness
            loss_coefficient = 1 / (
                shell_resistance(inner_diameter, wall_thickness, wall_conductivity)
                + shell_resistance(outer_diameter, insulation_thickness, insulation_conductivity)
            )
        is_limited = transport == "limited"
        if length:
            kind = LimitedCell if is_limited else WaterVolume
            self._add_cells(kind, cells, cell_length * section, fluid)
            self._add_ends(own_temperatures=is_limited and bool(loss_coefficient))
        else:
            self._add_no_cells()
        if length and nominal_mass_flow and wall_heat_capacity:
            area = math.pi * inner_diameter * cell_length
            self.film_conductance = self.fluid_parameter(
                lambda f: film_coefficient(nominal_mass_flow, inner_diameter, f) * area,
                units.W / units.K,
            )
            self._add_wall(wall_heat_capacity * cell_length)
        self.ambient_temperature = self.input(ambient_temperature, units.K)
        if surroundings is not None and loss_coefficient is None:
            raise InputError(
                "Pipe: nothing joins it to its surroundings. Give loss_coefficient, "
                "insulation_thickness or wall_thickness."
            )
        if length and loss_coefficient is None and isinstance(ambient_temperature, Real):
            warnings.warn(
                "Pipe: it has an ambient_temperature but loses no heat. Give loss_coefficient, "
                "which may be zero, or insulation_thickness.",
                stacklevel=2,
            )
        self._add_losses((loss_coefficient or 0.0) * cell_length, surroundings)
        if length and is_limited:
            add_limited_transport(self)
        if nominal_mass_flow and nominal_pressure_loss is not None:
            self._add_quadratic_friction(nominal_pressure_loss / nominal_mass_flow**2)
        else:
            self._add_darcy_friction(length, inner_diameter, roughness)
        self.static_head = self.fluid_parameter(lambda f: f.density * GRAVITY * rise, units.Pa)
        if rise:
            keep_above_vacuum(self, self.outlet.pressure if rise > 0 else self.inlet_pressure)
        if minor_loss:
            self.minor_resistance = self.fluid_parameter(
                lambda f: minor_loss / (2 * f.density * section**2),
                units.Pa / KILOGRAMS_PER_SECOND**2,
            )

        @self.equation
        def momentum_balance(b: Any, t: float) -> Any:
            drop = b.inlet_pressure[t] - b.outlet.pressure[t]
            if minor_loss:
                drop -= b.minor_resistance * b.mass_flow[t] * abs(b.mass_flow[t])
            return drop == b.pressure_loss[t] + b.static_head

    def _add_no_cells(self) -> None:
        self.mass_flow = self.variable("mass_flow")
        self.inlet_pressure = self.variable("pressure")
        self.outlet_pressure = self.variable("pressure")
        self.add_passage(self.mass_flow, self.inlet_pressure, self.outlet_pressure, adiabatic=True)

    def _add_cells(
        self, kind: type[WaterVolume], count: int, volume: float, fluid: Fluid | None
    ) -> None:
        self.cells = [
            self.add(f"cell_{number}", kind(time=self.time, volume=volume, fluid=fluid))
            for number in range(1, count + 1)
        ]
        for number, (upstream, downstream) in enumerate(pairwise(self.cells), 1):
            self.join(f"face_{number}", upstream.outlet, downstream.inlet)
        self.surfaces = [cell.heat for cell in self.cells]

    def _add_ends(self, own_temperatures: bool) -> None:
        """Liquid leaves at the temperature of its last cell, unless the ends have their own."""
        # An incompressible liquid does not care where the pressure falls: here, before cell 1.
        self.inlet_pressure = self.variable("pressure")
        inlet, outlet = {"pressure": self.inlet_pressure}, {}
        if own_temperatures:
            self.inlet_reverse_temperature = self.variable("temperature", bounds=(None, None))
            self.outlet_temperature = self.variable("temperature", bounds=(None, None))
            inlet["reverse_temperature"] = self.inlet_reverse_temperature
            outlet["temperature"] = self.outlet_temperature
        self.expose("inlet", self.cells[0].inlet, **inlet)
        self.expose("outlet", self.cells[-1].outlet, **outlet)

        @self.expression
        def mass_flow(b: Any, t: float) -> Any:
            return b.inlet.mass_flow[t]

    def _add_wall(self, heat_capacity: float) -> None:
        for number, cell in enumerate(self.cells, 1):
            wall = SolidVolume(time=self.time, heat_capacity=heat_capacity)
            self.add(f"wall_{number}", wall)
            self.conduct(f"film_{number}", cell.heat, wall.heat, self.film_conductance)
            self.surfaces[number - 1] = wall.heat

    def _add_losses(self, conductance: float, surroundings: Port | Sequence[Port] | None) -> None:
        if not conductance:
            return
        self.loss_conductance = self.parameter(conductance, units.W / units.K)
        if surroundings is None:
            self.ambient = TemperatureBoundary(time=self.time, temperature=self.ambient_temperature)
            surroundings = self.ambient.heat
        count = len(self.cells)
        ports = [surroundings] * count if isinstance(surroundings, Port) else list(surroundings)
        if len(ports) != count:
            raise InputError(
                f"Pipe: surroundings has {len(ports)} ports for {count} cells. Give one port, or "
                "one for each cell."
            )
        for number, (surface, port) in enumerate(zip(self.surfaces, ports, strict=True), 1):
            self.conduct(f"insulation_{number}", surface, port, self.loss_conductance)

        @self.expression
        def heat_loss(b: Any, t: float) -> Any:
            return sum(b.component(f"insulation_{k}").heat_flow[t] for k in range(1, count + 1))

    def _add_quadratic_friction(self, resistance: float) -> None:
        self.resistance = self.parameter(resistance, units.Pa / KILOGRAMS_PER_SECOND**2)

        @self.expression
        def pressure_loss(b: Any, t: float) -> Any:
            return b.resistance * b.mass_flow[t] * abs(b.mass_flow[t])

    def _add_darcy_friction(self, length: float, diameter: float, roughness: float) -> None:
        # Hagen and Poiseuille's law.
        self.laminar_resistance = self.fluid_parameter(
            lambda f: 128 * f.viscosity * length / (math.pi * f.density * diameter**4),
            units.Pa / KILOGRAMS_PER_SECOND,
        )
        self.reynolds_per_flow = self.fluid_parameter(
            lambda f: 4 / (math.pi * diameter * f.viscosity), KILOGRAMS_PER_SECOND**-1
        )

        @self.expression
        def pressure_loss(b: Any, t: float) -> Any:
            reynolds = b.reynolds_per_flow * b.mass_flow[t]
            excess = friction_over_laminar(reynolds**2, roughness / diameter)
            return b.laminar_resistance * b.mass_flow[t] * excess
