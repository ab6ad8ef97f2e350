import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from pyomo.util.check_units import assert_units_consistent

import thermohydraulic_mpc as th
from benchmarks.heat_pump_table import each_left_out
from tests.models import HOUR, PRICE, chain, empty
from thermohydraulic_mpc.components.performance_table import PerformanceTable

COLUMNS = ["source_temperature", "outlet_temperature", "heat", "cop"]
SHEET = pd.DataFrame(
    [
        [258.15, 308.15, 5600, 2.45],
        [266.15, 308.15, 7000, 3.05],
        [275.15, 308.15, 8100, 3.8],
        [280.15, 308.15, 9000, 4.7],
        [266.15, 328.15, 6100, 2.05],
        [280.15, 328.15, 8000, 2.95],
    ],
    columns=COLUMNS,
)
TABLE = PerformanceTable(SHEET)
COLD = {"air_temperature": 261.15, "price": PRICE}


def machine(sources, outlets, cooling=False):
    """A compressor of constant efficiency and swept volume, between two heat exchangers."""
    source, outlet = np.array(sources) + 273.15, np.array(outlets) + 273.15
    cold, hot = (outlet - 4, source + 10) if cooling else (source - 8, outlet + 4)
    cop = 0.55 * cold / (hot - cold) + (not cooling)
    heat = 1e4 * np.exp(0.03 * (cold - 270) - 0.005 * (hot - 310))
    return pd.DataFrame(np.transpose([source, outlet, heat, cop]), columns=COLUMNS)


def test_the_real_table_is_met_when_each_point_is_left_out(real_data):
    with pytest.warns(UserWarning) as said:
        table = PerformanceTable(real_data / "heat_pumps" / "PerformanceDataCarrier30AW015.xlsx")
    assert any("can only be kelvins" in str(warning.message) for warning in said)
    assert len(table.points) == 33
    assert each_left_out(table.points)["COP"].mean() < 0.05


@pytest.mark.parametrize(
    ("sources", "outlets", "cooling", "tolerance"),
    [
        ([-7, 7, 7], [35, 35, 55], False, 0.08),
        ([-7, 2, 7], [35, 35, 35], False, 0.15),
        ([-15, -7, 2, 7, 12, -7, 2, 7], [35] * 5 + [55] * 3, False, 0.04),
        (np.repeat(range(-20, 16), 7), np.tile(range(30, 61, 5), 36), False, 0.01),
        ([35, 35, 25, 45], [7, 15, 7, 7], True, 0.05),
    ],
)
def test_points_are_met_and_a_known_machine_between_them(sources, outlets, cooling, tolerance):
    known = machine(sources, outlets, cooling)
    table = PerformanceTable(known, cooling=cooling)
    between = machine([30, 40], [10, 9], True) if cooling else machine([-3, 5, 0], [45, 40, 50])
    for points, allowed in ((known, 0.015), (between, tolerance)):
        source, outlet, heat, cop = points.to_numpy().T
        np.testing.assert_allclose(table.cop(source, outlet), cop, rtol=allowed)
        np.testing.assert_allclose(table.capacity(source, outlet), heat, rtol=allowed)


@pytest.mark.filterwarnings("ignore:.*must fall smoothly")
@pytest.mark.parametrize("cooling", [False, True])
@pytest.mark.parametrize("count", [1, 3, 8, 40])
def test_a_noisy_table_is_physical_at_any_temperatures(count, cooling):
    random = np.random.default_rng(count)
    cold, hot = random.uniform(-15, 15, count), random.uniform(30, 65, count)
    points = machine(*((hot, cold) if cooling else (cold, hot)), cooling)
    points[["heat", "cop"]] *= random.uniform(0.8, 1.2, (count, 2))
    table = PerformanceTable(points, cooling=cooling)
    cold, hot = np.meshgrid(*[np.arange(180.0, 470.0, 1.3)] * 2, indexing="ij")
    source, outlet = (hot, cold) if cooling else (cold, hot)
    for factor in (0.5, 1.0, 3.0):
        cop = table.cop(source, outlet, factor)
        assert (cop * (hot - cold) <= outlet).all()
        assert cop.min() > (0 if cooling else 1 - 1e-9)
        assert np.diff(cop, axis=1).max() < 1e-9
        assert np.diff(cop, axis=0).min() > -1e-9
    wild = np.meshgrid(*[[-1e5, -300.0, 0.0, 280.0, 1e5]] * 2)
    assert (np.isfinite(table.cop(*wild)) & (table.cop(*wild) > 0)).all()
    for capacity in (table.capacity(source, outlet), table.capacity(*wild)):
        assert capacity.min() > 0 and capacity.max() <= table.peak_heat * (1 + 1e-6)


