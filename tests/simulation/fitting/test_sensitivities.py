import numpy as np
import pandas as pd
import pytest

import thermohydraulic_mpc as th
from benchmarks.validation import model
from thermohydraulic_mpc.simulation.fitting import unrolled
from thermohydraulic_mpc.simulation.fitting.search import Search


class Caught(Exception):
    pass


@pytest.fixture
def search(monkeypatch):
    """That of a nonlinear house, with uneven readings and a new start after a gap."""

    def catch(self, *_):
        raise Caught(self)

    monkeypatch.setattr(Search, "explore", catch)
    m = model(3600)
    m.house = th.FloorHeating(time=m.time, cells=2)
    random, times = np.random.default_rng(0), np.arange(40) * 3600.0
    inputs = pd.DataFrame(
        {"heat_pump.heat": 5e3, "air_temperature": 275.0, "pump.mass_flow": 0.3}, times
    )
    inputs *= random.uniform(0.97, 1.03, inputs.shape)
    inputs.iloc[15:23, 0] = np.nan
    when = np.sort(random.uniform(0, times[-1], 30))
    measured = pd.DataFrame({"zone.temperature": 293.0, "electric_power": 1e3}, when)
    bounds = {
        "slab_*.heat_capacity": (0.5, 2),
        "screed_conductance": (0, 1e4),
        "heat_pump.carnot_fraction": (0.2, 0.7),
        "pipe.resistance": (1e4, 1e6),
    }
    with pytest.raises(Caught) as caught, pytest.warns(UserWarning, match="unknown from"):
        th.fit(m.house, parameters=bounds, inputs=inputs, measured=measured, step=3600, substeps=2)
    return caught.value.args[0]


@pytest.mark.parametrize("entries", [unrolled.MOST_ENTRIES, 1])
def test_slopes_agree_with_central_differences(search, monkeypatch, entries):
    monkeypatch.setattr(unrolled, "MOST_ENTRIES", entries)
    point = np.random.default_rng(1).normal(0, 0.1, search.size)
    slopes = search.weighted_slopes(point)
    assert len(search.unpack(point)[1]) == 2
    for column, move in zip(slopes.T, 1e-4 * np.eye(len(point)), strict=True):
        change = search.weighted_residuals(point + move) - search.weighted_residuals(point - move)
        assert column.any() and np.allclose(change / 2e-4, column, atol=1e-5 * np.abs(column).max())


def test_marching_takes_over_where_newton_fails_on_the_whole_period(search, monkeypatch):
    start, other = np.random.default_rng(2).normal(0, 0.2, (2, search.size))
    search.residuals(start)
    whole = search.residuals(other)
    search.residuals(start)
    monkeypatch.setattr(unrolled, "PATIENCE", 0)
    assert np.allclose(search.residuals(other), whole, atol=1e-6, rtol=0)
