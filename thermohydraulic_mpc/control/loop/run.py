"""The result of a closed loop."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from thermohydraulic_mpc.control.loop.saving import Generation, Saving
from thermohydraulic_mpc.errors import InputError
from thermohydraulic_mpc.simulation.violation import Violation

JOULES_PER_KWH = 3.6e6
METERED = {
    "Imported (kWh)": ("imported", JOULES_PER_KWH),
    "Exported (kWh)": ("exported", JOULES_PER_KWH),
    "Highest peak (kW)": ("peak", 1e3),
    "Emissions (kg CO₂)": ("emissions", 1.0),
}


@dataclass(repr=False)
class Run:
    """What happened in a closed loop.

    Attributes:
        trajectory: a row a step, in SI units: the inputs and controls that acted in it, its
            `cost`, its `energy` and any `unmet_heat` in J, and the states at its end.
        steps: a row a step: the plan's `status`, `plan_cost`, `seconds`, `iterations`, `route`
            and `faults`.
        violations: every limit that the plant broke, with the seconds since the start.
        lower_limits, upper_limits: those of each limited variable, a row a step.
        units: the unit of each column of the trajectory.
        step_length: seconds.
        stored_heat: J that the plant holds at the end beyond those at the start.
        inputs, controls, states: the names of these columns of the trajectory.
        first_search: the `cost` and `violation` of each iterate of the first plan.
        set_points: the columns of those that were sent, with NaN in a step that had none.
        violation_kelvin_hours: of the worst-off limited temperature, summed over the plant's steps.
        plant_is_model: whether the plant was the controller's own model, in the same steps.
        unjudged: the limited quantities, and `unmet_heat`, that the plant did not always report.
        modelled: what the plant did not report, and came from the controller's model: any of
            "cost", "fuel" (the cost but for electricity), "energy", "stored_heat", "cost_of_heat".
        generation: the heat that the generators made, and what they paid for it.
        demand_forecasts: if the demand was forecast, a row for each number of steps ahead: the
            `count` of forecasts judged, the mean total `demand`, the mean absolute `error` of that
            total, and the share of them that were `covered` by the demand that was planned for.
        bill: with a tariff, each step's cost in its parts: `electricity`, `fees`, `export`,
            `peak_charge`, `co2`, `fuel` and `starts`.
        meters: those that have a tariff. For each, the trajectory has what it `imported` and
            `exported`, its period's `peak` so far, the `fuel` that was burnt, and the `emissions`.
        starts: how often each generator with a `min_heat` started, at the `cost_of_starts`.
        mean_gap: the mean `gap` of the plans that had on/off decisions.
    """

    trajectory: pd.DataFrame
    steps: pd.DataFrame
    violations: list[Violation]
    lower_limits: pd.DataFrame
    upper_limits: pd.DataFrame
    units: dict[str, str]
    step_length: float
    stored_heat: float
    inputs: list[str]
    controls: list[str]
    states: list[str]
    first_search: pd.DataFrame
    set_points: list[str] = field(default_factory=list)
    violation_kelvin_hours: float = 0.0
    plant_is_model: bool = False
    unjudged: list[str] = field(default_factory=list)
    modelled: list[str] = field(default_factory=list)
    generation: Generation = field(default_factory=Generation)
    demand_forecasts: pd.DataFrame | None = None
    bill: pd.DataFrame | None = None
    meters: list[str] = field(default_factory=list)
    starts: dict[str, int] = field(default_factory=dict)
    cost_of_starts: float = 0.0
    mean_gap: float | None = None

    def metered(self, quantity: str) -> float | None:
        """The sum of a `quantity` over all steps and `meters`, or the highest "peak".

        It is None without a tariff.
        """
        if not self.meters:
            return None
        columns = self.trajectory[[f"{meter}.{quantity}" for meter in self.meters]].to_numpy()
        return float(columns.max() if quantity == "peak" else columns.sum())

    @property
    def cost(self) -> float:
        """The whole bill, without penalties, in the prices' currency."""
        return float(self.trajectory["cost"].sum())

    @property
    def max_violation(self) -> float:
        """Of a temperature limit, in K."""
        return max((v.amount for v in self.violations if v.unit == "K"), default=0.0)

    @property
    def unmet_heat(self) -> float:
        """J of demand that were not met, or NaN if the plant does not tell."""
        if "unmet_heat" in self.unjudged:
            return float("nan")
        return float(np.sum(self.trajectory.get("unmet_heat", 0.0)))

    @property
    def demand_forecast_error(self) -> float | None:
        """The mean absolute error over the horizon, as a share of the mean demand."""
        error, demand = self._over_all_leads("error"), self._over_all_leads("demand")
        return error / demand if error is not None and demand else None

    @property
    def demand_forecast_coverage(self) -> float | None:
        """The share of the forecast steps in which the demand was at most that planned for."""
        return self._over_all_leads("covered")

    def _over_all_leads(self, column: str) -> float | None:
        judged = self.demand_forecasts
        if judged is None or judged.empty:
            return None
        return float(np.average(judged[column], weights=judged["count"]))

    def saving(self, baseline: "Run") -> float:
        """How much less this run costs than the `baseline`, with their stored heat valued."""
        return saving_of(self, baseline).total

    def totals(self) -> pd.Series:
        """The run in a few numbers, with their units in the labels."""
        totals = {
            f"Cost ({self.units['cost']})": self.cost,
            "Electricity (kWh)": self.trajectory["energy"].sum() / JOULES_PER_KWH,
            "Change in stored heat (kWh)": self.stored_heat / JOULES_PER_KWH,
            "Largest violation (K)": self.max_violation,
            "Violation (K h)": self.violation_kelvin_hours,
        }
        for label, (quantity, factor) in METERED.items():
            if (amount := self.metered(quantity)) is not None:
                totals[label] = amount / factor
        if self.starts:
            totals["Starts"] = sum(self.starts.values())
            totals[f"Cost of starts ({self.units['cost']})"] = self.cost_of_starts
        if self.mean_gap is not None:
            totals["Mean gap of the plans (%)"] = 100 * self.mean_gap
        if self.unjudged:
            totals["Limits not judged"] = len(self.unjudged)
        if "unmet_heat" in self.trajectory:
            totals["Unmet demand (kWh)"] = self.unmet_heat / JOULES_PER_KWH
        if (error := self.demand_forecast_error) is not None:
            totals["Error of the demand forecasts (%)"] = 100 * error
        return pd.Series(totals, name=f"{len(self.steps)} steps")

    def _repr_html_(self) -> str:
        return str(self.totals().to_frame().to_html(float_format="{:.3f}".format))

    def __repr__(self) -> str:
        unjudged = f", unjudged={len(self.unjudged)}" if self.unjudged else ""
        return (
            f"Run(steps={len(self.steps)}, cost={self.cost:.6g}, "
            f"max_violation={self.max_violation:.3g}{unjudged})"
        )


def saving_of(run: Run, baseline: Run) -> Saving:
    spans = [(len(one.steps) * one.step_length, one.units["cost"]) for one in (run, baseline)]
    if not np.isclose(spans[0][0], spans[1][0]) or spans[0][1] != spans[1][1]:
        described = (f"{seconds / 3600:g} h in {currency}" for seconds, currency in spans)
        raise InputError(f"The runs cover {' and '.join(described)}. Compare like with like.")
    stored_heat = run.stored_heat - baseline.stored_heat
    return Saving.of(baseline.cost - run.cost, stored_heat, run.generation, baseline.generation)
