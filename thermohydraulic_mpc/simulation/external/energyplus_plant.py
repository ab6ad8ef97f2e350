"""A plant that is a building in EnergyPlus."""

import math
import warnings
from collections.abc import Collection, Mapping, Sequence
from datetime import date, datetime, timedelta
from numbers import Real
from os import PathLike
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd

from thermohydraulic_mpc.algebra.arrays import Vector
from thermohydraulic_mpc.components.base.arguments import require_positive
from thermohydraulic_mpc.dynamics.signals import why_no_temperature
from thermohydraulic_mpc.errors import InputError, SolveError, suggestion, within
from thermohydraulic_mpc.series.units import parse_quantity
from thermohydraulic_mpc.simulation.external.energyplus_files import (
    Weather,
    in_standard_time,
    read_model,
)
from thermohydraulic_mpc.simulation.external.energyplus_links import (
    READ,
    WRITTEN,
    Catalogue,
    Link,
    Point,
    check_form,
)
from thermohydraulic_mpc.simulation.external.energyplus_process import (
    Ended,
    Process,
    library_folder,
)
from thermohydraulic_mpc.simulation.external.linking import LinkedInputs, Values


class Setup:
    """The arguments of EnergyPlusPlant, checked as far as they can be without running it."""

    def __init__(
        self,
        path: Path,
        weather: Path,
        inputs: Mapping[str, Link | Sequence[Link]],
        outputs: Mapping[str, Link],
        initial_inputs: Mapping[str, float | str],
        start: object,
    ) -> None:
        library_folder()
        self.inputs: dict[str, list[Link]] = {}
        for name, given in _by_name("inputs", inputs).items():
            with within(f"inputs.{name}"):
                links = given if isinstance(given, list | tuple) and given else [given]
                self.inputs[name] = [check_form(link, WRITTEN) for link in links]
        self.outputs: dict[str, Link] = {}
        for name, link in _by_name("outputs", outputs).items():
            with within(f"outputs.{name}"):
                self.outputs[name] = check_form(link, READ)
        if not self.outputs:
            raise InputError("outputs is empty. Link the controller's sensors to variables.")
        self.initial_inputs = _by_name("initial_inputs", initial_inputs)
        for name in (name for name in self.initial_inputs if name not in self.inputs):
            advice = suggestion(name, self.inputs)
            raise InputError(f"initial_inputs: '{name}' is not linked in inputs. {advice}")
        with within(weather):
            self.weather = Weather.read(weather)
        self.start = None if start is None else in_standard_time(start, self.weather)
        days = None
        if self.start:
            with within(weather):
                days = self.start.date(), self.weather.last_day(self.start.date())
        with within(path):
            self.model = read_model(path, days)


