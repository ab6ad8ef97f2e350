"""Putting off a change to a Pyomo model until somebody looks at what it would change.

Every way into a component's items, a block's components or a set's points leads through a few
private attributes. A wired object is given a subclass in which these are properties, which first
make the change and take all wires away.
"""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from typing import Any

_WIRES = "_tripwires"
_of_blocks = ("_decl", "_decl_order", "_ctypes", "_active")
_of_sets = ("_values", "_ordered_values", "_fe", "_discretization_info")
WIRED_ATTRIBUTES = ("_data", "_expanded_block", *_of_blocks, *_of_sets)
# Copying reads an object's state past its properties.
WIRED_METHODS = ("__deepcopy__", "__getstate__", "__reduce_ex__")

_steps_over = ContextVar("steps_over", default=False)


@contextmanager
def stepping_over_wires() -> Iterator[None]:
    """For code that knows of the change which is put off. It also serves as a decorator."""
    token = _steps_over.set(True)
    try:
        yield
    finally:
        _steps_over.reset(token)


class Tripwires:
    """Calls `change` once, before the first use of one of the objects."""

    def __init__(self, root: Any, others: Iterable[Any], change: Callable[[], None]) -> None:
        self._wired, self._change = [root, *others], change
        kinds: dict[Any, type] = {}
        for wired in self._wired:
            kind: Any = type(wired)
            if wired is root or kind not in kinds:
                names = tuple(name for name in WIRED_ATTRIBUTES if hasattr(wired, name))
                subclass = _wired_class(kind, names, wired is root)
            else:
                subclass = kinds[kind]
            if wired is not root:
                kinds[kind] = subclass
            vars(wired)[_WIRES] = self
            object.__setattr__(wired, "__class__", subclass)

    def trip(self) -> None:
        wired, self._wired = self._wired, []
        for one in wired:
            del vars(one)[_WIRES]
            object.__setattr__(one, "__class__", type(one).__base__)
        if wired:
            self._change()


def _trip(wired: Any) -> None:
    vars(wired)[_WIRES].trip()


@cache
def _wired_class(kind: type, names: tuple[str, ...], is_root: bool) -> type:
    members: dict[str, Any] = {"__slots__": (), "__module__": kind.__module__}
    members.update((name, property(_reader(kind, name), _writer(name))) for name in names)
    members.update((name, _method(name)) for name in WIRED_METHODS if hasattr(kind, name))
    if "_decl" in names:
        members["__getattr__"] = _missing(kind)
        members["component"] = _component(kind)
    if is_root:
        # A change to the whole model must come before it is made part of another.
        members["_parent"] = property(lambda root: vars(root)["_parent"], _writer("_parent"))
    metaclass: Any = type(kind)
    subclass: type = metaclass(kind.__name__, (kind,), members)
    return subclass


def _reader(kind: type, name: str) -> Callable[[Any], Any]:
    slot = getattr(kind, name, None)
    is_slot = hasattr(slot, "__get__")

    def read(wired: Any) -> Any:
        if not _steps_over.get():
            _trip(wired)
        return slot.__get__(wired) if is_slot else wired.__dict__[name]  # type: ignore[union-attr]

    return read


def _writer(name: str) -> Callable[[Any, Any], None]:
    def write(wired: Any, new: Any) -> None:
        _trip(wired)
        object.__setattr__(wired, name, new)

    return write


def _method(name: str) -> Callable[..., Any]:
    def call(wired: Any, *arguments: Any) -> Any:
        _trip(wired)
        return getattr(wired, name)(*arguments)

    return call


def _component(kind: Any) -> Callable[[Any, Any], Any]:
    """A component that is there already has its own wires, so finding it changes nothing."""

    def component(wired: Any, name_or_object: Any) -> Any:
        with stepping_over_wires():
            found = kind.component(wired, name_or_object)
        return kind.component(wired, name_or_object) if found is None else found

    return component


def _missing(kind: type) -> Callable[[Any, str], Any]:
    """The change may add the very component that is asked for."""

    def look_up(wired: Any, name: str) -> Any:
        if _steps_over.get() or name.startswith("_"):
            return kind.__getattr__(wired, name)  # type: ignore[attr-defined]
        _trip(wired)
        return getattr(wired, name)

    return look_up
