"""Access to Ipopt and HiGHS. Importing this registers the solver `ipopt_embedded`."""

from thermohydraulic_mpc.solvers.plugin import EmbeddedIpoptSolver

__all__ = ["EmbeddedIpoptSolver"]
