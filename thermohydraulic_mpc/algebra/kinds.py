"""Which kinds of Pyomo component are read, and refusing the others by name.

Constraints, objectives and blocks are read, also behind a Reference. Any other kind that can be
active may constrain the model, so that passing over it would solve another problem.
"""

from collections.abc import Iterable, Iterator, Sequence
from functools import cache
from typing import Any

from pyomo.core import Block, Constraint, LogicalConstraint, Objective, SOSConstraint, Suffix, Var
from pyomo.core.base.block import BlockData
from pyomo.core.base.component import ActiveComponent
from pyomo.core.base.indexed_component import IndexedComponent
from pyomo.core.expr import identify_variables
from pyomo.core.kernel.block import IBlock
from pyomo.dae import DerivativeVar, Integral
from pyomo.network import Arc

from thermohydraulic_mpc.errors import InputError
from thermohydraulic_mpc.indexing import blocks, is_discretized, own_components

_CHOOSE_A_DISJUNCT = (
    "Fix the indicator variables and apply 'gdp.fix_disjuncts', or use a mixed-integer solver."
)
# By the name of the ctype, as importing some of these would be slow.
REMEDIES = {
    "Arc": "Expand it with th.discretize or 'network.expand_arcs'.",
    "Complementarity": "Apply 'mpec.simple_nonlinear', which makes Constraints of it.",
    "Disjunct": _CHOOSE_A_DISJUNCT,
    "Disjunction": _CHOOSE_A_DISJUNCT,
    "ExternalGreyBoxBlock": "Write its equations as Constraints, or solve with 'cyipopt'.",
    "LogicalConstraint": "Deactivate it, or use a mixed-integer solver.",
    "SOSConstraint": "Deactivate it, or use a mixed-integer solver.",
}


@cache
def _is_plain_block(ctype: type) -> bool:
    """Whether it only holds components. A user's own kind of Block does, and a Disjunct not."""
    return issubclass(ctype, Block) and not any(
        base.__module__.startswith("pyomo.")
        and not base.__module__.startswith(("pyomo.core.", "pyomo.common."))
        for base in ctype.__mro__
    )


@cache
def is_unreadable(ctype: type) -> bool:
    return (
        issubclass(ctype, ActiveComponent)
        and ctype not in (Constraint, Objective, Suffix)
        and not _is_plain_block(ctype)
    )


def members(container: Any) -> Sequence[Any]:
    """A component's items, or the component itself if it is of a kind that has none."""
    if not isinstance(container, IndexedComponent):
        return [container]
    return list(container._data if _is_matrix(container) else container._data.values())


def _is_matrix(container: Any) -> bool:
    """Pyomo has two classes called MatrixConstraint, and both keep their rows in a tuple."""
    return isinstance(container._data, tuple)


def blocks_in_force(root: BlockData, active: bool = True) -> list[BlockData]:
    """`root` and the plain blocks that it holds or refers to, each once."""
    found, seen = [root], {id(root)}
    for block in found:
        for ctype in filter(_is_plain_block, block._ctypes):
            for container in own_components(block, ctype):
                for child in members(container):
                    if id(child) not in seen and (not active or container.active and child.active):
                        seen.add(id(child))
                        found.append(child)
    return found


def active_items(holders: Iterable[BlockData], ctype: type) -> list[Any]:
    """The active items of one ctype that these blocks hold or refer to, each once."""
    found = {
        id(item): item
        for block in holders
        if ctype in block._ctypes
        for container in own_components(block, ctype)
        if container.active
        for item in members(container)
        if item.active
    }
    return list(found.values())


def owners(items: Iterable[Any]) -> list[Any]:
    """The components that these items belong to, each once."""
    found = (item.parent_component() for item in items)
    return list({id(owner): owner for owner in found}.values())


def unreadable_items(holders: Iterable[BlockData]) -> Iterator[Any]:
    for block in holders:
        for ctype in filter(is_unreadable, block._ctypes):
            yield from active_items([block], ctype)


def refuse_unreadable(model: Any, *, arcs_to_expand: bool = False) -> None:
    """Raise unless everything that is active in the model, or behind its References, is read."""
    if not isinstance(model, BlockData):
        kind = "a model of pyomo.kernel" if isinstance(model, IBlock) else type(model).__name__
        raise InputError(f"The model is {kind}. Give a ConcreteModel, or one Block of it.")
    if not model.parent_component()._constructed:
        raise InputError(f"'{model.name}' is abstract. Give the result of its create_instance.")
    holders = blocks_in_force(model)
    for item in unreadable_items(holders):
        if not (arcs_to_expand and item.ctype is Arc):
            kinds = [base.__name__ for base in item.ctype.__mro__]
            kind = next(filter(REMEDIES.__contains__, kinds), kinds[0])
            _refuse(item.parent_component(), kind)
    for owner in owners(active_items(holders, Constraint)):
        if _is_matrix(owner):
            _refuse(owner, "MatrixConstraint")
        # A row that 'mpec.nl' has marked looks like any other, and means more.
        if "_complementarity" in vars(owner):
            _refuse(owner.parent_block(), "Complementarity")


def _refuse(component: Any, kind: str) -> None:
    remedy = REMEDIES.get(kind, "Deactivate it, or state it with plain Constraints.")
    raise InputError(
        f"'{component.name}' is an active {kind}, and only continuous Constraints can be "
        f"honoured. {remedy}"
    )


def require_readable_system(model: Any) -> None:
    """The check for a block of components, before it is copied or discretised."""
    refuse_unreadable(model, arcs_to_expand=True)
    own = set(map(id, blocks(model)))
    for block in blocks_in_force(model):
        if id(block) not in own:
            raise InputError(
                f"'{model.name}' has a Reference to the block '{block.name}', which is not one of "
                "its own. Move that block inside, or pass the whole model."
            )


def refuse_undiscretised(variables: Iterable[Any], expressions: Iterable[Any]) -> None:
    """A derivative without a formula is a free variable, and an integral one trapezoid."""
    for item in variables:
        if item.ctype is DerivativeVar:
            raise InputError(
                f"No equation ties the DerivativeVar '{item.parent_component().name}' to its "
                "variable. Discretise the model after declaring it, for instance with 'dae.bdf'."
            )
    for item in expressions:
        integral = item.parent_component() if getattr(item, "ctype", None) is Integral else None
        if integral is not None and not is_discretized(integral.get_continuousset()):
            raise InputError(
                f"The Integral '{integral.name}' is over a set that is not discretised. "
                "Discretise the model first, for instance with 'dae.bdf'."
            )


def variables_of(item: Any) -> Iterable[Any] | None:
    """The variables that an active item involves, or None if its kind is unknown."""
    if item.ctype is Constraint and _is_matrix(item.parent_component()):
        parts = [item.body]
    elif item.ctype in (Constraint, Objective, LogicalConstraint):
        parts = [item.expr]
    elif item.ctype is SOSConstraint:
        parts = list(item.get_variables())
    elif item.ctype is Arc:
        parts = [member for port in item.ports for member in port.iter_vars()]
    elif isinstance(item, BlockData):
        # A Complementarity keeps its two sides in `_args`, and a grey box refers to its inputs.
        parts = [*getattr(item, "_args", ()), *item.component_data_objects(Var, descend_into=False)]
    elif item.ctype.__name__ == "Disjunction":
        parts = []
    else:
        return None
    return [variable for part in parts for variable in identify_variables(part)]
