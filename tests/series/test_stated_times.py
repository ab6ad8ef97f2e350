"""What a header says of zones and of the ends of intervals, and days of 23 and 25 hours."""

import pandas as pd
import pytest

import thermohydraulic_mpc as th
from tests.series.files import hourly, hours_from, per_mwh, table, written

BERLIN = "Europe/Berlin"
HOUR = pd.Timedelta(hours=1)


def assert_counts(tmp_path, text, times, **options):
    """The file's prices must be 0, 1, 2 and so on, from these times."""
    found = th.read_series(written(tmp_path, text), **options)
    assert (list(found.index), per_mwh(found)) == (list(times), list(range(len(times))))


@pytest.mark.parametrize(
    ("header", "hours_ahead"),
    [
        ("HourUTC", 0),
        ("timeutc", 0),
        ("Date (converted to UTC)", 0),
        ("datetime_beginning_ept", -4),
        ("Time (UTC−5)", -5),
        ("Time (UTC+5.5)", 5.5),
        ("Time (+02:00)", 2),
        ("Time (GMT/BST)", 1),
        ("time_cest", 2),
        ("Time Etc/GMT-1", 1),
        ("Time (US/Pacific)", -7),
    ],
)
def test_a_zone_in_the_header(tmp_path, header, hours_ahead):
    times = hours_from("2027-07-05", 3)
    rows = [(f"{time + hours_ahead * HOUR:%Y-%m-%d %H:%M}", n) for n, time in enumerate(times)]
    assert_counts(tmp_path, table(f"{header},EUR/MWh", rows), times)


def test_a_time_that_needs_no_zone_is_preferred_to_a_local_one(tmp_path):
    times = hours_from("2027-07-05", 3)
    rows = [
        (f"{t + 3 * HOUR:%d.%m.%Y %H:%M}", f"{t.timestamp():.0f}", n) for n, t in enumerate(times)
    ]
    assert_counts(tmp_path, table("local,epoch,price", rows), times, unit="EUR/MWh")
    rows = [(row[0], row[0], row[2]) for row in rows]
    for header in ("Start (local),End (UTC)", "Start (UTC+1/+2),End"):
        with pytest.raises(th.InputError, match="Add timezone"):
            th.read_series(written(tmp_path, table(f"{header},EUR/MWh", rows)))


def test_a_column_of_zone_names(tmp_path):
    times = hours_from("2027-10-30T22:00", 6)
    rows = [(f"{t.tz_convert(BERLIN):%d.%m.%Y;%H:%M;%Z}", n) for n, t in enumerate(times)]
    assert_counts(tmp_path, table("Datum;von;Zeitzone von;EUR/MWh", rows, ";"), times)


@pytest.mark.parametrize("spelling", ["{}", "{:02}:00", "HE{:02}"])
@pytest.mark.parametrize("name", ["Hour Ending", "HE", "HourEnding", "End of hour", "Heure de fin"])
def test_hours_that_are_said_to_end(tmp_path, name, spelling):
    rows = [("2027-02-03", spelling.format(n + 1), n) for n in range(5)]
    text = table(f"Date,{name},EUR/MWh", rows)
    assert_counts(tmp_path, text, hours_from("2027-02-03", 5), timezone="UTC")


@pytest.mark.parametrize(
    "header",
    [
        "IntervalEnd,EUR/MWh",
        "period ending,EUR/MWh",
        "validTo,EUR/MWh",
        "Intervallende,EUR/MWh",
        "Date de fin,EUR/MWh",
        "time,EUR/MWh (hour ending)",
        "All times are hour ending\ntime,EUR/MWh",
    ],
)
def test_times_that_are_said_to_end(tmp_path, header):
    text = hourly(range(4), header, "2027-02-03T01:00Z")
    assert_counts(tmp_path, text, hours_from("2027-02-03", 4))


def test_where_the_file_does_not_say_the_user_may(tmp_path):
    text = hourly(range(4), "Billing period ending 28 February\ntime,EUR/MWh", "2027-02-03T01:00Z")
    assert_counts(tmp_path, text, hours_from("2027-02-03T01:00", 4))
    assert_counts(tmp_path, text, hours_from("2027-02-03", 4), time_marks="end")
    text = table("Date,Hour (UTC),EUR/MWh", [("2027-02-03", n + 1, n) for n in range(5)])
    with pytest.warns(UserWarning, match="Hour 1 is taken to start at 01:00"):
        assert_counts(tmp_path, text, hours_from("2027-02-03T01:00", 5))
    assert_counts(tmp_path, text, hours_from("2027-02-03", 5), time_marks="end")


