"""Synthetic prices and weather. Run as a script, it rewrites the demo's input file."""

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


if __name__ == "__main__":
    with_buildings(synthetic_winter()).to_csv(
        EXAMPLES / "synthetic_winter.csv", date_format="%Y-%m-%dT%H:%M:%SZ"
    )
