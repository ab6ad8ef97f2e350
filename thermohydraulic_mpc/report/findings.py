"""What a fit has found, in the words and digits in which it is shown."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import pandas as pd

from thermohydraulic_mpc.errors import some_of
from thermohydraulic_mpc.report.fit_plots import Shown
from thermohydraulic_mpc.simulation.fitting.result import Fit, described

MOST_PRINTED = 8
# A model that does this many times worse on the held-out period lacks something.
MUCH_WORSE = 2.0
# A step error counts if it is above the standard error, and above this share of the value.
NOTICEABLE = 0.01


class Estimate(NamedTuple):
    """A fitted value. Its numbers are in `unit`, and `old` is None if there was none."""

    name: str
    unit: str
    value: float
    standard_error: float
    step_error: float
    lower: float
    upper: float
    old: float | None
    is_at_bound: bool

    def with_unit(self, number: float | None) -> str:
        return "none" if number is None else f"{number:.6g} {self.unit}".strip()

    @property
    def bound(self) -> str | None:
        if not self.is_at_bound:
            return None
        return "lower" if self.value - self.lower < self.upper - self.value else "upper"

    @property
    def error(self) -> str:
        if not math.isfinite(self.standard_error):
            return "not determined"
        return f"± {self.with_unit(float(f'{self.standard_error:.2g}'))}"

    @property
    def bias(self) -> str:
        """How much too high it is because the steps are not shorter."""
        if not math.isfinite(self.standard_error + self.step_error):
            return "not known"
        return f"{float(f'{self.step_error:.2g}'):+g} {self.unit}".strip()

    @property
    def rounded(self) -> str:
        """To the last digit of its `error`."""
        if not 0 < self.standard_error < abs(self.value):
            return self.with_unit(float(f"{self.value:.3g}"))
        return self.with_unit(round(self.value, 1 - math.floor(math.log10(self.standard_error))))


@dataclass(frozen=True)
class Findings:
    """The `fit` is indexed by the seconds since the first of the steps' `edges`.

    Attributes:
        units, sources: the SI unit of each measured quantity, and where it and each input is from.
        remarks: what else the reader has to know.
        warnings: those that were given on the way, such as of gaps in the log.
    """

    fit: Fit
    estimates: Sequence[Estimate]
    edges: pd.DatetimeIndex
    units: dict[str, str]
    sources: dict[str, str]
    remarks: Sequence[str]
    warnings: Sequence[str]

    def shown(self, name: str) -> Shown:
        return Shown.of(self.units[name])

    @property
    def worst_first(self) -> list[str]:
        """The measured names by their errors, taking turns among the units."""
        errors = pd.Series({**dict.fromkeys(self.units, 0.0), **self.fit.rmse})
        errors = errors.combine(pd.Series(self.fit.held_out_rmse, dtype=float), max, 0.0)
        ranks = errors.groupby(self.units).rank(method="first", ascending=False)
        return sorted(self.units, key=ranks.get)

    def errors(self, name: str) -> tuple[str, str]:
        """Its RMSE where it is fitted, and where it is held out."""
        fitted, held_out = (
            self.shown(name).difference(errors[name]) if name in errors else "none"
            for errors in (self.fit.rmse, self.fit.held_out_rmse)
        )
        return fitted, held_out

    @property
    def doubts(self) -> list[str]:
        """Why the values may not be the real ones, each with what to do about it."""
        fit, doubts = self.fit, []
        for group in fit.confounded:
            advice = "Other values would fit about as well. State it, or measure nearer to it."
            if len(group) > 1:
                advice = (
                    "A change in one is made up for by the others, so only their combination is "
                    "known. State one of them, or add a sensor."
                )
            doubts.append(f"{described(group)} {advice}")
        doubts += (
            f"{one.name} ended at its {one.bound} bound, so its standard error means little. The "
            "bound may be too tight, or the model may lack something for which this makes up."
            for one in self.estimates
            if one.bound
        )
        coarse = [
            f"{one.name} ({one.bias})"
            for one in self.estimates
            if abs(one.step_error) > max(one.standard_error, NOTICEABLE * abs(one.value))
        ]
        if coarse:
            doubts.append(
                f"The length of the steps shifts {some_of(coarse)} by more than the standard "
                "error. For the values of a real system, raise fit.substeps."
            )
        unexplained = [name for name, error in fit.rmse.items() if error > fit.measured[name].std()]
        if len(unexplained) > len(fit.rmse) / 2:
            doubts.append(
                f"The model follows {some_of(unexplained)} no better than a constant would. Check "
                "the columns, their units and times, and the keys that are not fitted."
            )
        worse = [
            name
            for name, error in fit.held_out_rmse.items()
            if error > MUCH_WORSE * fit.rmse.get(name, math.inf)
            and error > 0.01 * fit.measured[name].std()
        ]
        if worse:
            doubts.append(
                f"The error of {some_of(worse)} is more than {MUCH_WORSE:g} times as large in the "
                "held-out period. The model may lack something, or the system may have changed."
            )
        if not fit.converged:
            doubts.append("The search has not converged. Fit the new case again, or fewer keys.")
        return doubts

    @property
    def notes(self) -> list[str]:
        return [*self.doubts, *self.remarks]

    def lines(self) -> list[str]:
        """For a terminal."""
        lines = [
            f"{one.name} = {one.rounded} ({one.error}; was {one.with_unit(one.old)})"
            for one in self.estimates
        ]
        names = self.worst_first
        for name in names[:MOST_PRINTED]:
            fitted, held_out = self.errors(name)
            beside = f", and {held_out} where held out" * (name in self.fit.held_out_rmse)
            lines.append(f"{name} has an RMSE of {fitted}{beside}.")
        if len(names) > MOST_PRINTED:
            lines.append(f"The report has {len(names) - MOST_PRINTED} more measured quantities.")
        return [*lines, *self.notes]
