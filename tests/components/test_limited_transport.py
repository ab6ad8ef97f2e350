"""Pipes with limited transport, against plug flow, the exponential law, and conservation."""

import math

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from pyomo.dae import ContinuousSet

import thermohydraulic_mpc as th
from benchmarks import transport
from benchmarks.transport import HOUR, in_series
from thermohydraulic_mpc.dynamics.uniformity import over_time

COLD, HOT, AMBIENT = 290.0, 350.0, 295.0
PIPE = {"length": 200, "inner_diameter": 0.05, "transport": "limited"}
LOSSY = {**PIPE, "loss_coefficient": 2.0, "ambient_temperature": AMBIENT}
CONTENT = th.WATER.density * 200 * math.pi * 0.05**2 / 4


def random_pipe(random, cells):
    wall = {"wall_heat_capacity": random.choice([0, 2e3]), "nominal_mass_flow": 1}
    return {**LOSSY, **wall, "cells": cells, "loss_coefficient": random.choice([0, 0.2, 5])}


def ends(flow, forwards, backwards):
    names = "source.mass_flow", "source.temperature", "sink.backflow_temperature"
    return dict(zip(names, (flow, forwards, backwards), strict=True))


def random_ends(random):
    flow = random.choice([0, 1, 1, -1, -1]) * 10 ** random.uniform(-3, 0.5)
    return ends(flow, *random.choice([COLD, HOT], 2))


def test_a_front_arrives_on_time_with_hourly_inputs():
    flow = 0.5 * th.HOT_WATER.density * math.pi * 0.1603**2 / 4
    m = pyo.ConcreteModel()
    m.time = ContinuousSet(bounds=(0, 5 * HOUR))
    m.net = th.DistrictHeating(
        time=m.time,
        pipes=pd.DataFrame([{"from": "w", "to": "a", "length": 2000, "inner_diameter": 0.1603}]),
        pipe_defaults={"loss_coefficient": 0},
        plants={"w": {"supply_temperature": 363.15, "pressure_rise": 3e5}},
        heat_demand=flow * th.HOT_WATER.specific_heat * 20,
        soil_temperature=283,
        cell_length=50,
        transport="limited",
    )
    result = th.simulate(m.net, step=HOUR, initial_temperature=343.15, substeps="auto")
    rise = result["supply_node_a.temperature"] - 343.15
    assert 0 <= rise[HOUR] < 1
    assert rise[2 * HOUR] == pytest.approx(20, abs=0.5)
    assert result.filter(regex=r"(cell_\d+|node_.)\.temperature").max(axis=None) < 363.15 + 0.05


def test_adaptive_substeps_keep_the_range_between_the_hours_too():
    found = transport.carried(transport.one_front(), [40], "limited", substeps="auto")
    assert found["out of range"] < 0.005
    assert found["solves"] < 400


@pytest.mark.parametrize("seed, cells", list(enumerate([1, 1, 2, 2, 3, 5, 12, 12])))
def test_range_and_energy_are_kept_at_any_flow_and_step(seed, cells):
    random = np.random.default_rng(seed)
    step = 10 ** random.uniform(1, 4.5)
    m = in_series(random_pipe(random, cells))
    m.expelled = pyo.Expression(m.time, rule=lambda m, t: m.source.outlet.reverse_temperature[t])
    plant = th.Plant(m, step, COLD, order=1)
    plant.start_from([random.choice([COLD, HOT], len(plant.states))])
    for _ in range(20):
        before, given = plant.stored_heat, random_ends(random)
        state, flow = plant.step(given), given["source.mass_flow"]
        assert state.filter(regex="temperature$|expelled").between(COLD - 1e-8, HOT + 1e-8).all()
        if flow >= 0:
            change = given["source.temperature"] - state["sink.temperature"]
        else:
            change = given["sink.backflow_temperature"] - state["expelled"]
        gain = th.WATER.specific_heat * abs(flow) * change - state.get("pipe_1.heat_loss", 0)
        assert (plant.stored_heat - before) / step == pytest.approx(gain, abs=1e-3)


