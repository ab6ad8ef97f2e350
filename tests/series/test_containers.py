"""ENTSO-E's XML, JSON in several parts, Parquet, and zip files."""

import io
import json
import sys
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest

import thermohydraulic_mpc as th
from tests.models import empty
from tests.series.files import hourly, hours_from, market_document, per_mwh, time_series, written

SECOND_AUCTION = "<{0}>2</{0}>".format("classificationSequence_AttributeInstanceComponent.position")
TIMES = hours_from("2027-03-03", 47)


def prices(tmp_path, text, *column, **options):
    return th.read_series(written(tmp_path, text), *column, **options)


def test_periods_follow_each_other_in_any_order_and_resolution(tmp_path):
    text = market_document(
        time_series("03:00", "04:00", {1: 7.125, 3: -2}, "PT15M", currency="PLN"),
        time_series("00:00", "03:00", {2: 30, 1: 20}, currency="PLN"),
        time_series("04:00", "05:00", {1: 1}, "PT1H", "A01", currency="PLN"),
    )
    prefixed = text.replace("<", "<m:").replace("<m:/", "</m:").replace("<m:?", "<?")
    for document in (text, prefixed.replace("xmlns", "xmlns:m")):
        found = prices(tmp_path, document, start=TIMES[0], end=TIMES[5], step=1800)
        assert per_mwh(found) == [20, 20, 30, 30, 30, 30, 7.125, -2, 1, 1]
        assert found.attrs["currency"] == "PLN"


def test_a_point_that_curve_a01_lacks_is_a_gap(tmp_path):
    text = market_document(time_series("00:00", "03:00", {1: 20, 3: 40}, curve="A01"))
    with pytest.warns(UserWarning, match="no values from 2027-03-03T01:00:00Z"):
        assert per_mwh(prices(tmp_path, text)) == [20, 30, 40]


@pytest.mark.parametrize(
    ("rival", "label"),
    [
        (time_series("00:00", "02:00", {1: 9}, "PT15M"), "PT15M"),
        (time_series("00:00", "02:00", {1: 9}, more=SECOND_AUCTION), "sequence 2"),
        (time_series("02:00", "04:00", {1: 9}, more="<in_Domain.mRID>B</in_Domain.mRID>"), "in B"),
        (time_series("02:00", "04:00", {1: 9}, currency="GBP"), "GBP"),
    ],
)
def test_rival_series_are_chosen_by_what_tells_them_apart(tmp_path, rival, label):
    text = market_document(time_series("00:00", "02:00", {1: 5}), rival)
    with pytest.raises(th.InputError, match=f"Add column.*{label}"):
        prices(tmp_path, text)
    assert set(per_mwh(prices(tmp_path, text, label))) == {9}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            "<Acknowledgement_MarketDocument><Reason><code>999</code><text>Nothing for that day"
            "</text></Reason></Acknowledgement_MarketDocument>",
            "sent no data.*Nothing for that day",
        ),
        ('<!DOCTYPE a [<!ENTITY b "bb"><!ENTITY c "&b;&b;">]><A_MarketDocument>&c;', "other than"),
        (market_document(), "no time series"),
        (market_document(time_series("00:00", "02:00", {1: 5}))[:-9], "XML is not valid"),
        (market_document(time_series("00:00", "02:00", {3: 5})), "position '3'"),
        (market_document(time_series("00:00", "02:00", {1: 5}, "P1M")), "resolution is 'P1M'"),
        (market_document(time_series("00:00", "02:00", {1: 5}, curve="A05")), "curve type is A05"),
        (
            market_document(time_series("00:00", "02:00", {1: 5})).replace("<end>2", "<end>9"),
            "more than 1,000,000 steps",
        ),
    ],
)
def test_xml_without_a_series_says_why(tmp_path, text, message):
    with pytest.raises(th.InputError, match=message):
        prices(tmp_path, text)


RECORDS = [{"from": time.isoformat(), "value": n} for n, time in enumerate(TIMES)]
FIRST, SECOND = RECORDS[:24], RECORDS[24:]


def both_days(shape):
    return {"today": shape(FIRST), "tomorrow": shape(SECOND)}


