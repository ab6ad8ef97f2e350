"""What a reader has to know before believing a run's figures."""

from collections.abc import Iterator

from thermohydraulic_mpc.cases.case import Case
from thermohydraulic_mpc.cases.results import kind_of_violation
from thermohydraulic_mpc.components.tariff import Tariff
from thermohydraulic_mpc.control.closed_loop import Loop
from thermohydraulic_mpc.control.loop.run import JOULES_PER_KWH, Run
from thermohydraulic_mpc.simulation.plant import Plant
from thermohydraulic_mpc.simulation.violation import NOTICEABLE

MODELLED = {
    "cost": "the cost",
    "fuel": "the cost of fuel",
    "energy": "the electricity",
    "stored_heat": "the heat in the volumes that it does not report",
    "cost_of_heat": "the cost of heat",
}


def notes_on(case: Case, loop: Loop, run: Run, baseline: Run | None) -> list[str]:
    notes = [
        _plant(case, loop, run),
        _modelled(run),
        _peak_charge(case, run),
        *(_demand(case, run, baseline) if case.run_inputs.has_histories else ()),
        _thermostat(baseline) if baseline else "",
    ]
    return [note for note in notes if note]


def _plant(case: Case, loop: Loop, run: Run) -> str:
    finer = "--set plant.substeps=auto"
    if case.system.kind in ("district_heating", "pandapipes"):
        finer += ' --set "plant.system.cell_length=10 m"'
    if run.plant_is_model:
        return (
            "The plant was the controller's own model, in the same steps, so a real one may break "
            f"limits and cost more. Try a finer one with {finer}."
        )
    substeps = loop.plant.substeps if isinstance(loop.plant, Plant) else None
    if isinstance(substeps, int) and substeps < loop.controller.substeps[0]:
        return f"The plant took longer steps than the model. Try a finer one with {finer}."
    return ""


def _demand(case: Case, run: Run, baseline: Run | None) -> Iterator[str]:
    if (error := run.demand_forecast_error) is not None:
        quantile, covered = (
            case.table.forecasts.demand.quantile,
            run.demand_forecast_coverage or 0.0,
        )
        planned = "the mean" if quantile is None else f"the {100 * quantile:g} % quantile"
        yield (
            f"The demand was forecast from its history, with a mean absolute error of "
            f"{100 * error:.1f} % of the load over the horizon. The plans were for {planned}, "
            f"which covered the demand {100 * covered:.0f} % of the time."
            + " The thermostat was tuned on the true demand."
            * bool(baseline)
        )
    if lacking := int(case.run_inputs.demand_readings.isna().any(axis=1).sum()):
        yield (
            f"A history has no reading in {lacking} of the {case.steps} steps. There the plant "
            "drew a forecast, so a real one will bring more surprises."
        )


def _peak_charge(case: Case, run: Run) -> str:
    if not (table := case.system.tariff) or not table.peak_price:
        return ""
    tariff = Tariff.of(table.model_dump(exclude_none=True))
    start = tariff.first_peak.time
    ends = start, start + len(run.steps) * run.step_length
    if all(tariff.period_at(end - 1.0) != tariff.period_at(end) for end in ends):
        return ""
    return (
        f"The run covers only a part of a {tariff.billing_period}, and pays the whole charge on "
        "its peak. Do not scale that part of the cost, or of the saving, to another length of time."
    )


def _modelled(run: Run) -> str:
    if not run.modelled:
        return ""
    return (
        "The plant does not report all its totals. The controller's model, fed with the same "
        f"commands, gave {'; '.join(MODELLED[name] for name in run.modelled)}."
    )


def _thermostat(baseline: Run) -> str:
    failings = []
    if baseline.max_violation > NOTICEABLE:
        failings.append(
            f"broke temperature limits by up to {baseline.max_violation:.2g} K, for "
            f"{baseline.violation_kelvin_hours:.3g} K h"
        )
    kinds = {kind_of_violation(violation, baseline) for violation in baseline.violations}
    if "hydraulic_violations" in kinds:
        failings.append("broke limits of pressure or flow")
    if "grid_violations" in kinds:
        failings.append("took more from the grid than max_import")
    if (unmet := baseline.unmet_heat / JOULES_PER_KWH) > 1e-3:
        failings.append(f"left {unmet:.4g} kWh of demand unmet")
    if not failings:
        return ""
    return f"The thermostat itself {', and '.join(failings)}. The saving does not value that."
