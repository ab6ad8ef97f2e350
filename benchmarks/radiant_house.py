"""Sinergym's radiant house in EnergyPlus, with a heat pump in place of its boiler."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

import thermohydraulic_mpc as th

HOUR, ZERO, JOULES_PER_KWH = 3600, 273.15, 3.6e6
MODEL = "building/radiant_residential_building.epJSON"
WEATHER = "weather/DEU_NW_Aachen.105010_TMYx.epw"
# Each room with a heated floor: its zone, how its schedules' names begin, and its area in m².
ROOMS = {
    "kitchen": ("FirstFloor:Kitchen", "Kitchen", 42.2),
    "living": ("FirstFloor:LivingRoom", "Living", 31.5),
    "bed_1": ("SecondFloor:Bedroom01", "Bed1", 10.2),
    "bed_2": ("SecondFloor:Bedroom02", "Bed2", 25.3),
    "bed_3": ("SecondFloor:Bedroom03", "Bed3", 18.5),
}
SENSORS = [f"{room}.temperature" for room in ROOMS]
BATHROOMS = ("Bath", "BathBed02", "BathBed03")
SUPPLY, THERMOSTATS = "heat_pump.outlet_temperature", "thermostat_temperature"
COMFORT = ZERO + 20, ZERO + 24
# A room's valve is shut at its thermostat's setting, and fully open 2 K below. EnergyPlus refuses
# a setting above that for cooling, 26 °C.
OPEN = ZERO + 25.9
CARNOT_FRACTION, MIN_LIFT = 0.45, 15.0
SUPPLY_RANGE = ZERO + 15, ZERO + 45
LEAD_IN, RUN_OUT = 48, 96  # hours


@dataclass(frozen=True)
class Curve:
    """Conventional control, in °C and K. It sets the supply temperature once an hour.

    Attributes:
        level, slope: the supply at 0 °C outside, and its rise for each kelvin colder.
        thermostats: the setting of the rooms' own.
        night: what is added to the supply from 22 to 6 o'clock.
        room_influence: its rise for each kelvin that the coldest room is below 20.5 °C.
    """

    level: float
    slope: float
    thermostats: float = round(OPEN - ZERO, 4)
    night: float = 0.0
    room_influence: float = 0.0

    def __call__(self, house: "House") -> dict[str, float]:
        read = house.measurement
        supply = ZERO + self.level + self.slope * (ZERO - read["air_temperature"])
        supply += self.night * (not 6 <= house.now.hour < 22)
        supply += self.room_influence * (ZERO + 20.5 - min(read[name] for name in SENSORS))
        return {SUPPLY: supply, THERMOSTATS: ZERO + self.thermostats}


# How the house is heated before anybody tunes anything.
USUAL = Curve(level=30.5, slope=0.4, room_influence=2.0)
# After a trial this holds the rooms alike, so the heat that it needs tells what was left in store.
HOLDING = Curve(level=36.0, slope=0.4, thermostats=21.5)


class House:
    """A plant for `closed_loop`, which is at `start` after two days under the usual control.

    Attributes:
        now: in the weather file's standard time.
    """

    step_length = float(HOUR)

    def __init__(self, data: Path, start: pd.Timestamp) -> None:
        self.now = start - pd.Timedelta(hours=LEAD_IN)
        self._plant = th.EnergyPlusPlant(
            data / MODEL,
            data / WEATHER,
            HOUR,
            start=self.now,
            inputs={
                SUPPLY: {"schedule": "Heating high water temperature schedule: Always 65.00"},
                THERMOSTATS: [
                    {"schedule": f"{name} Radiant Heating SP SCHED"}
                    for _, name, _ in ROOMS.values()
                ],
            },
            outputs=_outputs(),
            initial_inputs={SUPPLY: ZERO + HOLDING.level, THERMOSTATS: ZERO + HOLDING.thermostats},
            ignore=["pump.mass_flow"],
        )
        self.measurement = self._plant.measurement
        self._rows: list[pd.DataFrame] = []
        self.follow(USUAL, LEAD_IN)

    def step(self, controls, inputs=None) -> pd.DataFrame:
        """The rooms' valves are open unless the controls set their thermostats."""
        supply = float(np.clip(controls[SUPPLY], *SUPPLY_RANGE))
        rows = self._plant.step({THERMOSTATS: OPEN, **controls, SUPPLY: supply})
        read = dict(zip(rows.columns, rows.to_numpy().T, strict=True))
        bathrooms = sum(read[name] for name in BATHROOMS)
        lift = np.maximum(read["supply_temperature"] - read["air_temperature"], MIN_LIFT)
        cop = CARNOT_FRACTION * read["supply_temperature"] / lift
        read["electric_power"] = read["heat"] / cop + read["pump"] + bathrooms
        read.update(bathrooms=bathrooms, set_point=np.full(len(rows), supply))
        rows = pd.DataFrame(np.column_stack(list(read.values())), rows.index, list(read))
        self._rows.append(rows)
        self.now += pd.Timedelta(hours=1)
        self.measurement = rows.iloc[-1]
        return rows

    def follow(self, control: Callable[["House"], dict[str, float]], hours: int) -> pd.DataFrame:
        for _ in range(hours):
            self.step(control(self))
        return self.last(hours)

    def last(self, hours: int) -> pd.DataFrame:
        """A row for every five minutes, by their end."""
        rows = pd.concat(self._rows[-hours:])
        return rows.set_axis(pd.date_range(end=self.now, periods=len(rows), freq="5min"))

    def finish(self, hours: int) -> "Trial":
        """What the last `hours` came to."""
        rows, after = self.last(hours), self.follow(HOLDING, RUN_OUT)

        def hourly(column: pd.Series) -> np.ndarray:
            return HOUR * column.to_numpy().reshape(hours, -1).mean(axis=1)

        return Trial(
            rows[SENSORS].to_numpy(),
            hourly(rows["electric_power"]),
            hourly(rows["heat"]),
            hourly(rows["bathrooms"]),
            HOUR * RUN_OUT * float((after["heat"] + after["bathrooms"]).mean()),
        )

    def __enter__(self) -> "House":
        return self

    def __exit__(self, *_: object) -> None:
        self._plant.close()


