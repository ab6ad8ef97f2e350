"""Which consumers' supply limits are not worth a whole network's effort."""

import numpy as np

from thermohydraulic_mpc.algebra.arrays import Mask, Vector
from thermohydraulic_mpc.components.base.component import Component
from thermohydraulic_mpc.components.consumer import Consumer

# The share of the whole demand that may go without its supply temperature.
MINOR_SHARE = 0.05


def limited_consumers(parts: list[Component]) -> list[Consumer]:
    return [
        part
        for part in parts
        if isinstance(part, Consumer) and part.component("supply_temperature_limit") is not None
    ]


def waived(demands: Vector, is_out_of_reach: Mask) -> Mask:
    """The smallest of the consumers that the most effort cannot keep within their limit.

    Coming a little nearer to such a limit would hold a whole town at its highest temperature. If
    large consumers are out of reach too, the plant is too small, and should do what it can.
    """
    order = np.flatnonzero(is_out_of_reach)
    order = order[np.argsort(demands[order], kind="stable")]
    chosen = np.zeros(len(demands), bool)
    chosen[order[np.cumsum(demands[order]) <= MINOR_SHARE * demands.sum()]] = True
    return chosen
