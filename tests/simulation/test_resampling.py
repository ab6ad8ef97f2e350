"""A controller's cells, read off a plant with other cells."""

import pandas as pd
import pytest

from thermohydraulic_mpc.simulation.resampling import CellMeans


def cells(count):
    return [f"main.cell_{number}.temperature" for number in range(1, count + 1)]


@pytest.mark.parametrize(
    "theirs, expected",
    [([1, 3, 5, 9], [2, 7]), ([3, 6, 12], [4, 10]), ([5], [5, 5]), ([1, 2], [1, 2])],
)
def test_a_cell_reads_the_mean_over_its_stretch(theirs, expected):
    measurement = pd.Series([*theirs, 20], [*cells(len(theirs)), "node.temperature"])
    own = [*cells(2), "node.temperature"]
    read = CellMeans(own, own, measurement.index)(measurement)
    assert read.tolist() == pytest.approx([*expected, 20])
