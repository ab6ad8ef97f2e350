"""Bills of case files, against a calculation by hand from trajectory.csv."""

import json

import numpy as np
import pandas as pd
import pytest

import thermohydraulic_mpc as th
from thermohydraulic_mpc.cases.live import live_step

# It begins on a Friday evening, and midnight in Zurich ends both the month and the working week.
CASE = """
format_version = 1
[system]
kind = "floor_heating"
cells = 1
surcharge = "4 Rp/kWh"
min_heat = "3 kW"
start_cost = "0.05 CHF"
[system.tariff]
peak_price = "0.3 CHF/kW"
peak_so_far = "0.8 kW"
billing_period = "month"
timezone = "Europe/Zurich"
co2_price = "120 CHF/t"
[time]
start = 2025-01-31T19:00:00Z
step = "1 h"
steps = 8
[inputs]
price = { file = "grid.csv", column = "price" }
air_temperature = "-4 degC"
min_temperature = "20 C"
export_price = "60 CHF/MWh"
other_load = { file = "grid.csv", column = "household" }
own_generation = { file = "grid.csv", column = "turbine" }
co2_intensity = { file = "grid.csv" }
[inputs.fee]
daily = { "06:00" = "9 Rp/kWh", "22:00" = "5 Rp/kWh" }
weekend = { "00:00" = "2 Rp/kWh" }
timezone = "Europe/Zurich"
[controller]
horizon = 6
restarts = 0
change_cost = { heat_pump.heat = "0.02 CHF" }
[plant]
substeps = 3
"""
HOUSE = 'kind = "floor_heating"\ncells = 1'


@pytest.fixture
def path(tmp_path):
    random, count = np.random.default_rng(1), 24
    columns = {
        "price [CHF/MWh]": np.resize([120, 90, -150, 60, 200, -20], count),
        "household [kW]": random.uniform(0.2, 0.9, count),
        "turbine [kW]": np.resize([0, 5, 4, 0, 0, 6, 1], count),
        "carbon intensity (gCO2eq/kWh)": random.uniform(50, 400, count),
    }
    times = pd.date_range("2025-01-31T19:00Z", periods=count, freq="h", name="time")
    pd.DataFrame(columns, times).to_csv(tmp_path / "grid.csv")
    (tmp_path / "case.toml").write_text(CASE)
    return tmp_path / "case.toml"


def by_hand(table, starts=0.0, fuel_co2=0.0):
    """From the inputs and the energies alone. The steps are hours."""
    net = table["energy [kWh]"] + (table["other_load [W]"] - table["own_generation [W]"]) / 1e3
    bought, sold = net.clip(lower=0), (-net).clip(lower=0)
    months = pd.to_datetime(table["time"]).dt.tz_convert("Europe/Zurich").dt.month
    january, february = bought.groupby(months).max()
    fuel = table["meter.fuel [kWh]"]
    kilograms = (bought @ table["co2_intensity [g/kWh]"] + fuel_co2 * fuel.sum()) / 1e3
    assert sold.sum() > 1 and bought.sum() > 0.5
    np.testing.assert_allclose(table["meter.imported [kWh]"], bought, atol=1e-9)
    np.testing.assert_allclose(table["meter.exported [kWh]"], sold, atol=1e-9)
    return kilograms, {
        "electricity": bought @ table["price [CHF/MWh]"] / 1e3,
        "fees": bought @ (40 + table["fee [CHF/MWh]"]) / 1e3,
        "export": -0.06 * sold.sum(),
        "peak_charge": 0.3 * (max(january - 0.8, 0) + february),
        "co2": 0.12 * kilograms,
        "fuel": fuel @ table["fuel_price [CHF/MWh]"] / 1e3 if fuel.any() else 0.0,
        "starts": starts,
    }


def results(path, name="out", overrides=None, **options):
    summary = th.run_case(th.Case(path, overrides), path.parent / name, **options)
    return summary, pd.read_csv(path.parent / name / "trajectory.csv")


