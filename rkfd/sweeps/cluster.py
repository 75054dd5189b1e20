"""Run independent fits on a Dask cluster, and say so plainly when the cluster fails."""

import asyncio
import gc
import logging
import pickle
import queue
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

from rkfd.exceptions import InputError, RkfdError
from rkfd.sweeps.workers import DIED, Outcomes, Problems, for_sending
from rkfd.version import __version__

CONNECT_SECONDS = 8
FIRST_WORKER_SECONDS = 600  # a batch queue may take this long to start one
LOST_WORKER_SECONDS = 20  # a nanny restarts one well within this
POLL_SECONDS = 0.5


def run_on_dask(problems: Problems, address: str, warn: Callable[[str], None]) -> Outcomes:
    """Fit `problems` on the Dask scheduler at `address`, and yield each as it finishes.

    Each item is (index, outcome), where the outcome is a result or the message of a failure. `warn`
    gets a message while the cluster has no worker. Losing the scheduler or all workers raises
    `RkfdError`.
    """
    try:
        import cloudpickle
        from distributed import Client, KilledWorker
    except ImportError:
        raise InputError(
            '--scheduler needs Dask. Install it with `pip install "dask[distributed]"`, here and '
            "on the workers."
        ) from None

    # A local function travels by value, and the problem as bytes. So the scheduler needs no rkfd,
    # and a worker without it can still answer.
    def fit_there(payload: bytes, wanted: str) -> tuple[str, bytes]:
        """Fit a pickled problem on a worker, which must have the version `wanted` of rkfd.

        Returns ("", the pickled outcome), or (what is wrong with the worker, b"").
        """
        import pickle

        try:
            from rkfd.version import __version__ as version

            if version != wanted:
                return f"has rkfd {version}", b""
            from rkfd.sweeps.workers import fit_one
        except ImportError as error:
            return f"cannot import rkfd ({error})", b""
        return "", pickle.dumps(fit_one(pickle.loads(payload)))

    with _quiet_logs():
        try:
            client = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(
                f"--scheduler: nothing answers at {address} ({error}). Start `dask scheduler`, "
                "and give the address that it prints."
            ) from None
        try:
            finished: queue.Queue[Any] = queue.Queue()
            futures, watch = {}, _ClusterWatch(client, address, warn)
            for index, problem in problems.items():
                payload = cloudpickle.dumps(for_sending(problem))
                future = watch.ask(client.submit, fit_there, payload, __version__, pure=False)
                futures[future] = index
                future.add_done_callback(finished.put)
            while futures:
                future = watch.wait_for(finished)
                if future.status == "error":  # Dask has already retried on other workers
                    cause = watch.ask(future.exception)
                    failure = DIED if isinstance(cause, KilledWorker) else repr(cause)
                    yield futures.pop(future), failure
                elif future.status in ("pending", "lost"):  # its worker died before we fetched it
                    watch.pause()  # a lost future calls back at once, with or without a worker
                    future.add_done_callback(finished.put)
                else:
                    answer = watch.fetch(future)
                    if answer is None:
                        finished.put(future)
                        continue
                    fault, pickled_outcome = answer
                    if fault:
                        raise RkfdError(
                            f"a Dask worker {fault}. Install rkfd {__version__} on every worker."
                        )
                    yield futures.pop(future), pickle.loads(pickled_outcome)
        finally:
            with suppress(Exception):
                client.close(timeout=CONNECT_SECONDS)


class _ClusterWatch:
    """Waits on a Dask client, and raises `RkfdError` once its scheduler or workers are gone."""

    def __init__(self, client: Any, address: str, warn: Callable[[str], None]) -> None:
        self.client, self.address, self.warn = client, address, warn
        self.patience = FIRST_WORKER_SECONDS  # how long the cluster may be without a worker
        self.idle_since: float | None = None

    def ask(self, request: Callable[..., Any], *arguments: Any, **options: Any) -> Any:
        """Return `request(*arguments, **options)`, and treat any failure as a lost scheduler."""
        try:
            if self.client.status == "running":
                return request(*arguments, **options)
        except Exception:  # a lost connection shows as many kinds of exception
            pass
        raise RkfdError(f"the Dask scheduler at {self.address} was lost. Start it again.")

    def wait_for(self, finished: "queue.Queue[Any]") -> Any:
        """Return the next future from the queue, checking meanwhile that there are workers."""
        while True:
            with suppress(queue.Empty):
                future = finished.get(timeout=POLL_SECONDS)
                self.patience = LOST_WORKER_SECONDS
                return future
            self._check_workers()

    def pause(self) -> None:
        """Sleep for one polling interval, and check that the cluster still has a worker."""
        time.sleep(POLL_SECONDS)
        self._check_workers()

    def fetch(self, future: Any) -> tuple[str, bytes] | None:
        """Return a finished future's value, which `fit_there` made, or None if that times out."""

        def result() -> tuple[str, bytes] | None:
            with suppress(TimeoutError, asyncio.TimeoutError):
                return future.result(timeout=CONNECT_SECONDS)
            return None

        answer = self.ask(result)
        if answer is None:
            self._check_workers()
        return answer

    def _check_workers(self) -> None:
        """Warn if the cluster has no worker, and raise once that has lasted `patience` seconds."""
        if self.ask(self.client.sync, self.client.scheduler.ncores, callback_timeout=60):
            self.patience, self.idle_since = LOST_WORKER_SECONDS, None
        elif self.idle_since is None:
            self.idle_since = time.monotonic()
            self.warn(
                f"The Dask cluster has no worker. Waiting {self.patience} s for one: start "
                f"`dask worker {self.address}`."
            )
        elif time.monotonic() - self.idle_since > self.patience:
            raise RkfdError(
                f"the Dask cluster has had no worker for {self.patience} s. Start "
                f"`dask worker {self.address}`."
            )


@contextmanager
def _quiet_logs() -> Iterator[None]:
    """Silence the loggers of Dask, Tornado and asyncio inside the `with` block.

    Dask logs a traceback for each task that a lost connection cancels.
    """
    loggers = [
        logging.getLogger(name)
        for name in list(logging.root.manager.loggerDict)
        if name.partition(".")[0] in ("distributed", "tornado", "asyncio")
    ]
    levels = [logger.level for logger in loggers]
    try:
        for logger in loggers:
            logger.setLevel(logging.CRITICAL + 1)
        yield
    finally:
        gc.collect()  # so that a wait that was abandoned reports its end now, while all is quiet
        for logger, level in zip(loggers, levels, strict=True):
            logger.setLevel(level)
