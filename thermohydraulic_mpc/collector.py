"""Keeping Python's garbage collector from searching a large model again and again."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager

# So many new objects would be searched once in each generation, for a second each time.
MANY_OBJECTS = 200_000
# The collector does not count what skips its generations, so it is asked for a search of its own.
SKIPS_BETWEEN_SEARCHES = 4

_skips = 0


@contextmanager
def collector_paused() -> Iterator[None]:
    """Pause garbage collection, whose passes over a growing model take longer than building it."""
    global _skips
    if not gc.isenabled():
        yield
        return
    if _skips >= SKIPS_BETWEEN_SEARCHES:
        gc.collect()
        _skips = 0
    gc.disable()
    try:
        yield
    finally:
        if gc.get_count()[0] > MANY_OBJECTS and not gc.get_freeze_count():
            # This moves all objects to the oldest generation without looking at them.
            gc.freeze()
            gc.unfreeze()
            _skips += 1
        gc.enable()
