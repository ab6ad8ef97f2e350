"""Laying the grid on which a controller plans."""

from contextlib import suppress
from numbers import Integral

from pyomo.core.base.block import BlockData

from thermohydraulic_mpc.algebra.structure import active_objective
from thermohydraulic_mpc.components.base.discretization import discretize, time_set
from thermohydraulic_mpc.dynamics.grid import Grid, defer, deferred_grid
from thermohydraulic_mpc.errors import InputError
from thermohydraulic_mpc.indexing import is_discretized, tail_length

DEFAULT_HORIZON = 12


def lay_grid(
    model: BlockData,
    horizon: int | None,
    beyond_horizon: bool,
    substeps: int | str,
    may_defer: bool,
) -> Grid:
    """Discretise the model, or put that off if its time points would all be alike."""
    time = time_set(model)
    if grid := deferred_grid(time):
        if may_defer and horizon in (None, len(grid.horizon)) and (grid.tail or not beyond_horizon):
            return grid
        grid.discretise()
    if horizon is None and len(time) == 2 and not is_discretized(time):
        horizon = DEFAULT_HORIZON
    if may_defer and isinstance(horizon, Integral) and horizon >= 1:
        # Reading every row may well succeed, and otherwise says better what is wrong.
        with suppress(InputError):
            if grid := defer(model, int(horizon), beyond_horizon):
                return grid
    return _discretised(model, horizon, beyond_horizon, substeps)


def require_substeps_of(grid: Grid, substeps: int | str) -> None:
    """A model that is discretised cannot be divided anew. "auto" takes any division."""
    if grid.substeps != substeps and (substeps != "auto" or grid.substeps == 1):
        raise InputError(
            f"substeps is {substeps!r}, but '{grid.time.name}' is discretised already, with "
            f"substeps={grid.substeps}. Pass a fresh model, or give discretize the same substeps."
        )


def _discretised(
    model: BlockData, horizon: int | None, beyond_horizon: bool, substeps: int | str
) -> Grid:
    time = time_set(model)
    is_set = is_discretized(time) or active_objective(model) is not None
    if beyond_horizon and is_set and not tail_length(time):
        raise InputError(
            "beyond_horizon adds time points, which a model that is discretised or has an "
            "Objective would miss. Call discretize with history=True and beyond_horizon=True "
            "first, and then add the Objective, with each step weighted by its length."
        )
    if substeps != 1 and is_set and not is_discretized(time):
        raise InputError(
            "substeps adds time points, which the model's Objective would miss. Call discretize "
            "with history=True and these substeps first, and then add the Objective, with each "
            "point weighted by the time since the one before."
        )
    discretize(model, horizon, history=True, beyond_horizon=beyond_horizon, substeps=substeps)
    scheme = time.get_discretization_info()["scheme"]
    if not scheme.startswith(("BDF", "BACKWARD")):
        raise InputError(
            f"'{time.name}' is discretised by {scheme}, and a controller needs 'dae.bdf'. Pass "
            "the model before discretising it."
        )
    grid = Grid(time)
    if horizon not in (None, steps := len(grid.horizon)):
        raise InputError(
            f"horizon is {horizon}, but '{time.name}' has {steps} steps already. Leave horizon out."
        )
    return grid
