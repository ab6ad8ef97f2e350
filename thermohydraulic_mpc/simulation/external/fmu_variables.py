"""An FMU's variables under the names and in the units of the controller's model."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from thermohydraulic_mpc.errors import InputError, suggestion
from thermohydraulic_mpc.series.units import converts
from thermohydraulic_mpc.simulation.external.linking import SI_UNITS, expected_unit, scale

#: A variable's name, or {"variable": ..., "unit": ...} where the FMU states no unit.
Link = str | Mapping[str, str]
FLOATS = ("Real", "Float64", "Float32")
NOT_NUMBERS = ("String", "Binary", "Clock")


@dataclass(frozen=True)
class Variable:
    """A value in the FMU, times `factor` and plus `offset`, is one in SI units."""

    name: str
    reference: int
    type: str
    factor: float = 1.0
    offset: float = 0.0

    def to_si(self, number: float) -> float:
        return self.factor * number + self.offset

    def from_si(self, number: float) -> Any:
        own = (number - self.offset) / self.factor
        if self.type in FLOATS:
            return own
        return own >= 0.5 if self.type == "Boolean" else round(own)


class Catalogue:
    """The variables of FMPy's model description."""

    def __init__(self, description: Any) -> None:
        self._variables = {variable.name: variable for variable in description.modelVariables}
        self._base_units = {unit.name: unit.baseUnit for unit in description.unitDefinitions}

    def _find(self, name: str, what: str, among: list[str]) -> Any:
        if name not in among:
            advice = suggestion(name, among) if among else "It has none."
            raise InputError(f"'{name}' is not {what} of the FMU. {advice}")
        if getattr(self._variables[name], "dimensions", None):
            raise InputError(f"'{name}' is an array. Give the FMU a variable for each entry.")
        return self._variables[name]

    def with_start(self, name: str) -> Variable:
        """One whose start value can be set, in the FMU's own unit."""
        settable = [
            name
            for name, variable in self._variables.items()
            if variable.start is not None and variable.variability != "constant"
        ]
        found = self._find(name, "a parameter or a variable with a start value", settable)
        return Variable(name, found.valueReference, found.type)

    def linked(self, ours: str, link: Link, is_written: bool) -> Variable:
        name, unit = _name_and_unit(link)
        among = [
            name
            for name, variable in self._variables.items()
            if variable.type not in NOT_NUMBERS and (not is_written or _is_input(variable))
        ]
        found = self._find(name, "an input" if is_written else "a number", among)
        declared = found.unit or getattr(found.declaredType, "unit", None)
        conversion = self._conversion(unit or declared, expected_unit(ours), is_declared=not unit)
        return Variable(name, found.valueReference, found.type, *conversion)

    def _conversion(
        self, unit: str | None, expected: str | None, is_declared: bool
    ) -> tuple[float, float]:
        if unit in (None, "", "1", "-"):
            return 1.0, 0.0
        assert unit is not None
        # Modelica multiplies with a dot.
        spelt = unit.replace(".", "*") if is_declared else unit
        for target in [expected] if expected else [*SI_UNITS, "dimensionless"]:
            if converts(spelt, target):
                return scale(spelt, target)
        base = self._base_units.get(unit) if is_declared else None
        is_other_kind = any(converts(spelt, target) for target in SI_UNITS)
        if base is not None and not is_other_kind:
            return float(base.factor), float(base.offset)
        problem = f"cannot be converted to {expected}" if expected else "is unknown"
        raise InputError(
            f"its unit '{unit}' {problem}. Check the variable, or state its unit, as in "
            f'{{"variable": ..., "unit": "{expected or "kW"}"}}.'
        )


def _is_input(variable: Any) -> bool:
    is_tunable = variable.causality == "parameter" and variable.variability == "tunable"
    return bool(variable.causality == "input" or is_tunable)


def _name_and_unit(link: Link) -> tuple[str, str | None]:
    if isinstance(link, str):
        return link, None
    is_table = isinstance(link, Mapping) and {"variable"} <= link.keys() <= {"variable", "unit"}
    if not is_table or not all(isinstance(text, str) for text in link.values()):
        raise InputError(
            f'{link!r} is no variable. Give its name, or {{"variable": NAME, "unit": UNIT}}.'
        )
    return link["variable"], link.get("unit")
