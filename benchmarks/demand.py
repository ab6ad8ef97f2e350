"""Demand forecasts on measured and synthetic loads, beside two simple forecasts.

Without a folder of data, it shows instead what planning for a quantile does on a network.
"""

import argparse
import shutil
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.constants import zero_Celsius
from scipy.signal import lfilter

from benchmarks.tables import markdown
from data.synthetic_winter import synthetic_winter
from thermohydraulic_mpc import EXAMPLES, Case
from thermohydraulic_mpc.control.demand.forecaster import DemandForecaster

FIRST_DAY = 35


def campus(data: Path) -> tuple[pd.Series, pd.Series]:
    """The file has no dates. It begins on a Sunday, and any Sunday will do."""
    table = pd.read_csv(data / "demand" / "ntnu_campus.csv")
    table.index = pd.Timestamp("2017-01-01", tz="UTC") + pd.to_timedelta(table["Time"], unit="s")
    return table["qload"], table["Toa"] + zero_Celsius


def house(data: Path) -> tuple[pd.Series, None]:
    """DESTEST's simulated house, which is often off. It comes without its weather."""
    table = pd.read_csv(next((data / "destest").glob("heat_profile_*.csv")), index_col=0)
    table.index = pd.Timestamp("2018-01-01", tz="UTC") + pd.to_timedelta(table.index, unit="s")
    return table.iloc[:, 0].resample("h").mean(), None


def synthetic(
    days: int, seed: int = 0, meters: int = 1, noise: float = 0.08, start: str = "2029-09-03"
) -> tuple[pd.DataFrame, pd.Series]:
    """Hourly loads in W, which follow walls that lag the air, a local clock, and chance."""
    random = np.random.default_rng(seed)
    times = pd.date_range(start, periods=24 * days, freq="h", tz="Europe/Berlin")

    def drift(size: float, hours: float, count: int = 1) -> np.ndarray:
        keep = np.exp(-1 / hours)
        shocks = random.normal(size=(len(times), count))
        return lfilter([size * np.sqrt(1 - keep**2)], [1, -keep], shocks, axis=0)

    hour, day = (part.to_numpy()[:, None] for part in (times.hour, times.dayofyear))
    air = 9 - 10 * np.cos(2 * np.pi * (day - 20) / 365) + drift(3.5, 70)
    air += 3 * np.cos(2 * np.pi * (hour - 15) / 24)
    walls = pd.DataFrame(air).ewm(halflife=10).mean().to_numpy()
    waking = random.uniform(5, 8, meters) + 2 * (times.dayofweek.to_numpy()[:, None] >= 5)
    habit = 1 + 0.5 * np.exp(-(((hour - waking) / 1.5) ** 2)) - 0.3 * ((hour < 4) | (hour > 21))
    heating = np.maximum(random.uniform(14, 18, meters) - 0.4 * air - 0.6 * walls, 0)
    chance = drift(noise, 1, meters) + drift(noise / 2, 24, meters) + drift(noise / 2, 12)
    loads = random.uniform(200, 400, meters) * (2 + heating) * habit * np.exp(chance)
    return pd.DataFrame(loads, times), pd.Series(air[:, 0] + zero_Celsius, times)


