"""A covariance P as a factor L of few columns, P = L Lᵀ. It cannot become indefinite."""

import numpy as np

from thermohydraulic_mpc.algebra.arrays import Indices, Vector


def corrected(factor: Vector, seen: Vector) -> tuple[Vector, Vector]:
    """Kalman's update: the gain from a surprise to the weight of each column, and the new factor.

    `seen` is Y, the factor's rows for the readings. These and the surprise are divided by their
    noise. With Y = U S Vᵀ, the gain is V S (I + S²)⁻¹ Uᵀ, and each direction of V shrinks by
    (1 + s²)^(-1/2).
    """
    left, sizes, right = np.linalg.svd(seen, full_matrices=False)
    growth = 1 + sizes**2
    shrunk = factor - (factor @ right.T * (1 - growth**-0.5)) @ right
    return (right.T * (sizes / growth)) @ left.T, shrunk


def truncated(factor: Vector, weights: Vector, rank: int) -> Vector:
    """At most `rank` columns: the principal components of the rows, each times its weight."""
    if factor.shape[1] <= rank:
        return factor
    weighted = factor * weights[:, None]
    if len(factor) <= rank:
        # Nothing is lost, and unlike the components, this does not square the condition number.
        return np.asarray(factor @ np.linalg.qr(weighted.T)[0])
    components = np.linalg.eigh(weighted.T @ weighted)[1]
    return np.asarray(factor @ components[:, : -rank - 1 : -1])


def evening_weights(factor: Vector) -> Vector:
    """Those that give every row the same size, whatever its unit."""
    sizes = np.linalg.norm(factor, axis=1)
    return np.asarray(1 / np.where(sizes > 0, sizes, 1.0))


def factor_of(covariance: Vector) -> Vector:
    """Raises a ValueError unless it is symmetric and, but for rounding, positive semidefinite."""
    if not np.allclose(covariance, covariance.T):
        raise ValueError("the covariance is not symmetric")
    variances = np.diag(covariance)
    np.linalg.cholesky(covariance + np.diag(1e-6 * (1 + np.abs(variances))))
    sizes = np.sqrt(np.where(variances > 0, variances, 1.0))
    values, vectors = np.linalg.eigh(covariance / np.outer(sizes, sizes))
    return np.asarray(sizes[:, None] * vectors * np.sqrt(np.maximum(values, 0.0)))


def in_groups(count: int, apart: Indices, most: int) -> Vector:
    """The factor of unit noise on `count` entries, in few columns.

    Those `apart` have their own. Of the others, neighbours share one where they are more than
    `most`, which suits a model's errors: they are alike along a pipe.
    """
    others = np.setdiff1d(np.arange(count), apart)
    groups = min(len(others), most)
    factor = np.zeros((count, len(apart) + groups))
    factor[apart, np.arange(len(apart))] = 1.0
    factor[others, len(apart) + np.arange(len(others)) * groups // max(len(others), 1)] = 1.0
    return factor
