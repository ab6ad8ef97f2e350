"""What a fit has found, and how far it can be trusted."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import pandas as pd

from thermohydraulic_mpc.errors import some_of
from thermohydraulic_mpc.simulation.fitting.finer_steps import FinerSteps

MOST_LISTED_SENSORS = 12


@dataclass(repr=False, eq=False)
class Fit:
    """The result of `fit`, which prints as a summary.

    Its times are seconds or dates, as those of the measurements were.

    Attributes:
        values: The fitted value of each parameter, by name.
        standard_errors: The standard error of each value. It is infinite where the data say
            nothing.
        correlations: The correlations between the parameters' errors.
        confounded: The groups of parameters that the data cannot tell apart. A group of one is a
            parameter that they hardly determine.
        at_bounds: The parameters that have ended at one of their bounds.
        rmse: The root mean square error of a free simulation in the fitted period, by measured name
            and without the outliers.
        held_out_rmse: The same error in the held-out period, through which that simulation runs on.
        held_out_from: The time at which the held-out period begins, or None.
        initial_temperature: The fitted states at the start, by name.
        simulated: The measured quantities in that simulation, at the start and at each step's end.
        measured: The readings that count, by name.
        outliers: The readings that were set aside, by name.
        residuals: Each reading that counts less the simulation at its time, by name.
        starts: Where the search has ended from each start, with its cost divided by the best one's.
        converged: Whether the last descent has met its tolerance.
    """

    values: dict[str, float]
    standard_errors: dict[str, float]
    correlations: pd.DataFrame
    confounded: list[tuple[str, ...]]
    at_bounds: list[str]
    rmse: dict[str, float]
    held_out_rmse: dict[str, float]
    held_out_from: Any
    initial_temperature: dict[str, float]
    simulated: pd.DataFrame
    measured: dict[str, pd.Series]
    outliers: dict[str, pd.Series]
    residuals: dict[str, pd.Series]
    starts: pd.DataFrame
    converged: bool
    _forecast: Callable[[], pd.DataFrame] = field(kw_only=True)
    _finer: FinerSteps = field(kw_only=True)
    _assign: Callable[[Any], None] = field(kw_only=True)

    @cached_property
    def errors_ahead(self) -> pd.DataFrame:
        """The RMSE of forecasts from 1 to 24 hours ahead, with a column for each measured name.

        It is that of the held-out period if there is one, and otherwise that of the fitted period.
        """
        return self._forecast()

    @cached_property
    def step_errors(self) -> dict[str, float]:
        """About how much too high each value is because the steps are not shorter, by parameter.

        Asking for it repeats the fit with more substeps.
        """
        return dict(zip(self.values, self._finer.errors().tolist(), strict=True))

    @cached_property
    def _has_long_steps(self) -> bool:
        return self._finer.matter()

    def apply(self, model: Any = None) -> None:
        """Give the fitted values to a model.

        Args:
            model: A model with Params of the same names. By default it is the fitted one.

        Raises:
            InputError: If that model lacks one of the names.
        """
        self._assign(model)

    def __repr__(self) -> str:
        values = pd.DataFrame({"value": self.values, "standard error": self.standard_errors})
        errors = pd.DataFrame({"RMSE": self.rmse, "held out": self.held_out_rmse}, dtype=float)
        errors = errors.dropna(axis=1, how="all")
        errors["outliers"] = pd.Series({name: len(own) for name, own in self.outliers.items()})
        tables = (
            table.to_string(na_rep="", float_format="{:.4g}".format, max_rows=most)
            for table, most in ((values, None), (errors, MOST_LISTED_SENSORS))
        )
        remarks = list(map(described, self.confounded))
        remarks += [f"At a bound: {some_of(self.at_bounds)}."] * bool(self.at_bounds)
        remarks += ["Shorter steps would change the fit: see step_errors."] * self._has_long_steps
        remarks += ["The search has not converged."] * (not self.converged)
        return "\n\n".join(filter(None, [*tables, "\n".join(remarks)]))


def described(group: tuple[str, ...]) -> str:
    """One of the `confounded`, as a sentence."""
    if len(group) == 1:
        return f"The data hardly determine {group[0]}."
    return f"The data cannot tell apart {', '.join(group[:-1])} and {group[-1]}."
