import math

import numpy as np
import pyomo.environ as pyo
import pytest
from idaes.core.util import DiagnosticsToolbox
from pyomo.core.expr import identify_variables
from pyomo.util.check_units import assert_units_consistent
from scipy.optimize import brentq
from scipy.stats import gamma

import thermohydraulic_mpc as th
from tests.models import FROST, HOUR, chain, conduct, empty, join, pitch

INLINE = {
    "volume": lambda time: th.WaterVolume(time=time, volume=0.1),
    "pipe": lambda time: th.Pipe(time=time, length=20, inner_diameter=0.05, cells=3, rise=2),
}


def bench(make, seconds=600, flow=0.5):
    m = empty(seconds)
    m.source = th.Source(time=m.time, mass_flow=flow, temperature=330)
    m.part = make(m.time)
    m.sink = th.Sink(time=m.time, backflow_temperature=310)
    chain(m, m.source, m.part, m.sink)
    return m


def findings(m):
    tools = DiagnosticsToolbox(m)
    return tools._collect_structural_warnings()[0] + tools._collect_structural_cautions()


@pytest.mark.parametrize("size", [(1, 2), (2, 3)])
def test_idaes_finds_nothing_in_the_pitch(size):
    m = pitch(*size, **FROST)
    for part in (m.pitch.heater, *m.pitch.pumps):
        part.controls[0].fix(2)
    th.discretize(m, 3)
    th.fix_start(m, 280)
    assert_units_consistent(m)
    assert_units_consistent(th.total_cost(m))
    assert findings(m) == []
    m.pitch.pump_1.mass_flow.unfix()
    assert findings(m)


def test_chain_of_volumes_follows_the_erlang_distribution():
    m = bench(lambda time: th.Pipe(time=time, length=50, inner_diameter=0.05, cells=5), 400)
    result = th.simulate(m, step=0.25, initial_temperature=290)
    residence = 1000 * 10 * math.pi * 0.025**2 / 0.5
    exact = 290 + 40 * gamma.cdf(result.index, 5, scale=residence)
    assert result["sink.temperature"].to_numpy() == pytest.approx(exact, abs=0.03)


def test_reversed_flow_mirrors_forward_flow_and_no_flow_changes_nothing():
    forward, backward, still = (
        th.simulate(bench(INLINE["pipe"], flow=flow), step=20, initial_temperature=290)
        for flow in (0.5, -0.5, 0.0)
    )
    assert (backward["part.cell_1.temperature"] - 290).to_numpy() == pytest.approx(
        (forward["part.cell_3.temperature"] - 290) / 2
    )
    assert backward["part.pressure_loss"].iloc[-1] == -forward["part.pressure_loss"].iloc[-1]
    assert still.filter(like="part.cell").to_numpy() == pytest.approx(290)
    assert still["source.pressure"].iloc[-1] == pytest.approx(101325 + 1000 * 9.81 * 2)


@pytest.mark.parametrize("reynolds", [10, 1000, 6000, 1e5, 1e7])
def test_friction_follows_poiseuille_and_colebrook(reynolds):
    flow = reynolds * math.pi * 0.05 * 1e-3 / 4
    result = th.simulate(bench(INLINE["pipe"], flow=flow), step=600, initial_temperature=290)
    factor = 64 / reynolds
    if reynolds > 2000:
        factor = brentq(
            lambda f: f**-0.5 + 2 * math.log10(9e-4 / 3.7 + 2.51 / reynolds / f**0.5), 1e-3, 1
        )
    speed = flow / (1000 * math.pi * 0.025**2)
    expected = factor * 20 / 0.05 * 1000 * speed**2 / 2
    assert result["part.pressure_loss"].iloc[-1] == pytest.approx(expected, rel=3e-3)


def test_parallel_pipes_share_the_flow_by_resistance():
    m = empty(60)
    m.source = th.Source(time=m.time, pressure=1e5, temperature=300)
    m.pump = th.Pump(time=m.time, max_mass_flow=5)
    m.split, m.mix = th.Splitter(time=m.time), th.Mixer(time=m.time)
    m.sink = th.Sink(time=m.time, pressure=1e5)
    chain(m, m.source, m.pump, m.split)
    chain(m, m.mix, m.sink)
    for index, loss in enumerate((1e4, 4e4)):
        pipe = th.Pipe(
            time=m.time,
            length=1,
            inner_diameter=0.1,
            nominal_mass_flow=1,
            nominal_pressure_loss=loss,
        )
        m.add_component(f"pipe_{index}", pipe)
        join(m, m.split.outlets[index], pipe.inlet)
        join(m, pipe.outlet, m.mix.inlets[index])
    end = th.simulate(m, step=60, initial_temperature=300, inputs={"pump.mass_flow": 3}).iloc[-1]
    assert end[["pipe_0.mass_flow", "pipe_1.mass_flow"]].tolist() == pytest.approx([2, 1])
    assert end["pump.electric_power"] == pytest.approx(4e4 * 3 / 1000 / 0.8)


