import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest

import thermohydraulic_mpc as th
from benchmarks.fitting import DAY, HOUR, ROOM_BOUNDS, TRUE_ROOM, guessed_room

INSIDE, HEAT, AIR = "room.temperature", "room.heat_gain", "air.temperature"


def fitted(inputs, inside, m=None, **options):
    options = {"parameters": ROOM_BOUNDS, "step": HOUR, "starts": 1, **options}
    options.setdefault("measured", {INSIDE: inside})
    return th.fit(guessed_room() if m is None else m, inputs=inputs, **options)


def dated(table, zone):
    """Over the night in which Berlin's clocks go forward."""
    index = pd.Timestamp("2021-03-25", tz="UTC") + pd.to_timedelta(table.index, unit="s")
    return table.set_axis(index.tz_convert(zone))


def test_dates_in_any_zone_and_rows_in_any_order(week):
    inputs, inside = dated(week[0], "UTC"), dated(week[1], "Europe/Berlin")
    twice = pd.concat([inside, inside.iloc[::7]]).sample(frac=1, random_state=0)
    fit = fitted(inputs.iloc[::-1], twice)
    assert fit.values == pytest.approx(TRUE_ROOM, rel=1e-5)
    assert fit.simulated.index.equals(inside.index)
    assert len(fit.measured[INSIDE]) == len(twice)


def test_unix_seconds_and_inputs_that_begin_much_earlier(week):
    inputs, inside = (table.set_axis(table.index + 1.6e9) for table in week)
    fit = fitted(inputs, inside.iloc[48:], substeps=1)
    assert fit.simulated.index[0] == 1.6e9 + 2 * DAY
    assert fit.values == pytest.approx(TRUE_ROOM, rel=0.03)


@pytest.mark.parametrize("kind", ["empty cells", "missing rows", "-999"])
def test_after_a_long_gap_in_an_input_the_states_are_fitted_anew(week, kind):
    inputs, inside = week
    air = inputs[AIR].copy()
    # It ends while the heat is steady, as a new start has no past for the formula to use.
    gap = (air.index >= 2 * DAY) & (air.index < 3 * DAY + 3 * HOUR)
    air = air[~gap] if kind == "missing rows" else air.mask(gap, -999 if kind == "-999" else np.nan)
    inside = inside + 30.0 * ((inside.index > 2 * DAY) & (inside.index <= 3 * DAY))
    with pytest.warns(UserWarning) as caught:
        fit = fitted({HEAT: inputs[HEAT], AIR: air}, inside)
    assert "unknown from 172800 s to 270000 s" in str(caught[-1].message)
    assert fit.values == pytest.approx(TRUE_ROOM, rel=0.01)
    assert fit.simulated[INSIDE].isna().sum() == 27 and fit.rmse[INSIDE] < 0.02


def test_short_gaps_are_bridged_and_a_switchs_log_has_none(week):
    inputs, inside = week
    air, heat = inputs[AIR].copy(), inputs[HEAT]
    air.iloc[[30, 31, 90]] = np.nan
    fit = fitted({HEAT: heat[heat.diff() != 0], AIR: air}, inside)
    assert fit.values == pytest.approx(TRUE_ROOM, rel=0.01)
    assert fit.simulated[INSIDE].notna().all()


def test_an_input_that_ends_early_is_not_held_for_days(week):
    inputs, inside = week
    with pytest.warns(UserWarning, match="unknown from 345600 s"):
        fit = fitted(inputs.iloc[:96], inside)
    assert fit.values == pytest.approx(TRUE_ROOM, rel=1e-5)
    assert fit.measured[INSIDE].index[-1] == 4 * DAY


def test_impossible_readings_a_stuck_sensor_and_text_are_set_aside(week):
    inputs, inside = week
    inside = (inside + np.random.default_rng(0).normal(0, 0.05, len(inside))).astype(object)
    inside.iloc[[0, 20]], inside.iloc[50:62], inside.iloc[100] = -999.0, 273.15, "error"
    inside.iloc[160] += 8
    fit = fitted(inputs, inside, held_out=DAY)
    assert list(fit.outliers[INSIDE].index / HOUR) == [0, 20, *range(50, 62), 160]
    assert fit.values == pytest.approx(TRUE_ROOM, rel=0.02)
    assert max(fit.rmse[INSIDE], fit.held_out_rmse[INSIDE]) < 0.07


