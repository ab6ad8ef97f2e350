"""The liquid in a circuit."""

from dataclasses import asdict, dataclass, field

from thermohydraulic_mpc.components.base.arguments import require_kelvins, require_positive


@dataclass(frozen=True)
class Fluid:
    """The constant properties of an incompressible liquid.

    The defaults are those of cold water. `WATER`, `HOT_WATER` and `GLYCOL` are ready-made.

    Attributes:
        density: The density in kg/m³.
        specific_heat: The specific heat capacity in J/(kg K).
        viscosity: The dynamic viscosity in Pa s.
        conductivity: The thermal conductivity in W/(m K).
        freezing_point: The freezing point in K, or None if it is not known. It is a limit for
            components that would otherwise cool the liquid without end.
    """

    density: float = 1000.0
    specific_heat: float = 4200.0
    viscosity: float = 1.0e-3
    conductivity: float = 0.6
    freezing_point: float | None = field(default=None, compare=False)

    def __post_init__(self) -> None:
        require_positive(self, **asdict(self))
        require_kelvins(self, freezing_point=self.freezing_point)


WATER = Fluid(freezing_point=273.15)
"""Cold water, with a density of 1000 kg/m³ and a specific heat of 4200 J/(kg K)."""

HOT_WATER = Fluid(
    density=988.0,
    specific_heat=4181.0,
    viscosity=5.47e-4,
    conductivity=0.641,
    freezing_point=273.15,
)
"""Water at 50 °C, as in a district heating network."""

GLYCOL = Fluid(
    density=1024.0,
    specific_heat=3860.0,
    viscosity=3.0e-3,
    conductivity=0.444,
    freezing_point=260.15,
)
"""Water with 30 % of propylene glycol by mass, at 20 °C. It freezes at -13 °C."""
