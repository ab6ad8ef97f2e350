import pandas as pd
import pyomo.environ as pyo
import pytest

import thermohydraulic_mpc as th
from tests.models import FROST, HOUR, empty, pitch
from tests.views.test_diagram import loop


def names(table, kind):
    return list(table.index[table["kind"] == kind])


@pytest.mark.parametrize("kind", ["floor_heating", "district_heating", "building", "python"])
def test_it_has_the_names_and_units_of_a_run(kind):
    case = th.Case(th.EXAMPLES / f"{kind}.toml", {"controller.horizon": 2, "time.steps": 1})
    system = case.model().system
    table = th.describe(system)
    plant = th.Plant(system, HOUR, initial_temperature=300.0)
    assert names(table, "state") == list(plant.signals.states)
    assert names(table, "control") == list(plant.signals.controls)
    assert set(table.index[table["note"] == "no value yet"]) >= {"price", "air_temperature"}
    assert set(case.inputs) <= set(names(table, "input"))
    assert set(table.loc[table["kind"] == "state", "unit"]) == {"K"}


def test_bounds_limits_and_what_sets_them():
    table = th.describe(pitch(1, 1, min_temperature=277.0, max_mass_flow=0.7).pitch)
    control = table.loc["pump_1.mass_flow"]
    assert (control["kind"], control["unit"], control["upper"]) == ("control", "kg/s", 0.7)
    limit = table[table["kind"] == "limit"].loc["soil_1.temperature"]
    assert limit["lower"] == 277.0 and "min_temperature" in limit["note"]


def test_an_input_that_nothing_reads_is_not_asked_for():
    assert th.describe(loop()).loc["pipe.ambient_temperature", "note"] == "not used"


def test_a_users_own_statements_are_listed_alike_after_discretising():
    m = loop()
    m.size = pyo.Var(bounds=(0, 5), units=pyo.units.kg / pyo.units.s)
    m.rent = pyo.Param(initialize=3, mutable=True)
    m.cap = pyo.Constraint(m.time, rule=lambda m, t: m.pump.mass_flow[t] <= m.size)
    m.goal = pyo.Objective(expr=m.rent * m.size)
    table = th.describe(m)
    kinds = table.loc[["size", "rent", "cap", "goal"], "kind"]
    assert list(kinds) == ["variable", "parameter", "constraint", "objective"]
    th.discretize(m, 3)
    pd.testing.assert_series_equal(th.describe(m)["kind"], table["kind"])


def test_it_shows_the_forecast_and_changes_no_later_plan():
    def second_plan(looks):
        m = pitch(1, 2)
        controller = th.Controller(m.pitch, restarts=0)
        controller.step(278.4, FROST)
        if looks:
            shown = th.describe(m.pitch).loc["air_temperature", "value"]
            assert shown == FROST["air_temperature"]
        return controller.step(278.3, FROST).controls

    assert second_plan(looks=True) == second_plan(looks=False)


def test_a_model_without_components_is_refused():
    with pytest.raises(th.InputError, match="component"):
        th.describe(empty())
