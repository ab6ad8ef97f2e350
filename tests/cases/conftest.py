import pytest

SMALL_CASE = """\
format_version = 1

[system]
kind = "underground_heating"
pipes = 1
cells_per_pipe = 1
initial_temperature = "5.4 degC"

[time]
start = 2030-01-07T00:00:00Z
step = "2 h"
steps = 2

[inputs]
price = { daily = { "00:00" = "30 EUR/MWh", "04:00" = "70 EUR/MWh" }, timezone = "UTC" }
air_temperature = "-4 degC"
soil_temperature = "3 degC"

[controller]
horizon = 3
restarts = 0

[report]
thermostat = false
"""


@pytest.fixture
def small_case(tmp_path):
    (tmp_path / "small.toml").write_text(SMALL_CASE)
    return tmp_path / "small.toml"
