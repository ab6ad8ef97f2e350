"""The blueprint of a system that is known only once the user's function has built it."""

import math
import warnings
from collections.abc import Iterable
from contextlib import AbstractContextManager
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any

from pyomo.core import ConcreteModel

from thermohydraulic_mpc.cases.blueprints import OWN_DEMANDS, Blueprint
from thermohydraulic_mpc.cases.content import inner_tables
from thermohydraulic_mpc.cases.context import BuildContext
from thermohydraulic_mpc.cases.kinds.own_system import OwnSystemTable
from thermohydraulic_mpc.cases.kinds.system_table import InputKind
from thermohydraulic_mpc.cases.own.arguments import Signature
from thermohydraulic_mpc.cases.own.block import require_all_counted, require_free_block
from thermohydraulic_mpc.cases.own.values import States, set_parameters, unit_of_signal
from thermohydraulic_mpc.collector import collector_paused
from thermohydraulic_mpc.control.demand.planning import DEMAND
from thermohydraulic_mpc.dynamics.signals import Signals
from thermohydraulic_mpc.dynamics.usage import unused_among
from thermohydraulic_mpc.errors import InputError, some_of, suggestion, within


@dataclass(frozen=True)
class Survey:
    """What is needed of a Block after others have changed it, or when none is at hand."""

    inputs: dict[str, InputKind]
    unused_inputs: set[str]
    states: States


class OwnBlueprint(Blueprint):
    table: OwnSystemTable

    def __init__(self, table: OwnSystemTable, context: BuildContext, place: str) -> None:
        super().__init__(table, context, place)
        self._code = context.code(table.file)
        self._surveyed: Survey | None = None

    @property
    def _survey(self) -> Survey:
        if self._surveyed is None:
            self.model(self._context.seconds)
        assert self._surveyed is not None
        return self._surveyed

    @property
    def inputs(self) -> dict[str, InputKind]:
        return self._survey.inputs

    @property
    def required_inputs(self) -> set[str]:
        own = {self.input_name(f"{OWN_DEMANDS}.{name}") for name in self.own_demands}
        return {name for name, kind in self.inputs.items() if kind.required} - own

    @property
    def takes_own_demands(self) -> bool:
        return bool(self._consumers)

    @cached_property
    def _consumers(self) -> dict[str, str]:
        """The parts that have a demand, by the names that they have in a network's table."""
        blocks = [n.removesuffix(f".{DEMAND}") for n in self.inputs if n.endswith(f".{DEMAND}")]
        return {block.removeprefix("consumer_"): block for block in blocks}

    @cached_property
    def own_demands(self) -> dict[str, tuple[str, ...]]:
        listed = self._listed_demands()
        names = self._consumers if listed == "all" else listed
        for name in (name for name in names if name not in self._consumers):
            raise InputError(
                f"inputs.{OWN_DEMANDS}: '{name}' is no part with a {DEMAND}. "
                f"{suggestion(name, self._consumers)}"
            )
        return {name: (name, self._consumers[name]) for name in names}

    def input_name(self, key: str) -> str:
        table, _, consumer = key.partition(".")
        return f"{self._consumers[consumer]}.{DEMAND}" if table == OWN_DEMANDS else key

    def _parts_with_inputs(self) -> set[str]:
        return {name[:end] for name in self.inputs for end in _dots_in(name)}

    def check_inputs(self) -> None:
        leaders = {table.get("follows") for _, table in inner_tables(self._inputs)}
        if idle := sorted(
            self._survey.unused_inputs & self.given_inputs.keys() - leaders - {self.weather}
        ):
            warnings.warn(
                f"No equation of the system reads the input {some_of(idle)}, so it has no effect. "
                "Pass it on to a part, or leave it out of [inputs].",
                stacklevel=2,
            )

    def reporting_failures(self) -> AbstractContextManager[None]:
        return self._code.reporting_failures()

    def initial_states(self, model: Any) -> dict[str, float]:
        states = self._survey.states
        with within(self._place, "."):
            return states.at_start(self.table.initial_states, self.table.initial_temperature)

    @collector_paused()
    def model(self, seconds: float) -> ConcreteModel:
        table, model = self.table, self._empty_model(seconds)
        with within(self._place):
            function = self._code.function(table.function)
        with within(self._place, "."):
            signature = Signature(function, table.function)
            keywords = self._keywords(signature)
        with within(self._place), self.reporting_failures():
            returned = signature.call(model.time, keywords)
        subject = f"{self._place}: {self._code.path}: '{table.function}'"
        with within(subject, " "):
            require_free_block(returned, model)
        with within(self._place), self.reporting_failures():
            model.system = returned
        with within(subject, " "):
            require_all_counted(model.system, model.time)
        with within(self._place, "."):
            set_parameters(model.system, model.time, table.parameters)
        if self._surveyed is None:
            self._surveyed = self._survey_of(Signals(model.system))
        return model

    def _keywords(self, signature: Signature) -> dict[str, Any]:
        keywords = signature.keywords(self.table.arguments, self._context.folder)
        for name, given in self.table.shared_options().items():
            # Some inputs' names alone call for a tariff, and they may be the user's own.
            is_optional = name == "tariff" and not self.table.states_terms
            if is_optional and (name in keywords or not signature.takes(name)):
                continue
            if name in keywords:
                raise InputError(f"{name} is given in arguments too. Remove one.")
            if not signature.takes(name):
                taker = "parts" if name == "fluid" else "Meter"
                raise InputError(
                    f"{name} is passed to '{self.table.function}', which has no such parameter. "
                    f"Give it one, and pass that on to the {taker}."
                )
            keywords[name] = given
        signature.require_complete(keywords)
        return keywords

    def _survey_of(self, signals: Signals) -> Survey:
        if self.table.states_terms and not signals.tariffed:
            raise InputError(
                f"{self._place}.tariff was passed to '{self.table.function}', and no Meter has it. "
                "Pass it on, as in th.Meter(..., tariff=tariff)."
            )
        inputs, unused = {}, unused_among(signals.inputs, signals.model)
        for name, signal in signals.inputs.items():
            is_open = name not in unused and any(_is_open(signal, t) for t in signals.time)
            inputs[name] = InputKind(required=is_open, **asdict(unit_of_signal(signal)))
        return Survey(inputs, unused, States(signals))


def _is_open(signal: Any, point: float) -> bool:
    """Whether the model has no value for it."""
    number = signal.at(point)(exception=False)
    return number is None or math.isnan(number)


def _dots_in(name: str) -> Iterable[int]:
    return (position for position, letter in enumerate(name) if letter == ".")