def _outputs() -> dict[str, dict[str, str]]:
    rooms = {
        f"{room}.temperature": {"variable": "Zone Mean Air Temperature", "key": zone}
        for room, (zone, _, _) in ROOMS.items()
    }
    heaters = {
        name: {
            "variable": "Zone Ideal Loads Zone Total Heating Rate",
            "key": f"SecondFloor: {name} IdealLoadSystem",
        }
        for name in BATHROOMS
    }
    return {
        **rooms,
        **heaters,
        "air_temperature": {"variable": "Site Outdoor Air Drybulb Temperature"},
        "supply_temperature": {"variable": "Boiler Outlet Temperature"},
        "return_temperature": {"variable": "Boiler Inlet Temperature"},
        "flow": {"variable": "Boiler Mass Flow Rate"},
        "heat": {"variable": "Boiler Heating Rate"},
        "pump": {"variable": "Pump Electricity Rate"},
    }


@dataclass(frozen=True)
class Trial:
    """One way of heating, over one period.

    Attributes:
        rooms: K, every five minutes.
        electricity, heat, bathrooms: J in each hour: all that is paid for, what the heat pump
            gives, and what the bathrooms' heaters take.
        heat_after: J that the house needs in the days after, under `HOLDING`.
    """

    rooms: np.ndarray
    electricity: np.ndarray
    heat: np.ndarray
    bathrooms: np.ndarray
    heat_after: float


def discomfort(rooms: np.ndarray, hours: float) -> float:
    """Kelvin-hours by which the worst-off room is outside the band."""
    outside = np.maximum(COMFORT[0] - rooms, rooms - COMFORT[1]).max(axis=1)
    return hours * float(np.maximum(outside, 0.0).mean())