def day_ahead(
    load: pd.Series, air: pd.Series | None, days: range | None = None, true: pd.Series | None = None
) -> pd.DataFrame:
    """Each day's forecast, by a forecaster that is handed the readings day by day."""
    days = days or range(FIRST_DAY, len(load) // 24)
    past = slice(24 * days[0])
    forecaster = DemandForecaster(load.iloc[past], None if air is None else air.iloc[past])
    tables = []
    for day in days:
        hours = slice(24 * day, 24 * day + 24)
        weather = None if air is None else air.iloc[hours]
        forecast = forecaster.forecast(24, weather)
        quantiles = {share: forecast.quantile(share) for share in (0.05, 0.9, 0.95)}
        tables.append(pd.DataFrame({"mean": forecast.mean, **quantiles}))
        forecaster.update(load.iloc[hours], weather)
    return pd.concat(tables).assign(load=load if true is None else true)


def as_yesterday(load: pd.Series) -> pd.Series:
    return load.shift(24)


def by_least_squares(load: pd.Series, air: pd.Series | None) -> pd.Series:
    """Each day, a linear regression on the last four weeks.

    Its terms are the hour, the weekend, yesterday's load, and today's and yesterday's cold.
    """
    terms = [np.eye(24)[load.index.hour], load.index.dayofweek >= 5]
    terms.append(load.shift(24))
    if air is not None:
        heating = (zero_Celsius + 15 - air).clip(lower=0)
        terms += [heating, heating.shift(24)]
    table, found = np.column_stack(terms).astype(float), pd.Series(np.nan, load.index)
    for now in range(24 * FIRST_DAY, len(load) - 23, 24):
        past = slice(now - 28 * 24, now)
        slopes = np.linalg.lstsq(table[past], load.iloc[past])[0]
        found.iloc[now : now + 24] = table[now : now + 24] @ slopes
    return found


def error(forecast: pd.Series, load: pd.Series) -> float:
    """The mean absolute error, as a share of the mean load."""
    return float((forecast - load).dropna().abs().mean() / load.mean())


def with_faults(load: pd.Series, seed: int = 0) -> pd.Series:
    """A spike in every hundred hours, and in every month a gap, a stuck meter and a dropout."""
    random, values = np.random.default_rng(seed), load.to_numpy(copy=True)
    values[random.random(len(values)) < 0.01] *= 30
    for month in range(0, len(values) - 720, 720):
        gap, stuck, dropout = month + random.integers(72, 670, 3)
        values[stuck : stuck + 48], values[dropout : dropout + 12] = load.iloc[stuck], 0.0
        values[gap : gap + 48] = np.nan
    return pd.Series(values, load.index)


def accuracy(data: Path) -> list[dict]:
    (measured, weather), (made_up, air) = campus(data), synthetic(365)
    cases = {
        "Campus, measured": (measured, weather, measured),
        "The same without weather": (measured, None, measured),
        "The same with a faulty meter": (with_faults(measured), weather, measured),
        "DESTEST's house, without weather": (*house(data), house(data)[0]),
        "Synthetic": (made_up[0], air, made_up[0]),
    }
    rows = []
    for name, (readings, air, load) in cases.items():
        found = day_ahead(readings, air, true=load)
        came, filled = found["load"], readings.ffill()
        shares = {
            "As yesterday": error(as_yesterday(filled), came),
            "Linear regression": error(by_least_squares(filled, air), came),
            "Forecaster": error(found["mean"], came),
            "Under the 90 % quantile": (came <= found[0.9]).mean(),
            "Between 5 and 95 %": came.between(found[0.05], found[0.95]).mean(),
        }
        rows.append(
            {"Load": name, **{key: f"{100 * share:.1f} %" for key, share in shares.items()}}
        )
    return rows


def network_case(folder: Path, days: int = 14, history: int = 56) -> Path:
    """The bundled network, with a synthetic meter that begins `history` days before the run."""
    for name in ("synthetic_nodes.csv", "synthetic_pipes.csv", "district_heating.toml"):
        shutil.copy(EXAMPLES / name, folder)
    start = pd.Timestamp("2030-01-07") - pd.Timedelta(days=history)
    loads, air = synthetic(history + days + 7, seed=1, noise=0.12, start=f"{start:%Y-%m-%d}")
    table = synthetic_winter(history + days + 7).set_axis(loads.index.rename("time"))
    table["air_temperature_c"], table["heat_demand_kw"] = air - zero_Celsius, loads[0] / 1e3
    table.round(3).to_csv(folder / "synthetic_winter.csv")
    return folder / "district_heating.toml"


def margins(days: int = 7) -> list[dict]:
    """A finer plant, a weather forecast that is off, and plans for several quantiles."""
    common = {"time.steps": 24 * days, "plant.forecast_errors.air_temperature": "1.5 K"}
    mean = {"inputs.heat_demand.history": True, "forecasts.demand.timezone": "Europe/Berlin"}
    high = {**mean, "forecasts.demand.quantile": 0.9}
    held = {**mean, "controller.send": "set_points"}
    plans = {
        "The true demand": {},
        "The mean": mean,
        "The 90 % quantile": high,
        "The 99 % quantile": {**mean, "forecasts.demand.quantile": 0.99},
        "The mean, with a margin of 0.3 K": {**mean, "controller.margin": "0.3 K"},
        "The 90 % quantile, with a margin of 0.3 K": {**high, "controller.margin": "0.3 K"},
        "The mean, sending set points": held,
        "The 10 % quantile, sending set points": {**held, "forecasts.demand.quantile": 0.1},
    }
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        path = network_case(Path(folder), days=days)
        for name, keys in plans.items():
            loop = Case(path, {**common, **keys}).loop()
            for _ in range(loop.steps):
                loop.advance()
            run = loop.result()
            missed, covered = run.demand_forecast_error, run.demand_forecast_coverage
            rows.append(
                {
                    "Planned for": name,
                    "Cost, EUR": f"{run.cost:.1f}",
                    "Stored, kWh": f"{run.stored_heat / 3.6e6:.0f}",
                    "Unmet, kWh": f"{abs(run.unmet_heat) / 3.6e6:.1f}",
                    "Violation, K h": f"{run.violation_kelvin_hours:.2f}",
                    "Largest, K": f"{run.max_violation:.2f}",
                    "Error": "" if missed is None else f"{100 * missed:.1f} %",
                    "Covered": "" if covered is None else f"{100 * covered:.0f} %",
                    "Fallbacks": int((run.steps["status"] == "fallback").sum()),
                }
            )
            print(rows[-1], file=sys.stderr, flush=True)
    return rows


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.demand", description=__doc__)
    parser.add_argument("data", type=Path, nargs="?", help="holds the folders demand and destest")
    data = parser.parse_args().data
    print(markdown(accuracy(data) if data else margins()))


if __name__ == "__main__":
    main()
