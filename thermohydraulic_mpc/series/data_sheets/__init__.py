"""Reading the heat and power of a heat pump or chiller from its data sheet."""