def test_ends_across_a_change_of_resolution_conserve_the_energy(tmp_path):
    minutes = [*range(60, 601, 60), *range(615, 901, 15)]
    rows = [(f"2027-02-03T{m // 60:02}:{m % 60:02}Z", 8 if m <= 600 else 2) for m in minutes]
    found = th.read_series(written(tmp_path, table("end,kWh", rows)))
    assert found.index[0] == pd.Timestamp("2027-02-03T00:00Z") and set(found.round()) == {8000}


def counted(time):
    return (time - time.normalize()) // HOUR + 1


NUMBERINGS = {
    "counted from 1": ("Stunde", counted),
    "counted from 0": ("Hour", lambda t: counted(t) - 1),
    "by the clock": ("Hour", lambda t: t.hour + 1),
    "3A and 3B": ("Hour", lambda t: f"{t.hour + 1}{'AB'[t.fold] * (t.hour == 2)}"),
    "the repeat is 25": ("OPR_HR", lambda t: 25 if t.fold else t.hour + 1),
    "spans": ("Hours", lambda t: f"{t.hour:02} - {(t.hour + 1) % 24:02}"),
    "ends by the clock": ("Hour ending", lambda t: f"{t.hour + 1:02}:00"),
    "true ends": ("Hour ending", lambda t: f"{(t + HOUR).hour or 24:02}:00"),
    "00:00 ends the day": ("Hour ending", lambda t: f"{(t.hour + 1) % 24:02}:00"),
    "01:00 to 24:00": ("Time", lambda t: f"{t.hour + 1:02}:00"),
}


@pytest.mark.parametrize("days", [(0, 1), (-1, 2)], ids=["alone", "among others"])
@pytest.mark.parametrize("day", ["2027-03-28", "2027-10-31"])
@pytest.mark.parametrize("numbering", NUMBERINGS)
def test_days_of_23_and_25_hours(tmp_path, numbering, day, days):
    name, number = NUMBERINGS[numbering]
    first, last = (pd.Timestamp(day) + 24 * HOUR * n for n in days)
    times = pd.date_range(first, last, freq="h", tz=BERLIN, inclusive="left")
    rows = [(f"{time:%d.%m.%Y}", number(time), n) for n, time in enumerate(times)]
    assert_counts(tmp_path, table(f"Date;{name};EUR/MWh", rows, ";"), times, timezone=BERLIN)


@pytest.mark.parametrize("day", ["2027-03-27", "2027-10-30"])
def test_counted_hours_show_that_cet_is_the_local_clock(tmp_path, day):
    times = pd.date_range(day, periods=70, freq="h", tz=BERLIN)
    rows = [(f"{time:%Y%m%d}", counted(time), n) for n, time in enumerate(times)]
    assert_counts(tmp_path, table("Date,Hour (CET),EUR/MWh", rows), times)


def test_numbered_hours_beside_a_spreadsheets_count_of_days(tmp_path):
    rows = [(46_000 + n // 24, n % 24 + 1, n) for n in range(30)]
    text = table("Date,Hour Ending EST,EUR/MWh", rows)
    assert_counts(tmp_path, text, hours_from("2025-12-09T05:00", 30))


def test_settlement_periods_and_a_day_too_long_for_its_zone(tmp_path):
    times = pd.date_range("2027-10-31", periods=60, freq="30min", tz="Europe/London")
    rows = [(t.date(), 2 * (t - t.normalize()) // HOUR + 1, n) for n, t in enumerate(times)]
    text = table("SettlementDate,SettlementPeriod,GBP/MWh", rows)
    assert_counts(tmp_path, text, times, timezone="Europe/London")
    with pytest.raises(th.InputError, match="2027-10-31 has more than 24 hours"):
        th.read_series(written(tmp_path, text), timezone="UTC")


def test_empty_rows_at_either_end_are_named(tmp_path):
    text = hourly(["", 0, 1, "-"])
    with pytest.warns(UserWarning, match="before 2021-02-01T01:00:00Z and from 2021-02-01T03:00"):
        assert_counts(tmp_path, text, hours_from("2021-02-01T01:00", 2))
    with pytest.raises(th.InputError, match="begins at 2021-02-01T01:00:00Z"):
        th.read_series(written(tmp_path, text), start="2021-02-01")
