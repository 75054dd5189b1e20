"""One BLAS thread for the fit: more are slower on its small matrices, and change the rounding."""

import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, nullcontext

import scipy.linalg  # noqa: F401  Its BLAS must be loaded before the controller looks for it.
import threadpoolctl

_BLAS = threadpoolctl.ThreadpoolController().select(user_api="blas")
# Under OpenMP each thread has a limit of its own. Any other limit is the whole process's.
_PER_THREAD = _BLAS.select(threading_layer="openmp")
_PROCESS_WIDE = _BLAS.select(
    filepath=[
        lib.filepath for lib in _BLAS.lib_controllers if lib not in _PER_THREAD.lib_controllers
    ]
)
_LOCK = threading.Lock()
_LIMIT = ExitStack()
_holders = 0  # how many `single_thread` blocks are open, in all threads


@contextmanager
def single_thread() -> Iterator[None]:
    """Limit BLAS to one thread inside the `with` block.

    Blocks may nest, or overlap in several Python threads: the first to enter sets the process-wide
    limit, and the last to leave lifts it.
    """
    global _holders
    with _LOCK:
        if _holders == 0:
            _LIMIT.enter_context(_PROCESS_WIDE.limit(limits=1))
            # From 3.8, threadpoolctl ignores every other thread until this one lets go.
            getattr(threadpoolctl.OpenBLASController, "clear_controlling_thread", lambda: None)()
        _holders += 1
    try:
        with _PER_THREAD.limit(limits=1) if _PER_THREAD.lib_controllers else nullcontext():
            yield
    finally:
        with _LOCK:
            _holders -= 1
            if _holders == 0:
                _LIMIT.close()
