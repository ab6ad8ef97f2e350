"""A model as a plant, advanced one time step after another."""
