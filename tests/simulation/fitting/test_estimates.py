import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from pyomo.dae import ContinuousSet, DerivativeVar
from pyomo.network import Arc

import thermohydraulic_mpc as th
from benchmarks import fitting, robustness
from benchmarks.fitting import DAY, HOUR, ROOM_BOUNDS, TRUE_ROOM, fit_room, guessed_room, room_log
from benchmarks.validation import model


def noisy(series, seed=0, noise=0.05):
    return series + np.random.default_rng(seed).normal(0, noise, series.shape)


def test_exact_data_give_the_parameters_and_the_unmeasured_start(week):
    fit = fit_room(*week, substeps=1)
    assert fit.values == pytest.approx(TRUE_ROOM, rel=1e-6)
    assert fit.initial_temperature["wall.temperature"] == pytest.approx(289.0, abs=1e-4)
    assert fit.rmse["room.temperature"] < 1e-5
    assert fit.converged and not (fit.confounded or fit.at_bounds or fit.held_out_rmse)


def test_the_matrix_exponential_is_recovered_from_a_spoiled_log():
    inputs, inside = room_log(1)
    log = fitting.spoiled(inside, 1)
    fit = fit_room(inputs, log, substeps=12, starts=2)
    assert fit.values == pytest.approx(TRUE_ROOM, rel=0.02)
    assert fit.rmse["room.temperature"] == pytest.approx(0.1, rel=0.1)
    assert "Shorter steps" not in str(fit)
    spikes = log.index[(log - inside[log.index]).abs() > 1]
    assert len(spikes) > 3 and list(fit.outliers["room.temperature"].index) == list(spikes)


def test_step_errors_say_how_far_long_steps_have_moved_the_values():
    inputs, inside = room_log(2, noise=0.0)
    fit = fit_room(inputs, inside.iloc[::30], step=1800, substeps=1, starts=1)
    errors = {name: fit.values[name] - true for name, true in TRUE_ROOM.items()}
    assert abs(errors["room.heat_capacity"]) > 5 * fit.standard_errors["room.heat_capacity"]
    assert fit.step_errors == pytest.approx(errors, rel=0.3)
    assert "Shorter steps would change" in str(fit)


@pytest.mark.parametrize("substeps", [1, 3])
def test_the_model_is_unchanged_until_applied_and_then_simulates_as_the_fit_did(week, substeps):
    inputs, inside = week
    m, options = guessed_room(7 * DAY), {"inputs": inputs, "step": HOUR, "substeps": substeps}
    measured = {"room.temperature": noisy(inside)}
    fit = th.fit(m, parameters=ROOM_BOUNDS, measured=measured, starts=1, **options)
    assert m.skin.conductance.value == 250 and len(m.time) == 2
    fit.apply()
    again = th.simulate(m, initial_temperature=fit.initial_temperature, **options)
    residuals = measured["room.temperature"] - again["room.temperature"]
    assert np.allclose(
        again["room.temperature"], fit.simulated["room.temperature"], atol=1e-8, rtol=0
    )
    assert np.allclose(fit.residuals["room.temperature"], residuals, atol=1e-8, rtol=0)
    assert fit.rmse["room.temperature"] == pytest.approx(np.sqrt(np.mean(residuals**2)))


def test_another_model_takes_the_values_by_name(week):
    bounds = {"*.heat_capacity": (0.1, 10), "skin.conductance": (1, 1e3)}
    fit, other = fit_room(*week, parameters=bounds, substeps=1, starts=1), guessed_room()
    fit.apply(other)
    assert other.wall.heat_capacity.value == pytest.approx(5e6 * fit.values["*.heat_capacity"])
    assert other.skin.conductance.value == fit.values["skin.conductance"]
    unlike = fitting.network_of({"room": 1e6}, {})
    with pytest.raises(th.InputError, match="has no wall.heat_capacity, skin.conductance"):
        fit.apply(unlike)
    assert unlike.room.heat_capacity.value == 1e6


def test_further_starts_leave_a_local_optimum():
    """A sine's frequency has an optimum at every beat."""
    m = model(20.0)
    m.part = th.Component(time=m.time)
    m.clock = pyo.Param(m.time, mutable=True, default=0.0)
    m.frequency = pyo.Param(mutable=True, initialize=1.0)
    m.wave = pyo.Var(m.time)
    m.shape = pyo.Constraint(
        m.time, rule=lambda m, t: m.wave[t] == pyo.sin(m.frequency * m.clock[t])
    )
    times = np.arange(0.0, 20.0, 0.25)
    options = {
        "parameters": {"frequency": (0.5, 3)},
        "inputs": {"clock": pd.Series(times, times)},
        "measured": {"wave": noisy(pd.Series(np.sin(2.2 * times), times + 0.25))},
        "step": 0.25,
    }
    assert abs(th.fit(m, starts=1, **options).values["frequency"] - 2.2) > 0.5
    fit = th.fit(m, **options)
    assert fit.values["frequency"] == pytest.approx(2.2, abs=0.005)
    assert len(fit.starts) == 8 and fit.starts["relative_cost"].iloc[0] > 10


