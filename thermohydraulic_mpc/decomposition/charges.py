"""What a plan pays beyond its cost rates: for export, for peaks, and for changing its controls.

Each is a convex function of the plan, written as an auxiliary variable above linear rows. The
exception is export that earns more than import costs, which takes a binary.
"""

from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from pyomo.core import Block, ConcreteModel, Constraint, value

from thermohydraulic_mpc.algebra.arrays import Indices, Vector
from thermohydraulic_mpc.algebra.restricted import Restricted
from thermohydraulic_mpc.components.bill_rows import HEADROOM, At, follow_peak, write_bill
from thermohydraulic_mpc.components.tariff import Peak
from thermohydraulic_mpc.decomposition.changes import ChangeCost, follow_applied, write_changes

if TYPE_CHECKING:
    from thermohydraulic_mpc.decomposition.problem import Problem, Situation

# A row that is not needed moves by this many times its reach, so that the problem keeps its shape.
OUT_OF_THE_WAY = 10.0


class Charges:
    """Make it before the problem's program, which takes the `rows` and the `cost`.

    These leave out what a discretised model has itself, in its meters' blocks `bill`.

    Args:
        at: gives one of the model's quantities at a time point.
    """

    def __init__(self, problem: "Problem", at: At, change_cost: ChangeCost) -> None:
        self._problem, self._peaks = problem, dict[str, Peak]()
        self._meters, self._model = problem.signals.tariffed, ConcreteModel()
        self._bills: dict[str, Any] = {}
        self.cost: Any = 0.0
        for name, meter in self._meters.items():
            if (bill := meter.component("bill")) is None:
                self._model.add_component(f"bill_{len(self._bills)}", bill := Block(concrete=True))
                write_bill(bill, meter, problem.division, at)
                self.cost += bill.cost
            self._bills[name] = bill
        self._model.changes = self._changes = Block(concrete=True)
        self.cost += write_changes(self._changes, problem.signals, problem.grid, change_cost, at)
        self.rows = list(self._model.component_data_objects(Constraint))

    def locate(self, columns: Mapping[int, int], rows: Mapping[int, int]) -> None:
        """Take the program's numbers for the Vars and Constraints, by their ids."""

        def numbers(container: Any) -> Indices:
            known = rows if container.ctype is Constraint else columns
            return np.array([known[id(item)] for item in container.values()], np.intp)

        names = ("export", "exports", "rise", "floor", "if_importing", "if_exporting", "peak")
        self._at = {
            meter: {name: numbers(bill.component(name)) for name in names}
            for meter, bill in self._bills.items()
        }
        #: The auxiliary variables, but for the binaries.
        self.columns = self._all("export", "rise", more=numbers(self._changes.size))
        self._rows = self._all(*names[3:], more=numbers(self._changes.rows))
        self._other_integers = np.setdiff1d(self._problem.program.integer, self._all("exports"))
        self._earning = np.zeros(0, np.intp)

    def _all(self, *names: str, more: Any = ()) -> Indices:
        found = (at[name] for at in self._at.values() for name in names)
        return np.concatenate([*found, more]).astype(np.intp)

    def follow(self, situation: "Situation") -> None:
        """Write the past into the rows' Params, before the program reads them."""
        for name, meter in self._meters.items():
            self._peaks[name] = peak = situation.peaks.get(name, meter.tariff.first_peak)
            follow_peak(self._bills[name], meter.tariff, peak)
        follow_applied(self._changes, situation.applied)

    def narrow(self) -> None:
        """Once the program has its data, leave each step only the rows that its prices need."""
        program, earning, integers = self._problem.program, [], [self._other_integers]
        for name, meter in self._meters.items():
            at = self._at[name]
            loss, base = self._problem.data_over_time([meter.export_loss, meter.base_load]).T
            reach = HEADROOM * meter.rating + np.abs(base)
            most_export = np.clip(meter.most_generated - base, 0.0, reach)
            loses, earns = (most_export > 0) & (loss > 0), (most_export > 0) & (loss < 0)
            # A step that is decided to export may import after all, and then only pays too much.
            program.lower[at["export"]] = np.where(earns, -reach, 0.0)
            program.upper[at["export"]] = np.where(loses | earns, most_export, 0.0)
            program.upper[at["exports"]] = earns
            program.row_lower[at["floor"]] = np.where(loses, 0.0, -OUT_OF_THE_WAY * reach)
            for ceiling in ("if_importing", "if_exporting"):
                program.row_upper[at[ceiling]] = np.where(earns, 0.0, OUT_OF_THE_WAY * reach)
            earning.append(at["export"][earns])
            integers.append(at["exports"][earns])
        if self._meters:
            self._earning, program.integer = np.concatenate(earning), np.sort(np.hstack(integers))

    @cached_property
    def _epigraph(self) -> tuple[Restricted, Indices, Indices]:
        """The rows' function, its entries in auxiliary columns, and those columns.

        A column that is in a row of the user's too is left to the solver.
        """
        functions = self._problem.program.functions
        rows, columns = functions.pattern
        in_others = columns[~np.isin(rows, [*self._rows, functions.count - 1])]
        settled, own = np.setdiff1d(self.columns, in_others), Restricted(functions, self._rows)
        rows, columns = own.pattern
        return own, np.flatnonzero(np.isin(columns, settled) & np.isin(rows, self._rows)), settled

    def settle(self, x: Vector) -> None:
        """Give the auxiliary variables their best values for the rest of `x`, in place.

        A step along curved equations would otherwise break their rows, and need a correction.
        """
        if not len(self.columns):
            return
        program, (function, entries, settled) = self._problem.program, self._epigraph
        # Each row has one of them, with the factor one.
        entries = entries[function.jacobian_entries(x)[entries] != 0]
        rows, columns = (side[entries] for side in function.pattern)
        rest = function(x)[rows] - x[columns]
        floor, ceiling = program.lower.copy(), program.upper.copy()
        np.maximum.at(floor, columns, program.row_lower[rows] - rest)
        np.minimum.at(ceiling, columns, program.row_upper[rows] - rest)
        best = np.where(np.isin(settled, self._earning), ceiling[settled], floor[settled])
        x[settled] = np.clip(best, program.lower[settled], program.upper[settled])

    def fitted_to(self, start: Vector) -> Vector:
        """A start whose auxiliary variables suit the rest, as after a shift by a step."""
        if not len(self.columns):
            return start
        start, program = start.copy(), self._problem.program
        for name, net in self._net_powers(start):
            exports = self._at[name]["exports"]
            start[exports] = np.minimum(net < 0, program.upper[exports])
        self.settle(start)
        return start

    def load(self, x: Vector) -> None:
        """Write a plan into the blocks `bill` of a model that has since been discretised."""
        for name, meter in self._meters.items():
            follow_peak(meter.bill, meter.tariff, self._peaks[name])
            for variable in ("export", "exports", "rise"):
                numbers = dict(enumerate(x[self._at[name][variable]].tolist()))
                meter.bill.component(variable).set_values(numbers, skip_validation=True)

    def _net_powers(self, x: Vector) -> Iterator[tuple[str, Vector]]:
        """Each meter's mean in each step."""
        division = self._problem.division
        steps, lengths = division.step_of[1:] - 1, np.diff(division.points)
        for name, meter in self._meters.items():
            net = x[self._problem.columns_over_time(meter.net_power)[1:]]
            yield name, np.bincount(steps, lengths * net) / np.bincount(steps, lengths)

    def first_net_powers(self, x: Vector) -> dict[str, float]:
        return {name: float(net[0]) for name, net in self._net_powers(x)}

    def not_billed(self, x: Vector, is_total_cost: bool) -> float:
        """By how much the auxiliary variables' cost exceeds what the horizon's bill has of it.

        Changes are never billed. Of a user's own Objective, nothing else is taken away.
        """
        if not len(self.columns):
            return 0.0
        problem, without = self._problem, x.copy()
        billed = self._all("export", "rise")
        without[self.columns if is_total_cost else np.setdiff1d(self.columns, billed)] = 0.0
        excess = problem.cost(x) - problem.cost(without)
        lengths = np.diff(problem.grid.seconds, prepend=0.0).tolist()
        for name, net in self._net_powers(x) if is_total_cost else ():
            meter, peak = self._meters[name], self._peaks[name]
            losses = problem.data_over_time([meter.export_loss])[:, 0]
            for length, watts, loss in zip(lengths, net.tolist(), losses.tolist(), strict=False):
                reached, peak = meter.tariff.reached(peak), meter.tariff.after(peak, watts, length)
                excess -= length * loss * max(-watts, 0.0)
                excess -= value(getattr(meter, "peak_price", 0.0)) * (peak.watts - reached)
        return excess
