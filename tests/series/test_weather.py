"""One made-up weather, written as each publisher writes it, must come back at the same times."""

import json

import numpy as np
import pandas as pd
import pytest

import thermohydraulic_mpc as th
from tests.series.files import hourly, table, written

HOUR = pd.Timedelta(hours=1)
TIMES = pd.date_range("2019-01-01", periods=48, freq="h", tz="UTC")
PERIOD = {"start": "2019-01-01T04:00Z", "end": "2019-01-01T16:00Z", "step": 7200}
MIDDLES = np.arange(5, 16, 2)


def hours(time):
    return (time - TIMES[0]) / HOUR


# Both rise in a straight line, so the mean of any interval is the value at its middle.
def air(time):
    return round(hours(time) / 2, 4)


def sun(time):
    return round(100 + 9 * hours(time), 4)


def epw(zone=-3, place="Madeup,-,XXX,synthetic", comment="", row_time=None, sun_time=-HOUR / 2):
    head = f"LOCATION,{place},0,50.0,8.0,{zone},10\nCOMMENTS 2,{comment}\nDATA PERIODS,1,1"
    rows = []
    for local in TIMES:
        time = local + (HOUR - zone * HOUR if row_time is None else row_time)
        cells = [1987, 1, local.day, local.hour + 1, 0, "?", air(time), 99.9, *[0] * 5]
        rows.append([*cells, sun(time + sun_time), 9999, *[0] * 20])
    return table(head, rows)


def dwd(step, stamp, names, times=TIMES):
    seconds = step.total_seconds()
    rows = [(7, f"{t:{stamp}}", 3, air(t), sun(t - step / 2) * seconds / 1e4, "eor") for t in times]
    return table(f"STATIONS_ID;MESS_DATUM;QN;{names};eor", rows, ";")


def reference_year():
    rows = [(1, 2, 1, t.day, t.hour + 1, air(t), 0, sun(t - HOUR / 2)) for t in TIMES]
    return table("RW HW MM DD HH t B D", rows, " ")


def open_meteo(name="shortwave_radiation", before=HOUR / 2):
    local = [f"{time + 2 * HOUR:%Y-%m-%dT%H:%M}" for time in TIMES]
    columns = {"temperature_2m": list(map(air, TIMES)), name: [sun(t - before) for t in TIMES]}
    units = {"temperature_2m": "°C", name: "W/m²"}
    hourly_values = {"time": local, **columns}
    return json.dumps({"utc_offset_seconds": 7200, "hourly_units": units, "hourly": hourly_values})


PVGIS_ROWS = [(f"2007{t:%m%d:%H%M}", air(t), sun(t + HOUR / 4), 0) for t in TIMES]
PVGIS_NAMES = ["time(UTC)", "T2m", "G(h)", "Gb(n)"]
PVGIS_LEGEND = "\nT2m: 2-m air temperature (degree Celsius)\nG(h): Global irradiance (W/m2)\n"
FILES = {
    "epw": epw(),
    "dwd hourly": dwd(HOUR, "%Y%m%d%H", "TT_TU;FG_LBERG"),
    "dwd with minutes": dwd(HOUR, "%Y%m%d%H:%M", "TT_TU;FG_LBERG"),
    "dwd ten minutes": dwd(
        HOUR / 6, "%Y%m%d%H%M", "TT_10;GS_10", pd.date_range(TIMES[0], TIMES[-1], freq="10min")
    ),
    "dwd reference year": reference_year(),
    "open-meteo": open_meteo(),
    "open-meteo instant": open_meteo("shortwave_radiation_instant", 0 * HOUR),
    "pvgis csv": "Latitude (decimal degrees): 50.0\nIrradiance Time Offset (h): 0.25\nmonth,year\n"
    + "".join(f"{month},2007\n" for month in range(1, 13))
    + table(",".join(PVGIS_NAMES), PVGIS_ROWS)
    + PVGIS_LEGEND,
    "pvgis json": json.dumps(
        {
            "inputs": {"location": {"latitude": 50.0, "irradiance_time_offset": 0.25}},
            "outputs": {
                "months_selected": [{"month": m, "year": 2007} for m in range(1, 13)],
                "tmy_hourly": [dict(zip(PVGIS_NAMES, row, strict=True)) for row in PVGIS_ROWS],
            },
        }
    ),
    "pvgis epw": epw(
        2, "unknown,-,unknown,ECMWF/ERA", "Irradiance Time Offset (h):-0.75", 0 * HOUR, HOUR / 4
    ),
    "pvgis hourly": table(
        "Slope: 30 deg.\n\ntime,P,G(i),H_sun,T2m",
        [(f"{t:%Y%m%d:%H%M}", 5, sun(t), 0, air(t)) for t in TIMES + HOUR / 6],
    )
    + PVGIS_LEGEND,
}