def test_a_bound_holds_and_is_named(week):
    fit = fit_room(*week, substeps=1, parameters={**ROOM_BOUNDS, "skin.conductance": (130, 500)})
    assert fit.values["skin.conductance"] == pytest.approx(130, rel=1e-4)
    assert fit.values["skin.conductance"] >= 130 and fit.at_bounds == ["skin.conductance"]
    assert "At a bound: skin.conductance" in str(fit)


def test_a_users_own_rule_with_a_fixed_var_and_an_indexed_param():
    m = pyo.ConcreteModel()
    m.time = ContinuousSet(bounds=(0, 1))
    m.part = th.Component(time=m.time)
    m.decay = pyo.Param(["tank"], mutable=True, initialize=1e-3)
    m.surroundings = pyo.Var(initialize=0.0)
    m.surroundings.fix()
    m.level = pyo.Var(m.time, initialize=1.0)
    m.rate = DerivativeVar(m.level, wrt=m.time)
    m.balance = pyo.Constraint(
        m.time, rule=lambda m, t: m.rate[t] == m.decay["tank"] * (m.surroundings - m.level[t])
    )
    times = np.linspace(0, 2e4, 41)
    fit = th.fit(
        m,
        parameters={"decay[tank]": (0, 1), "surroundings": (-10, 10)},
        measured={"level": pd.Series(-2 + 7 * np.exp(-2e-4 * times), times)},
        step=100,
        substeps=2,
    )
    assert fit.values == pytest.approx({"decay[tank]": 2e-4, "surroundings": -2}, rel=1e-3)
    fit.apply()
    assert m.surroundings.fixed and m.surroundings.value == pytest.approx(-2, rel=1e-3)


def house(seconds, **changes):
    m = model(seconds)
    m.house = th.FloorHeating(time=m.time, cells=2, **changes)
    return m.house


HOUSE_SENSORS = ["zone.temperature", "heat_pump.outlet_temperature", "electric_power"]


@pytest.fixture(scope="module")
def house_log():
    hours = np.arange(96)
    inputs = pd.DataFrame(
        {"heat_pump.heat": 6e3 * (hours % 10 < 5), "air_temperature": 275 + 5 * np.sin(hours / 4)},
        hours * HOUR,
    )
    true = house(96 * HOUR, loss_conductance=120, heat_gain=400, carnot_fraction=0.5)
    given = {**inputs, "pump.mass_flow": 0.2}
    result = th.simulate(true, step=HOUR, initial_temperature=294, inputs=given)
    return inputs, result[HOUSE_SENSORS].iloc[1:]


@pytest.mark.parametrize("state", ["new", "controlled", "discretised"])
def test_an_input_a_control_and_a_param_of_the_outputs_alone(house_log, state):
    inputs, measured = house_log
    guess = house(6 * HOUR)
    controller = th.Controller(guess, 6) if state == "controlled" else None
    if state == "discretised":
        th.discretize(guess, 6)
    truth = {
        "zone.loss_conductance": 120,
        "heat_gain": 400,
        "pump.mass_flow": 0.2,
        "heat_pump.carnot_fraction": 0.5,
    }
    bounds = {name: (0 if "gain" in name else n / 3, 2 * n) for name, n in truth.items()}
    fit = th.fit(guess, parameters=bounds, inputs=inputs, measured=measured, step=HOUR, starts=1)
    assert fit.values == pytest.approx(truth, rel=1e-4)
    fit.apply()
    forecast = {"price": [3e-8] * 6, "air_temperature": [270.0] * 6}
    controller = controller or th.Controller(guess, 6)
    true = house(6 * HOUR, loss_conductance=120, heat_gain=400, carnot_fraction=0.5)
    if state == "discretised":
        th.discretize(true, 6)
    expected = th.Controller(true, 6).step(293.2, forecast).cost
    assert controller.step(293.2, forecast).cost == pytest.approx(expected, rel=2e-3)


def test_one_factor_on_all_that_match_in_a_steady_pipe():
    """Each of n mixed cells divides the excess temperature by 1 + UA / (n m c)."""
    m = model(1.0)
    m.source, m.sink = th.Source(time=m.time), th.Sink(time=m.time)
    ends, outlet = m.source.outlet, 350.0
    measured = {}
    for number, loss in enumerate((0.2, 0.5)):
        pipe = th.Pipe(
            time=m.time, length=400, inner_diameter=0.05, cells=4, loss_coefficient=loss,
            ambient_temperature=280.0,
        )  # fmt: skip
        m.add_component(f"pipe_{number}", pipe)
        m.add_component(f"arc_{number}", Arc(source=ends, destination=pipe.inlet))
        outlet = 280 + (outlet - 280) / (1 + 1.3 * loss * 100 / (0.1 * th.WATER.specific_heat)) ** 4
        ends, measured[f"pipe_{number}.cell_4.temperature"] = pipe.outlet, pd.Series({2e9: outlet})
    m.drain = Arc(source=ends, destination=m.sink.inlet)
    inputs = {"source.mass_flow": 0.1, "source.temperature": 350.0}
    factor = "pipe_*.loss_conductance"
    fit = th.fit(
        m, parameters={factor: (0.1, 5)}, inputs=inputs, measured=measured, step=1e9, order=1
    )
    assert fit.values[factor] == pytest.approx(1.3, rel=1e-3)
    # Two readings cannot show their noise, and must not be taken for exact.
    assert 0.001 < fit.standard_errors[factor] < 0.05
    assert fit.errors_ahead.empty
    fit.apply()
    assert m.pipe_1.loss_conductance.value == pytest.approx(1.3 * 50, rel=1e-3)


