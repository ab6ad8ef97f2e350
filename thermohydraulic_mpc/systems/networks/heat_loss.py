"""A pipe's heat loss through its layers, and through the soil or the air around it."""

import inspect
import math

from thermohydraulic_mpc.components.correlations import shell_resistance
from thermohydraulic_mpc.components.pipe import Pipe
from thermohydraulic_mpc.errors import InputError
from thermohydraulic_mpc.systems.networks.tables import Row

#: What a row takes where it has no value: Pipe's own defaults, polyethylene and moist soil.
USUAL = {
    **{
        name: parameter.default
        for name, parameter in inspect.signature(Pipe.__init__).parameters.items()
        if name.endswith("_conductivity") or name == "roughness"
    },
    "casing_conductivity": 0.4,
    "soil_conductivity": 1.5,
}
LAYERS = ("wall", "insulation", "casing")
#: The fields that lie outside the insulation, where a Pipe ends.
OUTSIDE = ("casing_thickness", "casing_conductivity", "burial_depth", "soil_conductivity", "in_air")
# In W/(m² K), for convection in a light wind together with radiation.
AIR_FILM_COEFFICIENT = 20.0


def loss_coefficient(pipe: Row) -> float:
    """In W/(m K): the row's own, or else that of its resistances in series."""
    if "loss_coefficient" in pipe:
        return float(pipe["loss_coefficient"])
    pipe = {**USUAL, **pipe}
    diameter, resistance = pipe["inner_diameter"], 0.0
    for layer in LAYERS:
        thickness = pipe.get(f"{layer}_thickness", 0.0)
        resistance += shell_resistance(diameter, thickness, pipe[f"{layer}_conductivity"])
        diameter += 2 * thickness
    if pipe.get("in_air"):
        resistance += 1 / (math.pi * diameter * AIR_FILM_COEFFICIENT)
    elif "burial_depth" in pipe:
        resistance += _soil_resistance(pipe, diameter)
    return 1 / resistance if resistance else 0.0


def _soil_resistance(pipe: Row, diameter: float) -> float:
    """From a cylinder to the plane above it: arcosh(2 depth / diameter) / (2 pi conductivity)."""
    depth = pipe["burial_depth"]
    if depth <= diameter / 2:
        raise InputError(
            f"{pipe['place']}: burial_depth is {depth:g} m, and the pipe is {diameter:g} m across. "
            "Give the depth of its axis, or mark it as in_air."
        )
    return float(math.acosh(2 * depth / diameter) / (2 * math.pi * pipe["soil_conductivity"]))
