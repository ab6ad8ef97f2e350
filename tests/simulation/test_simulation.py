import numpy as np
import pandas as pd
import pytest

import thermohydraulic_mpc as th
from benchmarks.equations import Pitch
from benchmarks.one_run import advance
from tests.models import FROST, HOUR, chain, conduct, empty, pitch

SCHEDULE = {
    "air_temperature": 268.15,
    "soil_temperature": 277.15,
    "pump_1.mass_flow": 2,
    "pump_2.mass_flow": pd.Series({0: 2, 10 * HOUR: 5}),
    "heater.temperature_lift": pd.Series({0: 1, 24 * HOUR: 0.5}),
}


def two_days(step=2 * HOUR, **changes):
    m = pitch(seconds=48 * HOUR)
    inputs = {**SCHEDULE, **changes}
    return m, th.simulate(m.pitch, step=step, initial_temperature=279.15, inputs=inputs)


def cells(m, numbers):
    return [m.pitch.cell(number).temperature.name.removeprefix("pitch.") for number in numbers]


def test_reference_temperatures():
    m, result = two_days()
    table = result.loc[[2 * HOUR, 48 * HOUR], cells(m, [4, 12, 1, 7, 16, 22])].to_numpy()
    expected = [
        [280.2595, 279.7106, 279.1697, 279.2258, 279.0312, 279.0502],
        [300.8521, 300.7915, 287.8623, 293.8039, 279.9517, 282.4341],
    ]
    assert table == pytest.approx(np.array(expected), abs=1e-4)
    assert len(m.time) == 2 and m.pitch.supply.active


def test_short_steps_approach_the_exact_solution():
    m, result = two_days(step=60)
    exact = [301.0520, 300.9915, 288.0477, 294.0518, 280.0508, 282.6051]
    assert result[cells(m, [4, 12, 1, 7, 16, 22])].iloc[-1].tolist() == pytest.approx(
        exact, abs=3e-3
    )


def test_energy_is_conserved_to_rounding():
    m, result = two_days()
    stored = (result[cells(m, range(1, 31))].to_numpy() - 279.15) @ Pitch(2, 3).capacity
    stored = np.append(stored[0], stored)
    gained = (3 * stored[2:] - 4 * stored[1:-1] + stored[:-2]) / (4 * HOUR)
    supplied = result.eval("`heater.electric_power` - `air.heat_flow` - `ground.heat_flow`")
    assert gained == pytest.approx(supplied.to_numpy()[1:], rel=1e-10)


@pytest.mark.parametrize("size", [(1, 1), (3, 2), (5, 6)])
def test_plant_matches_equations_written_by_hand(size):
    random, by_hand, m = np.random.default_rng(1), Pitch(*size), pitch(*size)
    plant = th.Plant(m.pitch, 2 * HOUR, 279.15)
    names = [f"pump_{number + 1}.mass_flow" for number in range(size[0])]
    last = before = np.full(by_hand.size, 279.15)
    for _ in range(4):
        controls = random.uniform(0.1, 8, size[0] + 1)
        measured = plant.step(
            dict(zip([*names, "heater.temperature_lift"], controls, strict=True)), FROST
        )
        last, before = advance(by_hand, last, before, controls, [268.15, 276.15]), last
        assert measured[cells(m, range(1, by_hand.size + 1))].to_numpy() == pytest.approx(
            last, abs=1e-8
        )
        power = float(by_hand.power(controls[:-1], controls[-1]))
        assert plant.cost == pytest.approx(FROST["price"] * 2 * HOUR * power)


