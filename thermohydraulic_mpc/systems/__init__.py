"""Ready-made assemblies of components."""
