"""Economic model predictive control of heating and cooling systems, in Pyomo.

Importing the package registers the transformation `dae.bdf` and the solver `ipopt_embedded`.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from thermohydraulic_mpc import bdf, solvers  # noqa: F401
from thermohydraulic_mpc.errors import InputError, SolveError

__version__ = "0.1.0"

# Imported on first use, as together they take seconds to load and `thmpc --help` needs none.
_MODULES = {
    "components.component": ["Component"],
    "components.conduction": ["Conduction"],
    "components.discretization": ["discretize"],
    "components.fluid": ["WATER", "Fluid"],
    "components.heater": ["ElectricHeater"],
    "components.junction": ["Junction", "Mixer", "Splitter"],
    "components.meter": ["Meter"],
    "components.pipe": ["Pipe"],
    "components.pump": ["Pump"],
    "components.sink": ["Sink"],
    "components.solid_volume": ["SoilVolume", "SolidVolume"],
    "components.source": ["Source"],
    "components.temperature_boundary": ["TemperatureBoundary"],
    "components.water_volume": ["WaterVolume"],
    "control.controller": ["Controller"],
    "control.costs": ["total_cost"],
    "control.plan": ["Plan", "Violation"],
    "control.planner": ["solve"],
    "control.plant": ["Plant"],
    "control.settings": ["Settings"],
    "control.simulation": ["simulate"],
    "systems.underground_heating": ["UndergroundHeating"],
}
_MODULE_OF = {name: module for module, names in _MODULES.items() for name in names}


def __getattr__(name: str) -> Any:
    if name not in _MODULE_OF:
        raise AttributeError(f"module '{__name__}' has no attribute '{name}'")
    return getattr(import_module(f"{__name__}.{_MODULE_OF[name]}"), name)
