import pytest

from thermohydraulic_mpc.series.units import parse_quantity


@pytest.mark.parametrize(
    "text, unit, expected",
    [
        ("4 degC", "K", 277.15),
        ("-4°C", "K", 269.15),
        ("20 degC", "delta_K", 20),
        ("90 min", "s", 5400),
        ("36 ct/kWh", "EUR/J", 1e-7),
        ("1.5 MJ/(m3 K)", "J/m^3/K", 1.5e6),
        ("1.5 MJ/m**3/K", "J/m^3/K", 1.5e6),
        ("8 bar", "Pa", 8e5),
    ],
)
def test_quantities(text, unit, expected):
    assert parse_quantity(text, unit) == pytest.approx(expected)
