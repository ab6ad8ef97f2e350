"""The liquid in a circuit."""

from dataclasses import asdict, dataclass

from thermohydraulic_mpc.components.arguments import require_positive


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