def test_substeps_come_nearer_to_the_exact_solution_than_shorter_steps():
    """A substep restarts the formula at the jump from rest, and a whole step does not."""
    name, controls = "soil_7.temperature", {"pump_1.mass_flow": 2, "pump_2.mass_flow": 2}
    inputs = {"heater.temperature_lift": 1, "air_temperature": 268.15, "soil_temperature": 277.15}
    exact, shorter = (two_days(step=step)[1].loc[2 * HOUR, name] for step in (60, HOUR / 4))
    divided = th.Plant(pitch().pitch, 2 * HOUR, 279.15, substeps=8).step(controls, inputs)[name]
    assert abs(divided - exact) < abs(shorter - exact) / 3


def test_a_step_takes_the_time_weighted_mean():
    _, result = two_days(air_temperature=pd.Series({-5: 260, HOUR / 2: 272, 3 * HOUR: 270}))
    assert result["air_temperature"].iloc[1:4].tolist() == pytest.approx([269, 271, 270])


@pytest.mark.parametrize(
    "changes, message",
    [
        ({"step": 0}, "step is 0"),
        ({"step": 7000}, "does not divide"),
        ({"air_temprature": 270}, "Did you mean 'air_temperature'"),
        ({"air_temperature": np.nan}, "air_temperature: no finite value"),
        ({"air_temperature": pd.Series({0: 270, HOUR: np.nan})}, "not finite in the step from 0"),
        ({"air_temperature": pd.Series({HOUR: 270})}, "starts at 3600"),
        ({"air_temperature": [270, 271]}, "Series indexed by seconds"),
    ],
)
def test_bad_input_is_named(changes, message):
    with pytest.raises(th.InputError, match=message):
        two_days(**changes)


def test_a_record_that_ends_early_is_reported():
    with pytest.warns(UserWarning, match="ends at 68400 s"):
        two_days(air_temperature=pd.Series(270.0, HOUR * np.arange(20)))


def test_stopped_flow_needs_a_junction_volume():
    stopped = {**SCHEDULE, "pump_1.mass_flow": 0, "pump_2.mass_flow": 0}
    with pytest.raises(th.SolveError, match="give each Junction a volume"):
        two_days(**stopped)
    m = pitch(min_mass_flow=0)
    result = th.simulate(m.pitch, step=HOUR, initial_temperature=279.15, inputs=stopped)
    assert result["mixer.temperature"].to_numpy() == pytest.approx(279.15)


def test_an_equation_that_depends_on_the_time_itself_is_refused():
    class Sun(th.Component):
        def __init__(self, *, time):
            super().__init__(time=time)
            self.temperature = self.variable("temperature")
            self.add_heat_node(self.temperature)

            @self.equation
            def course(b, t):
                return b.temperature[t] == 280 + t / HOUR

    m = empty()
    m.sun, m.soil = Sun(time=m.time), th.SoilVolume(time=m.time, volume=1)
    conduct(m, m.sun.heat, m.soil.heat, 10)
    with pytest.raises(th.InputError, match="sun.course.*input"):
        th.simulate(m, step=HOUR, initial_temperature=280)


def test_an_undetermined_variable_is_named():
    m = pitch(**FROST)
    m.pitch.heater.warming.deactivate()
    with pytest.raises(th.InputError, match="No equation determines"):
        th.Plant(m, HOUR, 280)


def test_a_sensors_samples_are_interpolated_and_a_tables_rows_hold():
    m = empty(60)
    m.source, m.sink = th.Source(time=m.time, mass_flow=1), th.Sink(time=m.time)
    m.pipe = th.Pipe(time=m.time, length=1, inner_diameter=0.1)
    chain(m, m.source, m.pipe, m.sink)

    def fed(times, **options):
        inputs = {"source.temperature": pd.Series(300 + times, times)}
        result = th.simulate(m, step=1, initial_temperature=300, inputs=inputs, **options)
        return result.loc[9, "source.temperature"]

    table = np.arange(0, 61.0, 5)
    samples = table + np.where(table == 30, 0.3, 0)
    assert fed(table) == fed(samples, interpolate=()) == 305
    assert fed(samples) == fed(table, interpolate=["source.temperature"]) == 308.5
