"""The reader on files of our own making: each odd form must give what the clean one does."""

import gzip
import json
import warnings
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest

import thermohydraulic_mpc as th
from tests.models import thmpc
from tests.series.files import hourly, written
from thermohydraulic_mpc.series import decoding, grids

BERLIN = "Europe/Berlin"
# Over the end of summer time, and over a day above the twelfth.
TIMES = pd.date_range("2021-10-30", periods=72, freq="h", tz=BERLIN).tz_convert("UTC")
PRICES = np.random.default_rng(0).normal(600, 700, len(TIMES)).round(2)
LOCAL = TIMES.tz_convert(BERLIN)
HOUR = pd.Timedelta(hours=1)


def assert_clean(series, times=TIMES, prices=PRICES):
    assert list(series.index) == list(times)
    assert 3.6e9 * series.to_numpy() == pytest.approx(prices)


def german(number):
    return f"{number:,.2f}".translate(str.maketrans(",.", ".,"))


DATES = {
    "iso": (["time"], lambda t: [t.isoformat()]),
    "local iso": (["Time"], lambda t: [f"{t:%Y-%m-%d %H:%M:%S}"]),
    "german": (["Datum", "Uhrzeit"], lambda t: [f"{t:%d.%m.%Y}", f"{t:%H:%M}"]),
    "short year": (["Zeit"], lambda t: [f"{t:%d.%m.%y %H:%M}"]),
    "american": (["Date"], lambda t: [f"{t.month}/{t.day}/{t.year} {t:%I:%M %p}"]),
    "british": (
        ["Date", "From", "To"],
        lambda t: [f"{t:%d/%m/%Y}", f"{t:%H:%M}", f"{t + HOUR:%H:%M}"],
    ),
    "words": (["Start"], lambda t: [f"{t:%A, %B %d, %Y %I %p}"]),
    "month name": (["Start"], lambda t: [f"{t:%d-%b-%Y %H:%M}"]),
    "interval": (["Period"], lambda t: [f"{t:%d.%m.%Y %H:%M} - {t + HOUR:%d.%m.%Y %H:%M}"]),
    "clock interval": (
        ["Day", "Hours"],
        lambda t: [f"{t:%Y-%m-%d}", f"{t:%H:%M}-{t + HOUR:%H:%M}"],
    ),
    "end first": (["End", "Start"], lambda t: [(t + HOUR).isoformat(), t.isoformat()]),
    "end only": (["Period end"], lambda t: [(t + HOUR).isoformat()]),
    "zone names": (["time"], lambda t: [f"{t:%Y-%m-%d %H:%M %Z}"]),
    "compact": (["time"], lambda t: [f"{t:%Y%m%d%H%M}"]),
    "unix": (["timestamp"], lambda t: [f"{t.timestamp():.0f}"]),
    "milliseconds": (["timestamp"], lambda t: [f"{1e3 * t.timestamp():.0f}"]),
    "parts": (["Year", "Month", "Day", "Hour"], lambda t: [t.year, t.month, t.day, t.hour + 1]),
    "hour number": (["Date", "Hour"], lambda t: [f"{t:%Y-%m-%d}", t.hour]),
    "serial": (
        ["Date"],
        lambda t: [f"{(t.tz_localize(None) - pd.Timestamp('1899-12-30')) / (24 * HOUR):.6f}"],
    ),
}
NUMBERS = [
    str,
    german,
    "{:,.2f}".format,
    lambda n: f"{n:,.2f}".replace(",", "\u202f"),
    lambda n: f"{german(n)} €/MWh",
]


@pytest.mark.parametrize("seed", range(4 * len(DATES)))
def test_any_mix_of_habits_reads_as_the_clean_file(seed, tmp_path):
    random = np.random.default_rng(seed)

    def one_of(*options):
        return options[random.integers(len(options))]

    names, spell = list(DATES.values())[seed % len(DATES)]
    number, separator = one_of(*NUMBERS), one_of(",", ";", "\t", "|")
    rows = [
        [*spell(time), number(price), 7] for time, price in zip(LOCAL, PRICES.tolist(), strict=True)
    ]
    header = one_of(
        [[*names, "Preis [€/MWh]", "Menge"]],
        [[*names, "PRICE (EUR/MWH)", "volume"]],
        [[*names, "price", "volume"], [*[""] * len(names), "EUR/MWh", "t"]],
    )
    title = one_of(
        [], [["Börsenpreise, stündlich"], []], [["Exported", "2021-11-05"], ["Source: us"]]
    )
    footer = one_of([], [[], ["Source: made up"]], [["Total", *[""] * (len(names) - 1), "1234"]])
    rows = rows[:: one_of(1, -1)]
    rows.insert(30, one_of([], [""] * 3))
    pad = one_of("", " ")

    def cell(content):
        return f'{pad}"{content}"' if separator in str(content) else f"{pad}{content}{pad}"

    lines = [separator.join(map(cell, row)) for row in (*title, *header, *rows, *footer)]
    encoding = one_of("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252")
    text = (
        one_of("\n", "\r\n")
        .join(lines)
        .replace("\u202f", "\xa0" if encoding == "cp1252" else "\u202f")
    )
    assert_clean(th.read_series(written(tmp_path, text, encoding), timezone=BERLIN))


