"""Which of a model's constraints are its physics at one time point."""

from typing import Any

from pyomo.core.base.block import BlockData
from pyomo.core.expr import identify_variables
from pyomo.network import Arc

from thermohydraulic_mpc.algebra.kinds import owners, require_readable_system
from thermohydraulic_mpc.algebra.structure import active_constraints
from thermohydraulic_mpc.components.base.as_built import is_as_built
from thermohydraulic_mpc.components.base.discretization import discretize, time_set
from thermohydraulic_mpc.dynamics.signals import Signals
from thermohydraulic_mpc.errors import InputError
from thermohydraulic_mpc.indexing import components, is_discretized, items_at


def expanded(model: BlockData) -> BlockData:
    """The model with its Arcs as equations: itself if they are, and otherwise a copy."""
    require_readable_system(model)
    if any(arc.active for arc in components(model, Arc)):
        root = model.model()
        twin = root.clone()
        model = twin if model is root else twin.find_component(model)
        # A block refers to its parent only weakly, and the parent may hold the time set.
        vars(model)["_whole_model"] = (twin,)
    elif not is_discretized(time_set(model)):
        return model
    discretize(model, len(time_set(model)) - 1, order=1)
    return model


def difference_formulas(signals: Signals) -> set[int]:
    """The id of each Constraint with which discretising replaced a derivative."""
    return {
        id(rate.parent_block().component(f"{rate.local_name}_disc_eq"))
        for rate in signals.rates.values()
    }


def equations_at(signals: Signals, point: float) -> list[Any]:
    """The physics at one time point, without the formulas for its derivatives.

    Inequalities, and equations among controls alone, bind a controller but not the plant.
    """
    time = signals.time
    differences = difference_formulas(signals)
    controls = {id(control.component) for control in signals.controls.values()}

    def is_on_controls(row: Any) -> bool:
        variables = identify_variables(row.expr)
        return all(id(variable.parent_component()) in controls for variable in variables)

    equations = []
    active = active_constraints(signals.model)
    in_force = set(map(id, active))
    for container in owners(active):
        if id(container) in differences or len(container) < len(time) - 1:
            continue
        rows = [r for r in items_at(container, time, point) if id(r) in in_force and r.equality]
        if all(map(is_as_built, rows)) or container.parent_block().local_name.endswith("_expanded"):
            equations += rows
            continue
        kept = [row for row in rows if not is_on_controls(row)]
        earlier = items_at(container, time, time.prev(point))
        if kept and earlier and _numbers_in(rows[0].expr) != _numbers_in(earlier[0].expr):
            raise InputError(
                f"'{container.name}' changes with the time itself, and a plant repeats one time "
                "point. Put what changes into an input."
            )
        equations += kept
    return equations


def _numbers_in(node: Any) -> list[float]:
    if isinstance(node, int | float):
        return [node]
    if not node.is_expression_type():
        return []
    return [number for argument in node.args for number in _numbers_in(argument)]
