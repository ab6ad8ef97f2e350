"""Small made-up files for the reader's tests."""

import pandas as pd


def written(tmp_path, text, encoding="utf-8", name="file.csv"):
    (tmp_path / name).write_bytes(text.encode(encoding))
    return tmp_path / name


def hourly(values, header="time,price [EUR/MWh]", start="2021-02-01T00:00Z"):
    times = pd.date_range(start, periods=len(values), freq="h")
    rows = (f"{t:%Y-%m-%dT%H:%MZ},{v}" for t, v in zip(times, values, strict=True) if v is not None)
    return "\n".join([header, *rows]) + "\n"
