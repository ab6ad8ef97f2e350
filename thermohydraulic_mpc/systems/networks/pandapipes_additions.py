"""What a pandapipes net cannot state: its plants' equipment, and its consumers' limits."""

from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import pandas as pd

from thermohydraulic_mpc.errors import InputError, suggestion, within
from thermohydraulic_mpc.series.grids import as_text
from thermohydraulic_mpc.systems.networks.consumer_values import read_consumer_values
from thermohydraulic_mpc.systems.networks.pandapipes_layout import Layout
from thermohydraulic_mpc.systems.networks.pandapipes_tables import PUMPS, Element
from thermohydraulic_mpc.systems.networks.plant_options import check_options
from thermohydraulic_mpc.systems.networks.tables import GridReader

#: What a consumer may be given. Its valve and its demand are in the net's own table.
LIMIT_FIELDS = ("supply_temperature_limit", "min_pressure_difference", "bypass_mass_flow")


class Directory:
    """Elements by their name in the net, where no other has it, or else by a number.

    Attributes:
        labels: for each element, all that it answers to, the name first.
    """

    def __init__(
        self, what: str, elements: Iterable[Element], number: Callable[[Element], int]
    ) -> None:
        names = {element: as_text(element.row.get("name", "")) for element in elements}
        numbers = {element: str(number(element)) for element in names}
        uses = Counter(names.values())
        found = {name: element for element, name in names.items() if name and uses[name] == 1}
        for element, label in numbers.items():
            found.setdefault(label, element)
        self._what, self._found = what, found
        self.labels: dict[Element, tuple[str, ...]] = {}
        for element in names:
            labels = (names[element], numbers[element], f"{element.table}_{element.index}")
            found.setdefault(labels[-1], element)
            self.labels[element] = tuple(
                label for label in dict.fromkeys(labels) if found.get(label) is element
            )

    def find(self, label: object) -> Element:
        if (text := as_text(label)) not in self._found:
            known = [labels[0] for labels in self.labels.values()]
            advice = suggestion(text, known) if known else "The net has none in service."
            raise InputError(f"'{text}' is not {self._what}. {advice}")
        return self._found[text]

    def by_element(self, given: Mapping[Any, Any]) -> dict[Element, Any]:
        found: dict[Element, Any] = {}
        for label, entry in given.items():
            if (element := self.find(label)) in found:
                raise InputError(f"{element} is listed twice. Remove one.")
            found[element] = entry
        return found


def consumers_of(layout: Layout) -> Directory:
    return Directory("a heat consumer", layout.of("heat_consumer"), lambda e: e.index)


def equipment_of(
    layout: Layout, plants: Mapping[Any, Mapping[str, Any]] | None
) -> dict[Element, Mapping[str, Any]]:
    """The argument `plants`, by circulation pump."""
    if not isinstance(plants, Mapping | None):
        raise InputError(f"plants is {plants!r}. Write it like {{0: {{'heat_pump': 50e3}}}}.")
    what = "the name or the flow junction of a circulation pump"
    for label, options in (plants or {}).items():
        with within(f"plants.{label}"):
            check_options(options)
    with within("plants"):
        return Directory(what, layout.of(*PUMPS), lambda e: e.ends[1]).by_element(plants or {})


def own_demands_among(
    consumers: Directory, given: Mapping[Any, Any] | str | None
) -> dict[Element, Any]:
    """The argument `heat_demands`, by consumer."""
    if isinstance(given, str) and given == "all":
        return dict.fromkeys(consumers.labels)
    if not isinstance(given, Mapping | None):
        raise InputError(
            f"heat_demands is {given!r}. Give 'all', or a dictionary by consumer. The method "
            "read_demands reads a file."
        )
    with within("heat_demands"):
        return consumers.by_element(given or {})


def own_limits_among(
    consumers: Directory, given: Mapping[str, Any] | None, read: GridReader
) -> dict[Element, dict[str, float]]:
    """The argument `consumer_values`, by consumer and then by field."""
    if not isinstance(given, Mapping | None):
        raise InputError("consumer_values is no dictionary. Give one, with a field as each key.")
    sources = dict(given or {})
    for field, source in sources.items():
        with within(f"consumer_values.{field}"):
            if field not in LIMIT_FIELDS:
                raise InputError(
                    "this is not a limit, and a consumer's valve and demand are in the net's own "
                    f"table. {suggestion(str(field), LIMIT_FIELDS)}"
                )
            if isinstance(source, Mapping | pd.Series) and "file" not in source:
                listed = consumers.by_element(source)
                sources[field] = {consumers.labels[e][0]: number for e, number in listed.items()}
    names = {labels[0]: element for element, labels in consumers.labels.items()}
    limits: dict[Element, dict[str, float]] = {element: {} for element in consumers.labels}
    for field, numbers in read_consumer_values(sources, names, None, read).items():
        for name, number in numbers.items():
            limits[names[name]][field] = number
    return limits
