"""A case has one currency, which all its results show."""

import json
from concurrent.futures import ThreadPoolExecutor

import pandas as pd
import pytest

import thermohydraulic_mpc as th
from tests.cases.damage import refusal
from tests.models import thmpc


def prices(case, header, *values):
    times = pd.date_range("2030-01-07", periods=12, freq="h", tz="UTC")
    rows = "".join(f"{time.isoformat()},{','.join(map(str, values))}\n" for time in times)
    (case.parent / "prices.csv").write_text(f"time,{header}\n{rows}", encoding="utf-8")
    return {"file": "prices.csv"}


def test_every_result_shows_the_currency(small_case, tmp_path):
    prices(small_case, "price (p/kWh)", 9)
    settings = ['inputs.price={file="prices.csv"}', "system.surcharge=£20/MWh"]
    done = thmpc(
        "run", small_case, "--out", tmp_path, assignments=[*settings, "report.thermostat=true"]
    )
    summary = json.loads((tmp_path / "summary.json").read_text())
    table, page = pd.read_csv(tmp_path / "trajectory.csv"), (tmp_path / "report.html").read_text()
    assert summary["currency"] == "GBP" and summary["energy_kwh"] > 1
    assert summary["cost_eur"] == pytest.approx(0.11 * summary["energy_kwh"])
    assert table["price [GBP/MWh]"].tolist() == pytest.approx([90, 90])
    assert table["cost [GBP]"].sum() == pytest.approx(summary["cost_eur"])
    for text in (done.stdout, page):
        assert f"{summary['cost_eur']:.2f} GBP" in text and " EUR" not in text
    assert "Cost (GBP)" in page and "GBP" in thmpc("check", small_case, assignments=settings).stdout


def test_the_plan_does_not_depend_on_the_worth_of_the_currency(small_case):
    runs = {}
    for code, worth in (("EUR", 1), ("IDR", 17_000)):
        levels = {"00:00": f"{30 * worth} {code}/MWh", "04:00": f"{70 * worth} {code}/MWh"}
        loaded = th.Case(small_case, {"inputs.price.daily": levels})
        runs[loaded.currency] = th.closed_loop(*loaded.build(), loaded.inputs, 2)
    assert runs["IDR"].cost == pytest.approx(17_000 * runs["EUR"].cost, rel=0.01)
    assert th.plot_run(runs["IDR"]).axes[-1].get_ylabel() == "Price\n(IDR/MWh)"
    assert th.plot_costs({"a": runs["IDR"]}).axes[0].get_ylabel() == "Cost so far (IDR)"
    with pytest.raises(th.InputError, match="in EUR and IDR"):
        th.plot_costs(runs)


@pytest.mark.parametrize(
    "key, given",
    [
        ("system.surcharge", "3 p/kWh"),
        ("plant.system.surcharge", "3 p/kWh"),
        ("plant.forecast_errors.price", "5 GBP/MWh"),
        ("inputs.price.daily.06:00", "50 GBP/MWh"),
    ],
)
def test_two_currencies_are_refused_with_both_keys(small_case, key, given):
    with pytest.raises(th.InputError, match="not converted") as raised:
        th.Case(small_case, {key: given})
    assert f"{key} is in GBP" in str(raised.value) and "00:00 is in EUR" in str(raised.value)


def test_two_files_in_two_currencies_are_refused(case):
    source = prices(case, "power SEK/MWh,gas DKK/MWh", 500, 300)
    text = case.with_name("district_heating.toml").read_text()
    case.write_text(text.replace("surcharge", "# surcharge"))
    overrides = {"inputs.price": {**source, "column": "power"}, "controller.horizon": 2}
    overrides.update({"inputs.fuel_price": {**source, "column": "gas"}, "time.steps": 1})
    with pytest.raises(
        th.InputError, match="inputs.price is in SEK, and inputs.fuel_price is in D"
    ):
        _ = th.Case(case, overrides).inputs


@pytest.mark.parametrize(
    "header, surcharge, code, expected",
    [
        ("DKK/MWh,EUR/MWh", None, "EUR", 50),
        ("DKK/MWh,EUR/MWh", "10 DKK/MWh", "DKK", 373),
        ("kr/MWh,degC", "10 NOK/MWh", "NOK", 373),
        ("CAD/MWh,degC", "10 $/MWh", "CAD", 373),
    ],
)
def test_one_price_tells_what_another_leaves_open(small_case, header, surcharge, code, expected):
    source = prices(small_case, header, 373, 50)
    loaded = th.Case(small_case, {"inputs.price": source, "system.surcharge": surcharge})
    assert loaded.currency == code
    assert 3.6e9 * loaded.inputs["price"].iloc[0] == pytest.approx(expected)


def test_a_dollar_that_nothing_names_gets_a_warning(small_case):
    with pytest.warns(UserWarning, match="inputs.price is taken to be in USD"):
        assert th.Case(small_case, {"inputs.price": "50 $/MWh"}).currency == "USD"


def test_a_run_is_not_resumed_in_another_currency(small_case, tmp_path, no_report):
    th.run_case(th.Case(small_case, {"inputs.price": "50 EUR/MWh"}), tmp_path)
    with pytest.raises(th.InputError, match="differs in currency"):
        th.run_case(th.Case(small_case, {"inputs.price": "50 CHF/MWh"}), tmp_path, resume=True)


def test_a_sweep_shows_currencies_and_signs_and_resumes_those_without(
    small_case, tmp_path, no_report
):
    def swept(*values):
        with ThreadPoolExecutor(1) as pool:
            return th.sweep(small_case, {"inputs.price": values}, out, executor=pool, resume=True)

    out = tmp_path / "out"
    first = swept("-3 EUR/MWh")
    assert first["folder"][0].startswith("run--3EURMWh-")
    # As version 0.1.0 left it.
    old = (out / first["folder"][0]).rename(out / first["folder"][0].replace("--", "-"))
    summary = json.loads((old / "summary.json").read_text())
    del summary["currency"]
    (old / "summary.json").write_text(json.dumps(summary))
    both = swept("-3 EUR/MWh", "3 CHF/MWh")
    assert both["folder"][0] == old.name and both["setup_seconds"][0] == summary["setup_seconds"]
    assert list(pd.read_csv(out / "sweep.csv")["currency"]) == ["EUR", "CHF"]


def test_steps_keep_to_one_currency(small_case, tmp_path):
    forecast, state = tmp_path / "forecast.json", tmp_path / "state.json"
    arguments = ("step", small_case, "--state", state, "--forecast", forecast)
    from_file = ['inputs.price={file="unread.csv"}']
    forecast.write_text('{"price": {"unit": "HUF/kWh", "values": [45, 50, 40]}}')
    assert "00:00 is in EUR, and price is in HUF" in refusal(*arguments)
    assert json.loads(thmpc(*arguments, assignments=from_file).stdout)["currency"] == "HUF"
    forecast.write_text('{"price": 1.25e-5}')
    assert json.loads(thmpc(*arguments, assignments=from_file).stdout)["currency"] == "HUF"
    forecast.write_text('{"price": 45}')
    assert "not in HUF/J" in refusal(*arguments, assignments=from_file)
    forecast.write_text('{"price": "45 EUR/MWh"}')
    assert "state.json is in HUF, and price is in EUR" in refusal(*arguments, assignments=from_file)