def test_many_outliers_are_warned_of(week):
    inputs, inside = week
    with pytest.warns(UserWarning, match="30 of the 169 readings of 'room.temperature' are set"):
        fit = fitted(
            inputs, inside.mask((inside.index >= DAY) & (inside.index < 2.25 * DAY), 273.15)
        )
    assert fit.values == pytest.approx(TRUE_ROOM, rel=1e-4)


def test_a_power_that_is_mostly_zero_keeps_its_other_readings(week):
    m = guessed_room()
    m.efficiency = pyo.Param(mutable=True, initialize=1.0)
    m.fuel = pyo.Expression(m.time, rule=lambda m, t: m.room.heat_gain[t] / m.efficiency)
    inputs = week[0].assign(**{HEAT: 5e3 * (np.arange(168) % 12 == 0)})
    fuel = inputs[HEAT].set_axis(inputs.index + HOUR) / 0.8
    fuel *= np.random.default_rng(0).normal(1, 0.05, len(fuel))
    fit = fitted(inputs, None, m, parameters={"efficiency": (0.3, 1.2)}, measured={"fuel": fuel})
    assert not len(fit.outliers["fuel"])
    assert fit.values["efficiency"] == pytest.approx(5e3 / fuel[fuel > 0].mean(), rel=1e-4)
    assert fit.standard_errors["efficiency"] == pytest.approx(0.8 * 0.05 / np.sqrt(14), rel=0.4)


REFUSED = {
    "Did you mean 'skin.conductance'": lambda i, s: {"parameters": {"skin.conductanse": (1, 9)}},
    "matches no Param": lambda i, s: {"parameters": {"roof*": (1, 9)}},
    "the smaller first": lambda i, s: {"parameters": {"skin.conductance": (9, 1)}},
    "two finite numbers": lambda i, s: {"parameters": {"skin.conductance": (0, None)}},
    "give the bounds by name": lambda i, s: {"parameters": ["skin.conductance"]},
    "parameters twice": lambda i, s: {"parameters": {"skin.conductance": (1, 9), "sk*": (1, 2)}},
    "Fit skin.conductance instead": lambda i, s: {"parameters": {"doubled": (1, 9)}},
    "mutable=True": lambda i, s: {"parameters": {"constant": (1, 9)}},
    "unused: no equation": lambda i, s: {"parameters": {"unused": (1, 9)}},
    "among the inputs and the parameters": lambda i, s: {"parameters": {HEAT: (0, 9)}},
    "The bounds of 'air.temperature'.*273.15": lambda i, s: {"parameters": {AIR: (0, 9)}},
    "measured.*add 273.15": lambda i, s: {"measured": {INSIDE: s - 273.15}},
    "inputs.*add 273.15": lambda i, s: {"inputs": {**i, AIR: i[AIR] - 273.15}},
    "Did you mean 'room.temperature'": lambda i, s: {"measured": {"room.temp": s}},
    "measured is empty": lambda i, s: {"measured": {}},
    "give a dictionary": lambda i, s: {"measured": s},
    "give a pandas Series": lambda i, s: {"measured": {INSIDE: s.to_numpy()}},
    "has no number": lambda i, s: {"measured": {INSIDE: s * np.nan}},
    "air.temperature: the model has no value": lambda i, s: {"inputs": {HEAT: i[HEAT]}},
    "all by dates": lambda i, s: {"inputs": dated(i, "UTC")},
    "time zone and some": lambda i, s: {
        "inputs": dated(i, None),
        "measured": {INSIDE: dated(s, "UTC")},
    },
    "of one period": lambda i, s: {"inputs": i.set_axis(i.index + 30 * DAY)},
    "Check the unit of their times": lambda i, s: {"step": 0.01},
    "Hold out less": lambda i, s: {"held_out": 7 * DAY},
    "less than a step": lambda i, s: {"held_out": 0.2},
    "starts is 0": lambda i, s: {"starts": 0},
    "step is -1": lambda i, s: {"step": -1},
    "Did you mean 'wall.temperature'": lambda i, s: {"initial_temperature": {"wall.temp": 290}},
}


@pytest.mark.parametrize("message", REFUSED)
def test_bad_input_names_its_cause_and_remedy(week, message):
    m = guessed_room()
    m.doubled = pyo.Expression(expr=2 * m.skin.conductance)
    m.constant, m.unused = pyo.Param(initialize=1.0), pyo.Param(initialize=1.0, mutable=True)
    options = {"inputs": week[0], **REFUSED[message](*week)}
    with pytest.raises(th.InputError, match=message):
        fitted(inside=week[1], m=m, **options)
