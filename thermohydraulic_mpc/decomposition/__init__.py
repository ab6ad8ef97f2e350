"""Primal decomposition on the mass flows: one driver, two subproblem routes, two master steps."""
