"""The same controller in do-mpc.

It is given the BDF2 step as a discrete model, so that it solves the same problem as the others,
and less work than with its own collocation.
"""

import warnings

import casadi
import numpy as np

from benchmarks.equations import FLOW_BOUNDS, HORIZON, LIFT_BOUNDS, START, STEP, Pitch
from benchmarks.hand_written import OPTIONS

with warnings.catch_warnings():
    warnings.simplefilter("ignore")  # It warns of each optional feature that is not installed.
    import do_mpc

warnings.filterwarnings("ignore", category=FutureWarning, module="casadi")


class WithDoMpc:
    def __init__(self, pitch: Pitch, time_limit: float = 1e6) -> None:
        model = do_mpc.model.Model("discrete")
        last, before = (model.set_variable("_x", name, pitch.size) for name in ("last", "before"))
        now, loop = (
            model.set_variable("_z", "now", pitch.size),
            model.set_variable("_z", "loop", 2),
        )
        flows, lift = (
            model.set_variable("_u", "flows", pitch.pipes),
            model.set_variable("_u", "lift"),
        )
        price, air, ground = casadi.vertsplit(model.set_variable("_tvp", "data", 3))
        model.set_alg(
            "step", pitch.step_equations(now, last, before, flows, lift, loop, air, ground)
        )
        model.set_rhs("last", now)
        model.set_rhs("before", last)
        model.set_expression("cost", price * STEP * pitch.power(flows, lift))
        model.setup()

        self._mpc = mpc = do_mpc.controller.MPC(model)
        mpc.settings.n_horizon, mpc.settings.t_step = HORIZON, STEP
        options = {**OPTIONS, "max_wall_time": time_limit}
        mpc.settings.nlpsol_opts = {"print_time": False, "ipopt": options}
        mpc.set_objective(lterm=model.aux["cost"], mterm=casadi.DM(0))
        mpc.set_rterm(lift=0)
        for side, name in enumerate(("lower", "upper")):
            mpc.bounds[name, "_z", "now"] = (pitch.lowest, pitch.highest)[side]
            mpc.bounds[name, "_u", "flows"] = FLOW_BOUNDS[side]
            mpc.bounds[name, "_u", "lift"] = LIFT_BOUNDS[side]
        self._forecast = mpc.get_tvp_template()
        mpc.set_tvp_fun(lambda _: self._forecast)
        mpc.setup()
        mpc.x0, mpc.z0 = np.full(2 * pitch.size, START), np.full(pitch.size + 2, START)
        mpc.u0 = np.array([2.0] * pitch.pipes + [1.0])
        mpc.set_initial_guess()
        self._last: np.ndarray | None = None

    def step(self, state: np.ndarray, forecast: np.ndarray) -> tuple[np.ndarray, float, bool]:
        mpc = self._mpc
        for k, row in enumerate(forecast):
            self._forecast["_tvp", k, "data"] = row
        before, self._last = state if self._last is None else self._last, state
        controls = mpc.make_step(np.concatenate([state, before])).ravel()
        solved = mpc.solver_stats["success"]
        cost = sum(float(mpc.opt_aux_num["_aux", k, 0, "cost"]) for k in range(HORIZON))
        return controls, cost if solved else np.nan, solved
