"""A synthetic log of a house. Run as a script, it rewrites the bundled log."""

import numpy as np
import pandas as pd
import pyomo.environ as pyo
from pyomo.dae import ContinuousSet

import thermohydraulic_mpc as th

HOUR, DAYS = 3600, 10
TRUE_VALUES = {"loss_conductance": 205.0, "zone_heat_capacity": 5.5e4, "slab_heat_capacity": 1.7e5}


def synthetic_house_log(seed: int = 1) -> pd.DataFrame:
    """Hourly rows, with noisy sensors, a gap of half a day, and three wild readings."""
    random = np.random.default_rng(seed)
    winter = pd.read_csv(th.EXAMPLES / "synthetic_winter.csv", index_col="time", parse_dates=True)
    winter = winter.iloc[: 24 * DAYS + 1]
    air = winter["air_temperature_c"].to_numpy()
    # The heat pump follows the weather, and rests or works harder in spells of four hours.
    spells = np.repeat(random.choice([0.0, 1.0, 1.0, 2.0], len(air) // 4 + 1), 4)[: len(air)]
    heat = np.minimum(0.2 * (21 - air) * spells, 8.0).round(2)
    model = pyo.ConcreteModel()
    model.time = ContinuousSet(bounds=(0, 24 * DAYS * HOUR))
    model.house = th.FloorHeating(time=model.time, **TRUE_VALUES)
    seconds = HOUR * np.arange(len(air))
    inputs = {
        "air_temperature": pd.Series(air + 273.15, seconds),
        "heat_gain": pd.Series(1e3 * winter["heat_gain_kw"].to_numpy(), seconds),
        "heat_pump.heat": pd.Series(1e3 * heat, seconds),
        "pump.mass_flow": 0.3,
    }
    start = dict.fromkeys(th.Plant(model.house, HOUR, 299.15).measurement.index, 299.15)
    start["zone.temperature"] = 295.15
    true = th.simulate(
        model.house, step=HOUR, initial_temperature=start, inputs=inputs, substeps="auto"
    )

    def sensor(name: str, noise: float) -> np.ndarray:
        return true[name].to_numpy() - 273.15 + random.normal(0, noise, len(air))

    room, supply = sensor("zone.temperature", 0.05), sensor("heat_pump.outlet_temperature", 0.15)
    room[70:82] = np.nan
    room[[31, 118, 160]] += [4.0, -6.0, 3.0]
    columns = {"outside [degC]": air, "heat [kW]": heat, "room [degC]": room}
    return pd.DataFrame({**columns, "supply [degC]": supply}, winter.index).round(2)


if __name__ == "__main__":
    synthetic_house_log().to_csv(
        th.EXAMPLES / "synthetic_house_log.csv", date_format="%Y-%m-%dT%H:%M:%SZ"
    )
