"""A Pyomo model as arrays: read once, reduced, and then evaluated without Pyomo."""