@pytest.mark.parametrize("cells", [1, 2, 7])
def test_a_pipe_turned_round_does_the_same(cells):
    random = np.random.default_rng(cells)
    m = in_series({**random_pipe(random, cells), "loss_coefficient": 2})
    one, other = th.Plant(m, 300, 320.0), th.Plant(m, 300, 320.0)
    names = [f"pipe_1.cell_{number}.temperature" for number in range(1, cells + 1)]
    for _ in range(12):
        flow, forwards, backwards = random_ends(random).values()
        along = one.step(ends(flow, forwards, backwards))[names]
        against = other.step(ends(-flow, backwards, forwards))[names[::-1]]
        assert along.tolist() == pytest.approx(against.tolist(), abs=1e-7)


def test_the_error_falls_with_the_square_of_the_cell_length():
    def supply(seconds):
        return 320 + 30 * np.tanh((seconds - 1500) / 400)

    def error(cells):
        m = in_series({**PIPE, "cells": cells}, seconds=3500)
        starts = np.arange(0, 3500, 5.0)
        # A step's equations hold at its end.
        inputs = ends(CONTENT / 1000, pd.Series(supply(starts + 5), starts), COLD)
        found = th.simulate(m, step=5, initial_temperature=supply(-1e4), inputs=inputs)
        return (found["sink.temperature"] - supply(found.index - 1000)).abs().max()

    assert math.log2(error(10) / error(20)) > 1.8


@pytest.mark.parametrize("cells", [1, 2])
@pytest.mark.parametrize("loss_over_flow, gain", [(0.1, 50), (1, 10), (3, 5)])
def test_a_slow_pipe_cools_almost_exponentially(cells, loss_over_flow, gain):
    limited, upwind = (
        transport.steady_error(scheme, cells, loss_over_flow) for scheme in ("limited", "upwind")
    )
    assert abs(limited) < upwind / gain


def test_a_warm_pipe_stays_warm_to_its_end_when_the_flow_drops():
    plant = th.Plant(in_series(LOSSY), 10, HOT, order=1)
    state = plant.step(ends(0.05, HOT, COLD))
    # The water at the end has cooled for ten seconds, and not yet for its long way.
    cooled = (HOT - AMBIENT) * 10 * 2.0 * 200 / (CONTENT * th.WATER.specific_heat)
    assert state["sink.temperature"] == pytest.approx(HOT - cooled, abs=0.01)


def test_the_states_are_those_of_an_upwind_pipe():
    walled = {**LOSSY, "cells": 3, "wall_heat_capacity": 2e3, "nominal_mass_flow": 1}
    limited, upwind = (
        th.Plant(in_series({**walled, "transport": scheme}), HOUR, HOT).measurement.index
        for scheme in ("limited", "upwind")
    )
    assert limited.equals(upwind)


def test_a_clone_is_a_model_of_its_own():
    m = in_series({**LOSSY, "cells": 3})
    copy = m.clone()
    given = {"step": 600, "initial_temperature": COLD, "inputs": ends(0.1, HOT, COLD)}
    expected = th.simulate(m, **given)
    m.pipe_1.loss_conductance.value = 0.0
    pd.testing.assert_frame_equal(th.simulate(copy, **given), expected)


def test_it_is_compiled_at_one_time_point():
    m = in_series({**LOSSY, "cells": 3})
    assert over_time(m, m.time) is not None


def test_both_methods_find_the_same_plan():
    one, other = (transport.first_plan("limited", m, 4) for m in ("decomposition", "monolithic"))
    assert one.status == other.status == "optimal" and not one.violations
    assert one.cost == pytest.approx(other.cost, rel=1e-3)


@pytest.mark.parametrize("table", ["system", "plant.system"])
def test_a_case_gives_it_to_both_models_or_to_the_plant_alone(table):
    changes = {f"{table}.transport": "limited", "controller.horizon": 2, "plant.substeps": 12}
    case = th.Case(th.EXAMPLES / "district_heating.toml", {**changes, "controller.restarts": 0})
    controller, plant = case.build()
    assert th.closed_loop(controller, plant, case.inputs, 1).steps["status"].eq("optimal").all()
    name = "supply_pipe_works_market.outlet_temperature"
    assert name in plant.measurement
    assert (name in controller.signals.reported) == (table == "system")


def test_another_transport_is_refused():
    with pytest.raises(th.InputError, match="transport is 'limitted'.*limited"):
        in_series({**PIPE, "transport": "limitted"})
