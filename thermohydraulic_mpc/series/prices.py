"""The one currency of a column of prices, from all that the file and the user say of it."""

import re
import warnings

import pandas as pd

from thermohydraulic_mpc.errors import InputError
from thermohydraulic_mpc.series.columns import Column
from thermohydraulic_mpc.series.currencies import Money, currencies_in, money_named
from thermohydraulic_mpc.series.numbers import CURRENCY_SIGN, is_number
from thermohydraulic_mpc.series.tables import Table
from thermohydraulic_mpc.series.units import PRICE, currencies_of

_CURRENCY_NAME = re.compile(r"(.* )?(currency([ _]?code)?|währung|valuta|devise|moneda)", re.I)
_NORDIC_ZONE = re.compile(r"(?<![A-Z])(DK|NO|SE)_?[1-5](?!\d)")


def currency_of_column(table: Table, column: Column, unit: str, target: str) -> str:
    """The ISO code. `unit` is that of the values, and `target` may ask for a currency."""
    possible, said = currencies_of(unit), f"its unit is {unit}"
    for currencies, statement in _statements(table, column):
        shared = tuple(code for code in possible if code in currencies)
        if currencies and not shared:
            raise InputError(
                f"'{column.name}' is in two currencies: {said}, and {statement}. Currencies are "
                "not converted: choose another column, or correct one of these."
            )
        if currencies and shared != possible:
            possible, said = shared, statement
    hints = [f"{country}K" for country in _NORDIC_ZONE.findall(column.name)]
    hints += currencies_in(table.title)[:1]
    money = Money(tuple(code for code in possible if code in hints) or possible)
    if target != PRICE:
        money.check_is(target[:3], f"'{column.name}'")
        return target[:3]
    if money.is_unclear:
        warnings.warn(
            f"'{column.name}' is taken to be in {money.currencies[0]}. To name its currency, add "
            f"unit, like '{money.currencies[1]} {unit}'.",
            stacklevel=2,
        )
    return money.currencies[0]


def _statements(table: Table, column: Column) -> list[tuple[tuple[str, ...], str]]:
    """The currencies that each statement about the column allows, and the statement in words."""
    in_header = currencies_of(column.unit) or currencies_in(column.name)
    statements = [(in_header, f"the file says {in_header[:1] and in_header[0]}")]
    cells = pd.unique(table.rows[column.position])
    words = {sign[0] for c in cells if (sign := CURRENCY_SIGN.search(c)) and is_number(c)}
    # A column of currencies is about the prices that do not name their own, if there are several.
    if len({currencies_in(name) for name in table.names} - {()}) < 2:
        for position, name in enumerate(table.names):
            if _CURRENCY_NAME.fullmatch(name):
                words.update(table.rows[position])
        words.add(table.notes.get("currency", ""))
    named = ((money_named(word), word) for word in sorted(words))
    return statements + [(money.currencies, f"it has '{word}'") for money, word in named if money]
