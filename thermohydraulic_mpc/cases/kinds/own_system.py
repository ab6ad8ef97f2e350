"""The `[system]` table that names a user's function."""

from difflib import get_close_matches
from typing import Any

from pydantic import model_validator

from thermohydraulic_mpc.cases.fields import (
    Temperature,
)
from thermohydraulic_mpc.cases.kinds.system_table import SystemTable
from thermohydraulic_mpc.components.tariff import Tariff
from thermohydraulic_mpc.errors import InputError

OWN_KIND = "python"


class OwnSystemTable(SystemTable):
    """A system that a function in your own Python file builds. Such a case runs that file.

    Attributes:
        file: The Python file, which the case runs. It may import the modules beside it.
        function: The function or class there that takes the time set and returns a Block.
        arguments: Its keyword arguments. A quantity arrives in SI units, and a table with a `file`
            as a path.
        parameters: Values for mutable Params of the Block, by their dotted names.
        fluid, surcharge, tariff: If given, this is passed to the function under the same name.
        initial_states: Where the plant starts, by the dotted name of a state or of a part.
    """

    inputs = {}

    initial_temperature: Temperature = 293.15
    file: str
    function: str
    arguments: dict[str, Any] = {}
    parameters: dict[str, Any] = {}
    initial_states: dict[str, Any] = {}

    @model_validator(mode="before")
    @classmethod
    def _has_no_stray_argument(cls, given: Any) -> Any:
        for key in (key for key in given if not get_close_matches(key, cls.model_fields, 1, 0.8)):
            raise InputError(
                f"{key} is an unknown key. If the function takes it, put it in [system.arguments]."
            )
        return given

    def options(self) -> dict[str, Any]:
        return self.model_dump(exclude={"initial_temperature", "initial_states"})

    def shared_options(self) -> dict[str, Any]:
        """The keys that every kind has, as far as they are given, as components take them."""
        options = super().options()
        shared: dict[str, Any] = {
            key: options[key] for key in ("surcharge", "fluid") if key in self.model_fields_set
        }
        return {**shared, "tariff": Tariff.of(options["tariff"])} if self.tariff else shared

    @property
    def states_terms(self) -> bool:
        """Whether it has a tariff that is more than what some inputs' names call for."""
        return bool(self.tariff and self.tariff.model_fields_set - {"start", "export_price"})
