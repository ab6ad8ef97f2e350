"""A case's `[fit]` table as a problem for `fit`, checked, and its solution."""

import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from thermohydraulic_mpc.algebra.arrays import Vector
from thermohydraulic_mpc.bdf.division import equal_count
from thermohydraulic_mpc.cases.builder import blueprint_of
from thermohydraulic_mpc.cases.case import Case
from thermohydraulic_mpc.cases.fitting.defaults import with_defaults
from thermohydraulic_mpc.cases.fitting.keys import Key, keys_of, physical_table, with_values
from thermohydraulic_mpc.cases.fitting.models import BuiltSystem
from thermohydraulic_mpc.cases.fitting.observations import observations_of
from thermohydraulic_mpc.cases.fitting.param_map import ParamMap
from thermohydraulic_mpc.cases.fitting.plant import PlantChoice
from thermohydraulic_mpc.cases.fitting.table import fit_table
from thermohydraulic_mpc.errors import SolveError, within
from thermohydraulic_mpc.simulation.fitting.estimation import fit
from thermohydraulic_mpc.simulation.fitting.parameters import Parameters
from thermohydraulic_mpc.simulation.fitting.result import Fit
from thermohydraulic_mpc.simulation.marching import simulate

MOST_ROUNDS = 12
# A written case may differ from the fit by this share of the fit's error, and by this share of
# the quantity's size. The first is harmless, and the second is the rounding of the values.
HARMLESS, ROUNDING = 0.01, 1e-6


class FitProblem:
    """Whatever is wrong with the table, its files or its keys is raised here, before any fit."""

    def __init__(self, case: Case) -> None:
        self.case = case
        #: What has been warned of so far, which a report has to repeat.
        self.warnings: list[str] = []
        with within(case.path), _copying_warnings(self.warnings):
            self.table = table = fit_table(case.table.fit)
            keys = keys_of(table.parameters, case.table.system)
            self.keys = with_defaults(keys, self._build_with)
            self.plant = PlantChoice(case, table.keep_plant, self.keys)
            start = np.array([key.start for key in self.keys])
            built = self._build(start)
            self.observed = observations_of(case, table, built)
            measured, given = list(self.observed.measured), list(self.observed.inputs)
            self._first_map = ParamMap(self._build, self.keys, built, start, measured, given)
        self.substeps = table.substeps or self._usual_substeps()

    @property
    def stages(self) -> int:
        """How often progress is reported: at each start, twice more, and at the end."""
        return self.table.starts + 3

    def _usual_substeps(self) -> int:
        """As long as those of the case's plant, in which a run of it is simulated."""
        table = self.case.table
        count = table.plant.substeps if table.plant.kind == "model" else table.controller.substeps
        return max(round(equal_count(count or 1) * self.observed.step / table.time.step), 1)

    def _guess(self) -> float | None:
        """A run of this very case began at a known temperature. Other logs have to tell theirs."""
        case, observed = self.case, self.observed
        if not observed.is_trajectory or observed.edges[0] != case.table.time.start:
            return None
        return case.plant_system.initial_temperature

    def _build(self, numbers: Vector) -> BuiltSystem:
        return self._build_with(self.keys, numbers)

    def _build_with(self, keys: Sequence[Key], numbers: Iterable[float]) -> BuiltSystem:
        system = physical_table(with_values(self.case.table.system, keys, numbers))
        return BuiltSystem(blueprint_of(system, self.case.context), self.case.table.time.step)

    def solve(self, on_progress: Callable[[str], None] | None = None) -> Fit:
        """Fit, and again from the result with a new map for as long as the map is wrong there."""
        param_map = self._first_map
        found = first = self._fit(param_map, self.table.starts, on_progress)
        for _ in range(MOST_ROUNDS):
            numbers = np.array([key.clipped(found.values[key.name]) for key in self.keys])
            with within(self.case.path):
                corrected = param_map.corrected(numbers)
            if corrected is None:
                return replace(found, starts=first.starts)
            param_map = corrected
            found = self._fit(param_map, 1, None)
        raise SolveError(
            f"The values did not settle in {MOST_ROUNDS} rounds. Some of them may have the same "
            "effect: fit fewer keys, or narrow their bounds."
        )

    def _fit(
        self, param_map: ParamMap, starts: int, on_progress: Callable[[str], None] | None
    ) -> Fit:
        keys, observed = self.keys, self.observed
        parameters = Parameters(
            names=[key.name for key in keys],
            lower=np.array([key.lower for key in keys]),
            upper=np.array([key.upper for key in keys]),
            start=param_map.at,
            items=param_map.items,
            values=param_map.values,
            slopes=param_map.slopes,
        )
        with within(f"{self.case.path}: fit"), _copying_warnings(self.warnings):
            return fit(
                param_map.built.system,
                parameters=parameters,
                inputs=observed.inputs,
                measured=observed.measured,
                step=observed.step,
                initial_temperature=self._guess(),
                held_out=observed.held_out,
                starts=starts,
                seed=self.table.seed,
                substeps=self.substeps,
                interpolate=(),
                on_progress=on_progress,
            )

    def require_reproduced(self, written: Case, found: Fit) -> None:
        """Simulate the new case as any run would, without the map, and compare it with the fit.

        The states start anew after a long gap in the inputs, so the comparison ends there.
        """
        observed = self.observed
        is_known = np.isfinite(list(observed.inputs.values())).all(axis=0)
        steps = int(np.argmin(np.append(is_known, False)))
        built = BuiltSystem(blueprint_of(written.system, written.context), steps * observed.step)
        with warnings.catch_warnings():
            # The fit has given them.
            warnings.simplefilter("ignore", UserWarning)
            simulated = simulate(
                built.system,
                step=observed.step,
                initial_temperature=found.initial_temperature,
                inputs={name: series.iloc[:steps] for name, series in observed.inputs.items()},
                interpolate=(),
                substeps=self.substeps,
            )
        for name in observed.measured:
            fitted = found.simulated[name].to_numpy()[1 : steps + 1]
            difference = np.sqrt(np.mean((simulated[name].to_numpy()[1:] - fitted) ** 2))
            if (
                not difference
                <= HARMLESS * found.rmse.get(name, 0.0) + ROUNDING * np.abs(fitted).max()
            ):
                raise SolveError(
                    f"With the fitted values, the case's '{name}' differs from the fit's by "
                    f"{difference:.3g} in SI units, so no case is written. A key changes more "
                    "than the fit could follow: fit fewer keys to find which."
                )


@contextmanager
def _copying_warnings(copies: list[str]) -> Iterator[None]:
    """They are shown as before."""
    show = warnings.showwarning

    def copy_and_show(message: Any, category: type[Warning], *place: Any, **more: Any) -> None:
        if issubclass(category, UserWarning):
            copies.append(str(message))
        show(message, category, *place, **more)

    warnings.showwarning = copy_and_show
    try:
        yield
    finally:
        warnings.showwarning = show
