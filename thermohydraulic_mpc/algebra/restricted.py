"""Some rows of a vector function, which cost only their share to evaluate."""

import numpy as np

from thermohydraulic_mpc.algebra.arrays import Indices, Vector
from thermohydraulic_mpc.algebra.functions import VectorFunction


class Restricted(VectorFunction):
    """Rows and columns keep their numbers, and the data are always those of the whole.

    The other rows' values and entries mean nothing.
    """

    def __init__(self, whole: VectorFunction, rows: Indices) -> None:
        is_wanted = np.zeros(whole.count, bool)
        is_wanted[rows] = True
        self._whole, self._slots = whole, np.flatnonzero(is_wanted[whole.row])
        remainder, self._data = None, np.zeros(0, np.intp)
        if whole.remainder and (remainder := whole.remainder.touching(is_wanted)):
            self._data = np.searchsorted(whole.remainder.parameters, remainder.parameters)
        slots = [side[self._slots] for side in (whole.row, whole.first, whole.second)]
        super().__init__(whole.count, whole.size, slots, remainder)
        self._followed: Vector | None = None

    def _follow(self) -> None:
        whole = self._whole
        if isinstance(whole, Restricted):
            whole._follow()
        if self._followed is not whole.coefficients:
            self._followed = whole.coefficients
            self.set_numbers(
                whole.coefficients[self._slots], whole.remainder_parameters[self._data]
            )

    def __call__(self, x: Vector) -> Vector:
        self._follow()
        return super().__call__(x)

    def jacobian_entries(self, x: Vector) -> Vector:
        self._follow()
        return super().jacobian_entries(x)

    def hessian_entries(self, x: Vector, weights: Vector) -> Vector:
        self._follow()
        return super().hessian_entries(x, weights)
