"""Reading a controller's cells off a plant whose pipes are divided otherwise."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

from thermohydraulic_mpc.algebra.arrays import Indices, Vector

_ALONG_A_PIPE = re.compile(r"(?P<chain>(?:.*\.)?(?:cell|wall))_(?P<number>\d+)\.temperature")


class CellMeans:
    """A cell reads the mean over its stretch of the pipe, and not the plant's cell of its name.

    Args:
        sensors: the names to be read.
        own, theirs: those of the controller's states, and of what the plant reports.

    Attributes:
        needed: the plant's quantities that the readings are made of.
    """

    def __init__(self, sensors: Sequence[str], own: Iterable[str], theirs: Iterable[str]) -> None:
        self._sensors, own_cells, their_cells = pd.Index(sensors), _cells(own), _cells(theirs)
        terms: list[tuple[int, str, float]] = []
        for row, name in enumerate(sensors):
            found = _ALONG_A_PIPE.fullmatch(name)
            chain = found["chain"] if found else ""
            count, their_count = own_cells[chain], their_cells[chain]
            if not (found and count and their_count) or count == their_count:
                terms.append((row, name, 1.0))
                continue
            # In units of which a whole pipe has count * their_count.
            start, end = ((int(found["number"]) + side) * their_count for side in (-1, 0))
            for k in range(start // count, -(-end // count)):
                overlap = min(end, (k + 1) * count) - max(start, k * count)
                terms.append((row, f"{chain}_{k + 1}.temperature", overlap / their_count))
        self._rows: Indices = np.array([row for row, _, _ in terms], np.intp)
        self._shares: Vector = np.array([share for _, _, share in terms])
        self.needed = pd.Index([name for _, name, _ in terms])

    def __call__(self, measurement: pd.Series) -> pd.Series:
        parts = self._shares * measurement[self.needed].to_numpy(float)
        return pd.Series(np.bincount(self._rows, parts, len(self._sensors)), self._sensors)


def on_own_cells(rows: pd.DataFrame, own: Iterable[str]) -> pd.DataFrame:
    """Another simulator's quantities, with each pipe that has more cells reduced to the `own`.

    Fewer cells are left as they are, since the plant may report only some.
    """
    own = list(own)
    own_cells, their_cells = _cells(own), _cells(rows.columns)
    finer = {chain for chain, count in own_cells.items() if their_cells[chain] > count}
    if not finer:
        return rows

    def in_finer(names: Iterable[str]) -> list[str]:
        return [n for n in names if (at := _ALONG_A_PIPE.fullmatch(n)) and at["chain"] in finer]

    means = CellMeans(in_finer(own), own, rows.columns)
    averaged = rows.reindex(columns=means.needed.unique()).apply(means, axis=1)
    return pd.concat([rows.drop(columns=in_finer(rows.columns)), averaged], axis=1)


def _cells(names: Iterable[str]) -> Counter[str]:
    return Counter(found["chain"] for found in map(_ALONG_A_PIPE.fullmatch, names) if found)
