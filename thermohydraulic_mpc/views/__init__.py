"""Seeing a model: the diagram of its Blocks and Arcs, and the table of its quantities."""
