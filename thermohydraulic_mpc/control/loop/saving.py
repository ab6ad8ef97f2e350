"""What one run saves against another, with the heat that each leaves behind."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Generation:
    """The J that a run's generators put in, those that they took out, and what they paid."""

    heating: float = 0.0
    cooling: float = 0.0
    cost: float = 0.0

    @property
    def unit_cost(self) -> float | None:
        """For each joule of heat or cold, or None if less than a watt-hour was made."""
        made = self.heating + self.cooling
        return self.cost / made if made >= 3600 else None


@dataclass(frozen=True)
class Saving:
    """A run that empties the store has a lower bill, which somebody pays later.

    Attributes:
        bill: how much less the run paid than its baseline.
        stored: the J of heat that it leaves beyond the baseline's, or of cold if `is_cooling`.
        unit_cost: what one of these joules is taken to be worth.
    """

    bill: float
    stored: float
    unit_cost: float
    is_cooling: bool

    @classmethod
    def of(cls, bill: float, stored_heat: float, *runs: Generation) -> "Saving":
        """Each run has a mean cost of heat, and the one that flatters the saving less is taken.

        Heat that was paid for being made is worth nothing, and no less: it need not be kept.
        """
        is_cooling = sum(run.cooling - run.heating for run in runs) > 0
        stored = -stored_heat if is_cooling else stored_heat
        costs = [cost for run in runs if (cost := run.unit_cost) is not None]
        unit_cost = (min if stored > 0 else max)(costs, default=0.0)
        return cls(bill, stored, max(unit_cost, 0.0), is_cooling)

    @property
    def store(self) -> float:
        """The worth of what is `stored`."""
        return self.stored * self.unit_cost

    @property
    def total(self) -> float:
        return self.bill + self.store
