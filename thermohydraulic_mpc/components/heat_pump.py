"""Vapour-compression machines, from a data sheet or as a share of Carnot's performance."""

import inspect
from collections.abc import Mapping
from functools import partial
from typing import Any

from pyomo.core import exp, value
from pyomo.dae import ContinuousSet

from thermohydraulic_mpc.components.base.arguments import (
    require_fraction,
    require_non_negative,
    require_ordered,
    require_positive,
)
from thermohydraulic_mpc.components.base.envelope import SetPoint
from thermohydraulic_mpc.components.base.quantities import units
from thermohydraulic_mpc.components.base.ramps import larger, positive_part, ramp, smaller
from thermohydraulic_mpc.components.generator import CUBIC_METRES_PER_WATT, Generator
from thermohydraulic_mpc.components.performance_table import TableLike, as_table
from thermohydraulic_mpc.errors import InputError

LIFT_ROUNDING = 2.0 * units.K
USUAL_CARNOT_FRACTION = 0.45
# Frost grows fastest in air just above freezing: colder air is drier, and warmer air thaws it.
WORST_ICING, ICING_WIDTH = 274.15 * units.K, 5.0 * units.K
# The backup heater sets in gradually, within this share of the capacity on either side of it.
BACKUP_ROUNDING = 0.02
# Of the capacity, the most that the least heat can be. The rest leaves a plan some room.
LEAST_HEAT_SHARE = 0.9
# The bound of `heat` leaves this much room, so that a fit may find a larger capacity.
HEADROOM = 1.5


