"""Whatever a file or a quantity holds, it ends in a result or in an InputError.

For a longer search, set THMPC_FUZZ_SEEDS to a number of seeds.
"""

import json
import math
import os
import random
import re
import warnings

import numpy as np
import pytest

import thermohydraulic_mpc as th
from tests.series.files import hourly, market_document, per_mwh, table, time_series, written
from thermohydraulic_mpc.series import json_tables
from thermohydraulic_mpc.series.units import PRICE, currency_of, parse_quantity

SEEDS = range(int(os.environ.get("THMPC_FUZZ_SEEDS", 1)))
RECORDS = [{"at": f"2027-10-31T0{h}:00+02:00", "EUR/MWh": h} for h in range(4)]
SOUND = [
    hourly([1, 2.5, "", 4], "time,price [p/kWh]"),
    hourly([7000, 7010, 7009, 7030, 2, 12, 12, 32], "time,counter [kWh]"),
    table("Date;Hour ending (CET);°C", [("31.10.2027", h, f"{h},5") for h in range(1, 6)], ";"),
    table("Year,Month,Day,Hour,kW", [(2027, 3, 28, h, 5) for h in (0, 1, 3, 4)]),
    table("Month,Day,Hour,W/m2", [(2, 28, h, 5) for h in range(21, 25)]),
    table(
        "stamp\tlocal end\tMWh",
        [(1800000000 + 900 * n, f"1/15/27 8:{n}5 AM", 3) for n in range(4)],
        "\t",
    ),
    table("elapsed [h],area,kW", [(n // 2, "ab"[n % 2], n) for n in range(6)]),
    table("MESS_DATUM;TT_10;eor", [(f"1999123123{m}0", m, "eor") for m in range(4)], ";"),
    table(
        "Irradiance Time Offset (h): 0.5\ntime(UTC),T2m,G(h)",
        [(f"20070101:0{h}00", 1, 2) for h in range(3)],
    ),
    table("LOCATION,a,b,c,d,e,50,8,1,9", [(1999, 1, 1, h, 0, "?", *[3] * 20) for h in (1, 2, 3)]),
    json.dumps({"today": RECORDS[:2], "tomorrow": RECORDS[2:], "currency": "EUR"}),
    json.dumps({"utc_offset_seconds": 0, "h": {"time": [1800000000, 1800003600], "°C": [1, 2]}}),
    json.dumps({"columns": ["t [s]", "kW"], "index": [0, 1], "data": [[0, 1], [600, 2]]}),
    market_document(
        time_series("00:00", "03:00", {1: 5, 3: 6}), time_series("03:00", "04:00", {1: 2})
    ),
]
PIECES = [
    *"\"',;:.-+/ \t\n[]{}()<>&%*^_09eTZ£€²٣\0",
    *("", "1e400", "1e-320", "-1", "24", "25", "99", "0000", "9999", "9" * 19, "9" * 400, "nan"),
    *("null", "true", "[]", "{}", "[[1]]", "UTC+99", "CET", "end", "kWh", "9**9**9", "\\ud800"),
]
QUANTITIES = ["4 degC", "-£80/MWh", "10,5 p/kWh", "0.3 W/(m K)", "2 m**3", "1e3 kg/s", "2 h"]


def damaged(text, chance):
    """With a few of its numbers, words and marks replaced, repeated or lost."""
    tokens = re.findall(r"\d+|[^\W\d]+|.", text, re.DOTALL)
    for _ in range(chance.randint(1, 3)):
        at, other = chance.randrange(len(tokens)), chance.randrange(len(tokens))
        piece = chance.choice([*chance.sample(PIECES, 3), "".join(tokens[other : other + 9])])
        if chance.random() < 0.2:
            tokens = [piece if token == tokens[at] else token for token in tokens]
        else:
            tokens[at : at + chance.choice([0, 1, 1, 1, 5])] = [piece]
    return "".join(tokens)


@pytest.mark.parametrize("seed", SEEDS)
def test_damaged_files(seed, tmp_path):
    chance, read = random.Random(seed), 0
    periods = [{}, {}, {"start": "2027-10-31", "end": "2027-10-31T01:00", "step": 1800}]
    for text in 8 * SOUND:
        path = written(tmp_path, damaged(text, chance))
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            try:
                found = th.read_series(path, timezone="Europe/Berlin", **chance.choice(periods))
            except th.InputError:
                continue
        read += 1
        assert len(found) and np.isfinite(found).all(), path.read_text()
        assert found.index.is_monotonic_increasing and found.index.is_unique, path.read_text()
    assert read > 5


@pytest.mark.parametrize("seed", SEEDS)
def test_damaged_quantities(seed):
    chance, read = random.Random(seed), 0
    for text in (damaged(sound, chance) for sound in 40 * QUANTITIES):
        for target in (PRICE, "K", "delta_K", "W/m/K", "m^3", "kg/s", "s"):
            try:
                value = parse_quantity(text, target)
            except th.InputError:
                continue
            read += 1
            assert math.isfinite(value) and (target != PRICE or currency_of(text)), text
    assert read > 3


@pytest.mark.parametrize(
    "text",
    [
        "1 m**9**9**9",
        "1 9**9**9",
        "1 ((((((km^9)^9)^9)^9)^9)^9)/((((((m^9)^9)^9)^9)^9)^9)*m",
        "1 km⁹⁹⁹⁹⁹⁹⁹⁹⁹/m⁹⁹⁹⁹⁹⁹⁹⁹⁸",
        "1e308 km",
        "1" * 100_000,
        "1" + " " * 100_000 + "x",
    ],
    ids=range(7),
)
def test_a_quantity_that_would_take_for_ever_is_refused(text):
    with pytest.raises(th.InputError):
        parse_quantity(text, "m")


@pytest.mark.parametrize("filler", [" ", "\xa0", "(", "1", "a"])
def test_a_very_long_header_or_title_is_read(tmp_path, filler):
    long = 60_000 * filler
    text = hourly([1, 2], f"x{long}x\ntime,EUR/MWh {long}x")
    assert per_mwh(th.read_series(written(tmp_path, text))) == [1, 2]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[" + "[]," * (json_tables.MOST_VALUES // 2) + "[]]", "more than 6,000,000 values"),
        ("[" + '{"a": [{}]},' * 30_000 + "{}]", "more than 50,000 parts"),
        ('"' * 2_000_000, "a line has more than"),
        (
            table("unix,kW", [(10**9 + 20_000 * (n // 6) + n % 6, 1) for n in range(40_000)]),
            "too much",
        ),
        ("[" * 100_000, "JSON is not valid"),
        ('{"a": [' + "9" * 5000 + "]}", "JSON is not valid"),
        ("<A_MarketDocument>" + "<a>" * 100_000, "XML is not valid"),
    ],
    ids=[
        "empty lists",
        "many parts",
        "long line",
        "many gaps",
        "deep JSON",
        "long integer",
        "deep XML",
    ],
)
def test_an_outsized_document_is_refused(tmp_path, text, message):
    with pytest.raises(th.InputError, match=message):
        th.read_series(written(tmp_path, text))