def test_containers(tmp_path):
    table = pd.DataFrame({"time": TIMES.strftime("%Y-%m-%dT%H:%MZ"), "price [EUR/MWh]": PRICES})
    shuffled = table.sample(frac=1, random_state=0).to_csv(index=False).encode()
    (tmp_path / "a.gz").write_bytes(gzip.compress(shuffled))
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        archive.writestr("README.txt", "About")
        archive.writestr("data/a.csv", shuffled)
    for orient in ("records", "split", "columns", "values"):
        table.to_json(tmp_path / f"{orient}.json", orient=orient)
    table.to_json(tmp_path / "lines.json", orient="records", lines=True)
    nested = {
        "hourly_units": {"p": "€/MWh"},
        "hourly": {"time": list(table["time"]), "p": list(PRICES)},
    }
    (tmp_path / "nested.json").write_text(json.dumps(nested))
    (tmp_path / "keyed.json").write_text(json.dumps(dict(table.to_numpy().tolist())))
    (tmp_path / "aligned.txt").write_text(table.to_string(index=False).replace(" price", "  price"))
    book = openpyxl.Workbook()
    book.active.append(["Only a note"])
    sheet = book.create_sheet("Data")
    for row in (["Prices"], [], [None, "Time (UTC)", "Price"], [None, None, "EUR/MWh"]):
        sheet.append(row)
    for number, (time, price) in enumerate(zip(TIMES, PRICES.tolist(), strict=True)):
        sheet.append([None, time.tz_localize(None), german(price) if number == 5 else price])
    book.save(tmp_path / "a.xlsx")
    for path in sorted(tmp_path.iterdir()):
        assert_clean(th.read_series(path, unit="EUR/MWh"))


def test_local_times_cross_the_start_of_summer_time(tmp_path):
    times = pd.date_range("2021-03-27", periods=60, freq="h", tz=BERLIN)
    rows = "".join(f"{time:%d.%m.%Y %H:%M};{n}\n" for n, time in enumerate(times))
    for header, options in (("Zeit", {"timezone": BERLIN}), ("Zeit (MEZ)", {})):
        found = th.read_series(written(tmp_path, f"{header};EUR/MWh\n{rows}"), **options)
        assert_clean(found, times, np.arange(60))


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (
            "time,EUR/MWh\n01/02/2021 00:00,1\n01/02/2021 01:00,2\n",
            {"timezone": "UTC"},
            "day_first",
        ),
        ("time,EUR/MWh\n2021-02-01 00:00,1\n2021-02-01 01:00,2\n", {}, "Add timezone"),
        (
            "time (CET),EUR/MWh\n2021-07-01 00:00,1\n2021-07-01 01:00,2\n",
            {},
            "may not follow summer",
        ),
        ("time;kW\n2021-02-01T00:00Z;1.250\n2021-02-01T01:00Z;2.500\n", {}, "Add decimal"),
        ("time,kW\n0,1\n1,2\n2,3\n", {}, r"Name it like 'time \[s\]'"),
        ("Made at 12:00 UTC\ntime,kW\n2021-02-01 00:00,1\n2021-02-01 01:00,2", {}, "Add timezone"),
        (hourly([980, "1.020", 990]).replace(",", ";"), {}, "Add decimal"),
        (hourly([1, 2], "time,price"), {}, "Add unit"),
        (hourly(["1,2"] * 2, "time,north [kW],south [kW]"), {}, "Add column.*'north"),
        (hourly(["1,2"] * 2, "time,north [kW],south [kW]"), {"column": "th"}, "fits several"),
        (hourly([1, 2]), {"column": "prize"}, "no column 'prize'"),
        (hourly([1, 2]), {"unit": "ct/kWh"}, "is in EUR/MWh, and unit says ct/kWh"),
        (hourly([1, 2], "time,price [XYZ/MWh]"), {}, "XYZ/MWh"),
        (hourly([1, 2]), {"timezone": "Mars/Olympus"}, "not a time zone"),
        (hourly([3, 4], "time,air"), {"unit": "K"}, "line 2: .* not a plausible temperature"),
        (hourly([270, 271], "time,air [°C]"), {}, "not a plausible temperature"),
        (hourly(["1,5", "2,5"]), {}, "line 2 has more fields"),
        (hourly([1, "two", 3]), {}, "line 3: 'two' is not a number"),
        (hourly([1, 2, 3]) + "2021-02-01T01:00Z,9\n", {}, "lines 3 and 5 .* 2021-02-01T01:00:00Z"),
        (
            hourly([1] * 5 + [None] * 7 + [1] * 5),
            {"start": "2021-02-01"},
            "no values from 2021-02-01T05:00:00Z to 2021-02-01T12:00:00Z",
        ),
        (hourly([1, 2]), {"end": "2021-02-02"}, "ends at 2021-02-01T02:00:00Z"),
        ("", {}, "empty"),
        ("<html></html>", {}, "web page"),
        ('{"a": [1,', {}, "JSON is not valid"),
        ("PK\x03\x04broken", {}, "cannot be unzipped"),
    ],
)
def test_what_the_file_cannot_tell_is_asked_for(tmp_path, text, options, message):
    with pytest.raises(th.InputError, match=message):
        th.read_series(written(tmp_path, text), **options)