def test_both_controllers_pay_the_bill_worked_out_by_hand_also_after_a_resume(path):
    summary, table = results(path)
    assert table["fee [CHF/MWh]"].tolist() == pytest.approx([90, 90, 50, 50, 20, 20, 20, 20])
    starts = int((np.diff(table["heat_pump.heat [W]"].gt(0).astype(int), prepend=0) > 0).sum())
    kilograms, bill = by_hand(table, 0.05 * starts)
    assert summary["currency"] == "CHF" and summary["fallback_steps"] == 0
    assert summary["bill_eur"] == pytest.approx(bill, abs=1e-9)
    assert summary["cost_eur"] == pytest.approx(sum(bill.values()), abs=1e-9)
    assert summary["emissions_kg"] == pytest.approx(kilograms)
    assert summary["starts"] == {"heat_pump": starts} and starts
    assert summary["start_cost_eur"] == pytest.approx(0.05 * starts)
    assert summary["mean_gap"] >= 0 and summary["switching_violations"] == []
    assert any("only a part of a month" in note for note in summary["notes"])
    assert "Charge on the peak" in (path.parent / "out" / "report.html").read_text()

    # The baseline's thermostat holds set points in the finer plant.
    own = {"controller.method": "thermostat", "controller.send": "set_points"}
    regulated, table = results(path, "thermostat", own)
    bill = by_hand(table, 0.05 * table["heat_pump.starts [-]"].sum())[1]
    assert regulated["cost_eur"] == pytest.approx(sum(bill.values()), abs=1e-9)
    assert summary["thermostat_bill_eur"] == pytest.approx(bill, abs=1e-6)

    plans = []

    def stop(plan):
        plans.append(plan)
        if len(plans) == 1:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        results(path, "resumed", on_step=stop)
    resumed, _ = results(path, "resumed", {"report.thermostat": False}, resume=True)
    for key in ("cost_eur", "bill_eur", "peak_kw", "mean_gap", "starts"):
        assert resumed[key] == summary[key]


def test_fuel_pays_for_its_co2(path):
    boiler = (
        'kind = "building"\nboiler = "9 kW"\nzones.all = { floor_area = "90 m2", floor = true }'
    )
    path.write_text(CASE.replace(HOUSE, boiler).replace("heat_pump.heat", "boiler.heat"))
    overrides = {"inputs.fuel_price": "110 CHF/MWh", "system.tariff.fuel_co2": "202 g/kWh"}
    summary, table = results(path, overrides={**overrides, "report.thermostat": False})
    kilograms, bill = by_hand(table, 0.05 * table["boiler.starts [-]"].sum(), fuel_co2=202)
    assert bill["fuel"] > 0.5
    assert summary["bill_eur"] == pytest.approx(bill, abs=1e-9)
    assert summary["emissions_kg"] == pytest.approx(kilograms)


def test_a_live_controller_keeps_the_peak_over_a_gap_until_the_month_ends(path):
    folder, case = path.parent, th.Case(path, {"system.tariff.peak_so_far": "7 kW"})
    states = dict.fromkeys(case.controller().signals.states, 295.0)
    (folder / "forecast.json").write_text('{"price": "80 CHF/MWh", "co2_intensity": "90 g/kWh"}')

    def peak_after(time, **measured):
        (folder / "now.json").write_text(json.dumps({**states, **measured}))
        live_step(case, *(folder / f"{n}.json" for n in ("state", "now", "forecast")), time)
        return json.loads((folder / "state.json").read_text())["peaks"]["meter"]["watts"]

    assert peak_after("2025-01-31T19:00:00Z") == 7000
    assert peak_after("2025-01-31T20:00:00Z", **{"meter.peak": "8 kW"}) == 8000
    with pytest.warns(UserWarning, match="starts afresh"):
        assert peak_after("2025-01-31T22:00:00Z") == 8000
    # This reading is still January's.
    assert peak_after("2025-01-31T23:00:00Z", **{"meter.peak": "9 kW"}) < 4000


def test_a_holiday_has_the_levels_of_a_sunday(path):
    overrides = {"inputs.fee.sunday": {"00:00": "1 Rp/kWh"}, "inputs.fee.holidays": ["2025-01-31"]}
    fees = th.Case(path, overrides).inputs["fee"] * 3.6e9
    assert fees.iloc[:6].tolist() == pytest.approx([10] * 4 + [20] * 2)


@pytest.mark.parametrize(
    ("key", "given", "message"),
    [
        ("system.start_cost", "£0.05", "not converted"),
        ("system.tariff.peak_price", "9 EUR/kW", "not converted"),
        ("system.tariff.peak_price", "9 CHF/kWh", "wrong kind of unit"),
        ("system.tariff.co2_price", "-1 CHF/t", "greater than or equal"),
        ("system.tariff.billing_period", "monthly", "'month'"),
        ("system.tariff.timezone", "Zurch", "timezone"),
        ("system.tariff.export_price", "6 Rp/kWh", r"belongs in \[inputs\]"),
        ("system.tariff", {"peak_price": "9 CHF/kW"}, "billing_period is missing"),
        ("inputs.own_generation", "-2 kW", "positive power"),
        ("controller.change_cost", {"heatpump": {"heat": "1 CHF"}}, "heat_pump.heat"),
    ],
)
def test_a_wrong_tariff_is_refused(path, key, given, message):
    with pytest.raises(th.InputError, match=message):
        case = th.Case(path, {key: given})
        case.controller(), case.inputs
