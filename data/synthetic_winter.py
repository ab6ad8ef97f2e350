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


if __name__ == "__main__":
    synthetic_winter().to_csv(EXAMPLES / "synthetic_winter.csv", date_format="%Y-%m-%dT%H:%M:%SZ")
