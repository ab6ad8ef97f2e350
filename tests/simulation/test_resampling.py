"""A controller's cells, read off a plant with other cells."""

import pandas as pd
import pytest

from thermohydraulic_mpc.simulation.resampling import CellMeans, on_own_cells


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


def test_another_simulators_cells_are_averaged_only_if_it_has_more():
    rows = pd.DataFrame([[1.0, 3, 5, 9, 20], [2, 2, 4, 4, 21]], columns=[*cells(4), "cost_rate"])
    averaged = on_own_cells(rows, cells(2))
    assert averaged.to_dict("list") == {
        "cost_rate": [20, 21],
        cells(2)[0]: [2, 2],
        cells(2)[1]: [7, 4],
    }
    assert on_own_cells(rows, cells(6)).equals(rows)
