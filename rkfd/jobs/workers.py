"""Run independent fits in this process, in local processes, or on a Dask cluster."""

import multiprocessing
import os
import signal
import threading
from collections import deque
from collections.abc import Generator
from concurrent.futures import FIRST_COMPLETED, Future, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from contextlib import suppress
from dataclasses import replace
from multiprocessing.connection import wait as wait_for_handles

from rkfd.config.problem import Problem, guide_of, revised
from rkfd.exceptions import InputError, RkfdError
from rkfd.jobs.fit import fit_problem
from rkfd.results.result import Result, with_fractions
from rkfd.threads import single_thread

Outcome = Result | str  # a failure is its message
Outcomes = Generator[tuple[int, Outcome], None, None]

ATTEMPTS = 3
DIED = "the worker process died each time; it may have run out of memory."


def fit_one(problem: Problem) -> Outcome:
    try:
        with single_thread():  # the workers are the parallelism
            # A copy of the guide, so that its spectrum is freed afterwards.
            result = fit_problem(revised(problem, replace(guide_of(problem))))
        # The caller has the problem already; the poles are worth finding here, in parallel.
        return replace(with_fractions(result), problem=None)
    except RkfdError as error:
        return str(error)
    except Exception as error:  # whatever it is, it must not lose the other frequencies
        return f"{type(error).__name__}: {error}"


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def run_locally(problems: dict[int, Problem], jobs: int) -> Outcomes:
    if jobs == 1 or len(problems) < 2:
        yield from ((index, fit_one(problem)) for index, problem in problems.items())
        return
    waiting = deque(problems)
    while waiting:
        suspects = yield from _run_pool(problems, waiting, min(jobs, len(waiting)))
        # A dead worker takes the whole pool with it. Rerun alone what was in it, to find the cause.
        for index in suspects:
            for _ in range(ATTEMPTS):
                if not (yield from _run_pool(problems, deque([index]), 1)):
                    break
            else:
                yield index, DIED


def _run_pool(
    problems: dict[int, Problem], waiting: deque[int], jobs: int
) -> Generator[tuple[int, Outcome], None, list[int]]:
    """Work through `waiting`. If a worker dies, stop and return what was under way."""
    context = multiprocessing.get_context("spawn")
    lifeline, held = context.Pipe(duplex=False)
    pool = ProcessPoolExecutor(jobs, context, _start_worker, (lifeline,))
    running: dict[Future[Outcome], int] = {}
    try:
        with suppress(BrokenProcessPool):
            while waiting or running:
                while waiting and len(running) < 2 * jobs:
                    future = pool.submit(fit_one, problems[waiting[0]])
                    running[future] = waiting.popleft()
                for future in wait(running, return_when=FIRST_COMPLETED).done:
                    outcome = future.result()
                    yield running.pop(future), outcome
    finally:
        if running:
            held.close()
        pool.shutdown(cancel_futures=True)
        held.close()
    return list(running.values())


def _start_worker(lifeline: "multiprocessing.connection.Connection") -> None:
    """A worker leaves Ctrl-C to its parent, and ends when the parent lets go or is killed."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def end_with_parent() -> None:
        wait_for_handles([lifeline])
        os._exit(1)

    threading.Thread(target=end_with_parent, daemon=True).start()


def run_on_dask(problems: dict[int, Problem], address: str) -> Outcomes:
    try:
        from distributed import Client, as_completed
    except ImportError:
        raise InputError(
            '--scheduler needs Dask. Install it with `pip install "dask[distributed]"`, here and '
            "on the workers."
        ) from None
    try:
        client = Client(address, timeout=8, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"--scheduler: nothing answers at {address} ({error}). Start `dask scheduler`, and "
            "give the address that it prints."
        ) from None
    with client:
        try:
            client.wait_for_workers(1, timeout=600)
        except TimeoutError:
            raise RkfdError(
                f"no worker joined in ten minutes. Start `dask worker {address}`."
            ) from None
        futures = {
            client.submit(fit_one, problem, pure=False): i for i, problem in problems.items()
        }
        for future in as_completed(futures, loop=client.loop):
            try:
                outcome = future.result()
            except Exception as error:  # Dask has already retried on other workers
                outcome = f"{type(error).__name__}: {error}"
            yield futures.pop(future), outcome
