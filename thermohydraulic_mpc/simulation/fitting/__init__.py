"""Fitting a model's parameters and starting states to measurements."""
