"""A plant that comes as a Functional Mock-up Unit."""

import math
from collections.abc import Collection, Mapping
from numbers import Integral, Real
from os import PathLike
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd

from thermohydraulic_mpc.components.base.arguments import require_count, require_positive
from thermohydraulic_mpc.dynamics.signals import why_no_temperature
from thermohydraulic_mpc.errors import InputError, SolveError, within
from thermohydraulic_mpc.simulation.external.fmu_instance import Instance, read_description
from thermohydraulic_mpc.simulation.external.fmu_variables import (
    FLOATS,
    Catalogue,
    Link,
    Variable,
)
from thermohydraulic_mpc.simulation.external.linking import LinkedInputs


class Wiring:
    """The arguments of FmuPlant, checked against the FMU's description without running it."""

    def __init__(
        self,
        path: Path,
        inputs: Mapping[str, Link],
        outputs: Mapping[str, Link],
        start_values: Mapping[str, Any],
    ) -> None:
        self.description = read_description(path)
        catalogue = Catalogue(self.description)
        self.inputs = _linked(catalogue, "inputs", inputs)
        self.outputs = _linked(catalogue, "outputs", outputs)
        if not self.outputs:
            raise InputError("outputs is empty. Link the controller's sensors to variables.")
        written = [variable.name for variable in self.inputs.values()]
        for name in (name for name in written if written.count(name) > 1):
            raise InputError(f"inputs: '{name}' is linked to several names. Keep one.")
        self.starts = {}
        for name, start in start_values.items():
            with within("start_values"):
                variable = catalogue.with_start(name)
                self.starts[variable] = _fit_for(variable, start)


class FmuPlant:
    """A plant for `closed_loop` that runs a Functional Mock-up Unit (FMU).

    An FMU is a program, so use only one that you trust. Use the plant in a `with` block, or `close`
    it, to unload the FMU and remove its unpacked files. It needs the package's extra `fmu`.

    Args:
        path: The file of a co-simulation FMU of FMI 2 or 3.
        step: The length of a step, in s.
        inputs: The name of the FMU's variable for each control, and for each input that the FMU
            needs. Values are converted to the variable's declared unit.
            `{"variable": ..., "unit": "degC"}` states a unit instead, and without either the values
            are SI.
        outputs: Likewise, the FMU's variable for each sensor, each limited quantity and any totals.
        start_values: Parameters and starting states by the FMU's names, in its own units.
        substeps: The number of communication steps in one step.
        ignore: The controls that the FMU does without. Any other that has no link is an error.

    Attributes:
        measurement: The outputs at the present time, in SI units.
        time: The time since the start, in s.

    Raises:
        InputError: If the FMU cannot be loaded, or a link or a start value does not fit it.
    """

    def __init__(
        self,
        path: str | PathLike[str],
        step: float,
        *,
        inputs: Mapping[str, Link],
        outputs: Mapping[str, Link],
        start_values: Mapping[str, Any] | None = None,
        substeps: int = 1,
        ignore: Collection[str] = (),
    ) -> None:
        require_positive(self, step=step)
        require_count(self, substeps=substeps)
        if isinstance(ignore, str):
            raise InputError(f"FmuPlant: ignore is '{ignore}'. Give a list of names.")
        self.step_length, self.substeps, self.time = float(step), substeps, 0.0
        with within(path):
            self._wiring = wiring = Wiring(Path(path), inputs, outputs, start_values or {})
            self._instance = Instance(Path(path), wiring.description, wiring.starts)
        self._linked = LinkedInputs("The FMU", wiring.inputs, wiring.inputs, ignore)
        # An output may be undefined until the FMU has been given inputs.
        self.measurement = pd.Series(self._read(), list(wiring.outputs))

    def step(
        self,
        controls: Mapping[str, float] | pd.Series,
        inputs: Mapping[str, float] | pd.Series | None = None,
    ) -> pd.DataFrame:
        """Hold the controls and inputs for one step. What is left out keeps its last value.

        Args:
            controls: One number for each control, by name.
            inputs: One number for each input, by name. Those without a link, such as a price, are
                passed over.

        Returns:
            The outputs in SI units, with a row for each substep. The index is the time in s from
            the start of the step to that row's end.

        Raises:
            InputError: If a control has no link, or a value is missing.
            SolveError: If the FMU fails.
        """
        for name, number in self._linked.numbers(controls, inputs, self.time).items():
            self._instance.write(self._wiring.inputs[name], number)
        length, rows = self.step_length / self.substeps, []
        for number in range(self.substeps):
            self._instance.advance(self.time + number * length, length)
            rows.append(self._read())
            self._check_outputs(rows[-1], self.time + (number + 1) * length)
        self.time += self.step_length
        ends = np.linspace(0, self.step_length, self.substeps + 1)[1:]
        table = pd.DataFrame(rows, ends, list(self._wiring.outputs))
        self.measurement = table.iloc[-1]
        return table

    def _read(self) -> list[float]:
        return [self._instance.read(variable) for variable in self._wiring.outputs.values()]

    def _check_outputs(self, row: list[float], time: float) -> None:
        for (name, variable), number in zip(self._wiring.outputs.items(), row, strict=True):
            if not math.isfinite(number):
                raise SolveError(f"The FMU's '{variable.name}' is {number} at {time:g} s.")
            if name.endswith("temperature") and (fault := why_no_temperature(number)):
                raise InputError(
                    f"outputs.{name}, at {time:g} s: {fault}. To state the unit, write "
                    f'{{"variable": "{variable.name}", "unit": "degC"}}.'
                )

    def close(self) -> None:
        """Unload the FMU, and remove its unpacked files."""
        self._instance.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def _linked(catalogue: Catalogue, side: str, links: Mapping[str, Link]) -> dict[str, Variable]:
    if not isinstance(links, Mapping):
        raise InputError(f"{side} is {links!r}. Give the FMU's variables by the model's names.")
    variables = {}
    for name, link in links.items():
        with within(f"{side}.{name}"):
            variables[name] = catalogue.linked(name, link, is_written=side == "inputs")
    return variables


def _fit_for(variable: Variable, start: Any) -> Any:
    kinds: dict[str, Any] = {"String": str, "Boolean": bool, **dict.fromkeys(FLOATS, Real)}
    kind = kinds.get(variable.type, Integral)
    if not isinstance(start, kind) or (kind is Real and not math.isfinite(start)):
        raise InputError(
            f"'{variable.name}' is {start!r}. Give a value of type {variable.type}, in the FMU's "
            "own unit."
        )
    return start
