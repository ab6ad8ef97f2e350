"""What counts as public, for the reference and for the test of the docstrings."""

import inspect
from functools import cached_property
from typing import Any

import thermohydraulic_mpc as th
from thermohydraulic_mpc.bdf import BDFTransformation
from thermohydraulic_mpc.solvers import EmbeddedIpoptSolver

#: The classes that users get from Pyomo's factories, by what they type.
PLUGINS = {
    'pyo.TransformationFactory("dae.bdf")': BDFTransformation,
    'pyo.SolverFactory("ipopt_embedded")': EmbeddedIpoptSolver,
}
#: A docstring with this line belongs to a method that only the package itself calls.
INTERNAL = ":meta private:"


def is_exported(kind: type) -> bool:
    return kind.__name__ in th.__all__ and getattr(th, kind.__name__) is kind


def own_bases(kind: type) -> list[type]:
    """The class and those it derives from, without Pyomo's and Python's."""
    return [base for base in kind.__mro__ if base.__module__.startswith(th.__name__)]


def public_members(kind: type) -> dict[str, Any]:
    """The methods and properties of a class, but for those that an exported base class shows."""
    members: dict[str, Any] = {}
    for base in own_bases(kind):
        if base is not kind and is_exported(base):
            break
        # Pyomo's decorator makes the classes below Component, and puts them in our module.
        if base.__name__.endswith(("ComponentBlock", "ComponentBlockData")):
            break
        for name, member in vars(base).items():
            members.setdefault(name, getattr(member, "__func__", member))
    return {
        name: member
        for name, member in members.items()
        if not name.startswith("_")
        and (inspect.isfunction(member) or isinstance(member, property | cached_property))
        and INTERNAL not in (member.__doc__ or "")
    }


def constructor(kind: type) -> Any:
    """The `__init__` that users call, if it is ours. `inspect` would find a Block's `__new__`."""
    if getattr(kind, "_is_protocol", False):
        return None
    return next((base.__init__ for base in own_bases(kind) if "__init__" in vars(base)), None)
