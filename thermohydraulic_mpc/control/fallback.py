"""Plans that need no optimiser: the thermostat's, the rest of the last plan, or held controls."""

from functools import cached_property

import numpy as np
import pandas as pd
from pyomo.core import value

from thermohydraulic_mpc.algebra.arrays import Vector
from thermohydraulic_mpc.control.estimation.observer import Estimate, Observer
from thermohydraulic_mpc.control.memory import Memory
from thermohydraulic_mpc.control.plan import Plan
from thermohydraulic_mpc.control.settings import Settings
from thermohydraulic_mpc.control.thermostat import Thermostat
from thermohydraulic_mpc.dynamics.grid import Grid
from thermohydraulic_mpc.dynamics.signals import Signals, as_numbers, screened
from thermohydraulic_mpc.errors import InputError, SolveError
from thermohydraulic_mpc.series.time_index import in_steps
from thermohydraulic_mpc.simulation.switching import ROUNDING, Switch, Switches, Switching


class Fallback:
    """Reads the inputs from the grid, on which the controller has put them.

    Attributes:
        switches: how the generators stand now, which the controller says too.
    """

    def __init__(self, signals: Signals, grid: Grid, settings: Settings) -> None:
        self._signals, self._settings = signals, settings
        self._grid, self._points, self._seconds = grid, grid.horizon, grid.seconds
        self._is_tuned, self._sends_set_points = False, settings.send == "set_points"
        self.switching = Switching(signals)
        self.switches: Switches = {}

    @cached_property
    def _thermostat(self) -> Thermostat:
        settings = self._settings
        return Thermostat(
            self._signals.model, self._seconds[0], settings.set_point, settings.hysteresis
        )

    def tune(self, estimate: Estimate, rows: pd.DataFrame | None) -> None:
        """Choose the set points for good, on these inputs if they reach beyond the model's."""
        self._thermostat.commission(self._table(estimate, rows))
        self._is_tuned = True

    def take_over(self, other: "Fallback") -> None:
        """Keep the set points that were chosen for the same model."""
        if other._is_tuned:
            self._thermostat.set_points.update(other._thermostat.set_points)
            self._is_tuned = True

    def _table(self, estimate: Estimate, rows: pd.DataFrame | None = None) -> Vector:
        """Start the thermostat's model from the estimate, and give its inputs, a row a step."""
        plant, horizon = self._thermostat.plant, len(self._points)
        plant.start_from(estimate.past)
        plant.switches = self.switches
        values = {name: self._grid.read_horizon(s) for name, s in self._signals.inputs.items()}
        if rows is not None:
            rows = self._plausible_steps(rows)
        if rows is None or len(rows) < horizon or rows.isna().any(axis=None):
            return plant.table(values, horizon)
        means = {name: float(listed.mean()) for name, listed in values.items()}
        return plant.table({**means, **dict(rows.items())}, len(rows))

    def _plausible_steps(self, rows: pd.DataFrame) -> pd.DataFrame:
        inputs, rows = self._signals.inputs, self._signals.former_names.updated(rows)
        columns = {name: screened(inputs[name], as_numbers(rows[name]))[0] for name in rows}
        return in_steps(pd.DataFrame(columns, rows.index), self._seconds[0], self._seconds[-1])

    def regulated(self, estimate: Estimate) -> Plan:
        thermostat, table = self._thermostat, self._table(estimate)
        if not self._is_tuned:
            thermostat.commission(table)
        controls = thermostat.regulate(table[0])
        plan = self._plan(
            controls[None], "conventional", thermostat.description(), "the thermostat"
        )
        if self._sends_set_points:
            plan.set_points = thermostat.sent()
        return plan

    def after(self, reason: str, estimate: Estimate, last: Memory) -> Plan:
        """The best that is left when no plan was found, for this reason."""
        try:
            if len(last.remaining):
                plan = self._plan(last.remaining, "", "", "the last plan")
                plan.set_points = self._reached(estimate, plan.controls, last)
            else:
                plan = self.regulated(estimate)
        except (InputError, SolveError):
            controls = self._signals.controls.items()
            usual = {n: self._grid.item(s, self._points[0]).value or 0.0 for n, s in controls}
            held = [last.acted.get(name, number) for name, number in usual.items()]
            plan = self._plan(np.array([held]), "", "", "the last setting of the controls")
            plan.set_points = self._last_sent(last)
        plan.status, plan.message = "fallback", reason
        plan.faults.append(f"{reason}, so {plan.route} is followed")
        return plan

    def keep_rules(self, plan: Plan, estimate: Estimate) -> None:
        """Let each generator be off exactly, or give its least heat, as its past allows.

        An optimiser's plan changes only by its rounding. The bounds come before the past.
        """
        for name, unit in self.switching.units.items():
            item = self._grid.item(self._signals.controls[name], self._points[0])
            if item.fixed:
                continue
            wanted, switch = plan.controls[name], self.switches.get(name, Switch())
            least = self._least_control(name, plan, estimate, item.ub)
            is_on = switch.is_on if switch.wait(unit) else wanted >= least / 2
            if item.lb > 0 or (is_on and least <= item.ub * (1 + ROUNDING)):
                plan.controls[name] = min(max(wanted, least), item.ub)
            else:
                plan.controls[name] = 0.0
            plan.trajectory.loc[plan.trajectory.index[0], name] = plan.controls[name]

    def _least_control(self, name: str, plan: Plan, estimate: Estimate, most: float) -> float:
        unit = self.switching.units[name]
        if unit.control is unit.effort:
            return float(value(unit.min_heat))
        # So small that no capacity cuts it short, which would spoil the proportion.
        trial = ROUNDING * most
        found = self._after_a_step(estimate, {**plan.controls, name: trial})
        heat = found.get(self.switching.heats[name], 0.0)
        return trial * float(value(unit.min_heat)) / heat if heat > 0 else np.inf

    def _last_sent(self, last: Memory) -> dict[str, float]:
        given = self._signals.inputs.keys() | self._signals.controls.keys()
        sent = {name: number for name, number in last.acted.items() if name not in given}
        return sent if self._sends_set_points else {}

    def _reached(
        self, estimate: Estimate, controls: dict[str, float], last: Memory
    ) -> dict[str, float]:
        """The last set points, with each temperature where these controls would bring it."""
        if not (set_points := self._last_sent(last)):
            return {}
        found = self._after_a_step(estimate, controls)
        return {name: found.get(name, number) for name, number in set_points.items()}

    def _after_a_step(self, estimate: Estimate, controls: dict[str, float]) -> dict[str, float]:
        """The model's quantities with these controls and the first step's inputs."""
        inputs = {name: self._grid.read_first(s) for name, s in self._signals.inputs.items()}
        return self._observer.after_a_step(estimate, {**inputs, **controls})

    @cached_property
    def _observer(self) -> Observer:
        return Observer(self._signals, self._grid, self._settings)

    def _plan(self, controls: Vector, status: str, message: str, route: str) -> Plan:
        """The first row of `controls` is put within the bounds as they now are."""
        named = self._signals.controls
        first = [self._grid.item(signal, self._points[0]) for signal in named.values()]
        lower, upper = np.array([v.bounds for v in first], float).reshape(-1, 2).T
        controls = controls.copy()
        controls[0] = [v.value if v.fixed else n for v, n in zip(first, controls[0], strict=True)]
        controls[0] = np.fmin(np.fmax(controls[0], lower), upper)
        times = pd.Index(self._seconds[: len(controls)], name="time")
        now = dict(zip(named, controls[0].tolist(), strict=True))
        return Plan(now, status, message, route, pd.DataFrame(controls, times, list(named)))
