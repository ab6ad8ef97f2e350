"""A running total becomes the power that made it, and the energy of each interval stays that."""

import warnings

import numpy as np
import pandas as pd
import pytest

import thermohydraulic_mpc as th
from tests.models import thmpc
from tests.series.files import hourly, hours_from, table, written

HOURS = np.arange(72)
LOAD = 60 + 25 * np.sin(2 * np.pi * HOURS / 24)
TOTALS = 83_000 + np.append(0, LOAD.cumsum())


def kilowatts(tmp_path, values, name="heat [kWh]", **options):
    cells = [None if np.isnan(value) else f"{value:.4f}" for value in values]
    return th.read_series(written(tmp_path, hourly(cells, f"time,{name}")), **options) / 1e3


def changed(rows, values):
    totals = TOTALS.copy()
    totals[rows] = values
    return totals


def test_each_rise_belongs_to_the_interval_before_its_reading(tmp_path):
    found = kilowatts(tmp_path, TOTALS)
    assert list(found.index) == hours_from("2021-02-01", 72)
    assert found.to_numpy() == pytest.approx(LOAD, abs=1e-3)
    in_gigajoules = kilowatts(tmp_path, 3.6e-3 * TOTALS, "heat (GJ)")
    assert in_gigajoules.to_numpy() == pytest.approx(LOAD, abs=0.05)


FAULTS = {
    "slips back": (changed(30, TOTALS[29] - 2), "slips"),
    "is too high once": (changed(30, TOTALS[30] + 5000), "slips"),
    "is a little too high": (changed(30, TOTALS[31] + 10), "slips"),
    "reads zero": (changed([20, 21, 22, 50], 0), "slips"),
    "sticks": (changed([30, 31], TOTALS[29]), "repeats"),
    "misses rows": (changed([30, 31], np.nan), "misses"),
    "rolls over": ((TOTALS + 15_000) % 100_000, "rolls over"),
    "is reset": (changed(np.s_[40:], TOTALS[40:] - TOTALS[40]), "reset"),
    "is reset within the hour": (changed(np.s_[40:], TOTALS[40:] - TOTALS[40] + 7), "reset"),
    "is reset daily": (TOTALS - TOTALS[np.arange(73) // 24 * 24], "reset|rolls"),
    "is set back": (changed(np.s_[40:], TOTALS[40:] - 400), "reset"),
    "is exchanged for an older one": (changed(np.s_[40:], TOTALS[40:] + 5e5), "reset"),
    "is exchanged for a newer one": (changed(np.s_[40:], TOTALS[40:] - 5e4), "reset"),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_a_meters_fault_is_mended_and_named(tmp_path, fault):
    totals, event = FAULTS[fault]
    with pytest.warns(UserWarning, match=f"the meter.*({event})"):
        found = kilowatts(tmp_path, totals, start="2021-02-01", end="2021-02-04", step=3600)
    # The load changes by up to 6.5 kW an hour, which is all that a mended hour may miss.
    assert found.to_numpy() == pytest.approx(LOAD, abs=10)
    assert found.sum() == pytest.approx(LOAD.sum(), abs=1e-2 if "reset" not in event else 10)


def test_a_day_with_every_fault_is_still_a_meters(tmp_path):
    totals = (9700.0 + 50 * np.arange(25)) % 10_000
    totals[[2, 11]] -= 51
    totals[18:] -= totals[18]
    with pytest.warns(UserWarning, match="the meter"):
        assert kilowatts(tmp_path, totals).to_numpy() == pytest.approx([50] * 24)


def test_a_rest_is_zero_and_a_long_gap_is_refused(tmp_path):
    load = np.where(HOURS % 24 < 7, 0, LOAD)
    found = kilowatts(tmp_path, 500 + np.append(0, load.cumsum()))
    assert found.to_numpy() == pytest.approx(load, abs=1e-3)
    gap = changed(np.s_[30:40], np.nan)
    assert len(kilowatts(tmp_path, gap, start="2021-02-01", end="2021-02-02")) == 24
    with warnings.catch_warnings(action="ignore"), pytest.raises(th.InputError, match="no values"):
        kilowatts(tmp_path, gap, start="2021-02-01", end="2021-02-04")


def test_uneven_repeated_and_reversed_readings_over_a_clock_change(tmp_path):
    minutes = np.random.default_rng(0).integers(10, 50, 80).cumsum()
    times = pd.Timestamp("2021-03-27T12:00Z") + pd.to_timedelta(minutes, "min")
    local = times.tz_convert("Europe/Berlin").strftime("%d.%m.%Y %H:%M")
    rows = list(zip(local, 7000 + minutes, strict=True))
    text = table("Zeit;Zählerstand [kWh]", (rows + rows[-1:])[::-1], ";")
    found = th.read_series(written(tmp_path, text), timezone="Europe/Berlin")
    assert list(found.index) == list(times[:-1]) and found.to_numpy() == pytest.approx(60e3)


@pytest.mark.parametrize(
    "energies",
    [
        LOAD,
        LOAD[:20],
        np.full(48, 40.0),
        np.where(HOURS % 24 < 7, 0, 40.0),
        100.0 + HOURS % 24,
        10.0 * (1 + HOURS % 5),
        np.array([10.0, 20, 30]),
        1000 + HOURS + np.random.default_rng(1).normal(0, 9, 72),
        np.random.default_rng(2).exponential(30, 72),
    ],
)
def test_the_energy_of_each_interval_stays_that(tmp_path, energies):
    assert kilowatts(tmp_path, energies).to_numpy() == pytest.approx(energies, abs=1e-3)


def test_where_it_may_be_either_the_user_says(tmp_path):
    path = written(tmp_path, hourly([40, 50, 65, 85, 100, 110, 115, 118], "time,heat [kWh]"))
    with pytest.raises(th.InputError, match="Add meter"):
        th.read_series(path)
    assert thmpc("series", path, "--meter").stdout.split()[1].endswith("Z,10000")
    assert thmpc("series", path, "--no-meter").stdout.split()[1].endswith("Z,40000")
    with pytest.warns(UserWarning, match="taken for a meter's running total"):
        assert kilowatts(tmp_path, TOTALS[:12]).to_numpy() == pytest.approx(LOAD[:11], abs=1e-3)
    with pytest.raises(th.InputError, match="Add meter"):
        kilowatts(tmp_path, np.where(HOURS < 30, 0, 5 + HOURS / 50))
    with pytest.raises(th.InputError, match="no meter adds up"):
        th.read_series(written(tmp_path, hourly([1, 2], "time,kW")), meter=True)
