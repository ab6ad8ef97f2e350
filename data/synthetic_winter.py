"""Synthetic prices and weather. Run as a script, it rewrites the demo's input files."""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy.signal import lfilter

EXAMPLES = Path(__file__).parents[1] / "thermohydraulic_mpc" / "cases" / "examples"


def synthetic_winter(days: int = 21, seed: int = 1) -> pd.DataFrame:
    """Hourly values: frost with a daily swing, and prices with two daily peaks and windy dips."""
    random = np.random.default_rng(seed)
    hours = np.arange(24 * days)

    def drift(size: float, memory_hours: float) -> np.ndarray:
        keep = np.exp(-1 / memory_hours)
        return lfilter([size * np.sqrt(1 - keep**2)], [1, -keep], random.normal(size=len(hours)))

    def peak(hour: float) -> np.ndarray:
        return np.exp(-(((hours % 24 - hour) / 2.5) ** 2))

    air = -3 + 2.5 * np.cos(2 * np.pi * (hours - 14) / 24) + drift(2.5, 60)
    table = {
        "price_eur_per_mwh": 40 + 25 * peak(7) + 35 * peak(17) + drift(14, 20),
        "air_temperature_c": air,
        "soil_temperature_c": 2.5 + drift(0.5, 300),
    }
    times = pd.date_range("2030-01-07", periods=len(hours), freq="h", tz="UTC", name="time")
    return pd.DataFrame(table, times).round(2)


def with_buildings(winter: pd.DataFrame) -> pd.DataFrame:
    """Adds a house's heat demand, which follows the air and peaks in the morning, and its gains."""
    hour = winter.index.hour.to_numpy()
    habit = 1 + 0.35 * np.exp(-(((hour - 6) / 2) ** 2)) - 0.3 * ((hour < 4) | (hour > 21))
    sun = np.maximum(np.cos(np.pi * (hour - 11) / 8), 0) * (abs(hour - 11) < 4)
    demand = 0.3 * (17 - winter["air_temperature_c"]) * habit
    return winter.assign(heat_demand_kw=demand, heat_gain_kw=0.4 + 0.9 * sun).round(2)


def synthetic_sun(times: pd.DatetimeIndex, seed: int = 2) -> pd.DataFrame:
    """Eight hours of low sun, on the ground and on a south facade, with each day's own clouds."""
    clear = np.random.default_rng(seed).uniform(0, 1, len(times) // 24).repeat(24) ** 2
    height = np.maximum(np.cos(np.pi * np.minimum(abs(times.hour.to_numpy() - 11) / 8, 1)), 0)
    table = {
        "horizontal (W/m2)": height * (50 + 170 * clear),
        "south (W/m2)": height * (30 + 550 * clear),
    }
    return pd.DataFrame(table, times).round().astype(int)


if __name__ == "__main__":
    winter = with_buildings(synthetic_winter())
    for name, table in (("winter", winter), ("sun", synthetic_sun(winter.index))):
        table.to_csv(EXAMPLES / f"synthetic_{name}.csv", date_format="%Y-%m-%dT%H:%M:%SZ")
