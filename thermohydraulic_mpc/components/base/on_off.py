"""A generator that is either off or gives at least some heat, and that must not switch too often.

With `on` and `start` for each step k, its rules are those of unit commitment (Rajan and Takriti):

    least * on[k] <= effort[k],    control[k] <= most * on[k],    on[k] - on[k-1] <= start[k]
    the starts within the least running time before k add up to at most on[k]
    those within the least pause add up to at most 1 - on[j], for the step j before them
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from pyomo.core import Binary, Block, Constraint, Param, Var, value
from pyomo.dae import ContinuousSet

from thermohydraulic_mpc.bdf.division import Division
from thermohydraulic_mpc.components.base.arguments import require_non_negative, require_ordered
from thermohydraulic_mpc.components.base.quantities import seconds_in, units
from thermohydraulic_mpc.errors import InputError

RULES = ("min_heat", "min_on_time", "min_off_time", "start_cost")
# In seconds. Times that differ by less are the same.
INSTANT = 1e-6


class Rule(NamedTuple):
    """Weighted sums of `on` and of `start` add up to at most `most`. Step -1 is the one before."""

    on: dict[int, float]
    start: dict[int, float]
    most: float


@dataclass
class OnOff:
    """It is off while its `control` is zero, and otherwise its Var `effort` is at least `least`.

    Its block has the `heat`, which is in proportion to the control.
    """

    control: Any
    effort: Any
    least: Any
    min_heat: Any
    start_cost: Any
    min_on_time: float
    min_off_time: float

    @property
    def controls_heat(self) -> bool:
        """Whether its control is the heat. Its effort is then in W too, and is what is judged."""
        return self.control is self.control.parent_block().heat

    def rules(self, begins: Sequence[float]) -> Iterator[Rule]:
        """Those among `on` and `start`, for steps that begin at these seconds."""

        def within(k: int, seconds: float) -> list[int]:
            return [j for j in range(k) if begins[k] - begins[j] < seconds - INSTANT] + [k]

        for k in range(len(begins)):
            yield Rule({k: 1.0, k - 1: -1.0}, {k: -1.0}, 0.0)
            yield Rule({k: -1.0}, dict.fromkeys(within(k, self.min_on_time), 1.0), 0.0)
            pause = within(k, self.min_off_time)
            yield Rule({pause[0] - 1: 1.0}, dict.fromkeys(pause, 1.0), 1.0)

    @property
    def rows(self) -> Any:
        """The block `on_off` of a discretised model, or None."""
        return self.control.parent_block().component("on_off")

    def write_rows(self, time: ContinuousSet) -> None:
        """State the rules in Pyomo, for any solver. Steps beyond a horizon have none."""
        division, part = Division.of(time), self.control.parent_block()
        ends = division.ends[: len(division.ends) - division.tail]
        steps = ends[1:]
        part.on_off = block = Block(concrete=True)
        block.was_on = Param(mutable=True, initialize=0.0)
        block.must_run = Param(steps, mutable=True, initialize=0.0)
        block.may_run = Param(steps, mutable=True, initialize=1.0)
        block.is_on = Var(steps, domain=Binary, initialize=1)
        block.start = Var(steps, bounds=(0, 1), initialize=0.0)
        on = [*block.is_on.values(), block.was_on]
        start, unit = list(block.start.values()), self.control.get_units()
        block.most = Param(steps, mutable=True, initialize=0.0, units=unit)
        self.follow_bounds()
        rows = [
            sum(w * on[k] for k, w in rule.on.items())
            + sum(w * start[k] for k, w in rule.start.items())
            <= rule.most
            for rule in self.rules([begin * seconds_in(time) for begin in ends[:-1]])
        ]
        for end in steps:
            rows.append(self.control[end] <= block.most[end] * block.is_on[end])
            rows.append((block.must_run[end], block.is_on[end], block.may_run[end]))
        for point, step in zip(division.points, division.step_of.tolist(), strict=True):
            if 0 < step <= len(steps):
                rows.append(self.least * on[step - 1] <= self.effort[point])
        block.rules = Constraint(range(len(rows)), rule=dict(enumerate(rows)))

    def follow_bounds(self) -> None:
        """Let the rows allow as much as the control's bounds now do."""
        for end, most in self.rows.most.items():
            if (bound := self.control[end].ub) is None:
                name = self.control.name
                raise InputError(f"'{name}' is switched on and off, and needs an upper bound.")
            most.set_value(bound)

    def cost_of_starts(self, ends: Sequence[float]) -> Any:
        """The Pyomo expression, for the steps with these ends."""
        if self.rows is None:
            raise InputError(
                f"'{self.control.parent_block().name}' has a min_heat, and the model has no rows "
                "for that yet. Call discretize first."
            )
        starts = self.rows.start
        return sum(self.start_cost * starts[end] for end in ends if end in starts)


def add_on_off(
    part: Any,
    control: Any,
    effort: Any,
    heat_per_effort: Any,
    *,
    min_heat: Any = None,
    min_on_time: float = 0.0,
    min_off_time: float = 0.0,
    start_cost: Any = 0.0,
) -> None:
    """Give a generator the rules that its arguments ask for, if any."""
    times = {"min_on_time": min_on_time, "min_off_time": min_off_time}
    require_non_negative(part, min_heat=min_heat, start_cost=start_cost, **times)
    kind = type(part).__name__
    if min_heat is None or not value(min_heat):
        if stated := [
            n for n, given in {**times, "start_cost": start_cost}.items() if value(given)
        ]:
            raise InputError(
                f"{kind}: {stated[0]} needs to know when it is on. Give min_heat, in W."
            )
        return
    if control is None:
        raise InputError(
            f"{kind}: a unit that holds its outlet temperature decides its heat itself, so no plan "
            'can keep min_heat. Give control="heat", and let the controller send set points.'
        )
    if (most := effort[part.time.first()].ub) is not None:
        require_ordered(part, min_heat=min_heat, max_heat=most * value(heat_per_effort))
    part.min_heat = part.parameter(min_heat, units.W)
    part.start_cost = part.parameter(start_cost, units.EUR)
    least = part.min_heat / heat_per_effort
    rules = OnOff(
        control, effort, least, part.min_heat, part.start_cost, *map(value, times.values())
    )
    part.envelope.on_off.append(rules)
