"""Call a function in a forked copy of this process, so that nothing it does reaches the script.

A user's source or material function may draw random numbers or count its calls, and Meep keeps its
geometry and its mode solver's random numbers in global variables.
"""

import os
import pickle
import random
import signal
import sys
import warnings
from collections.abc import Callable
from typing import Any, NoReturn, TypeVar

from rkfd.adapters.reading import CannotFit

Value = TypeVar("Value")


def call_in_fork(function: Callable[[], Value]) -> Value:
    """Call `function` in a forked process, and return its value, which must be picklable.

    The function's side effects stay in that process. Any error in it is raised as `CannotFit`.
    """
    random_state = random.getstate()  # Python reseeds this generator in a forked process
    reading_end, writing_end = os.pipe()
    with open(reading_end, "rb") as answers:
        with open(writing_end, "wb") as to_parent, warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of forking a process that has threads
            try:
                child = os.fork()
            except OSError as error:
                raise CannotFit(f"no second process could be started ({error.strerror})") from None
            if child == 0:
                random.setstate(random_state)
                _answer(function, to_parent)
        try:
            answer = answers.read()
        finally:
            os.kill(child, signal.SIGKILL)  # it still runs if the script was interrupted
            os.waitpid(child, 0)
    if not answer:
        raise CannotFit("Meep exited while it repeated a part of the script")
    value, failure = pickle.loads(answer)
    if failure:
        raise CannotFit(failure)
    return value


def _answer(function: Callable[[], Any], to_parent: Any) -> NoReturn:
    """In the child process, call `function` with its output discarded, send the answer, and exit.

    The answer is a pickled pair: (value, "") or (None, the reason for the failure). The script's
    exit handlers do not run.
    """
    try:
        import threadpoolctl

        threadpoolctl.threadpool_limits(1, "openmp")  # its threads do not survive a fork
        with open(os.devnull, "w") as sys.stdout:
            sys.stderr = sys.stdout
            for descriptor in (1, 2):
                os.dup2(sys.stdout.fileno(), descriptor)
            try:
                answer = function(), ""
            except CannotFit as reason:
                answer = None, str(reason)
            except Exception as error:
                answer = None, f"repeating a part of the script raised {error!r}"
        to_parent.write(pickle.dumps(answer))
        to_parent.flush()
    finally:
        os._exit(0)
