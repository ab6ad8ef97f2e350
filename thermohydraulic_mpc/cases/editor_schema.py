"""The JSON Schema of a case file, from which an editor completes and explains its keys.

It is made from the tables that read a case, and its descriptions from the docstrings. It accepts
every valid case. Only `Case` can judge units, files and what depends on other keys.
"""

import inspect
import json
import re
from typing import Any

from pydantic.json_schema import GenerateJsonSchema, models_json_schema

from thermohydraulic_mpc.cases import schema
from thermohydraulic_mpc.cases.blueprints import OWN_DEMANDS
from thermohydraulic_mpc.cases.fields import Table, quantity_form
from thermohydraulic_mpc.cases.fitting.table import FitTable
from thermohydraulic_mpc.cases.kinds import KINDS
from thermohydraulic_mpc.cases.kinds.hot_water_table import HotWaterTable
from thermohydraulic_mpc.cases.kinds.networks import NetworkPlantTable, SupplyPlantTable
from thermohydraulic_mpc.cases.kinds.system_table import FluidTable
from thermohydraulic_mpc.cases.kinds.tariff_table import TARIFF_INPUTS, TariffTable
from thermohydraulic_mpc.cases.plants import KEYS as PLANT_KINDS
from thermohydraulic_mpc.components.fluid import Fluid
from thermohydraulic_mpc.components.hot_water_tank import HotWaterTank
from thermohydraulic_mpc.components.tariff import Tariff
from thermohydraulic_mpc.control.settings import COMMANDS, LIMITS, METHODS, Settings
from thermohydraulic_mpc.systems.networks.supply_plant import SupplyPlant

Schema = dict[str, Any]

#: The classes whose arguments a table's keys are.
DESCRIBED_BY: dict[type[Table], type] = {
    **{table: table.block for table in KINDS.values() if hasattr(table, "block")},
    SupplyPlantTable: SupplyPlant,
    NetworkPlantTable: SupplyPlant,
    FluidTable: Fluid,
    schema.ControllerTable: Settings,
    HotWaterTable: HotWaterTank,
    TariffTable: Tariff,
}
INPUT_TABLES: tuple[type[Table], ...] = (schema.WideInput, schema.DailyInput, schema.CurveInput)
# An entry of a docstring's Args or Attributes: its names, and its text with any further lines.
_ENTRY = re.compile(r"^ {4}(\w+(?:,\s+\w+)*): (.*(?:\n {8}.*)*)", re.MULTILINE)


def schema_text() -> str:
    return json.dumps(case_schema(), indent=1) + "\n"


def case_schema() -> Schema:
    tables: list[type[Table]] = [schema.CaseTable, FitTable, *INPUT_TABLES, *KINDS.values()]
    _, found = models_json_schema(
        [(table, "validation") for table in tables],
        ref_template="#/definitions/{model}",
        schema_generator=_ForToml,
    )
    definitions = found["$defs"]
    root = definitions.pop("CaseTable")

    def keys_of(table: type[Table]) -> Schema:
        return dict(definitions[table.__name__]["properties"])

    for kind, table in KINDS.items():
        keys_of(table)["kind"]["enum"] = [kind]
    for key, choices in (("method", METHODS), ("limits", LIMITS), ("send", COMMANDS)):
        keys_of(schema.ControllerTable)[key]["enum"] = list(choices)
    definitions["PlantTable"]["properties"]["kind"]["enum"] = list(PLANT_KINDS)
    for key in ("start", "export_price"):
        # The case fills these in itself.
        del definitions["TariffTable"]["properties"][key]
    definitions["Input"] = _input()
    own = root["properties"]
    own["format_version"].update(minimum=1, maximum=schema.FORMAT_VERSION)
    own["system"]["anyOf"] = [_reference(table) for table in KINDS.values()]
    own["inputs"].update(properties=_usual_inputs(), additionalProperties=_reference("Input"))
    own["fit"]["allOf"] = [_reference(FitTable)]
    return {
        "$schema": "http://json-schema.org/draft-07/schema#",
        "title": "A case of thermohydraulic_mpc",
        **root,
        "definitions": definitions,
    }


def _reference(target: type | str) -> Schema:
    return {"$ref": f"#/definitions/{getattr(target, '__name__', target)}"}


def _input() -> Schema:
    """A constant, a file, a schedule, a curve, or the inputs of a part."""
    is_one_input = [{"required": [key]} for key in ("file", "daily", "follows", "curve")]
    of_a_part = {
        "type": "object",
        "additionalProperties": _reference("Input"),
        "not": {"anyOf": is_one_input},
    }
    return {"anyOf": [{"type": ["string", "number"]}, *map(_reference, INPUT_TABLES), of_a_part]}


def _usual_inputs() -> Schema:
    units = dict(TARIFF_INPUTS)
    for table in KINDS.values():
        bare = table.model_construct(zones={}, plants={})
        units.update((name, kind.unit) for name, kind in bare.inputs.items())
    usual = {
        name: {"allOf": [_reference("Input")], "examples": quantity_form(unit)["examples"]}
        for name, unit in units.items()
    }
    # Its keys are the consumers' names, which may be anything.
    own_demands = {"anyOf": [_reference("Input"), {"type": "object"}]}
    return {**usual, OWN_DEMANDS: own_demands}


class _ForToml(GenerateJsonSchema):
    """TOML has no null, and the tables' defaults are in SI units, which a case cannot state."""

    def nullable_schema(self, schema: Any) -> Schema:
        return self.generate_inner(schema["schema"])

    def default_schema(self, schema: Any) -> Schema:
        return self.generate_inner(schema["schema"])

    def field_title_should_be_set(self, schema: Any) -> bool:
        return False

    def model_schema(self, schema: Any) -> Schema:
        found, table = super().model_schema(schema), schema["cls"]
        # A table's own docstring speaks to those who maintain it.
        found.pop("description", None)
        found.pop("title", None)
        texts = {}
        for source in (*DESCRIBED_BY.get(table, object).__mro__[::-1], *table.__mro__[::-1]):
            texts.update(_entries(source))
        for key, given in found["properties"].items():
            if key in texts:
                # Draft 7 ignores whatever stands beside a reference.
                inner = {"allOf": [given]} if "$ref" in given else given
                found["properties"][key] = {**inner, "description": texts[key]}
        return found


def _entries(source: type) -> dict[str, str]:
    if not source.__module__.startswith(__name__.partition(".")[0]):
        return {}
    return {
        name: " ".join(text.split())
        for names, text in _ENTRY.findall(inspect.cleandoc(source.__doc__ or ""))
        for name in re.findall(r"\w+", names)
    }
