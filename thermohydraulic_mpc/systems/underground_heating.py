"""The paper's underground heating system, at any size."""

import math
from collections.abc import Iterator, Sequence
from itertools import product
from typing import Any

from pyomo.dae import ContinuousSet

from thermohydraulic_mpc.collector import collector_paused
from thermohydraulic_mpc.components.base.arguments import (
    require_count,
    require_non_negative,
    require_ordered,
    require_positive,
)
from thermohydraulic_mpc.components.base.component import Component
from thermohydraulic_mpc.components.base.quantities import WATTS_PER_KELVIN, units
from thermohydraulic_mpc.components.fluid import WATER, Fluid
from thermohydraulic_mpc.components.heater import ElectricHeater
from thermohydraulic_mpc.components.junction import ONE_LITRE, Mixer, Splitter
from thermohydraulic_mpc.components.pipe import Pipe
from thermohydraulic_mpc.components.pump import Circulator, Pump
from thermohydraulic_mpc.components.solid_volume import SoilVolume
from thermohydraulic_mpc.components.tariff import Tariff
from thermohydraulic_mpc.components.temperature_boundary import TemperatureBoundary
from thermohydraulic_mpc.errors import InputError
from thermohydraulic_mpc.systems.system import System

Position = tuple[int, int, int]
LAYERS = 2


