import pandas as pd
import pytest

import thermohydraulic_mpc as th
from benchmarks.fitting import DAY, HOUR, TRUE_ROOM, guessed_room, room_log


@pytest.fixture(scope="session")
def week():
    """Inputs, and the room each hour without noise, from the fit's own discretisation."""
    inputs, _ = room_log(0)
    m = guessed_room(7 * DAY)
    for name, number in TRUE_ROOM.items():
        m.find_component(name).set_value(number)
    start = pd.Series({"room.temperature": 293.0, "wall.temperature": 289.0})
    simulated = th.simulate(m, step=HOUR, initial_temperature=start, inputs=inputs)
    return inputs, simulated["room.temperature"]
