"""Run independent fits in this process, or in local processes."""

import copy
import multiprocessing
import os
import signal
import sys
import threading
import time
from collections import deque
from collections.abc import Generator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from contextlib import suppress
from dataclasses import is_dataclass, replace
from typing import Any

from rkfd import limits
from rkfd.exceptions import InputError, RkfdError
from rkfd.problems.kinds import kind_of
from rkfd.problems.protocol import CheckedConfig
from rkfd.problems.report import Tree
from rkfd.progress import quiet
from rkfd.threads import single_thread

Outcome = Any  # a result, or the message of a failure
Problems = dict[int, CheckedConfig]
Outcomes = Generator[tuple[int, Outcome], None, None]

ATTEMPTS = 3  # at a problem whose worker died
WATCH_SECONDS = 0.2  # between a worker's looks at its parent
DIED = "the worker process died each time. It may have run out of memory; --jobs 1 shows more."


class Refused(str):
    """The message of a failure whose cause is the input."""


def fit_one(problem: CheckedConfig) -> Outcome:
    """Fit one problem of a sweep, and return its result, or the message of its failure.

    The result's `problem` is None, since the caller has it already and it may be large. Its poles
    and residues are computed here, so that this too runs in parallel.
    """
    try:
        with single_thread():  # the workers are the parallelism
            kind = kind_of(problem)
            result = kind.fit(for_sending(problem), quiet)
            for grid in kind.grids(result):
                kind.before_sending(grid)
        return replace(result, problem=None)
    except RkfdError as error:
        return Refused(error) if isinstance(error, InputError) else str(error)
    except Exception as error:  # whatever it is, it must not lose the other frequencies
        return f"{type(error).__name__}: {error}"


def for_sending(problem: CheckedConfig) -> CheckedConfig:
    """Return a light copy of a problem for a worker, without the config and its loaded files.

    Its dataclass members are shallow copies, so that what a fit caches on them is freed afterwards.
    """
    parts: Tree = {k: copy.copy(part) for k, part in vars(problem).items() if is_dataclass(part)}
    return replace(problem, origin=None, **parts)


def available_cores() -> int:
    from loky import cpu_count  # it knows of affinity, and of a container's quota

    return cpu_count()


def run_locally(problems: Problems, jobs: int, may_fork: bool = False) -> Outcomes:
    """Fit `problems` in up to `jobs` processes, and yield (index, outcome) as each finishes.

    An outcome is a result, or the message of a failure. One job or one problem runs in this
    process. `may_fork` lets workers be forked on Linux, which saves their imports, but is safe only
    in rkfd's own command.
    """
    if jobs == 1 or len(problems) < 2:
        yield from ((index, fit_one(problem)) for index, problem in problems.items())
        return
    jobs = min(jobs, limits.WINDOWS_WORKERS) if sys.platform == "win32" else jobs
    waiting = deque(problems)
    while waiting:
        forks = may_fork and sys.platform == "linux" and len(waiting) == len(problems)
        suspects = yield from _run_pool(problems, waiting, min(jobs, len(waiting)), forks)
        # A dead worker takes the whole pool with it. Rerun alone what was in it, to find the cause.
        for index in suspects:
            for _ in range(ATTEMPTS):
                if not (yield from _run_pool(problems, deque([index]), 1)):
                    break
            else:
                yield index, DIED


def _run_pool(
    problems: Problems, waiting: deque[int], jobs: int, forks: bool = False
) -> Generator[tuple[int, Outcome], None, list[int]]:
    """Take indices from `waiting`, fit them in one pool, and yield (index, outcome) for each.

    If a worker dies, the generator stops and returns the indices that were submitted and not
    finished. Otherwise it returns an empty list. With `forks`, the `jobs` workers are forked.
    """
    # loky's workers do not import the caller's script, and can be sent the functions in it.
    from loky import ProcessPoolExecutor

    context = multiprocessing.get_context("fork") if forks else None
    pool = ProcessPoolExecutor(
        jobs, context=context, initializer=_start_worker, initargs=(os.getpid(),)
    )
    running: dict[Future[Outcome], int] = {}
    try:
        with suppress(BrokenExecutor):
            while waiting or running:
                while waiting and len(running) < 2 * jobs:
                    future = pool.submit(fit_one, for_sending(problems[waiting[0]]))
                    running[future] = waiting.popleft()
                for future in wait(running, return_when=FIRST_COMPLETED).done:
                    error = future.exception()
                    if isinstance(error, BrokenExecutor):
                        raise error
                    cause = f"it could not be sent to a worker ({error}). Use one job."
                    yield running.pop(future), cause if error else future.result()
    finally:
        pool.shutdown(kill_workers=bool(running))
    return list(running.values())


def _start_worker(parent: int) -> None:
    """Set a worker process to ignore Ctrl-C, and to exit if its parent is killed.

    `parent` is the parent's process id. Windows does not show the parent's end, so there the worker
    stays.
    """
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)

    def end_with_parent() -> None:
        while sys.platform == "win32" or os.getppid() == parent:
            time.sleep(WATCH_SECONDS)
        os._exit(1)

    threading.Thread(target=end_with_parent, daemon=True).start()
