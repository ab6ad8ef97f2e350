"""From joined components to equations, with the steps in the one order that works."""

from pyomo.core import TransformationFactory
from pyomo.core.base.block import BlockData
from pyomo.dae import ContinuousSet
from pyomo.network.plugins.expand_arcs import ExpandArcs

from thermohydraulic_mpc.bdf.division import USUAL_COUNTS, Counts
from thermohydraulic_mpc.collector import collector_paused
from thermohydraulic_mpc.components.base.circuits import Circuits, parts
from thermohydraulic_mpc.errors import InputError, some_of
from thermohydraulic_mpc.indexing import is_discretized

# Past the horizon, each step is this much longer than the last, which keeps BDF2 stable, until
# they cover this many further horizons.
TAIL_GROWTH, TAIL_HORIZONS = 1.5, 4


def time_set(model: BlockData) -> ContinuousSet:
    """The time set that the model's components share."""
    sets = {id(part.time): part.time for part in parts(model)}
    if not sets:
        raise InputError(f"'{model.name}' holds no component. Add some, such as a Pipe.")
    if len(sets) > 1:
        raise InputError(
            f"The components use different time sets: {some_of(s.name for s in sets.values())}. "
            "Pass the same one to all."
        )
    return next(iter(sets.values()))


def tail_steps(steps: int) -> list[float]:
    """The lengths of those beyond a horizon, as multiples of its step."""
    lengths = [TAIL_GROWTH]
    while sum(lengths) < TAIL_HORIZONS * steps:
        lengths.append(TAIL_GROWTH * lengths[-1])
    return lengths


def discretize(
    model: BlockData,
    steps: int | None = None,
    *,
    order: int = 2,
    history: bool = False,
    beyond_horizon: bool = False,
    substeps: Counts | str = 1,
) -> None:
    """Turn a model of joined components into algebraic equations that any Pyomo solver can take.

    It checks the connections, applies `dae.bdf`, expands the Arcs and closes the fluid circuits, in
    the one order that works. It changes the whole model in place, and passes over whatever is done
    already. A Var that is fixed at all time points, and is no state, stays fixed at the new ones.

    A generator with a `min_heat` gets the block `on_off`, with its binaries, and a `Meter` with a
    tariff gets the block `bill`.

    Args:
        model: The model, or any block of it that holds a component.
        steps: The least number of steps, which is the `nfe` of `dae.bdf`. By default, a time set
            with inner points is taken as it is, and any other gets 10 steps.
        order: The order of the backward differentiation formula, from 1 to 5.
        history: Whether the first steps use states from before the start, as in `dae.bdf`.
        beyond_horizon: Whether to extend the time set by the coarse steps that the controller's
            setting of this name adds.
        substeps: The number of model steps in each step, or `"auto"`, as in the controller's
            setting of this name.

    Raises:
        InputError: If the model holds no component, if its components have different time sets, or
            if their ports are joined in a way that has no solution.
    """
    time = time_set(model)
    model = model.model()
    with collector_paused():
        circuits = Circuits(model)
        if not is_discretized(time):
            tail = tail_steps(max(steps or 0, len(time) - 1)) if beyond_horizon else ()
            TransformationFactory("dae.bdf").apply_to(
                model,
                wrt=time,
                nfe=steps,
                order=order,
                history=history,
                tail=tail,
                keep_fixed=True,
                substeps=USUAL_COUNTS if substeps == "auto" else substeps,
            )
        ExpandArcs().apply_to(model)
        circuits.close()
        for part in parts(model):
            for generator in part.envelope.on_off if part.time is time else ():
                if generator.rows is None:
                    generator.write_rows(time)
            if part.time is time and hasattr(type(part), "once_discretised"):
                part.once_discretised()
