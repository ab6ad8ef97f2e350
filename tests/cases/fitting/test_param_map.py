import numpy as np
import pytest

from thermohydraulic_mpc.cases.builder import blueprint_of
from thermohydraulic_mpc.cases.context import BuildContext
from thermohydraulic_mpc.cases.fitting.keys import keys_of, system_table, with_values
from thermohydraulic_mpc.cases.fitting.models import BuiltSystem
from thermohydraulic_mpc.cases.fitting.param_map import ParamMap


def test_products_are_followed_exactly_and_their_slopes_too(tmp_path):
    system = {"kind": "floor_heating", "cells": 1}
    bounds = {"floor_area": ["50 m2", "400 m2"], "slab_heat_capacity": ["9 kJ/m2/K", "1 MJ/m2/K"]}
    keys = keys_of(bounds, system)

    def build(numbers):
        table = system_table(with_values(system, keys, numbers))
        return BuiltSystem(blueprint_of(table, BuildContext(tmp_path, {}, 3600, 1)), 3600)

    start, far = np.array([100, 0.1]), np.array([300, 0.7])
    built = build(start)
    param_map = ParamMap(build, keys, built, start, ["zone.temperature"], [])
    slab = [item.name for item in param_map.items].index("system.slab_1.heat_capacity")
    assert param_map.values(far)[slab] == pytest.approx(300 * 0.7e6)
    assert param_map.slopes(far)[slab] == pytest.approx([0.7e6, 300e6])
    assert param_map.corrected(far) is None
