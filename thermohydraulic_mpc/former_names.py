"""Names that parts had in the first release, such as with an underscore for a non-ASCII letter.

A block lists those of its own parts in the dictionary `former_names`. They are accepted wherever a
name is taken, and results answer to them, but only the present names are ever shown.
"""

from collections.abc import Mapping
from typing import Any

import pandas as pd
from pyomo.core.base.block import BlockData

from thermohydraulic_mpc.indexing import blocks


class HasFormerNames:
    """For a block whose parts are attributes under their `former_names` too."""

    former_names: dict[str, str]

    def __getattr__(self, name: str) -> Any:
        if present := vars(self).get("former_names", {}).get(name):
            return getattr(self, present)
        return super().__getattr__(name)  # type: ignore[misc]


class FormerNames:
    """Those of a model, relative to it. In a model that has none, the methods change nothing."""

    def __init__(self, model: BlockData) -> None:
        self._present: dict[str, str] = {}
        for block in blocks(model):
            for former, present in vars(block).get("former_names", {}).items():
                path = "" if block is model else f"{block.getname(True, relative_to=model)}."
                self._present[path + former] = path + present

    def updated(self, given: Any) -> Any:
        """A name, or lists, mappings and pandas objects that hold names, in the present names."""
        if not self._present:
            return given
        if isinstance(given, str):
            pieces = given.split(".")
            for count in range(1, len(pieces) + 1):
                if present := self._present.get(".".join(pieces[:count])):
                    return ".".join([present, *pieces[count:]])
        elif isinstance(given, pd.DataFrame):
            return given.rename(columns=self.updated)
        elif isinstance(given, pd.Series):
            return given.rename(self.updated)
        elif isinstance(given, Mapping):
            return {self.updated(name): self.updated(entry) for name, entry in given.items()}
        elif isinstance(given, list | tuple | set):
            return [self.updated(entry) for entry in given]
        return given

    def answering(self, result: Any) -> Any:
        """The DataFrame, Series or dictionary, in which `[name]` also finds a former name."""
        if not self._present:
            return result
        kinds = {pd.DataFrame: _Frame, pd.Series: _Series, dict: _Dictionary}
        answering = next(ours for kind, ours in kinds.items() if isinstance(result, kind))(result)
        answering.former_names = self
        return answering


class _Answering:
    # What pandas passes on to the rows and copies of an object.
    _metadata = ["_name", "former_names"]
    former_names: FormerNames | None = None

    def __getitem__(self, key: Any) -> Any:
        if self.former_names and isinstance(key, str | list):
            key = self.former_names.updated(key)
        return super().__getitem__(key)  # type: ignore[misc]


class _Dictionary(_Answering, dict[str, Any]):
    pass


class _Series(_Answering, pd.Series):
    _constructor = property(lambda _: _Series)


class _Frame(_Answering, pd.DataFrame):
    _constructor = property(lambda _: _Frame)
    _constructor_sliced = property(lambda _: _Series)
