"""`python -m thermohydraulic_mpc` is the command `thmpc`."""

from thermohydraulic_mpc.cli import main

if __name__ == "__main__":
    main(prog_name="thmpc")
