"""Python processes that run one job at a time, so that a crash, a hang or a kill costs only that job.

They are plain child processes and not `multiprocessing`'s, which would run the caller's script again unless it is
guarded, and whose pools outlive a killed parent.
"""

import os
import pickle
import queue
import signal
import subprocess
import sys
import threading
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from contextlib import suppress
from typing import Any, Self

from marketmodel.solvers.isolation import Lost

_START = "import sys; sys.path[:] = sys.argv[1:]; from marketmodel.studies.workers import serve; serve()"
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
Job = Callable[..., Iterable[Any]]


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def serve() -> None:
    """Run jobs from standard input, and send back all that each yields. It ends the moment that input closes."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent decides
    replies, jobs = os.fdopen(os.dup(1), "wb"), queue.SimpleQueue[Any]()
    os.dup2(2, 1)  # what a solver prints must not mix with the replies

    def listen() -> None:
        try:
            with os.fdopen(0, "rb") as requests:
                while True:
                    jobs.put(pickle.load(requests))
        finally:
            os._exit(0)

    threading.Thread(target=listen, daemon=True).start()
    while True:
        job, arguments = pickle.loads(jobs.get())
        for reply in job(*arguments):
            pickle.dump((reply,), replies)
            replies.flush()
        pickle.dump((), replies)
        replies.flush()


class Worker:
    def __init__(self) -> None:
        command, pipe = [sys.executable, "-c", _START, *sys.path], subprocess.PIPE
        self._process = subprocess.Popen(
            command, stdin=pipe, stdout=pipe, stderr=subprocess.DEVNULL, env=os.environ | _ONE_THREAD
        )
        self._replies = queue.SimpleQueue[tuple[Any, ...] | None]()
        self._reader = threading.Thread(target=self._read, daemon=True)
        self._reader.start()

    def _read(self) -> None:
        assert self._process.stdout is not None
        with suppress(EOFError, OSError, pickle.UnpicklingError), self._process.stdout as replies:
            while True:
                self._replies.put(pickle.load(replies))
        self._replies.put(None)

    def run(
        self, job: Job, *arguments: Any, patience: Callable[[], float | None] = lambda: None
    ) -> Iterator[Any]:
        """What the job yields. `patience` gives the seconds to wait for each."""
        assert self._process.stdin is not None
        with suppress(OSError, ValueError):  # a dead process shows in its replies
            pickle.dump(pickle.dumps((job, arguments)), self._process.stdin)
            self._process.stdin.flush()
        while True:
            try:
                reply = self._replies.get(timeout=(seconds := patience()))
            except queue.Empty:
                raise Lost(f"stopped after {seconds:g} s", timed_out=True) from None
            if reply is None:
                raise Lost(f"its process died with the exit code {self._process.wait()}")
            if not reply:
                return
            yield reply[0]

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._process.kill()
        self._process.wait()
        self._reader.join()
        with suppress(OSError):
            assert self._process.stdin is not None
            self._process.stdin.close()


def _once(function: Callable[..., Any], *arguments: Any) -> Iterator[Any]:
    yield function(*arguments)


def on_cores(
    function: Callable[..., Any], tasks: Sequence[tuple[Any, ...]], count: int
) -> Generator[tuple[int, Any], None, None]:
    """Each task's place and its result or exception, as they finish. A process that dies is replaced."""
    waiting, done = queue.SimpleQueue[int](), queue.SimpleQueue[tuple[int, Any]]()
    workers, stopping, lock = list[Worker](), threading.Event(), threading.Lock()
    for index in range(len(tasks)):
        waiting.put(index)

    def feed() -> None:
        worker = None
        with suppress(queue.Empty):
            while True:
                index = waiting.get_nowait()
                try:
                    with lock:
                        if stopping.is_set():
                            return
                        if worker is None:
                            workers.append(worker := Worker())
                    (result,) = worker.run(_once, function, *tasks[index])
                except Exception as error:  # whatever happens, the task must be answered
                    result, worker = error, None if isinstance(error, Lost) else worker
                done.put((index, result))

    feeders = [threading.Thread(target=feed, daemon=True) for _ in range(min(count, len(tasks)))]
    try:
        for feeder in feeders:
            feeder.start()
        for _ in tasks:
            yield done.get()
    finally:
        with lock:
            stopping.set()
        for worker in workers:
            worker.close()