def test_conductions_in_series_cool_a_solid_exponentially():
    m = empty(HOUR)
    m.solid = th.SoilVolume(time=m.time, volume=0.1)
    m.air = th.TemperatureBoundary(time=m.time, temperature=270)
    m.first = th.Conduction(time=m.time, conductance=60)
    join(m, m.solid.heat, m.first.start)
    conduct(m, m.first.end, m.air.heat, 30)
    result = th.simulate(m, step=1, initial_temperature=300)
    exact = 270 + 30 * np.exp(-20 * result.index / 1.5e5)
    assert result["solid.temperature"].to_numpy() == pytest.approx(exact, abs=0.003)


@pytest.mark.parametrize("discretized", [False, True])
def test_a_clone_refers_to_itself_alone(discretized):
    original = pitch(1, 2)
    if discretized:
        th.discretize(original, 3)
    copy = original.clone()
    th.discretize(copy, 3)
    rows = list(copy.component_data_objects(pyo.Constraint, active=True))
    assert all(v.model() is copy for row in rows for v in identify_variables(row.expr))
    assert copy.pitch.soil_1.temperature_limits[8 * HOUR].lower.model() is copy


def ring(*makers):
    m = empty()
    blocks = [make(m.time) for make in makers]
    for number, block in enumerate(blocks):
        m.add_component(f"part_{number}", block)
    return m, blocks


def pump(time):
    return th.Pump(time=time, max_mass_flow=1)


def test_unconnected_port_is_named():
    m, blocks = ring(pump, INLINE["pipe"])
    chain(m, *blocks)
    with pytest.raises(th.InputError, match="'part_0.outlet'|'part_0.inlet' is not connected"):
        th.discretize(m)
    assert len(m.time) == 2


@pytest.mark.parametrize("between", [[], [INLINE["pipe"]]])
def test_two_pumps_in_series_are_named(between):
    m, blocks = ring(pump, *between, pump, INLINE["pipe"])
    chain(m, *blocks, blocks[0])
    with pytest.raises(th.InputError, match="'part_0', 'part_[12]' are in series.*Remove one"):
        th.discretize(m)


def test_pump_behind_a_flow_source_is_named():
    with pytest.raises(th.InputError, match="'source', 'part' are in series"):
        th.discretize(bench(pump))


def test_branching_without_a_junction_is_refused():
    m = bench(INLINE["pipe"])
    m.second = th.Sink(time=m.time)
    chain(m, m.part, m.second)
    with pytest.raises(th.InputError, match="'part.outlet' has the Arcs.*Splitter"):
        th.discretize(m)


def test_two_inlets_or_two_volumes_cannot_be_joined():
    m, (one, other) = ring(pump, INLINE["volume"])
    join(m, one.inlet, other.inlet)
    join(m, one.outlet, other.outlet)
    with pytest.raises(th.InputError, match="outlet to a fluid inlet"):
        th.discretize(m)
    m, (one, other) = ring(*[lambda time: th.SoilVolume(time=time, volume=1)] * 2)
    join(m, one.heat, other.heat)
    with pytest.raises(th.InputError, match="Put a Conduction between"):
        th.discretize(m)


@pytest.mark.parametrize(
    "parameters, message",
    [
        ({"pipes": 0}, "pipes is 0"),
        ({"cell_length": -1}, "cell_length is -1"),
        ({"soil_conductivity": math.nan}, "soil_conductivity is nan"),
        ({"min_mass_flow": 40}, "min_mass_flow is 40 and max_mass_flow is 30"),
        ({"pump_efficiency": 80}, "efficiency is 80"),
        ({"nominal_pressure_loss": [1e5]}, "1 values for 2 pipes"),
    ],
)
def test_bad_parameters_are_named(parameters, message):
    with pytest.raises(th.InputError, match=message):
        pitch(**parameters)
