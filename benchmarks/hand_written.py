"""The controller that an expert would write in CasADi: compiled once, and warm-started."""

import casadi
import numpy as np

from benchmarks.equations import FLOW_BOUNDS, HORIZON, LIFT_BOUNDS, START, STEP, Pitch

# The fastest of those tried: MUMPS orderings 0, 2, 5 and 6, and for the warm start the shifted
# plan with and without its multipliers, at barrier parameters from 1e-6 to 1e-1.
OPTIONS = {"print_level": 0, "sb": "yes", "mumps_pivot_order": 5}
WARM_OPTIONS = {
    "warm_start_init_point": "yes",
    "mu_init": 1e-5,
    "warm_start_bound_push": 1e-6,
    "warm_start_mult_bound_push": 1e-6,
}


def _shifted(by_step: np.ndarray) -> np.ndarray:
    return np.vstack([by_step[1:], by_step[-1:]])


class HandWritten:
    def __init__(self, pitch: Pitch, time_limit: float = 1e6) -> None:
        size, pipes = pitch.size, pitch.pipes
        self._pitch = pitch
        plan = casadi.SX.sym("plan", size + pipes + 3, HORIZON)
        past, data = casadi.SX.sym("past", size, 2), casadi.SX.sym("data", 3, HORIZON)
        last, before, rows, cost = past[:, 0], past[:, 1], [], 0
        for k in range(HORIZON):
            now, flows = plan[:size, k], plan[size:-3, k]
            lift, loop = plan[-3, k], plan[-2:, k]
            price, air, ground = casadi.vertsplit(data[:, k])
            rows.append(pitch.step_equations(now, last, before, flows, lift, loop, air, ground))
            cost += price * STEP * pitch.power(flows, lift)
            last, before = now, last
        problem = {
            "x": casadi.vec(plan),
            "p": casadi.vertcat(casadi.vec(past), casadi.vec(data)),
            "f": cost,
            "g": casadi.vertcat(*rows),
        }
        options = {**OPTIONS, "max_wall_time": time_limit}
        self._cold, self._warm = (
            casadi.nlpsol("mpc", "ipopt", problem, {"print_time": False, "ipopt": chosen})
            for chosen in (options, {**options, **WARM_OPTIONS})
        )
        self._lower, self._upper = (
            np.tile([*cells, *[FLOW_BOUNDS[side]] * pipes, LIFT_BOUNDS[side], free, free], HORIZON)
            for side, (cells, free) in enumerate([(pitch.lowest, -np.inf), (pitch.highest, np.inf)])
        )
        self._guess = np.tile([START] * size + [2.0] * pipes + [1.0, START, START], (HORIZON, 1))
        self._multipliers: dict[str, np.ndarray] = {}
        self._last: np.ndarray | None = None

    def step(self, state: np.ndarray, forecast: np.ndarray) -> tuple[np.ndarray, float, bool]:
        """The flows and the lift to apply, the plan's cost, and whether Ipopt succeeded."""
        solver = self._cold if self._last is None else self._warm
        before, self._last = state if self._last is None else self._last, state
        result = solver(
            x0=self._guess.ravel(),
            p=np.concatenate([state, before, forecast.ravel()]),
            lbx=self._lower,
            ubx=self._upper,
            lbg=0,
            ubg=0,
            **self._multipliers,
        )
        solved = solver.stats()["success"]
        plan = result["x"].full().reshape(HORIZON, -1) if solved else self._guess
        self._guess = _shifted(plan)
        self._multipliers = {
            f"{name}0": _shifted(result[name].full().reshape(HORIZON, -1)).ravel()
            for name in ("lam_x", "lam_g")
            if solved
        }
        return plan[0, self._pitch.size : -2], float(result["f"]) if solved else np.nan, solved
