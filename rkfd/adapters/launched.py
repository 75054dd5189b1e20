"""The part of `rkfd run` that lives in the script's processes.

Until one imports a solver, this only watches its imports. In particular it loads no NumPy, so a
script can still set the number of threads.
"""

from __future__ import annotations

import atexit
import json
import os
import sys
from functools import cache, partial
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

if TYPE_CHECKING:
    from rkfd.adapters.adapter import Adapter
    from rkfd.adapters.journal import Journal

VARIABLE = "RKFD_LAUNCH"  # in the environment. It holds the `Orders`

# By the module whose import ends with the solver ready: the adapter's package and its class.
ADAPTERS = {
    "deepwave": ("for_deepwave", "DeepwaveAdapter"),
    "devito": ("for_devito", "DevitoAdapter"),
    "gprMax": ("for_gprmax", "GprMaxAdapter"),
    "meep": ("for_meep", "MeepAdapter"),
}


class Orders(NamedTuple):
    """What the launcher asks of each process, and the folder to which they report."""

    folder: str
    launcher: int  # its process id
    is_audit: bool
    n: int | None
    tol: float | None
    verify: bool
    wants_picture: bool


_INSTALLED: list[tuple[Adapter, object]] = []  # each with its block, which is never left


def watch_imports() -> None:
    """Put each solver into its adapter as soon as this process has imported it."""
    if VARIABLE not in os.environ:
        return
    import wrapt

    orders = Orders(*json.loads(os.environ[VARIABLE]))
    for module, names in ADAPTERS.items():
        wrapt.register_post_import_hook(partial(_install, orders, *names), module)
    if os.getppid() == orders.launcher:
        wrapt.register_post_import_hook(partial(_join_ranks, orders), "mpi4py.MPI")


@cache
def _journal(orders: Orders) -> Journal:
    from rkfd.adapters.journal import Journal

    return Journal(Path(orders.folder), orders.wants_picture)


def _install(orders: Orders, package: str, class_name: str, solver: Any) -> None:
    """Give a solver that has just been imported its adapter, for the rest of the process.

    `package` and `class_name` name the adapter, and `solver` is the imported module.
    """
    from multiprocessing import parent_process, util

    try:
        from rkfd.adapters.adapter import Adapter
        from rkfd.adapters.chooser import PmlRequest

        Adapter.listener = _journal(orders)
        kind = getattr(import_module(f"rkfd.adapters.{package}.adapter"), class_name)
        adapter = kind(PmlRequest(orders.n, orders.tol, is_audit=orders.is_audit), orders.verify)
        adapter.is_silent = True
        block = adapter.installed(every_thread=True)
        block.__enter__()
    except Exception as fault:  # The script must run, whatever is wrong here.
        if os.environ.get("RKFD_DEBUG"):
            raise
        _journal(orders).note(f"{solver.__name__} ran without rkfd: {fault}")
        return
    _INSTALLED.append((adapter, block))
    atexit.register(_conclude, os.getpid())
    # A worker of `multiprocessing` runs its finalizers when it ends, and not those of `atexit`.
    util.register_after_fork(adapter, _conclude_at_workers_end)
    if parent_process():
        _conclude_at_workers_end(adapter)


def _conclude_at_workers_end(adapter: Adapter) -> None:
    from multiprocessing import util

    util.Finalize(None, adapter.conclude, exitpriority=0)


def _conclude(process: int) -> None:
    """Carry out the deferred measurements, unless the script has failed.

    `process` is the id of the process that deferred them. A fork of it does nothing.
    """
    if process == os.getpid() and "last_value" not in vars(sys):
        for adapter, _ in _INSTALLED:
            adapter.conclude()


def _join_ranks(orders: Orders, mpi: Any) -> None:
    """Arrange for all MPI ranks to send their runs to the first, before MPI is finalised.

    Under `mpiexec rkfd run` each rank has its own launcher, and the first one reports for all.
    `mpi` is the module `mpi4py.MPI`.
    """
    process = os.getpid()

    @cache
    def gather() -> None:
        """Gather the ranks' runs, once, if MPI is still running in the script's own process."""
        # `python -m mpi4py` aborts a failed job at exit, which a rank that waits here would hinder.
        is_running = mpi.Is_initialized() and not mpi.Is_finalized()
        if is_running and process == os.getpid() and "mpi4py.run" not in sys.modules:
            _conclude(process)
            _gather(orders, mpi.COMM_WORLD)

    atexit.register(gather)
    finalize = mpi.Finalize

    def gather_and_finalize() -> None:
        gather()
        finalize()

    mpi.Finalize = gather_and_finalize


def _gather(orders: Orders, world: Any) -> None:
    """Copy every rank's journal and pictures to rank 0. `world` is the MPI communicator."""
    from rkfd.adapters.journal import ELSEWHERE, lines_in

    if world.size == 1:
        return
    folder = Path(orders.folder)
    pictures = {path.name: path.read_bytes() for path in folder.glob("*.npz")}
    parts = world.gather((lines_in(folder), pictures))
    if world.rank:
        (folder / ELSEWHERE).touch()
        return
    for lines, pictures in parts[1:]:
        for line in lines:
            _journal(orders).write(line)
        for name, data in pictures.items():
            (folder / name).write_bytes(data)