class HeatPump(Generator):
    """A heat pump, with a share of Carnot's COP or with the performance of its data sheet.

    It heats a well-mixed volume of liquid as a `Boiler` does. Without a `performance_table`,

        lift = max(outlet_temperature - ambient_temperature, min_lift)
        cop = carnot_fraction * outlet_temperature / lift
        electric_power = heat / cop

    With a table, its COP and its capacity both follow the temperatures of source and outlet.

    - Ports: `inlet` and `outlet`.
    - State: `outlet_temperature`, unless that is the control.
    - Control: `heat`, or `outlet_temperature`.
    - Inputs: `ambient_temperature`, and any limits of the outlet.

    Args:
        time: The model's time set.
        max_heat: The capacity in W. A table is scaled to give this heat at its rated temperatures,
            and keeps its own size with None. Without a table, it may be None only if the control is
            the outlet temperature.
        carnot_fraction: The COP as a share of Carnot's.
        min_lift: The least lift in K. A smaller one counts as this, since a compressor needs some
            pressure ratio. It has no effect beside a table.
        ambient_temperature: The temperature in K of the air, ground or water from which the heat
            comes. It is an input.
        performance_table: The data sheet of the machine: a `PerformanceTable`, its file or
            DataFrame, or a dictionary of its arguments. It takes the place of `carnot_fraction`.
        cop_factor: A factor on the table's COP.
        capacity_factor: A factor on the table's capacity.
        icing_loss: The share of the capacity and the COP that defrosting takes in air at 1 °C.
        backup_heater: The power in W of a resistance heater, which gives the heat beyond the heat
            pump's capacity.
        **options: The further arguments of every generator, which `Boiler` describes: `control`,
            `min_temperature`, `max_temperature`, `volume`, `fluid`, `min_heat`, `min_on_time`,
            `min_off_time`, `start_cost` and `charges`.

    Attributes:
        heat: The heat that it gives in W, with that of the backup heater.
        cop: The compressor's coefficient of performance.
        electric_power: The power of compressor and backup heater, in W. List the heat pump among
            the loads of a `Meter` to pay for it.
        capacity: The most heat that the compressor can give at present, in W. This and the next two
            exist only with a table, icing or a backup heater.
        available_heat: That capacity plus the backup heater's, in W.
        utilisation: The heat as a share of `available_heat`.
        backup_heat: The heat of the backup heater in W, if there is one.
    """

    def __init__(
        self,
        *,
        time: ContinuousSet,
        max_heat: float | None = None,
        carnot_fraction: float = USUAL_CARNOT_FRACTION,
        min_lift: float = 15.0,
        ambient_temperature: Any = None,
        performance_table: TableLike | None = None,
        cop_factor: float = 1.0,
        capacity_factor: float = 1.0,
        icing_loss: float = 0.0,
        backup_heater: float = 0.0,
        **options: Any,
    ) -> None:
        cooling = self.direction < 0
        table = None if performance_table is None else as_table(performance_table, cooling)
        require_positive(
            self, max_heat=max_heat, cop_factor=cop_factor, capacity_factor=capacity_factor
        )
        require_non_negative(self, icing_loss=icing_loss, backup_heater=backup_heater)
        size = max_heat or (table.rated_heat if table else None)
        is_derated = bool(table or icing_loss or backup_heater)
        if is_derated and size:
            require_ordered(self, min_heat=options.get("min_heat"), max_heat=size + backup_heater)
            peak = HEADROOM * capacity_factor * table.peak_heat / table.rated_heat if table else 1
            max_heat = peak * size + backup_heater
            options["volume"] = options.get("volume") or CUBIC_METRES_PER_WATT * size
        super().__init__(time=time, max_heat=max_heat, **options)
        require_fraction(self, carnot_fraction=carnot_fraction)
        require_positive(self, min_lift=min_lift)
        self.performance_table = table
        self._check(size, carnot_fraction, (cop_factor, capacity_factor), icing_loss, backup_heater)
        if table:
            self.cop_factor = self.parameter(cop_factor, units.dimensionless)
            self.capacity_factor = self.parameter(capacity_factor, units.dimensionless)
        else:
            self.carnot_fraction = self.parameter(carnot_fraction, units.dimensionless)
            self.min_lift = self.parameter(min_lift, units.K)
        self.ambient_temperature = self.input(ambient_temperature, units.K)
        if is_derated:
            self.rated_heat = self.parameter(size, units.W)
            if not cooling:
                self.icing_loss = self.parameter(icing_loss, units.dimensionless)
            self._add_capacity(backup_heater)
            if self.envelope.on_off:
                self._let_least_heat_sink()

        @self.expression
        def cop(b: Any, t: float) -> Any:
            return _cop(b, t, b.outlet_temperature[t])

        @self.expression
        def electric_power(b: Any, t: float) -> Any:
            pumped = b.heat[t] - b.backup_heat[t] if backup_heater else b.heat[t]
            power = pumped / b.cop[t]
            if b.diverts:
                diverted = b.diverted_heat[t]
                diverted = smaller(diverted, pumped) if backup_heater else diverted
                power += diverted * (1 / _cop(b, t, b.diverted_temperature[t]) - 1 / b.cop[t])
            return power + b.backup_heat[t] if backup_heater else power

    def _check(
        self,
        size: float | None,
        carnot_fraction: float,
        factors: tuple[float, float],
        icing_loss: float,
        backup_heater: float,
    ) -> None:
        if self.direction < 0 and (icing_loss or backup_heater):
            problem = "icing_loss and backup_heater are for heating. Leave them out"
        elif icing_loss >= 1:
            problem = f"icing_loss is {icing_loss!r}. Give a share below 1, such as 0.1"
        elif size is None and (icing_loss or backup_heater):
            problem = "icing_loss and backup_heater need a capacity. Give max_heat, in W"
        elif self.performance_table and carnot_fraction != USUAL_CARNOT_FRACTION:
            problem = "carnot_fraction has no effect beside a performance_table. Give cop_factor"
        elif not self.performance_table and factors != (1, 1):
            problem = "cop_factor and capacity_factor scale a performance_table. Give one"
        else:
            return
        raise InputError(f"{type(self).__name__}: {problem}.")

    def _add_capacity(self, backup_heater: float) -> None:
        @self.expression
        def capacity(b: Any, t: float) -> Any:
            own = _capacity(b, t, b.outlet_temperature[t])
            if not (b.diverts and b.performance_table):
                return own
            # It works at the diverted heat's temperature for a share of the time.
            other = _capacity(b, t, b.diverted_temperature[t])
            return own + smaller(positive_part(b.diverted_heat[t]) / other, 1.0) * (other - own)

        if backup_heater:
            self.backup_heater = self.parameter(backup_heater, units.W)

            @self.expression
            def backup_heat(b: Any, t: float) -> Any:
                # Narrower than both, so that it is zero at rest and exact at full heat.
                width = 1 / (1 / (BACKUP_ROUNDING * b.capacity[t]) + 1 / b.backup_heater)
                return width * ramp((b.heat[t] - b.capacity[t]) / width, 1.0)

            # It never passes one, but its linearisation does. The bound keeps a linear program,
            # which cannot see the backup heater's price from below, from counting on cheap heat.
            self.compressor_load = self.variable("share", bounds=(None, 1 + 2 * BACKUP_ROUNDING))

            @self.equation
            def compressor_load_definition(b: Any, t: float) -> Any:
                return b.compressor_load[t] == (b.heat[t] - b.backup_heat[t]) / b.capacity[t]

        @self.expression
        def available_heat(b: Any, t: float) -> Any:
            return b.capacity[t] + b.backup_heater if backup_heater else b.capacity[t]

        # A bound, and no limit, since a plan must not buy heat that is not there at any penalty.
        self.utilisation = self.variable("share", bounds=(None, 1.0))

        @self.equation
        def utilisation_definition(b: Any, t: float) -> Any:
            return b.utilisation[t] == b.heat[t] / b.available_heat[t]

        envelope = self.envelope
        if envelope.set_points:
            held = envelope.set_points.pop()
            control, reached = held.control, held.reached
        else:
            control, reached = self.heat, _heat_reached
            envelope.ceilings.append((self.heat, self.available_heat))
        envelope.set_points.append(SetPoint(control, self.utilisation, partial(_within, reached)))

    def _let_least_heat_sink(self) -> None:
        """A unit that cannot reach `min_heat` in the cold may still run, at nearly full load."""
        #: The heat, scaled up by as much as the least heat has sunk. `min_heat` applies to this.
        self.modulation = self.variable("power", bounds=(0.0, None), scale=value(self.min_heat))
        self.envelope.on_off[0].effort = self.modulation

        @self.equation
        def modulation_definition(b: Any, t: float) -> Any:
            sunk = b.min_heat / (LEAST_HEAT_SHARE * b.capacity[t])
            return b.modulation[t] == b.heat[t] * larger(1.0, sunk)


