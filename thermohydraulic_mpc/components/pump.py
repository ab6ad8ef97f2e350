"""A pump that is set by its flow, its pressure rise or its speed."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from pyomo.dae import ContinuousSet

from thermohydraulic_mpc.components.base.arguments import (
    require_choice,
    require_finite,
    require_fraction,
    require_non_negative,
    require_ordered,
    require_positive,
)
from thermohydraulic_mpc.components.base.component import Component
from thermohydraulic_mpc.components.base.hazards import keep_above_vacuum
from thermohydraulic_mpc.components.base.ports import backward_flow, forward_flow
from thermohydraulic_mpc.components.base.quantities import DENSITY, KILOGRAMS_PER_SECOND, units
from thermohydraulic_mpc.components.base.ramps import positive_part
from thermohydraulic_mpc.components.fluid import Fluid
from thermohydraulic_mpc.errors import InputError


class Pump(Component):
    """A pump that is controlled by its mass flow, its pressure rise or its speed.

    It holds no liquid, and its losses do not warm the liquid. It generates nothing, so its power is
    zero where the flow pushes through it. Otherwise,

        outlet_pressure = inlet_pressure + pressure_rise
        electric_power = mass_flow * pressure_rise / (density * efficiency)

    - Ports: `inlet` and `outlet`.
    - Control: `mass_flow` or `pressure_rise`, or with a curve `speed`, from 0 to 1.
    - Inputs: any limits of a flow that is not the control.
    - It has no states.

    Args:
        time: The model's time set.
        max_mass_flow: The highest flow in kg/s. If the flow is the control, this is its bound and
            is required. Otherwise it is a limit, and None is no limit.
        min_mass_flow: The lowest flow in kg/s, likewise. If the flow is the control, the default is
            zero.
        min_pressure_rise: The lower bound of the pressure rise in Pa, or None for no bound. By
            default, a pump with a curve has none.
        max_pressure_rise: The upper bound of the pressure rise in Pa, or None for no bound. It is
            required if the rise is the control.
        control: `"mass_flow"`, the default, suits a circuit that only resists. `"pressure_rise"`
            suits one whose valves or consumers set the flow. With a curve, the control is
            `"speed"`.
        curve: At least two points `(kg/s, Pa)` of the pump's curve at full speed. A parabola is
            fitted to them, and scaled to the speed by the affinity laws.
        efficiency: The hydraulic power divided by the electric power.
        reference_pressure: The pressure in Pa at the inlet, if this pump holds the pressure of a
            closed circuit. That is the first pump which sets the flow, or else the first pump.
        fluid: The liquid. By default it is that of the circuit, or else `WATER`.

    Attributes:
        electric_power: The power that it takes, in W. List the pump among the loads of a `Meter` to
            pay for it.
    """

    def __init__(
        self,
        *,
        time: ContinuousSet,
        max_mass_flow: float | None = None,
        min_mass_flow: float | None = None,
        min_pressure_rise: float | None = 0.0,
        max_pressure_rise: float | None = None,
        control: str | None = None,
        curve: Sequence[tuple[float, float]] | None = None,
        efficiency: float = 0.8,
        reference_pressure: float = 2e5,
        fluid: Fluid | None = None,
    ) -> None:
        super().__init__(time=time)
        choices = ("mass_flow", "pressure_rise") if curve is None else ("speed",)
        control = control or choices[0]
        require_choice(self, choices, control=control)
        require_non_negative(self, min_mass_flow=min_mass_flow)
        require_positive(self, max_mass_flow=max_mass_flow)
        require_ordered(self, min_mass_flow=min_mass_flow, max_mass_flow=max_mass_flow)
        rise = {"min_pressure_rise": min_pressure_rise, "max_pressure_rise": max_pressure_rise}
        require_finite(self, reference_pressure=reference_pressure, **rise)
        require_ordered(self, **rise)
        require_fraction(self, efficiency=efficiency)
        largest = {"mass_flow": max_mass_flow, "pressure_rise": max_pressure_rise}
        if largest.get(control, 1.0) is None:
            raise InputError(f"Pump: its control is {control}. Give max_{control}.")
        self.sets_flow, self.reference_pressure = control == "mass_flow", reference_pressure
        self.efficiency = self.parameter(efficiency, units.dimensionless)
        self.holds(fluid)
        self.density = self.fluid_parameter(lambda f: f.density, DENSITY)
        self._add_flow(min_mass_flow, max_mass_flow)
        if curve is not None and not (min_pressure_rise or max_pressure_rise):
            # The flow may push through a pump that is slowed down, which then throttles it.
            min_pressure_rise = max_pressure_rise = None
        self.pressure_rise = self.variable(
            "pressure_difference",
            bounds=(min_pressure_rise, max_pressure_rise),
            start=max_pressure_rise if control == "pressure_rise" else None,
            scale=1e5 if control == "pressure_rise" else None,
            control=control == "pressure_rise",
        )
        self.inlet_pressure = self.variable("pressure")
        self.outlet_pressure = self.variable("pressure")
        self.add_passage(self.mass_flow, self.inlet_pressure, self.outlet_pressure, adiabatic=True)
        self._guard_suction()
        if curve is not None:
            self._add_curve(curve)
        elif self.sets_flow:
            self.regulate(self.mass_flow, capacity=self.pressure_rise)
        else:
            self.regulate(self.pressure_rise, "pressure", self.pressure_rise)

        @self.equation
        def momentum_balance(b: Any, t: float) -> Any:
            return b.outlet_pressure[t] == b.inlet_pressure[t] + b.pressure_rise[t]

        @self.expression
        def electric_power(b: Any, t: float) -> Any:
            return b._work(t) / (b.density * b.efficiency)

    def _work(self, t: float) -> Any:
        """Flow times pressure rise while it drives the liquid, and zero while it is driven."""
        flow, rise = self.mass_flow[t], self.pressure_rise[t]
        return forward_flow(flow) * positive_part(rise) + backward_flow(flow) * positive_part(-rise)

    def _guard_suction(self) -> None:
        keep_above_vacuum(self, self.inlet_pressure)

    def _add_flow(self, least: float | None, most: float | None) -> None:
        if self.sets_flow and most:
            typical = math.sqrt(max(least or 0.0, most / 300) * most)
            self.mass_flow = self.variable(
                "mass_flow", bounds=(least or 0.0, most), start=typical, scale=typical, control=True
            )
        else:
            self.mass_flow = self.variable("mass_flow")
            self.limit(self.mass_flow, least, most)

    def _add_curve(self, curve: Sequence[tuple[float, float]]) -> None:
        shut_off, slope, fall = _parabola(curve)
        self.shut_off_pressure = self.parameter(shut_off, units.Pa)
        self.curve_slope = self.parameter(slope, units.Pa / KILOGRAMS_PER_SECOND)
        self.curve_fall = self.parameter(fall, units.Pa / KILOGRAMS_PER_SECOND**2)
        self.speed = self.variable("setting", control=True)

        @self.equation
        def pump_curve(b: Any, t: float) -> Any:
            flow, speed = b.mass_flow[t], b.speed[t]
            driven = speed * (b.shut_off_pressure * speed + b.curve_slope * flow)
            return b.pressure_rise[t] == driven - b.curve_fall * flow * abs(flow)


class Circulator(Pump):
    """A pump that sets the flow of a closed, level loop in which everything else only resists.

    Its pressure rise cannot be negative, and its inlet is at the reference pressure. So it does
    without the kink and the limit that guard other pumps, and its cost stays a polynomial.
    """

    def __init__(self, **options: Any) -> None:
        # The rise equals the loop's loss, so a bound at zero would only be degenerate.
        super().__init__(min_pressure_rise=None, **options)

    def _work(self, t: float) -> Any:
        return self.pressure_rise[t] * self.mass_flow[t]

    def _guard_suction(self) -> None:
        """Nothing can lower it."""


def _parabola(curve: Sequence[tuple[float, float]]) -> tuple[float, float, float]:
    """`shut_off + slope * flow - fall * flow**2` by least squares; two points give no slope."""
    try:
        flows, rises = np.array(sorted(map(tuple, curve)), float).T
        usable = len(flows) > 1 and flows[0] >= 0 and np.isfinite(flows + rises).all()
    except (TypeError, ValueError):
        usable = False
    if not usable or np.any(np.diff(flows) <= 0) or np.any(np.diff(rises) > 0):
        raise InputError(
            f"Pump: curve is {curve!r}. Give at least two points (kg/s, Pa), with a pressure that "
            "falls as the flow rises."
        )
    powers = [0, 1, 2] if len(flows) > 2 else [0, 2]
    shut_off, slope, square = np.polynomial.polynomial.polyfit(flows, rises, powers).tolist()
    if square > 1e-9 * shut_off / flows[-1] ** 2:
        # A curve that bends upwards would rise again beyond its points.
        (shut_off, slope), square = np.polynomial.polynomial.polyfit(flows, rises, 1).tolist(), 0.0
    return shut_off, slope, -square
