"""Runs that are cut short, and a controller that is called one step at a time."""

import errno
import json
import os
import signal
import subprocess
import time
from contextlib import suppress
from functools import partial
from itertools import pairwise

import pandas as pd
import pytest

import thermohydraulic_mpc as th
from tests.models import thmpc
from thermohydraulic_mpc.series.units import parse_quantity

NOISY = [
    'controller.sensors=["soil_16.temperature", "mixer.temperature"]',
    "controller.margin=0.3 K",
    "plant.sensor_noise=0.1 K",
    "plant.forecast_errors.air_temperature=1 K",
    "plant.system.soil_conductivity=1.3 W/m/K",
    "plant.substeps=2",
]


def results(folder):
    summary = json.loads((folder / "summary.json").read_text())
    untimed = {key: value for key, value in summary.items() if "seconds" not in key}
    return untimed, (folder / "trajectory.csv").read_text()


@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGKILL, "full disk"], ids=str)
def test_a_resumed_run_has_the_same_result(case, tmp_path, monkeypatch, no_report, how):
    settings = [*NOISY, "time.steps=20", "controller.restarts=0", "report.thermostat=false"]
    whole, cut = tmp_path / "whole", tmp_path / "cut"
    thmpc("run", case, "--out", whole, assignments=settings)
    if how == "full disk":
        sync, calls = os.fsync, iter(range(1000))

        def filling(descriptor):
            if next(calls) >= 3:
                raise OSError(errno.ENOSPC, "No space left on device")
            sync(descriptor)

        with monkeypatch.context() as patch:
            patch.setattr(os, "fsync", filling)
            stopped = thmpc("run", case, "--out", cut, assignments=settings)
        assert stopped.exit_code == 1 and "--resume" in stopped.stderr
    else:
        command = ["thmpc", "run", case, "--out", cut, *(f"--set={one}" for one in settings)]
        # A shell's background job ignores Ctrl-C, and would hand that on.
        heed = partial(signal.signal, signal.SIGINT, signal.SIG_DFL)
        with subprocess.Popen(
            command, stderr=subprocess.PIPE, text=True, preexec_fn=heed
        ) as process:
            while not (cut / "trajectory.csv").exists():
                assert process.poll() is None
                time.sleep(0.01)
            process.send_signal(how)
            assert "Traceback" not in process.communicate()[1]
    assert not (cut / "summary.json").exists()
    assert 0 < len(pd.read_csv(cut / "trajectory.csv")) < 20
    refused = thmpc("run", case, "--out", cut, assignments=settings)
    assert refused.exit_code == 2 and "--resume" in refused.stderr
    other = thmpc("run", case, "--out", cut, "--resume", assignments=[*settings, "plant.seed=1"])
    assert other.exit_code == 2 and "differs in plant.seed" in other.stderr
    for _ in range(2):
        assert thmpc("run", case, "--out", cut, "--resume", assignments=settings).exit_code == 0
        assert results(cut) == results(whole)


def test_an_interrupt_that_a_library_drops_still_stops_the_run(case, tmp_path, no_report):
    def drop_an_interrupt(_):
        with suppress(KeyboardInterrupt):
            signal.raise_signal(signal.SIGINT)

    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            th.run_case(th.Case(case, {"time.steps": 5}), tmp_path, on_step=drop_an_interrupt)
        assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    finally:
        signal.signal(signal.SIGINT, before)
    assert len(pd.read_csv(tmp_path / "trajectory.csv")) == 1


def test_a_failed_overwrite_loses_nothing(case, tmp_path):
    thmpc("run", case, "--out", tmp_path, assignments=["time.steps=1"])
    before = results(tmp_path)
    wrong = ['controller.sensors=["nowhere"]']
    assert thmpc("run", case, "--out", tmp_path, "--overwrite", assignments=wrong).exit_code == 2
    assert results(tmp_path) == before


def test_the_seed_decides_the_errors(case):
    errors = [
        (found.forecasts - found.inputs)["air_temperature"]
        for seed in (0, 0, 1)
        for found in [
            th.Case(
                case,
                {
                    "time.steps": 230,
                    "plant.seed": seed,
                    "plant.forecast_errors.air_temperature": "1.5 degC",
                },
            )
        ]
    ]
    assert errors[0].equals(errors[1]) and not errors[0].equals(errors[2])
    assert errors[0].std() == pytest.approx(1.5, rel=0.3) and errors[0].autocorr() > 0.7


