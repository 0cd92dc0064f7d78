"""Keeping a solver's output, its crash or its overrun away from the caller."""

import ctypes
import gc
import math
import os
import signal
import sys
import threading
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from multiprocessing import Pipe
from typing import TypeVar

from marketmodel.progress import Progress

T = TypeVar("T")
# Pyomo redirects the whole process's output and logging while it solves, and two threads that do so deadlock.
_ONE_AT_A_TIME = threading.RLock()
_PR_SET_PDEATHSIG = 1


class Lost(Exception):
    """The process died, or took too long."""

    def __init__(self, reason: str, *, timed_out: bool = False) -> None:
        super().__init__(reason)
        self.timed_out = timed_out


@contextmanager
def quietly() -> Iterator[None]:
    """Pyomo logs to standard output, which may be reserved for JSON."""
    from pyomo.common.log import LoggingIntercept

    with _ONE_AT_A_TIME, LoggingIntercept(module="pyomo"):
        yield


def in_own_process(work: Callable[[Progress], T], deadline: float, progress: Progress) -> T:
    """The work's result, from a copy of this process that is stopped at the deadline.

    Only a fork can copy any model. That is safe on Linux alone, so elsewhere the work runs here.
    """
    if sys.platform != "linux":
        return work(progress)
    with _ONE_AT_A_TIME, warnings.catch_warnings(action="ignore", category=DeprecationWarning):
        (replies, sender), prctl = Pipe(duplex=False), ctypes.CDLL(None).prctl
        if (child := os.fork()) == 0:
            try:
                prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
                gc.freeze()  # or a collection would touch, and so copy, every page of the parent
                for stream in (1, 2):
                    os.dup2(os.open(os.devnull, os.O_WRONLY), stream)
                sender.send(("result", work(lambda text: sender.send(("progress", text)))))
            except Exception as error:
                sender.send(("error", error))
            finally:
                os._exit(0)
        sender.close()
    try:
        while replies.poll(None if math.isinf(deadline) else max(deadline - time.monotonic(), 0)):
            kind, content = replies.recv()
            if kind == "result":
                return content
            if kind == "error":
                raise content
            progress(content)
        raise Lost("it overran the time limit and was stopped", timed_out=True)
    except EOFError:
        raise Lost("the solver's process crashed") from None
    finally:
        replies.close()
        os.kill(child, signal.SIGKILL)
        os.waitpid(child, 0)
