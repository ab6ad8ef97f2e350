"""A saving counts the heat that is left behind."""

import json

import pandas as pd
import pytest

import thermohydraulic_mpc as th
from tests.models import HOUR, chain, empty

PRICE = 100 / 3.6e9


class Steady:
    """A plant that runs on one heat, whatever it is sent."""

    def __init__(self, model, heat):
        self._plant, self._heat = th.Plant(model, HOUR, 300, substeps=50), heat
        self.step_length, self.measurement = HOUR, self._plant.measurement

    def step(self, controls, inputs):
        return self._plant.step({"pump.mass_flow": 1.0, "unit.heat": self._heat}, inputs)


def store(kind, **options):
    """A generator and a volume that loses nothing."""
    m = empty(HOUR)
    m.unit = kind(time=m.time, max_heat=1e4, **options)
    m.pump = th.Pump(time=m.time, min_mass_flow=1, max_mass_flow=1)
    m.volume = th.Pipe(time=m.time, length=10, inner_diameter=0.5, cells=1)
    chain(m, m.pump, m.unit, m.volume, m.pump)
    m.meter = th.Meter(time=m.time, loads=[m.pump] + [m.unit] * (kind is not th.Boiler))
    return m


def running(heat, kind, price=PRICE, **options):
    plant = Steady(store(kind, **options), heat)
    controller = th.Controller(store(kind, **options), 1, method="thermostat")
    return th.closed_loop(controller, plant, pd.DataFrame({"meter.price": [price] * 2}), 2)


@pytest.mark.parametrize(
    ("kind", "options"),
    [
        (th.Boiler, {"fuel_price": PRICE}),
        (th.HeatPump, {"ambient_temperature": 250}),
        (th.Chiller, {"ambient_temperature": 350}),
    ],
)
def test_to_leave_the_store_empty_saves_nothing(kind, options):
    idle, little, much = (running(heat, kind, **options) for heat in (0, 200, 1000))
    bill = much.cost - little.cost
    assert bill > 0.05 and abs(little.saving(much)) < 0.03 * bill
    assert abs(much.saving(idle)) < 0.03 * bill
    assert little.saving(much) + much.saving(little) <= 1e-12


def test_heat_that_was_paid_for_is_worth_nothing():
    little, much = (running(q, th.HeatPump, -PRICE, ambient_temperature=250) for q in (200, 1000))
    assert much.saving(little) == little.cost - much.cost > 0


def test_a_run_with_set_points_resumes_exactly(case, tmp_path, no_report):
    settings = {"controller.method": "thermostat", "controller.send": "set_points"}
    settings.update({"controller.set_point": "55 degC", "controller.horizon": 1})
    loaded = th.Case(
        case.with_stem("district_heating"), {**settings, "time.steps": 4, "plant.substeps": 3}
    )
    whole = th.run_case(loaded, tmp_path / "whole")

    def stop(plan):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        th.run_case(loaded, tmp_path / "cut", on_step=stop)
    assert len(json.loads((tmp_path / "cut" / "checkpoint.json").read_text())["set_points"]) == 1
    assert th.run_case(loaded, tmp_path / "cut", resume=True)["cost_eur"] == whole["cost_eur"]
    first, second = (pd.read_csv(tmp_path / name / "trajectory.csv") for name in ("whole", "cut"))
    assert first.equals(second)
    outlet = "plant_works.heat_pump.outlet_temperature"
    held = first[f"{outlet}_set_point [K]"].iloc[-1]
    assert first[f"{outlet} [K]"].iloc[-1] == pytest.approx(held, abs=0.05)

    loop = loaded.loop()
    plan = loop.advance()
    run, heat = loop.result(), "plant_works.heat_pump.heat"
    assert run.trajectory[heat].iloc[0] * HOUR == pytest.approx(run.generation.heating)
    assert run.trajectory[heat].iloc[0] != pytest.approx(plan.controls[heat])


@pytest.mark.parametrize("kind", ["underground_heating", "floor_heating"])
def test_the_reports_thermostat_acts_all_the_time_in_a_finer_plant(case, kind):
    settings = {"time.steps": 1, "controller.horizon": 1, "plant.substeps": 2}
    loop = th.Case(case.with_stem(kind), settings).thermostat_loop()
    loop.advance()
    run = loop.result()
    assert [run.units[name] for name in run.set_points] == ["K"]
