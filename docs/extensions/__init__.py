"""Sphinx extensions that let the pages stay plain Markdown."""
