"""The benchmark on a house that we did not write, cut short."""

import numpy as np
import pandas as pd
import pytest

from benchmarks import house_control
from benchmarks.curve_tuning import CurveSearch
from benchmarks.radiant_house import COMFORT, HOUR, SENSORS, USUAL, Curve, House, Trial, discomfort


def test_a_model_fitted_to_its_log_heats_it_for_less_than_its_curve(real_data):
    start, hours = pd.Timestamp("2021-01-20", tz="Etc/GMT-1"), 48
    log = house_control.take_log(real_data, start - pd.Timedelta(days=5), 5 * 24)
    m = house_control.building()
    fit = house_control.fit_to(m.house, real_data, log, held_out=24 * HOUR, starts=1)
    assert max(fit.held_out_rmse[name] for name in SENSORS) < 0.6
    fit.apply()
    price = pd.Series(np.resize([20.0] * 6 + [100.0] * 6, hours + 48) / 3.6e9)
    price.index = pd.date_range(start, periods=len(price), freq="h")
    controlled, run = house_control.control(m.house, real_data, price, hours)
    with House(real_data, start) as house:
        house.follow(USUAL, hours)
        usual = house.finish(hours)
    assert set(run.steps["status"]) == {"optimal"}
    paid = controlled.electricity @ price.iloc[:hours]
    assert run.cost == pytest.approx(paid)
    assert run.violation_kelvin_hours == pytest.approx(
        discomfort(controlled.rooms, hours), abs=0.01
    )
    assert run.violation_kelvin_hours < 2
    # Any heat that it leaves owing is charged at the high price, and a COP of only 3.
    owed = max(controlled.heat_after - usual.heat_after, 0.0) / 3 * price.max()
    assert paid + owed < 0.9 * usual.electricity @ price.iloc[:hours]


def test_the_search_finds_the_best_curve_of_a_house_for_which_that_is_known():
    air = 5 * np.sin(np.linspace(0, 4 * np.pi, 200))

    def simulate(curve):
        supply = curve.level - curve.slope * air
        room = COMFORT[0] + 0.6 * (supply - (28 - 0.55 * air))
        return Trial(np.tile(room[:, None], 5), (supply - 15) ** 2, supply, 0 * air, 0.0)

    search = CurveSearch(["level", "slope"], simulate, lambda t: t.electricity.sum(), allowance=2.0)
    best = search.best(Curve(31.0, 0.3))
    assert (best.level, best.slope) == pytest.approx((28, 0.55), abs=0.03)
    assert 1.5 < discomfort(simulate(best).rooms, 200) <= 2
