"""Prices keep their currency: it is never converted, and two are never mixed."""

import pandas as pd
import pytest

import thermohydraulic_mpc as th
from tests.models import thmpc
from tests.series.files import hourly, written
from thermohydraulic_mpc.series.reading import Source, read_steps
from thermohydraulic_mpc.series.stated_units import unit_in
from thermohydraulic_mpc.series.units import PRICE, currency_of, parse_quantity


@pytest.mark.parametrize(
    ("header", "currency", "per_mwh"),
    [
        ("Price (£/MWh)", "GBP", 1),
        ("wholesale_gbp_per_mwh", "GBP", 1),
        ("PRICE_GBP_MWH", "GBP", 1),
        ("tariff in pounds per kWh", "GBP", 1000),
        ("Agile (p/kWh)", "GBP", 10),
        ("price_p_kwh", "GBP", 10),
        ("gas [p/therm]", "GBP", 0.01 / 0.0293071),
        ("Price GBP (MWh)", "GBP", 1),
        ("Tarif [Rp./kWh]", "CHF", 10),
        ("Elpris öre/kWh", "SEK", 10),
        ("NO2 [øre/kWh]", "NOK", 10),
        ("Pris (DKK øre/kWh)", "DKK", 10),
        ("SEK_per_kWh", "SEK", 1000),
        ("PriceNOKPerMWh", "NOK", 1),
        ("Cena [zł/MWh]", "PLN", 1),
        ("LMP (US$/MWh)", "USD", 1),
        ("rate [USD ct/kWh]", "USD", 10),
        ("Preis FR ct/kWh", "EUR", 10),
        ("heat price [CZK/GJ]", "CZK", 3.6),
    ],
)
def test_a_header_names_the_currency(tmp_path, header, currency, per_mwh):
    found = th.read_series(written(tmp_path, hourly([2, 3], f"time,{header}")))
    assert (found.attrs["currency"], found.attrs["unit"]) == (currency, f"{currency}/J")
    assert 3.6e9 * found.to_numpy() == pytest.approx([2 * per_mwh, 3 * per_mwh], rel=1e-5)


@pytest.mark.parametrize(
    "name",
    [
        "district_kWh",
        "heat_all_kwh",
        "P_kWh",
        "top floor kWh",
        "Wärme kWh",
        "Ciepło w kWh",
        "Heat at 70 °C [kWh]",
    ],
)
def test_a_word_that_is_also_money_or_a_unit_leaves_an_energy_one(name):
    assert unit_in(name) == "kWh"


@pytest.mark.parametrize(
    ("text", "currency", "per_mwh"),
    [
        ("80 GBP/MWh", "GBP", 80),
        ("10.5 p/kWh", "GBP", 105),
        ("£80/MWh", "GBP", 80),
        ("-£2 per MWh", "GBP", -2),
        ("80 pounds/MWh", "GBP", 80),
        ("7,5 NOK øre/kWh", "NOK", 75),
        ("3 ct/kWh", "EUR", 30),
        ("0.1 EUR/(kW*h)", "EUR", 100),
    ],
)
def test_a_quantity_names_the_currency(text, currency, per_mwh):
    assert currency_of(text) == currency
    for target in (PRICE, f"{currency}/J"):
        assert 3.6e9 * parse_quantity(text, target) == pytest.approx(per_mwh)
    with pytest.raises(th.InputError, match=f"is in {currency}, and USD is needed"):
        parse_quantity(text, "USD/J")
    with pytest.raises(th.InputError, match="unit"):
        parse_quantity(text, "W")


def test_a_sign_of_several_currencies_is_named_in_a_warning_or_by_the_user(tmp_path):
    path = written(tmp_path, hourly([2, 3], "time,pris [øre/kWh]"))
    with pytest.warns(UserWarning, match="taken to be in DKK.*'NOK øre/kWh'"):
        assert th.read_series(path).attrs["currency"] == "DKK"
    assert th.read_series(path, unit="NOK øre/kWh").attrs["currency"] == "NOK"
    path = written(tmp_path, hourly(["2,CAD", "3,CAD"], "time,$/MWh,Currency"))
    assert th.read_series(path).attrs["currency"] == "CAD"


@pytest.mark.parametrize(
    ("header", "cells", "unit", "message"),
    [
        ("price_gbp_mwh", [1, 2], "EUR/MWh", "is in gbp/MWh, and unit says EUR/MWh"),
        ("price_gbp_mwh", [1, 2], "MWh", "is in gbp/MWh, and unit says MWh"),
        ("SpotPriceSEK", [1, 2], "EUR/MWh", "two currencies.*SEK"),
        ("price", ["£1.50", "£2.50"], "EUR/MWh", "two currencies.*£"),
        ("price", ["£1.50", "2.50 €"], "GBP/MWh", "two currencies.*€"),
        ("price,currency", ["1,NOK", "2,NOK"], "EUR/MWh", "two currencies.*NOK"),
        ("EUR/MWh,currency", ["1,EUR", "2,PLN"], None, "two currencies.*PLN"),
        ("price_kwh", [1, 2], None, "Add unit"),
        ("price_kwh", [1, 2], "EUR/MWh", "is in EUR/kWh"),
    ],
)
def test_a_contradiction_is_refused(tmp_path, header, cells, unit, message):
    with pytest.raises(th.InputError, match=message):
        th.read_series(written(tmp_path, hourly(cells, f"time,{header}")), unit=unit)


def test_the_currency_chooses_among_columns(tmp_path):
    header = "TimeUTC,TimeDK,DayAheadPriceDKK,DayAheadPriceEUR\n"
    rows = "".join(f"2025-11-03 0{h}:00,2025-11-03 0{h + 1}:00,373,50\n" for h in range(3))
    path = written(tmp_path, header + rows)
    assert thmpc("series", path, "--column", "DKK").stdout.split()[1] == "2025-11-03T00:00:00Z,373"
    assert 3.6e9 * th.read_series(path, unit="EUR/MWh").iloc[0] == pytest.approx(50)
    edges = pd.date_range("2025-11-03", periods=3, freq="h", tz="UTC")
    assert read_steps(Source(path), edges, "DKK/J").attrs["currency"] == "DKK"
    with pytest.raises(th.InputError, match="is in DKK, and EUR is needed"):
        read_steps(Source(path, "DKK"), edges, "EUR/J")
