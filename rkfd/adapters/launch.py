"""Run a user's script, or a gprMax input file, with each solver that it uses in its adapter."""

import importlib.abc
import importlib.util
import runpy
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

from rkfd.adapters.adapter import Adapter
from rkfd.adapters.for_deepwave.adapter import DeepwaveAdapter
from rkfd.adapters.for_devito.adapter import DevitoAdapter
from rkfd.adapters.for_gprmax.adapter import GprMaxAdapter
from rkfd.adapters.for_meep.adapter import MeepAdapter
from rkfd.adapters.keeper import Aim
from rkfd.adapters.run import Run
from rkfd.exceptions import InputError

ADAPTERS: tuple[type[Adapter], ...] = (DeepwaveAdapter, GprMaxAdapter, DevitoAdapter, MeepAdapter)
HEAD = 2**20  # bytes of a file, in which a gprMax model shows what it is


class _AfterImport(importlib.abc.MetaPathFinder):
    """Calls back once a package is imported, so that only the solvers in use are loaded."""

    def __init__(self, callbacks: dict[str, Callable[[], None]]) -> None:
        self._callbacks = callbacks

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> Any:
        if not (callback := self._callbacks.pop(name, None)):
            return None
        spec: Any = importlib.util.find_spec(name)
        self._callbacks[name] = callback  # it may only be looked for, and imported later
        if spec and spec.loader:
            execute = spec.loader.exec_module

            def then_call(module: Any) -> None:
                execute(module)
                callback()

            spec.loader.exec_module = then_call
        return spec


@contextmanager
def adapted(aim: Aim, verify: bool) -> Iterator[list[Run]]:
    """In every thread. It gives a list, which grows by each run of any solver."""
    runs: list[Run] = []
    with ExitStack() as stack:

        def installer(kind: type[Adapter]) -> Callable[[], None]:
            def install() -> None:
                adapter = kind(aim, verify)
                adapter.runs, adapter.is_silent = runs, True
                stack.enter_context(adapter.installed(every_thread=True))

            return install

        callbacks = {kind.LAST_IMPORT or kind.PACKAGE: installer(kind) for kind in ADAPTERS}
        for package in [name for name in callbacks if name in sys.modules]:
            callbacks.pop(package)()
        sys.meta_path.insert(0, finder := _AfterImport(callbacks))
        try:
            yield runs
        finally:
            with suppress(ValueError):
                sys.meta_path.remove(finder)


def is_gprmax_input(path: Path) -> bool:
    try:
        with path.open("rb") as stream:
            lines = stream.read(HEAD).splitlines()
    except OSError as error:
        raise InputError(
            f"{path}: {error.strerror}. Give a Python script, or a gprMax input file."
        ) from None
    is_model = any(line.startswith((b"#domain:", b"#dx_dy_dz:")) for line in lines)
    return path.suffix.lower() == ".in" or (is_model and path.suffix.lower() != ".py")


def launch(path: Path, arguments: Sequence[str]) -> int:
    """As `python FILE ARGUMENTS` or `python -m gprMax FILE ARGUMENTS` would. Its exit status."""
    is_model = is_gprmax_input(path)
    if is_model and not importlib.util.find_spec("gprMax"):
        raise InputError(
            f"{path}: this is a gprMax model, and gprMax is not installed. Install it."
        )
    sys.argv = ["gprMax"] * is_model + [str(path), *arguments]
    try:
        if is_model:
            runpy.run_module("gprMax", run_name="__main__")
        else:
            sys.path[0] = str(path.resolve().parent)
            runpy.run_path(str(path), run_name="__main__")
    except SystemExit as ended:
        if ended.code is None or isinstance(ended.code, int):
            return ended.code or 0
        sys.stderr.write(f"{ended.code}\n")
        return 1
    except BaseException as error:
        frames = error.__traceback__
        while frames and frames.tb_frame.f_globals.get("__name__") in (__name__, "runpy"):
            frames = frames.tb_next
        sys.excepthook(type(error), error.with_traceback(frames), frames)
        return -2 if isinstance(error, KeyboardInterrupt) else 1
    return 0
