"""A system that a function of the user builds."""
