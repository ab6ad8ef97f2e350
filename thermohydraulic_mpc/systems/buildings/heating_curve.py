"""The conventional control of a building's supply temperature."""

from typing import Any

from thermohydraulic_mpc.components.base.quantities import WATTS_PER_KELVIN, units
from thermohydraulic_mpc.systems.floor_heating import CURVE_ORIGIN

# It keeps a zone that is joined to nothing from dividing by zero.
LEAST_CONDUCTANCE = 1e-9 * WATTS_PER_KELVIN


def add_heating_curve(
    building: Any, generator: Any, mass_flow: float, slope: Any, room_influence: Any
) -> None:
    """Add `curve_slope`, `room_influence` and `curve_level`, which a thermostat holds.

    Without a `slope`, it is an Expression in the zones' Params, and so follows a fit.
    """
    if slope is None:
        slope = _steady_slope(building, mass_flow * units.kg / units.s * generator.specific_heat)
    building.curve_slope = building.parameter(slope, units.dimensionless)
    building.room_influence = building.parameter(room_influence, units.dimensionless)

    # The supply temperature that the curve has when rooms and air are at 20 °C. It is a Var, so
    # that a plan has values of it to send as set points.
    building.curve_level = building.variable("temperature", start=293.15, bounds=(None, None))

    def heating_curve(b: Any, t: float) -> Any:
        heated = [zone for zone in b.zones.values() if zone.emitters]
        area = sum(zone.floor_area for zone in heated)
        rooms = sum(zone.floor_area / area * zone.temperature[t] for zone in heated)
        weather = b.curve_slope * (CURVE_ORIGIN - b.air_temperature[t])
        warmth = b.room_influence * (rooms - CURVE_ORIGIN)
        return b.supply_temperature[t] == b.curve_level[t] + weather - warmth

    building.equation(heating_curve)
    building.regulate(generator.controls[0], "heating", building.curve_level)


def _steady_slope(building: Any, capacity_rate: Any) -> Any:
    """The loss for each kelvin outside, times the resistance from the supply to the rooms."""
    loss = sum(_loss_through(zone, building) for zone in building.zones.values())
    emitting = sum(z.emitter_conductance() for z in building.zones.values() if z.emitters)
    # The water's mean lies half of its cooling below the supply.
    return loss * (1 / emitting + 1 / (2 * capacity_rate))


def _loss_through(zone: Any, building: Any) -> Any:
    """In W/K. An unheated zone lies in series between its heated neighbours and the outside."""
    outward = zone.outward_conductance()
    if zone.emitters:
        return outward
    inward = sum(
        link.conductance
        for link, first, second in building.links
        if (first is zone and second.emitters) or (second is zone and first.emitters)
    )
    return inward * outward / (inward + outward + LEAST_CONDUCTANCE)
