"""Making sure that Ctrl-C stops a run.

Python raises KeyboardInterrupt wherever it happens to be, and compiled libraries drop one that
arrives while they try out a conversion. So the signal is also noted, and asked for between steps.
"""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager


@contextmanager
def noting_interrupts() -> Iterator[Callable[[], None]]:
    """Gives a function that raises KeyboardInterrupt if Ctrl-C has been pressed meanwhile."""
    noted = False

    def note(*_: object) -> None:
        nonlocal noted
        noted = True
        raise KeyboardInterrupt

    def stop_if_interrupted() -> None:
        if noted:
            raise KeyboardInterrupt

    # A program that handles or ignores the signal itself is left to it.
    is_usual = signal.getsignal(signal.SIGINT) is signal.default_int_handler
    if not is_usual or threading.current_thread() is not threading.main_thread():
        yield stop_if_interrupted
        return
    signal.signal(signal.SIGINT, note)
    try:
        yield stop_if_interrupted
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)
    stop_if_interrupted()
