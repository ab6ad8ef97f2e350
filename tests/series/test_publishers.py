"""Real downloads, against values picked from their raw text in another way."""

import json
import re
import warnings
import zipfile
from datetime import UTC, datetime

import numpy as np
import pandas as pd
import pytest

import thermohydraulic_mpc as th


def raw(path):
    if path.suffix != ".zip":
        return path.read_text(encoding="utf-8-sig")
    with zipfile.ZipFile(path) as archive:
        return archive.read(next(n for n in archive.namelist() if n.startswith("prod"))).decode()


def read(path, column=None, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        found = th.read_series(path, column, **options)
    values = found * 3.6e9 if found.attrs["unit"] == "EUR/J" else found - 273.15
    return values, " ".join(str(warning.message) for warning in caught)


@pytest.mark.parametrize(
    ("name", "column", "pattern", "first", "step"),
    [
        (
            "prices/smard_de_2019.csv",
            "deutschland",
            r"^[\d.]+;.{5};.{5};([^;]+)",
            "2018-12-31T23",
            "h",
        ),
        (
            "prices/smard_en_15min_2025_05.csv",
            "Poland",
            r"M;(?:[-\d.]+;){9}([-\d.]+);(?:[-\d.]+;){6}[-\d.]+$",
            "2025-04-30T22",
            "15min",
        ),
        ("prices/entsoe_be_2021.csv", None, r'","([-\d.]+)"', "2020-12-31T23", "h"),
        ("prices/entsoe_ch_2025_12_12.csv", None, r'Sequence","([\d.]+)"', "2025-12-11T23", "h"),
        ("prices/awattar_2023_12_24.json", None, r'marketprice": ([-\d.]+)', "2023-12-23T23", "h"),
        ("weather/open_meteo_hamburg.csv", None, r":00,([-\d.]+)$", "2022-12-31T22", "h"),
        (
            "weather/DEU_NW_Aachen.105010_TMYx.epw",
            None,
            r"^\d{4},(?:[^,]+,){5}([^,]+)",
            "2001-01-01T00",
            "h",
        ),
        (
            "weather/TRY2015_507931060546_Jahr.dat",
            None,
            r"^\d{7} \d{7}.{9} +(\S+)",
            "2001-01-01T00",
            "h",
        ),
    ],
)
def test_files_without_gaps(real_data, name, column, pattern, first, step):
    texts = re.findall(pattern, raw(real_data / name), re.MULTILINE)
    found, _ = read(real_data / name, column)
    assert found.to_numpy() == pytest.approx([float(t.replace(",", ".")) for t in texts], abs=1e-9)
    assert list(found.index) == list(pd.date_range(first, periods=len(texts), freq=step, tz=UTC))


def test_energy_charts(real_data):
    document = json.loads(raw(real_data / "prices" / "energy_charts_api.json"))
    found, _ = read(real_data / "prices" / "energy_charts_api.json")
    assert [time.timestamp() for time in found.index] == document["unix_seconds"]
    assert found.to_numpy() == pytest.approx(document["price"])

    path = real_data / "prices" / "energy_charts_2021.csv"
    rows = [line.split(",") for line in raw(path).splitlines()[2:]]
    rows = [row for row in rows if row[0][-6:] in ("+01:00", "+02:00")]
    found, warned = read(path, unit="EUR/MWh")
    times = [datetime.fromisoformat(row[0]).astimezone(UTC) for row in rows]
    assert found[times].to_numpy() == pytest.approx([float(row[-1]) for row in rows])
    assert len(found) == 8760 and "2021-02-28T03:00:00Z" in warned and "2021-09-30T21:00" in warned
    with pytest.raises(th.InputError, match="different values for 2021-02-28T03:00:00Z"):
        th.read_series(path, "Day Ahead", start="2021-02-27", end="2021-03-01")


@pytest.mark.parametrize(
    ("name", "column", "position"),
    [
        ("produkt_tu_stunde_20200318_20210918_01975.txt", None, 3),
        ("produkt_eb_stunde_20200318_20210918_01975.txt", "V_TE050", 7),
        ("stundenwerte_TU_01975_akt.zip", "air", 3),
        ("stundenwerte_EB_01975_akt.zip", "at 50 cm", 7),
    ],
)
def test_the_weather_service(real_data, name, column, position):
    rows = [line.split(";") for line in raw(real_data / "weather" / name).splitlines()[1:]]
    expected = {row[1]: float(row[position]) for row in rows if float(row[position]) != -999}
    found, warned = read(real_data / "weather" / name, column)
    assert list(found.index.strftime("%Y%m%d%H")) == list(expected)
    assert found.to_numpy() == pytest.approx(list(expected.values()), abs=1e-9)
    assert ("no values from 2018-06-05T14:00:00Z" in warned) == name.endswith("zip")


def test_the_reference_case_from_the_raw_files(reference_case, tmp_path):
    weather = "../data/weather/produkt_{}_stunde_20200318_20210918_01975.txt"
    overrides = {
        "controller.method": "decomposition",
        "inputs.price": {"file": "../data/prices/energy_charts_2021.csv"},
        "inputs.air_temperature": {"file": weather.format("tu")},
        "inputs.soil_temperature": {"file": weather.format("eb"), "column": "V_TE050"},
    }
    # The joined file is a plain table, which does not say that its temperatures are readings.
    instants = {f"inputs.{place}_temperature.time_marks": "instant" for place in ("air", "soil")}
    joined = th.Case(reference_case, {"controller.method": "decomposition", **instants})
    downloaded = th.Case(reference_case, overrides)
    np.testing.assert_allclose(downloaded.inputs, joined.inputs, rtol=1e-12)
    costs = [th.closed_loop(*case.build(), case.inputs, 24).cost for case in (joined, downloaded)]
    assert costs[1] == pytest.approx(costs[0], rel=1e-6)
    overrides["inputs.soil_temperature"] = {"file": weather.format("tu")}
    with pytest.raises(th.InputError, match="air temperature .* if that is meant"):
        th.Case(reference_case, overrides).forecasts  # noqa: B018


@pytest.mark.parametrize(
    ("name", "column"),
    [("DEU_NW_Aachen.105010_TMYx.epw", "GHI"), ("TRY2015_507931060546_Jahr.dat", "diffuse")],
)
def test_the_sun_is_highest_at_solar_noon(real_data, name, column):
    year = {"start": "2021-01-01", "end": "2022-01-01", "step": 3600}
    sun = th.read_series(real_data / "weather" / name, column, **year)
    # Both places lie 6 degrees east. A row taken for the wrong hour would be a whole hour off.
    assert np.average(sun.index.hour + 0.5, weights=sun) == pytest.approx(12 - 6 / 15, abs=0.45)
