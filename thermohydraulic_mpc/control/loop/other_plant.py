"""Somebody else's plant in a closed loop."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from thermohydraulic_mpc.algebra.arrays import Vector
from thermohydraulic_mpc.control.controller import Controller
from thermohydraulic_mpc.control.loop.accounts import Accounts, starts_between
from thermohydraulic_mpc.control.loop.model_limits import ModelLimits
from thermohydraulic_mpc.control.loop.outcome import Outcome
from thermohydraulic_mpc.control.loop.replies import as_readings, as_rows
from thermohydraulic_mpc.dynamics.profiles import Schedules
from thermohydraulic_mpc.dynamics.signals import Signals, look_up, why_no_temperature
from thermohydraulic_mpc.dynamics.tripwires import stepping_over_wires
from thermohydraulic_mpc.errors import InputError, SolveError, some_of
from thermohydraulic_mpc.simulation.billing import Statement, name_in
from thermohydraulic_mpc.simulation.plant import Plant
from thermohydraulic_mpc.simulation.protocol import AnyPlant
from thermohydraulic_mpc.simulation.resampling import on_own_cells
from thermohydraulic_mpc.simulation.switching import Switches

TOTALS = ("cost_rate", "electric_power", "unmet_heat", "stored_heat")


class OtherPlant:
    """It is judged by the limits of the controller's model. The attributes are those of OwnPlant.

    Totals that it reports neither whole nor part by part come from that model, which then runs
    beside it on the same commands. Its first step tells which these are.
    """

    is_model = False

    @stepping_over_wires()
    def __init__(self, plant: AnyPlant, controller: Controller) -> None:
        if lacking := [n for n in ("step_length", "measurement", "step") if not hasattr(plant, n)]:
            raise InputError(
                f"The plant, a {type(plant).__name__}, has no {some_of(lacking)}. Give a Plant, or "
                "an object with step_length, measurement and step(controls, inputs)."
            )
        self._plant, self._sensors, self._time = plant, controller.sensors, 0.0
        self._updated = controller.signals.former_names.updated
        self._own_states = list(controller.signals.states)
        self._first = self._now = self._measurement()
        if lacking := [name for name in self._sensors if name not in self._first]:
            raise InputError(
                f"The plant's measurement lacks {some_of(lacking)}. Let it report them, or give "
                "the controller the sensors that it has."
            )
        start = _starting_states(controller.signals, self._first, self._sensors)
        substeps = controller.settings.substeps
        self._model = model = Plant(
            controller.model, controller.step_length, start, substeps=substeps
        )
        self.signals = signals = model.signals
        self._limits, self._accounts = (
            ModelLimits(model.equations.dynamics),
            Accounts(signals, model.billing),
        )
        self._inputs = {n: model.grid.read_given(s)[-1] for n, s in signals.inputs.items()}
        self._schedules = Schedules(signals.inputs, model.grid)
        self._names = pd.Index(list(signals.reported))
        self._capacities = pd.Series(model.heat_capacities, list(signals.states), float)
        self._model_start = start
        self._switches: Switches = {}
        self.peaks = model.peaks
        self._statements: dict[str, Statement] = {}
        self.limited = self._limits.names
        self.states: list[str] = []
        self.modelled: list[str] = []
        self._totals: list[str] = []
        self._is_unjudged = np.zeros(len(self.limited), bool)
        terms = {
            "cost_rate": signals.quantities("cost_rate"),
            "electric_power": [meter.electric_power for meter in signals.meters],
            "unmet_heat": signals.quantities("unmet_heat"),
        }
        self._terms = {total: list(map(signals.name_of, listed)) for total, listed in terms.items()}

    @property
    def unjudged(self) -> list[str]:
        """Unmet heat and temperatures come first, as a message cuts a long list short."""
        found = sorted(
            np.flatnonzero(self._is_unjudged), key=lambda i: self._limits.units[i] != "K"
        )
        is_unknown = bool(self._terms["unmet_heat"]) and "unmet_heat" not in self._totals
        return ["unmet_heat"] * is_unknown + [self.limited[i] for i in found]

    @property
    def stored_heat(self) -> float:
        """J beyond those at the start. The model fills in for volumes that are not read."""
        if "stored_heat" in self._totals:
            return float(self._now["stored_heat"] - self._first["stored_heat"])
        changes = (self._now - self._first).reindex(self._capacities.index)
        return float(self._capacities @ changes.fillna(self._model.states - self._model_start))

    def readings(self, inputs: pd.Series) -> pd.Series:
        return self._now.reindex(self._sensors)

    def _measurement(self) -> pd.Series:
        read = self._updated(as_readings(self._plant.measurement, "The plant's measurement"))
        return on_own_cells(read.to_frame().T, self._own_states).iloc[0]

    def step(self, commands: Mapping[str, float], inputs: pd.Series) -> Outcome:
        length = self._model.step_length
        self._take_inputs(inputs)
        given = {str(name): float(number) for name, number in inputs.items()}
        rows = self._updated(as_rows(self._plant.step(dict(commands), given), length))
        rows = on_own_cells(rows, self._own_states)
        for total, terms in self._terms.items():
            if terms and total not in rows and all(term in rows for term in terms):
                rows[total] = rows[terms].sum(axis=1, skipna=False)
        self._add_net_powers(rows)
        self._now = last = rows.iloc[-1]
        if unreturned := [name for name in self._sensors if name not in last]:
            self._now = pd.concat([last, self._measurement().reindex(unreturned)])
        if not self._time:
            self._take_stock(rows.columns)
        self._require_numbers(rows)
        ends = rows.index.to_numpy(float)
        lengths = np.diff(ends, prepend=0.0)
        means = pd.Series(
            lengths[lengths > 0] @ rows.to_numpy()[lengths > 0] / length, rows.columns
        )
        limits, limited = self._limits.at(self._inputs), rows.reindex(columns=self.limited)
        self._is_unjudged |= limited.isna().any().to_numpy() | np.isnan(limits).any(axis=0)
        violations, kelvin_hours = self._limits.judge(limits, limited.to_numpy(), ends, self._time)
        cost, energy, generation = self._bill(means, commands, inputs)
        switching, before = self._model.switching, self._switches
        self._switches = after = switching.after(before, commands, length)
        cost_of_starts = switching.cost_of_starts(before, after)
        # A real generator takes time to ramp up, so its heat is judged by the command.
        violations += switching.broken(before, after, commands, self._time)
        self._time += length
        return Outcome(
            cost + cost_of_starts,
            energy,
            length * means.get("unmet_heat", 0.0),
            means.reindex(list(self.signals.controls)).to_numpy(),
            self._now.reindex(self.states).to_numpy(),
            limits,
            violations,
            kelvin_hours,
            generation,
            self._statements,
            starts_between(before, after),
            cost_of_starts,
        )

    def _add_net_powers(self, rows: pd.DataFrame) -> None:
        """A meter with a tariff bills, and limits, the reported power with the household's."""
        for meter, account in self._model.billing.accounts.items():
            power, net = name_in(meter, "electric_power"), name_in(meter, "net_power")
            if power not in rows and "electric_power" in rows and self._accounts.has_one_tariff:
                rows[power] = rows["electric_power"]
            base_load = account.base_load(self._known(pd.Series(dtype=float)))
            if power in rows and net not in rows and np.isfinite(base_load):
                rows[net] = rows[power] + base_load

    def _take_inputs(self, inputs: pd.Series) -> None:
        """Those that are not given follow the model's values through time."""
        names = list(self._inputs)
        for position, number in self._schedules.means(self._time, self._model.step_length):
            self._inputs[names[position]] = number
        for name, number in inputs.items():
            look_up(name, self._inputs, "an input")
            self._inputs[name] = float(number)

    def _take_stock(self, columns: pd.Index) -> None:
        """Note what the plant reports, and so what the model has to add."""
        signals, accounts, limits = self.signals, self._accounts, self._limits
        temperatures = (
            n for n, unit in zip(limits.names, limits.units, strict=True) if unit == "K"
        )
        self.states = [
            name
            for name in dict.fromkeys([*signals.states, *self._sensors, *temperatures])
            if name in self._now and name in signals.reported and name not in signals.controls
        ]
        self._totals = totals = [name for name in TOTALS if name in columns]
        if "stored_heat" in totals and np.isnan(self._first.get("stored_heat", np.nan)):
            totals.remove("stored_heat")
        known = self._known(pd.Series(0.0, columns))
        is_priced = "electric_power" in totals and accounts.has_one_tariff
        is_priced = is_priced and np.isfinite(accounts.tariff(known))
        stores = self._capacities.index[self._capacities > 0]
        is_reported = {
            "cost": "cost_rate" in totals or is_priced,
            "fuel": "cost_rate" in totals
            or not is_priced
            or np.isfinite(accounts.other_cost_rate(known)),
            "energy": "electric_power" in totals or not signals.meters,
            "stored_heat": "stored_heat" in totals
            or (self._now - self._first).reindex(stores).notna().all(),
            "cost_of_heat": np.isfinite(accounts.generation(known)).all(),
        }
        if billed := self._model.billing.accounts.values():
            rates = [accounts.plain_meters_rate(known), *(one.mean_price(known) for one in billed)]
            fuels = [accounts.other_cost_rate(known), *(one.burnt(known) for one in billed)]
            is_reported["cost"] = np.isfinite([*rates, *(known[a.power] for a in billed)]).all()
            is_reported["fuel"] = not is_reported["cost"] or np.isfinite(fuels).all()
        self.modelled = [name for name, is_so in is_reported.items() if not is_so]

    def _known(self, means: pd.Series) -> Vector:
        """The model's quantities, as far as the inputs and the plant tell them."""
        known = means.reindex(self._names).to_numpy(float, copy=True)
        known[self._names.get_indexer(list(self._inputs))] = list(self._inputs.values())
        return np.asarray(known)

    def _require_numbers(self, rows: pd.DataFrame) -> None:
        """A reading may fail, but nothing can stand in for a whole step or a part of a total."""
        when = f"in the step from {self._time:g} s"
        if self._now.reindex([*self._sensors, *self.states]).isna().all():
            raise SolveError(
                f"The plant returned no number for any sensor or state {when}. See whether its "
                "simulation has diverged."
            )
        totals = rows.loc[rows.index > 0].reindex(columns=self._totals)
        if len(lacking := totals.columns[totals.isna().any()]):
            raise SolveError(
                f"The plant returned no number for {some_of(lacking)} {when}. Let it report a "
                "total in every row, or never."
            )

    def _bill(
        self, means: pd.Series, commands: Mapping[str, float], inputs: pd.Series
    ) -> tuple[float, float, Vector]:
        """The step's cost, its electricity and its `generation`."""
        model, accounts, known = self._model, self._accounts, self._known(means)
        length = model.step_length
        if self.modelled:
            self._step_model(commands, inputs)
        energy = model.energy
        if "electric_power" in self._totals:
            energy = length * means["electric_power"]
        if self.peaks:
            cost = self._by_tariff(known)
        elif "cost_rate" in self._totals:
            cost = length * means["cost_rate"]
        elif "cost" in self.modelled:
            cost = model.cost
        else:
            fuel = accounts.other_cost_rate(model.means if "fuel" in self.modelled else known)
            cost = energy * accounts.tariff(known) + length * fuel
        if np.isnan(cost):
            raise SolveError(
                f"The step from {self._time:g} s has no cost, as a price or a part's cost_rate is "
                "no number. Check the inputs, and what the plant returns."
            )
        generation = accounts.generation(model.means if "cost_of_heat" in self.modelled else known)
        return float(cost), float(energy), length * generation

    def _by_tariff(self, known: Vector) -> float:
        """The step's cost. A `cost_rate` of the whole plant knows no peak, and is passed over."""
        model, accounts, length = self._model, self._accounts, self._model.step_length
        if {"cost", "fuel"}.intersection(self.modelled):
            known = np.where(np.isnan(known), model.means, known)
        self._statements, self.peaks = model.billing.step(known, self.peaks, length)
        others = accounts.plain_meters_rate(known) + accounts.other_cost_rate(known)
        return sum(statement.total for statement in self._statements.values()) + length * others

    def _step_model(self, commands: Mapping[str, float], inputs: pd.Series) -> None:
        try:
            self._model.step(commands, inputs)
        except SolveError as error:
            raise SolveError(
                f"The controller's model stands in for the plant's {some_of(self.modelled)}, and "
                f"fails in the step from {self._time:g} s. {error} Let the plant report its totals."
            ) from None


def _starting_states(signals: Signals, measurement: pd.Series, sensors: list[str]) -> pd.Series:
    """As they are measured. Other temperatures are the mean of the readings."""
    read = measurement.reindex([name for name in sensors if signals.reported[name].unit == "K"])
    wrong = {
        name: why for name, kelvins in read.dropna().items() if (why := why_no_temperature(kelvins))
    }
    if len(read) and len(wrong) == read.count():
        reason = next(iter(wrong.values()), "each is NaN")
        raise InputError(
            f"The plant's measurement has no temperature in kelvins for {some_of(read.index)}: "
            f"{reason}."
        )
    usual, first = read.drop(list(wrong)).mean(), signals.time.first()
    guesses = {
        name: usual if state.unit == "K" else state.at(first).value or 0.0
        for name, state in signals.states.items()
    }
    return measurement.drop(list(wrong)).reindex(list(guesses)).fillna(guesses)
