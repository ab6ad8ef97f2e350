"""A model's equations at one time point, compiled once, and laid over a grid of steps."""
