"""The measurement and the forecast of `thmpc step`, from their JSON files to the model's units."""

from pathlib import Path
from typing import Any

import numpy as np

from thermohydraulic_mpc.algebra.arrays import Vector
from thermohydraulic_mpc.cases.currency import Currency
from thermohydraulic_mpc.cases.declared_units import Declared
from thermohydraulic_mpc.cases.fields import computable
from thermohydraulic_mpc.cases.own.values import unit_of_signal
from thermohydraulic_mpc.control.estimation.sensors import measured_unit
from thermohydraulic_mpc.dynamics.signals import Signals, look_up
from thermohydraulic_mpc.dynamics.tripwires import stepping_over_wires
from thermohydraulic_mpc.errors import InputError, within
from thermohydraulic_mpc.json_files import read_object
from thermohydraulic_mpc.series.units import (
    PRICE,
    currencies_of,
    is_price,
    parse_quantity,
    to_si,
)
from thermohydraulic_mpc.simulation.billing import name_in

# For each joule. A price above this, 36,000 for each MWh, was meant in another unit.
HIGHEST_PRICE = 1e-5
STRONG_CURRENCIES = ("EUR", "GBP", "CHF", "USD")
# Of the others, it can take millions to buy a MWh.
HIGHEST_PRICE_IN_OTHERS = 1e-2


@stepping_over_wires()
def read_measurement(path: Path | None, signals: Signals) -> dict[str, Any]:
    measured, peaks = {}, {name_in(meter, "peak"): None for meter in signals.tariffed}
    with within(path):
        for name, given in _entries(path, signals):
            declared = Declared("W")
            if name not in peaks:
                signal = look_up(name, {**signals.reported, **peaks}, "a quantity")
                usual = measured_unit(signal, signals.time.last())
                declared = Declared(usual) if usual else unit_of_signal(signal)
            with within(name):
                reading = _in_si(given, declared.unit)
                if reading.ndim:
                    raise InputError("this is a list. Give the one latest reading.")
            measured[name] = float(declared.of_model(reading))
    return measured


def read_forecast(path: Path | None, signals: Signals, currency: Currency) -> dict[str, Any]:
    """Its prices narrow `currency`, and bare numbers are taken to be in that."""
    forecast, prices = {}, {}
    with within(path):
        for name, given in _entries(path, signals):
            declared = unit_of_signal(look_up(name, signals.inputs, "an input"))
            unit = declared.unit
            with within(name):
                values = _in_si(given, unit)
                if is_price(unit):
                    prices[name] = values
                elif unit != "K":  # A temperature that cannot be is a fault, and no mistake.
                    computable(np.abs(values[np.isfinite(values)]).max(initial=1.0))
            if is_price(unit):
                stated = given["unit"] if isinstance(given, dict) else given
                currency.narrow(name, currencies_of(stated) if isinstance(stated, str) else ())
            forecast[name] = declared.of_model(values).tolist()
        code = currency.likeliest
        highest = HIGHEST_PRICE if code in STRONG_CURRENCIES else HIGHEST_PRICE_IN_OTHERS
        for name, values in prices.items():
            if np.any(np.abs(values) > highest):
                raise InputError(
                    f"{name}: the price is not in {code}/J. Write it like "
                    f'{{"unit": "{code}/MWh", "values": [41.5]}}.'
                )
    return forecast


def _entries(path: Path | None, signals: Signals) -> list[tuple[str, Any]]:
    content = read_object(path) if path else {}
    return [(signals.former_names.updated(name), given) for name, given in content.items()]


def _in_si(given: Any, si_unit: str) -> Vector:
    """A number or list in SI units, a text with its unit, or `{"unit": ..., "values": ...}`."""
    # The model calls every currency EUR.
    target = PRICE if is_price(si_unit) else si_unit
    if isinstance(given, str):
        return np.array(parse_quantity(given, target))
    if not isinstance(given, dict):
        return _numbers(given)
    if given.keys() != {"unit", "values"} or not isinstance(given["unit"], str):
        raise InputError('write it like {"unit": "EUR/MWh", "values": [41.5, 38]}.')
    values = _numbers(given["values"])
    with np.errstate(over="ignore"):
        return np.array(
            values if given["unit"] == si_unit else to_si(values, given["unit"], target)
        )


def _numbers(given: Any) -> Vector:
    kinds = set(map(type, given if isinstance(given, list) else [given]))
    if kinds & {list, dict}:
        raise InputError(
            "the list holds pairs or other lists. Give the values alone, one for each step from "
            "the present one."
        )
    try:
        if bool in kinds:
            raise ValueError(given)
        return np.array(given, float)
    except ValueError:
        raise InputError("the values are not all numbers or null. Correct them.") from None
    except OverflowError:
        raise InputError("a number is too large to compute with. Correct it.") from None
