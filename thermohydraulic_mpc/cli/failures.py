"""Errors, warnings and notices as single messages on standard error, with the exit status."""

import atexit
import errno
import gc
import logging
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import click

from thermohydraulic_mpc.errors import InputError, SolveError

FAILED, BAD_INPUT = 1, 2
LONGEST_MESSAGE = 1_500
RESUMABLE = ("demo", "run", "sweep")


class Commands(click.Group):
    """Reports what users can mend as one message, without a traceback."""

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        # Python would search a town's model for garbage for seconds, just before it ends anyway.
        atexit.register(gc.freeze)
        return super().__call__(*args, **kwargs)

    def invoke(self, ctx: click.Context) -> Any:
        shown: set[str] = set()

        def show(message: object, *_: Any, **__: Any) -> None:
            # A table is read for each model that is built from it.
            if str(message) not in shown:
                shown.add(str(message))
                print(f"Warning: {_shortened(str(message))}", file=sys.stderr, flush=True)

        with warnings.catch_warnings(), _showing_notices():
            warnings.simplefilter("default", UserWarning)
            warnings.showwarning = show
            try:
                return super().invoke(ctx)
            except BrokenPipeError:
                raise
            except (InputError, SolveError, OSError) as error:
                click.echo(f"Error: {_shortened(str(error))}", err=True)
                if isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT):
                    again = (
                        "go on with --resume"
                        if ctx.invoked_subcommand in RESUMABLE
                        else "try again"
                    )
                    click.echo(f"Make room, and {again}.", err=True)
                ctx.exit(BAD_INPUT if isinstance(error, InputError) else FAILED)
            except MemoryError:
                click.echo(
                    "Error: this needs more memory than there is. Check the size of the files, or "
                    "use fewer cells or steps.",
                    err=True,
                )
                ctx.exit(BAD_INPUT)
            except KeyboardInterrupt:
                if ctx.invoked_subcommand in RESUMABLE:
                    click.echo("Interrupted. Go on with --resume.", err=True)
                ctx.exit(FAILED)


class _Notices(logging.Handler):
    """Prints each of the package's messages once."""

    def __init__(self) -> None:
        super().__init__(logging.INFO)
        self._shown: set[str] = set()

    def emit(self, record: logging.LogRecord) -> None:
        if (message := record.getMessage()) not in self._shown:
            self._shown.add(message)
            print(message, file=sys.stderr, flush=True)


@contextmanager
def _showing_notices() -> Iterator[None]:
    logger, handler = logging.getLogger("thermohydraulic_mpc.cases"), _Notices()
    level = logger.level
    logger.addHandler(handler)
    logger.setLevel(logging.INFO)
    try:
        yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)


def _shortened(message: str) -> str:
    """A message may quote a whole file. Its place is at the start, and its remedy at the end."""
    half = LONGEST_MESSAGE // 2
    return message if len(message) <= LONGEST_MESSAGE else f"{message[:half]} ... {message[-half:]}"
