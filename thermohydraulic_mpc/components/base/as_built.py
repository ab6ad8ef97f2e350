"""Telling, without building it again, that a row or Expression is still as its rule gave it."""

from typing import Any

from thermohydraulic_mpc.bdf.aspects import function_of, is_users

_NOTE = "_as_built"


def note_as_built(container: Any) -> None:
    """Remember the last item of a Constraint or Expression over time, if its rule is ours."""
    rule = container._rule
    if container.is_indexed() and container._data and rule is not None:
        function = function_of(rule)
        if rule.constant() if function is None else not is_users(function):
            item = next(reversed(container._data.values()))
            vars(container)[_NOTE] = item, _body(item)


def is_as_built(item: Any) -> bool:
    """Whether it is the item that was noted, unchanged. Its rule gives the like at every time."""
    noted, body = vars(item.parent_component()).get(_NOTE, (None, None))
    return noted is item and body is _body(item)


def _body(item: Any) -> Any:
    return item._expr if hasattr(item, "_expr") else item._arg
