"""Newton's method and linear algebra on equations that are solved one time step after another."""