class EnergyPlusPlant:
    """A plant for `closed_loop` that runs a building in EnergyPlus.

    Use it in a `with` block, or `close` it, to end EnergyPlus and remove its files. It needs the
    package's extra `energyplus`.

    Args:
        path: The building's IDF or epJSON file.
        weather: Its EPW file.
        step: The length of a step in s, which is a whole number of the building's zone time steps.
        inputs: A link for each control, and for each input that EnergyPlus is to follow. It is
            `{"schedule": ...}`, an actuator like `{"component": ..., "control": ..., "key": ...}`,
            or a list of these.
        outputs: A link for each sensor, each limited quantity and any totals. It is
            `{"variable": ..., "key": ...}` or `{"meter": ...}`. Any link of an input or an output
            may also state a `"unit"`.
        start: The date or time of the first step. By default it is the start of the building's
            first RunPeriod. Without a zone, it is in the weather file's standard time.
        initial_inputs: The values of linked inputs during the warm-up, and until a step gives them.
            Each is a number in SI units, or a text with a unit. For the others, the building's own
            values hold until then.
        ignore: The controls that EnergyPlus does without. Any other that has no link is an error.

    Attributes:
        measurement: The outputs at the present time, in SI units.
        time: The time since the start, in s.
        messages: EnergyPlus's warnings and severe errors so far. A severe error also gives a Python
            warning.

    Raises:
        InputError: If a file or a link is wrong, or EnergyPlus ends before the first step.
    """

    def __init__(
        self,
        path: str | PathLike[str],
        weather: str | PathLike[str],
        step: float,
        *,
        inputs: Mapping[str, Link | Sequence[Link]],
        outputs: Mapping[str, Link],
        start: str | date | datetime | None = None,
        initial_inputs: Mapping[str, float | str] | None = None,
        ignore: Collection[str] = (),
    ) -> None:
        require_positive(self, step=step)
        if isinstance(ignore, str):
            raise InputError(f"EnergyPlusPlant: ignore is '{ignore}'. Give a list of names.")
        self.step_length, self.time = float(step), 0.0
        self.messages: list[str] = []
        setup = Setup(Path(path), Path(weather), inputs, outputs, initial_inputs or {}, start)
        unset = setup.inputs.keys() - setup.initial_inputs.keys()
        self._linked = LinkedInputs("EnergyPlus", setup.inputs, unset, ignore)
        variables = [link["variable"].strip() for link in outputs.values() if "variable" in link]
        model = setup.model.name, setup.model.text()
        self._process = Process(model, setup.weather.text, variables, Path(path).parent)
        try:
            with within(path):
                self._begin(setup)
        except BaseException:
            self.close()
            raise

    def _begin(self, setup: Setup) -> None:
        try:
            offer = self._ask(self._process.first_order)
            self._zone_step = 3600 / offer["steps_per_hour"]
            self._count = self._zone_steps_in(self.step_length, "The step")
            self._link(
                setup, Catalogue(offer["catalogue"], self._zone_step, self._process.variable_names)
            )
            order = {
                "actuators": [point.address for _, point in self._actuators],
                "readings": [point.address for point in self._readings.values()],
                "values": self._own_values(),
            }
            answer = self._ask(order)
            if setup.start and setup.start.time() != datetime.min.time():
                since = setup.start - datetime.combine(setup.start, datetime.min.time())
                count = self._zone_steps_in(since.total_seconds(), "The start's time of day")
                answer = self._ask({"values": self._own_values(), "count": count})
        except Ended as error:
            raise InputError(
                f"EnergyPlus ended with status {error.status} before the first step: {error}. "
                "Correct the model or its weather file."
            ) from None
        self._start = setup.start
        self.measurement = pd.Series(self._in_si(answer["rows"])[-1], list(self._readings))

    def _zone_steps_in(self, seconds: float, what: str) -> int:
        count = round(seconds / self._zone_step)
        if not math.isclose(count * self._zone_step, seconds):
            raise InputError(
                f"{what} is {seconds:g} s, and the model's zone time step {self._zone_step:g} s. "
                "Make it a whole number of these, or change the model's Timestep."
            )
        return count

    def _link(self, setup: Setup, catalogue: Catalogue) -> None:
        self._actuators: list[tuple[str, Point]] = []
        self._values: dict[str, float] = {}
        for name, links in setup.inputs.items():
            with within(f"inputs.{name}"):
                for point in (catalogue.actuator(name, link) for link in links):
                    if any(point.address == other.address for _, other in self._actuators):
                        raise InputError(f"'{point.address[-1]}' is linked twice. Keep one link.")
                    self._actuators.append((name, point))
            if name in setup.initial_inputs:
                with within(f"initial_inputs.{name}"):
                    self._take({name: _number(setup.initial_inputs[name], point.unit)})
        self._readings: dict[str, Point] = {}
        for name, link in setup.outputs.items():
            with within(f"outputs.{name}"):
                self._readings[name] = catalogue.reading(name, link)

    def step(self, controls: Values, inputs: Values | None = None) -> pd.DataFrame:
        """Hold the controls and inputs for one step. What is left out keeps its last value.

        Args:
            controls: One number for each control, by name.
            inputs: One number for each input, by name. Those without a link, such as a price, are
                passed over.

        Returns:
            The outputs in SI units, with a row for each zone time step. The index is the time in s
            from the start of the step to that row's end.

        Raises:
            InputError: If a control has no link, a value is missing, or the run period is over.
            SolveError: If EnergyPlus fails.
        """
        if not self._process.close.alive:
            raise InputError("EnergyPlus has ended, or was closed. Make a new EnergyPlusPlant.")
        self._take(self._linked.numbers(controls, inputs, self.time))
        try:
            answer = self._ask({"values": self._own_values(), "count": self._count})
        except Ended as error:
            if not error.status:
                raise InputError(
                    f"EnergyPlus's run period ends before the step from {self.time:g} s does. Run "
                    "fewer steps, or give an earlier start or a longer weather file."
                ) from None
            raise SolveError(
                f"EnergyPlus ended with status {error.status} in the step from {self.time:g} s: "
                f"{error}."
            ) from None
        ends = np.linspace(0, self.step_length, self._count + 1)[1:]
        table = pd.DataFrame(self._in_si(answer["rows"]), ends, list(self._readings))
        for name in table.columns[~np.isfinite(table.to_numpy()).all(axis=0)]:
            raise SolveError(
                f"EnergyPlus gives no number for {name} in the step from {self.time:g} s."
            )
        self.time += self.step_length
        self._check_calendar(*answer["day"])
        self.measurement = table.iloc[-1]
        return table

    def _check_calendar(self, month: int, day: int) -> None:
        """EnergyPlus leaves out a 29 February that its weather lacks."""
        if self._start is None:
            return
        today = (self._start + timedelta(seconds=self.time - self._zone_step / 2)).date()
        if (today.month, today.day) != (month, day):
            self.close()
            raise InputError(
                f"It is {today}, and EnergyPlus has gone on to {month}/{day} (month/day). Give a "
                "weather file that has this day, or run in a year that is no leap year."
            )

    def _ask(self, order: Any) -> dict[str, Any]:
        answer = self._process.ask(order)
        for kind, text in answer["messages"]:
            self.messages.append(f"{kind}: {text}")
            if kind == "Severe":
                warnings.warn(f"EnergyPlus goes on after a severe error: {text}", stacklevel=3)
        return answer

    def _take(self, numbers: Mapping[str, float]) -> None:
        in_celsius = (name for name, point in self._actuators if point.offset and name in numbers)
        for name in in_celsius:
            if fault := why_no_temperature(numbers[name]):
                raise InputError(f"'{name}', at {self.time:g} s: {fault}.")
        self._values.update(numbers)

    def _own_values(self) -> list[float | None]:
        """In EnergyPlus's units. None leaves an actuator to the model."""
        given = self._values
        return [
            (float(given[name]) - point.offset) / point.factor if name in given else None
            for name, point in self._actuators
        ]

    def _in_si(self, rows: list[list[float]]) -> Vector:
        factors, offsets = np.array([(p.factor, p.offset) for p in self._readings.values()]).T
        return np.asarray(np.array(rows, float) * factors + offsets)

    def close(self) -> None:
        """End EnergyPlus, and remove its files."""
        self._process.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def _by_name(argument: str, given: Any) -> Mapping[str, Any]:
    if not isinstance(given, Mapping) or not all(isinstance(name, str) for name in given):
        raise InputError(f"{argument} is {given!r}. Give a table by the model's names.")
    return given


def _number(given: Any, unit: str | None) -> float:
    if isinstance(given, str) and unit:
        return parse_quantity(given, unit)
    if not isinstance(given, Real) or not math.isfinite(given):
        raise InputError(f"{given!r} is no finite number. Give one, in SI units.")
    return float(given)
