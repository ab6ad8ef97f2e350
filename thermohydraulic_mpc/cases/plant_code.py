"""Plants that bring their own code, which only a run may execute."""

import inspect
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any

from thermohydraulic_mpc.cases.user_code import UserCode
from thermohydraulic_mpc.control.closed_loop import close_plant
from thermohydraulic_mpc.errors import InputError, some_of, within


class UnstartedPlant:
    """Stands for the plant that `start` makes, and calls that when it is first read or stepped."""

    def __init__(self, step: float, start: Callable[[], Any]) -> None:
        self.step_length, self._start = step, start

    @cached_property
    def plant(self) -> Any:
        try:
            return self._start()
        except AttributeError as error:
            # Out of a property, this one would be taken for a plant without a measurement.
            raise RuntimeError(f"The plant failed to start: {error}") from error

    @property
    def measurement(self) -> Any:
        return self.plant.measurement

    @measurement.setter
    def measurement(self, readings: Any) -> None:
        self.plant.measurement = readings

    def step(self, controls: Mapping[str, float], inputs: Mapping[str, float]) -> Any:
        return self.plant.step(controls, inputs)

    def close(self) -> None:
        close_plant(vars(self).get("plant"))


def plant_from_file(
    code: UserCode, function: str, given: tuple[Any, float, float], arguments: Mapping[str, Any]
) -> Any:
    """Run the file, and call its function with the model, the step and the initial temperature."""
    path = code.path
    with within("plant"):
        make = code.function(function)
    try:
        inspect.signature(make).bind(*given, **arguments)
    except TypeError as error:
        raise InputError(
            f"plant: {path}: '{function}' cannot be called ({error}). Let it take the model, the "
            "step, the initial temperature, and the keys of plant.arguments."
        ) from None
    with within("plant"), code.reporting_failures():
        plant, step = make(*given, **arguments), given[1]
    problem = ""
    if lacking := [n for n in ("step_length", "measurement", "step") if not hasattr(plant, n)]:
        problem = f"a {type(plant).__name__}, which has no {some_of(lacking)}. Return a plant"
    elif plant.step_length != step:
        problem = f"a plant whose step_length is {plant.step_length!r}. Make it {step:g} s"
    if problem:
        close_plant(plant)
        raise InputError(f"plant: {path}: '{function}' returned {problem}.")
    return plant