@pytest.mark.parametrize(("pipes", "cells"), [(2, 3), (3, 6)])
def test_soil_from_four_sensors_and_an_uneven_start(pipes, cells):
    """The larger pitch has more states than the fit takes directions."""
    models = [model(7 * DAY) for _ in range(2)]
    for m, conductivity in zip(models, (1.8, 1.5), strict=True):
        m.pitch = th.UndergroundHeating(
            time=m.time, pipes=pipes, cells_per_pipe=cells, soil_conductivity=conductivity
        )
    random = np.random.default_rng(3)
    inputs = robustness.synthetic_inputs(8, 1).iloc[:84].set_axis(np.arange(84) * 2 * HOUR)
    inputs["heater.temperature_lift"] = random.choice([0, 0, 3.0], 84)
    for number in range(1, pipes + 1):
        inputs[f"pump_{number}.mass_flow"] = random.uniform(0.2, 2, 84)
    states = list(th.Plant(models[0].pitch, 1.0, 280.0).measurement.index)
    start = pd.Series(282 + random.normal(0, 2, len(states)), states)
    result = th.simulate(models[0].pitch, step=2 * HOUR, initial_temperature=start, inputs=inputs)
    soil = [name for name in states if name.startswith("soil")]
    measured = noisy(result[[*soil[2 :: len(soil) // 3], "mixer.temperature"]], noise=0.1)
    bounds = {"soil_conductivity": (0.5, 4)}
    options = {"inputs": inputs, "measured": measured, "step": 2 * HOUR, "starts": 1}
    fit = th.fit(models[1].pitch, parameters=bounds, **options)
    error = fit.standard_errors["soil_conductivity"]
    assert error < 0.03 and fit.values["soil_conductivity"] == pytest.approx(1.8, abs=3 * error)
    assert max(fit.rmse.values()) < 0.12


@pytest.mark.filterwarnings("ignore:The data hardly determine")
def test_an_unknown_start_of_many_measured_states_does_not_bias_the_fit():
    m = model(40 * 600)
    m.source, m.sink = th.Source(time=m.time), th.Sink(time=m.time)
    m.pipe = th.Pipe(time=m.time, length=300, inner_diameter=0.05, cells=150, loss_coefficient=0.5)
    m.feed = Arc(source=m.source.outlet, destination=m.pipe.inlet)
    m.drain = Arc(source=m.pipe.outlet, destination=m.sink.inlet)
    inputs = {"source.mass_flow": 0.05, "source.temperature": 350, "pipe.ambient_temperature": 280}
    cells = [f"pipe.cell_{number}.temperature" for number in range(1, 151)]
    start = pd.Series(np.random.default_rng(0).uniform(300, 330, 150), cells)
    true = th.simulate(m, step=600, initial_temperature=start, inputs=inputs)[cells]
    options = {"parameters": {"pipe.loss_conductance": (0.1, 10)}, "inputs": inputs, "step": 600}
    m.pipe.loss_conductance = 2.0
    fit = th.fit(m, measured=noisy(true.iloc[1:]), starts=1, **options)
    error = fit.standard_errors["pipe.loss_conductance"]
    assert error < 1e-3 and fit.values["pipe.loss_conductance"] == pytest.approx(1, abs=3 * error)
    with pytest.warns(UserWarning, match="more starting states than can be fitted"):
        th.fit(m, measured=true.iloc[:1].set_axis([1.0]), starts=1, **{**options, "step": 1})


@pytest.mark.filterwarnings("ignore:The data cannot tell apart")
def test_a_measured_building(real_data):
    fit = fitting.building(real_data)
    assert fit.rmse["room.temperature"] < 0.35 and fit.held_out_rmse["room.temperature"] < 0.36
    assert not len(fit.outliers["room.temperature"])
    assert fit.held_out_from == pd.Timestamp("2020-01-19 23:00Z")
    ahead = fit.errors_ahead["room.temperature"]
    assert ahead[1] < ahead[3] < ahead[12] < 0.36


def test_the_pitch_is_fitted_from_a_controlled_week(reference_case):
    logged = fitting.logged_week(reference_case, robustness.mismatched(0, 1.2, "0.5 K"))
    assert fitting.fit_pitch(*logged, 0, starts=1).values == pytest.approx(
        {"soil_conductivity": 1.8}, rel=0.02
    )
