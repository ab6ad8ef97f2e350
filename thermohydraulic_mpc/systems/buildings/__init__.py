"""A building of several zones, and its parts."""
