"""Friction and heat transfer in a round pipe, and the loss of a valve."""

import math
from typing import Any

from pyomo.core import log10, sqrt

from thermohydraulic_mpc.components.fluid import Fluid

TRANSITION_REYNOLDS = 3000.0
LAMINAR_NUSSELT = 3.66
# Below this share of the flow that a valve's opening suits, its loss turns linear.
LAMINAR_SHARE = 1e-2


def friction_over_laminar(reynolds_squared: Any, relative_roughness: Any) -> Any:
    """Darcy's friction factor divided by the laminar 64/Re. Smooth everywhere, and 1 at rest.

    Turbulent flow follows Colebrook's equation: Haaland's explicit formula, improved by one
    fixed-point step. The two regimes blend between Reynolds numbers of about 2000 and 4500.
    """
    # The offset keeps the turbulent formulas finite at rest, where their weight is zero.
    reynolds = sqrt(reynolds_squared + 100.0**2)
    haaland = -1.8 * log10((relative_roughness / 3.7) ** 1.11 + 6.9 / reynolds)
    colebrook = -2 * log10(relative_roughness / 3.7 + 2.51 * haaland / reynolds)
    laminar_share = 1 / (1 + (reynolds_squared / TRANSITION_REYNOLDS**2) ** 6)
    return laminar_share + (1 - laminar_share) * reynolds / (64 * colebrook**2)


def orifice_loss(relative_flow: Any) -> Any:
    """A valve's pressure loss over its nominal one: the signed square, with a slope at rest."""
    return relative_flow * sqrt(relative_flow**2 + LAMINAR_SHARE**2) / sqrt(1 + LAMINAR_SHARE**2)


def film_coefficient(mass_flow: float, diameter: float, fluid: Fluid) -> float:
    """From liquid to wall, in W/(m² K): Gnielinski's correlation, and no less than laminar."""
    reynolds = max(4 * mass_flow / (math.pi * diameter * fluid.viscosity), 1000.0)
    prandtl = fluid.viscosity * fluid.specific_heat / fluid.conductivity
    eighth = (0.79 * math.log(reynolds) - 1.64) ** -2 / 8
    nusselt = (
        eighth * (reynolds - 1000) * prandtl / (1 + 12.7 * eighth**0.5 * (prandtl ** (2 / 3) - 1))
    )
    return float(max(nusselt, LAMINAR_NUSSELT) * fluid.conductivity / diameter)


def shell_resistance(inner_diameter: float, thickness: float, conductivity: float) -> float:
    """Of one metre of a tube against radial conduction, in K m/W."""
    return math.log(1 + 2 * thickness / inner_diameter) / (2 * math.pi * conductivity)
