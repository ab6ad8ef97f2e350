"""A dense interior-point method for the master step's quadratic program.

The libraries at hand need a convex problem, and the master's is not. Making it convex beforehand
also distorts directions that the constraints block anyway, and the master then stalls.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from thermohydraulic_mpc.algebra.arrays import Indices, Vector
from thermohydraulic_mpc.decomposition.problem import VIOLATION_TOLERANCE

MOST_ITERATIONS = 60
TO_BOUNDARY = 0.995
# A step is a trial, so it need only reach most of the gain that the model offers.
SHARE_OF_GAIN_LEFT = 0.3
# Rounding can keep an exact solve this many times from its tolerance.
ACCEPTABLE = 1e4
ROWS_IN_BAND, MOST_BANDS = 128, 5


@dataclass
class QuadraticProgram:
    """Minimise `gradient @ d + d @ hessian @ d / 2 + penalties @ max(0, residual + slopes @ d)`.

    `lower < upper` bound `d`, and both are finite.
    """

    gradient: Vector
    hessian: Vector
    residual: Vector
    slopes: Vector
    penalties: Vector
    lower: Vector
    upper: Vector

    def gain(self, step: Vector, penalties: Vector | None = None) -> float:
        """How much lower the objective is at `step` than at zero."""
        before = np.maximum(self.residual - VIOLATION_TOLERANCE, 0.0)
        after = np.maximum(self.residual + self.slopes @ step - VIOLATION_TOLERANCE, 0.0)
        relief = (self.penalties if penalties is None else penalties) @ (before - after)
        return float(relief - step @ (self.gradient + self.hessian @ step / 2))

    def solve(self, tolerance: float, barrier: float, exact: bool = False) -> tuple[Vector, Vector]:
        """A local minimum, at best to within `tolerance` of its value, and the rows' multipliers.

        `barrier` is about the gain to be expected. The larger, the farther the search ranges.
        It stops once it has most of the gain. If it is to be `exact`, it goes on, and raises
        FloatingPointError unless it ends near the tolerance.
        """
        path, share = _CentralPath(self, max(barrier, tolerance)), SHARE_OF_GAIN_LEFT * (not exact)
        for _ in range(MOST_ITERATIONS):
            error, gain = path.measure(), self.gain(path.step)
            if error < max(tolerance, share * gain) and gain > -tolerance:
                break
            path.advance(tolerance / 100)
        if exact and not path.measure() < ACCEPTABLE * tolerance:
            raise FloatingPointError
        return path.step, path.duals[path.room]


class _CentralPath:
    """Mehrotra's predictor and corrector, with the slacks eliminated from each Newton system.

    `gaps` holds four positive vectors: the distances `below` and `above` to the bounds, and each
    row's `room` and `slack`. `duals` holds their multipliers.
    """

    def __init__(self, program: QuadraticProgram, barrier: float) -> None:
        self._program = program
        size, count = len(program.gradient), len(program.residual)
        self.below, self.above = slice(0, size), slice(size, 2 * size)
        self.room, self.slack = slice(2 * size, 2 * size + count), slice(2 * size + count, None)
        self._margin = 0.1 * (program.upper - program.lower)
        self.step = step = np.clip(0.0, program.lower + self._margin, program.upper - self._margin)
        penalties, reached = program.penalties, program.residual + program.slopes @ step
        is_broken = np.minimum(program.residual, reached) > VIOLATION_TOLERANCE
        # Relief of a violation is gain too, and may be thousands of times the cost's.
        in_reach = np.abs(program.slopes[is_broken]) @ self._margin
        barrier += float(penalties[is_broken] @ np.minimum(in_reach, reached[is_broken]))
        mu = barrier / (2 * size + 2 * count)
        least = mu / penalties
        # Rows that hold start with room to spare; Newton's method removes the mismatch.
        room = least + np.where(is_broken, least, np.maximum(-reached, 1e-2))
        slack = np.where(is_broken, reached + room, least)
        self.gaps = np.concatenate([step - program.lower, program.upper - step, room, slack])
        self.duals = mu / self.gaps
        smaller = np.minimum(mu / np.where(is_broken, slack, room), penalties / 2)
        self.duals[self.room] = np.where(is_broken, penalties - smaller, smaller)
        self.duals[self.slack] = np.where(is_broken, smaller, penalties - smaller)
        self._shift, self._bands = 0.0, _bands(program.slopes)

    def measure(self) -> float:
        """How far the point is from optimal, in the objective's unit."""
        program, gaps, duals = self._program, self.gaps, self.duals
        self._gap = float(gaps @ duals)
        self._mismatch = (
            program.residual + program.slopes @ self.step + gaps[self.room] - gaps[self.slack]
        )
        self._pull = (
            program.gradient + program.hessian @ self.step + duals[self.room] @ program.slopes
        )
        residual = self._pull - duals[self.below] + duals[self.above]
        self._imbalance = float(np.abs(residual) @ self._margin)
        return max(self._gap, self._imbalance, float(np.abs(self._mismatch) @ duals[self.room]))

    def advance(self, least_gap: float) -> None:
        gaps, duals, gap = self.gaps, self.duals, self._gap
        self._factorise()
        gap_move, dual_move = self._direction(np.zeros(len(gaps)))
        gap_move *= _longest(gaps, gap_move)
        dual_move *= _longest(duals, dual_move)
        aim = min(float((gaps + gap_move) @ (duals + dual_move)) / gap, 1.0) ** 3 * gap
        if self._shift:
            # Shifted steps are short. A barrier that fell faster would pin the point to a bound.
            aim = max(aim, min(gap, 0.3 * max(gap, self._imbalance)))
        gap_move, dual_move = self._direction(
            max(aim, least_gap) / len(gaps) - gap_move * dual_move
        )
        gap_move *= TO_BOUNDARY * _longest(gaps, gap_move)
        self.step = self.step + gap_move[self.below]
        gaps += gap_move
        duals += TO_BOUNDARY * _longest(duals, dual_move) * dual_move

    def _factorise(self) -> None:
        """Cholesky's factor, with as little added to the diagonal as makes the matrix definite."""
        self._stiffness = stiffness = self.duals / self.gaps
        self._give = 1 / stiffness[self.room] + 1 / stiffness[self.slack]
        matrix = self._program.hessian.copy()
        for rows, slopes in self._bands:
            weighted, width = slopes / np.sqrt(self._give[rows])[:, None], slopes.shape[1]
            matrix[:width, :width] += weighted.T @ weighted
        in_place = matrix.ravel()[:: len(matrix) + 1]
        diagonal = in_place + stiffness[self.below] + stiffness[self.above]
        shift = 0.0
        while np.isfinite(shift):
            in_place[:] = diagonal + shift
            self._factor, failure = lapack.dpotrf(matrix.T, lower=True, clean=False)
            if not failure:
                self._shift = shift
                return
            shift = 4 * shift or self._shift / 3 or 1e-3 * np.median(np.abs(diagonal)) or 1e-12
        raise FloatingPointError

    def _direction(self, target: Vector) -> tuple[Vector, Vector]:
        """Newton's step towards `gaps * duals == target`."""
        slopes, room, slack = self._program.slopes, self.room, self.slack
        push = target / self.gaps
        wanted = push - self.duals
        free_move = wanted / self._stiffness
        offset = (self._mismatch + free_move[room] - free_move[slack]) / self._give
        right = push[self.below] - push[self.above] - self._pull - offset @ slopes
        move = lapack.dpotrs(self._factor, right, lower=True)[0]
        row_move = slopes @ move / self._give + offset
        gap_move = np.concatenate([move, -move, -row_move, row_move])
        rows = slice(room.start, None)
        gap_move[rows] = gap_move[rows] / self._stiffness[rows] + free_move[rows]
        dual_move = wanted - self._stiffness * gap_move
        dual_move[room], dual_move[slack] = row_move, -row_move
        return gap_move, dual_move


def _bands(slopes: Vector) -> list[tuple[Indices | slice, Vector]]:
    """The rows in groups, each without the last columns, which belong to later time steps."""
    if len(slopes) < 2 * ROWS_IN_BAND:
        return [(slice(None), slopes)]
    widths = slopes.shape[1] - np.argmax(slopes[:, ::-1] != 0, axis=1)
    groups = np.array_split(np.argsort(widths), min(len(slopes) // ROWS_IN_BAND, MOST_BANDS))
    return [(rows, slopes[rows, : widths[rows].max()]) for rows in groups]


def _longest(positive: Vector, move: Vector) -> float:
    """The longest step along `move`, up to one, that keeps all entries positive."""
    return 1 / max(1.0, -float((move / positive).min()))
