"""A model of `pyomo.kernel`, written out again as a ConcreteModel."""

from typing import Any

from pyomo.core import (
    ConcreteModel,
    Constraint,
    Integers,
    Objective,
    Reals,
    Suffix,
    SymbolMap,
    Var,
    value,
)
from pyomo.core.expr import (
    RangedExpression,
    identify_mutable_parameters,
    identify_variables,
    replace_expressions,
)
from pyomo.core.kernel.block import IBlock
from pyomo.core.kernel.constraint import IConstraint
from pyomo.core.kernel.expression import IExpression
from pyomo.core.kernel.objective import IObjective
from pyomo.core.kernel.parameter import IParameter
from pyomo.core.kernel.suffix import ISuffix
from pyomo.core.kernel.variable import IVariable
from pyomo.opt import SolverResults

from thermohydraulic_mpc.errors import InputError

READ = {IBlock, IConstraint, IExpression, IObjective, IParameter, ISuffix, IVariable}


class KernelCopy:
    """`model` is the copy, at the present values of the original's parameters."""

    def __init__(self, original: IBlock) -> None:
        for ctype in original.collect_ctypes() - READ:
            for item in original.components(ctype):
                raise InputError(
                    f"'{item.name}' is an active {type(item).__name__}, and only continuous "
                    "constraints can be honoured. Deactivate it, or use another solver."
                )
        self.model = model = ConcreteModel()
        self._copies: dict[int, Any] = {}
        self._originals: dict[int, Any] = {}
        for row in original.components(IConstraint):
            if row.body is not None and (row.has_lb() or row.has_ub()):
                lower, upper = (None if b is None else float(b) for b in (row.lb, row.ub))
                sides = RangedExpression((lower, self._copied(row.body), upper), (False, False))
                self._add(row, Constraint(expr=sides))
        for goal in original.components(IObjective):
            self._add(goal, Objective(expr=self._copied(goal.expr), sense=goal.sense))
        for suffix in original.components(ISuffix, descend_into=False):
            copy = Suffix(direction=suffix.direction)
            model.add_component(suffix.storage_key, copy)
            copy.update(
                (self._copies[id(k)], v) for k, v in suffix.items() if id(k) in self._copies
            )

    def _add(self, original: Any, copy: Any) -> None:
        # The original's name is for messages, and the number makes it unique.
        self.model.add_component(f"{original.name} #{len(self._copies)}", copy)
        self._copies[id(original)], self._originals[id(copy)] = copy, original

    def _copied(self, expression: Any) -> Any:
        substitutes = {id(p): value(p) for p in identify_mutable_parameters(expression)}
        for variable in identify_variables(expression):
            if id(variable) not in self._copies:
                domain = Reals if variable.is_continuous() else Integers
                self._add(variable, copy := Var(domain=domain, bounds=variable.bounds))
                copy.set_value(variable.value, skip_validation=True)
                copy.fixed = variable.fixed
            substitutes[id(variable)] = self._copies[id(variable)]
        return replace_expressions(expression, substitutes)

    def relabel(self, results: SolverResults) -> None:
        """Make the copy's results those of the original, for its `load_solution`."""
        labels = SymbolMap()
        labels.addSymbols(
            (self._originals[id(copy)], label) for label, copy in results._smap.bySymbol.items()
        )
        results._smap = None
        if len(results.solution):
            results.solution(0).symbol_map = labels
            results.solution(0).default_variable_value = None
