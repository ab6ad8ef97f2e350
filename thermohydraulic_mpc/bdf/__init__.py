"""Backward differentiation formulas, registered as the transformation `dae.bdf`."""

from thermohydraulic_mpc.bdf.stencil import derivative_weights
from thermohydraulic_mpc.bdf.transformation import BDFTransformation, history_of

__all__ = ["BDFTransformation", "derivative_weights", "history_of"]
