"""Second-order transport along a pipe, which keeps temperatures in the range of those that enter.

Each cell has a linear profile, and liquid leaves it at the temperature of the profile's end (van
Leer's MUSCL scheme). What leaves one cell enters the next, so energy is conserved. The slope is
limited, so that a cell which is warmer than both its neighbours can only cool, and the reverse.
"""

from typing import Any

from thermohydraulic_mpc.components.base.ports import backward_flow, forward_flow
from thermohydraulic_mpc.components.base.quantities import WATTS_PER_KELVIN, units
from thermohydraulic_mpc.components.water_volume import WaterVolume

# Where neighbours differ by less, the slope fades away, and the limiter is smooth at zero.
FLAT = 0.02 * units.K
# Where a half cell cools by less, upwinding is right to 0.005 K, and the exit is left to it.
SLIGHT_COOLING = 0.2 * units.K
# The exit is fully corrected well before the profile is steady: to 99 % when it is.
ONSET = 2.5
# It keeps the ratio of loss to flow defined if both vanish.
TRICKLE = 1e-9 * WATTS_PER_KELVIN


class LimitedCell(WaterVolume):
    """A pipe's cell. Its `temperature` is its mean, and so is that in its ports.

    `half_rise` is how much warmer its outlet end is than its mean, and its mean than its inlet end.
    """

    def _add_energy_balance(self) -> None:
        """It needs the neighbours' profiles, so it waits for `add_balance`."""

    def add_profile(self, is_first: bool, is_last: bool) -> None:
        @self.expression
        def half_rise(b: Any, t: float) -> Any:
            # What enters the pipe is half a cell away, and a neighbour is a whole one.
            behind = (2 if is_first else 1) * (b.temperature[t] - b.inlet_temperature[t])
            ahead = (2 if is_last else 1) * (b.outlet_reverse_temperature[t] - b.temperature[t])
            return limited_slope(behind, ahead) / 2

    def add_balance(self, index: int) -> None:
        @self.equation
        def energy_balance(b: Any, t: float) -> Any:
            pipe, flow = b.parent_block(), b.mass_flow[t]
            carried = forward_flow(flow) * (
                _forwards(pipe, index, t) - _forwards(pipe, index + 1, t)
            )
            carried += backward_flow(flow) * (
                _backwards(pipe, index + 1, t) - _backwards(pipe, index, t)
            )
            stored = b.density * b.volume * b.specific_heat * b.temperature_rate[t]
            return stored == b.specific_heat * carried + b.heat_flow[t]


def limited_slope(behind: Any, ahead: Any) -> Any:
    """The rise across a cell, from the differences to its neighbours: Waterson and Deconinck's
    OSPRE limiter, 1.5 a b (a + b) / (a² + a b + b²).

    Half of it lies between -1/4 and 3/4 of either difference. So a cell's temperature only moves
    towards that of the cell upstream, and no switch is needed that would trouble Newton's method.
    """
    # In squares, which are not multiplied out: products of absolute temperatures lose digits.
    total, bend = behind + ahead, behind - ahead
    return total / 2 * (1 - (4 * bend**2 + FLAT**2) / (3 * total**2 + bend**2 + FLAT**2))


def _forwards(pipe: Any, face: int, t: float) -> Any:
    """The temperature of liquid that crosses a face towards the outlet. Face 0 is the inlet."""
    if face == 0:
        return pipe.inlet.temperature[t]
    if face == len(pipe.cells):
        return pipe.outlet.temperature[t]
    return pipe.cells[face - 1].temperature[t] + pipe.cells[face - 1].half_rise[t]


def _backwards(pipe: Any, face: int, t: float) -> Any:
    if face == 0:
        return pipe.inlet.reverse_temperature[t]
    if face == len(pipe.cells):
        return pipe.outlet.reverse_temperature[t]
    return pipe.cells[face].temperature[t] - pipe.cells[face].half_rise[t]


def add_limited_transport(pipe: Any) -> None:
    """Add the balances of a pipe's LimitedCells, once it has its ports, its wall and its losses.

    Nothing is known beyond the cell by which liquid leaves, and to extrapolate a front would leave
    the range. So it leaves at that cell's mean, less what it loses in the cell's second half.
    """
    count = len(pipe.cells)
    for index, cell in enumerate(pipe.cells if count > 1 else ()):
        cell.add_profile(index == 0, index == count - 1)
    for index, cell in enumerate(pipe.cells):
        cell.add_balance(index)
    if pipe.component("outlet_temperature") is None:
        return

    @pipe.equation
    def outlet_cooling(b: Any, t: float) -> Any:
        return b.outlet_temperature[t] == _leaving(b, count, _forwards(b, count - 1, t), t)

    @pipe.equation
    def inlet_cooling(b: Any, t: float) -> Any:
        return b.inlet_reverse_temperature[t] == _leaving(b, 1, _backwards(b, 1, t), t)


def _leaving(pipe: Any, number: int, entering: Any, t: float) -> Any:
    """The temperature at the far end of a cell that loses heat.

    In a steady state the excess over the surroundings falls as exp(-x), with x = loss / flow. The
    cell's mean excess is then (exp(x) - 1) / x times that at its end, here 1 + x / 2 + x² / 6.
    So the change in its second half follows from the surroundings, and also from what enters.
    The first counts only as far as the second bears it out: a pipe whose flow has just dropped is
    still warm to its end. The result lies between the cell's temperature and the surroundings'.
    """
    cell, loss = pipe.cells[number - 1], pipe.loss_conductance
    if pipe.component("film_conductance") is not None:
        loss = loss * pipe.film_conductance / (loss + pipe.film_conductance)
    flow = abs(cell.mass_flow[t]) * cell.specific_heat + TRICKLE
    x, mean = loss / flow, cell.temperature[t]
    around = pipe.component(f"insulation_{number}").end_temperature[t]
    by_surroundings = (1 - 6 / (3.75 + (x + 1.5) ** 2)) * (around - mean)
    by_entry = (3 + x) / (2 + (x + 1) ** 2) * (mean - entering)
    return mean + _borne_out(by_surroundings, by_entry) * by_surroundings


def _borne_out(expected: Any, seen: Any) -> Any:
    """From 0, if nothing or the opposite is seen, smoothly up to 1, if all is seen or more."""
    product = ((seen + expected) ** 2 - (seen - expected) ** 2) / 4
    ratio = ONSET * product / (expected**2 + SLIGHT_COOLING**2)
    squared = ((ratio + abs(ratio)) / 2) ** 2
    return squared / (1 + squared**2) ** 0.5