def test_outside_the_table_nothing_is_gained_without_end():
    assert TABLE.capacity(313.15, 288.15) < 1.02 * TABLE.capacity(280.15, 308.15)
    assert TABLE.cop(330.0, 280.0) < 1.02 * TABLE.cop(295.0, 295.0) < 1.6 * 4.7
    assert TABLE.cop(280.15, 348.15) == pytest.approx(1 + 1.95 * np.exp(-0.035 * 20), rel=0.02)
    assert TABLE.capacity(248.15, 308.15) == pytest.approx(5600 * np.exp(-0.025 * 10), rel=0.02)


def test_a_point_that_breaks_the_trend_is_named():
    with pytest.warns(UserWarning, match="must fall smoothly"):
        PerformanceTable(SHEET.replace(3.05, 5.05))


def bench(kind=th.HeatPump, inlet=303.15, **options):
    m = empty()
    m.source = th.Source(time=m.time, mass_flow=0.4, temperature=inlet)
    m.unit = kind(time=m.time, **{"performance_table": TABLE, **options})
    m.sink = th.Sink(time=m.time)
    chain(m, m.source, m.unit, m.sink)
    return m


def settled(m, commands, air=266.15):
    plant = th.Plant(m, HOUR, 300.0)
    for _ in range(4):
        found = plant.step(commands, {"unit.ambient_temperature": air})
    return {name[5:]: number for name, number in found.items() if name.startswith("unit.")}


@pytest.mark.parametrize("backup", [0.0, 2e3])
@pytest.mark.parametrize(
    ("control", "commands"),
    [
        ("heat", {"unit.heat": 12e3}),
        ("heat", {"unit.heat": 1e3, "unit.outlet_temperature": 330.0}),
        ("outlet_temperature", {"unit.outlet_temperature": 330.0}),
    ],
)
def test_a_plant_saturates_and_pays_for_the_backup(control, commands, backup):
    found = settled(bench(control=control, backup_heater=backup), commands)
    outlet = found["outlet_temperature"]
    capacity, cop = TABLE.capacity(266.15, outlet), TABLE.cop(266.15, outlet)
    assert found["heat"] == pytest.approx(capacity + backup)
    assert 0.4 * th.WATER.specific_heat * (outlet - 303.15) == pytest.approx(found["heat"], 1e-4)
    assert found["electric_power"] == pytest.approx(capacity / cop + backup)


def test_size_factors_and_icing_scale_and_the_backup_waits():
    options = {"cop_factor": 0.9, "capacity_factor": 0.8, "icing_loss": 0.1, "backup_heater": 1e3}
    m = bench(max_heat=18e3, **options)
    assert_units_consistent(m.unit)
    for air, left in ((274.15, 0.9), (293.15, 1.0)):
        found = settled(m, {"unit.heat": 5e3}, air)
        at = air, found["outlet_temperature"]
        assert found["capacity"] == pytest.approx(2 * 0.8 * left * TABLE.capacity(*at), rel=5e-3)
        assert found["electric_power"] == pytest.approx(5e3 / (0.9 * left * TABLE.cop(*at)), 1e-4)
        assert found["backup_heat"] == pytest.approx(0, abs=1e-6)


def test_a_chiller_saturates():
    sheet = machine([35, 35, 25, 45], [7, 15, 7, 7], True)
    m = bench(th.Chiller, 290.0, performance_table=sheet, control="outlet_temperature")
    found = settled(m, {"unit.outlet_temperature": 278.0}, 310.0)
    truth = machine([310 - 273.15], [found["outlet_temperature"] - 273.15], True).iloc[0]
    assert (found["heat"], found["cop"]) == pytest.approx((truth["heat"], truth["cop"]), rel=0.02)


def house(**options):
    m = empty(6 * HOUR)
    m.house = th.FloorHeating(time=m.time, cells=1, performance_table=TABLE, **options)
    return m.house


