"""The table `[fit]`."""

import re
from collections.abc import Mapping
from typing import Annotated, Any, NamedTuple

from pydantic import Field

from thermohydraulic_mpc.cases.content import by_dotted_name
from thermohydraulic_mpc.cases.fields import (
    MOST_SUBSTEPS,
    TEXT,
    Count,
    Duration,
    Reading,
    Switch,
    Table,
    quantity,
    validated,
)
from thermohydraulic_mpc.cases.schema import Instant
from thermohydraulic_mpc.errors import InputError

MOST_STARTS = 1_000


class HeldOut(NamedTuple):
    """The end of the period: a share of it, or some seconds."""

    share: float = 0.0
    seconds: float = 0.0


def _held_out(given: Any) -> HeldOut:
    if found := re.fullmatch(r"\s*(\d+\.?\d*|\.\d+)\s*(?:%|percent)\s*", str(given)):
        return HeldOut(share=float(found[1]) / 100)
    if not isinstance(given, str) and given != 0:
        raise InputError(f'{given!r} has no unit. Write it like "20 %" or "5 d".')
    if (seconds := quantity(given, "s") if given else 0.0) < 0:
        raise InputError(f'{given!r} is negative. Write it like "20 %" or "5 d".')
    return HeldOut(seconds=seconds)


class LogFile(Table):
    """A file, and what it may not tell about any of its columns."""

    file: str | None = None
    timezone: str | None = None
    day_first: Switch | None = None
    decimal: str | None = None
    part: str | None = None
    time_marks: str | None = None


class LoggedColumn(LogFile):
    """What it leaves out is as for the log, unless it names a file of its own."""

    column: str | None = None
    unit: str | None = None
    meter: Switch | None = None


class FitTable(LogFile):
    """What `thmpc fit` fits, and to which log.

    Attributes:
        file: The log, with a column for each quantity.
        parameters: The keys of [system] to fit, each with its lowest and its highest value.
        inputs: What acted on the system, by the model's names: a column of the log, or a constant.
        measured: What the model is to follow, by the model's names.
        trajectory: Whether the log is a run's trajectory.csv.
        start, end: The period of the log that is used. By default it is all of it.
        step: The length of a step of the fit. By default it is that of the case.
        substeps: The model's steps in each of those.
        held_out: The end of the period, on which the fit is only judged: "20 %" or "5 d".
        starts: From how many starting values the search is made.
        seed: The seed of those starting values.
        keep_plant: Whether the new case's plant keeps its old values.
    """

    parameters: dict[str, Any]
    inputs: dict[str, Any] = {}
    measured: dict[str, Any] | list[str] | None = None
    trajectory: Switch | None = None
    start: Instant | None = None
    end: Instant | None = None
    step: Duration | None = None
    substeps: Annotated[Count, Field(le=MOST_SUBSTEPS)] | None = None
    held_out: Annotated[HeldOut, Reading(_held_out, TEXT, {"enum": [0]})] = HeldOut(share=0.2)
    starts: Annotated[Count, Field(le=MOST_STARTS)] = 8
    seed: Annotated[int, Field(strict=True, ge=0)] = 0
    keep_plant: Switch | None = None


def fit_table(given: Mapping[str, Any]) -> FitTable:
    if not given:
        raise InputError(
            'it has no table [fit]. Add one, with file = "log.csv" and the keys to fit, as in '
            'parameters = { soil_conductivity = ["0.5 W/m/K", "4 W/m/K"] }.'
        )
    if isinstance(measured := given.get("measured", {}), dict | list) and all(
        isinstance(name, str) for name in measured
    ):
        table: FitTable = validated(FitTable, given, "fit")
        return table
    raise InputError(
        f"fit.measured is {measured!r}. Write it as a list of names, or as a table like "
        '{ "zone.temperature" = { column = "room", unit = "degC" } }.'
    )


def by_name(table: Mapping[str, Any], place: str) -> dict[str, Any]:
    """The entries of `fit.inputs` or `fit.measured`, by the model's dotted names."""
    return by_dotted_name(table, place, _is_column)


def _is_column(_: str, table: Mapping[str, Any]) -> bool:
    return not table or any(
        key in LoggedColumn.model_fields and not isinstance(given, Mapping)
        for key, given in table.items()
    )
