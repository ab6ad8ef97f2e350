"""The time points on which a controller plans."""

from pyomo.core.base.block import BlockData
from pyomo.dae import ContinuousSet

from thermohydraulic_mpc.algebra.structure import active_objective
from thermohydraulic_mpc.components.base.discretization import discretize, time_set
from thermohydraulic_mpc.components.base.quantities import seconds_in
from thermohydraulic_mpc.errors import InputError
from thermohydraulic_mpc.indexing import is_discretized, tail_length

DEFAULT_HORIZON = 12


def horizon_points(time: ContinuousSet) -> list[float]:
    """The end of each step within the horizon."""
    return list(time)[1 : len(time) - tail_length(time)]


def horizon_seconds(time: ContinuousSet) -> list[float]:
    """The same, in seconds from the start."""
    return [float(point - time.first()) * seconds_in(time) for point in horizon_points(time)]


def lay_grid(model: BlockData, horizon: int | None, beyond_horizon: bool) -> None:
    time = time_set(model)
    if horizon is None and len(time) == 2 and not is_discretized(time):
        horizon = DEFAULT_HORIZON
    is_set = is_discretized(time) or active_objective(model) is not None
    if beyond_horizon and is_set and not tail_length(time):
        raise InputError(
            "beyond_horizon adds time points, which a model that is discretised or has an "
            "Objective would miss. Call discretize with history=True and beyond_horizon=True "
            "first, and then add the Objective, with each step weighted by its length."
        )
    discretize(model, horizon, history=True, beyond_horizon=beyond_horizon)
    scheme = time.get_discretization_info()["scheme"]
    if not scheme.startswith(("BDF", "BACKWARD")):
        raise InputError(
            f"'{time.name}' is discretised by {scheme}, and a controller needs 'dae.bdf'. Pass "
            "the model before discretising it."
        )
    if horizon not in (None, steps := len(horizon_points(time))):
        raise InputError(
            f"horizon is {horizon}, but '{time.name}' has {steps} steps already. Leave horizon out."
        )