@pytest.mark.parametrize(
    "document",
    [
        {"home": [{"now": FIRST[3], "tomorrow": SECOND, "today": FIRST}]},
        {"today": FIRST, "tomorrow": [{**record, "level": "low"} for record in SECOND]},
        {"raw": both_days(list), **both_days(lambda day: [r["value"] for r in day])},
        both_days(lambda day: {r["from"]: r["value"] for r in day}),
        both_days(lambda day: [[r["from"], r["value"]] for r in day]),
        both_days(lambda day: {key: [r[key] for r in day] for key in day[0]}),
        [{"page": n, "prices": RECORDS[n : n + 2]} for n in range(0, 47, 2)],
        {r["from"]: {"value": r["value"]} for r in RECORDS},
        [
            {
                "day": day[0]["from"][:10],
                "hours": [{"hour": r["value"] % 24, "p": r["value"]} for r in day],
            }
            for day in (FIRST, SECOND)
        ],
    ],
)
def test_the_parts_of_a_json_document_are_joined(tmp_path, document):
    found = prices(tmp_path, json.dumps(document), unit="EUR/MWh", timezone="UTC")
    assert (list(found.index), per_mwh(found)) == (TIMES, list(range(47)))


def test_parts_for_the_same_times_are_chosen_by_their_key(tmp_path):
    north = {"unit": "NOK/MWh", **both_days(list)}
    south = {"unit": "EUR/MWh", **both_days(lambda day: [{**r, "value": 5} for r in day])}
    text = json.dumps({"north": north, "south": south})
    with pytest.raises(th.InputError, match="Add column.*north.*south"):
        prices(tmp_path, text)
    assert prices(tmp_path, text, "north").attrs["currency"] == "NOK"
    assert per_mwh(prices(tmp_path, text, part="south")) == [5] * 47


def test_parquet(tmp_path, monkeypatch):
    values = np.arange(47, dtype=np.float32) / 8
    index = pd.DatetimeIndex(TIMES).tz_convert("Asia/Kolkata")
    frame = pd.DataFrame({"price [EUR/MWh]": values, "area": "A", "tags": [[1]] * 47}, index)
    frame.astype({"area": "category"}).to_parquet(tmp_path / "a.parquet", row_group_size=20)
    found = th.read_series(tmp_path / "a.parquet")
    assert (list(found.index), per_mwh(found)) == (TIMES, list(values))
    (tmp_path / "cut.parquet").write_bytes((tmp_path / "a.parquet").read_bytes()[:-50])
    with pytest.raises(th.InputError, match="Parquet file cannot be read"):
        th.read_series(tmp_path / "cut.parquet")
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    with pytest.raises(th.InputError, match=r"thermohydraulic_mpc\[parquet\]"):
        th.read_series(tmp_path / "a.parquet")


def zipped(tmp_path, members):
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return tmp_path / "a.zip"


def test_a_file_of_any_name_is_found_in_a_zip_file(tmp_path):
    assert per_mwh(th.read_series(zipped(tmp_path, {"export.001": hourly([1, 2])}))) == [1, 2]
    path = zipped(tmp_path, {"export.001": hourly([1, 2]), "export.002": hourly([3, 4])})
    with pytest.raises(th.InputError, match="Add part"):
        th.read_series(path)
    assert per_mwh(th.read_series(path, part="002")) == [3, 4]
    with pytest.raises(th.InputError, match="this is not text"):
        th.read_series(zipped(tmp_path, {"scan.pdf": bytes(range(32))}))


def test_a_sheet_is_asked_for_by_the_option_that_takes_it(tmp_path):
    book, content = openpyxl.Workbook(), io.BytesIO()
    for title, values in (("north", [1, 2]), ("south", [3, 4])):
        sheet = book.create_sheet(title)
        for line in hourly(values).splitlines():
            sheet.append(line.split(","))
    book.save(content)
    path = zipped(tmp_path, {"book.xlsx": content.getvalue()})
    with pytest.raises(th.InputError, match="Add part"):
        th.read_series(path)
    for part in ("south", "book.xlsx/south"):
        assert per_mwh(th.read_series(path, part=part)) == [3, 4]
    with pytest.raises(th.InputError, match="south. Add sheets.pipes, with the name"):
        th.DistrictHeating(time=empty().time, pipes=path, plants={"a": {"boiler": 1e4}})