class Chiller(HeatPump):
    """A chiller, which takes `heat` out of the liquid and rejects it at `ambient_temperature`.

    It has the ports, state, control, inputs and arguments of a `HeatPump`, but it refuses
    `icing_loss`, `backup_heater` and `charges`. Its `heat` is the cooling in W, which is positive.
    Without a `performance_table`,

        lift = max(ambient_temperature - outlet_temperature, min_lift)
        cop = carnot_fraction * outlet_temperature / lift
        electric_power = heat / cop

    Unless it is given a `min_temperature`, the liquid's freezing point limits its outlet.
    """

    direction = -1


def refuse_without_heat_pump(owner: object, options: Mapping[str, Any]) -> None:
    """For a system that has none, and has got these arguments for one."""
    usual = inspect.signature(HeatPump.__init__).parameters
    for name, given in options.items():
        if given is not None and (usual[name].default is None or given != usual[name].default):
            raise InputError(
                f"{type(owner).__name__}: {name} is for a heat pump, and it has none. Give "
                f"heat_pump, in W, or leave {name} out."
            )


def _cop(b: Any, t: float, outlet: Any) -> Any:
    source = b.ambient_temperature[t]
    if table := b.performance_table:
        return table.cop(source / units.K, outlet / units.K, b.cop_factor * _ice_free(b, t))
    lift = b.direction * (outlet - source)
    lift = b.min_lift + ramp(lift - b.min_lift, LIFT_ROUNDING)
    return b.carnot_fraction * outlet / lift * _ice_free(b, t)


def _capacity(b: Any, t: float, outlet: Any) -> Any:
    most = b.rated_heat * _ice_free(b, t)
    if table := b.performance_table:
        tabled = table.capacity(b.ambient_temperature[t] / units.K, outlet / units.K)
        return most * b.capacity_factor * tabled / table.rated_heat
    return most


def _ice_free(b: Any, t: float) -> Any:
    """The share of capacity and COP that icing leaves."""
    if b.component("icing_loss") is None:
        return 1
    return 1 - b.icing_loss * exp(-(((b.ambient_temperature[t] - WORST_ICING) / ICING_WIDTH) ** 2))


def _heat_reached(b: Any, t: float, wanted: Any, reciprocal_capacity: Any) -> Any:
    return wanted / larger(1.0, wanted * reciprocal_capacity)


def _within(reached: Any, b: Any, t: float, wanted: Any, reciprocal_utilisation: Any) -> Any:
    """What a control reaches with the heat that is available at the present temperatures."""
    return reached(b, t, wanted, reciprocal_utilisation / b.available_heat[t])
