import html
import re

import pytest

import thermohydraulic_mpc as th
from tests.cases.own.rooms import CAPACITY, CODE, CONDUCTANCE, PRICE, changed, ran, written


def report_of(folder, *assignments, code=CODE):
    ran(written(folder, code), *assignments)
    return (folder / "out" / "report.html").read_text(encoding="utf-8")


def test_it_shows_the_model_and_prices_the_limit_that_binds(tmp_path):
    page = report_of(tmp_path, "report.thermostat=true")
    assert "<svg" in page and "1 control" in page and 'alt="The marginal price of heat"' in page
    found = re.search(r"lower limit</td><td>3</td>.*?1 K</td><td>([\d.]+) EUR", page)
    # A kelvin less saves the heat in store, and its loss once the room has cooled through an hour.
    assert float(found[1]) == pytest.approx(PRICE * (CONDUCTANCE * 2.5 * 3600 + CAPACITY), rel=0.01)


def test_a_thermostats_report_has_the_model_and_no_duals(tmp_path):
    page = report_of(tmp_path, "controller.method=thermostat")
    assert "<svg" in page and "last plan" not in page


def test_a_users_names_stay_text_and_a_state_need_be_no_temperature(tmp_path):
    name = "<b>$a_$"
    battery = f"""
    site.add_component({name!r}, store := th.Component(time=time))
    store.power = store.variable("power", bounds=(-1e3, 1e3), control=True)
    store.energy = Var(time, bounds=(0, 1e7), initialize=0, units=units.J)
    store.change = store.rate(store.energy)
    store.balance = Constraint(time, rule=lambda b, t: b.change[t] == b.power[t])
    store.cost_rate = Expression(time, rule=lambda b, t: 1e-8 * b.power[t])
    store.energy[0].fix(5e6)
    return site
"""
    code = "from pyomo.environ import Constraint, Expression, Var\n" + CODE
    page = report_of(tmp_path, code=changed(code, "    return site\n", battery))
    assert html.escape(name) in page and name not in page


def test_the_plot_shows_what_a_users_component_has_to_keep():
    keys = {"time.steps": 2, "controller.horizon": 2, "controller.beyond_horizon": False}
    case = th.Case(th.EXAMPLES / "python.toml", keys)
    run = th.closed_loop(*case.build(), case.inputs, case.steps)
    lines = {line.get_label(): line.get_ydata() for line in th.plot_run(run).axes[0].lines}
    assert list(lines["house"]) == list(run.trajectory["house.temperature"] - 273.15)
