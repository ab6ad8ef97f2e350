"""The liquid in a circuit."""

from dataclasses import asdict, dataclass

from thermohydraulic_mpc.components.base.arguments import require_positive


@dataclass(frozen=True)
class Fluid:
    """Constant properties of an incompressible liquid, in SI units. The defaults are water's."""

    density: float = 1000.0
    specific_heat: float = 4200.0
    viscosity: float = 1.0e-3
    conductivity: float = 0.6

    def __post_init__(self) -> None:
        require_positive(self, **asdict(self))


WATER = Fluid()
#: Water at 50 °C.
HOT_WATER = Fluid(density=988.0, specific_heat=4181.0, viscosity=5.47e-4, conductivity=0.641)
#: Water with 30 % of propylene glycol by mass, at 20 °C. It freezes at about -13 °C.
GLYCOL = Fluid(density=1024.0, specific_heat=3860.0, viscosity=3.0e-3, conductivity=0.444)
