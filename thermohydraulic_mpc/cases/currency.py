"""The one currency of a case, from all that is said of its prices. None is ever converted."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from thermohydraulic_mpc.cases.content import leaves
from thermohydraulic_mpc.cases.declared_units import currencies_in_any
from thermohydraulic_mpc.cases.kinds.own_system import OWN_KIND
from thermohydraulic_mpc.cases.toml import PATH_KEYS
from thermohydraulic_mpc.errors import InputError
from thermohydraulic_mpc.series.currencies import Money
from thermohydraulic_mpc.series.units import currencies_in_quantity, currencies_of

#: Of a case that names none, and of every file that does not record its own.
USUAL_CURRENCY = "EUR"
# Their values name a file or a part of one, however much they look like a unit.
NAMING_KEYS = {*PATH_KEYS, "column", "part", "row", "sheet", "text"}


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


def stated_currency(content: Mapping[str, Any]) -> Currency:
    """What a case file itself says of its currency, before any other file is read."""
    currency, is_own = Currency(), content["system"].get("kind") == OWN_KIND
    for path, given in leaves(content):
        key = ".".join(path)
        if isinstance(given, str) and key.rpartition(".")[2] not in NAMING_KEYS:
            # Elsewhere "20 C" is no cents, and "39 ft" no forints.
            is_money = any(name.endswith(("_cost", "_price")) for name in key.split("."))
            codes = (currencies_in_quantity if is_money else currencies_of)(given)
            currency.narrow(key, currencies_in_any(given) if is_own and not codes else codes)
    return currency
