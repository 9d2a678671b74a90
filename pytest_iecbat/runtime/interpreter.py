"""Tunes Python for the time of a run, so that readings are taken on time."""

import gc
import sys
from collections.abc import Iterator
from contextlib import contextmanager

_THREAD_SWITCH_S = 0.0002
_FULL_GC_THRESHOLD = 1000


@contextmanager
def polls_first() -> Iterator[None]:
    """Switch threads more often, so that pytest's writing of results and plots delays no poll."""
    # A poll releases the interpreter lock several times, and each time may wait one switch interval
    # to get the lock back.
    usual_s = sys.getswitchinterval()
    sys.setswitchinterval(_THREAD_SWITCH_S)
    try:
        yield
    finally:
        sys.setswitchinterval(usual_s)


@contextmanager
def rare_garbage_collections() -> Iterator[None]:
    """Make full garbage collections rare.

    A full collection stops every thread for as long as it takes to walk all of pytest's objects.
    """
    usual = gc.get_threshold()
    gc.freeze()
    gc.set_threshold(*usual[:2], _FULL_GC_THRESHOLD)
    try:
        yield
    finally:
        gc.set_threshold(*usual)
        gc.unfreeze()
