"""The command `thmpc`."""

from thermohydraulic_mpc.cli.commands import main

__all__ = ["main"]
