"""The base class of all components."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

from pyomo.core import Any as Anything
from pyomo.core import Constraint, Expression, Param, Suffix, Var
from pyomo.core.base.block import BlockData, declare_custom_block
from pyomo.core.base.indexed_component import IndexedComponent
from pyomo.core.expr.numvalue import NumericValue
from pyomo.dae import ContinuousSet, DerivativeVar
from pyomo.network import Port

from thermohydraulic_mpc.components.base.arguments import require_possible
from thermohydraulic_mpc.components.base.as_built import note_as_built
from thermohydraulic_mpc.components.base.declarations import (
    constant_over,
    derivative_of,
    mutable_parameter,
    port_of,
    ruled_over,
    variable_over,
)
from thermohydraulic_mpc.components.base.envelope import Envelope
from thermohydraulic_mpc.components.base.inputs import kind_named, mark, unnamed
from thermohydraulic_mpc.components.base.ports import FluidPort, balance_heat_flows
from thermohydraulic_mpc.components.base.quantities import (
    QUANTITIES,
    Role,
    seconds_in,
    time_unit,
    units,
)
from thermohydraulic_mpc.components.base.regulation import Duty, Regulator
from thermohydraulic_mpc.components.fluid import WATER, Fluid
from thermohydraulic_mpc.errors import InputError, suggestion


@declare_custom_block("ComponentBlock")
class ComponentBlockData(BlockData):
    """The decorator puts the class `ScalarComponentBlock` into this module."""


ScalarComponentBlock: Any


class Component(ScalarComponentBlock):  # noqa: F821
    """A Block with Ports, on a time set. Subclasses build themselves in `__init__`.

    The methods that return a Var, Param or Port leave it to the caller to assign it a name.
    Rules must reach variables through their block argument, never through `self`, or a clone
    would refer to the original.

    Three Expressions or Vars have a meaning by their name: `electric_power`, in W, is what a Meter
    adds up, `cost_rate`, in EUR/s, is what a controller minimises, and `unmet_heat`, in W, is
    reported as demand that was not met. So do two kinds of input: one whose name ends in
    `temperature` is refused if it can only be in °C, and `heat_demand` if it is negative.

    Args:
        time: The model's ContinuousSet, which all its components share.
    """

    #: Whether the component imposes its mass flow, as a pump does.
    sets_flow = False
    #: Whether liquid enters or leaves the system here.
    is_boundary = False
    #: Whether its `electric_power`, `cost_rate` and `unmet_heat` only add up those of its parts.
    totals_its_parts = False
    #: The pressure in Pa that it would have in a closed circuit, at its inlet or its outlet.
    reference_pressure: float | None = None
    reference_at_outlet = False

    def __init__(self, *, time: ContinuousSet) -> None:
        if not isinstance(time, ContinuousSet):
            raise InputError(
                f"{type(self).__name__}: time is a {type(time).__name__}. "
                "Pass the model's ContinuousSet."
            )
        super().__init__(concrete=True)
        # In a tuple, as a Block would claim the set itself as its own. Pyomo refers to a parent
        # only weakly, so the model is kept too, for those who keep no more than a part of it.
        self._time_set = (time, time.model())
        self.roles: list[tuple[Var, Role]] = []
        self.controls: list[Var] = []
        self.regulators: list[Regulator] = []
        self.heat_stores: list[tuple[Var, Any]] = []
        self.limits: list[Constraint] = []
        self.fluid_ports: list[FluidPort] = []
        self.heat_nodes: list[Port] = []
        self.envelope = Envelope()
        #: The liquid that it was told to hold, and the Params that follow from its liquid.
        self.stated_fluid: Fluid | None = None
        self.fluid_parameters: list[tuple[Param, Callable[[Fluid], float]]] = []

    @property
    def time(self) -> ContinuousSet:
        """The time set that it was built on."""
        return self._time_set[0]

    def _repr_html_(self) -> str:
        """In Jupyter it shows its diagram and its table."""
        # The one import that points upwards, as IPython asks the object itself.
        from thermohydraulic_mpc.views.notebook import as_html

        return as_html(self)

    def add_component(self, name: str, val: Any) -> None:
        """Pyomo's, which also notes what a name means and how a row was built.

        :meta private:
        """
        super().add_component(name, val)
        if val.ctype in (Constraint, Expression):
            note_as_built(val)
        if (kind := kind_named(name)) and (values := mark(val, kind)):
            require_possible(self, name, values)

    def variable(
        self,
        quantity: str,
        *,
        bounds: tuple[Any, Any] | None = None,
        start: float | None = None,
        scale: float | None = None,
        control: bool = False,
    ) -> Var:
        """A Var over time, with the units, role, bounds, start and scaling of its quantity.

        Args:
            quantity: "temperature", "temperature_difference" or "power", which are thermal, or
                "mass_flow", "setting", "pressure" or "pressure_difference", which are hydraulic.
            bounds: The lowest and the highest value, either of which may be None. They are always
                hard.
            start: The value from which solvers start.
            scale: The variable's typical size.
            control: Whether a controller chooses it.
        """
        if quantity not in QUANTITIES:
            raise InputError(f"'{quantity}' is not a quantity. {suggestion(quantity, QUANTITIES)}")
        kind = QUANTITIES[quantity]
        lower, upper = kind.bounds if bounds is None else bounds
        start = kind.start if start is None else start
        for bound, clip in ((lower, max), (upper, min)):
            if isinstance(bound, int | float):
                start = clip(start, bound)
        variable = variable_over(self.time, kind.units, start, lower, upper)
        self.roles.append((variable, kind.role))
        if control:
            self.controls.append(variable)
            self.regulators.append(Regulator(variable, start))
            if quantity in ("setting", "share") and bounds is None:
                self.envelope.floored.append(variable)
                self.envelope.capped.append(variable)
        scale = kind.scale if scale is None else scale
        if scale != 1:
            if self.component("scaling_factor") is None:
                self.scaling_factor = Suffix(direction=Suffix.EXPORT)
            self.scaling_factor.set_value(variable, 1 / scale, expand=False)
        return variable

    def regulate(
        self,
        control: Var,
        duty: str | None = None,
        measured: Any = None,
        *,
        usual: float | None = None,
        capacity: Var | None = None,
    ) -> None:
        """Say what a thermostat does with a control.

        Args:
            control: A control of this component or of one of its parts.
            duty: Whose set point it holds: "heating", "cooling", "pressure", or "balance", whose
                set point is zero. Without a duty, the control is held at `usual`.
            measured: The Var or Expression that it brings to the set point.
            usual: By default, the control's starting value.
            capacity: A Var whose upper bound the thermostat keeps too.
        """
        usual = control[self.time.first()].value if usual is None else usual
        self.regulators = [known for known in self.regulators if known.control is not control]
        self.regulators.append(
            Regulator(control, usual, Duty(duty) if duty else None, measured, capacity)
        )

    def rate(self, state: Var, heat_capacity: Any = None) -> DerivativeVar | Expression:
        """The change of `state` in a second. A `heat_capacity`, in J/K, counts as stored heat."""
        if heat_capacity is not None:
            self.heat_stores.append((state, heat_capacity))
        unit, seconds = time_unit(self.time), seconds_in(self.time)
        derivative = derivative_of(state, self.time, state.get_units() / unit)
        if seconds == 1:
            return derivative
        self.add_component(f"{state.local_name}_derivative", derivative)
        return Expression(self.time, rule=partial(_scaled, derivative, unit / (seconds * units.s)))

    def parameter(self, given: Any, unit: Any) -> Param | Expression:
        """Constant data, which a case can set and a fit can find.

        Args:
            given: A number, which becomes a mutable Param. A Pyomo expression is followed instead,
                with its own units.
            unit: The Param's Pyomo unit.
        """
        if isinstance(given, NumericValue):
            return Expression(expr=given)
        return mutable_parameter(given, unit)

    def holds(self, fluid: Fluid | None) -> None:
        """Say which `fluid` is inside. With None it is the circuit's, or else water."""
        if not isinstance(fluid, Fluid | None):
            raise InputError(
                f"{type(self).__name__}: fluid is {fluid!r}. Give a Fluid, such as GLYCOL."
            )
        self.stated_fluid = fluid

    def fluid_parameter(self, formula: Callable[[Fluid], float], unit: Any) -> Param:
        """A mutable Param that is worked out from the liquid, again once the circuit is known.

        Args:
            formula: Gives the value for a Fluid.
            unit: The Param's Pyomo unit.
        """
        parameter = mutable_parameter(formula(self.stated_fluid or WATER), unit)
        self.fluid_parameters.append((parameter, formula))
        return parameter

    def input(self, given: Any, unit: Any) -> Param | Expression:
        """Data over time, such as a price or the weather.

        Args:
            given: A number, None until a forecast gives it, or another block's input to follow.
            unit: Its Pyomo unit.
        """
        if isinstance(given, IndexedComponent):
            return ruled_over(Expression, self.time, partial(_follow, given))
        default = math.nan if given is None else given
        return Param(self.time, default=default, units=unit, mutable=True, within=Anything)

    def equation(self, rule: Callable[..., Any]) -> Constraint:
        """Decorator: a Constraint over time, named after its `rule`, which takes `(block, t)`."""
        constraint = ruled_over(Constraint, self.time, rule)
        self.add_component(rule.__name__, constraint)
        return constraint

    def expression(self, rule: Callable[..., Any]) -> Expression:
        """Decorator: an Expression over time, named after its `rule`, which takes `(block, t)`."""
        expression = ruled_over(Expression, self.time, rule)
        self.add_component(rule.__name__, expression)
        return expression

    def limit(self, variable: Var, minimum: Any = None, maximum: Any = None) -> None:
        """Declare limits, which a controller keeps if it can and a simulation may pass.

        Args:
            variable: A Var over time that is already assigned to this component.
            minimum, maximum: Each is a number, another block's input, or None. A number becomes an
                input, such as `min_temperature` for the Var `temperature`.
        """
        sides = []
        for side, given in (("min", minimum), ("max", maximum)):
            if given is not None and not isinstance(given, IndexedComponent):
                given = self.input(given, variable.get_units())
                self.add_component(f"{side}_{variable.local_name}", given)
            sides.append(given)
        if minimum is not None or maximum is not None:
            limits = ruled_over(Constraint, self.time, partial(_between, variable, *sides))
            self.add_component(f"{variable.local_name}_limits", limits)
            self.limits.append(limits)

    def add_inlet(
        self, name: str, mass_flow: Any, pressure: Any, reverse_temperature: Any, path: str = ""
    ) -> Var:
        """Add a fluid port. Returns the Var `<name>_temperature` of the liquid that arrives.

        Args:
            name: The port's name.
            mass_flow, pressure: Vars or Expressions over time. The flow counts from inlet to
                outlet.
            reverse_temperature: That of liquid which leaves here while the flow runs backwards.
            path: Ports with different paths belong to separate circuits.
        """
        arriving = self.variable("temperature", bounds=(None, None))
        self.add_component(f"{name}_temperature", arriving)
        self._add_fluid_port(name, True, path, mass_flow, pressure, arriving, reverse_temperature)
        return arriving

    def add_outlet(
        self, name: str, mass_flow: Any, pressure: Any, temperature: Any, path: str = ""
    ) -> Var:
        """Add a fluid port. Returns the Var `<name>_reverse_temperature` of liquid flowing back.

        Args:
            name: The port's name.
            mass_flow, pressure: Vars or Expressions over time. The flow counts from inlet to
                outlet.
            temperature: That of the liquid which leaves here.
            path: Ports with different paths belong to separate circuits.
        """
        returning = self.variable("temperature", bounds=(None, None))
        self.add_component(f"{name}_reverse_temperature", returning)
        self._add_fluid_port(name, False, path, mass_flow, pressure, temperature, returning)
        return returning

    def add_passage(
        self, mass_flow: Any, inlet_pressure: Any, outlet_pressure: Any, adiabatic: bool = False
    ) -> None:
        """Add `inlet` and `outlet` for a component that holds no liquid.

        Liquid that flows backwards passes unchanged.

        Args:
            mass_flow, inlet_pressure, outlet_pressure: Vars or Expressions over time.
            adiabatic: Whether the liquid leaves as warm as it came. If not, the caller relates
                `outlet_temperature` to `inlet_temperature`.
        """
        self.outlet_temperature = self.variable("temperature", bounds=(None, None))
        returning = self.add_outlet("outlet", mass_flow, outlet_pressure, self.outlet_temperature)
        self.add_inlet("inlet", mass_flow, inlet_pressure, returning)
        if adiabatic:

            @self.equation
            def energy_balance(b: Any, t: float) -> Any:
                return b.outlet_temperature[t] == b.inlet_temperature[t]

    def expose(self, name: str, inner: Port, path: str = "", **replaced: Any) -> None:
        """Offer a sub-block's fluid port as this block's own.

        Args:
            name: The new port's name.
            inner: The sub-block's port.
            path: Ports with different paths belong to separate circuits.
            replaced: Members, such as `pressure`, that take the place of the inner port's.
        """
        record = next(r for r in inner.parent_block().fluid_ports if r.port is inner)
        port = port_of({**inner.vars, **replaced})
        self.add_component(name, port)
        self.fluid_ports.append(FluidPort(port, record.is_inlet, path, inner))

    def _add_fluid_port(self, name: str, is_inlet: bool, path: str, *members: Any) -> None:
        names = ("mass_flow", "pressure", "temperature", "reverse_temperature")
        port = port_of(dict(zip(names, members, strict=True)))
        self.add_component(name, port)
        self.fluid_ports.append(FluidPort(port, is_inlet, path))

    def add_heat_node(self, temperature: Any) -> None:
        """Add the port `heat`, which holds a `temperature`, and `heat_flow`, all that enters."""
        self.heat_flow = constant_over(self.time, _NO_HEAT)
        self.add_heat_port("heat", temperature, self.heat_flow)
        self.heat_nodes.append(self.heat)

    def add_heat_port(self, name: str, temperature: Any, heat_flow: Any) -> None:
        """Add a port that learns its temperature from one Arc, and says what heat flows in.

        Args:
            name: The port's name.
            temperature: The Var that takes the temperature at the Arc's other end.
            heat_flow: The heat in W that enters here, as a Var or Expression over time.
        """
        members = {"temperature": temperature, "heat_flow": heat_flow}
        self.add_component(name, port_of(members, {"heat_flow": balance_heat_flows}))


_NO_HEAT = 0.0 * units.W


def _at(source: IndexedComponent | None, t: float) -> Any:
    return source[t] if source is not None and source.is_indexed() else source


def _follow(source: IndexedComponent, block: BlockData, t: float) -> Any:
    return _at(source, t)


def _scaled(source: IndexedComponent, factor: Any, block: BlockData, t: float) -> Any:
    return factor * source[t]


def _between(variable: Var, minimum: Any, maximum: Any, block: BlockData, t: float) -> Any:
    return unnamed(_at(minimum, t)), variable[t], unnamed(_at(maximum, t))
