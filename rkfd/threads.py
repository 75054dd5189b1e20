"""One BLAS thread for the fit: more are slower on its small matrices, and change the rounding."""

from contextlib import AbstractContextManager
from typing import Any

import scipy.linalg  # noqa: F401  Its BLAS must be loaded before the controller looks for it.
from threadpoolctl import ThreadpoolController

_CONTROLLER = ThreadpoolController()


def single_thread() -> AbstractContextManager[Any]:
    return _CONTROLLER.limit(limits=1, user_api="blas")
