import casadi
import numpy as np
import pytest

import thermohydraulic_mpc as th
from benchmarks.equations import Pitch
from tests.models import chain, conduct, empty, pitch


def four_volumes():
    """The paper's first figure, fed by a pump."""
    m = empty()
    m.source, m.sink = th.Source(time=m.time, pressure=1e5), th.Sink(time=m.time)
    m.pump = th.Pump(time=m.time, max_mass_flow=5)
    m.v1, m.v2 = (th.WaterVolume(time=m.time, volume=2) for _ in range(2))
    m.v3, m.v4 = (th.SoilVolume(time=m.time, volume=2) for _ in range(2))
    m.soil, m.air = (th.TemperatureBoundary(time=m.time) for _ in range(2))
    chain(m, m.source, m.pump, m.v1, m.v2, m.sink)
    conduct(m, m.v3.heat, m.v4.heat, 3)
    for water, soil in ((m.v1, m.v3), (m.v2, m.v4)):
        conduct(m, water.heat, soil.heat, 40)
        conduct(m, soil.heat, m.soil.heat, 3 / 2)
        conduct(m, soil.heat, m.air.heat, 20 / 2)
    return m


def test_matrices_of_the_papers_four_volumes():
    form = th.bilinear_form(four_volumes())
    water, soil, own = 4200 * 1000 * 2, 1.5e6 * 2, -(40 + 1.5 * 3 + 10)
    a = [[-40, 0, 40, 0], [0, -40, 0, 40], [40, 0, own, 3], [0, 40, 3, own]]
    assert form.states == [f"v{number}.temperature" for number in (1, 2, 3, 4)]
    assert form.flows == ["pump.mass_flow"]
    assert form.A.toarray() * [[water], [water], [soil], [soil]] == pytest.approx(np.array(a))
    outside = [form.disturbances.index(name) for name in ("soil.temperature", "air.temperature")]
    assert form.D.toarray()[2:, outside] * soil == pytest.approx(np.array([[1.5, 10]] * 2))
    assert form.X["states"].toarray() * 2000 == pytest.approx(np.eye(4, 2))
    assert form.Z["states"].toarray() == pytest.approx(np.array([[-1, 0, 0, 0], [1, -1, 0, 0]]))


def test_rates_match_equations_written_by_hand():
    random, by_hand, m = np.random.default_rng(0), Pitch(3, 2), pitch(3, 2)
    form = th.bilinear_form(m.pitch)
    names = [
        m.pitch.cell(n + 1).temperature.name.removeprefix("pitch.") for n in range(by_hand.size)
    ]
    temperatures, flows = random.uniform(275, 300, by_hand.size), random.uniform(1, 5, 3)
    values = dict(zip(names, temperatures, strict=True))
    values |= {f"pump_{number}.mass_flow": flow for number, flow in enumerate(flows, 1)}
    values |= {"air_temperature": 268, "soil_temperature": 276, "splitter.temperature": 305}
    rates = dict(zip(form.states, form.rates(values | {"heater.temperature_lift": 0}), strict=True))
    expected = by_hand.rates(casadi.DM(temperatures), flows, 305, 268, 276).full().ravel()
    assert [rates[name] for name in names] == pytest.approx(expected, rel=1e-9)


def test_flow_that_may_reverse_is_refused_by_name():
    m = four_volumes()
    m.pump.mass_flow.setlb(-1)
    with pytest.raises(th.InputError, match="'v1.energy_balance' is not bilinear"):
        th.bilinear_form(m)
