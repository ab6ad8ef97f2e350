"""What the arguments and tables of DistrictHeating state is honoured, or refused by name."""

import pandas as pd
import pytest

import thermohydraulic_mpc as th
from tests.models import HOUR, empty
from tests.systems.test_networks import IDEAL, network, pipes
from thermohydraulic_mpc.systems.networks.district_heating import count_volumes


@pytest.mark.parametrize(("options", "held"), [({}, 2e5), ({"static_pressure": 7e5}, 7e5)])
def test_the_static_pressure_is_held_at_the_main_plants_return(options, held):
    plants = {"c": {"supply_temperature": 343.15, "mass_flow": 0.1}, "a": IDEAL}
    nodes = pd.DataFrame({"name": list("abcde"), "height": [0, 0, 8, 0, 15]})
    m = empty()
    block = network(m, plants=plants, nodes=nodes, heat_demand=2e4, **options)
    assert th.Plant(block, HOUR, 340).step({})["return_node_a.pressure"] == pytest.approx(held)


def test_volumes_are_counted_without_building():
    m = empty()
    block = network(m, cell_length=70)
    cells = sum(len(pipe.cells) for pipe in block.supply_pipes.values())
    assert count_volumes(pipes=pipes(), cell_length=70) == 2 * (cells + len(block.supply_nodes))
    with pytest.raises(th.InputError, match="raise cell_length"):
        count_volumes(pipes=pipes(), cell_length=1e-320)
