"""A controller and a plant, step after step."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from thermohydraulic_mpc.components.circuits import quantities_named
from thermohydraulic_mpc.control.controller import Controller
from thermohydraulic_mpc.control.plan import Plan, Violation
from thermohydraulic_mpc.control.plant import Plant
from thermohydraulic_mpc.errors import InputError


@dataclass
class Run:
    """What happened in a closed loop.

    Attributes:
        trajectory: a row a step, in SI units: the inputs and controls that acted in it, its
            `cost` in EUR and `energy` in J, and the states at its end.
        steps: a row a step: the plan's `status`, `plan_cost`, `seconds`, `iterations` and `route`.
        violations: every limit that the plant broke, with the seconds since the start.
        lower_limits, upper_limits: those of each limited variable, a row a step.
        units: the unit of each column of the trajectory.
        step_length: seconds.
        stored_heat: J that the plant holds at the end beyond those at the start.
    """

    trajectory: pd.DataFrame
    steps: pd.DataFrame
    violations: list[Violation]
    lower_limits: pd.DataFrame
    upper_limits: pd.DataFrame
    units: dict[str, str]
    step_length: float
    stored_heat: float

    @property
    def cost(self) -> float:
        return float(self.trajectory["cost"].sum())

    @property
    def max_violation(self) -> float:
        return max(
            (violation.amount for violation in self.violations if violation.unit == "K"),
            default=0.0,
        )


def closed_loop(
    controller: Controller,
    plant: Plant,
    inputs: pd.DataFrame,
    steps: int,
    *,
    on_step: Callable[[Plan], object] | None = None,
) -> Run:
    """Control the plant for some steps, with perfect forecasts.

    Args:
        inputs: the inputs by name, with a row for each step and for the last plan's horizon.
        on_step: called with each plan once it is applied.
    """
    if steps < 1:
        raise InputError(f"steps is {steps}. Run at least one.")
    if not np.isclose(controller.step_length, plant.step_length):
        raise InputError(
            f"The controller's step is {controller.step_length:g} s and the plant's is "
            f"{plant.step_length:g} s. Make them equal."
        )
    needed = steps + controller.horizon - 1
    if len(inputs) < needed:
        raise InputError(
            f"inputs has {len(inputs)} rows, and {steps} steps with a horizon of "
            f"{controller.horizon} need {needed}. Extend it, or run fewer steps."
        )
    if controller.settings.method == "thermostat":
        controller.prepare(plant.measurement, inputs.iloc[:steps])
    states, stored = list(plant.signals.states), plant.stored_heat
    has_demand = bool(quantities_named(plant.signals.model, "unmet_heat"))
    rows, log, violations, limits = [], [], [], []
    for number in range(steps):
        plan = controller.step(plant.measurement, inputs.iloc[number : number + controller.horizon])
        acting = inputs.iloc[number]
        measurement = plant.step(plan.controls, acting)
        paid = {"cost": plant.cost, "energy": plant.energy}
        if has_demand:
            paid["unmet_heat"] = plant.unmet_heat
        rows.append({**acting.to_dict(), **plan.controls, **paid, **measurement[states].to_dict()})
        log.append((plan.status, plan.cost, plan.seconds, plan.iteration_count, plan.route))
        violations += plant.violations
        limits.append(plant.limits)
        if on_step:
            on_step(plan)
    index = inputs.index[:steps]
    columns = ["status", "plan_cost", "seconds", "iterations", "route"]
    trajectory = pd.DataFrame(rows, index)
    lower, upper = (pd.DataFrame(side, index, plant.limited) for side in np.stack(limits, axis=1))
    named = plant.signals.reported
    units = {
        name: named[name].unit for name in trajectory if name in named and name != "unmet_heat"
    }
    return Run(
        trajectory,
        pd.DataFrame(log, index, columns),
        violations,
        lower,
        upper,
        {**units, "cost": "EUR", "energy": "J", "unmet_heat": "J"},
        plant.step_length,
        plant.stored_heat - stored,
    )