def test_a_japanese_code_page_keeps_its_names(tmp_path):
    text = hourly([1, 2], "time,東京の電力の価格と市場の一覧表 [EUR/MWh]")
    with pytest.warns(UserWarning, match="is read as cp932"):
        assert th.read_series(written(tmp_path, text, "cp932")).name.startswith("東京の電力")


def test_the_answers_are_taken(tmp_path):
    path = written(tmp_path, "time;kW\n01/02/2021 00:00;1.250\n01/02/2021 01:00;2.500\n")
    found = th.read_series(path, timezone="UTC+1", day_first=False, decimal=",")
    assert found.to_dict() == {
        pd.Timestamp("2021-01-01T23:00Z"): 1.25e6,
        pd.Timestamp("2021-01-02T00:00Z"): 2.5e6,
    }


def test_short_gaps_are_filled_and_listed_and_defects_elsewhere_do_not_count(tmp_path):
    values = [0, 1, "-", None, 4, 5, -999, 7, 8, 9, "oops", *[None] * 9, 20, 21]
    path = written(tmp_path, hourly(values) + "2021-02-01T21:00Z,5\n")
    with pytest.warns(UserWarning, match="T02:00:00Z to .*T04:00:00Z, .*T06:00:00Z to .*T07:00"):
        found = th.read_series(path, start="2021-02-01", end="2021-02-01T10:00")
    assert 3.6e9 * found.to_numpy() == pytest.approx(range(10))


@pytest.mark.parametrize("step", [420, 3600, 5 * 3600])
def test_resampling_conserves_the_mean_across_a_change_of_resolution(tmp_path, step):
    minutes = np.append(60 * np.arange(20), 1200 + 15 * np.arange(60))
    energy = np.random.default_rng(step).uniform(1, 5, len(minutes))
    rows = "".join(f"{m},{e}\n" for m, e in zip(minutes, energy.tolist(), strict=True))
    path = written(tmp_path, f"Elapsed time [min],Heat [kWh]\n{rows}")
    found = th.read_series(path, start="2021-02-01", end="2021-02-02T11:00", step=step)
    assert len(found) == 35 * 3600 / step
    assert step * found.sum() == pytest.approx(3.6e6 * energy.sum())


def test_a_typical_year_is_laid_over_the_new_year_and_a_leap_day(tmp_path):
    days = pd.date_range("2001-01-01", "2001-12-31")
    rows = "".join(
        f"{d.month},{d.day},{h},{d.dayofyear / 10}\n" for d in days for h in range(1, 25)
    )
    path = written(tmp_path, f"Month,Day,Hour,Air [°C]\n{rows}")
    found = th.read_series(path, timezone="UTC", start="2023-12-31", end="2024-03-02", step=86400)
    assert list((10 * (found - 273.15)).round()) == [365, *range(1, 60), 59, 60]


