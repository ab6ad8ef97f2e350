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
    """Check the connections, apply `dae.bdf`, expand the Arcs and close the fluid circuits.

    Changes the whole model in place, and passes over whatever is done already. A Var that is fixed
    at all time points, and is no state, stays so at the new ones. `steps`, `order` and `history`
    are the `nfe`, `order` and `history` of `dae.bdf`. `beyond_horizon` extends the time set by
    the coarse steps of the controller's setting of that name, and `substeps` divides each step as
    that setting does. A generator with a `min_heat` gets the block `on_off`, with its binaries.
    A Meter with a tariff gets the block `bill`.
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
