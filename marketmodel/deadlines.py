"""Stopping work that overruns its time. Searches watch the clock themselves; this is for the step that does not."""

import ctypes
import logging
import sys
import threading
import time
from collections.abc import Callable
from itertools import takewhile
from traceback import walk_stack
from types import FrameType
from typing import TypeVar

T = TypeVar("T")
_AGAIN = 0.25  # seconds, after which work that has not ended is stopped again


class _Overrun(BaseException):
    pass


# Pyomo logs whatever breaks off the building of a component, and a stop is no error.
logging.getLogger("pyomo.core").addFilter(lambda _: not isinstance(sys.exception(), _Overrun))


def grace_for(time_limit: float) -> float:
    """Seconds beyond a limit in which to judge the best so far. With start and output it stays within 5 s or 20%."""
    return max(3.0, 0.15 * time_limit)


def _must_finish(thread: int, start: FrameType) -> bool:
    """A broken-off import may never load again, and a half-entered or half-left `with` may keep standard output.

    A stop is caught at `start`, so it breaks off nothing that began earlier.
    """
    frames = takewhile(lambda own: own[0] is not start, walk_stack(sys._current_frames()[thread]))
    return any(frame.f_code.co_name in ("_find_and_load", "__enter__", "__exit__") for frame, _ in frames)


def until(deadline: float, work: Callable[[], T]) -> T | None:
    """The work's result, or None if it is still running at this `time.monotonic()`.

    It is stopped as Ctrl-C would stop it, so it cleans up. A signal could do that in the main thread of Unix alone.
    """
    if deadline - time.monotonic() > threading.TIMEOUT_MAX:
        return work()
    if deadline <= time.monotonic():
        return None

    class Overrun(_Overrun):
        """Each call has its own, so that calls can nest."""

    thread, guard, ended = threading.get_ident(), threading.Lock(), threading.Event()
    running = [True]

    def watch(start: FrameType) -> None:
        wait = deadline - time.monotonic()
        while not ended.wait(wait):
            wait = _AGAIN
            with guard:
                if not _must_finish(thread, start) and running[0]:
                    ctypes.pythonapi.PyThreadState_SetAsyncExc(
                        ctypes.c_ulong(thread), ctypes.py_object(Overrun)
                    )

    try:
        try:
            threading.Thread(target=watch, args=[sys._getframe()], daemon=True).start()
            return work()
        finally:
            running[0] = False
            with guard:  # a stop that is under way arrives here at the latest
                ended.set()
    except Overrun:
        ended.set()
        return None
