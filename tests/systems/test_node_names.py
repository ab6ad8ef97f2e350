"""Names in any script are kept, and their spelling with underscores is accepted too."""

import json

import pandas as pd
import pytest

import thermohydraulic_mpc as th
from tests.models import HOUR, PRICE, empty
from tests.systems.test_networks import IDEAL, network

ROWS = [("ТЭЦ", "дом", 60), ("ТЭЦ", "сад", 90)]


def town(plant=IDEAL, rows=ROWS, **options):
    m = empty(2 * HOUR)
    options = {"consumers": None, "price": PRICE, "fuel_price": PRICE, **options}
    return m, network(m, rows, {rows[0][0]: plant}, **options)


@pytest.mark.parametrize("name", ["Школа", "学校", "विद्यालय", "Müller", "مدرسة"])
def test_a_name_is_kept_in_blocks_inputs_and_results(name):
    m, block = town(rows=[("a", f"{name} 1", 50)], heat_demands={f"{name} 1": None})
    assert block.consumers[f"{name} 1"].local_name == f"consumer_{name}_1"
    result = th.Plant(block, HOUR, 340).step({f"consumer_{name}_1.heat_demand": 2e4})
    assert result.to_dict()[f"consumer_{name}_1.heat"] == pytest.approx(2e4)


def test_former_names_find_the_same_parts_as_before():
    m, block = town(rows=[("a", "bä", 50), ("a", "b€", 50), ("a", "bö", 50)])
    parts = [block.consumer_b_, block.consumer_b__2, block.consumer_b__3]
    assert parts == [block.consumers[name] for name in ("bä", "bö", "b€")]
    assert m.clone().network.consumer_b_.local_name == "consumer_bä"
    assert not hasattr(block, "consumer_b__4")


def test_a_simulation_takes_and_answers_to_former_names():
    m, _ = town(heat_demands={"дом": None, "сад": None})
    inputs = {"network.consumer____.heat_demand": 1e4, "network.consumer_____2.heat_demand": 2e4}
    result = th.simulate(m, step=HOUR, initial_temperature=340, inputs=inputs)
    assert result["network.consumer_дом.heat"].iloc[-1] == pytest.approx(1e4)
    assert result["network.consumer_____2.heat"].iloc[-1] == pytest.approx(2e4)
    assert result.iloc[-1]["network.consumer____.heat"] == pytest.approx(1e4)
    assert not any("____" in name for name in result)


def test_a_controller_takes_former_names_in_sensors_forecasts_and_its_state():
    def controller():
        _, block = town({"boiler": 5e4}, ROWS[:1], heat_demands={"дом": None})
        return th.Controller(block, 2, sensors=["plant____.boiler.outlet_temperature"], restarts=0)

    first, second = controller(), controller()
    arguments = {"plant____.boiler.outlet_temperature": 335}, {"consumer____.heat_demand": 2e4}
    first.step(*arguments)
    text = json.dumps(first.state(), ensure_ascii=False)
    for side in ("supply", "return"):
        text = text.replace(f"{side}_node_дом", f"{side}_node_____2")
    second.restore(json.loads(text.replace("дом", "___").replace("ТЭЦ", "___")))
    ours, theirs = first.step(*arguments), second.step(*arguments)
    assert theirs.controls["plant____.boiler.heat"] == ours.controls["plant_ТЭЦ.boiler.heat"]
    pd.testing.assert_series_equal(first.estimate, second.estimate)