def test_thmpc_step_follows_the_closed_loop(case, tmp_path):
    # With two pipes, rounding decides between plans that cost the same.
    case.write_text(case.read_text().replace("pipes = 2", "pipes = 1"))
    loaded = th.Case(case)
    (controller, plant), inputs = loaded.build(), loaded.inputs
    files = {name: tmp_path / f"{name}.json" for name in ("state", "measurement", "forecast")}

    def call(when):
        options = [part for name, path in files.items() for part in (f"--{name}", path)]
        return thmpc("step", case, *options, "--time", when.isoformat())

    for number in range(3):
        known = inputs[number : number + 12]
        forecast = known.to_dict("list")
        forecast["price"] = {"unit": "EUR/MWh", "values": list(3.6e9 * known["price"])}
        files["forecast"].write_text(json.dumps(forecast))
        files["measurement"].write_text(json.dumps(plant.measurement[controller.sensors].to_dict()))
        answer = json.loads(call(known.index[0]).stdout)
        # The optimum is so flat that a price's last digit can move the controls by percents.
        prices = [parse_quantity(f"{price} EUR/MWh", "EUR/J") for price in 3.6e9 * known["price"]]
        plan = controller.step(plant.measurement, known.assign(price=prices))
        assert answer["controls"] == pytest.approx(plan.controls, rel=1e-6, abs=1e-9)
        assert answer["plan_cost_eur"] == pytest.approx(plan.cost, rel=1e-6)
        assert (answer["status"], answer["faults"]) == ("optimal", [])
        plant.step(plan.controls, known.iloc[0])
    assert json.loads(call(known.index[0]).stdout) == answer

    state = files["state"].read_bytes()
    files["forecast"].write_text('{"price": [40, 50]}')
    refused = call(inputs.index[3])
    assert refused.exit_code == 2 and "EUR/MWh" in refused.stderr
    assert files["state"].read_bytes() == state

    files["forecast"].write_text("{}")
    files["measurement"].write_text('{"soil_1.temperature": null, "soil_3.temperature": "7 degC"}')
    done = call(inputs.index[3])
    answer = json.loads(done.stdout)
    assert "worked around" in done.stderr
    assert answer["status"] == "optimal" and len(answer["faults"]) == 4


def test_a_checkpoint_with_underscores_for_a_nodes_letters_resumes(case, tmp_path, no_report):
    pipes = "from,to,length,inner_diameter,loss_coefficient\na,Öl,50,0.05,0.2\n"
    (case.parent / "one.csv").write_text(pipes, "utf-8")
    case.write_text(
        '''format_version = 1
        time = { start = 2030-01-07, steps = 2 }
        system = { kind = "district_heating", pipes = "one.csv", plants.a.boiler = "50 kW" }
        controller = { method = "thermostat", horizon = 1, set_point = "70 degC" }
        plant.forecast_errors."consumer__l.heat_demand" = "1 kW"
        [inputs]
        price = "90 EUR/MWh"
        fuel_price = "40 EUR/MWh"
        soil_temperature = "5 degC"
        heat_demands."Öl" = "20 kW"''',
        "utf-8",
    )
    whole = th.run_case(th.Case(case), tmp_path)
    checkpoint = (tmp_path / "checkpoint.json").read_text()
    assert r"consumer_\u00d6l" in checkpoint
    (tmp_path / "checkpoint.json").write_text(checkpoint.replace(r"_\u00d6l", "__l"))
    (tmp_path / "summary.json").unlink()
    assert th.run_case(th.Case(case), tmp_path, resume=True)["cost_eur"] == whole["cost_eur"]


@pytest.mark.parametrize(
    "kind, substeps, count",
    [
        ("underground_heating", 1, 24),
        ("floor_heating", 1, 24),
        ("district_heating", 1, 24),
        ("district_heating", "auto", 8),
    ],
)
def test_a_step_depends_on_nothing_but_the_saved_state(case, kind, substeps, count):
    settings = {
        "controller.margin": "0.3 K",
        "controller.restarts": 0,
        "controller.substeps": substeps,
    }
    loaded = th.Case(case.with_stem(kind), settings)
    (controller, plant), (relay, _) = loaded.build(), loaded.build()
    inputs, steps = loaded.inputs, []
    for k in range(count):
        # Surprises use up some of the margin.
        measurement = plant.measurement[controller.sensors] - 0.05 * (k % 4)
        forecast = inputs[k : k + controller.horizon]
        plan = controller.step(measurement, forecast)
        steps.append((measurement, forecast, controller.state()))
        plant.step(plan.controls, inputs.iloc[k])
    # Backwards, so that whatever a step leaves in the solver is wrong for the next.
    for (*_, before), (measurement, forecast, after) in reversed(list(pairwise(steps))):
        relay.restore(before)
        relay.step(measurement, forecast)
        assert relay.state() == after
