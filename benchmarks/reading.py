"""The reader on long files of quarter-hours, beside pandas told the file's format."""

import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.tables import markdown
from thermohydraulic_mpc import read_series

ZONE = "Europe/Berlin"


def by_hand(path: Path) -> pd.Series:
    table = pd.read_csv(path, sep=";", decimal=",", index_col=0)
    times = pd.to_datetime(table.index, format="%d.%m.%Y %H:%M")
    return table.iloc[:, 0].set_axis(times.tz_localize(ZONE, ambiguous="infer")) / 3.6e9


def main() -> None:
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        for years in (1, 10, 20):
            times = pd.date_range("2005", periods=35040 * years, freq="15min", tz=ZONE)
            prices = np.random.default_rng(0).normal(80, 40, len(times)).round(2)
            path = Path(folder, "prices.csv")
            table = pd.Series(prices, times.strftime("%d.%m.%Y %H:%M"), name="Preis [€/MWh]")
            table.to_csv(path, sep=";", decimal=",", index_label="Zeit")
            seconds = []
            for read in (lambda path: read_series(path, timezone=ZONE), by_hand):
                started = time.perf_counter()
                np.testing.assert_allclose(read(path), prices / 3.6e9)
                seconds.append(time.perf_counter() - started)
            ratio = f"{seconds[0] / seconds[1]:.1f}"
            rows.append({"Years": years, "Seconds": f"{seconds[0]:.1f}", "Time / pandas": ratio})
    print(markdown(rows))


if __name__ == "__main__":
    main()
