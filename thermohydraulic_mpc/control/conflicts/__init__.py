"""Saying what conflicts when there is no plan."""
