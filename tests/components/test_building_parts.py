"""Walls, windows and radiators against closed forms."""

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp

import thermohydraulic_mpc as th
from tests.models import HOUR, chain, empty, join

DAY, CP, ROOM = 24 * HOUR, 4200, 293.15


def between_two_airs(seconds, **arguments):
    m = empty(seconds)
    m.wall = th.Wall(time=m.time, **arguments)
    m.room = th.TemperatureBoundary(time=m.time, temperature=ROOM)
    m.air = th.TemperatureBoundary(time=m.time, temperature=ROOM - 20)
    join(m, m.room.heat, m.wall.inside)
    join(m, m.wall.outside, m.air.heat)
    return m


def steady(m, **inputs):
    step = m.time.last() / 4
    return th.simulate(m, step=step, initial_temperature=ROOM, inputs=inputs, order=1).iloc[-1]


@pytest.mark.parametrize(("layers", "position"), [(1, 0.5), (1, 0.1), (3, 0.8), (5, 0.03)])
def test_a_wall_passes_its_steady_flux_wherever_its_mass_lies(layers, position):
    m = between_two_airs(1e10, conductance=1, heat_capacity=1e6, layers=layers)
    m.wall.conductance, m.wall.mass_position = 70, position
    state = steady(m)
    assert state["wall.inside_heat_flow"] == pytest.approx(70 * 20)
    assert state["air.heat_flow"] == pytest.approx(70 * 20)
    middle = state[f"wall.layer_{(layers + 1) // 2}_temperature"]
    assert middle == pytest.approx(ROOM - 20 * position)


def test_a_wall_tends_to_the_periodic_response_of_a_slab():
    """A daily wave outside arrives inside as U z / sinh(z), with z² = i ω C / U."""
    # 20 cm of brick: 0.7 W/(m K) and 1.5 MJ/(m³ K).
    conductance, capacity, step, frequency = 3.5, 3e5, 600, 2 * np.pi / DAY
    z = np.sqrt(1j * frequency * capacity / conductance)
    exact = conductance * z / np.sinh(z), -conductance * z / np.tanh(z)
    starts = np.arange(0, 3 * DAY, step)
    wave = pd.Series(ROOM + np.cos(frequency * (starts + step)), starts)
    errors = []
    for layers in (4, 8, 16):
        m = between_two_airs(
            3 * DAY, conductance=conductance, heat_capacity=capacity, layers=layers
        )
        run = th.simulate(m, step=step, initial_temperature=ROOM, inputs={"air.temperature": wave})
        last_day = run.iloc[-DAY // step :]
        phase = np.exp(-1j * frequency * last_day.index.to_numpy())
        found = [2 * np.mean(last_day[f"{side}.heat_flow"] * phase) for side in ("room", "air")]
        errors.append(np.abs(np.divide(found, exact) - 1).max())
    assert errors[2] < 0.01 and errors[0] > 3 * errors[1] > 9 * errors[2]


def test_a_window_shares_the_sun_between_air_and_masses():
    m = empty(HOUR)
    m.window = th.Window(time=m.time, solar_aperture=1, masses=2)
    m.window.solar_aperture, m.window.air_share = 4, 0.25
    for name, port in zip("abc", (m.window.air, *m.window.masses), strict=True):
        m.add_component(name, th.SolidVolume(time=m.time, heat_capacity=1e6))
        join(m, port, m.component(name).heat)
    state = steady(m, **{"window.irradiance": 500})
    stored = [1e6 * (state[f"{name}.temperature"] - ROOM) / HOUR for name in "abc"]
    assert stored == pytest.approx([500, 750, 750])


def fed(seconds=1e8, **arguments):
    m = empty(seconds)
    m.source = th.Source(time=m.time, mass_flow=0.0, temperature=ROOM)
    m.radiator = th.Radiator(time=m.time, **arguments)
    m.sink = th.Sink(time=m.time)
    m.room = th.TemperatureBoundary(time=m.time, temperature=ROOM)
    chain(m, m.source, m.radiator, m.sink)
    join(m, m.radiator.room, m.room.heat)
    return m


@pytest.mark.parametrize("cells", [1, 3, 10])
@pytest.mark.parametrize(("supply", "back"), [(348.15, 338.15), (328.15, 318.15)])
def test_a_radiator_gives_its_nominal_heat_at_its_nominal_temperatures(cells, supply, back):
    rated = {"nominal_supply_temperature": supply, "nominal_return_temperature": back}
    m = fed(nominal_heat=1, exponent=1, cells=cells, **rated)
    m.radiator.nominal_heat, m.radiator.exponent = 2000, 1.3
    state = steady(m, **{"source.mass_flow": 200 / CP, "source.temperature": supply})
    assert state["room.heat_flow"] == pytest.approx(2000, rel=3e-3)
    assert state["sink.temperature"] == pytest.approx(back, abs=0.03)


@pytest.mark.parametrize("excess", [20, 35, -8])
def test_a_radiator_follows_the_power_law_along_its_length(excess):
    """m c dx/ds = -K x^n integrates to x^(1-n) = x0^(1-n) + (n-1) K / (m c)."""
    exponent, flow = 1.3, 0.02
    rating = 200 * (45 ** (1 - exponent) - 55 ** (1 - exponent)) / (exponent - 1)
    left = abs(excess) ** (1 - exponent) + (exponent - 1) * rating / (flow * CP)
    exact = flow * CP * np.sign(excess) * (abs(excess) - left ** (1 / (1 - exponent)))
    m = fed(nominal_heat=2000, cells=30)
    state = steady(m, **{"source.mass_flow": flow, "source.temperature": ROOM + excess})
    assert state["radiator.heat"] == pytest.approx(exact, rel=5e-3)


@pytest.mark.parametrize("excess", [40, 0, -10])
def test_a_radiator_without_flow_settles_to_the_room(excess):
    m = fed(2 * HOUR, nominal_heat=2000, heat_capacity=5e4, cells=1)
    run = th.simulate(m, step=600, initial_temperature=ROOM + excess, substeps=20)

    def cooling(_, x):
        return -2000 * np.sign(x) * (abs(x) / 45) ** 1.3 / 5e4

    exact = solve_ivp(cooling, (0, 2 * HOUR), [excess], t_eval=run.index, rtol=1e-8).y[0]
    assert run["radiator.cell_1_temperature"].to_numpy() - ROOM == pytest.approx(exact, abs=0.03)


@pytest.mark.parametrize(
    ("kind", "arguments", "message"),
    [
        (th.Wall, {"conductance": -1, "heat_capacity": 1}, "conductance is -1"),
        (th.Wall, {"conductance": 1, "heat_capacity": 1, "mass_position": 1}, "below 1"),
        (th.Wall, {"conductance": 1, "heat_capacity": 1, "layers": 0}, "layers is 0"),
        (th.Window, {"solar_aperture": 1, "air_share": 30}, "from 0 to 1"),
        (th.Radiator, {"nominal_heat": 1, "nominal_supply_temperature": 55}, "add 273.15"),
        (th.Radiator, {"nominal_heat": 1, "nominal_supply_temperature": 328.15}, "must fall"),
    ],
)
def test_impossible_sizes_are_refused(kind, arguments, message):
    with pytest.raises(th.InputError, match=message):
        kind(time=empty().time, **arguments)