@pytest.mark.parametrize("publisher", FILES)
def test_equal_weather_lands_at_the_same_time(tmp_path, publisher):
    path = written(tmp_path, FILES[publisher])
    found = th.read_series(path, unit="degC", **PERIOD)
    assert found.to_numpy() - 273.15 == pytest.approx(MIDDLES / 2, abs=1e-3)
    column = {"dwd reference year": "diffuse"}.get(publisher, "global")
    found = th.read_series(path, "shortwave" if "meteo" in publisher else column, **PERIOD)
    assert found.attrs == {"unit": "W/m^2"}
    assert found.to_numpy() == pytest.approx(100 + 9 * MIDDLES, abs=1e-3)


def test_a_case_interpolates_readings_and_holds_the_rows_of_a_plain_table(case):
    def air_of(text, **options):
        written(case.parent, text, name="air.csv")
        constants = {"price": "50 EUR/MWh", "soil_temperature": "5 degC"}
        inputs = {**constants, "air_temperature": {"file": "air.csv", **options}}
        time = {"start": "2019-01-01T00:00:00Z", "step": "2 h", "steps": 2}
        overrides = {"inputs": inputs, "time": time, "controller.horizon": 2}
        return list((th.Case(case, overrides).forecasts["air_temperature"] - 273.15).round(6))[:3]

    plain = hourly(list(map(air, TIMES)), "time,air [°C]", TIMES[0])
    assert air_of(plain) == [0.25, 1.25, 2.25]
    assert air_of(plain, time_marks="instant") == air_of(FILES["dwd hourly"]) == [0.5, 1.5, 2.5]
    # The first reading of this file is at 01:00, and also stands for the hour before.
    assert air_of(epw(zone=0)) == [0.625, 1.5, 2.5]


def test_ten_minute_values_before_2000_are_an_hour_ahead_of_utc(tmp_path):
    stamps = ["199912312340", "199912312350", "200001010000", "200001010010"]
    text = table(
        "STATIONS_ID;MESS_DATUM;QN;TT_10;eor", [(7, s, 3, 1.5, "eor") for s in stamps], ";"
    )
    path = written(tmp_path, text)
    with pytest.warns(UserWarning, match="no values from 1999-12-31T23:00:00Z to 2000-01-01T00:00"):
        found = th.read_series(path)
    assert list(found.index[[0, -1]].strftime("%H:%M")) == ["22:40", "00:10"]


def test_months_from_different_years_are_a_typical_year(tmp_path):
    days = pd.date_range("2001-01-01", "2001-12-31")
    rows = [(f"{2005 + 7 * day.month % 11}-{day:%m-%d}", day.month) for day in days]
    path = written(tmp_path, table("date (UTC),air [°C]", rows))
    found = th.read_series(path, start="2031-12-31", end="2032-01-02")
    assert list((found - 273.15).round()) == [12, 1]


@pytest.mark.parametrize(
    ("name", "watts"),
    [
        ("GHI (W/m2)", 9),
        ("ghi_w_m2", 9),
        ("Globalstrahlung [W m-2]", 9),
        ("sun [kW/m^2]", 9000),
        ("sun [Wh/m²]", 18),
        ("sun [J/cm²]", 50),
        ("sun (kJ/m2)", 5),
    ],
)
def test_irradiance_and_its_sum_over_half_hours(tmp_path, name, watts):
    text = table(f"time,{name}", [("2027-06-01T12:00Z", 9), ("2027-06-01T12:30Z", 9)])
    assert th.read_series(written(tmp_path, text)).to_numpy() == pytest.approx(watts)
