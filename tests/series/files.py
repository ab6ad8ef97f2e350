"""Small made-up files for the reader's tests."""

import pandas as pd


def written(tmp_path, text, encoding="utf-8", name="file.csv"):
    (tmp_path / name).write_bytes(text.encode(encoding))
    return tmp_path / name


def hourly(values, header="time,price [EUR/MWh]", start="2021-02-01T00:00Z"):
    times = pd.date_range(start, periods=len(values), freq="h")
    rows = (f"{t:%Y-%m-%dT%H:%MZ},{v}" for t, v in zip(times, values, strict=True) if v is not None)
    return "\n".join([header, *rows]) + "\n"


def table(header, rows, separator=","):
    return "\n".join([header, *(separator.join(map(str, row)) for row in rows)]) + "\n"


def per_mwh(prices):
    return list((3.6e9 * prices).round(9))


def hours_from(start, count):
    return list(pd.date_range(start, periods=count, freq="h", tz="UTC"))


def market_document(*series):
    space = "urn:iec62325.351:tc57wg16:451-3:publicationdocument:7:3"
    return (
        f'<?xml version="1.0" encoding="UTF-8"?>\n<Publication_MarketDocument xmlns="{space}">'
        f"{''.join(series)}</Publication_MarketDocument>"
    )


def time_series(start, end, points, resolution="PT60M", curve="A03", currency="EUR", more=""):
    """On 3 March 2027, from one time of day to another."""
    listed = "".join(
        f"<Point><position>{at}</position><price.amount>{price}</price.amount></Point>"
        for at, price in points.items()
    )
    return (
        f"<TimeSeries>{more}<currency_Unit.name>{currency}</currency_Unit.name>"
        f"<price_Measure_Unit.name>MWH</price_Measure_Unit.name><curveType>{curve}</curveType>"
        f"<Period><timeInterval><start>2027-03-03T{start}Z</start><end>2027-03-03T{end}Z</end>"
        f"</timeInterval><resolution>{resolution}</resolution>{listed}</Period></TimeSeries>"
    )
