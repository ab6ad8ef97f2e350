"""Finding one plan, by each of the optimising methods."""
