"""Forecasts of demand from meters and the weather."""
