import numpy as np
import pytest

import thermohydraulic_mpc as th
from tests.models import HOUR, empty
from tests.simulation.test_loops import HEAT, INPUTS, RISE, SUPPLY, WORST, network
from thermohydraulic_mpc.simulation.colouring import ColouredDifferences
from thermohydraulic_mpc.simulation.tangent import Changes, Tangent


def assert_matches_differences(plant, known, outputs, inputs):
    others, set_points = plant.split(known)
    given, count = plant.table(others, 1)[0], len(plant.states)
    rows = [list(plant.signals.reported).index(name) for name in outputs]
    positions = [plant.position(name) for name in inputs]
    random = np.random.default_rng(0)
    past = plant.states + random.normal(size=(2, count))
    # Four directions: the older states, the latest, the inputs, and the drift.
    older, latest, drift = (np.outer(random.normal(size=count), np.eye(4)[i]) for i in (0, 1, 3))
    changes = Changes(
        [older, latest], np.outer(1e-2 * given[positions], np.eye(4)[2]), drift / HOUR
    )

    def after(weights):
        plant.start_from([past[1] + latest @ weights, past[0] + older @ weights])
        plant.drift, changed = changes.drift @ weights, given.copy()
        changed[positions] += changes.inputs @ weights
        found = plant.advance(changed, set_points=set_points)[rows]
        return np.append(plant.states, found)

    expected = np.array([after(w) - after(-w) for w in 1e-3 * np.eye(4)]).T / 2e-3
    plant.start_from(past[::-1])
    plant.drift = np.zeros(count)
    step = Tangent(plant, rows, positions).advance(given, set_points, changes)
    assert step.state_changes == pytest.approx(expected[:count], rel=1e-3, abs=1e-6)
    assert step.output_changes == pytest.approx(expected[count:], rel=1e-3, abs=1e-2)


@pytest.mark.parametrize("substeps", [1, 4])
def test_the_slopes_of_a_nonlinear_step_match_differences(substeps):
    m = empty()
    m.house = th.FloorHeating(time=m.time)
    plant = th.Plant(m.house, HOUR, 295, substeps=substeps)
    known = {"pump.mass_flow": 0.3, "heat_pump.heat": 5e3, "air_temperature": 270, "price": 0}
    assert_matches_differences(plant, known, ["electric_power"], ["air_temperature"])


@pytest.mark.parametrize("commands", [{HEAT: 2e4, RISE: 2e5}, {SUPPLY: 333.0, WORST: 6e4}])
def test_they_follow_the_plants_loops(commands):
    m = network()
    plant = th.Plant(m.network, HOUR, 330, substeps=3)
    outputs = [HEAT, RISE, "consumer_b.heat", "consumer_c.pressure_difference"]
    assert_matches_differences(plant, {**INPUTS, **commands}, outputs, ["heat_demand"])


def test_parameters_without_a_common_row_share_an_evaluation():
    calls = []

    def function(p):
        calls.append(p)
        return p[0] * p[1:] ** 2

    # Where they are found, all slopes are zero.
    differences, at = ColouredDifferences(function, np.zeros(40)), np.arange(1.0, 41.0)
    calls.clear()
    expected = np.column_stack([at[1:] ** 2, np.diag(2 * at[0] * at[1:])])
    assert differences(function, at).toarray() == pytest.approx(expected, rel=1e-5)
    assert len(calls) == 3
