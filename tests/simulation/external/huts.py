"""A made-up hut for EnergyPlus, with so little physics that it can be checked by hand.

Its walls are adiabatic and hold no heat. It has air, a draught, and an electric heater.
"""

import json
import math

import pandas as pd

VOLUME, DRAUGHT, AIR_MULTIPLIER = 50.0, 0.05, 20.0
CORNERS = [(0, 0, 0), (0, 5, 0), (4, 5, 0), (4, 0, 0)]
IDF = f"""\
! Comments may hold anything; even this, RunPeriod,
Version, 25.2;
Building, Hut, 0, Country, 0.04, 0.004, MinimalShadowing, 25, 1;
Timestep, 6;
SimulationControl, No, No, No, Yes, No;
SizingPeriod:DesignDay, Frost, 1, 21, WinterDesignDay, -30, 0, , , Wetbulb, -30, , , , , 101325,
  0, 0, No, No, No, ASHRAEClearSky, , , , , 0;
Site:Location, Nowhere, 50, 15, 1, 0;
RunPeriod,
  Two days, ! Name
  1, 2, 2030, 1, 3, 2030;
GlobalGeometryRules, UpperLeftCorner, Counterclockwise, World;
Material:NoMass, Foam, Smooth, 5;
Construction, Light, Foam;
Zone, Room, 0, 0, 0, 0, 1, 1, 2.5, {VOLUME};
ZoneCapacitanceMultiplier:ResearchSpecial, Furniture, Room, {AIR_MULTIPLIER};
BuildingSurface:Detailed, Floor, Floor, Light, Room, , Adiabatic, , NoSun, NoWind, , 4,
  {", ".join(str(number) for corner in CORNERS for number in corner)};
Schedule:Constant, Always, , 1;
Schedule:Constant, Heater watts, , 300;
Schedule:Constant, Set point, , 5;
ZoneInfiltration:DesignFlowRate, Draught, Room, Always, Flow/Zone, {DRAUGHT}, , , , 1, 0, 0, 0;
ElectricEquipment, Heater, Room, Heater watts, EquipmentLevel, 1, , , 0, 0, 0;
"""
# An ideal heater that holds the room at the schedule "Set point".
THERMOSTAT = """\
ZoneControl:Thermostat, Control, Room, Always, ThermostatSetpoint:SingleHeating, Heating;
ThermostatSetpoint:SingleHeating, Heating, Set point;
ZoneHVAC:EquipmentConnections, Room, Equipment, Supply, , Room air, Return;
ZoneHVAC:EquipmentList, Equipment, SequentialLoad, ZoneHVAC:IdealLoadsAirSystem, Ideal, 1, 1;
ZoneHVAC:IdealLoadsAirSystem, Ideal, , Supply;
"""
ROOM = {"variable": "Zone Mean Air Temperature", "key": "Room"}
OUTSIDE = {"variable": "Site Outdoor Air Drybulb Temperature"}
HEATER = {"schedule": "Heater watts"}


def as_json():
    """The hut of `IDF`, without its design day."""
    surface = {
        "surface_type": "Floor",
        "construction_name": "Light",
        "zone_name": "Room",
        "outside_boundary_condition": "Adiabatic",
        "sun_exposure": "NoSun",
        "wind_exposure": "NoWind",
        "vertices": [
            {f"vertex_{axis}_coordinate": at for axis, at in zip("xyz", corner, strict=True)}
            for corner in CORNERS
        ],
    }
    room = {"zone_or_zonelist_or_space_or_spacelist_name": "Room"}
    objects = {
        "Version": {"Version": {"version_identifier": "25.2"}},
        "Building": {"Hut": {"temperature_convergence_tolerance_value": 0.004}},
        "Timestep": {"Timestep": {"number_of_timesteps_per_hour": 6}},
        "GlobalGeometryRules": {
            "Rules": {
                "starting_vertex_position": "UpperLeftCorner",
                "vertex_entry_direction": "Counterclockwise",
                "coordinate_system": "World",
            }
        },
        "Material:NoMass": {"Foam": {"roughness": "Smooth", "thermal_resistance": 5}},
        "Construction": {"Light": {"outside_layer": "Foam"}},
        "Zone": {"Room": {"ceiling_height": 2.5, "volume": VOLUME}},
        "ZoneCapacitanceMultiplier:ResearchSpecial": {
            "Furniture": {
                "zone_or_zonelist_name": "Room",
                "temperature_capacity_multiplier": AIR_MULTIPLIER,
            }
        },
        "BuildingSurface:Detailed": {"Floor": surface},
        "Schedule:Constant": {"Always": {"hourly_value": 1}, "Heater watts": {"hourly_value": 300}},
        "ZoneInfiltration:DesignFlowRate": {
            "Draught": {**room, "schedule_name": "Always", "design_flow_rate": DRAUGHT}
        },
        "ElectricEquipment": {
            "Heater": {**room, "schedule_name": "Heater watts", "design_level": 1}
        },
    }
    return json.dumps(objects, indent=1)


def outside(hours):
    """In °C, by the hours since the weather file's start."""
    return 2.0 + hours / 24 - 3 * math.cos(2 * math.pi * hours / 24)


def epw(first="2030-01-01", days=8, celsius=outside):
    """Dry air without sun or wind, at UTC+1."""
    dates = pd.date_range(first, periods=days)
    lines = [
        "LOCATION,Nowhere,-,-,Made up,0,50.0,15.0,1.0,0.0",
        "DESIGN CONDITIONS,0",
        "TYPICAL/EXTREME PERIODS,0",
        "GROUND TEMPERATURES,0",
        "HOLIDAYS/DAYLIGHT SAVINGS,No,0,0,0",
        "COMMENTS 1,Synthetic",
        "COMMENTS 2,",
        f"DATA PERIODS,1,1,Data,{dates[0]:%A},{dates[0]:%m/%d},{dates[-1]:%m/%d}",
    ]
    for number, day in enumerate(dates):
        for hour in range(1, 25):
            air = f"{celsius(24 * number + hour):.3f},-40,2,101325"
            rest = "0,0,300,0,0,0,0,0,0,0,0,0,5,5,20,77777,9,999999999,0,0.1,0,88,0.2,0,0"
            lines.append(f"{day.year},{day.month},{day.day},{hour},60,?,{air},{rest}")
    return "\n".join(lines) + "\n"
