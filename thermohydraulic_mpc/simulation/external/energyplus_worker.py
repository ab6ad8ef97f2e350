"""The program in which EnergyPlus runs. It imports nothing of this package, and so starts quickly.

It talks to `energyplus_process` in lines of JSON, from inside EnergyPlus's callbacks:

    it is told                                it answers
    the arguments and the variables' names    the catalogue, once the run period is set up
    what to write and read, and first values  a row, once the warm-up is over
    values, and a count of zone time steps    a row for each; and so on
    null, at any of these points              nothing, and lets EnergyPlus finish its files

Its exit status is EnergyPlus's.
"""

import json
import os
import shutil
import sys
import traceback
from collections.abc import Callable
from typing import Any, NoReturn

WEATHER_FILE_RUN_PERIOD = 3
CONTINUATION, SEVERITIES = 0, {1: "Note", 2: "Warning", 3: "Severe", 4: "Fatal"}


class Line:
    """To the parent. Whatever EnergyPlus prints goes to the standard error instead."""

    def __init__(self) -> None:
        self._answers = os.fdopen(os.dup(1), "wb")
        os.dup2(2, 1)

    def send(self, message: Any) -> None:
        try:
            self._answers.write(json.dumps(message).encode() + b"\n")
            self._answers.flush()
        except OSError:
            self._leave()

    def receive(self) -> Any:
        return json.loads(sys.stdin.buffer.readline() or self._leave())

    def _leave(self) -> NoReturn:
        """The parent was killed, and cannot remove the folder that it made for this run."""
        shutil.rmtree(sys.argv[1], ignore_errors=True)
        os._exit(1)


class Session:
    """One run of EnergyPlus, which waits for orders between its zone time steps."""

    def __init__(self, line: Line) -> None:
        from pyenergyplus.api import EnergyPlusAPI

        self._line, self._api = line, EnergyPlusAPI()
        self._exchange, self._state = self._api.exchange, self._api.state_manager.new_state()
        self._is_linked = self._is_warm = self._is_stopped = False
        self._actuators: list[int] = []
        self._readings: list[tuple[str, int]] = []
        self._values: list[float | None] = []
        self._samples: list[tuple[float, list[float]]] = []
        self._rows: list[list[float]] = []
        self._count = 0
        self._messages: list[list[str]] = []

    def run(self, arguments: list[str], variables: list[str]) -> int:
        runtime, state = self._api.runtime, self._state
        for name in variables:
            self._exchange.request_variable(state, name, "*")
        for register, callback in (
            (runtime.callback_begin_zone_timestep_before_set_current_weather, self._begin_step),
            (runtime.callback_end_system_timestep_after_hvac_reporting, self._sample),
            (runtime.callback_end_zone_timestep_after_zone_reporting, self._end_step),
        ):
            register(state, self._in_run_period(callback))
        self._api.functional.callback_error(state, self._note)
        return int(runtime.run_energyplus(state, arguments))

    def _in_run_period(self, callback: Callable[[], None]) -> Callable[[Any], None]:
        def guarded(state: Any) -> None:
            try:
                is_due = self._exchange.kind_of_sim(state) == WEATHER_FILE_RUN_PERIOD
                if is_due and self._exchange.api_data_fully_ready(state) and not self._is_stopped:
                    callback()
            except BaseException:  # ctypes would print it, and EnergyPlus go on uncontrolled.
                traceback.print_exc()
                os._exit(1)

        return guarded

    def _note(self, severity: int, text: bytes) -> None:
        words = " ".join(text.decode(errors="replace").split())
        if severity != CONTINUATION:
            self._messages.append([SEVERITIES.get(severity, "Note"), words])
        elif self._messages:
            self._messages[-1][1] += f" {words}"

    def _ask(self, **answer: Any) -> Any:
        self._line.send({**answer, "messages": self._messages})
        self._messages = []
        if (order := self._line.receive()) is None:
            self._is_stopped = True
            self._api.runtime.stop_simulation(self._state)
        return order

    def _link(self) -> None:
        exchange, state = self._exchange, self._state
        points = [(p.what, p.name, p.key, p.type, p.unit) for p in exchange.get_api_data(state)]
        order = self._ask(catalogue=points, steps_per_hour=exchange.num_time_steps_in_hour(state))
        if order is None:
            return
        self._actuators = [exchange.get_actuator_handle(state, *at) for at in order["actuators"]]
        first_meter = next((key for what, _, key, *_ in points if what == "OutputMeter"), None)
        for kind, *address in order["readings"]:
            if kind != "meter":
                handle = exchange.get_variable_handle(state, *address)
            elif (handle := exchange.get_meter_handle(state, *address)) < 0:
                # EnergyPlus 25.2 takes its first meter's handle, 0, for none.
                handle = 0 if address == [first_meter] else handle
            self._readings.append((kind, handle))
        if -1 in [*self._actuators, *(handle for _, handle in self._readings)]:
            raise LookupError("EnergyPlus does not find all that it has listed.")
        self._values, self._is_linked = order["values"], True

    def _begin_step(self) -> None:
        if not self._is_linked:
            self._link()
        if not self._is_warm and not self._exchange.warmup_flag(self._state):
            self._is_warm = True
            self._hand_over()
        for handle, value in zip(self._actuators, self._values, strict=True):
            if value is not None:
                self._exchange.set_actuator_value(self._state, handle, value)

    def _read(self) -> list[float]:
        meter, variable = self._exchange.get_meter_value, self._exchange.get_variable_value
        return [
            (meter if kind == "meter" else variable)(self._state, handle)
            for kind, handle in self._readings
        ]

    def _sample(self) -> None:
        self._samples.append((self._exchange.system_time_step(self._state), self._read()))

    def _row(self) -> list[float]:
        """A rate is its mean over the shorter steps that EnergyPlus's plant may have taken."""
        row, samples = self._read(), self._samples
        for k, (kind, _) in enumerate(self._readings):
            # One that has changed since the last of them is computed once in a zone time step.
            if kind == "rate" and len(samples) > 1 and row[k] == samples[-1][1][k]:
                total = sum(hours * sample[k] for hours, sample in samples)
                row[k] = total / sum(hours for hours, _ in samples)
        self._samples = []
        return row

    def _end_step(self) -> None:
        if not self._is_warm:
            self._rows = [self._row()]
            return
        self._rows.append(self._row())
        if len(self._rows) == self._count:
            self._hand_over()

    def _hand_over(self) -> None:
        exchange, state = self._exchange, self._state
        if exchange.api_error_flag(state):
            raise LookupError("EnergyPlus has refused to give or take a value.")
        day = exchange.month(state), exchange.day_of_month(state)
        if order := self._ask(rows=self._rows, day=day):
            self._values, self._count, self._rows = order["values"], order["count"], []


def main() -> int:
    line = Line()
    order = line.receive()
    sys.path.append(order["library"])
    return Session(line).run(order["arguments"], order["variables"])


if __name__ == "__main__":
    sys.exit(main())