def test_several_series_under_each_other_are_chosen_by_their_label(tmp_path):
    north, south = hourly(["north,1"] * 5, "time,area,EUR/MWh"), hourly(["south,2"] * 5, "")
    path = written(tmp_path, north + south)
    assert 3.6e9 * th.read_series(path, "south").to_numpy() == pytest.approx([2] * 5)
    with pytest.raises(th.InputError, match="Add column"):
        th.read_series(path)


def test_limits_are_checked_before_memory_is_taken(tmp_path):
    with (tmp_path / "large.csv").open("wb") as file:
        file.truncate(decoding.LARGEST_FILE + 1)
    with (
        zipfile.ZipFile(
            tmp_path / "bomb.zip", "w", zipfile.ZIP_DEFLATED, compresslevel=1
        ) as archive,
        archive.open("a.csv", "w") as member,
    ):
        for _ in range(decoding.LARGEST_UNZIPPED // 10**6 + 1):
            member.write(bytes(10**6))
    written(tmp_path, "1,2\n" * 20_000 + "," * (grids.MOST_COLUMNS - 1), name="wide.csv")
    for name, message in (("large.csv", "200 MB"), ("bomb.zip", "unzipped"), ("wide.csv", "cells")):
        with pytest.raises(th.InputError, match=message):
            th.read_series(tmp_path / name)


@pytest.mark.parametrize(
    "assignment",
    [
        "time.steps=2000000",
        "controller.horizon=5000",
        "system.pipes=100000",
        "plant.substeps=100000",
    ],
)
def test_an_outsized_case_is_refused(case, assignment):
    done = thmpc("check", case, assignments=[assignment])
    assert done.exit_code == 2 and ("less than" in done.stderr or "too many" in done.stderr)


@pytest.mark.parametrize("seed", range(3))
def test_damage_never_crashes_the_reader(seed, tmp_path):
    random = np.random.default_rng(seed)
    texts = [
        hourly(range(6)),
        "Datum;Zeit;°C\n" + "".join(f"01.02.2021;0{h}:00;{h},5\n" for h in range(5)),
        json.dumps({"unix_seconds": [1612137600, 1612141200], "price": [1, 2], "unit": "EUR/MWh"}),
        "year month day hour kW\n" + "".join(f"2021 2 1 {h} 5\n" for h in range(4)),
    ]
    read = 0
    for _ in range(150):
        letters = list(texts[random.integers(len(texts))])
        for _ in range(random.integers(1, 4)):
            at = random.integers(len(letters))
            letters[at : at + random.integers(12)] = random.choice(list('",;:.-/ \n09eZ[{'))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)
            try:
                found = th.read_series(written(tmp_path, "".join(letters)), timezone=BERLIN)
            except th.InputError:
                continue
        read += 1
        assert np.isfinite(found).all() and found.index.is_monotonic_increasing
    assert read > 5


def test_thmpc_series_prints_in_the_usual_units(tmp_path):
    done = thmpc("series", written(tmp_path, hourly([4.5, 5], "time,Preis in ct/kWh")))
    assert done.stdout == "time,value\n2021-02-01T00:00:00Z,45\n2021-02-01T01:00:00Z,50\n"


def test_a_case_and_its_tables_survive_a_german_spreadsheet(case):
    path = case.with_name("district_heating.toml")
    clean = th.Case(path)
    before = clean.model().system
    for name in ("synthetic_nodes.csv", "synthetic_pipes.csv"):
        header, *rows = (
            (case.parent / name).read_text().replace(",", ";").replace(".", ",").splitlines()
        )
        text = "\r\n".join(["Netz Süd;;", "", header.upper(), *rows, ";;;"])
        (case.parent / "tables").mkdir(exist_ok=True)
        (case.parent / "tables" / name).write_bytes(text.encode("cp1252"))
    text = (
        path.read_text()
        .replace('s = "synthetic', 's = "tables\\synthetic')
        .replace("0.027", "0,027")
    )
    path.write_bytes(text.replace('"50 degC"', "“50 °C”").encode("utf-16"))
    saved = th.Case(path)
    after = saved.model().system
    assert saved.system.initial_temperature == clean.system.initial_temperature
    assert saved.inputs.equals(clean.inputs) and list(after.consumers) == list(before.consumers)
    for name, pipe in before.supply_pipes.items():
        for parameter in ("loss_conductance", "laminar_resistance", "static_head"):
            assert (
                after.supply_pipes[name].component(parameter).value
                == pipe.component(parameter).value
            )