class UndergroundHeating(System):
    """The underground heating system of the paper, which keeps a field of soil free of frost.

    Parallel pipes lie in the lower of two layers of soil. Each has a pump, and one electric heater
    lifts their mixed return to the supply temperature. The defaults are the paper's values where it
    states them.

    - States: the temperature of each cell, like `soil_7.temperature` and
      `pipe_1.cell_2.temperature`.
    - Controls: `pump_1.mass_flow`, `pump_2.mass_flow` and so on, and `heater.temperature_lift`.
    - Inputs: `price`, `air_temperature`, `soil_temperature`, `min_temperature`, `max_temperature`,
      and those of the tariff.

    Args:
        time: The model's time set.
        pipes: The number of parallel pipes.
        cells_per_pipe: The number of cells along each pipe.
        cell_length: The size of every cell along the pipes, in m.
        cell_width: The size of every cell across the pipes, in m.
        cell_height: The height of every cell, in m.
        soil_conductivity: The soil's thermal conductivity, in W/(m K).
        soil_heat_capacity: The soil's volumetric heat capacity, in J/(m³ K).
        pipe_conductance: The conductance from a water cell to each soil cell that it touches, in
            W/K.
        nominal_pressure_loss: A pipe's pressure loss at the nominal flow, in Pa. Give one value for
            all pipes, or a list with one for each.
        nominal_mass_flow: The flow in kg/s to which that loss refers.
        min_mass_flow: The lowest flow of each pump, in kg/s.
        max_mass_flow: The highest flow of each pump, in kg/s.
        pump_efficiency: A pump's hydraulic power divided by its electric power.
        max_temperature_lift: The most by which the heater raises the temperature, in K.
        max_heater_power: The heater's highest electric power in W, or None for no bound.
        heater_efficiency: The heater's heat divided by its electric power.
        min_temperature: The lower limit of every soil cell, in K. It is an input.
        max_temperature: The upper limit of every soil cell, in K. It is an input.
        price: The price of electricity in EUR/J. It is an input.
        surcharge: Fixed grid fees and taxes in EUR/J, which are added to the price.
        tariff: The rest of the bill, such as fees, export and a price on the peak.
        air_temperature: The temperature of the air above the soil, in K. It is an input.
        soil_temperature: The temperature of the undisturbed soil at the sides, in K. It is an
            input.
        fluid: The liquid in the pipes.
        min_heat: The least heat in W that the heater gives while it runs. With it, the heater is
            switched on and off.
        min_on_time: The time in s for which the heater must run once it has started. It needs
            `min_heat`.
        min_off_time: The time in s for which the heater must pause once it has stopped. It needs
            `min_heat`.
        start_cost: The cost of each start in EUR. It needs `min_heat`.

    Attributes:
        pumps: The list of the pumps.
        pipes: The list of the pipes.
        electric_power: The power of all parts, in W.
        heat: The heat that the heater gives, in W.
        cost_rate: The cost of the electricity, in EUR/s.
    """

    def __init__(
        self,
        *,
        time: ContinuousSet,
        pipes: int = 2,
        cells_per_pipe: int = 3,
        cell_length: float = 15.0,
        cell_width: float = 0.5,
        cell_height: float = 0.5,
        soil_conductivity: float = 1.5,
        soil_heat_capacity: float = 1.5e6,
        pipe_conductance: float = 44.86,
        nominal_pressure_loss: float | Sequence[float] = 8e5,
        nominal_mass_flow: float = 30.0,
        min_mass_flow: float = 0.1,
        max_mass_flow: float = 30.0,
        pump_efficiency: float = 0.8,
        max_temperature_lift: float = 20.0,
        max_heater_power: float | None = None,
        heater_efficiency: float = 1.0,
        min_temperature: Any = 278.15,
        max_temperature: Any = 313.15,
        price: Any = None,
        surcharge: float = 0.0,
        tariff: Tariff | None = None,
        air_temperature: Any = None,
        soil_temperature: Any = None,
        fluid: Fluid = WATER,
        min_heat: Any = None,
        min_on_time: float = 0.0,
        min_off_time: float = 0.0,
        start_cost: Any = 0.0,
    ) -> None:
        super().__init__(time=time)
        require_count(self, pipes=pipes, cells_per_pipe=cells_per_pipe)
        require_positive(
            self, cell_length=cell_length, cell_width=cell_width, cell_height=cell_height
        )
        require_non_negative(
            self, soil_conductivity=soil_conductivity, pipe_conductance=pipe_conductance
        )
        require_ordered(self, min_temperature=min_temperature, max_temperature=max_temperature)
        self.shape = (cells_per_pipe, 2 * pipes + 1, LAYERS)
        self.air_temperature = self.input(air_temperature, units.K)
        self.soil_temperature = self.input(soil_temperature, units.K)
        self.min_temperature = self.input(min_temperature, units.K)
        self.max_temperature = self.input(max_temperature, units.K)
        self.soil_conductivity = self.parameter(soil_conductivity, WATTS_PER_KELVIN / units.m)
        self.pipe_conductance = self.parameter(pipe_conductance, WATTS_PER_KELVIN)

        with collector_paused():
            self.heater = ElectricHeater(
                time=time,
                max_temperature_lift=max_temperature_lift,
                max_power=max_heater_power,
                efficiency=heater_efficiency,
                min_heat=min_heat,
                min_on_time=min_on_time,
                min_off_time=min_off_time,
                start_cost=start_cost,
                fluid=fluid,
            )
            self.pumps: list[Pump] = []
            self.pipes: list[Pipe] = []
            for number, loss in enumerate(self._one_for_each(nominal_pressure_loss, pipes), 1):
                pump = Circulator(
                    time=time,
                    min_mass_flow=min_mass_flow,
                    max_mass_flow=max_mass_flow,
                    efficiency=pump_efficiency,
                    fluid=fluid,
                )
                pipe = Pipe(
                    time=time,
                    length=cell_length * cells_per_pipe,
                    inner_diameter=math.sqrt(4 * cell_width * cell_height / math.pi),
                    cells=cells_per_pipe,
                    nominal_mass_flow=nominal_mass_flow,
                    nominal_pressure_loss=loss,
                    fluid=fluid,
                )
                self.pumps.append(self.add(f"pump_{number}", pump))
                self.pipes.append(self.add(f"pipe_{number}", pipe))
            self._join_circuit(0.0 if min_mass_flow else ONE_LITRE, fluid)
            self._add_soil(cell_length * cell_width * cell_height, soil_heat_capacity)
            self._add_conduction((cell_length, cell_width, cell_height))
        self.add_totals([self.heater], price, surcharge, tariff)

    def cell(self, number: int) -> Component:
        """Find a control volume by its number in the paper.

        Args:
            number: The cell's number. It counts from 1, first along the pipes, then across them,
                and then upwards.

        Returns:
            The `SoilVolume` or `WaterVolume`.

        Raises:
            InputError: If there is no cell with this number.
        """
        length, width, _ = self.shape
        if not 1 <= number <= math.prod(self.shape):
            raise InputError(f"There is no cell {number}. Count from 1 to {math.prod(self.shape)}.")
        row, x = divmod(number - 1, length)
        z, y = divmod(row, width)
        return self._volume((x, y, z))

    def _one_for_each(self, losses: Any, pipes: int) -> list[float]:
        if not hasattr(losses, "__len__"):
            return [losses] * pipes
        if len(losses) != pipes:
            raise InputError(
                f"UndergroundHeating: nominal_pressure_loss has {len(losses)} values for {pipes} "
                "pipes. Give one value, or one for each pipe."
            )
        return list(losses)

    def _positions(self) -> Iterator[Position]:
        for z, y, x in product(*map(range, reversed(self.shape))):
            yield x, y, z

    def _number(self, position: Position) -> int:
        x, y, z = position
        return 1 + x + self.shape[0] * (y + self.shape[1] * z)

    def _volume(self, position: Position) -> Any:
        if _is_water(position):
            return self.pipes[position[1] // 2].cells[position[0]]
        return self.component(f"soil_{self._number(position)}")

    def _join_circuit(self, junction_volume: float, fluid: Fluid) -> None:
        count, time = len(self.pipes), self.time
        self.splitter = Splitter(time=time, outlets=count, volume=junction_volume, fluid=fluid)
        self.mixer = Mixer(time=time, inlets=count, volume=junction_volume, fluid=fluid)
        self.join("supply", self.heater.outlet, self.splitter.inlet)
        self.join("return_line", self.mixer.outlet, self.heater.inlet)
        for index, (pump, pipe) in enumerate(zip(self.pumps, self.pipes, strict=True)):
            self.join(f"suction_{index + 1}", self.splitter.outlets[index], pump.inlet)
            self.join(f"feed_{index + 1}", pump.outlet, pipe.inlet)
            self.join(f"drain_{index + 1}", pipe.outlet, self.mixer.inlets[index])

    def _add_soil(self, volume: float, heat_capacity: float) -> None:
        for position in self._positions():
            if not _is_water(position):
                cell = SoilVolume(
                    time=self.time,
                    volume=volume,
                    volumetric_heat_capacity=heat_capacity,
                    min_temperature=self.min_temperature,
                    max_temperature=self.max_temperature,
                )
                self.add(f"soil_{self._number(position)}", cell)

    def _add_conduction(self, size: tuple[float, float, float]) -> None:
        self.air = TemperatureBoundary(time=self.time, temperature=self.air_temperature)
        self.ground = TemperatureBoundary(time=self.time, temperature=self.soil_temperature)
        across = [math.prod(size) / edge**2 * units.m * self.soil_conductivity for edge in size]
        for position in self._positions():
            number, heat = self._number(position), self._volume(position).heat
            for axis in range(3):
                x, y, z = (index + (axis == other) for other, index in enumerate(position))
                neighbour = x, y, z
                wet = _is_water(position) + _is_water(neighbour)
                if neighbour[axis] < self.shape[axis] and wet < 2:
                    self.conduct(
                        f"link_{number}_{self._number(neighbour)}",
                        heat,
                        self._volume(neighbour).heat,
                        self.pipe_conductance if wet else across[axis],
                    )
            if position[2] == LAYERS - 1:
                self.conduct(f"surface_{number}", heat, self.air.heat, across[2] / 2)
            outer = [
                across[axis] / 2
                for axis in (0, 1)
                for face in (0, self.shape[axis] - 1)
                if position[axis] == face
            ]
            if outer and not _is_water(position):
                self.conduct(f"edge_{number}", heat, self.ground.heat, sum(outer))


def _is_water(position: Position) -> bool:
    return position[2] == 0 and position[1] % 2 == 1
