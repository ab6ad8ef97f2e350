"""Economic model predictive control of heating and cooling systems, in Pyomo.

Importing the package registers the transformation `dae.bdf` and the solver `ipopt_embedded`.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from thermohydraulic_mpc import bdf, solvers  # noqa: F401
from thermohydraulic_mpc.errors import InputError as InputError
from thermohydraulic_mpc.errors import SolveError as SolveError

if TYPE_CHECKING:
    from thermohydraulic_mpc.api import *  # noqa: F403

__version__ = "0.1.0"


def __getattr__(name: str) -> Any:
    """The rest is imported on first use: it takes seconds, and `thmpc --help` needs none of it."""
    if name == "__all__":
        return ["InputError", "SolveError", *import_module(f"{__name__}.api").__all__]
    if name != "api" and not name.startswith("_") and name in __getattr__("__all__"):
        return getattr(import_module(f"{__name__}.api"), name)
    raise AttributeError(f"module '{__name__}' has no attribute '{name}'")


def __dir__() -> list[str]:
    return list(__getattr__("__all__"))
