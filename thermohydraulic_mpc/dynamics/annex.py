"""Linear rows that link the steps of a repeated time point, with variables of their own."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from pyomo.core import ConcreteModel, Param, Var, VarList
from pyomo.core.base.set import Any as Anything

from thermohydraulic_mpc.algebra.arrays import Indices, Vector
from thermohydraulic_mpc.algebra.program import Program
from thermohydraulic_mpc.bdf.division import Division


class Annex:
    """They are stated in a small Pyomo model, in which others stand in for the system's items.

    Args:
        columns_over_time: for each point of the division, the column of one of the system's Vars.

    Attributes:
        program: the rows and their cost, once they are read.
        own: those of its columns that stand in for none of the system's.
    """

    program: Program
    own: Indices

    def __init__(self, division: Division, columns_over_time: Callable[[Any], Indices]) -> None:
        self._division, self._columns_over_time = division, columns_over_time
        self._position = {point: position for position, point in enumerate(division.points)}
        self._stand_ins = model = ConcreteModel()
        model.variables = VarList()
        model.data = Param(Anything, mutable=True)
        self._by_column: dict[int, Any] = {}
        self._quantities: dict[int, Any] = {}

    def at(self, quantity: Any, point: float) -> Any:
        """What stands in for a Var at any point, or for an Expression of inputs in a step."""
        model, position = self._stand_ins, self._position[point]
        if quantity.ctype is Var:
            column = int(self._columns_over_time(quantity)[position])
            if column not in self._by_column:
                self._by_column[column] = model.variables.add()
            return self._by_column[column]
        self._quantities[id(quantity)] = quantity
        key = list(self._quantities).index(id(quantity)), int(self._division.step_of[position]) - 1
        model.data[key] = 0.0
        return model.data[key]

    def read(self, rows: Sequence[Any], cost: Any, first_column: int) -> None:
        """Its own columns are numbered from `first_column` on."""
        self.program = program = Program(rows, cost, reduce=False, allows_integers=True)
        program.set_data(np.ones(len(program.table.items) + 1))
        #: For each of the program's columns, and for the number one, that in the whole problem.
        self.columns: Indices = np.full(program.size + 1, -1)
        self.columns[program.columns(self._by_column.values())] = list(self._by_column)
        self.own = np.flatnonzero(self.columns[:-1] < 0)
        self.columns[np.append(self.own, -1)] = first_column + np.arange(len(self.own) + 1)

    def refresh(self, data_over_time: Callable[[Sequence[Any]], Vector]) -> None:
        if self._quantities:
            table = data_over_time(list(self._quantities.values()))
            for (quantity, step), item in self._stand_ins.data.items():
                item.set_value(float(table[step, quantity]))
        self.program.refresh()
