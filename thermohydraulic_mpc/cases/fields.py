"""The types of a case file's values, and the wording of what is wrong with them."""

import re
from collections.abc import Callable, Mapping
from functools import partial
from typing import Annotated, Any, get_args, get_origin

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, ValidationError
from scipy.constants import zero_Celsius

from thermohydraulic_mpc.errors import InputError, suggestion
from thermohydraulic_mpc.series.units import (
    MONEY,
    PRICE,
    parse_quantity,
    plausible,
    plausible_range,
    usual_unit,
)

# Far beyond any plant, and yet no product of a few such numbers overflows or vanishes.
LARGEST = 1e20
# Solvers count in 32 bits.
MOST_COUNTED = 2**31 - 1
MOST_SUBSTEPS = 10_000


class Table(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


class Reading:
    """An annotation: `read` turns what a case writes into a value, before that is checked.

    Args:
        forms: the JSON Schemas of what may be written, for editors.
        or_as_typed: whether the value itself may be written too, as a table may.
    """

    def __init__(
        self, read: Callable[[Any], Any], *forms: dict[str, Any], or_as_typed: bool = False
    ) -> None:
        self._validator, self._forms, self._or_as_typed = BeforeValidator(read), forms, or_as_typed

    def __get_pydantic_core_schema__(self, source: Any, handler: Any) -> Any:
        return self._validator.__get_pydantic_core_schema__(source, handler)

    def __get_pydantic_json_schema__(self, schema: Any, handler: Any) -> dict[str, Any]:
        forms = [*map(dict, self._forms), *([handler(schema)] if self._or_as_typed else [])]
        return forms[0] if len(forms) == 1 else {"anyOf": forms}


TEXT, TRUE_OR_FALSE = {"type": "string"}, {"type": "boolean"}


def quantity_form(target: str) -> dict[str, Any]:
    example = "20 degC" if target == "K" else f"1 {usual_unit(target)}"
    return {**TEXT, "pattern": r"\d", "examples": [example]}


def computable(number: float) -> float:
    if abs(number) > LARGEST or 0 < abs(number) < 1 / LARGEST:
        raise InputError(
            f"{number:g}, in SI units, is too {'large' if abs(number) > 1 else 'small'} to compute "
            "with. Check its exponent and its unit."
        )
    return number


def quantity(given: Any, target: str, name: str = "") -> float:
    """A text with its unit, as a number in `target`. `name` tells weather from other things."""
    if target == "K":
        return _kelvins(given, name)
    number = parse_quantity(given, target)
    # A price in each joule is tiny, and nothing is divided by it.
    return number if target == PRICE and abs(number) < 1 else computable(number)


def _kelvins(given: Any, name: str) -> float:
    low, high = plausible_range(name)
    found = re.fullmatch(
        r"([-+]?\d+(?:\.\d*)?) *(K|kelvins?)?", str(given).strip().replace("−", "-")
    )
    if found and float(found[1]) < low <= float(found[1]) + zero_Celsius <= high:
        lacking = "" if found[2] else "has no unit, and "
        raise InputError(f'{given!r} {lacking}can only be in °C. Write "{found[1]} degC".')
    return plausible(parse_quantity(given, "K"), name)


def in_unit(target: str) -> Reading:
    return Reading(partial(quantity, target=target), quantity_form(target))


def _count_or_auto(given: Any) -> Any:
    if given != "auto" and not (type(given) is int and given >= 1):
        raise InputError(f'{given!r} is no count. Give a whole number, at least 1, or "auto".')
    if given != "auto" and given > MOST_SUBSTEPS:
        raise InputError(f"{given:,} are too many. Give at most {MOST_SUBSTEPS:,}.")
    return given


Count = Annotated[int, Field(strict=True, ge=1, le=MOST_COUNTED)]
Fraction = Annotated[float, Field(strict=True, gt=0, le=1), AfterValidator(computable)]
PositiveNumber = Annotated[float, Field(strict=True, gt=0), AfterValidator(computable)]
NonNegativeNumber = Annotated[float, Field(strict=True, ge=0), AfterValidator(computable)]
Positive, NonNegative = Field(gt=0), Field(ge=0)
Area = Annotated[float, Positive, in_unit("m^2")]
HeatCapacity = Annotated[float, Positive, in_unit("J/K")]
Duration = Annotated[float, Positive, in_unit("s")]
Wait = Annotated[float, NonNegative, in_unit("s")]
Money = Annotated[float, NonNegative, in_unit(MONEY)]
Length = Annotated[float, Positive, in_unit("m")]
MassFlow = Annotated[float, NonNegative, in_unit("kg/s")]
Power = Annotated[float, NonNegative, in_unit("W")]
Pressure = Annotated[float, NonNegative, in_unit("Pa")]
Price = Annotated[float, in_unit(PRICE)]
Volume = Annotated[float, NonNegative, in_unit("m^3")]
Conductance = Annotated[float, NonNegative, in_unit("W/K")]
Conductivity = Annotated[float, NonNegative, in_unit("W/m/K")]
Thickness = Annotated[float, NonNegative, in_unit("m")]
Switch = Annotated[bool, Field(strict=True)]
Temperature = Annotated[float, in_unit("K")]
TemperatureDifference = Annotated[float, NonNegative, in_unit("delta_K")]
Substeps = Annotated[
    int | str, Reading(_count_or_auto, {"type": "integer", "minimum": 1}, {"enum": ["auto"]})
]


def validated(table: type[Table], data: Any, *prefix: str) -> Any:
    """The data as this table. Raises InputError with the key and the remedy if they are not."""
    try:
        return table.model_validate(data)
    except ValidationError as failure:
        # A misspelt key also leaves one missing, and the misspelling is the news.
        error = min(failure.errors(), key=lambda found: found["type"] != "extra_forbidden")
    *path, key = [str(part) for part in error["loc"]] or [""]
    place = ".".join([*prefix, *path, key]).strip(".")
    if error["type"] == "extra_forbidden":
        names = iter(path)
        for name in names:
            annotation = table.model_fields[name].annotation
            table = _inner_table(annotation)
            if _is_by_name(annotation):
                # The user's own name for a plant or a zone, which may also be that of a field.
                next(names, None)
        raise InputError(f"{place} is an unknown key. {suggestion(key, table.model_fields)}")
    if error["type"] == "missing":
        raise InputError(f"{place} is missing. Add it.")
    if error["type"] == "value_error":
        raise InputError(f"{place}: {error['ctx']['error']}")
    if error["type"] in ("model_type", "dict_type"):
        raise InputError(f"{place} is {error['input']!r}. Write it as a table of keys.")
    raise InputError(f"{place} is {error['input']!r}. {error['msg'].replace('Input', 'It')}.")


def _is_by_name(annotation: Any) -> bool:
    """Whether it is a table of tables."""
    return get_origin(annotation) in (dict, Mapping) or any(map(_is_by_name, get_args(annotation)))


def _inner_table(annotation: Any) -> Any:
    """The Table within an annotation, however deeply it is wrapped, or None."""
    if isinstance(annotation, type) and get_origin(annotation) is None:
        return annotation if issubclass(annotation, Table) else None
    return next(filter(None, map(_inner_table, get_args(annotation))), None)
