"""The one currency of a case, from all that is said of its prices. None is ever converted."""

import warnings
from dataclasses import dataclass

from thermohydraulic_mpc.errors import InputError
from thermohydraulic_mpc.series.currencies import Money

#: Of a case that names none, and of every file that does not record its own.
USUAL_CURRENCY = "EUR"


@dataclass
class Currency:
    """`possible` are the codes that fit all prices so far, and `key` is the price that says so."""

    possible: tuple[str, ...] = ()
    key: str = ""

    @property
    def likeliest(self) -> str:
        return self.possible[0] if self.possible else USUAL_CURRENCY

    def narrow(self, key: str, codes: tuple[str, ...]) -> None:
        """Take note of a price that may be in these currencies: several, for $ or kr."""
        if not codes:
            return
        shared = tuple(code for code in self.possible or codes if code in codes)
        if not shared:
            raise InputError(
                f"{self.key} is in {self.likeliest}, and {key} is in {codes[0]}. Currencies are "
                "not converted: give every price in one."
            )
        if shared != self.possible:
            self.possible, self.key = shared, key

    def decided(self) -> str:
        """The code, with a warning if no price has told which dollar or crown it is."""
        if Money(self.possible).is_unclear:
            warnings.warn(
                f"{self.key} is taken to be in {self.likeliest}. To name another currency, write "
                f"its code in one price, as in '{self.possible[1]}/MWh'.",
                stacklevel=2,
            )
        return self.likeliest