@pytest.mark.parametrize(
    ("method", "options"),
    [
        ("decomposition", {}),
        ("monolithic", {"backup_heater": 500.0}),
        ("decomposition", {"min_heat": 5.5e3, "min_on_time": 2 * HOUR}),
        ("thermostat", {"min_heat": 5.5e3}),
    ],
)
def test_a_cold_house_gets_all_that_there_is_and_no_more(method, options):
    def available(outlet):
        capacity = TABLE.capacity(261.15, outlet) * 6e3 / TABLE.rated_heat
        return capacity + options.get("backup_heater", 0.0)

    model = house(heat_pump=6e3, **options)
    plan = th.Controller(model, 6, method=method).step(291.0, COLD)
    assert plan.status in ("optimal", "conventional")
    plant = th.Plant(house(heat_pump=6e3, **options), HOUR, 291.0)
    found = plant.step(plan.controls, COLD)
    most = available(found["heat_pump.outlet_temperature"])
    assert most < 5.5e3
    assert found["heat_pump.heat"] == pytest.approx(most, rel=1e-3)
    assert not [broken for broken in plant.violations if "min_heat" in broken.name]
    if method != "thermostat":
        heat, outlet = (plan.trajectory[f"heat_pump.{n}"] for n in ("heat", "outlet_temperature"))
        np.testing.assert_allclose(heat, available(outlet.to_numpy()), rtol=1e-3)


def test_a_schedule_does_not_count_on_cheap_backup_heat():
    forecast = {**COLD, "air_temperature": 273.15, "price": PRICE * np.array([1, 1.2] * 3)}
    models = (house(heat_pump=7e3, min_heat=3e3, backup_heater=backup) for backup in (0.0, 6e3))
    alone, backed = (th.Controller(model, 6).step(295.0, forecast) for model in models)
    assert not alone.violations
    assert backed.cost <= 1.01 * alone.cost


def test_a_fit_finds_the_factors():
    hours = np.arange(24)
    log = pd.DataFrame({"pump.mass_flow": 0.3, "price": PRICE}, hours * HOUR)
    log["heat_pump.heat"] = np.where(hours % 6 < 3, 11e3, 2e3)
    log["air_temperature"] = 272 + 8 * np.sin(hours / 4)
    m = empty()
    m.house = th.FloorHeating(
        time=m.time, cells=1, performance_table=TABLE, cop_factor=0.85, capacity_factor=1.1
    )
    truth = th.simulate(m.house, step=HOUR, initial_temperature=294, inputs=log)
    names = "heat_pump.electric_power", "heat_pump.outlet_temperature"
    fit = th.fit(
        house(),
        parameters={"heat_pump.cop_factor": (0.5, 1.5), "heat_pump.capacity_factor": (0.5, 1.5)},
        inputs=log,
        measured={name: truth[name].iloc[1:] for name in names},
        step=HOUR,
    )
    assert list(dict(fit.values).values()) == pytest.approx([0.85, 1.1], rel=0.01)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"carnot_fraction": 0.5}, "no effect beside a performance_table"),
        ({"performance_table": None, "max_heat": 5e3, "cop_factor": 0.9}, "Give one"),
        ({"icing_loss": 10}, "share below 1"),
        ({"backup_heater": -1}, "backup_heater is -1"),
        ({"min_heat": 10e3}, "min_heat is 10000"),
        ({"performance_table": {"file": SHEET, "shet": "a"}}, "Did you mean 'sheet'"),
        ({"kind": th.Chiller}, "is for heating"),
    ],
)
def test_what_would_have_no_effect_is_refused(options, message):
    with pytest.raises(th.InputError, match=message):
        bench(**options)


def test_only_a_system_with_a_heat_pump_takes_its_options():
    m = empty()
    with pytest.raises(th.InputError, match="backup_heater is for a heat pump"):
        th.SupplyPlant(time=m.time, boiler=1e5, backup_heater=1e4)
    zones = {"room": {"floor_area": 50, "floor": True}}
    with pytest.raises(th.InputError, match="performance_table is for a heat pump"):
        th.Building(time=m.time, zones=zones, boiler=5e3, performance_table=SHEET)
    m.building = th.Building(time=m.time, zones=zones, performance_table=SHEET)
    assert pyo.value(m.building.heat_pump.rated_heat) == pytest.approx(9e3, rel=0.01)
