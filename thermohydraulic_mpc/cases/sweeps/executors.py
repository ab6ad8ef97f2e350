"""Where the runs of a sweep are done."""

import os
import pickle
import subprocess
import sys
import tempfile
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from thermohydraulic_mpc.errors import InputError

CONNECTION_SECONDS = 10
# The matrices are small, and the other cores are busy with other runs.
ONE_THREAD = {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}


class WorkerDied(RuntimeError):
    """The process ended without an answer."""


class OwnProcesses(ThreadPoolExecutor):
    """Gives each call a process of its own.

    With the standard pool, one worker that is killed fails every call that is waiting, and a
    script without a main guard runs again in each worker.
    """

    def __init__(self, workers: int | None = None) -> None:
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
        super().__init__(workers or cores or 1)
        self._running: set[subprocess.Popen[bytes]] = set()

    def submit(self, function: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        return super().submit(self._call, pickle.dumps((function, args, kwargs)))

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        super().shutdown(wait=False, cancel_futures=cancel_futures)
        for process in list(self._running) if cancel_futures else ():
            process.kill()
        super().shutdown(wait)

    def _call(self, call: bytes) -> Any:
        with tempfile.TemporaryDirectory() as folder:
            exchange = Path(folder, "call")
            exchange.write_bytes(call)
            # The worker finds its modules where we do, and none in the folder that it runs in.
            path = os.pathsep.join(str(Path(entry).resolve()) for entry in sys.path)
            process = subprocess.Popen(
                [sys.executable, "-P", "-m", __name__, str(exchange)],
                env={**ONE_THREAD, **os.environ, "PYTHONPATH": path, "TMPDIR": folder},
                stdout=subprocess.DEVNULL,
                stderr=subprocess.PIPE,
            )
            self._running.add(process)
            complaint = process.communicate()[1].decode(errors="replace").strip()
            self._running.discard(process)
            if process.returncode:
                last_words = complaint.rpartition("\n")[2]
                raise WorkerDied(f"the worker ended with status {process.returncode}. {last_words}")
            return pickle.loads(exchange.read_bytes())


@contextmanager
def executor_for(scheduler: str | None, workers: int | None) -> Iterator[Executor]:
    """That of the Dask cluster at this address, or else local processes."""
    if scheduler is None:
        local = OwnProcesses(workers)
        try:
            yield local
        finally:
            local.shutdown(cancel_futures=True)
        return
    if workers is not None:
        raise InputError("--workers is for local processes. Leave it out with --scheduler.")
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            "--scheduler needs Dask. Install thermohydraulic_mpc with its extra 'dask'."
        ) from None
    try:
        client = Client(scheduler, timeout=CONNECTION_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"--scheduler {scheduler}: {error}. Check the address, and that it runs."
        ) from None
    with client:
        if not client.nthreads():
            warnings.warn("The cluster has no workers yet. Waiting for some.", stacklevel=3)
        yield client.get_executor(pure=False)


def _work(exchange: Path) -> None:
    function, args, kwargs = pickle.loads(exchange.read_bytes())
    exchange.write_bytes(pickle.dumps(function(*args, **kwargs)))


if __name__ == "__main__":
    _work(Path(sys.argv[1]))
